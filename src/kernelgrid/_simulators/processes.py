"""Starting a simulator's process, so that it outlives neither its time limit nor the study."""

import atexit
import contextlib
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

from kernelgrid._simulators import watchdog
from kernelgrid._simulators.errors import RunError

_lock = threading.Lock()
_running: dict[int, Path] = {}
"""The folder of each process under way."""
_watchdogs: list[subprocess.Popen[bytes]] = []


def _tell_watchdog(line: str) -> None:
    with _lock:
        if not _watchdogs:
            command = [sys.executable, "-P", watchdog.__file__]
            pipes = {
                "stdin": subprocess.PIPE,
                "stdout": subprocess.DEVNULL,
                "stderr": subprocess.DEVNULL,
            }
            _watchdogs.append(subprocess.Popen(command, bufsize=0, start_new_session=True, **pipes))  # type: ignore[call-overload]
            atexit.register(_watchdogs[0].communicate)
        assert _watchdogs[0].stdin is not None
        with contextlib.suppress(OSError):  # Runs go on if someone has ended it.
            _watchdogs[0].stdin.write(f"{line}\n".encode())


def stop_within(folder: Path) -> None:
    """End this process's runs whose folders lie in a folder."""
    for pid, place in list(_running.items()):
        if folder in place.parents:
            watchdog.kill_tree(pid)


def execute(
    words: list[str], folder: Path, streams: tuple[IO[bytes] | int, ...], seconds: float | None
) -> int | None:
    """The status of a command in a folder, with its three streams; None if its time ran out."""
    stdin, stdout, stderr = streams
    try:
        # A new session makes a process group, which also finds children whose parent has ended.
        process = subprocess.Popen(
            words, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
        )
    except OSError as error:
        raise RunError(f"cannot start {words[0]}: {error}") from None
    _running[process.pid] = folder
    try:
        _tell_watchdog(f"+{process.pid}")
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        return None
    finally:
        watchdog.kill_tree(process.pid)
        del _running[process.pid]
        _tell_watchdog(f"-{process.pid}")
        process.wait()
