"""The blocks that could be added to an index set."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._sparse.structure.indexset import IndexSet, stacked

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
        outside = np.flatnonzero(indices.find(self.candidates.keys) < 0)
        candidates, parents = self.candidates.take(outside), [self.parents.take(outside, axis=0)]
        step = max(1, _CHUNK // indices.dim)
        for start in range(self._known, len(indices), step):
            new = indices.above(np.arange(start, min(start + step, len(indices))), self._depths)
            candidates = candidates.joined(new)
            parents.append(new.parents_in(indices))
        self.candidates = candidates
        self.parents = stacked(parents, -1)
        self._known = len(indices)
