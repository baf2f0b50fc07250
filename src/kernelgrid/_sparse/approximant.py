"""The interpolant on a sparse grid, as an approximant."""

import functools
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, brief
from kernelgrid._base.native.bindings import Binding
from kernelgrid._base.native.threads import is_in_task, lazy
from kernelgrid._inputs.chain import Orders
from kernelgrid._kernels.families import Kernel
from kernelgrid._kernels.piecewise.tensor import TensorSpline
from kernelgrid._sparse.adapt.energies import block_energies, decay_weights, output_energies
from kernelgrid._sparse.adapt.estimate import constant_values, estimate_errors, unrefined_direction
from kernelgrid._sparse.adapt.measuring import CheckSample
from kernelgrid._sparse.analysis.held import grid_of_others, held_surpluses
from kernelgrid._sparse.analysis.moments import integrate, variances
from kernelgrid._sparse.evaluate.collapse import collapsed
from kernelgrid._sparse.evaluate.function import MANY_OUTPUTS, GridFunction
from kernelgrid._sparse.evaluate.partition import partition
from kernelgrid._sparse.evaluate.piecewise import MOST_NUMBERS, PiecewiseFunction
from kernelgrid._sparse.evaluate.product import on_product
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.saving import format_version
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import PointMaker
from kernelgrid._surrogate.approximant import Approximant, Evaluator, Products, Variances
from kernelgrid._surrogate.outputs import ErrorNorm

_LARGE_BATCH = 1e8
"""From this many multiply-adds on, a batch takes the piecewise form. With kernels it would take
some milliseconds, as making that form does."""
_KEPT_DERIVATIVES = 128
"""How many partial derivatives keep their set-up."""
_HELD_NUMBERS = 1 << 25
"""Exact indices along a direction may take so many numbers, or twice those of the model."""


