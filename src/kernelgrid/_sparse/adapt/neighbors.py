"""The runs that are nearest to a failed one, along each direction of the grid."""

import numpy as np

from kernelgrid._base.arrays import Bools, Ints
from kernelgrid._sparse.structure.grid import Grid

_NEIGHBORS = 2
"""The runs that are taken on each fibre. A polynomial through the others hardly misses a single
one, even beside a logarithm's pole."""


def nearest_finished(grid: Grid, failed: Ints, usable: Bools) -> Ints:
    """The rows of `grid.samples` that are nearest to a `failed` one on any of its fibres.

    They are finished runs of `usable` blocks. Choices have no gaps to bridge, and are passed over.
    """
    is_finished = np.repeat(usable, np.diff(grid.samples.offsets))
    is_finished[failed] = False
    is_left = is_finished.copy()
    for j, item in enumerate(grid.space.inputs):
        for _ in range(0 if item.extent.is_discrete else _NEIGHBORS):
            is_left[_nearest_along(grid, j, failed, is_left)] = False
    return np.flatnonzero(is_finished & ~is_left)


def _nearest_along(grid: Grid, j: int, failed: Ints, is_finished: Bools) -> Ints:
    """For each failed run whose fibre in direction j has a finished one: the row of the nearest."""
    from scipy.spatial.distance import cdist

    layout, indices = grid.samples, grid.indices
    block, level, before, site, after, stride = layout.locate(failed, j)
    sites = grid.space.hierarchies[j].sites(grid.tops[j])
    nearest = np.full(len(failed), -1)
    least = np.full(len(failed), np.inf)
    for k, added in enumerate(np.split(sites, np.cumsum(layout.sizes[j])[:-1])):
        other = indices.find(indices.keys[block] + indices.steps[j] * (k - level).astype(np.uint64))
        runs = np.flatnonzero(other >= 0)
        if not len(runs) or not len(added):
            continue
        along = np.arange(len(added)) + len(added) * after[runs, None]
        rows = (layout.offsets[other[runs]] + before[runs])[:, None] + stride[runs, None] * along
        distances = np.where(is_finished[rows], cdist(sites[site[runs]], added), np.inf)
        best = np.arange(len(runs)), distances.argmin(axis=1)
        nearest[runs] = np.where(distances[best] < least[runs], rows[best], nearest[runs])
        least[runs] = np.minimum(distances[best], least[runs])
    return nearest[nearest >= 0]
