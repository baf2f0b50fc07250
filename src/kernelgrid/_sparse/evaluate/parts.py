"""The parts into which `partition` splits a grid's blocks, each prepared for the compiled loops."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.lanes import WIDEST
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.flat import BasisRef, FlatBases, flatten
from kernelgrid._kernels.piecewise.polynomials import (
    SCRATCH_ROWS,
    PolynomialPieces,
    flatten_polynomials,
)
from kernelgrid._kernels.sums import KERNEL_COST
from kernelgrid._kernels.tiles import Tiling
from kernelgrid._sparse.evaluate.factors import Factors
from kernelgrid._sparse.evaluate.lagrange_tables import TABLE_COST
from kernelgrid._sparse.evaluate.tree import FactorRows, Tree, dense_tree, join_tails, local_tree
from kernelgrid._sparse.structure.fibres import Bundle, bundle, transfer

_TAIL_ROWS = 2000
"""The most basis rows for the tails' products, which should stay in the cache."""
_TAIL_SHARE = 12
"""There must be this many coefficients for each of those rows, or computing the rows would not
pay."""
_TYPICAL_NEIGHBORS = 100
"""The most functions of one basis that `basis_cost` counts, since few of a large one reach a
query."""


class Part:
    """Some blocks of a grid, with the prefix tree, the bases and the buffer sizes to sum them.

    A part does not depend on the surpluses, so all functions on the grid can share it.
    """

    direction: int | None = None
    """The direction of the blocks' local factors, or None if they have none."""
    size: int
    """The number of coefficients."""
    cost: float
    """Multiply-adds for one query and output."""

    def __init__(
        self,
        factors: Factors,
        factor_rows: FactorRows,
        tree: Tree,
        local: list[BasisRef],
        lines: Sequence[PolynomialPieces] = (),
    ) -> None:
        """The panels of a tree that is not dense end in the `local` bases, or else in polynomials
        on the `lines`.
        """
        used = np.flatnonzero(factor_rows.counts[: len(factors.counts)]).tolist()
        dense, tables = factors.dense_refs(used, factor_rows.starts)
        self._refs = dense + local
        self.tree, self.pack = tree, flatten(self._refs)
        self._columns = factors.grid.space.unit_slice(self.direction or 0)
        column = int(self._columns.start)
        self.polynomials = flatten_polynomials(column, lines, tables) if lines or tables else None
        self.dense_rows, self.stack_rows = int(factor_rows.starts[-1]), tree.stack_rows
        working_rows = max(self.stack_rows, SCRATCH_ROWS if tables else 0)
        self.tiling = Tiling(self._refs, self.dense_rows, working_rows)
        self.basis_cost = KERNEL_COST * sum(
            min(len(ref.basis), _TYPICAL_NEIGHBORS) for ref in self._refs
        ) + TABLE_COST * sum(ref.table.coefficients.shape[1] for ref in tables)
        """Multiply-adds for evaluating the bases at one query."""
        self.coordinates = max((ref.basis.dim for ref in self._refs), default=0)
        """The largest dimension of any of the bases. It is zero if the part is constant."""

    @lazy
    def slopes(self) -> FlatBases:
        """All the bases differentiated by their first coordinate, then their second, and so on."""
        derivatives = []
        for c in range(self.coordinates):
            for ref in self._refs:
                orders = tuple(int(k == c) for k in range(ref.basis.dim))
                derivatives.append(ref._replace(orders=orders))
        return flatten(derivatives)

    def order(self, points: Floats) -> Ints:
        """The order in which to take some queries."""
        return np.arange(len(points))

    def coefficients(self, surpluses: Floats) -> Floats:
        """Turn the grid's surpluses into the coefficients that the tree refers to."""
        return surpluses


class DensePart(Part):
    """Blocks whose Lagrange functions are all evaluated, so that the coefficients are the
    surpluses.
    """

    def __init__(self, factors: Factors, blocks: Ints) -> None:
        offsets, block_factors = factors.grid.slots.offsets, factors.of_blocks[blocks]
        self.cost = self.size = int((offsets[blocks + 1] - offsets[blocks]).sum())
        in_tail = factors.direction[block_factors] >= self._tail_direction(factors)
        paths, lasts, pairs = join_tails(block_factors, in_tail, len(factors.counts))
        factor_rows = FactorRows.of(factors.counts, block_factors, pairs)
        tree = dense_tree(paths, lasts, offsets[blocks], factor_rows, pairs)
        super().__init__(factors, factor_rows, tree, [])

    def _tail_direction(self, factors: Factors) -> int:
        """The first direction of the tails: from it on, all products of basis functions are few
        enough to be kept as basis rows.
        """
        layout, indices = factors.grid.slots, factors.grid.indices
        by_first = np.bincount(
            indices.axes[:, 0], weights=np.diff(layout.offsets), minlength=indices.dim + 1
        )
        sizes = np.cumsum(by_first[::-1])[::-1] / layout.anchored
        return int((sizes > min(_TAIL_ROWS, self.size / _TAIL_SHARE)).sum())


def without_factor(block_factors: Ints, place: Ints) -> Ints:
    """The path of each block (row) whose last factor is the one in its column `place`."""
    before = np.arange(block_factors.shape[1] - 1) < place[:, None]
    return np.where(before, block_factors[:, :-1], block_factors[:, 1:])


class LocalPart(Part):
    """Blocks with one local factor each, all in the same direction.

    It is each block's finest. Along its direction, the surpluses are turned into kernel
    coefficients.
    """

    def __init__(self, factors: Factors, blocks: Ints) -> None:
        grid = self._grid = factors.grid
        local = factors.finest[blocks]
        self._direction = self.direction = int(factors.direction[local[0]])
        block_sizes = grid.slots.offsets[blocks + 1] - grid.slots.offsets[blocks]
        widths = block_sizes // factors.counts[local]  # The size in the other directions.
        starts = offsets_of(widths * factors.functions[local])
        # Each distinct local factor has one term list.
        distinct, term_lists = np.unique(local, return_inverse=True)
        self.size = int(starts[-1])
        self.cost = float(widths @ np.array([factors.neighbors(f) for f in distinct])[term_lists])

        refs, self._conversions = [], []
        for k, factor in enumerate(distinct.tolist()):
            shift = 0
            for stage in factors.stages[factor]:
                refs.append(factors.basis_ref(factor, stage, k, lagrange=None, shift=shift))
                shift += len(stage.basis)
            level, rows = int(factors.level[factor]), np.flatnonzero(term_lists == k)
            source = bundle(grid.slots, self.direction, blocks[rows, None], range(level, level + 1))
            target = Bundle(starts[rows, None], np.array([shift]), widths[rows], source.columns)
            self._conversions.append((source, target, level))

        paths = without_factor(factors.of_blocks[blocks], factors.finest_place[blocks])
        factor_rows = FactorRows.of(factors.counts, paths)
        tree = local_tree(paths, term_lists, starts[:-1], factor_rows)
        super().__init__(factors, factor_rows, tree, refs)

    def order(self, points: Floats) -> Ints:
        """Points that are close together share the kernels that reach them."""
        if len(points) <= len(WIDEST):
            return super().order(points)
        return spatial_order(points[:, self._columns])

    def coefficients(self, surpluses: Floats) -> Floats:
        out = np.empty((self.size, surpluses.shape[1]))
        convert = self._grid.space.hierarchies[self._direction].coefficients
        with self._grid.space.naming_errors(self._direction):
            for source, target, level in self._conversions:
                transfer(source, surpluses, target, out, convert, level)
        return out
