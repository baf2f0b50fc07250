"""Building around the points whose runs failed.

A zero surplus at such a point would pin the surrogate to a coarse guess, and finer levels would
build a spike around it. Instead the missing values are those that make all surpluses above them
smallest, each relative to the usual size in its block. The usual sizes depend on the missing
values, so this is an iteratively reweighted least-squares problem.

The constants are set by the tests of failed runs, which compare with a model that lost none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, ragged_range
from kernelgrid._sparse.adapt.energies import is_root
from kernelgrid._sparse.adapt.neighbors import nearest_finished
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import Layout

_REWEIGHTINGS = 8
"""A fixed number of passes, so that the result does not hinge on a test of convergence."""
_RANGE = 1e-6
"""The least usual size, relative to the largest in a solve: the normal equations square it."""
_ASSUMED_DECAY, _ASSUMED_LEVELS = 0.3, 10
"""The first pass takes surpluses to shrink by this factor with each of so many levels."""
_RIDGE = 1e-14
"""Keeps the normal equations regular where the surpluses do not determine a value."""
_NEGLIGIBLE = 1e-13
"""A value's influence on a surplus below this is rounding error, and is not stored."""
_FLOOR_QUANTILE = 0.25
"""No usual size is below this quantile of them all. Without a floor, a block of one point could be
made zero at any cost to the others."""
_MOST_PATTERNS = 64
"""Each pattern of gaps among the outputs takes a solve. With more, a failed run is a gap in all."""

Fill = Callable[[Grid, Floats, Ints], Floats]
"""`fill_failed_runs` or `doubt_failed_runs`."""


def fill_gaps(grid: Grid, surpluses: Floats, gaps: Bools, fill: Fill) -> Floats:
    """The surpluses after `fill` has stood in, for each output, for the points that lack it."""
    failed = np.flatnonzero(gaps.any(axis=1))
    patterns, numbers = np.unique(gaps[failed], axis=1, return_inverse=True)
    if patterns.shape[1] > _MOST_PATTERNS:
        return fill(grid, surpluses, failed)
    filled = surpluses.copy()
    for number, is_gap in enumerate(patterns.T):
        if is_gap.any():
            outputs = numbers.ravel() == number
            alike = np.ascontiguousarray(surpluses[:, outputs])
            filled[:, outputs] = fill(grid, alike, failed[is_gap])
    return filled


def fill_failed_runs(
    grid: Grid, surpluses: Floats, failed: Ints, usable: Bools | None = None
) -> Floats:
    """The surpluses after the values at the `failed` rows of `grid.samples` are chosen anew.

    If `usable` marks some blocks, the surpluses of the others are ignored.
    """
    usable = np.ones(len(grid.indices), dtype=np.bool_) if usable is None else usable
    return _fill(grid, surpluses, _influence(grid, failed), usable).surpluses


def doubt_failed_runs(
    grid: Grid, surpluses: Floats, failed: Ints, usable: Bools | None = None
) -> Floats:
    """The surpluses by which to judge a grid with failed runs, and to choose its next blocks.

    Those of `fill_failed_runs` will not do: they were made small, even beside a pole. Here the
    missing values are chosen as if the nearest runs had failed too, and those then keep their true
    values. So the surpluses around a hole show how well such a hole can be bridged.
    """
    usable = np.ones(len(grid.indices), dtype=np.bool_) if usable is None else usable
    influence = _influence(grid, np.append(failed, nearest_finished(grid, failed, usable)))
    excess = _fill(grid, surpluses, influence, usable).excess
    is_usable = np.repeat(usable, np.diff(grid.slots.offsets))
    change = influence[:, : len(failed)] @ excess[: len(failed)]
    return np.where(is_usable[:, None], surpluses - change, surpluses)


class _Filling(NamedTuple):
    """Surpluses after some values were chosen anew, and by how much each value was lowered."""

    surpluses: Floats
    excess: Floats


def _fill(grid: Grid, surpluses: Floats, influence: Any, usable: Bools) -> _Filling:
    """Choose the values that belong to the columns of `influence`."""
    sizes = np.diff(grid.slots.offsets)
    touched = np.flatnonzero(np.diff(influence.indptr) * np.repeat(usable, sizes))
    influence, surpluses = influence[touched], surpluses.copy()
    excess = np.zeros((influence.shape[1], surpluses.shape[1]))
    block = np.searchsorted(grid.slots.offsets, touched, side="right") - 1
    # The mean of a function says nothing of its variation, so it need not be small.
    is_mean = is_root(grid.indices)[block] & (sizes[block] == 1) & (len(sizes) > 1)
    usual = _ASSUMED_DECAY ** np.minimum(grid.indices.levels.sum(axis=1), _ASSUMED_LEVELS)
    for _ in range(_REWEIGHTINGS):
        weights = 1 / np.maximum(usual[block], _RANGE * usual[block].max())
        weights[is_mean] *= _RANGE
        surpluses[touched], step = _least_residual(influence, weights, surpluses[touched])
        excess += step
        usual = _usual_sizes(grid, surpluses, usable)
    return _Filling(surpluses, excess)


