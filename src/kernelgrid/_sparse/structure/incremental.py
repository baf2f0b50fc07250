"""Surpluses for a grid that grows, at the cost of the new blocks alone.

Hierarchisation runs through the directions in turn, and each pass reads the results of the same
pass on the blocks below. So every block keeps a copy of its numbers after each of its passes.

A round has few blocks on each of many levels. One compiled loop does all those on small levels,
which have a stored matrix. A large level is predicted by its hierarchy, for many fibres at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints, offsets_of, ragged_range
from kernelgrid._base.growing import grown
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import Pointer, pointer
from kernelgrid._sparse.levels.saving import deepest_levels
from kernelgrid._sparse.structure.fibres import Bundle, transfer
from kernelgrid._sparse.structure.grid import Grid

_FEW_COLUMNS = 8
"""Fewer columns than this are multiplied one by one, since they are too few to vectorise over."""


class _PredictionMatrices(NamedTuple):
    """The `prediction_matrices` of all directions, end to end."""

    entries: Floats
    starts: Ints
    """By direction and level: where the matrix starts, or -1 if there is none."""

    @staticmethod
    def of(grid: Grid) -> "_PredictionMatrices":
        starts = np.full(grid.slots.size_array.shape, -1)
        matrices, size = [np.empty(0)], 0
        for hierarchy, top in deepest_levels(grid.space, grid.tops).items():
            sharing = [j for j, h in enumerate(grid.space.hierarchies) if h is hierarchy]
            with grid.space.naming_errors(sharing[0]):
                own = hierarchy.prediction_matrices(top)
            edges = size + offsets_of([matrix.size for matrix in own])
            starts[sharing, : len(own)] = edges[:-1]
            matrices += own
            size = edges[-1]
        return _PredictionMatrices(np.concatenate(matrices, axis=None), starts)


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

        matrices = _PredictionMatrices.of(grid)
        # Blocks go together if they have the same level in directions that share a hierarchy.
        alike = np.array([hierarchies.index(h) for h in hierarchies])
        # A block comes after those below it.
        rows = np.argsort(indices.totals[blocks], kind="stable")
        rows = rows[sizes[rows] > 0]
        for t in range(axes.shape[1]):
            rows = rows[passes[rows] > t]
            is_small = matrices.starts[axes[:, t][rows], levels[:, t][rows]] >= 0
            small, large = rows[is_small], rows[~is_small]
            self._small_pass(grid, blocks[small], axes[small, t], t, matrices)
            kinds = levels[large, t].astype(np.int64) * indices.dim + alike[axes[large, t]]
            for kind in sorted(set(kinds.tolist())):
                group = large[kinds == kind]
                level, j = divmod(kind, indices.dim)
                self._large_pass(grid, blocks[group], axes[group, t], t, level, j)
        return np.asarray(self._pool[np.repeat(starts[:-1] + passes * sizes, sizes) + within])

    def _small_pass(
        self, grid: Grid, blocks: Ints, axes: np.ndarray, t: int, matrices: _PredictionMatrices
    ) -> None:
        """Do pass t of some blocks on small levels, along the direction that `axes` has for each.

        Each comes after those below it.
        """
        indices, layout = grid.indices, grid.slots
        structure = indices.axes, indices.levels, indices.parents, layout.offsets, layout.size_array
        strides = layout.extent(blocks, axes)
        _subtract_predictions(
            *structure, *matrices, blocks, axes, strides, t, self._first, self._pool
        )

    def _large_pass(
        self, grid: Grid, blocks: Ints, axes: np.ndarray, t: int, level: int, j: int
    ) -> None:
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


@inlined
def _add_product(
    entries: Pointer, row: int, count: int, numbers: Pointer, at: int, into: int, width: int
) -> None:
    """Add a row of `count` entries times a matrix of so many rows to a row of `width` numbers."""
    if width < _FEW_COLUMNS:
        c = 0
        while c < width:
            total, m = 0.0, 0
            while m < count:
                total += entries[row + m] * numbers[at + m * width + c]
                m += 1
            numbers[into + c] += total
            c += 1
    else:
        for m in range(count):
            factor = entries[row + m]
            for c in range(width):
                numbers[into + c] += factor * numbers[at + m * width + c]


def _steps(offsets: Ints, blocks: Ints, pool: Floats) -> float:
    """About 20 slots lie below each one of the blocks."""
    return float(20 * (offsets[blocks + 1] - offsets[blocks]).sum() * pool.shape[1])


@compiled(_steps)
def _subtract_predictions(
    axes: NDArray[np.int32],
    levels: NDArray[np.int32],
    parents: Ints,
    offsets: Ints,
    sizes: Ints,
    matrices: Floats,
    matrix_starts: Ints,
    blocks: Ints,
    directions: NDArray[np.int32],
    strides: Ints,
    t: int,
    first: Ints,
    pool: Floats,
) -> None:
    """Write copy t + 1 of each block: copy t, less what the blocks below it on its fibre predict.

    Along its direction, a block is an array of shape (outer, slots of its level, inner). The new
    copy is zero at first, and gathers the prediction.
    """
    outputs, numbers, entries = pool.shape[1], pointer(pool), pointer(matrices)
    for k in range(len(blocks)):
        block, j, inner = blocks[k], directions[k], strides[k] * outputs
        size = (offsets[block + 1] - offsets[block]) * outputs
        source = first[block] * outputs + t * size
        target, lower, place, width = source + size, block, 0, 0
        while axes[block, place] != j:
            place += 1
        level = levels[block, place]
        for below in range(level):
            width += sizes[j, below]
        count, column = sizes[j, level], matrix_starts[j, level] + width
        outer = 1 if size == inner * count else size // (inner * count)
        for below in range(level - 1, -1, -1):  # The small terms are summed first.
            lower, known = parents[lower, place], sizes[j, below]
            column -= known
            # Level 0 has no pass in this direction, so its copy t is the one after the pass.
            start = first[lower] * outputs + (t + 1 if below else t) * outer * known * inner
            for o in range(outer):
                for i in range(count):
                    row, into = column + i * width, target + (o * count + i) * inner
                    at = start + o * known * inner
                    _add_product(entries, row, known, numbers, at, into, inner)
        for at in range(size):
            numbers[target + at] = numbers[source + at] - numbers[target + at]
