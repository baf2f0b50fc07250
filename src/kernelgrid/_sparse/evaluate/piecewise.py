"""A grid's function in piecewise polynomials, which is its quickest form for a large batch.

In a direction on a line, the sum along a whole fibre is one piecewise polynomial for each product
of the other directions' functions. A query then pays for one polynomial, however many levels the
fibre has. The blocks outside the long fibres are summed as usual, but with their Lagrange functions
from tables of polynomials.

This form takes some tens of times the memory of the surpluses, and about as long to make as a large
batch takes without it. So it serves only such batches, and only their values.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, offsets_of
from kernelgrid._base.native.lanes import WIDEST
from kernelgrid._inputs.search.counting import rough_order
from kernelgrid._kernels.piecewise.polynomials import TERMS, PolynomialPieces
from kernelgrid._sparse.evaluate.factors import Factors
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.evaluate.lagrange_tables import TABLE_COST, LagrangeTables
from kernelgrid._sparse.evaluate.partition import PASS_COST, split_blocks
from kernelgrid._sparse.evaluate.parts import Part, without_factor
from kernelgrid._sparse.evaluate.tree import FactorRows, local_tree
from kernelgrid._sparse.structure.fibres import Bundle, bundle, transfer
from kernelgrid._sparse.structure.grid import Grid

MOST_NUMBERS = 1 << 22
"""A limit on memory, 32 MiB, for the polynomials of all fibres. A direction whose fibres would pass
it keeps its kernels."""
_PIECES_PER_TILE = 1.4
"""About how many pieces of a typical fibre a sorted tile of queries meets."""


class FibreGroup(NamedTuple):
    """Fibres in one direction that reach the same level."""

    blocks: Ints
    """A row for each fibre, and a column for each level."""
    widths: Ints
    """For each fibre, its size in the other directions."""
    pieces: PolynomialPieces

    @property
    def size(self) -> int:
        """The number of coefficients of its polynomials, for one output."""
        return int(self.widths.sum()) * len(self.pieces)


class FibrePart(Part):
    """Whole fibres in one direction, as piecewise polynomials.

    Fibres of two directions can cross. `is_own` marks the blocks that are left for this part.
    """

    def __init__(self, factors: Factors, j: int, groups: list[FibreGroup], is_own: Bools) -> None:
        self._grid, self._groups = factors.grid, groups
        self._direction = self.direction = j
        self._own_blocks = np.flatnonzero(is_own)
        sizes = np.concatenate([group.widths * len(group.pieces) for group in groups])
        self._starts = offsets_of(sizes)
        self.size = int(self._starts[-1])
        self.cost = _PIECES_PER_TILE * TERMS * sum(int(group.widths.sum()) for group in groups)

        tops = factors.of_blocks[np.concatenate([group.blocks[:, -1] for group in groups])]
        paths = without_factor(tops, np.argmax(factors.direction[tops] == j, axis=1))
        lines = np.repeat(np.arange(len(groups)), [len(group.blocks) for group in groups])
        factor_rows = FactorRows.of(factors.counts, paths)
        tree = local_tree(paths, lines, self._starts[:-1], factor_rows)
        super().__init__(factors, factor_rows, tree, [], [group.pieces for group in groups])

    def order(self, points: Floats) -> Ints:
        """Points that are close together share their pieces."""
        return rough_order(points, int(self._columns.start))

    def coefficients(self, surpluses: Floats) -> Floats:
        """Within a fibre's rows, the numbers are in order of piece, output, product and power."""
        grid, j = self._grid, self._direction
        own, rows = np.zeros_like(surpluses), grid.slots.rows(self._own_blocks)
        own[rows] = surpluses[rows]
        out, first = np.empty((self.size, surpluses.shape[1])), 0
        for blocks, widths, pieces in self._groups:

            def convert(matrix: Floats, top: int, pieces: PolynomialPieces = pieces) -> Floats:
                values = grid.space.hierarchies[j].evaluate(pieces.nodes(), matrix, top)
                return pieces.coefficients(values)

            levels = range(blocks.shape[1])
            source = bundle(grid.slots, j, blocks, levels)
            starts = self._starts[first : first + len(blocks), None]
            target = Bundle(starts, np.array([len(pieces)]), widths, source.columns)
            with grid.space.naming_errors(j):
                transfer(source, own, target, out, convert, levels[-1])
            first += len(blocks)
        widths = np.concatenate([group.widths for group in self._groups])
        for fibre, width in zip(np.split(out, self._starts[1:-1]), widths, strict=True):
            by_power = fibre.reshape(-1, TERMS, width, out.shape[1])
            fibre.ravel()[:] = by_power.transpose(0, 3, 2, 1).ravel()
        return out


