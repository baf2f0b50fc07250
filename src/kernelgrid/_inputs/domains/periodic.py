"""A coordinate that wraps around."""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, finite_number
from kernelgrid._base.facade import public
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.ball import to_sphere
from kernelgrid._inputs.domains.box import Ends, checked_bounds
from kernelgrid._inputs.domains.domain import Continuum, Domain, halton
from kernelgrid._inputs.quadrature import Rule, sphere_rule

_LARGEST = 1e150
"""A safety limit: `clip` turns larger coordinates into NaN, as they have no meaningful phase."""


class PeriodicGeometry(Ends, Continuum):
    """A period, wound onto the unit circle."""

    kind = "Periodic"

    def __init__(self, low: float, high: float) -> None:
        low, high = (finite_number(end, "a bound of a period") for end in (low, high))
        self.lower, self.upper = checked_bounds(low, high, "a period")
        self.chart = Chart(self.lower, self.upper - self.lower, "circle")

    @property
    def unit_volume(self) -> float:
        return 2 * np.pi

    def padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        huge = np.array([np.finfo(float).max])
        return -huge, huge

    def clip(self, points: Floats) -> Floats:
        return np.where(np.abs(points) < _LARGEST, points, np.nan)

    def quadrature(self, count: int) -> Rule:
        return sphere_rule(2, count // 2)

    def scatter(self, count: int) -> Floats:
        return to_sphere(halton(count, 1))

    def arguments(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high}

    def __repr__(self) -> str:
        return f"Periodic({self.low!r}, {self.high!r})"


@public
class Periodic(Domain[PeriodicGeometry], geometries=[PeriodicGeometry]):
    """An angle, a longitude or a time of day: `low` and `high` are the same point.

    The surrogate is smooth across the seam, and takes any finite value of the coordinate.

    Parameters
    ----------
    low, high : float
        The ends of one period. Sites lie in [low, high).

    Examples
    --------
    >>> import numpy as np
    >>> model = interpolate(lambda x: np.cos(np.radians(x[:, 0])), [Periodic(0, 360)], level=2)
    >>> round(float(model([420])), 9)
    0.5
    """

    def __init__(self, low: float, high: float) -> None:
        super().__init__(PeriodicGeometry(low, high))

    @property
    def low(self) -> float:
        """The lower end."""
        return self._inner.low

    @property
    def high(self) -> float:
        """The upper end."""
        return self._inner.high
