"""Blocks that are far smaller than one above them.

They lie where an interaction vanishes, as all of max(x - 0.6, 0) g(y) does on the line through the
first site of x. Taken at face value, they would bar the way to the blocks that matter.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._sparse.adapt.frontier import FIRST_DROP, extrapolate
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet

_DEPTH = 5.0
"""How far the logarithm of a hollow block's size lies below that of a block above it."""


class VanishingBlocks:
    def __init__(self, grid: Grid, sizes: Floats) -> None:
        """`sizes` are the logarithms of the blocks' norms."""
        self._grid, indices = grid, grid.indices
        self._sizes, self._above = sizes, indices.largest_above(sizes)
        self.hollow: Bools = (sizes < self._above - _DEPTH) & (indices.levels[:, 0] > 0)
        self._perched = np.append(self.hollow, False)[indices.parents].any(axis=1) & ~self.hollow
        """The other blocks that rest on a hollow one."""
        self._reach = np.ones(indices.dim + 1, dtype=np.int32)
        """On each axis, the highest level that has been tried above a perched block."""
        followed = np.append(self._perched, False)[indices.parents]
        np.maximum.at(self._reach, indices.axes[followed], indices.levels[followed])
        self.tips: Bools = self._perched & (indices.levels >= self._reach[indices.axes]).any(axis=1)
        """The perched blocks beyond which nothing is known, along one of their axes."""

    def filled(self) -> Floats:
        """The sizes, with those of the blocks above in place of the hollow ones.

        The next layer may be hollow too, where it rests on nothing else. It keeps its predicted
        sizes, so that the blocks above it are tried.
        """
        indices, sizes = self._grid.indices, np.where(self.hollow, self._above, self._sizes)
        suspect, layer = np.append(self.hollow, True), np.flatnonzero(self._perched)
        totals = indices.levels[layer].sum(axis=1)
        for total in np.unique(totals):
            own = layer[totals == total]
            own = own[suspect[indices.parents[own]].all(axis=1)]
            guess = extrapolate(indices.take(own), indices.parents[own], self._grid, sizes)
            suspect[own], sizes[own] = guess > sizes[own], np.maximum(sizes[own], guess)
        return sizes

    def promise(self, candidates: IndexSet, parents: Ints) -> Floats:
        """For candidates on the way to the level beyond a tip: the size to expect there."""
        if not self.tips.any():
            return np.full(len(candidates), -np.inf)
        below_tip = self._grid.indices.largest_above(np.where(self.tips, self._sizes, -np.inf))
        beyond = candidates.levels > self._reach[candidates.axes]
        return np.asarray(np.where(beyond, below_tip[parents], -np.inf).max(axis=1) + FIRST_DROP)
