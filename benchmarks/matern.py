"""The cost of the Matérn kernel on scattered sites in the plane, and the price of its cut-off."""

import numpy as np
from common import Table, peak_memory, timed
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import kernelgrid as kg

FORMS = {1.5: lambda t: 1 + t, 2.5: lambda t: 1 + t + t**2 / 3, 0.5: lambda t: 1}
QUERIES = np.random.default_rng(0).uniform(0.01, 0.99, (10_000, 2))


def function(x):
    return np.sin(9 * x[:, 0] * x[:, 1]) + np.hypot(*(x - 0.4).T) ** 1.5


def sites(count):
    return qmc.Halton(2, scramble=False).random(count)


def cost(nu, count):
    """Seconds and peak MiB to fit all sites and evaluate, and the error."""

    def build():
        direction = kg.Direction(kg.Cloud(sites(count)), kernel=kg.Matern(nu))
        return kg.interpolate(function, [direction], level=100, progress=False)(QUERIES)

    peak, (seconds, values) = peak_memory(timed, build)
    return seconds, peak, np.sqrt(np.mean((values - function(QUERIES)) ** 2))


def distance_from_dense(nu):
    """The largest difference from the multilevel method with the whole kernel, on 3,000 sites."""
    levels = [sites(count) for count in (47, 188, 750, 3000)]
    scales = [1.2 * len(level) ** -0.5 for level in levels]
    residual, dense = function(levels[-1]), 0
    for level, scale in zip(levels, scales, strict=True):

        def kernel(x, level=level, scale=scale):
            t = np.sqrt(2 * nu) * cdist(x, level) / scale
            return FORMS[nu](t) * np.exp(-t)

        weights = np.linalg.solve(kernel(level), residual[: len(level)])
        residual, dense = residual - kernel(levels[-1]) @ weights, dense + kernel(QUERIES) @ weights
    direction = kg.Direction.from_levels(levels, scales, kg.Matern(nu))
    return np.abs(kg.interpolate(function, [direction], level=3)(QUERIES) - dense).max()


if __name__ == "__main__":
    table = Table(
        "Matérn in 2-D", "ν", "From a dense solve", "10,000 sites", "100,000 sites", "RMS errors"
    )
    for nu in FORMS:
        distance = distance_from_dense(nu)
        cost(nu, 3000)  # Compile.
        costs = [cost(nu, count) for count in (10_000, 100_000)]
        cells = [f"{seconds:.1f} s, {peak:.0f} MiB" for seconds, peak, _ in costs]
        table.row(nu, f"{distance:.0e}", *cells, ", ".join(f"{c[2]:.0e}" for c in costs))
