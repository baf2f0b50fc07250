"""Where a direction's sites go: one class for each value of `sites`. All in unit coordinates."""

import itertools
import math
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.threads import lazy
from kernelgrid._direction.measure import Measure
from kernelgrid._direction.span import monomials
from kernelgrid._direction.trend import independent_monomials
from kernelgrid._geometry.ball import ball_volume, to_sphere
from kernelgrid._geometry.box import Box, Interval
from kernelgrid._geometry.cloud import SiteSet
from kernelgrid._geometry.domain import Continuum, Domain
from kernelgrid._geometry.farthest import distance_to, farthest_order

ENDLESS = 1 << 30
"""The depth of a placement that can always refine."""

_PROBES = 1024
_SLOW_GROWTH = 30
"""Below this many sites, the default levels grow by half; then they double."""


class Placement(ABC):
    """A nested sequence of site sets, one for each stage."""

    depth = ENDLESS

    def __init__(self, domain: Domain, refinement: float | None) -> None:
        self.dim = domain._intrinsic_dim
        self.refinement = refinement or 2 ** (-1 / self.dim)
        self._growth = Fraction(self.refinement**-self.dim).limit_denominator(10**6)
        self._chosen_growth = refinement is not None

    def _first_counts(self) -> list[int]:
        return [1, 2 * self.dim + 1]

    @lazy
    def _counts(self) -> list[int]:
        return self._first_counts()

    def pass_through(self, made: list[int], count: int) -> None:
        """Keep the stages that were `made`, and end a later one at exactly `count` sites."""
        usual = itertools.takewhile(lambda n: n < count, map(self.count, itertools.count()))
        self._counts[:] = [*made, *(n for n in [*usual, count] if n > max(made, default=0))]

    def count(self, stage: int) -> int:
        """The number of sites, found without making them."""
        while len(self._counts) <= stage:
            self._counts.append(self._after(self._counts[-1]))
        return self._counts[stage]

    def _after(self, count: int) -> int:
        return max(count + 1, math.ceil((count - 1) * self._growth) + 1)

    @abstractmethod
    def new_sites(self, sites: Floats, stage: int) -> Floats:
        """What a stage adds to the `sites` of the one before."""

    @abstractmethod
    def fill_distance(self, sites: Floats) -> float: ...

    @abstractmethod
    def radius_holding(self, neighbors: float, sites: Floats) -> float:
        """The radius of a ball that holds that many sites, away from the boundary."""

    @abstractmethod
    def default_radius(self, sites: Floats) -> float:
        """The support radius when the user gives neither `overlap` nor `neighbors`."""

    @abstractmethod
    def probes(self) -> tuple[Floats, Floats]:
        """Points of the domain, and points at which a polynomial must behave."""


class _Free(Placement):
    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement)
        self._domain = domain

    def fill_distance(self, sites: Floats) -> float:
        if sites.shape[1] == 1 and self._domain._is_box:
            x = np.sort(sites[:, 0])
            return float(max(x[0] + 1, 1 - x[-1], np.diff(x).max(initial=0) / 2))
        return float(distance_to(sites, self._domain._candidates(_pool_size(len(sites)))).max())

    def _cells(self, sites: Floats) -> float:
        return max(1, len(sites) - 1)

    def radius_holding(self, neighbors: float, sites: Floats) -> float:
        volume = neighbors * self._domain._unit_volume / self._cells(sites)
        return float((volume / ball_volume(self.dim)) ** (1 / self.dim))

    def default_radius(self, sites: Floats) -> float:
        return self.radius_holding({1: 16, 2: 140}.get(self.dim, 300), sites)

    def probes(self) -> tuple[Floats, Floats]:
        if self._domain.dim == 1 and self._domain._is_box:
            points = np.linspace(-1, 1, 129)[:, None]
        else:
            points = self._domain._candidates(2 * _PROBES)
        return points, points


def _pool_size(count: int) -> int:
    """Enough candidates to choose `count` sites from, or to measure their fill distance."""
    return max(4096, min(16 * count, 1 << 19), 4 * count)


