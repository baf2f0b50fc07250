"""How busy 32 workers stay on an adaptive study whose runs take uneven times."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import Table, timed
from problems import borehole

import kernelgrid as kg

WORKERS, RUNS = 32, 1500
DURATIONS = {
    "uniform, 0.02 to 0.2 s": lambda rng: rng.uniform(0.02, 0.2),
    "exponential, mean 0.1 s": lambda rng: rng.exponential(0.1),
    "lognormal, σ = 1": lambda rng: 0.06 * rng.lognormal(),
}


def busy_share(duration):
    rng, slept = np.random.default_rng(0), []

    def f(point):
        seconds = duration(rng)
        slept.append(seconds)
        time.sleep(seconds)
        return borehole(point[None])[0]

    with ThreadPoolExecutor(WORKERS) as pool, tempfile.TemporaryDirectory() as folder:
        options = {"vectorized": False, "executor": pool, "checkpoint": f"{folder}/study"}
        seconds, _ = timed(
            lambda: kg.interpolate(f, [(0, 1)] * 8, max_points=RUNS, progress=False, **options)
        )
    return sum(slept) / (WORKERS * seconds)


if __name__ == "__main__":
    kg.interpolate(borehole, [(0, 1)] * 8, max_points=3000)  # Compile.
    table = Table(f"{WORKERS} workers, {RUNS:,} runs, with a checkpoint", "Run times", "Busy")
    for name, duration in DURATIONS.items():
        table.row(name, f"{busy_share(duration):.0%}")
