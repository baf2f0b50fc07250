"""A process that ends a study's simulators when the study's own process is gone, however it went.

It reads a line "+pid" for each simulator that starts, and "-pid" for each that has ended. Its input
closes when its parent dies. It is run as a script, so that it need not load the library.
"""

import contextlib
import os
import signal
import sys

import psutil


def kill_tree(pid: int) -> None:
    """End a process with its descendants, and where there are process groups, with its group."""
    family = []
    with contextlib.suppress(psutil.Error):
        family = [leader := psutil.Process(pid), *leader.children(recursive=True)]
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _watch() -> None:
    running: set[int] = set()
    for line in sys.stdin:
        (running.add if line[0] == "+" else running.discard)(int(line[1:]))
    for pid in running:
        kill_tree(pid)


if __name__ == "__main__":
    _watch()
