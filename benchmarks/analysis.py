"""The cost of gradients and Sobol indices, and the error of the indices beside SciPy's."""

import numpy as np
import problems
from common import Table, race, timed
from scipy import stats

import kernelgrid as kg


def function(x):
    return 1 / (1 + x.mean(axis=1))


def gradient_cost(dim):
    model = kg.interpolate(function, [(0, 1)] * dim, max_points=20_000, progress=False)
    x = np.random.default_rng(0).random((10_000, dim))
    (values, gradients), _ = race(lambda: model(x), lambda: model.gradient(x))
    return gradients / values


def sobol_errors(f, dim, samples):
    """The runs that SciPy makes, and the largest error of an index for us and for it."""

    def sampled(count, seed):
        uniform = [stats.uniform()] * dim
        result = stats.sobol_indices(func=lambda x: f(x.T), n=count, dists=uniform, rng=seed)
        return np.array([result.first_order, result.total_order])

    runs, truth = samples * (dim + 2), sampled(1 << 19, 99)
    ours = kg.interpolate(f, [(0, 1)] * dim, max_points=runs, progress=False).sobol()
    theirs = np.median([np.abs(sampled(samples, seed) - truth).max() for seed in range(9)])
    return runs, f"{np.abs([ours.first, ours.total] - truth).max():.0e}", f"{theirs:.0e}"


if __name__ == "__main__":
    table = Table("A gradient over an evaluation, on 20,000 points", "d", "Cost")
    for dim in (5, 50):
        table.row(dim, f"{gradient_cost(dim):.1f}×")
    model = kg.interpolate(function, [(0, 1)] * 20, max_points=100_000, progress=False)
    print(
        f"\nVariance and Sobol indices, 1e5 points in 20 directions: {timed(model.sobol)[0]:.1f} s"
    )
    table = Table("Largest error of a Sobol index", "Problem", "Runs", "Ours", "SciPy")
    for name in ("borehole", "wing weight"):
        for samples in (16, 128):
            table.row(name, *sobol_errors(*problems.STANDARD[name], samples))
