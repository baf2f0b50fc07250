"""A function on a sparse grid, given by its surpluses, at points in unit coordinates."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.lanes import WIDE
from kernelgrid._geometry.boxtree import spatial_order
from kernelgrid._grid.adjoint import add_gradients
from kernelgrid._grid.contraction import add_values, fill_design
from kernelgrid._grid.grid import Grid
from kernelgrid._grid.plan import Part

_MANY_OUTPUTS = 24
"""From here on it pays to form the basis functions and leave the rest to a matrix product."""
_DESIGN = 1 << 22
"""Numbers in a matrix of basis functions, unless the coefficients are larger still."""


class GridFunction:
    def __init__(self, grid: Grid, parts: list[Part], surpluses: Floats) -> None:
        self._grid, self.outputs = grid, surpluses.shape[1]
        self._parts = [(part, part.coefficients(surpluses)) for part in parts]
        self.cost = sum(part.cost * self.outputs + part.basis_cost for part in parts)
        """Multiply-adds for one query."""

    def _order(self, part: Part, points: Floats) -> Ints:
        if part.direction is None or len(points) <= len(WIDE):
            return np.arange(len(points))
        return spatial_order(points[:, self._grid.space.own_unit(part.direction)])

    def add_values(self, points: Floats, out: Floats) -> None:
        for part, coefficients in self._parts:
            if (
                self.outputs >= _MANY_OUTPUTS
                and len(points) >= len(WIDE)
                and part.direction is None
                and 4 * part.size >= len(coefficients)
            ):
                step = max(_DESIGN // len(coefficients), min(self.outputs, 256), len(WIDE))
                for start in range(0, len(points), step):
                    own = slice(start, start + step)
                    out[own] += design_matrix(self._grid, part, points[own]) @ coefficients
                continue
            arguments = part.pack, part.tree, part.dense_rows, points, coefficients, out
            spare = points.shape[1] + self.outputs
            part.tiling.run(add_values, self._order(part, points), *arguments, spare=spare)

    def gradients(self, points: Floats) -> Floats:
        """With shape (points, outputs, unit coordinates)."""
        out = np.zeros((len(points), self.outputs, points.shape[1]))
        for part, coefficients in self._parts:
            if part.coordinates:
                plan = part.pack, part.slopes, part.tree, part.dense_rows, part.stack_rows
                order = self._order(part, points)
                part.tiling.run(
                    add_gradients,
                    order,
                    *plan,
                    points,
                    coefficients,
                    out,
                    spare=2 * points.shape[1],
                    tables=2 + part.coordinates,
                )
        return out


def design_matrix(grid: Grid, part: Part, points: Floats) -> Floats:
    """Each basis function (column) at each point (row); zero for the blocks of other parts."""
    shape = grid.slots.size, -(-len(points) // len(WIDE)) * len(WIDE)
    design = np.empty(shape) if part.size == shape[0] else np.zeros(shape)
    arguments = part.pack, part.tree, part.dense_rows, points, design
    part.tiling.run(
        fill_design, np.arange(len(points)), *arguments, spare=points.shape[1], width=WIDE
    )
    return design[:, : len(points)].T
