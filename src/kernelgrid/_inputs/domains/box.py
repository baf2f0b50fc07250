"""Intervals and boxes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Floats, finite_array, finite_number
from kernelgrid._base.facade import public
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.domain import (
    MIN_DEPTH,
    PRODUCT_RULE_LIMIT,
    Continuum,
    Domain,
    Geometry,
    halton,
)
from kernelgrid._inputs.quadrature import Rule, cube_rule

_NARROWEST = 1e-12
"""The least width of a side, relative to the size of its bounds. Double precision leaves only some
thousands of numbers in such a side.
"""


def checked_bounds(lower: ArrayLike, upper: ArrayLike, kind: str) -> tuple[Floats, Floats]:
    """The corners of a box with room for sites in every coordinate."""
    low = np.atleast_1d(finite_array(lower, f"the lower bound of {kind}"))
    high = np.atleast_1d(finite_array(upper, f"the upper bound of {kind}"))
    if low.ndim != 1 or low.shape != high.shape or low.size == 0:
        raise ValueError(
            f"the bounds of {kind} must be two lists of equal length, "
            f"got shapes {low.shape} and {high.shape}"
        )
    for c, (a, b) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        got = f"got {a} and {b}" + (f" in coordinate {c}" if low.size > 1 else "")
        if a >= b:
            advice = "Swap them." if a > b else "Fix a constant input inside your function."
            raise ValueError(f"the lower bound of {kind} must be below the upper, {got}. {advice}")
        if b - a < _NARROWEST * max(abs(a), abs(b)):
            raise ValueError(
                f"the bounds of {kind} must differ by at least {_NARROWEST:g} of their size, "
                f"{got}. Use the offset from the lower bound as the input."
            )
    return low, high


class Ends(Geometry):
    """A domain of one coordinate, whose bounds are available as plain numbers."""

    @property
    def low(self) -> float:
        return float(self.lower[0])

    @property
    def high(self) -> float:
        return float(self.upper[0])


class Cuboid(Continuum):
    """A domain that is the whole cube [-1, 1]^dim in unit coordinates."""

    is_box = True

    @property
    def unit_volume(self) -> float:
        return 2.0**self.dim

    @property
    def unit_shape(self) -> Hashable:
        return "cube", self.dim

    def scatter(self, count: int) -> Floats:
        return 2 * halton(count, self.dim) - 1

    def quadrature(self, count: int) -> Rule:
        return (
            cube_rule(self.dim, count)
            if self.dim <= PRODUCT_RULE_LIMIT
            else super().quadrature(count)
        )

    def depth(self, unit: Floats) -> Floats:
        return np.asarray(np.maximum(1 - unit**2, MIN_DEPTH).prod(axis=1))

    def rim(self, unit: Floats) -> Floats:
        on_faces = unit / np.abs(unit).max(axis=1, keepdims=True).clip(1e-300)
        return np.unique(np.concatenate([on_faces, np.where(unit < 0, -1.0, 1.0)]), axis=0)

    def place(self, unit: Floats) -> Floats:
        inner = super().place(unit)
        return np.where(unit == -1, self.lower, np.where(unit == 1, self.upper, inner))


class IntervalGeometry(Ends, Cuboid):
    """An interval, with a linear or a logarithmic chart."""

    kind = "Interval"

    def __init__(self, low: float, high: float, *, log: bool = False) -> None:
        self.lower, self.upper = checked_bounds(
            finite_number(low, "the lower bound of an interval"),
            finite_number(high, "the upper bound of an interval"),
            "an interval",
        )
        if log and self.low <= 0:
            raise ValueError(
                f"a log interval must be positive, got the lower bound {self.low}. "
                "Use a small positive bound, or log=False."
            )
        self.chart = (Chart.of_logarithm if log else Chart.of_box)(self.lower, self.upper)

    @property
    def log(self) -> bool:
        return self.chart.map == "log"

    def arguments(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high, "log": self.log}

    def __repr__(self) -> str:
        return f"Interval({self.low!r}, {self.high!r}{', log=True' if self.log else ''})"


class BoxGeometry(Cuboid):
    """A box, with each side stretched to [-1, 1]."""

    kind = "Box"

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, self.upper = checked_bounds(lower, upper, "a box")
        self.chart = Chart.of_box(self.lower, self.upper)

    def arguments(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


@public
class Interval(Domain[IntervalGeometry], geometries=[IntervalGeometry]):
    """One coordinate between two bounds, both included.

    Parameters
    ----------
    low, high : float
        Finite bounds, with low < high.
    log : bool
        Work in the logarithm of the coordinate, for an input that spans orders of magnitude.
        Points are still given in the original units. Means are then uniform in the logarithm,
        while an integral is still over the coordinate itself.

    Examples
    --------
    >>> Interval(1e-3, 1, log=True)
    Interval(0.001, 1.0, log=True)
    """

    def __init__(self, low: float, high: float, *, log: bool = False) -> None:
        super().__init__(IntervalGeometry(low, high, log=log))

    @property
    def low(self) -> float:
        """The lower end."""
        return self._inner.low

    @property
    def high(self) -> float:
        """The upper end."""
        return self._inner.high

    @property
    def log(self) -> bool:
        """Whether distances are taken in the logarithm."""
        return self._inner.log


@public
class Box(Domain[BoxGeometry], geometries=[BoxGeometry]):
    """A solid box. Each side is scaled to the same length, so the units may differ.

    Parameters
    ----------
    lower, upper : array_like, shape (dim,)
        Opposite corners.

    Examples
    --------
    >>> Box([0, 0], [1, 5]).upper.tolist()
    [1.0, 5.0]
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        super().__init__(BoxGeometry(lower, upper))

    @property
    def lower(self) -> Floats:
        """The corner with the least coordinates."""
        return self._inner.lower

    @property
    def upper(self) -> Floats:
        """The corner with the greatest coordinates."""
        return self._inner.upper
