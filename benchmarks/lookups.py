"""Table lookups beside interpn's cubic and SciPy's cubic `RegularGridInterpolator`."""

import interpn
import numpy as np
from common import Table, race
from scipy.interpolate import RegularGridInterpolator

import kernelgrid as kg

CASES = [(1, 500), (2, 120), (3, 30), (4, 14), (6, 7)]
LARGE = [(1, 100_000), (2, 320), (2, 1000), (3, 48), (4, 18), (6, 7)]
QUERIES = 100_000


def function(x):
    return np.cos(x @ np.linspace(1, 2, x.shape[-1])) / (1 + x[..., 0] ** 2)


def tabulated(dim, entries):
    """Mildly graded axes on [0, 2], and the values on their product."""
    even = np.linspace(0, 1, entries)
    axes = [even + even**2] * dim
    return axes, function(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))


def lookups(table, dim, entries):
    axes, values = tabulated(dim, entries)
    x = np.random.default_rng(dim).uniform(0, 2, (QUERIES if dim < 6 else QUERIES // 10, dim))
    columns, some = list(x.T.copy()), x[:300]
    model, scipy = kg.from_table(axes, values), RegularGridInterpolator(axes, values, "cubic")
    times, results = race(
        lambda: model(x),
        lambda: interpn.interpn(columns, axes, values, method="cubic"),
        lambda: scipy(x),
        lambda: model.gradient(x),
        lambda: list(map(model, some)),
        lambda: list(map(scipy, some)),
        rounds=9,
        patience=1.5,
    )
    ratios = times[1] / times[0], times[2] / times[0], times[5] / times[4], times[3] / times[0]
    errors = [f"{np.abs(result - function(x)).max():.0e}" for result in results[:3]]
    table.row(f"{dim} × {entries}", *(f"{ratio:.2g}" for ratio in ratios), *errors)


def building(table, dim, entries):
    axes, values = tabulated(dim, entries)
    times, _ = race(
        lambda: kg.from_table(axes, values)(np.ones((16, dim))),
        lambda: RegularGridInterpolator(axes, values, "cubic"),
        rounds=3,
        patience=1,
    )
    table.row(f"{dim} × {entries:,}", f"{times[0]:.2f}", f"{times[0] / times[1]:.2g}")


if __name__ == "__main__":
    speeds = "Speed over interpn", "Over SciPy", "One point, over SciPy", "A gradient, in lookups"
    table = Table("Lookups", "Axes × entries", *speeds, "Our error", "interpn's", "SciPy's")
    for case in CASES:
        lookups(table, *case)
    table = Table("Building and a first call", "Axes × entries", "Seconds", "Time over SciPy's")
    for case in LARGE:
        building(table, *case)
