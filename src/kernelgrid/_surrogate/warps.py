"""Increasing maps g = w(y) from a user's values y to the numbers g that a method approximates."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Values, brief
from kernelgrid._inputs.chain import Orders

Transform = Literal["log"] | None
"""How a user names a warp."""
Derivatives = Callable[[Orders], Floats]
"""The partial derivative of some orders at fixed points, with a column for each output."""


class Warp(ABC):
    """One warp: the way there, the way back, and the way back for errors and derivatives.

    Arrays have a column for each output. A new warp overrides the abstract members, and is named
    in `warp_named`.
    """

    name: ClassVar[Transform]
    """Its name in calls and in files."""
    is_linear: ClassVar[bool] = False
    """Whether the moments of g give those of y. If not, those are sampled."""
    is_logarithmic: ClassVar[bool] = False
    """Whether g has no unit, and y is best drawn on a logarithmic axis."""
    description: ClassVar[str] = ""
    """What the model is of, in words."""
    requirement: ClassVar[str] = ""
    """Which values it takes, in words."""

    @abstractmethod
    def apply(self, values: Floats) -> Floats:
        """The numbers g = w(y). It may be the array that was given."""

    @abstractmethod
    def invert(self, rows: Floats) -> Floats:
        """The values y of the numbers g, which are overwritten."""

    @abstractmethod
    def slope(self, values: Floats) -> Floats:
        """dy/dg at the values y. It turns a small error in g into one in y."""

    @abstractmethod
    def derivative(self, of_warped: Derivatives, orders: Orders) -> Floats:
        """A partial derivative of y, from those of g. That of the order zero is g itself."""

    @abstractmethod
    def misfits(self, values: Values) -> Bools:
        """Which entries are finite, and yet have no image."""

    def invert_in_range(self, rows: Floats) -> Floats:
        """The values y of the numbers g, over a factor for each column that avoids overflow."""
        return self.invert(rows.copy())

    def first_misfit(self, values: Values) -> int | None:
        """The first row with a finite value that the warp does not take, if there is one."""
        if self.is_linear:
            return None
        rows = np.flatnonzero(self.misfits(values).any(axis=tuple(range(1, values.ndim))))
        return int(rows[0]) if len(rows) else None

    def misfit_message(self, value: Values, where: str) -> str:
        """What to say of the row that `first_misfit` found."""
        numbers = np.ravel(value)
        return (
            f'transform="{self.name}" needs {self.requirement}, got '
            f"{numbers[self.first_misfit(numbers)]} {where}. Leave the transform out, or add a "
            "constant to the output."
        )


@dataclass(frozen=True)
class Identity(Warp):
    """g = y"""

    name = None
    is_linear = True

    def apply(self, values: Floats) -> Floats:
        return values

    def invert(self, rows: Floats) -> Floats:
        return rows

    def slope(self, values: Floats) -> Floats:
        return np.ones((1,) * values.ndim)

    def derivative(self, of_warped: Derivatives, orders: Orders) -> Floats:
        return of_warped(orders)

    def misfits(self, values: Values) -> Bools:
        return np.zeros(values.shape, dtype=np.bool_)


@dataclass(frozen=True)
class Logarithm(Warp):
    """g = log y"""

    name = "log"
    is_logarithmic = True
    description = "the logarithm"
    requirement = "positive real values"

    def apply(self, values: Floats) -> Floats:
        return np.asarray(np.log(values))

    def invert(self, rows: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(rows, out=rows)

    def invert_in_range(self, rows: Floats) -> Floats:
        return np.asarray(np.exp(rows - rows.max(axis=0)))

    def slope(self, values: Floats) -> Floats:
        return values

    def derivative(self, of_warped: Derivatives, orders: Orders) -> Floats:
        """By Leibniz's rule on ∂_c y = y ∂_c g."""
        of_g = functools.cache(of_warped)
        of_y: dict[Orders, Floats] = {}
        for alpha in itertools.product(*(range(order + 1) for order in orders)):
            if not any(alpha):
                of_y[alpha] = np.exp(of_g(alpha))
                continue
            step = np.eye(len(alpha), dtype=int)[np.flatnonzero(alpha)[0]]
            rest = np.subtract(alpha, step)
            of_y[alpha] = np.zeros_like(of_y[(0,) * len(alpha)])
            for beta in itertools.product(*(range(order + 1) for order in rest)):
                weight = math.prod(map(math.comb, rest, beta))
                raised = tuple((step + beta).tolist())
                of_y[alpha] += weight * of_g(raised) * of_y[tuple(rest - beta)]
        return of_y[orders]

    def misfits(self, values: Values) -> Bools:
        return np.asarray(np.isfinite(values) & ((values.real <= 0) | (values.imag != 0)))


IDENTITY = Identity()


def warp_named(transform: object) -> Warp:
    """The warp of a user's `transform`, or of the name in a file."""
    if transform is None:
        return IDENTITY
    if not isinstance(transform, str) or transform != Logarithm.name:
        raise ValueError(f'transform must be "log" or None, got {brief(transform)}')
    return Logarithm()
