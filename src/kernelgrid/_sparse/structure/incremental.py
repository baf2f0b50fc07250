"""Surpluses for a grid that grows, at the cost of the new blocks alone.

Hierarchisation runs through the directions in turn, and each pass reads the results of the same
pass on the blocks below. So every block keeps a copy of its numbers after each of its passes.
"""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of, ragged_range
from kernelgrid._base.growing import grown
from kernelgrid._sparse.structure.fibres import Bundle, transfer
from kernelgrid._sparse.structure.grid import Grid


class GrowingSurpluses:
    """Hierarchises blocks as they are added, and keeps the copies that later blocks need."""

    def __init__(self, outputs: int) -> None:
        self._pool = np.empty((0, outputs))
        self._used = 0
        self._first = np.empty(0, dtype=np.int64)
        """For each block, where its values start in the pool. The copies follow."""

    def add(self, grid: Grid, blocks: Ints, values: Floats) -> Floats:
        """The surpluses of `blocks`, from the values at their slots, block after block.

        The blocks below them must have been added before, or be among them.
        """
        indices, hierarchies = grid.indices, grid.space.hierarchies
        # With a warm-up, level 0 has several stages, and so needs a pass like any other level.
        has_warmup = np.array([h.warmup > 0 for h in hierarchies])
        axes, levels = indices.take(blocks).including(has_warmup)
        passes = (axes < indices.dim).sum(axis=1)
        sizes = grid.slots.offsets[blocks + 1] - grid.slots.offsets[blocks]
        starts = self._used + offsets_of(sizes * (passes + 1))
        self._first = grown(self._first, len(indices))
        self._first[blocks], self._used = starts[:-1], int(starts[-1])
        self._pool = grown(self._pool, self._used)
        within = ragged_range(sizes)
        self._pool[np.repeat(starts[:-1], sizes) + within] = values

        # Blocks go together if they have the same level in directions that share a hierarchy.
        alike = np.array([hierarchies.index(h) for h in hierarchies])
        for t in range(axes.shape[1]):
            rows = np.flatnonzero((passes > t) & (sizes > 0))
            kinds = levels[rows, t].astype(np.int64) * indices.dim + alike[axes[rows, t]]
            for kind in np.unique(kinds).tolist():
                group = rows[kinds == kind]
                level, j = divmod(kind, indices.dim)
                self._pass(grid, blocks[group], axes[group, t], t, level, j)
        return np.asarray(self._pool[np.repeat(starts[:-1] + passes * sizes, sizes) + within])

    def _pass(self, grid: Grid, blocks: Ints, axes: np.ndarray, t: int, level: int, j: int) -> None:
        """Do pass t of some blocks, along the direction that `axes` has for each.

        All are on `level` there, and all those directions have the hierarchy of direction j.
        """
        indices, layout, hierarchy = grid.indices, grid.slots, grid.space.hierarchies[j]
        down = np.arange(level, -1, -1, dtype=np.uint64)
        fibres = indices.find(indices.keys[blocks, None] - indices.steps[axes, None] * down)
        sizes = layout.offsets[fibres + 1] - layout.offsets[fibres]
        # Read the lower blocks of each fibre after this pass, and the block itself before it.
        copy = np.full(level + 1, t + 1)
        if not hierarchy.warmup:  # Level 0 then has no pass in this direction.
            copy[0] = t
        copy[-1] = t
        starts = self._first[fibres] + copy * sizes
        counts = layout.size_array[axes[0], : level + 1]
        inner, columns = layout.extent(blocks, axes), offsets_of(sizes[:, -1] // counts[-1])
        source = Bundle(starts, counts, inner, columns)
        target = Bundle(starts[:, -1:] + sizes[:, -1:], counts[-1:], inner, columns)

        def transform(matrix: Floats, top: int) -> Floats:
            return hierarchy.hierarchize(matrix, top, first=top)[-counts[-1] :]

        with grid.space.naming_errors(int(axes[0])):
            transfer(source, self._pool, target, self._pool, transform, level)
