"""Predicting a block's log norm from those of the blocks below it, before it is sampled."""

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet

FIRST_DROP = -0.6
"""The change of the log norm to expect over one level, while no drop has been seen. It is mild, so
that a direction is not given up before it has shown its rate."""
_STEEPEST_DROP = -5.0
"""The steepest drop to believe for twice the sites. A steeper one is luck, as when a level's few
sites all miss a kink."""
_LARGEST_RISE = 0.5
"""How far a prediction may lie above the smaller of two parents. A larger rise would only repeat
an accident of the block below both."""


def predict_log_norms(blocks: IndexSet, parents: Ints, grid: Grid, log_norms: Floats) -> Floats:
    """The log norms of some blocks, from those of the grid, which holds all blocks below them.

    For a product of functions of one input each, the log norm n satisfies n(λ) = n(λ - e_s) +
    n(λ - e_t) - n(λ - e_s - e_t) exactly. That is averaged over the pairs of directions s, t.
    """
    total, pairs = np.zeros(len(blocks)), np.zeros(len(blocks))
    _sum_over_pairs(parents, grid.indices.parents, blocks.levels, log_norms, total, pairs)
    on_axis = np.flatnonzero(pairs == 0)
    total[on_axis] = _along_axes(blocks.take(on_axis), parents[on_axis, 0], grid, log_norms)
    return total / np.maximum(pairs, 1)


def _along_axes(blocks: IndexSet, last: Ints, grid: Grid, log_norms: Floats) -> Floats:
    """Blocks that refine one direction continue half the drop that led to their parent, `last`."""
    before = grid.indices.parents[last, 0]
    axis, level = blocks.axes[:, 0], blocks.levels[:, 0]
    sites = grid.slots.size_array.cumsum(axis=1)
    doublings = np.log2(sites[axis, level - 1] / sites[axis, np.maximum(level - 2, 0)])
    steepest = _STEEPEST_DROP * np.minimum(doublings, 1)
    drop = np.maximum(log_norms[last] - log_norms[before], steepest)
    continued = np.maximum(log_norms[last], log_norms[before] + drop) + np.minimum(drop / 2, 0)
    first = log_norms[last] + FIRST_DROP
    return np.where(level > 2, continued, np.where(level == 2, first, 0.0))


@compiled(lambda parents: parents.size * parents.shape[1])
def _sum_over_pairs(
    parents: Ints,
    grandparents: Ints,
    levels: NDArray[np.int32],
    log_norms: Floats,
    total: Floats,
    pairs: Floats,
) -> None:
    for b in range(len(parents)):
        predicted, count = 0.0, 0
        for t in range(1, parents.shape[1]):
            if not levels[b, t]:
                break
            later = parents[b, t]
            two = log_norms[later]
            for s in range(t):
                one = log_norms[parents[b, s]]
                # Lowering a later axis leaves axis s in its place.
                common = log_norms[grandparents[later, s]]
                predicted += min(one, two) + min(max(one, two) - common, _LARGEST_RISE)
            count += t
        total[b] = predicted
        pairs[b] = count


def lift_small_levels(indices: IndexSet, log_norms: Floats) -> Floats:
    """Raise the log norms on levels that are smaller than a level above them.

    Such a level is small by accident, as when a function has the same value at the first two
    sites. Taken at face value it would bar the way to the levels that matter.
    """
    energy = indices.sums_by_level(np.exp(2 * log_norms))
    by_level = np.log(np.maximum(energy, 1e-300)) / 2
    lift = np.maximum.accumulate(by_level[:, ::-1], axis=1)[:, ::-1] - by_level
    lift[:, 0] = 0.0
    if not lift.any():
        return log_norms
    lifted = np.minimum(log_norms + indices.look_up(lift).sum(axis=0), 0.0)
    return np.asarray(np.maximum(log_norms, lifted))
