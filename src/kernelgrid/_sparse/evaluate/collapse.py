"""A grid of splines, collapsed into one tensor product.

If each direction's spaces of splines are nested, the sum over all blocks lies in the product of the
finest ones. So it is the spline through its own values on the product of the finest sites.
"""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import line_coordinate
from kernelgrid._kernels.piecewise.splines import SplineBasis
from kernelgrid._kernels.piecewise.tensor import MOST_TERMS, TensorSpline
from kernelgrid._sparse.evaluate.product import on_product
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.piecewise import Splines
from kernelgrid._sparse.structure.grid import Grid

_SMALL = 1 << 20
"""A compressed table is collapsed too if that takes at most so many numbers. It is a limit on
memory."""
_MOST_AXES = 30
"""NumPy's arrays have few more."""


def _finest_basis(direction: GridDirection, top: int) -> SplineBasis | None:
    """The splines that span all levels of a direction up to `top`, if there are such."""
    hierarchy = direction.hierarchy
    sites = hierarchy.sites(top)
    if sites.shape[1] == 1 and direction.input.is_unordered and top == hierarchy.depth - 1:
        return SplineBasis.steps(np.sort(sites[:, 0]))  # Nothing lies between names.
    if not (hierarchy.starts_constant and hierarchy.nested):
        return None
    if top == 0:
        return SplineBasis.steps(sites[:, 0]) if sites.shape[1] == 1 else None
    specs = hierarchy.specs(top)[1:]
    if not isinstance(specs[0].pieces, Splines) or any(s.pieces != specs[0].pieces for s in specs):
        return None
    basis = hierarchy.stages(top)[-1].basis
    return basis if isinstance(basis, SplineBasis) and basis.terms <= MOST_TERMS else None


def collapsed(grid: Grid, surpluses: Floats) -> TensorSpline | None:
    """The same function as one spline; None if it is none, or would be larger or slower as one."""
    pairs = list(zip(grid.space.directions, grid.tops, strict=True))
    size = math.prod(direction.hierarchy.site_count(top) for direction, top in pairs)
    if size > len(surpluses) and size * surpluses.shape[1] > _SMALL:
        return None
    bases = [basis for pair in pairs if (basis := _finest_basis(*pair)) is not None]
    if len(bases) < len(pairs) or len(pairs) > _MOST_AXES:
        return None
    if size > len(surpluses) and math.prod(basis.terms for basis in bases) > len(surpluses):
        return None
    sites = [direction.hierarchy.sites(top) for direction, top in pairs]
    sites = [x[np.argsort(line_coordinate(x))] for x in sites]
    return TensorSpline(bases, sites, on_product(grid, surpluses, sites))
