"""The blocks that could be added to an index set, and how much each is expected to matter."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet

_CHUNK = 1 << 20

# Sizes are natural logarithms of norms, relative to the function's standard deviation.
FIRST_DROP = -0.6
_STEEPEST_DROP = -5.0
"""For twice the sites. A steeper one is luck, as when a level's few sites all miss a kink."""
_LARGEST_RISE = 0.5


class Frontier:
    """The indices just outside a growing set whose lower neighbours are all inside."""

    def __init__(self, depths: Sequence[int]) -> None:
        self._depths, dim = np.array(depths), len(depths)
        self._known = 0
        self.candidates = IndexSet(dim, np.empty((0, 1)), np.empty((0, 1)))
        self.parents = np.empty((0, 1), dtype=np.int64)

    def follow(self, indices: IndexSet) -> None:
        """Catch up with a set that has grown at its end."""
        open_ = indices.find(self.candidates.keys) < 0
        candidates, parents = self.candidates.take(open_), [self.parents[open_]]
        step = max(1, _CHUNK // indices.dim)
        for start in range(self._known, len(indices), step):
            new = self._above(indices, np.arange(start, min(start + step, len(indices))))
            candidates = candidates.joined(new)
            parents.append(new.parents_in(indices))
        width = candidates.axes.shape[1]
        self.candidates, self._known = candidates, len(indices)
        self.parents = np.concatenate(
            [np.pad(p, ((0, 0), (0, width - p.shape[1])), constant_values=-1) for p in parents]
        )

    def _above(self, indices: IndexSet, blocks: Ints) -> IndexSet:
        """The candidates whose last lower neighbour is one of `blocks`."""
        row, up = np.nonzero(indices.dense(blocks) + 1 < self._depths)
        blocks = blocks[row]
        keys = indices.keys[blocks] + indices.steps[up]
        for t in range(indices.axes.shape[1]):
            down = indices.axes[blocks, t]
            keep = down == indices.dim
            parent = indices.find(keys[~keep] - indices.steps[down[~keep]])
            keep[~keep] = (parent >= 0) & (parent <= blocks[~keep])
            blocks, up, keys = blocks[keep], up[keep], keys[keep]
        outside = indices.find(keys) < 0
        return indices.take(blocks[outside]).raised(up[outside])


def extrapolate(blocks: IndexSet, parents: Ints, grid: Grid, sizes: Floats) -> Floats:
    """The sizes of blocks from those of the blocks below, which are in the grid.

    For a product of functions of one input each, size(λ) = size(λ - e_s) + size(λ - e_t) -
    size(λ - e_s - e_t) exactly. That is averaged over the pairs s, t. A block on an axis has no
    such pair, and continues half of its axis's last drop.
    """
    indices, total, pairs = grid.indices, np.zeros(len(blocks)), np.zeros(len(blocks))
    _sum_over_pairs(parents, indices.parents, blocks.levels, sizes, total, pairs)

    on_axis = np.flatnonzero(pairs == 0)
    last = parents[on_axis, 0]
    before = indices.parents[last, 0]
    level = blocks.levels[on_axis, 0]
    counts, axis = grid.slots.size_array.cumsum(axis=1), blocks.axes[on_axis, 0]
    doublings = np.log2(counts[axis, level - 1] / counts[axis, np.maximum(level - 2, 0)])
    drop = np.maximum(sizes[last] - sizes[before], _STEEPEST_DROP * np.minimum(doublings, 1))
    continued = np.maximum(sizes[last], sizes[before] + drop) + np.minimum(drop / 2, 0)
    total[on_axis] = np.select([level > 2, level == 2], [continued, sizes[last] + FIRST_DROP], 0.0)
    return total / np.maximum(pairs, 1)


@compiled
def _sum_over_pairs(
    parents: Ints,
    grandparents: Ints,
    levels: NDArray[np.int32],
    sizes: Floats,
    total: Floats,
    pairs: Floats,
) -> None:
    for b in range(len(parents)):
        for t in range(1, parents.shape[1]):
            for s in range(t if levels[b, t] else 0):
                one, two = sizes[parents[b, s]], sizes[parents[b, t]]
                # Lowering a later axis leaves axis s in its place.
                common = sizes[grandparents[parents[b, t], s]]
                total[b] += min(one, two) + min(max(one, two) - common, _LARGEST_RISE)
                pairs[b] += 1


def lift_gateways(indices: IndexSet, sizes: Floats) -> Floats:
    """Raise the sizes on levels that are smaller than a level above them.

    Such a level is small by accident, as when a function has the same value at the first two
    sites. Taken at face value it would bar the way to the levels that matter.
    """
    energy = np.zeros((indices.dim + 1, indices.tops.max() + 1))
    np.add.at(energy, (indices.axes, indices.levels), np.exp(2 * sizes)[:, None])
    own = np.log(np.maximum(energy, 1e-300)) / 2
    lift = np.maximum.accumulate(own[:, ::-1], axis=1)[:, ::-1] - own
    lift[:, 0] = 0.0
    lifted = np.minimum(sizes + lift[indices.axes, indices.levels].sum(axis=1), 0.0)
    return np.asarray(np.maximum(sizes, lifted))