def _least_residual(influence: Any, weights: Floats, surpluses: Floats) -> _Filling:
    """`surpluses - influence @ x` and x, for the x that makes it least in the weighted norm."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    matrix = diags_array(weights) @ influence
    normal = (matrix.T @ matrix).tocsc()
    solve = splu((normal + diags_array(_RIDGE * normal.diagonal())).tocsc()).solve
    excess = np.zeros((influence.shape[1], surpluses.shape[1]))
    for _ in range(2):  # The second step wins back the digits that the normal equations lose.
        step = solve(matrix.T @ (weights[:, None] * surpluses))
        surpluses = surpluses - influence @ step
        excess += step
    return _Filling(surpluses, excess)


def _usual_sizes(grid: Grid, surpluses: Floats, usable: Bools) -> Floats:
    """The RMS surplus of each block, but no less than in any block above it."""
    indices, sizes = grid.indices, np.diff(grid.slots.offsets)
    counted = np.repeat(usable & ~is_root(indices), sizes)
    scale = np.abs(surpluses[counted]).max(axis=0, initial=1e-300)
    shares = ((np.where(counted[:, None], surpluses, 0) / scale) ** 2).mean(axis=1)
    squares = np.bincount(np.repeat(np.arange(len(sizes)), sizes), shares, len(sizes))
    usual = np.sqrt(squares / np.maximum(sizes, 1))
    floor = max(float(np.quantile(usual[usable], _FLOOR_QUANTILE)), 1e-30)
    return indices.largest_above(np.maximum(usual, floor))


class _Entries(NamedTuple):
    """A sparse matrix whose rows are positions in a layout, and whose columns are failed runs."""

    rows: Ints
    columns: Ints
    values: Floats


def _influence(grid: Grid, failed: Ints) -> Any:
    """The sparse matrix from the values at some points to all surpluses.

    It is the hierarchisation of unit vectors, one direction after the other, on nonzeros alone.
    """
    from scipy.sparse import csr_array

    layout = grid.samples
    entries = _Entries(failed, np.arange(len(failed)), np.ones(len(failed)))
    for j, hierarchy in enumerate(grid.space.hierarchies):
        if hierarchy.slot_count(grid.tops[j]) > 1:
            target = layout if layout is grid.slots else layout.resized(j, grid.slots.sizes[j])
            entries, layout = _hierarchize_entries(grid, j, entries, layout, target), target
    shape = grid.slots.size, len(failed)
    return csr_array((entries.values, (entries.rows, entries.columns)), shape=shape)


def _unit_responses(grid: Grid, j: int, sites: Ints) -> Floats:
    """The surpluses (rows) along direction j of a unit value at each of some sites (column)."""
    hierarchy, top = grid.space.hierarchies[j], grid.tops[j]
    values = np.zeros((hierarchy.site_count(top), len(sites)))
    values[sites, np.arange(len(sites))] = 1.0
    surpluses = hierarchy.hierarchize(hierarchy.spread(values, top), top)
    return np.where(np.abs(surpluses) > _NEGLIGIBLE, surpluses, 0)


def _hierarchize_entries(
    grid: Grid, j: int, entries: _Entries, source: Layout, target: Layout
) -> _Entries:
    """Spread each entry over the slots of its fibre in direction j, from its own level up."""
    from scipy.sparse import csr_array

    indices = grid.indices
    block, level, before, site, after, stride = source.locate(entries.rows, j)
    sites, site = np.unique(site, return_inverse=True)
    by_level = np.split(_unit_responses(grid, j, sites), np.cumsum(target.sizes[j])[:-1])

    pieces = []
    for k, responses in enumerate(by_level):
        reaching = np.flatnonzero(level <= k)
        steps = indices.steps[j] * (k - level[reaching]).astype(np.uint64)
        above = indices.find(indices.keys[block[reaching]] + steps)
        reaching, above = reaching[above >= 0], above[above >= 0]
        # Each entry becomes one for each nonzero of its site's response on this level.
        sparse = csr_array(responses.T)
        lengths = np.diff(sparse.indptr)[site[reaching]].astype(np.int64)
        nonzero = np.repeat(sparse.indptr[site[reaching]], lengths) + ragged_range(lengths)
        origin, above = np.repeat(reaching, lengths), np.repeat(above, lengths)
        along = sparse.indices[nonzero] + len(responses) * after[origin]
        rows = target.offsets[above] + before[origin] + stride[origin] * along
        values = entries.values[origin] * sparse.data[nonzero]
        pieces.append((rows, entries.columns[origin], values))
    return _Entries(*map(np.concatenate, zip(*pieces, strict=True)))
