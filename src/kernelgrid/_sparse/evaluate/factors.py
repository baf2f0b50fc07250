"""The factors of a grid's basis functions: one for each level of each direction."""

import itertools
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._kernels.flat import BasisRef
from kernelgrid._kernels.piecewise.polynomials import TableRef
from kernelgrid._sparse.evaluate.lagrange_tables import LagrangeTables
from kernelgrid._sparse.levels.stage import Stage
from kernelgrid._sparse.structure.grid import Grid


class Factors:
    """Describes each factor of a grid, in arrays and lists that are indexed by its number.

    Factors are numbered from 1, by direction and then by level. Factor 0 is the constant, whose
    direction is -1.
    """

    def __init__(
        self,
        grid: Grid,
        orders: Sequence[tuple[int, ...]] = (),
        tables: LagrangeTables | None = None,
    ) -> None:
        """`orders` has the derivative to take in each direction, if any. With `tables`, dense
        factors are read from those where they can be.
        """
        self.grid, self._orders, self._tables = grid, orders, tables
        levels = [top + 1 for top in grid.tops]
        self._first = 1 + offsets_of(levels)
        self.direction = np.repeat(np.arange(-1, len(levels)), [1, *levels])
        self.level = np.arange(self._first[-1]) - self._first[self.direction]
        self.counts = np.concatenate([[1], *grid.slots.sizes])
        """The number of Lagrange functions of each factor."""
        self.stages: list[list[Stage]] = [[]]
        for hierarchy, top in zip(grid.space.hierarchies, grid.tops, strict=True):
            stages = hierarchy.stages(top)
            self.stages += [[stages[s] for s in hierarchy.stage_range(k)] for k in range(top + 1)]
        self.functions = np.array([sum(len(s.basis) for s in stages) for stages in self.stages])
        """The number of kernel translates and monomials of each factor."""
        varies = np.array([not h.starts_constant for h in grid.space.hierarchies])
        axes, block_levels = grid.indices.including(varies)
        self.of_blocks: Ints = np.append(self._first[:-1], 0)[axes] + block_levels
        """The factors of each block (row) by rising direction, padded with 0. Level 0 of a
        direction is left out if it is the constant."""
        self.finest_place = np.argmax(self.functions[self.of_blocks], axis=1)
        """For each block, the column of `of_blocks` that has its factor with the most functions."""
        self.finest = self.of_blocks[np.arange(len(axes)), self.finest_place]

    def fits_a_table(self, factor: int) -> bool:
        """Whether a dense factor would be read from a table."""
        j, level = int(self.direction[factor]), int(self.level[factor])
        return factor > 0 and self._tables is not None and self._tables.can_hold(j, level)

    def dense_refs(self, used: list[int], rows: Ints) -> tuple[list[BasisRef], list[TableRef]]:
        """What fills the basis rows of some ascending factors, which start at their `rows`."""
        refs, table_refs = [], []
        runs = itertools.groupby(used, lambda f: (int(self.direction[f]), self.fits_a_table(f)))
        for (j, fits), group in runs:
            run = list(group)
            row = int(rows[run[0]])
            table = self._tables and fits and self._tables.table(j, self.level[run].tolist())
            if table:
                column = int(self.grid.space.unit_columns[j])
                table_refs.append(TableRef(table, column, row))
                continue
            for factor in run:
                for stage in self.stages[factor]:
                    refs.append(self.basis_ref(factor, stage, row, stage.lagrange))
                    row += len(stage.new_sites)
        return refs, table_refs

    def neighbors(self, factor: int) -> float:
        """About how many of a factor's translates and monomials are nonzero at a query."""
        return sum(s.basis.terms for s in self.stages[factor])

    def basis_ref(
        self, factor: int, stage: Stage, target: int, lagrange: Floats | None, shift: int = 0
    ) -> BasisRef:
        """Refer to the basis of one stage of a factor, with its columns and its derivative."""
        j = int(self.direction[factor])
        column, orders = int(self.grid.space.unit_columns[j]), self._orders
        return BasisRef(stage.basis, column, target, lagrange, shift, orders[j] if orders else ())
