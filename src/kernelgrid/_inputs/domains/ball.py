"""Solid balls."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import EPSILON, Bools, Floats, finite_array, positive_number
from kernelgrid._base.facade import public
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.box import checked_bounds
from kernelgrid._inputs.domains.domain import (
    MIN_DEPTH,
    PRODUCT_RULE_LIMIT,
    Continuum,
    Domain,
    Membership,
    halton,
)
from kernelgrid._inputs.quadrature import Rule, ball_rule


def ball_volume(dim: int) -> float:
    """The volume of the unit ball."""
    return float(math.pi ** (dim / 2) / math.gamma(dim / 2 + 1))


def to_sphere(cube: Floats) -> Floats:
    """Map (0, 1)^n onto the unit sphere in n + 1 dimensions, preserving measure."""
    from scipy.special import betaincinv

    angle = 2 * np.pi * cube[:, 0]
    points = np.column_stack([np.cos(angle), np.sin(angle)])
    for n in range(2, cube.shape[1] + 1):
        t = cube[:, n - 1]
        height = 2 * (t if n == 2 else betaincinv(n / 2, n / 2, t)) - 1
        points = np.column_stack([points * np.sqrt(1 - height**2)[:, None], height])
    return points


class RoundDomain(Continuum):
    """A domain with a centre and a radius."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        kind = f"a {self.kind.lower()}"
        centre = np.atleast_1d(finite_array(center, f"the center of {kind}"))
        radius = positive_number(radius, f"the radius of {kind}")
        self.lower, self.upper = checked_bounds(centre - radius, centre + radius, kind)
        self.chart = Chart(centre, np.full(len(centre), radius))

    @property
    def center(self) -> Floats:
        return self.chart.centre

    @property
    def radius(self) -> float:
        return float(self.chart.radius[0])

    def _unit_norm(self, points: Floats) -> Floats:
        """The distance of each point from the centre, in radii."""
        return np.asarray(np.linalg.norm((points - self.center) / self.radius, axis=1))

    def _unit_slack(self, rounding: float) -> float:
        """How far rounding the coordinates can move a point, in radii."""
        return rounding * (2 + float(np.linalg.norm(self.center / self.radius)))

    def arguments(self) -> dict[str, Any]:
        return {"center": self.center, "radius": self.radius}

    def __repr__(self) -> str:
        return f"{self.kind}({self.center.tolist()}, {self.radius!r})"


class BallGeometry(RoundDomain):
    """A solid ball, which is the unit ball in unit coordinates."""

    kind = "Ball"

    @property
    def unit_volume(self) -> float:
        return ball_volume(self.dim)

    def contains(self, points: Floats, rounding: float) -> Bools:
        return self._unit_norm(points) <= 1 + self._unit_slack(rounding)

    def membership(self, rounding: float) -> Membership:
        return Membership(farthest=1 + self._unit_slack(rounding))

    def clip(self, points: Floats) -> Floats:
        # Stop short of the boundary, so that sqrt(1 - r^2) in a user's function is real.
        limit = 1 - self._unit_slack(2 * EPSILON)
        norm = self._unit_norm(points)[:, None]
        pulled = self.center + (points - self.center) * (limit / np.maximum(norm, limit))
        return np.where(norm > limit, pulled, points)

    def scatter(self, count: int) -> Floats:
        cube = halton(count, self.dim)
        if self.dim == 1:
            return 2 * cube - 1
        return np.asarray(to_sphere(cube[:, :-1]) * cube[:, -1:] ** (1 / self.dim))

    def quadrature(self, count: int) -> Rule:
        if self.dim > PRODUCT_RULE_LIMIT:
            return super().quadrature(count)
        return ball_rule(self.dim, math.ceil((count / 2) ** (1 / self.dim)))

    def depth(self, unit: Floats) -> Floats:
        return np.asarray(np.maximum(1 - (unit**2).sum(axis=1), MIN_DEPTH))

    def rim(self, unit: Floats) -> Floats:
        return np.asarray(unit / np.linalg.norm(unit, axis=1, keepdims=True).clip(1e-300))


@public
class Ball(Domain[BallGeometry], geometries=[BallGeometry]):
    """A solid ball: a disk in two dimensions.

    Parameters
    ----------
    center : array_like, shape (dim,)
    radius : float

    Examples
    --------
    >>> disk = Ball([0, 0], 2)
    >>> disk.dim, disk.radius
    (2, 2.0)
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        super().__init__(BallGeometry(center, radius))

    @property
    def center(self) -> Floats:
        """The center, with shape (dim,)."""
        return self._inner.center

    @property
    def radius(self) -> float:
        """The radius."""
        return self._inner.radius
