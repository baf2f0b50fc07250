"""What the benchmarks share: the peer, a fair clock, and tables."""

import importlib.util
import re
import time
import tracemalloc
from pathlib import Path

OUTPUT = Path("output")


def import_tasmanian():
    """Import Tasmanian, first adding the unversioned library links that its install omits."""
    spec = importlib.util.find_spec("TasmanianConfig")
    if spec is None:
        raise SystemExit('Tasmanian is missing. Install the extra: pip install ".[bench]"')
    for name in re.findall(r'"([^"]+\.so)"', Path(spec.origin).read_text()):
        link = Path(name)
        versions = sorted(link.parent.glob(link.name + ".*"))
        if versions and not link.exists():
            link.symlink_to(versions[-1].name)
    return importlib.import_module("Tasmanian")


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def peak_memory(function, *arguments):
    """The most MiB that a call holds at once, and its result."""
    tracemalloc.start()
    try:
        result = function(*arguments)
        return tracemalloc.get_traced_memory()[1] / 2**20, result
    finally:
        tracemalloc.stop()


def race(*functions, rounds=5, patience=6.0):
    """The best time and the last result of each function.

    They take turns, so that a noisy machine treats them alike, with a pause in which the other's
    idle threads stop spinning. A function rests once it has used `patience` seconds after its
    first turn, which may compile.
    """
    times, results = [[] for _ in functions], [None] * len(functions)
    for _ in range(rounds):
        for k, function in enumerate(functions):
            if sum(times[k][1:]) < patience:
                time.sleep(0.1)
                seconds, results[k] = timed(function)
                times[k].append(seconds)
    return [min(t) for t in times], results


class Table:
    """A Markdown table that prints its rows as they come."""

    def __init__(self, title, *columns):
        print(f"\n{title}\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
