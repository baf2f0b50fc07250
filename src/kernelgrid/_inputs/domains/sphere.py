"""The surface of a ball."""

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Bools, Floats, finite_array
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.ball import Round, ball_volume, to_sphere
from kernelgrid._inputs.domains.domain import PRODUCT_RULE_LIMIT, halton
from kernelgrid._inputs.quadrature import Rule, sphere_rule

_SKIN = 1e-5
"""How far from the surface a point may be, in radii. It admits coordinates of six digits."""


class Sphere(Round):
    """The surface of a ball, in Cartesian coordinates, so that no point of it is special.

    Parameters
    ----------
    center : array_like, shape (dim,)
    radius : float

    Examples
    --------
    >>> earth = Sphere([0, 0, 0], 6371)
    >>> earth.from_latlon(90, 45).round().tolist()
    [0.0, 0.0, 6371.0]
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        super().__init__(center, radius)
        if self.dim < 2:
            raise ValueError(f"the center of a sphere needs two or more coordinates, got {self}")
        self._chart = Chart(self._chart.centre, self._chart.radius, "sphere")

    def from_latlon(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Points of shape (..., 3) from angles in degrees. The north pole is on the z axis."""
        self._require_space()
        north, east = finite_array(latitude, "latitude"), finite_array(longitude, "longitude")
        if (np.abs(north) > 90).any():
            raise ValueError(
                "latitude must lie between -90 and 90 degrees, got "
                f"{north[np.abs(north) > 90][0]:g}. "
                "It comes before the longitude."
            )
        north, east = np.broadcast_arrays(np.radians(north), np.radians(east % 360))
        unit = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return self._chart.from_unit(np.stack(unit, axis=-1))

    def to_latlon(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The latitude and the longitude of points of shape (..., 3), in degrees."""
        self._require_space()
        x, y, z = np.moveaxis(finite_array(points, "points") - self.center, -1, 0)
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    def _require_space(self) -> None:
        if self.dim != 3:
            raise ValueError(
                f"latitude and longitude need a sphere in three dimensions, got {self}"
            )

    @property
    def _intrinsic_dim(self) -> int:
        return self.dim - 1

    @property
    def _unit_volume(self) -> float:
        return self.dim * ball_volume(self.dim)

    def _padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        return super()._padded_box(rounding + _SKIN)

    def _contains(self, points: Floats, rounding: float) -> Bools:
        return np.abs(self._unit_norm(points) - 1) <= _SKIN + self._unit_slack(rounding)

    def _clip(self, points: Floats) -> Floats:
        return self._chart.from_unit(self._chart.to_unit(points))

    def _quadrature(self, count: int) -> Rule:
        if self._intrinsic_dim > PRODUCT_RULE_LIMIT:
            return super()._quadrature(count)
        return sphere_rule(self.dim, int((count / 2) ** (1 / self._intrinsic_dim)) + 1)

    def _scatter(self, count: int) -> Floats:
        return to_sphere(halton(count, self.dim - 1))
