"""The surface of a ball."""

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Bools, Floats, finite_array
from kernelgrid._base.facade import public
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.ball import RoundDomain, ball_volume, to_sphere
from kernelgrid._inputs.domains.domain import PRODUCT_RULE_LIMIT, Domain, Membership, halton
from kernelgrid._inputs.quadrature import Rule, sphere_rule

_SURFACE_TOLERANCE = 1e-5
"""How far from the surface a point may be, in radii. It admits coordinates of six digits."""


class SphereGeometry(RoundDomain):
    """A sphere, which is the unit sphere in unit coordinates."""

    kind = "Sphere"

    def __init__(self, center: ArrayLike, radius: float) -> None:
        super().__init__(center, radius)
        if self.dim < 2:
            raise ValueError(f"the center of a sphere needs two or more coordinates, got {self}")
        self.chart = Chart(self.chart.centre, self.chart.radius, "sphere")

    def from_latlon(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """See `Sphere.from_latlon`."""
        self._require_three_dimensions()
        north, east = finite_array(latitude, "latitude"), finite_array(longitude, "longitude")
        if (np.abs(north) > 90).any():
            raise ValueError(
                "latitude must lie between -90 and 90 degrees, got "
                f"{north[np.abs(north) > 90][0]:g}. "
                "It comes before the longitude."
            )
        north, east = np.broadcast_arrays(np.radians(north), np.radians(east % 360))
        unit = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return self.chart.from_unit(np.stack(unit, axis=-1))

    def to_latlon(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """See `Sphere.to_latlon`."""
        self._require_three_dimensions()
        x, y, z = np.moveaxis(finite_array(points, "points") - self.center, -1, 0)
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    def _require_three_dimensions(self) -> None:
        if self.dim != 3:
            raise ValueError(
                f"latitude and longitude need a sphere in three dimensions, got {self}"
            )

    @property
    def intrinsic_dim(self) -> int:
        return self.dim - 1

    @property
    def unit_volume(self) -> float:
        return self.dim * ball_volume(self.dim)

    def padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        return super().padded_box(rounding + _SURFACE_TOLERANCE)

    def contains(self, points: Floats, rounding: float) -> Bools:
        return np.abs(self._unit_norm(points) - 1) <= _SURFACE_TOLERANCE + self._unit_slack(
            rounding
        )

    def membership(self, rounding: float) -> Membership:
        slack = _SURFACE_TOLERANCE + self._unit_slack(rounding)
        return Membership(1 - slack, 1 + slack)

    def clip(self, points: Floats) -> Floats:
        return self.chart.from_unit(self.chart.to_unit(points))

    def quadrature(self, count: int) -> Rule:
        if self.intrinsic_dim > PRODUCT_RULE_LIMIT:
            return super().quadrature(count)
        return sphere_rule(self.dim, int((count / 2) ** (1 / self.intrinsic_dim)) + 1)

    def scatter(self, count: int) -> Floats:
        return to_sphere(halton(count, self.dim - 1))


@public
class Sphere(Domain[SphereGeometry], geometries=[SphereGeometry]):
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
        super().__init__(SphereGeometry(center, radius))

    @property
    def center(self) -> Floats:
        """The center, with shape (dim,)."""
        return self._inner.center

    @property
    def radius(self) -> float:
        """The radius."""
        return self._inner.radius

    def from_latlon(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Points of shape (..., 3) from angles in degrees. The north pole is on the z axis.

        Parameters
        ----------
        latitude, longitude : array_like
            They are broadcast against each other.
        """
        return self._inner.from_latlon(latitude, longitude)

    def to_latlon(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The latitude and the longitude of points of shape (..., 3), in degrees."""
        return self._inner.to_latlon(points)
