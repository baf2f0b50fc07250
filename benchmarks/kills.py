"""Studies that are killed at random moments, and resumed. No finished run may be lost or repeated.

A run counts as finished once the study has begun the next. Only the one under way may come again.
"""

import argparse
import os
import signal
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from common import Table

import kernelgrid as kg

DIRECTIONS = [(0, 1)] * 3
METHODS = {"interpolate": (200, 0.06), "approximate": (30, 0.35)}
"""For each: the budget, and the longest time in seconds until a kill."""


def work(method, folder):
    """Go on with the study in a folder. Each call of the function is logged before it returns."""
    with (folder / "calls").open("ab", buffering=0) as log:

        def f(x):
            log.write(x.tobytes())
            return np.exp(x[0] * x[1]) + np.abs(x[2] - 0.3)

        options = {"max_points": METHODS[method][0], "checkpoint": folder / "s.sqlite"}
        getattr(kg, method)(f, DIRECTIONS, vectorized=False, **options)


def calls(folder):
    path = folder / "calls"
    return [row.tobytes() for row in np.fromfile(path).reshape(-1, 3)] if path.exists() else []


def killed_study(method, folder, rng):
    """Resume until the study ends. Returns the kills, and the runs that were lost or repeated."""
    kills, excused = 0, Counter()
    while True:
        before, child = len(calls(folder)), os.fork()
        if not child:
            try:
                work(method, folder)
            except BaseException:
                os._exit(1)
            os._exit(0)
        time.sleep(rng.uniform(0, METHODS[method][1]) * (1 + kills / 30))
        os.kill(child, signal.SIGKILL)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            break
        kills += 1
        excused.update(calls(folder)[before:][-1:])
    assert code == 0, "a study could not be resumed"
    stored = {
        point.tobytes() for point in kg.Study(DIRECTIONS, path=folder / "s.sqlite").runs.points
    }
    made = Counter(calls(folder))
    return kills, len(made.keys() - stored), sum(n - 1 > excused[run] for run, n in made.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="over both methods")
    wanted, rng = parser.parse_args().kills, np.random.default_rng(0)
    warnings.simplefilter("ignore")
    table = Table("Kills", "Method", "Studies", "Kills", "Lost", "Repeated", "With other points")
    for method in METHODS:
        totals = np.zeros(5, dtype=int)
        with tempfile.TemporaryDirectory() as name:
            work(method, Path(name))
            unbroken = calls(Path(name))
        while 2 * totals[1] < wanted:
            with tempfile.TemporaryDirectory() as name:
                counts = killed_study(method, Path(name), rng)
                totals += [1, *counts, list(dict.fromkeys(calls(Path(name)))) != unbroken]
        table.row(method, *totals)
