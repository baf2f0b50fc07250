"""A surrogate in the user's terms: checked points, shaped results, and threads."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import EPSILON, Floats, State, whole_number
from kernelgrid._base.memory import require_memory
from kernelgrid._base.native.bindings import Binding, BindingPool
from kernelgrid._base.native.threads import in_parallel, lazy
from kernelgrid._inputs.space import InputSpace, Outside, check_outside, rounding_of
from kernelgrid._surrogate.approximant import Approximant, Variances
from kernelgrid._surrogate.derivatives import Fill, gradient_of, partial_derivative_of
from kernelgrid._surrogate.metadata import Columns, Metadata
from kernelgrid._surrogate.results import Sobol

Shape = tuple[int, ...]

_PIECE = 1 << 20
"""Coordinates that one thread takes at a time."""
_MOST_AXES = 32
"""NumPy broadcasts no more axes than this."""
_CONSTANT = 64 * EPSILON
"""An output whose standard deviation is below this share of its size varies by rounding alone."""


@dataclass(frozen=True, eq=False)
class Model:
    """What stands behind a public `Surrogate`. It is complete when it is made."""

    approximant: Approximant
    shape: Shape
    """That of one value."""
    metadata: Metadata = field(default_factory=Metadata)

    @lazy
    def space(self) -> InputSpace:
        return self.approximant.space

    @lazy
    def error_estimate(self) -> float:
        """The RMS error over the standard deviation, for the worst output."""
        if self.metadata.error_estimate is not None:
            return self.metadata.error_estimate
        return float(self.approximant.error_estimates().max())

    @property
    def columns(self) -> Columns:
        """The names of the coordinates and the outputs in files: those given, or made up."""
        outputs = [f"value_{k}" for k in range(math.prod(self.shape))] if self.shape else ["value"]
        return self.metadata.columns or Columns(self.space.coordinate_names(), outputs)

    @lazy
    def _one_point(self) -> BindingPool | None:
        """The quick way for a point in a box, if the method has one."""
        if not self.space.is_box or self.approximant.bind_point() is None:
            return None
        return BindingPool(partial(_bind_with_charts, self.approximant))

    def values(self, x: ArrayLike, outside: Outside) -> Any:
        is_one = type(x) is np.ndarray and x.shape == (self.space.dim,) and x.dtype == float
        if is_one and self._one_point:
            check_outside(outside)
            if (value := self._one_point(x)) is not None:  # type: ignore[arg-type]
                return value.reshape(self.shape) if self.shape else value[0, 0]
        return self._evaluate(self.approximant.add_values, x, outside, self.shape)

    @lazy
    def _gradient(self) -> Fill:
        return gradient_of(self.approximant)

    def gradient(self, x: ArrayLike, outside: Outside) -> Any:
        return self._evaluate(self._gradient, x, outside, (*self.shape, self.space.dim))

    def derivative(self, x: ArrayLike, orders: ArrayLike, outside: Outside) -> Any:
        fill = partial_derivative_of(self.approximant, orders)
        return self._evaluate(fill, x, outside, self.shape)

    def _evaluate(self, fill: Fill, x: ArrayLike, outside: Outside, shape: Shape) -> Any:
        """Have `fill` make a result of the given shape for each point, in parallel."""
        check_outside(outside)
        space, size = self.space, math.prod(shape)
        points, single = space.read_points(x)
        rounding, out = rounding_of(x), np.zeros((len(points), size))

        def run(start: int, stop: int) -> None:
            unit, undefined = space.to_unit(points[start:stop], outside, rounding, start)
            fill(unit, out[start:stop])
            if undefined is not None:
                out[start + undefined] = np.nan

        if len(points) == 1:
            run(0, 1)
        else:
            most = max(256, _PIECE // (space.dim + size // 8))
            in_parallel(run, len(points), self.approximant.cost, most)
        return out.reshape(shape)[()] if single else out.reshape(len(points), *shape)

    def on_product(
        self, sets: Iterable[ArrayLike] | Mapping[str, ArrayLike], outside: Outside
    ) -> Floats:
        check_outside(outside)
        space = self.space
        if len(space) + len(self.shape) >= _MOST_AXES:
            raise ValueError(
                f"on_product gives an axis to each direction, and takes fewer than {_MOST_AXES} "
                f"axes; got {len(space) + len(self.shape)}. Call the model on the points instead."
            )
        units, undefined = [], []
        for j, given in enumerate(space.in_order(sets, "point set")):
            alone = space.alone(j)
            unit, rows = alone.to_unit(alone.read_points(given)[0], outside, rounding_of(given))
            units.append(unit)
            undefined.append(rows)
        shape = (*map(len, units), *self.shape)
        require_memory(24 * math.prod(shape), f"a result of shape {shape}", "Use smaller sets.")
        values = self.approximant.on_product(units)
        for j, rows in enumerate(undefined):
            if rows is not None:
                values[(slice(None),) * j + (rows,)] = np.nan
        return values.reshape(shape)

    def integral(self, *, volume: bool) -> Any:
        return self.approximant.integrals(volume=volume).reshape(self.shape)[()]

    @lazy
    def _variances(self) -> Variances:
        return self.approximant.variances()

    def variance(self) -> Any:
        parts = self._variances
        return (parts.variance * parts.scale * parts.scale).reshape(self.shape)[()]

    def sobol(self) -> Sobol:
        parts = self._variances
        variance = np.where(parts.variance > _CONSTANT**2, parts.variance, np.inf)
        shares = ((part / variance).reshape(-1, *self.shape) for part in (parts.first, parts.total))
        return Sobol(self.space.names, *shares)

    def state(self) -> State:
        """All that the model file holds, besides its format and version."""
        return {**self.approximant.state(), "shape": self.shape, "facts": self.metadata.state()}

    @staticmethod
    def restore(state: State, restore_approximant: Callable[[State, int], Approximant]) -> "Model":
        """The model of a `state`. Its method restores the approximant, given the output count."""
        shape = tuple(whole_number(size, "an output's size", 1) for size in state["shape"])
        approximant = restore_approximant(state, math.prod(shape))
        return Model(approximant, shape, Metadata.restore(state["facts"]))

    def __repr__(self) -> str:
        dim = self.space.dim
        inputs = "1 coordinate" if dim == 1 else f"{dim} coordinates"
        output = f"values of shape {self.shape}" if self.shape else "a number"
        return f"Surrogate from {inputs} to {output}, {self.approximant.describe()}"


def _bind_with_charts(approximant: Approximant) -> Binding:
    """The approximant's calls for one point, with the step from the user's coordinates in front."""
    binding, space = approximant.bind_point(), approximant.space
    assert binding is not None
    unit, result, calls, _ = binding
    point = np.empty((1, space.dim))
    return Binding(point, result, calls, space.bind_charts(point, unit))
