"""The factors of a grid's basis functions: one for each level of each direction."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._kernels.flat import BasisRef
from kernelgrid._sparse.levels.stage import Stage
from kernelgrid._sparse.structure.grid import Grid


class Factors:
    """Describes each factor of a grid, in arrays and lists that are indexed by its number.

    Factors are numbered from 1, by direction and then by level. Factor 0 is the constant, whose
    direction is -1.
    """

    def __init__(self, grid: Grid, orders: Sequence[tuple[int, ...]]) -> None:
        """`orders` has the derivative to take in each direction, if any."""
        self.grid, self._orders = grid, orders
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

    def of_blocks(self) -> Ints:
        """The factors of each block (row) by rising direction, padded with 0.

        Level 0 of a direction is left out if it is the constant.
        """
        varies = np.array([not h.starts_constant for h in self.grid.space.hierarchies])
        axes, levels = self.grid.indices.including(varies)
        return np.asarray(np.append(self._first[:-1], 0)[axes] + levels)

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
