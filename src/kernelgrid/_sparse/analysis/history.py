"""The error estimate of a surrogate at earlier sizes of its grid."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._surrogate.model import Surrogate

_STEPS = 10


def error_history(model: Surrogate) -> tuple[Floats, Floats]:
    """Numbers of runs, and the estimate for each.

    An adaptive grid is cut off in the order in which it grew, and a fixed one by total level.
    """
    grid = model.grid._grid
    indices, runs = grid.indices, model._facts.get("runs", model.grid.size)
    totals = indices.levels.sum(axis=1)
    order = (
        np.arange(len(indices))
        if model._facts.get("adaptive")
        else np.argsort(totals, kind="stable")
    )
    per_run = model.grid.size // runs
    ends = np.cumsum(np.diff(grid.samples.offsets)[order])
    whole = np.flatnonzero(ends % per_run == 0)
    marks = np.geomspace(min(runs, 4 * len(grid.tops)), runs, _STEPS)[:-1] * per_run
    history = []
    for count in np.unique(whole[np.searchsorted(ends[whole], marks * (1 - 1e-9))]) + 1:
        if 1 < count < len(order):
            sparse = SparseGrid._of(grid.space, indices.take(order[:count]))
            earlier = Surrogate._of(
                sparse, model._surpluses[grid.slots.rows(order[:count])], model._shape
            )
            history.append((ends[count - 1] / per_run, earlier.error_estimate))
    sizes, errors = np.array([*history, (runs, model.error_estimate)]).T
    return sizes, errors