class Grid(_Free):
    """The paper's uniform grids: 2, 3, 5, 9, ... sites along each side."""

    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement or 0.5)
        self._split = round(1 / self.refinement)
        if self._split < 2 or abs(self._split * self.refinement - 1) > 1e-9:
            raise ValueError(
                f"uniform grids are nested only if refinement is 1/2, 1/3, ..., got {refinement}. "
                'Use sites="halton" or "farthest" for other values.'
            )

    def _steps(self, stage: int) -> int:
        return int(self._split**stage)

    def count(self, stage: int) -> int:
        return int((self._steps(stage) + 1) ** self.dim)

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        steps = self._steps(stage)
        if steps == 0:
            return np.zeros((1, self.dim))
        nodes = np.indices((steps + 1,) * self.dim).reshape(self.dim, -1).T
        if stage:
            before = self._steps(stage - 1)
            old = nodes % (steps // before) == 0 if before else 2 * nodes == steps
            nodes = nodes[~old.all(axis=1)]
        return np.asarray((2 * nodes - steps) / steps)

    def _cells(self, sites: Floats) -> float:
        return float(max(1, round(len(sites) ** (1 / self.dim)) - 1) ** self.dim)

    def fill_distance(self, sites: Floats) -> float:
        return float(math.sqrt(self.dim) / self._cells(sites) ** (1 / self.dim))


class Dyadic(Grid):
    """The midpoint, then 3, 5, 9, ... sites along each side."""

    def _steps(self, stage: int) -> int:
        return int(2 * self._split ** (stage - 1)) if stage else 0


class Halton(_Free):
    def new_sites(self, sites: Floats, stage: int) -> Floats:
        return self._domain._scatter(self.count(stage))[len(sites) :]


class Farthest(_Free):
    """Each site as far as possible from those before, starting a little off the centre."""

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        pool = self._domain._candidates(_pool_size(self.count(stage)))
        if stage == 0:
            anchor = -0.1 * np.cos(np.arange(pool.shape[1]) * 2.0)
            return pool[[np.argmin(((pool - anchor) ** 2).sum(axis=1))]]
        return pool[farthest_order(pool, self.count(stage) - len(sites), sites)[0]]


class Scattered(Farthest):
    """One stage for each degree up to cubics, with sites that suit them; then farthest points."""

    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement)
        self._polynomial_stages = 0 if refinement else 4 if self.dim <= 4 else 3

    @lazy
    def _polynomials(self) -> tuple[Floats, Floats, list[int]]:
        """Candidates, the weighted monomials at them, and how many there are up to each degree."""
        pool = self._domain._candidates(_pool_size(0))
        exponents = independent_monomials(pool, self._polynomial_stages - 1)
        # This weight makes the Legendre polynomials of a high degree level.
        values = monomials(pool, exponents) * self._domain._depth(pool)[:, None] ** 0.25
        return pool, values, np.cumsum(np.bincount(exponents.sum(axis=1))).tolist()

    def _first_counts(self) -> list[int]:
        if not self._polynomial_stages:
            return super()._first_counts()
        counts = list(self._polynomials[2])
        while counts[-1] < _SLOW_GROWTH:
            counts.append(math.ceil(counts[-1] * 1.5))
        return counts

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        if not 0 < stage < self._polynomial_stages:
            return super().new_sites(sites, stage)
        # Greedily maximise the determinant of the new polynomials, less their interpolants.
        pool, values, _ = self._polynomials
        old = values[[np.argmin(np.abs(pool - site).sum(axis=1)) for site in sites]]
        known, count = len(sites), self.count(stage)
        rest = values[:, known:] - values[:, :known] @ np.linalg.solve(
            old[:, :known], old[:, known:]
        )
        rest = np.linalg.qr(rest[:, : self._polynomials[2][stage] - known])[0]
        chosen = []
        for _ in range(count - known):
            norms = np.linalg.norm(rest, axis=1)
            chosen.append(int(np.argmax(norms >= norms.max() * (1 - 1e-9))))
            rest = (
                rest - np.outer(rest @ rest[chosen[-1]], rest[chosen[-1]]) / norms[chosen[-1]] ** 2
            )
        return pool[chosen]


class Leja(_Free):
    """For an interval: nine sites that suit polynomials, then always the middle of a wide gap.

    The first three are interior and not symmetric, so that no symmetry of a function hides it.
    """

    def _first_counts(self) -> list[int]:
        return (
            super()._first_counts() if self._chosen_growth else [1, 2, 3, 5, 7, 9, 13, 17, 25, 33]
        )

    @lazy
    def _first(self) -> Floats:
        x, sites = np.linspace(-1, 1, 2001), [0.1, -0.72, 0.76, -1.0, 1.0]
        while len(sites) < 9:
            sites.append(x[np.argmax(np.abs(np.subtract.outer(x, sites)).prod(axis=1))])
        return np.array(sites)

    def _gaps(self, ascending: Floats) -> tuple[Floats, Floats]:
        """Where the next site could go, and how much each place needs one."""
        return (ascending[:-1] + ascending[1:]) / 2, np.diff(ascending).round(14)

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        count = self.count(stage)
        x = np.concatenate([sites[:, 0], self._first[len(sites) : count]])
        while len(x) < count:
            middles, gaps = self._gaps(np.sort(x))
            widest = np.argsort(-gaps, kind="stable")[: count - len(x)]
            x = np.concatenate([x, middles[widest[gaps[widest] > gaps.max() / 2]]])
        return x[len(sites) :, None]


def _is_uneven(measure: Measure) -> bool:
    return bool(measure.density(np.linspace(-0.95, 0.95, 39)).min() < 0.05)


