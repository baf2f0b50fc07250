"""The map from a user's coordinates to unit coordinates, in which all numerics happen."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kernelgrid._base.arrays import EPSILON, Floats
from kernelgrid._base.records import Record

Map = Literal["linear", "log", "circle", "sphere", "simplex"]

_SAME_UNITS = 10.0
"""A box whose sides differ by more than this factor is taken to mix units. Each side is then scaled
on its own, since distances would otherwise ignore the short ones."""

_ROUNDING = 8 * EPSILON
"""A side this short, relative to its bounds, is floating-point rounding of a constant."""


PERIOD = 2.0
"""The length of the unit circle in its `line_coordinate`, which is the angle over π."""


def line_coordinate(unit: Floats) -> Floats:
    """The coordinate of unit points, which have one column on a line and two on the circle."""
    return unit[:, 0] if unit.shape[1] == 1 else np.arctan2(unit[:, 1], unit[:, 0]) / np.pi


def unit_points(x: Floats, dim: int) -> Floats:
    """The inverse of `line_coordinate`."""
    return x[:, None] if dim == 1 else np.column_stack([np.cos(np.pi * x), np.sin(np.pi * x)])


@dataclass(frozen=True, eq=False)
class Chart(Record):
    """The map u = (x - centre) / radius, which takes each coordinate into [-1, 1].

    "log" applies it to log x, and "sphere" then scales u to length one. "circle" winds a line onto
    the unit circle, starting at `centre`, with the period `radius`. "simplex" first divides x by
    its sum.
    """

    centre: Floats
    radius: Floats
    map: Map = "linear"

    @classmethod
    def of_box(cls, lower: Floats, upper: Floats, *, keep_shape: bool = False) -> "Chart":
        """The chart that stretches each side of a box to [-1, 1], or only the longest."""
        radius = upper / 2 - lower / 2
        longest = radius.max() or 1.0
        return cls(lower / 2 + upper / 2, np.where(keep_shape | (radius == 0), longest, radius))

    @classmethod
    def of_logarithm(cls, lower: Floats, upper: Floats) -> "Chart":
        """The chart that stretches the logarithm of a positive range to [-1, 1]."""
        linear = cls.of_box(np.log(lower), np.log(upper))
        return cls(linear.centre, linear.radius, "log")

    @classmethod
    def of_data(cls, lower: Floats, upper: Floats) -> "Chart":
        """The chart that keeps a box's shape, unless its sides look as if they mixed units."""
        sides, box = upper - lower, cls.of_box(lower, upper, keep_shape=True)
        varies = sides > _ROUNDING * np.maximum(np.abs(lower), np.abs(upper))
        # A side of this size is what rounding leaves of a zero, as in sin(pi).
        varies &= sides >= _ROUNDING * min(sides.max(), 1.0)
        mixed = bool(varies.any()) and sides.max() > _SAME_UNITS * sides[varies].min()
        fixed = np.maximum(box.radius, np.abs(box.centre))
        return cls(box.centre, np.where(varies, sides / 2 if mixed else box.radius, fixed))

    @property
    def is_curved(self) -> bool:
        """Whether a unit coordinate is more than a function of one of the user's."""
        return self.map in ("circle", "sphere", "simplex")

    @property
    def unit_dim(self) -> int:
        """The number of unit coordinates. A period has two, since it becomes a circle."""
        return len(self.centre) + (self.map == "circle")

    @property
    def unit_length(self) -> float:
        """The user's length of one unit, along the longest side."""
        return float(self.radius.max()) / (2 * np.pi if self.map == "circle" else 1)

    def to_unit(self, points: Floats) -> Floats:
        if self.map == "circle":
            angle = 2 * np.pi * ((points - self.centre) % self.radius / self.radius)
            return np.hstack([np.cos(angle), np.sin(angle)])
        if self.map == "simplex":
            sums = points.sum(axis=1, keepdims=True)
            points = points / np.where(sums > 0, sums, np.nan)
        unit = ((np.log(points) if self.map == "log" else points) - self.centre) / self.radius
        return unit / np.linalg.norm(unit, axis=1, keepdims=True) if self.map == "sphere" else unit

    def from_unit(self, unit: Floats) -> Floats:
        if self.map == "circle":
            # The first remainder rounds a tiny negative angle up to 1; the second makes that 0.
            unit = np.arctan2(unit[:, 1:], unit[:, :1]) / (2 * np.pi) % 1 % 1
        points = self.centre + unit * self.radius
        return np.exp(points) if self.map == "log" else points

    def check_restored(self) -> None:
        """Refuse a chart that only a damaged file can hold."""
        centre, radius = self.centre, self.radius
        if centre.ndim != 1 or centre.shape != radius.shape or (radius <= 0).any():
            raise ValueError("a chart needs a centre and a positive radius for each coordinate")
        if self.map == "circle" and len(centre) > 1:
            raise ValueError("a chart of a circle has more than one coordinate")
