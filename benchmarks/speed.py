"""Build and evaluation times beside Tasmanian's local cubic grid, on the same points."""

import numpy as np
from common import Table, import_tasmanian, race

import kernelgrid as kg

CASES = [(6, 8), (8, 7), (10, 6), (12, 6)]
QUERIES = 20_000


def function(x):
    """Smooth on [-1, 1]^d, with all inputs interacting."""
    return np.cos(0.3 + 2 * x.mean(axis=1))


def compare(tasmanian, dim, level):
    x = np.random.default_rng(dim).uniform(-1, 1, (QUERIES, dim))

    def ours():
        directions = [kg.Direction((-1, 1), sites="dyadic") for _ in range(dim)]
        model = kg.interpolate(function, directions, level=level, progress=False)
        model(x[:16])  # The first call finishes the set-up.
        return model

    def theirs():
        grid = tasmanian.makeLocalPolynomialGrid(dim, 1, level, 3, "localp")
        grid.loadNeededPoints(function(grid.getNeededPoints())[:, None])
        return grid

    builds, (model, grid) = race(ours, theirs)
    times, values = race(lambda: model(x), lambda: grid.evaluateBatch(x)[:, 0])
    errors = [f"{np.abs(v - function(x)).max():.0e}" for v in values]
    ratios = [f"{t[1] / t[0]:.1f}× ({t[0]:.3f} s)" for t in (builds, times)]
    return dim, level, f"{model.grid.size:,}", *ratios, *errors


if __name__ == "__main__":
    peer = import_tasmanian()
    columns = "d", "Level", "Points", "Build", "Evaluation", "Our error", "Theirs"
    table = Table("Times faster than the local cubic grid", *columns)
    for case in CASES:
        table.row(*compare(peer, *case))