class GridApproximant(Approximant):
    """A grid and its surpluses, which have a row for each slot and a column for each output."""

    def __init__(self, spec: GridSpec, surpluses: Floats) -> None:
        if not (np.isfinite(surpluses.min()) and np.isfinite(surpluses.max())):
            raise ValueError("the coefficients are not finite. Scale values near 1e308 down.")
        self.spec, self.grid, self.surpluses = spec, spec.grid, surpluses
        self.space, self.outputs = spec.space, surpluses.shape[1]
        # The cache does not refer to `self`, so a model's memory is freed as soon as it is dropped.
        self._derivative = functools.lru_cache(_KEPT_DERIVATIVES)(
            functools.partial(_derivative, self.grid, surpluses)
        )

    @lazy
    def function(self) -> TensorSpline | GridFunction:
        """The quickest form for values and gradients."""
        spline = collapsed(self.grid, self.surpluses)
        return spline or GridFunction(self.grid, self.spec.parts, self.surpluses)

    @property
    def size(self) -> int:
        return self.spec.size

    @property
    def cost(self) -> float:
        return self.function.cost

    def add_values(self, unit: Floats, out: Floats) -> None:
        self.function.add_values(unit, out)

    def for_batch(self, count: int) -> Evaluator:
        function = self.function
        if isinstance(function, TensorSpline) or count * function.cost < _LARGE_BATCH:
            return function
        # A task of the thread pool must not wait for a set-up.
        if self.surpluses.size > MOST_NUMBERS or self.outputs >= MANY_OUTPUTS or is_in_task():
            return function
        return self._piecewise

    @lazy
    def _piecewise(self) -> PiecewiseFunction:
        assert isinstance(self.function, GridFunction)
        return PiecewiseFunction(self.grid, self.surpluses, self.function)

    @lazy
    def _finest_blocks(self) -> GridFunction:
        """The sum of the blocks that no other refines."""
        blocks = np.flatnonzero(self.grid.indices.is_outermost)
        rows = self.grid.slots.rows(blocks[blocks > 0])
        surpluses = np.zeros_like(self.surpluses)
        surpluses[rows] = self.surpluses[rows]
        return GridFunction(self.grid, self.spec.parts, surpluses)

    def last_corrections(self, unit: Floats) -> Floats:
        out = np.zeros((len(unit), self.outputs))
        self._finest_blocks.add_values(unit, out)
        return out

    def bind_point(self) -> Binding:
        return self.function.bind_point()

    def on_product(self, sets: Sequence[Floats]) -> Floats:
        return on_product(self.grid, self.surpluses, sets)

    def products(self, sets: Sequence[Floats], outputs: Ints, most: int) -> Products | None:
        grid, counts = self.grid, [sum(sizes) for sizes in self.grid.slots.sizes]
        tabulated = sum(len(x) * count for x, count in zip(sets, counts, strict=True))
        if tabulated + len(self.surpluses) * (len(sets) + len(outputs)) > most:
            return None
        numbers = PointMaker(grid.slots, [np.arange(float(count))[:, None] for count in counts])
        factors = map(Hierarchy.basis, grid.space.hierarchies, sets, grid.tops)
        choices = numbers(0, len(self.surpluses)).astype(np.int64)
        return Products(list(factors), choices, self.surpluses[:, outputs])

    def gradients(self, unit: Floats) -> Floats:
        return self.function.gradients(unit)

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        self._derivative(orders).add_values(unit, out)

    def kernel(self, j: int) -> Kernel:
        return self.grid.space.hierarchies[j].kernel

    def integrals(self, *, volume: bool) -> Floats:
        return integrate(self.grid, self.surpluses, volume=volume)

    def variances(self, *, pairs: bool) -> Variances:
        scale = np.abs(self.surpluses).max(axis=0).clip(1e-300)
        return Variances(scale, *variances(self.grid, self.surpluses / scale, pairs=pairs))

    def variances_at(self, j: int, unit: Floats, *, pairs: bool) -> Variances | None:
        others = grid_of_others(self.spec, j)
        rows = max(len(unit), sum(self.grid.slots.sizes[j]))
        if rows * others.grid.slots.size * self.outputs > max(
            _HELD_NUMBERS, 2 * self.surpluses.size
        ):
            return None
        surpluses = held_surpluses(self.spec, self.surpluses, j, others, unit)
        return GridApproximant(others, surpluses).variances(pairs=pairs)

    @lazy
    def _energies(self) -> Floats:
        return block_energies(self.grid, self.surpluses, np.arange(len(self.grid.indices)))

    def error_estimates(
        self, norm: ErrorNorm, filled: Floats | None = None, checks: CheckSample | None = None
    ) -> Floats:
        """See `estimate_errors` for `filled`."""
        unknown = np.full(self.outputs // norm.parts, np.nan)
        is_unknown = self.unknown_because() is not None
        if is_unknown and checks is None:
            return unknown
        errors = estimate_errors(self.spec, self.surpluses, self._energies, norm, filled, checks)
        # Check runs may show an error where all values on the grid are the same.
        return unknown if is_unknown and not errors.any() else errors

    def unknown_because(self) -> str | None:
        if len(self.grid.indices) == 1:
            return None
        return unrefined_direction(self.grid) or constant_values(self.grid, self.surpluses)

    def suggested_weights(self, norm: ErrorNorm) -> Floats:
        """The weights with which all directions reach the same size of corrections together."""
        energies = output_energies(self.grid, self.surpluses, self._energies, norm)
        return decay_weights(self.grid.indices, energies)

    def describe(self) -> str:
        return f"on {self.spec.describe()}"

    @property
    def format_version(self) -> int:
        return format_version(self.grid.space, self.grid.tops)

    def state(self) -> State:
        return {"grid": self.spec.state(), "surpluses": self.surpluses}

    @staticmethod
    def restore(state: State, outputs: int) -> "GridApproximant":
        spec = GridSpec.restore(state["grid"])
        surpluses = np.require(state["surpluses"], np.float64, ["C", "W", "A"])
        if surpluses.shape != (spec.grid.slots.count(float), outputs):
            raise ValueError(f"its {brief(surpluses.shape)} coefficients do not match its grid")
        return GridApproximant(spec, surpluses)


def _derivative(grid: Grid, surpluses: Floats, orders: tuple[Orders, ...]) -> GridFunction:
    return GridFunction(grid, partition(grid, orders), surpluses)
