"""The curves from which a model with `output_on` was built, for pictures of it."""

import numpy as np

from kernelgrid._base.arrays import Floats, at_each_site
from kernelgrid._combined.field_fit import evenly
from kernelgrid._sparse.analysis.held import grid_of_others
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.sections import drawn

_MOST_RUNS = 40
"""More curves only hide each other."""
_MOST_SITES = 400
"""A curve is drawn through at most so many sites."""


def is_curve_axis(model: Model, j: int) -> bool:
    """Whether each run gave a curve along direction j."""
    item = model.space.inputs[j]
    return model.metadata.output_on == j and item.dim == 1 and not item.extent.is_discrete


def runs_behind(model: Model, j: int, output: int) -> tuple[Floats, Floats]:
    """Ascending sites of a curve's axis j, and a row for each of some runs, with NaN for gaps."""
    sites = model.field_sites
    assert sites is not None
    x = sites.points[:, 0]
    if isinstance(model.approximant, GridApproximant):  # It passes through its runs.
        others = grid_of_others(model.approximant.spec, j)
        runs = others.grid.points(0, min(others.size, _MOST_RUNS))
        x = np.sort(x)[evenly(len(x), _MOST_SITES)]
        points = at_each_site(runs, x[:, None], model.space.columns[j])
        return x, drawn(model.values(points, "clip"), output).reshape(len(runs), -1)
    kept = model.samples("the runs").sites
    assert kept is not None
    curves = drawn(model.cross_validated()[1], output).reshape(-1, len(kept))
    order = np.argsort(x[kept])[evenly(len(kept), _MOST_SITES)]
    return x[kept[order]], curves[evenly(len(curves), _MOST_RUNS)][:, order]
