"""A coordinate that wraps around."""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, finite_number
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.ball import to_sphere
from kernelgrid._inputs.domains.box import Ends, checked_bounds
from kernelgrid._inputs.domains.domain import Continuum, halton
from kernelgrid._inputs.quadrature import Rule, sphere_rule


class Periodic(Ends, Continuum):
    """An angle, a longitude or a time of day: `low` and `high` are the same point.

    The surrogate is smooth across the seam, and takes any finite value of the coordinate.

    Parameters
    ----------
    low, high : float
        The ends of one period. Sites lie in [low, high).
    """

    def __init__(self, low: float, high: float) -> None:
        low, high = (finite_number(end, "a bound of a period") for end in (low, high))
        self._lower, self._upper = checked_bounds(low, high, "a period")
        self._chart = Chart(self._lower, self._upper - self._lower, "circle")

    @property
    def _unit_volume(self) -> float:
        return 2 * np.pi

    def _padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        huge = np.array([np.finfo(float).max])
        return -huge, huge

    def _clip(self, points: Floats) -> Floats:
        return np.where(np.abs(points) < 1e150, points, np.nan)

    def _quadrature(self, count: int) -> Rule:
        return sphere_rule(2, count // 2)

    def _scatter(self, count: int) -> Floats:
        return to_sphere(halton(count, 1))

    def _arguments(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high}

    def __repr__(self) -> str:
        return f"Periodic({self.low!r}, {self.high!r})"
