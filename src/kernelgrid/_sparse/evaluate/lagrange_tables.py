"""The Lagrange functions of dense levels on a line, as tables of piecewise polynomials."""

import numpy as np

from kernelgrid._base.arrays import offsets_of, positions_in_runs
from kernelgrid._base.native.lanes import REGISTER
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.piecewise.polynomials import PolynomialPieces, PolynomialTable
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.structure.grid import Grid

TABLE_COST = 25
"""Reading one function at one query from a table takes as long as this many multiply-adds."""
_MOST_SITES = 200
"""A table grows with the square of its sites. With this many it has up to 16 MiB, and reading it
from memory is about to be as slow as evaluating the kernels."""


class LagrangeTables:
    """Makes the pieces and the tables of a grid's directions. Equal directions share them."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._pieces: dict[tuple[Hierarchy, int], PolynomialPieces | None] = {}
        self._tables: dict[tuple[Hierarchy, tuple[int, ...]], PolynomialTable] = {}

    def pieces(self, j: int, top: int) -> PolynomialPieces | None:
        """The piecewise polynomials that span direction j up to a level, if there are such."""
        hierarchy = self._grid.space.hierarchies[j]
        if (hierarchy, top) not in self._pieces:
            bases = [stage.basis for stage in hierarchy.stages(top)]
            self._pieces[hierarchy, top] = PolynomialPieces.spanning(bases)
        return self._pieces[hierarchy, top]

    def can_hold(self, j: int, level: int) -> bool:
        """Whether a table can hold this level of direction j, and is quicker than its basis."""
        hierarchy = self._grid.space.hierarchies[j]
        if hierarchy.slot_count(level) > _MOST_SITES:
            return False
        basis = hierarchy.stages(level)[-1].basis
        is_one_polynomial = isinstance(basis, KernelBasis) and not len(basis.centres)
        return not is_one_polynomial and self.pieces(j, level) is not None

    def table(self, j: int, levels: list[int]) -> PolynomialTable | None:
        """The table of ascending levels that it `can_hold`; None if they have too few sites."""
        hierarchy, sizes = self._grid.space.hierarchies[j], self._grid.slots.size_array[j]
        if sizes[levels].sum() < len(REGISTER):
            return None
        key = hierarchy, tuple(levels)
        if key not in self._tables:
            pieces = self.pieces(j, levels[-1])
            assert pieces is not None
            slots = positions_in_runs(offsets_of(sizes), np.array(levels))
            with self._grid.space.naming_errors(j):
                values = hierarchy.basis(pieces.nodes(), levels[-1])[:, slots]
            self._tables[key] = PolynomialTable(pieces, pieces.coefficients(values))
        return self._tables[key]
