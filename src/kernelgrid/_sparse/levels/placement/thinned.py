"""Levels from a given set of sites."""

import itertools

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.search.farthest import farthest_order
from kernelgrid._sparse.levels.placement.placement import PROBES, Placement

_UNEVEN = 4.0
"""How many usual spacings a site may be from all others, in a set that counts as even."""
_WIDE_GAP = 0.06
"""A gap of this width, in unit coordinates, gets no level that corrects a polynomial in it."""


def _loneliest(sites: Floats) -> float:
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
        radii = self._domain.thinning.radii
        stops = [1]
        while stops[-1] < len(radii):
            done = stops[-1]
            closest = radii[done] * min(0.45, self.refinement)
            spaced = int(np.searchsorted(-radii, -closest, side="right"))
            stops.append(min(spaced, self._after(done) if done > 1 else self._counts[1]))
        return stops

    @property
    def depth(self) -> int:  # type: ignore[override]
        return len(self._stops)

    def count(self, stage: int) -> int:
        return self._stops[stage]

    def _prefix(self, start: int, stop: int) -> Floats:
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
        return {1: 8, 2: 8, 3: 5}.get(self.dim, 4) * self.fill_distance(sites)

    def is_even(self, sites: Floats) -> bool:
        return _loneliest(sites) <= _UNEVEN * self.fill_distance(sites)

    @lazy
    def is_graded(self) -> bool:
        # A site with a wide gap around it is among the first in farthest-point order.
        radii = self._domain.thinning.radii
        gap = _loneliest(self._prefix(0, PROBES)) if len(radii) > 2 else 0.0
        return bool(gap > max(_WIDE_GAP, _UNEVEN * np.median(radii), 2 * radii[:PROBES][-1]))

    def probes(self) -> tuple[Floats, Floats]:
        return probes_among(self._prefix(0, PROBES))


def probes_among(points: Floats) -> tuple[Floats, Floats]:
    """Up to `PROBES` spread points, and those with points in the gaps of every size between."""
    if len(points) > 1:
        points = points[farthest_order(points, min(len(points), PROBES), 0)[0]]
    squared = sum(np.subtract.outer(x, x) ** 2 for x in points.T)
    squared = np.where(np.tri(len(points), k=-1, dtype=bool), squared, np.inf)
    nearest = points[np.argmin(squared, axis=1)]
    gaps = (points + t * (nearest - points) for t in (0.25, 0.5, 0.75))
    return points, np.concatenate(list(itertools.chain([points], gaps)))
