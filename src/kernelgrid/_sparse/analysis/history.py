"""The error estimate of a function on a grid, at earlier sizes of that grid."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._sparse.adapt.energies import block_energies
from kernelgrid._sparse.adapt.estimate import estimate_errors
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._surrogate.model import Model

_STEPS = 10
"""The most sizes at which the estimate is taken, evenly spread in the logarithm."""


def error_history(model: Model, grid: Grid, surpluses: Floats) -> tuple[Floats, Floats]:
    """Numbers of runs, and the estimate for each, up to the model with this grid and surpluses.

    An adaptive grid is cut off in the order in which it grew, and a fixed one by total level.
    """
    indices, runs = grid.indices, model.metadata.runs or grid.samples.size
    totals = indices.levels.sum(axis=1)
    order = np.arange(len(totals)) if model.metadata.adaptive else totals.argsort(kind="stable")
    points_per_run = grid.samples.size // runs
    ends = np.cumsum(np.diff(grid.samples.offsets)[order])
    whole_runs = np.flatnonzero(ends % points_per_run == 0)
    marks = np.geomspace(min(runs, 4 * len(grid.tops)), runs, _STEPS)[:-1] * points_per_run
    history = []
    for count in np.unique(whole_runs[np.searchsorted(ends[whole_runs], marks * (1 - 1e-9))]) + 1:
        if 1 < count < len(order):
            earlier = GridSpec(grid.space, indices.take(order[:count]))
            kept = surpluses[grid.slots.rows(order[:count])]
            energies = block_energies(earlier.grid, kept, np.arange(count))
            error = estimate_errors(earlier, kept, energies, model.outputs.norm).max()
            history.append((ends[count - 1] / points_per_run, error))
    sizes, errors = np.array([*history, (runs, model.error_estimate)]).T
    return sizes, errors
