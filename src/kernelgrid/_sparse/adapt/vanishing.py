"""Blocks that are small by accident: far smaller than a block above them.

They lie where an interaction vanishes, as all of max(x - 0.6, 0) g(y) does on the line through the
first site of x. Taken at face value, they would bar the way to the blocks that matter.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._sparse.adapt.prediction import FIRST_DROP, predict_log_norms
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet

_CONTRAST = 5.0
"""A block vanishes if its log norm is this far below that of a block above it. Norms that decay
unevenly do not differ by such a factor, about 150."""


class VanishingBlocks:
    """The vanishing blocks of a grid, and what to expect beyond them."""

    def __init__(self, grid: Grid, log_norms: Floats) -> None:
        self._grid, indices = grid, grid.indices
        self._log_norms, self._largest_above = log_norms, indices.largest_above(log_norms)
        is_small = log_norms < self._largest_above - _CONTRAST
        self.vanishing: Bools = is_small & (indices.levels[:, 0] > 0)
        self._above_vanishing = np.zeros(len(indices), dtype=np.bool_)
        self._tried = np.ones(indices.dim + 1, dtype=np.int32)
        """For each direction, the highest level that has been tried above such a block."""
        self.tips: Bools = self._above_vanishing
        """The blocks above vanishing ones beyond which nothing is known, in some direction."""
        if self.vanishing.any():
            self._find_tips()

    def _find_tips(self) -> None:
        indices = self._grid.indices
        # A parent of -1 pads the list, and picks the appended entry.
        has_vanishing_parent = np.append(self.vanishing, False)[indices.parents].any(axis=1)
        self._above_vanishing = has_vanishing_parent & ~self.vanishing
        followed = np.append(self._above_vanishing, False)[indices.parents]
        np.maximum.at(self._tried, indices.axes[followed], indices.levels[followed])
        depths = np.array([*(d.possible_levels for d in self._grid.space.directions), 0])
        levels = np.arange(indices.tops.max() + 1)
        at_limit = (levels >= self._tried[:, None]) & (levels + 1 < depths[:, None])
        self.tips = self._above_vanishing & indices.look_up(at_limit).any(axis=0)

    def corrected_log_norms(self) -> Floats:
        """The log norms, with those of the blocks above in place of the vanishing ones.

        The next layer may vanish too, where it rests on nothing else. It keeps its predicted
        norms, so that the blocks above it are tried.
        """
        indices = self._grid.indices
        log_norms = np.where(self.vanishing, self._largest_above, self._log_norms)
        suspect, layer = np.append(self.vanishing, True), np.flatnonzero(self._above_vanishing)
        totals = indices.totals[layer]
        for total in np.unique(totals):
            blocks = layer[totals == total]
            blocks = blocks[suspect[indices.parents[blocks]].all(axis=1)]
            parents = indices.parents[blocks]
            predicted = predict_log_norms(indices.take(blocks), parents, self._grid, log_norms)
            suspect[blocks] = predicted > log_norms[blocks]
            log_norms[blocks] = np.maximum(log_norms[blocks], predicted)
        return log_norms

    def expected_log_norms(self, candidates: IndexSet, parents: Ints) -> Floats:
        """For candidates on the way to the level beyond a tip: the log norm to expect there."""
        if not self.tips.any():
            return np.full(len(candidates), -np.inf)
        below_tip = self._grid.indices.largest_above(np.where(self.tips, self._log_norms, -np.inf))
        beyond = candidates.levels > self._tried[candidates.axes]
        return np.asarray(np.where(beyond, below_tip[parents], -np.inf).max(axis=1) + FIRST_DROP)