def _long_fibres(
    factors: Factors, tables: LagrangeTables, j: int, is_left: Bools
) -> list[FibreGroup]:
    """The fibres along direction j whose blocks that are left are quicker as polynomials.

    There are none if all together save less than a pass over the queries costs.
    """
    grid, groups, saving = factors.grid, [], 0.0
    sizes = np.diff(grid.slots.offsets)
    for blocks in grid.indices.fibres(j, unrefined=not grid.space.hierarchies[j].starts_constant):
        top = blocks.shape[1] - 1
        if (pieces := tables.pieces(j, top)) is None:
            continue
        widths = sizes[blocks[:, 0]] // grid.slots.sizes[j][0]
        savings = (sizes * is_left)[blocks].sum(axis=1) - _PIECES_PER_TILE * TERMS * widths
        # If another direction were finer, its many functions would be needed at every query.
        is_finest = factors.direction[factors.finest[blocks[:, -1]]] == j
        if (chosen := is_finest & (savings > 0)).any():
            groups.append(FibreGroup(blocks[chosen], widths[chosen], pieces))
            saving += savings[chosen].sum()
    # The finer half of the direction's functions, at least, need no table any more.
    saving += TABLE_COST * sum(grid.slots.sizes[j]) / 2
    return groups if saving > PASS_COST else []


class PiecewiseFunction:
    """The values of a grid's function. `exact` takes the points beyond the pieces."""

    def __init__(self, grid: Grid, surpluses: Floats, exact: GridFunction) -> None:
        tables = LagrangeTables(grid)
        factors = Factors(grid, tables=tables)
        is_left, room = np.diff(grid.slots.offsets) > 0, MOST_NUMBERS // surpluses.shape[1]
        parts: list[Part] = []
        for j in range(len(grid.tops)):
            groups = _long_fibres(factors, tables, j, is_left)
            if groups and sum(group.size for group in groups) <= room:
                is_taken = np.zeros_like(is_left)
                is_taken[np.concatenate([group.blocks for group in groups], axis=None)] = True
                parts.append(FibrePart(factors, j, groups, is_left & is_taken))
                is_left &= ~is_taken
                room -= parts[-1].size
        parts = split_blocks(factors, np.flatnonzero(is_left)) + parts
        has_gained = any(part.polynomials is not None for part in parts)
        self.inside = GridFunction(grid, parts, surpluses) if has_gained else exact
        self._exact = exact

    def add_values(self, points: Floats, out: Floats) -> None:
        """Add the values to `out`, of shape (points, outputs)."""
        if points.min(initial=0) >= -1 and points.max(initial=0) <= 1:
            self._add_inside(points, out)
            return
        is_inside = (np.abs(points) <= 1).all(axis=1)
        for add, rows in ((self._add_inside, is_inside), (self._exact.add_values, ~is_inside)):
            values = np.zeros((np.count_nonzero(rows), out.shape[1]))
            add(points[rows], values)
            out[rows] += values

    def _add_inside(self, points: Floats, out: Floats) -> None:
        # A few points would go one by one, in loops that are not worth compiling for them.
        function = self.inside if len(points) >= len(WIDEST) else self._exact
        function.add_values(points, out)
