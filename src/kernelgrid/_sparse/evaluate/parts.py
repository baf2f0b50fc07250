"""Some blocks of a grid, ready to be summed at a tile of queries."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.threads import lazy
from kernelgrid._kernels.packing import BasisRef, FlatBases, pack
from kernelgrid._kernels.tiles import Tiling
from kernelgrid._sparse.evaluate.factors import Factors
from kernelgrid._sparse.evaluate.tree import Placing, Tree, dense_tree, join_tails, local_tree
from kernelgrid._sparse.structure.fibres import Bundle, bundle, transfer

KERNEL_COST = 15
"""One kernel value, in multiply-adds of the contraction."""
_TAIL_ROWS, _TAIL_SHARE = 2000, 12
"""The tails' rows must stay in the cache, and be few beside the coefficients."""


class Part:
    direction: int | None = None
    """That of the blocks' local factors, if they have any."""
    size: int
    """The number of coefficients."""
    cost: float
    """Multiply-adds for one query and output."""

    def __init__(
        self, factors: Factors, placing: Placing, tree: Tree, local: list[BasisRef]
    ) -> None:
        self._uses: list[BasisRef] = []
        for factor in np.flatnonzero(placing.counts[: len(factors.counts)]).tolist():
            row = int(placing.starts[factor])
            for stage in factors.stages[factor]:
                self._uses.append(factors.use(factor, stage, row, stage.lagrange))
                row += len(stage.new_sites)
        self._uses += local
        self.tree, self.pack = tree, pack(self._uses)
        self.dense_rows, self.stack_rows = int(placing.starts[-1]), tree.stack_rows
        self.tiling = Tiling(self._uses, self.dense_rows, self.stack_rows)
        self.basis_cost = KERNEL_COST * sum(min(len(use.span), 100) for use in self._uses)
        self.coordinates = max((use.span.dim for use in self._uses), default=0)

    @lazy
    def slopes(self) -> FlatBases:
        """The pack's spans, differentiated by their first coordinate, then by their second, ..."""
        return pack(
            [
                use._replace(orders=tuple(int(k == c) for k in range(use.span.dim)))
                for c in range(self.coordinates)
                for use in self._uses
            ]
        )

    def coefficients(self, surpluses: Floats) -> Floats:
        """The array that the tree refers to."""
        return surpluses


class DensePart(Part):
    """Blocks whose Lagrange functions are all evaluated outright. `lists` has their factors."""

    def __init__(self, factors: Factors, blocks: Ints, lists: Ints) -> None:
        offsets = factors.grid.slots.offsets
        self.cost = self.size = int((offsets[blocks + 1] - offsets[blocks]).sum())
        in_tail = factors.direction[lists] >= self._tail_direction(factors)
        paths, lasts, pairs = join_tails(lists, in_tail, len(factors.counts))
        placing = Placing.of(factors.counts, lists, pairs)
        tree = dense_tree(paths, lasts, offsets[blocks], placing, pairs)
        super().__init__(factors, placing, tree, [])

    def _tail_direction(self, factors: Factors) -> int:
        """The first direction from which on the grid is small enough to be tabulated whole."""
        layout, indices = factors.grid.slots, factors.grid.indices
        by_first = np.bincount(indices.axes[:, 0], np.diff(layout.offsets), indices.dim + 1)
        sizes = np.cumsum(by_first[::-1])[::-1] / layout.anchored
        return int((sizes > min(_TAIL_ROWS, self.size / _TAIL_SHARE)).sum())


class LocalPart(Part):
    """Blocks with one factor, at `place` in `lists`, that is summed over kernel coefficients."""

    def __init__(self, factors: Factors, blocks: Ints, lists: Ints, place: Ints) -> None:
        grid = self._grid = factors.grid
        own = lists[np.arange(len(lists)), place]
        self._direction = self.direction = int(factors.direction[own[0]])
        widths = (grid.slots.offsets[blocks + 1] - grid.slots.offsets[blocks]) // factors.counts[
            own
        ]
        starts = offsets_of(widths * factors.functions[own])
        fine, lasts = np.unique(own, return_inverse=True)
        self.size = int(starts[-1])
        self.cost = float(widths @ np.array([factors.neighbors(f) for f in fine])[lasts])

        uses, self._conversions = [], []
        for k, factor in enumerate(fine.tolist()):
            shift, level, rows = 0, int(factors.level[factor]), np.flatnonzero(lasts == k)
            for stage in factors.stages[factor]:
                uses.append(factors.use(factor, stage, k, None, shift))
                shift += len(stage.span)
            source = bundle(grid.slots, self.direction, blocks[rows, None], range(level, level + 1))
            target = Bundle(starts[rows, None], np.array([shift]), widths[rows], source.columns)
            self._conversions.append((source, target, level))
        before = np.arange(lists.shape[1] - 1) < place[:, None]
        paths = np.where(before, lists[:, :-1], lists[:, 1:])
        placing = Placing.of(factors.counts, paths)
        super().__init__(factors, placing, local_tree(paths, lasts, starts[:-1], placing), uses)

    def coefficients(self, surpluses: Floats) -> Floats:
        out = np.empty((self.size, surpluses.shape[1]))
        convert = self._grid.space.hierarchies[self._direction].coefficients
        with self._grid.space.naming_errors(self._direction):
            for source, target, level in self._conversions:
                transfer(source, surpluses, target, out, convert, level)
        return out
