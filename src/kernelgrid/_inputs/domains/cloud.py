"""Domains whose sites are given."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import EPSILON, Bools, Floats, Ints, brief, point_set
from kernelgrid._base.facade import public
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.ball import to_sphere
from kernelgrid._inputs.domains.domain import Domain, Geometry, Membership
from kernelgrid._inputs.domains.periodic import PeriodicGeometry
from kernelgrid._inputs.notation import TimeKind, Times, time_kind
from kernelgrid._inputs.quadrature import Rule, gauss_panels
from kernelgrid._inputs.search.farthest import farthest_order

_FLAT = 1e-6
"""A cloud that is thinner than this fraction of its length lies in a plane or on a line. It allows
for coordinates in single precision.
"""

_SAME_SITE = 1e-12
"""Points that are closer than this in unit coordinates differ by rounding, and are one site."""

_PANELS = 256
"""Equal panels over a cloud on a line. The sites divide them further.
The tests of moments check it."""

_PANEL_NODES = 6
"""The Gauss nodes in each of those panels. The tests of moments check it."""


class Thinning(NamedTuple):
    """The distinct points of a set, in farthest-point order."""

    rows: Ints
    radii: Floats
    """The distance of each from all before it, in unit coordinates."""


class SiteSet(Geometry):
    """A domain that comes with its sites."""

    points: Floats

    @property
    def usable(self) -> Ints:
        """The rows of `points` that may become sites."""
        return np.arange(len(self.points))

    @lazy
    def precision(self) -> float:
        return self._precision_of(np.append(self.lower, self.upper) if self.is_box else self.points)

    def _first_site(self, rows: Ints, unit: Floats) -> int:
        """Which of some sorted rows, at these unit points, is to be the site of level 0."""
        return int(np.argmin((unit**2).sum(axis=1)))

    @lazy
    def thinning(self) -> Thinning:
        """The order in which the points become sites, starting nearest to the centre."""
        # Sorting first makes ties fall the same way, whatever order the points came in.
        rows = self.usable[np.lexsort(self.points[self.usable].T)]
        unit = self.chart.to_unit(self.points[rows])
        order, radii = farthest_order(unit, len(unit), self._first_site(rows, unit))
        rounding = 4 * EPSILON * np.abs(self.chart.centre / self.chart.radius).max()
        distinct = radii > _SAME_SITE + rounding
        return Thinning(rows[order[distinct]], radii[distinct])

    def unit_sites(self) -> Floats:
        """The distinct points in unit coordinates, in the order of the `thinning`."""
        return self.chart.to_unit(self.points[self.thinning.rows])

    @lazy
    def twins(self) -> tuple[Ints, Ints]:
        """The duplicates: the rows of repeated sites, ascending, and the rows that repeat them."""
        from scipy.spatial import cKDTree

        rows = self.thinning.rows
        twins = np.setdiff1d(self.usable, rows, assume_unique=True)
        if not len(twins):
            return twins, twins
        unit = self.chart.to_unit(self.points)
        firsts = rows[cKDTree(unit[rows]).query(unit[twins])[1]]
        order = np.argsort(firsts, kind="stable")
        return firsts[order], twins[order]


class ListedSites(SiteSet):
    """Sites that a user lists. If they are of a kind of `time`, they are held as seconds."""

    def __init__(self, points: ArrayLike, time: TimeKind | None = None) -> None:
        what = "the points of a cloud"
        self.time = time or time_kind(points)
        if self.time:
            self.notation = Times(self.time)
        self.points = point_set(self.notation.read(points, what), what)
        if self.time:
            self._require_distinct_times(np.ravel(points))

    def _require_distinct_times(self, given: np.ndarray) -> None:
        if self.points.shape[1] > 1:
            raise ValueError(
                f"times must be a direction of their own, got the shape {self.points.shape}"
            )
        seconds = np.unique(self.points)
        resolution = 16 * EPSILON * np.abs(seconds).max()
        if len(seconds) < len(set(given)) or (np.diff(seconds) < resolution).any():
            raise ValueError(
                f"the times of a cloud must differ by {resolution:.0e} s or more, as they are held "
                "in double precision. Subtract the first from all, to get durations."
            )

    @property
    def format_version(self) -> int:
        return 2 if self.time else 1

    def arguments(self) -> dict[str, Any]:
        return {"points": self.points, **({"time": self.time} if self.time else {})}

    def _range(self) -> str:
        """The lower and the upper end of the one coordinate, for people to read."""
        ends = self.notation.write(np.append(self.lower, self.upper))
        unit = " s" if self.time == "duration" else ""
        return " to ".join(end if isinstance(end, str) else f"{end:g}{unit}" for end in ends)


class CloudGeometry(ListedSites):
    """Given sites, and the box around them or the part of it on their line or plane."""

    kind = "Cloud"

    def __init__(self, points: ArrayLike, time: TimeKind | None = None) -> None:
        super().__init__(points, time)
        self.lower, self.upper = self.points.min(axis=0), self.points.max(axis=0)
        self.chart = self._make_chart()

        unit = self.chart.to_unit(self.points)
        self._mean = unit.mean(axis=0)
        axes = np.linalg.eigh((unit - self._mean).T @ (unit - self._mean))[1]
        self._normals = axes[:, np.abs((unit - self._mean) @ axes).max(axis=0) < _FLAT]
        self.is_box = self._normals.size == 0

    def _make_chart(self) -> Chart:
        return Chart.of_data(self.lower, self.upper)

    @property
    def intrinsic_dim(self) -> int:
        return max(1, self.dim - int(self._normals.shape[1]))

    def _heights(self, points: Floats) -> Floats:
        """Coordinates across the line or plane of a flat cloud."""
        return np.asarray((self.chart.to_unit(points) - self._mean) @ self._normals)

    def contains(self, points: Floats, rounding: float) -> Bools:
        if self.is_box:
            return super().contains(points, rounding)
        in_plane = (np.abs(self._heights(points)) <= 2 * _FLAT).all(axis=1)
        return np.asarray(super().contains(points, rounding) & in_plane)

    def membership(self, rounding: float) -> Membership:
        planes = np.column_stack([self._normals.T, self._mean @ self._normals])
        return Membership(planes=planes, slack=2 * _FLAT)

    def clip(self, points: Floats) -> Floats:
        if self.is_box:
            return super().clip(points)
        unit = self.chart.to_unit(points) - self._heights(points) @ self._normals.T
        # Move within the plane, towards the mean, until the box is reached.
        mean = self.chart.from_unit(self._mean)
        step = self.chart.from_unit(unit) - mean
        lower, upper = self.padded_box(_FLAT / 4)
        with np.errstate(divide="ignore"):
            room = np.where(step > 0, upper - mean, mean - lower) / np.abs(step)
        return super().clip(mean + step * np.minimum(room.min(axis=1, keepdims=True), 1))

    @property
    def _is_range(self) -> bool:
        """Whether the cloud stands for an interval, so that integrals are over its length."""
        return self.dim == 1 and self.is_box

    def quadrature(self, count: int) -> Rule:
        sites = self.unit_sites()
        if self._is_range:
            return gauss_panels(
                np.union1d(sites, np.linspace(sites.min(), sites.max(), _PANELS + 1)), _PANEL_NODES
            )
        return sites, np.ones(len(sites))

    def stretch(self, points: Floats) -> Floats | float:
        return super().stretch(points) if self._is_range else 1.0

    def __repr__(self) -> str:
        if self.dim == 1:
            return f"Cloud({len(self.points):,} points, {self._range()})"
        box = f"{self.lower.tolist()} to {self.upper.tolist()}"
        return f"Cloud({len(self.points):,} points, {box})"


class LogCloudGeometry(CloudGeometry):
    """A plain `Cloud` that a table has found to be smoother in the logarithm.

    Its user did not ask for that, so means stay uniform in the coordinate itself.
    """

    kind = "LogCloud"

    def _make_chart(self) -> Chart:
        return Chart.of_logarithm(self.lower, self.upper)

    def quadrature(self, count: int) -> Rule:
        nodes, weights = super().quadrature(count)
        return nodes, weights * self.chart.from_unit(nodes)[:, 0]

    def stretch(self, points: Floats) -> float:
        return float(self.chart.radius[0])

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, logarithmic)"


class LogAxisGeometry(CloudGeometry):
    """Positive sites on a line, with both distances and means in the logarithm."""

    kind = "LogAxis"

    def _make_chart(self) -> Chart:
        if self.time or self.dim > 1:
            got = "times" if self.time else f"points of shape {self.points.shape}"
            raise ValueError(f"log=True needs numbers of one coordinate, got {got}")
        if self.lower[0] <= 0:
            raise ValueError(
                f"a log cloud must be positive, got the point {self.lower[0]:g}. "
                "Leave that point out, or use log=False."
            )
        return Chart.of_logarithm(self.lower, self.upper)

    @property
    def format_version(self) -> int:
        return 3

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, log=True)"


class PeriodicCloudGeometry(ListedSites):
    """Given sites of one coordinate that wraps around. Apart from them, it is its period."""

    kind = "PeriodicCloud"

    def __init__(self, points: ArrayLike, period: Any, time: TimeKind | None = None) -> None:
        super().__init__(points, time)
        ends = self.notation.read(period, "the period")
        if ends.shape != (2,) or self.points.shape[1] > 1:
            raise ValueError(
                "period must be a pair (low, high), for points of one coordinate; got "
                f"{brief(period)} for points of shape {self.points.shape}"
            )
        self._period = PeriodicGeometry(*ends)
        self.lower, self.upper = self._period.lower, self._period.upper
        self.chart = self._period.chart
        if np.ptp(self.points) > (ends[1] - ends[0]) * (1 + _FLAT):
            raise ValueError(
                f"the points span {np.ptp(self.points):g}, which is more than the period from "
                f"{self._range()}. Check that both have the same unit."
            )

    @property
    def format_version(self) -> int:
        return 2

    def padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        return self._period.padded_box(rounding)

    def clip(self, points: Floats) -> Floats:
        return self._period.clip(points)

    def quadrature(self, count: int) -> Rule:
        turns = (self.points[:, 0] - self.lower) / self.chart.radius % 1
        edges = np.union1d(turns, np.linspace(0, 1, _PANELS + 1))
        nodes, weights = gauss_panels(edges, _PANEL_NODES)
        return to_sphere(nodes), 2 * np.pi * weights

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "period": np.append(self.lower, self.upper)}

    def __repr__(self) -> str:
        return f"Cloud({len(self.points):,} points, period {self._range()})"


@public
class Cloud(
    Domain[ListedSites],
    geometries=[CloudGeometry, LogCloudGeometry, LogAxisGeometry, PeriodicCloudGeometry],
):
    """Given sites, such as stations or the entries on a table's axis.

    Parameters
    ----------
    points : array_like, shape (n,) or (n, dim)
        In any order. Points that agree to twelve digits of the cloud's extent are one site.
        One coordinate may hold dates or durations: NumPy's, Python's or those of pandas.
    period : (low, high), optional
        For one coordinate that wraps around, such as a longitude. Any finite value is then inside.
    log : bool
        Work in the logarithm of one positive coordinate, such as a frequency. As on a log
        `Interval`, means are then uniform in the logarithm, and integrals are over the coordinate.

    Notes
    -----
    Inside means within the bounding box, and on the line or plane if the points lie on one.
    Distances are Euclidean, unless the sides of the bounding box differ more than tenfold: then
    each is scaled to the same length, as in a `Box`.

    Means and integrals over a cloud of one coordinate are over the range between its ends. With
    more coordinates there is no volume, and each site has weight one.

    In an array of points, a date is its seconds since 1970 and a duration its seconds. Derivatives
    and integrals are per second too. Queries may always hold the times themselves.

    Examples
    --------
    >>> stations = Cloud([[0, 0], [1, 0], [0, 1], [2, 2]])
    >>> round(float(from_table([stations], [3, 4, 5, 9])([1, 0])), 9)
    4.0
    """

    def __init__(
        self, points: ArrayLike, *, period: tuple[Any, Any] | None = None, log: bool = False
    ) -> None:
        if period is None:
            super().__init__(LogAxisGeometry(points) if log else CloudGeometry(points))
        elif log:
            raise ValueError(f"a cloud with the period {brief(period)} cannot have log=True")
        else:
            super().__init__(PeriodicCloudGeometry(points, period))

    @property
    def points(self) -> np.ndarray:
        """The points as they were given, with shape (n, dim)."""
        points, notation = self._inner.points, self._inner.notation
        return notation.as_array(points) if isinstance(notation, Times) else points
