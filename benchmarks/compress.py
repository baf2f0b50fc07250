"""What `compress` gains and loses on regressions of 1,000 rows, with noise of 1% of the spread."""

import time
import warnings

import numpy as np
from common import Table
from problems import HELD_OUT, STANDARD

import kernelgrid as kg

ROWS = 1000
NOISE = 0.01
QUERIES = 20_000
PROBLEMS = {
    "Branin": HELD_OUT["Branin"],
    "Ishigami": HELD_OUT["smooth: Ishigami"],
    "OTL circuit": HELD_OUT["smooth: OTL circuit"],
    "Sine ridge": HELD_OUT["sine ridge"],
    "Borehole": STANDARD["borehole"],
}


def regression(f, dim):
    rng = np.random.default_rng(dim)
    x = rng.random((ROWS, dim))
    y = f(x)
    return kg.from_samples([(0, 1)] * dim, x, y + NOISE * y.std() * rng.normal(size=ROWS))


def processor_seconds(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


if __name__ == "__main__":
    columns = "Inputs", "Points", "Seconds", "Times faster", "Error before", "Error after", "Warns"
    table = Table(f"Processor time for {QUERIES:,} queries, best of five", "Problem", *columns)
    for name, (f, dim) in PROBLEMS.items():
        model = regression(f, dim)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            seconds, small = processor_seconds(model.compress)
        x = np.random.default_rng(0).random((QUERIES, dim))
        rounds = [[processor_seconds(m, x)[0] for m in (model, small)] for _ in range(5)]
        before, after = np.min(rounds, axis=0)
        errors = [np.sqrt(np.mean((m(x) - f(x)) ** 2)) / f(x).std() for m in (model, small)]
        table.row(
            name,
            dim,
            f"{small.grid.size:,}",
            f"{seconds:.1f}",
            f"{before / after:.2g}",
            *(f"{error:.2e}" for error in errors),
            "yes" if caught else "no",
        )
