"""The blocks that could be added to an index set."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Ints
from kernelgrid._sparse.structure.indexset import IndexSet

_CHUNK = 1 << 20
"""Pairs of a block and a direction to take at a time."""


class Frontier:
    """The indices just outside a growing set whose lower neighbours are all inside."""

    def __init__(self, depths: Sequence[int]) -> None:
        self._depths, dim = np.array(depths), len(depths)
        self._known = 0
        self.candidates = IndexSet(dim, np.empty((0, 1)), np.empty((0, 1)))
        self.parents = np.empty((0, 1), dtype=np.int64)
        """For each candidate, the blocks just below it, padded with -1."""

    def follow(self, indices: IndexSet) -> None:
        """Catch up with a set that has grown at its end."""
        still_outside = indices.find(self.candidates.keys) < 0
        candidates, parents = self.candidates.take(still_outside), [self.parents[still_outside]]
        step = max(1, _CHUNK // indices.dim)
        for start in range(self._known, len(indices), step):
            new = blocks_above(
                indices, np.arange(start, min(start + step, len(indices))), self._depths
            )
            candidates = candidates.joined(new)
            parents.append(new.parents_in(indices))
        width = candidates.axes.shape[1]
        self.candidates, self._known = candidates, len(indices)
        self.parents = np.concatenate(
            [np.pad(p, ((0, 0), (0, width - p.shape[1])), constant_values=-1) for p in parents]
        )


def blocks_above(indices: IndexSet, blocks: Ints, depths: Ints) -> IndexSet:
    """The blocks just outside a set whose last lower neighbour is one of `blocks`."""
    row, up = np.nonzero(indices.dense(blocks) + 1 < depths)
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
