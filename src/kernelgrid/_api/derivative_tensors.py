"""What the wrappers for JAX and PyTorch share: a model's derivatives of any order, as arrays."""

import itertools
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import brief
from kernelgrid._base.facade import unwrap
from kernelgrid._surrogate.derivatives import partial_derivative_of

SmoothOutside = Literal["raise", "nan", "extrapolate"]
"""The ways to treat a point outside with which the derivatives are those of the values."""


class DerivativeTensors:
    """The values of a model are its tensor of order 0, the gradient is that of order 1, and so on.

    Each order adds a last axis over the coordinates. So the derivative of one tensor is the next,
    which is all that automatic differentiation needs to know. A name has the derivative zero.
    """

    def __init__(self, model: Surrogate, outside: SmoothOutside) -> None:
        if not isinstance(model, Surrogate):
            raise TypeError(f"wrap takes a Surrogate, from a builder or load; got {brief(model)}")
        if outside not in get_args(SmoothOutside):
            raise ValueError(
                f'outside must be "raise", "nan" or "extrapolate"; got {outside!r}. To clip, do so '
                "before the call, where the derivative can follow it."
            )
        self._surrogate = model
        self._model = unwrap(model)
        self._outside = outside
        self.dim = self._model.space.dim
        self.is_complex = self._model.outputs.is_complex
        self._is_name = np.array(
            [item.is_unordered for item in self._model.space.inputs for _ in range(item.dim)]
        )
        self._numeric_columns: list[int] = np.flatnonzero(~self._is_name).tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the public model can be pickled."""
        return DerivativeTensors, (self._surrogate, self._outside)

    def check_points(self, shape: tuple[int, ...]) -> None:
        if shape[-1:] != (self.dim,):
            raise ValueError(
                f"points must have the shape (..., {self.dim}), with the coordinates "
                f"{brief(self._model.columns.inputs)} along the last axis; got the shape {shape}"
            )

    def check_order(self, order: int) -> None:
        """Refuse an order that a kernel lacks. This needs no points, so it works in a trace."""
        model = self._model
        for column in self._numeric_columns:
            partial_derivative_of(
                model.approximant, model.outputs.warp, self._orders((column,) * order)
            )

    def shape_at_a_point(self, order: int) -> tuple[int, ...]:
        return (*self._model.shape, *[self.dim] * order)

    def _orders(self, columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(columns.count(column) for column in range(self.dim))

    def __call__(self, order: int, x: NDArray[Any]) -> NDArray[Any]:
        """The tensor at points of shape (..., D). It is computed in doubles, and rounded like x."""
        points = x.reshape(-1, self.dim)
        if order == 0:
            tensor = self._model.values(points, self._outside)
        elif order == 1:
            tensor = np.where(self._is_name, 0, self._model.gradient(points, self._outside))
        else:
            tensor = self._higher(order, points)
        dtype = np.result_type(x.dtype, np.complex64) if self.is_complex else x.dtype
        return np.asarray(tensor, dtype).reshape((*x.shape[:-1], *self.shape_at_a_point(order)))

    def _higher(self, order: int, points: NDArray[Any]) -> NDArray[Any]:
        shape = (len(points), *self.shape_at_a_point(order))
        tensor = np.zeros(shape, complex if self.is_complex else float)
        by_columns = np.moveaxis(tensor, range(-order, 0), range(order))
        for columns in itertools.combinations_with_replacement(self._numeric_columns, order):
            derivative = self._model.derivative(points, self._orders(columns), self._outside)
            for permuted in set(itertools.permutations(columns)):
                by_columns[permuted] = derivative
        return tensor