class WeightedLeja(Leja):
    """For a distribution with thin tails: sites where the probability is."""

    def __init__(self, domain: Continuum, refinement: float | None, measure: Measure) -> None:
        super().__init__(domain, refinement)
        self._measure = measure
        self._peak = measure.density(measure.quantiles(np.linspace(0.1, 0.9, 9))).max()

    def _weight(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(self._measure.density(x) / self._peak, 1.0))

    @lazy
    def _first(self) -> Floats:
        x = self._measure.nodes[:, 0]
        sites = list(self._measure.quantiles(np.array([0.55, 0.11, 0.93])))
        while len(sites) < 9:
            sizes = np.abs(np.subtract.outer(x, sites)).prod(axis=1) * self._weight(x) ** 0.5
            sites.append(x[np.argmax(sizes)])
        return np.array(sites)

    def _gaps(self, ascending: Floats) -> tuple[Floats, Floats]:
        edges = np.concatenate([[-1], ascending, [1]])
        middles = (edges[:-1] + edges[1:]) / 2
        # The bounded ratio of the weights keeps the sites quasi-uniform in the end.
        weights = np.maximum(self._weight(middles) ** 0.1, 0.05)
        return middles, np.diff(edges) * weights

    def default_radius(self, sites: Floats) -> float:
        return min(super().default_radius(sites), 16 * np.diff(np.sort(sites[:, 0])).min(initial=2))

    def probes(self) -> tuple[Floats, Floats]:
        likely = self._measure.quantiles(np.linspace(0.01, 0.99, 129))[:, None]
        return np.linspace(self._first.min(), self._first.max(), 129)[:, None], likely


class Ring(_Free):
    """For a period: 1, 3, 6, 12, ... equally spaced sites, none at a quarter of the period."""

    def _first_counts(self) -> list[int]:
        return [1, 3]

    def _after(self, count: int) -> int:
        return max(count + 1, math.ceil(count * self._growth))

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        turns = np.arange(3) / 3
        while len(turns) < self.count(stage):
            turns = np.concatenate([turns, turns + 1 / (2 * len(turns))])
        return to_sphere(turns[len(sites) : self.count(stage), None] + 0.55)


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
        radii = self._domain._thinning.radii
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
        return self._domain._chart.to_unit(
            self._domain._points[self._domain._thinning.rows[start:stop]]
        )

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        return self._prefix(len(sites), self.count(stage))

    def fill_distance(self, sites: Floats) -> float:
        """The gap that the last site closed: no point of the set is farther from the sites."""
        return float(self._domain._thinning.radii[len(sites) - 1]) if len(sites) > 1 else 1.0

    def radius_holding(self, neighbors: float, sites: Floats) -> float:
        from scipy.spatial import cKDTree

        k = min(max(1, round(neighbors)), len(sites) - 1)
        if k == 0:
            return float(neighbors ** (1 / self.dim))
        reach = cKDTree(sites).query(sites[-_PROBES:], [k + 1])[0]
        return float(np.median(reach) * (neighbors / k) ** (1 / self.dim))

    def default_radius(self, sites: Floats) -> float:
        return {1: 8, 2: 8, 3: 5}.get(self.dim, 4) * self.fill_distance(sites)

    def probes(self) -> tuple[Floats, Floats]:
        return probes_among(self._prefix(0, _PROBES))


def probes_among(points: Floats) -> tuple[Floats, Floats]:
    """Up to `_PROBES` spread points, and those with points in the gaps of every size between."""
    if len(points) > 1:
        points = points[farthest_order(points, min(len(points), _PROBES), 0)[0]]
    squared = sum(np.subtract.outer(x, x) ** 2 for x in points.T)
    squared = np.where(np.tri(len(points), k=-1, dtype=bool), squared, np.inf)
    nearest = points[np.argmin(squared, axis=1)]
    gaps = (points + t * (nearest - points) for t in (0.25, 0.5, 0.75))
    return points, np.concatenate(list(itertools.chain([points], gaps)))


_FREE: dict[str, type[_Free]] = {
    "dyadic": Dyadic,
    "grid": Grid,
    "halton": Halton,
    "farthest": Farthest,
}


def placement_for(
    domain: Domain, sites: str, refinement: float | None, measure: Measure | None
) -> Placement:
    if isinstance(domain, SiteSet):
        choices = ["farthest"]
    else:
        choices = [
            n for n in _FREE if isinstance(domain, Interval | Box) or n not in ("dyadic", "grid")
        ]
    if not isinstance(sites, str) or sites not in ("auto", *choices):
        raise ValueError(
            f"sites must be one of {['auto', *choices]} for a {type(domain).__name__}, "
            f"got {sites!r}. For sites of your own, use Cloud or Direction.from_levels."
        )
    if isinstance(domain, SiteSet):
        return Thinned(domain, refinement)
    assert isinstance(domain, Continuum)
    if sites == "auto" and measure and domain._chart.unit_dim == 1 and _is_uneven(measure):
        return WeightedLeja(domain, refinement, measure)
    automatic: type[_Free] = Leja if domain.dim == 1 and domain._is_box else Scattered
    if domain._chart.map == "circle":
        automatic = Ring
    return _FREE.get(sites, automatic)(domain, refinement)
