"""What a grid has left unresolved in its corners and along its edges.

A function that is singular in a corner has its large surpluses at the points nearest to it. The
levels that follow may add sites only in the middle of each direction. Their surpluses are small,
and look like convergence, while the error in the corner stays as large as the last surplus there.
"""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._sparse.structure.grid import Grid

_STANDS_OUT = 10.0
"""A point counts if its energy is this many times the mean of the others in its block. The
surpluses of a smooth function are of about one size in a block."""


def corner_energies(grid: Grid, surpluses: Floats, energies: Floats) -> Floats:
    """For each column, the energy of the points that stand out next to a corner or an edge.

    Such a point is in a block that refines two directions or more. In each of them, it is the
    nearest to an end on its fibre, but for the end itself. `energies` are those of the blocks.
    """
    indices, sizes = grid.indices, np.diff(grid.slots.offsets)
    replaced = [_replacing_levels(grid, j) for j in range(indices.dim)]
    reaches_end = np.zeros(grid.slots.size_array.shape, dtype=np.bool_)
    reaches_end[:, 0] = True
    for j, levels in enumerate(replaced):
        level_of_slot = np.repeat(np.arange(grid.tops[j] + 1), grid.slots.sizes[j])
        reaches_end[j, level_of_slot[levels > 0]] = True
    is_mixed = indices.totals > indices.levels[:, 0]
    blocks = np.flatnonzero(is_mixed & (sizes > 1) & indices.look_up(reaches_end).all(axis=0))
    rows, block = grid.slots.rows(blocks), np.repeat(blocks, sizes[blocks])
    weights = np.ones(len(rows))
    for j, direction in enumerate(grid.space.directions):
        refined = np.flatnonzero((indices.axes[block] == j).any(axis=1))
        places = grid.slots.locate(rows[refined], j)
        levels = replaced[j][places.site]
        steps = indices.steps[j] * (levels - places.level).clip(0).astype(np.uint64)
        is_nearest = (levels > 0) & (indices.find(indices.keys[places.block] + steps) < 0)
        mean_squares = direction.averaging.mean_squares(grid.tops[j])
        weights[refined] *= np.where(is_nearest, mean_squares[places.site], 0.0)
        rows, block, weights = rows[weights > 0], block[weights > 0], weights[weights > 0]
    own = weights[:, None] * surpluses[rows].astype(energies.dtype) ** 2
    others = (energies[block] - own) / (sizes[block, None] - 1)
    return np.asarray(np.where(own > _STANDS_OUT * others, own, 0).sum(axis=0))


def _replacing_levels(grid: Grid, j: int) -> Ints:
    """For each slot that was next to an end when it came: the level that brings a nearer site.

    That is the level above the top if there is none yet. The other slots have 0, as have all of a
    direction that is no interval with nested levels and a constant level 0.
    """
    direction, top = grid.space.directions[j], grid.tops[j]
    hierarchy, counts = direction.hierarchy, np.cumsum(grid.slots.sizes[j])
    levels = np.zeros(counts[-1], dtype=np.int64)
    is_interval = isinstance(direction.domain, Continuum) and direction.chart.unit_dim == 1
    if not (is_interval and hierarchy.starts_constant and hierarchy.site_count(top) == len(levels)):
        return levels
    x = hierarchy.sites(top)[:, 0]
    for level in range(1, top + 1):
        levels[np.argsort(x[: counts[level]])[[1, -2]]] = level + 1
    return levels
