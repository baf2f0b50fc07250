"""The time for a query at equal error, beside the quickest of Tasmanian's adaptive grids."""

import warnings

import numpy as np
import problems
from accuracy import relative_error, tasmanian_grids
from common import Table, import_tasmanian, race, timed
from scipy.stats import gmean

import kernelgrid as kg

BUDGETS = np.geomspace(30, 20_000, 24).astype(int).tolist()
QUERIES = 10_000


def race_at_equal_error(tasmanian, f, dim):
    """The goal is 1.5 times the least error that the peer reaches with 5,000 runs, or 1e-6."""
    x = np.random.default_rng(0).random((QUERIES, dim))
    some, grids = x[:1000], []
    for grid in tasmanian_grids(tasmanian, f, dim):
        seconds, values = timed(grid.evaluateBatch, some)
        grids.append((seconds, relative_error(values[:, 0], f(some)), tasmanian.copyGrid(grid)))
    goal = max(1.5 * min(error for _, error, _ in grids), 1e-6)
    theirs = min((entry for entry in grids if entry[1] <= goal), key=lambda entry: entry[0])[2]
    for budget in BUDGETS:
        ours = kg.interpolate(f, [(0, 1)] * dim, max_points=budget, progress=False)
        if relative_error(ours(some), f(some)) <= goal:
            times, _ = race(lambda ours=ours: ours(x), lambda: theirs.evaluateBatch(x), patience=1)
            return goal, ours.grid.size, theirs.getNumLoaded(), times[1] / times[0]
    raise SystemExit(f"The error {goal} was not reached.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # The smallest budgets give poor models, and say so.
    columns = "Problem", "d", "Error", "Our points", "Theirs", "Times faster"
    table, peer, ratios = Table("Queries at equal error", *columns), import_tasmanian(), []
    for name, (f, dim) in (problems.STANDARD | problems.UNSEEN).items():
        goal, ours, theirs, ratio = race_at_equal_error(peer, f, dim)
        table.row(name, dim, f"{goal:.0e}", f"{ours:,}", f"{theirs:,}", f"{ratio:.3g}")
        ratios.append(ratio)
    print(f"\nGeometric mean: {gmean(ratios):.3g}")
