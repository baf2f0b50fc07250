"""A function on a sparse grid, given by its surpluses, at points in unit coordinates."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.bindings import Binding, BindingPool
from kernelgrid._base.native.lanes import WIDEST
from kernelgrid._kernels.tiles import Job
from kernelgrid._sparse.evaluate.adjoint import add_gradients
from kernelgrid._sparse.evaluate.contraction import add_values, fill_design
from kernelgrid._sparse.evaluate.parts import Part
from kernelgrid._sparse.structure.grid import Grid

MANY_OUTPUTS = 100
"""From here on it pays to form the basis functions and leave the rest to a matrix product."""
_DESIGN = 1 << 18
"""Numbers in a matrix of basis functions, unless the coefficients are larger still.
It is a limit on memory."""
_DESIGN_ROWS = 256
"""A matrix of basis functions has at least this many rows, or one for each output if that is fewer,
so that one pass over the coefficients serves many points."""
_DENSE_SHARE = 0.25
"""The matrix product spans all coefficients, so it is used only if the dense part holds at least
this share of them."""

_MakeJob = Callable[[Part, Floats, Floats, Floats], Job]
_Parts = list[tuple[Part, Floats]]


def _values_job(part: Part, coefficients: Floats, points: Floats, out: Floats) -> Job:
    structure = part.pack, part.polynomials, part.tree, part.dense_rows
    arguments = *structure, points, coefficients, out
    return Job(add_values, arguments, points.shape[1] + out.shape[1])


def _gradients_job(part: Part, coefficients: Floats, points: Floats, out: Floats) -> Job:
    structure = part.pack, part.slopes, part.tree, part.dense_rows, part.stack_rows
    arguments = *structure, points, coefficients, out
    return Job(add_gradients, arguments, 2 * points.shape[1], 2 + part.coordinates)


def _bind(job: _MakeJob, parts: _Parts, dim: int, shape: tuple[int, ...]) -> Binding:
    """Prepare the compiled calls for a single point, with their buffers."""
    point, result = np.empty((1, dim)), np.empty((1, *shape))
    calls = [part.tiling.bind(job(part, numbers, point, result)) for part, numbers in parts]
    return Binding(point, result, calls)


class _Sum:
    """One kind of job, over some parts with their coefficients. A point's result has `shape`."""

    def __init__(self, grid: Grid, job: _MakeJob, parts: _Parts, shape: tuple[int, ...]) -> None:
        self._job = job
        self._parts = parts
        self.bind = partial(_bind, job, parts, grid.space.unit_dim, shape)
        self._single = BindingPool(self.bind)

    def add(self, points: Floats, out: Floats) -> None:
        """Add each point's result to its row of `out`."""
        if len(points) == 1 and (result := self._single(points)) is not None:
            out += result
            return
        for part, coefficients in self._parts:
            part.tiling.run(self._job(part, coefficients, points, out), part.order(points))


class GridFunction:
    """The sum of a grid's parts, each with its coefficients."""

    def __init__(self, grid: Grid, parts: list[Part], surpluses: Floats) -> None:
        self._grid, self.outputs = grid, surpluses.shape[1]
        self.cost = sum(part.cost * self.outputs + part.basis_cost for part in parts)
        """Multiply-adds for one query."""
        self.parts = pairs = [(part, part.coefficients(surpluses)) for part in parts]
        """Each with its coefficients."""
        self._values = _Sum(grid, _values_job, pairs, (self.outputs,))
        varying = [pair for pair in pairs if pair[0].coordinates]
        self._gradients = _Sum(grid, _gradients_job, varying, (self.outputs, grid.space.unit_dim))
        self.bind_point = self._values.bind
        """Makes the compiled calls for the values at one point."""
        self._by_product: tuple[Part, Floats, _Sum] | None = None
        dense = sum(part.size for part in parts if part.direction is None)
        if self.outputs >= MANY_OUTPUTS and dense >= _DENSE_SHARE * len(surpluses):
            self._by_product = *pairs[0], _Sum(grid, _values_job, pairs[1:], (self.outputs,))

    def add_values(self, points: Floats, out: Floats) -> None:
        """Add the values to `out`, of shape (points, outputs)."""
        if self._by_product is None or len(points) < len(WIDEST):
            self._values.add(points, out)
            return
        dense, coefficients, rest = self._by_product
        step = max(_DESIGN // len(coefficients), min(self.outputs, _DESIGN_ROWS))
        for start in range(0, len(points), step):
            piece = slice(start, start + step)
            out[piece] += _design_matrix(self._grid, dense, points[piece]) @ coefficients
        rest.add(points, out)

    def gradients(self, points: Floats) -> Floats:
        """The derivatives, with shape (points, outputs, unit coordinates)."""
        out = np.zeros((len(points), self.outputs, points.shape[1]))
        self._gradients.add(points, out)
        return out


def _design_matrix(grid: Grid, part: Part, points: Floats) -> Floats:
    """Each basis function (column) at each point (row); zero for the blocks of other parts."""
    padded = math.ceil(len(points) / len(WIDEST)) * len(WIDEST)  # The loop writes whole vectors.
    shape = grid.slots.size, padded
    design = np.empty(shape) if part.size == shape[0] else np.zeros(shape)
    job = Job(fill_design, (part.pack, part.tree, part.dense_rows, points, design), points.shape[1])
    part.tiling.run(job, np.arange(len(points)), WIDEST)
    return design[:, : len(points)].T
