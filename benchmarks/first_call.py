"""A small job in a new process, with an empty cache of compiled code and with a full one.

The job is a build, 100 queries, a point, a gradient and Sobol indices. The times are seconds of
CPU, and include starting Python and importing.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile

import numpy as np
from common import Table

import kernelgrid as kg


def function(x):
    return np.exp(-(x**2).sum(axis=1)) + np.sin(3 * x[:, 0] * x[:, -1])


def interpolate(box):
    return kg.interpolate(function, box, max_points=200, progress=False)


def approximate(box):
    return kg.approximate(function, box, max_points=60, progress=False)


def from_samples(box):
    x = np.random.default_rng(0).random((100, len(box)))
    return kg.from_samples(box, x, function(x))


def from_table(box):
    axes = [np.linspace(*interval, round(400 ** (1 / len(box)))) for interval in box]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return kg.from_table(axes, function(points.reshape(-1, len(box))).reshape(points.shape[:-1]))


BUILDERS = {build.__name__: build for build in (interpolate, approximate, from_samples, from_table)}


def job(builder, inputs, queries):
    model = BUILDERS[builder]([(0, 1)] * inputs)
    x = np.random.default_rng(1).random((queries, inputs))
    return model(x), model(x[0]), model.gradient(x[0]), model.sobol()


def seconds(arguments, cache, **settings):
    """The time of the job in a new process. An installed package has its bytecode."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    before = os.times()
    subprocess.check_call([sys.executable, __file__, *arguments], env=environment | settings)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def compare(options):
    table = Table("A small job", "Builder", "Empty cache", "Full cache", "Ratio", "Compiling all")
    for builder in options.only:
        arguments = f"--job {builder} --inputs {options.inputs} --queries {options.queries}".split()
        cold, warm = [], []
        with tempfile.TemporaryDirectory() as full:
            compiling = seconds(arguments, full, _KERNELGRID_LOOPS="compiled")
            for _ in range(options.rounds):
                with tempfile.TemporaryDirectory() as empty:
                    cold.append(seconds(arguments, empty))
                warm.append(seconds(arguments, full))
        cold, warm = statistics.median(cold), statistics.median(warm)
        table.row(builder, *(f"{figure:.1f}" for figure in (cold, warm, cold / warm, compiling)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BUILDERS, default=list(BUILDERS))
    parser.add_argument("--inputs", type=int, default=2)
    parser.add_argument("--queries", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--job", choices=BUILDERS, help="only do this job, in this process")
    options = parser.parse_args()
    if options.job:
        job(options.job, options.inputs, options.queries)
    else:
        compare(options)
