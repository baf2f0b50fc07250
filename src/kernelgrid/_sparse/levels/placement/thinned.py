"""Levels from a given set of sites."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.search.farthest import farthest_order
from kernelgrid._sparse.levels.placement.placement import PROBES, Placement

_UNEVEN = 4.0
"""How many usual spacings a site may be from all others, in a set that counts as even. It leaves
room for the gaps that random sites have by chance."""

_WIDE_GAP = 0.06
"""A set is graded only if it has a gap this wide in unit coordinates, where no later level would
correct a polynomial's oscillation."""

_SEPARATION_DROP = 0.45
"""A stage ends before the spacing falls below this share of that of its first new site, or below
`refinement` times it if that is less. Sites that are close beside the support's width make the
system ill-conditioned."""

_OVERLAP = {1: 8, 2: 8, 3: 5, 4: 4}
"""The default support radius in fill distances, by dimension; the last is for four or more. It
falls because the sites in a support grow as its power."""


def _largest_gap(sites: Floats) -> float:
    """The largest distance from a site to the nearest other one."""
    from scipy.spatial import cKDTree

    return float(cKDTree(sites).query(sites, [2])[0].max())


class Thinned(Placement):
    """Ever longer prefixes of a given set in farthest-point order.

    A stage also ends where its sites get much closer together than those of the stage before. So
    the support always suits the separation, however clustered the set is.
    """

    def __init__(self, domain: SiteSet, refinement: float | None) -> None:
        super().__init__(domain, refinement)
        self._domain = domain

    @lazy
    def _stops(self) -> list[int]:
        """The number of sites on each stage."""
        radii = self._domain.thinning.radii
        stops = [1]
        while stops[-1] < len(radii):
            done = stops[-1]
            closest = radii[done] * min(_SEPARATION_DROP, self.refinement)
            spaced = int(np.searchsorted(-radii, -closest, side="right"))
            stops.append(min(spaced, self._next_count(done) if done > 1 else self._counts[1]))
        return stops

    @property
    def depth(self) -> int:  # type: ignore[override]
        return len(self._stops)

    def count(self, stage: int) -> int:
        return self._stops[stage]

    def _prefix(self, start: int, stop: int) -> Floats:
        """A run of the sites in farthest-point order, in unit coordinates."""
        return self._domain.chart.to_unit(
            self._domain.points[self._domain.thinning.rows[start:stop]]
        )

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        return self._prefix(len(sites), self.count(stage))

    def fill_distance(self, sites: Floats) -> float:
        """The gap that the last site closed: no point of the set is farther from the sites."""
        return float(self._domain.thinning.radii[len(sites) - 1]) if len(sites) > 1 else 1.0

    def radius_holding(self, neighbors: float, sites: Floats) -> float:
        from scipy.spatial import cKDTree

        k = min(max(1, round(neighbors)), len(sites) - 1)
        if k == 0:
            return float(neighbors ** (1 / self.dim))
        reach = cKDTree(sites).query(sites[-PROBES:], [k + 1])[0]
        return float(np.median(reach) * (neighbors / k) ** (1 / self.dim))

    def default_radius(self, sites: Floats) -> float:
        return _OVERLAP[min(self.dim, 4)] * self.fill_distance(sites)

    def is_even(self, sites: Floats) -> bool:
        return _largest_gap(sites) <= _UNEVEN * self.fill_distance(sites)

    @lazy
    def is_graded(self) -> bool:
        # A site with a wide gap around it is among the first in farthest-point order.
        radii = self._domain.thinning.radii
        gap = _largest_gap(self._prefix(0, PROBES)) if len(radii) > 2 else 0.0
        return bool(gap > max(_WIDE_GAP, _UNEVEN * np.median(radii), 2 * radii[:PROBES][-1]))

    def probes(self) -> tuple[Floats, Floats]:
        return probes_among(self._prefix(0, PROBES))


def probes_among(points: Floats) -> tuple[Floats, Floats]:
    """`Placement.probes` for a set of points.

    The first set is up to `PROBES` well-spread points. The second adds points between each of them
    and its nearest predecessor, so that gaps of every size are probed.
    """
    if len(points) > 1:
        points = points[farthest_order(points, min(len(points), PROBES), 0)[0]]
    squared = sum(np.subtract.outer(x, x) ** 2 for x in points.T)
    squared = np.where(np.tri(len(points), k=-1, dtype=bool), squared, np.inf)
    nearest = points[np.argmin(squared, axis=1)]
    gaps = (points + t * (nearest - points) for t in (0.25, 0.5, 0.75))
    return points, np.concatenate([points, *gaps])


class Unordered(Thinned):
    """Names, of which none tells anything of another: first the likeliest, then all the rest."""

    is_ordered = False

    @lazy
    def _stops(self) -> list[int]:
        return sorted({1, len(self._domain.points)})
