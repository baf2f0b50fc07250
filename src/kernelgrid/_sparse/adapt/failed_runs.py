"""Building around points that have no value.

A zero surplus at a hole would pin the surrogate to a coarse guess, and finer levels would build a
spike around it. Instead the missing values are those that make all surpluses above them smallest,
each relative to the usual size in its block.
"""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, ragged_range
from kernelgrid._sparse.adapt.estimate import roots
from kernelgrid._sparse.structure.grid import Grid

_REWEIGHTINGS = 8
_RANGE = 1e-6
"""The least usual size, relative to the largest in a solve: the normal equations square it."""


def fill_failed_runs(
    grid: Grid, surpluses: Floats, holes: Ints, usable: np.ndarray | None = None
) -> Floats:
    """The surpluses after the values at the `holes`, rows of `grid.samples`, are chosen anew.

    If `usable` marks some blocks, the surpluses of the others are ignored.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    influence, sizes = _influence(grid, holes), np.diff(grid.slots.offsets)
    usable = np.ones(len(sizes), dtype=np.bool_) if usable is None else usable
    touched = np.flatnonzero(np.diff(influence.indptr) * np.repeat(usable, sizes))
    influence, surpluses = influence[touched], surpluses.copy()
    block = np.searchsorted(grid.slots.offsets, touched, side="right") - 1
    counts = np.repeat(~roots(grid.indices), sizes) | (len(sizes) == 1)
    usual = 0.3 ** np.minimum(grid.indices.levels.sum(axis=1), 10)
    for _ in range(_REWEIGHTINGS):
        weights = 1 / np.maximum(usual[block], _RANGE * usual[block].max())
        # The mean of a function says nothing of its variation.
        weights[~counts[touched] & (sizes[block] == 1)] *= _RANGE
        matrix = diags_array(weights) @ influence
        normal = (matrix.T @ matrix).tocsc()
        solve = splu((normal + diags_array(1e-14 * normal.diagonal())).tocsc()).solve
        for _ in range(2):
            surpluses[touched] -= influence @ solve(
                matrix.T @ (weights[:, None] * surpluses[touched])
            )
        usual = _usual_sizes(grid, surpluses, usable)
    return surpluses


def _usual_sizes(grid: Grid, surpluses: Floats, usable: np.ndarray) -> Floats:
    """The RMS surplus of each block, but no less than in any block above it."""
    indices, sizes = grid.indices, np.diff(grid.slots.offsets)
    counted = np.repeat(usable & ~roots(indices), sizes)
    scale = np.abs(surpluses[counted]).max(axis=0, initial=1e-300)
    shares = ((np.where(counted[:, None], surpluses, 0) / scale) ** 2).mean(axis=1)
    squares = np.bincount(np.repeat(np.arange(len(sizes)), sizes), shares, len(sizes))
    usual = np.sqrt(squares / np.maximum(sizes, 1))
    # Without a floor, a block of one point could be made zero at any cost to the others.
    floor = max(float(np.quantile(usual[usable], 0.25)), 1e-30)
    return indices.largest_above(np.maximum(usual, floor))


def _influence(grid: Grid, holes: Ints) -> Any:
    """The sparse matrix from the values at the holes to all surpluses."""
    from scipy.sparse import csr_array

    indices, layout = grid.indices, grid.samples
    rows, columns, entries = holes, np.arange(len(holes)), np.ones(len(holes))
    for j, hierarchy in enumerate(grid.space.hierarchies):
        top = grid.tops[j]
        if hierarchy.slot_count(top) == 1:
            continue
        target = layout if layout is grid.slots else layout.resized(j, grid.slots.sizes[j])
        block = np.searchsorted(layout.offsets, rows, side="right") - 1
        level = (indices.levels[block] * (indices.axes[block] == j)).sum(axis=1)
        inner = layout.extent(block, j)
        rest, before = np.divmod(rows - layout.offsets[block], inner)
        after, site = np.divmod(rest, layout.size_array[j, level])
        sites, site = np.unique(site + np.cumsum([0, *layout.sizes[j]])[level], return_inverse=True)
        responses = np.zeros((hierarchy.site_count(top), len(sites)))
        responses[sites, np.arange(len(sites))] = 1.0
        responses = hierarchy.hierarchize(hierarchy.spread(responses, top), top)

        pieces, first = [], 0
        for k, count in enumerate(target.sizes[j]):
            part = responses[first : first + count]
            sparse = csr_array(np.where(np.abs(part) > 1e-13, part, 0).T)
            live = np.flatnonzero(level <= k)
            steps = indices.steps[j] * (k - level[live]).astype(np.uint64)
            above = indices.find(indices.keys[block[live]] + steps)
            live, above = live[above >= 0], above[above >= 0]
            lengths = np.diff(sparse.indptr)[site[live]].astype(np.int64)
            at = np.repeat(sparse.indptr[site[live]], lengths) + ragged_range(lengths)
            live, above = np.repeat(live, lengths), np.repeat(above, lengths)
            place = before[live] + inner[live] * (sparse.indices[at] + count * after[live])
            pieces.append(
                (target.offsets[above] + place, columns[live], entries[live] * sparse.data[at])
            )
            first += count
        rows, columns, entries = map(np.concatenate, zip(*pieces, strict=True))
        layout = target
    return csr_array((entries, (rows, columns)), shape=(grid.slots.size, len(holes)))
