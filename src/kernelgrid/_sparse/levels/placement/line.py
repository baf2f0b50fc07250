"""The default sites for one coordinate."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.ball import to_sphere
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.measure import Measure
from kernelgrid._sparse.levels.placement.placement import LINE_PROBES, Free

_FIRST_COUNTS = [1, 2, 3, 5, 7, 9, 13, 17, 25, 33]
"""The first stages grow slowly, so that a smooth input costs few runs."""

_LEJA_SITES = 9
"""Enough Leja points for the highest automatic degree of the trend."""

_START = (0.1, -0.72, 0.76, -1.0, 1.0)
"""The sites from which the Leja sequence starts; see `Leja`."""

_LEJA_CANDIDATES = 2001
"""The further Leja points are chosen from a uniform grid of this size. Its spacing is far below
that of the sites, and changing it would move them."""

_START_QUANTILES = [0.55, 0.11, 0.93]
"""The first sites under a distribution, which are not symmetric either."""

_LOW_DENSITY = 0.05
"""A density that falls below this, a tenth of the uniform one, gets weighted sites. Even sites
would spend runs where the input hardly ever lies."""

_EVEN_AFTER = 48
"""Gaps count equally once even spacing would put this many sites between the quartiles. The bulk is
resolved by then, and only even sites converge in the tails too."""

_DENSITY_POWER = 0.1
"""A gap's weight is this power of the density; it is small, so that tails get sites too."""

_LEAST_WEIGHT = 0.05
"""A floor for the weight of a gap, so that none is neglected for ever."""

_WIDEST_SUPPORT = 16
"""The widest support in units of the smallest gap, which bounds the conditioning."""

_PHASE = 0.55
"""The first site on a period, in turns. It avoids the zeros of simple harmonics."""


class Leja(Free):
    """The default sites on an interval: nine Leja points, then always the middle of a wide gap.

    Leja points suit polynomials. The first three are interior and not symmetric, so that no
    symmetry of a function hides its variation.
    """

    def _first_counts(self) -> list[int]:
        return super()._first_counts() if self._chosen_growth else list(_FIRST_COUNTS)

    @lazy
    def _first(self) -> Floats:
        """The Leja points. Each maximises the product of its distances to those before."""
        x, sites = np.linspace(-1, 1, _LEJA_CANDIDATES), list(_START)
        while len(sites) < _LEJA_SITES:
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


def is_uneven(measure: Measure) -> bool:
    """Whether some inner part of the interval has little probability."""
    return bool(measure.density(np.linspace(-0.95, 0.95, 39)).min() < _LOW_DENSITY)


class WeightedLeja(Leja):
    """The default sites for an uneven distribution, which are denser where the probability is."""

    def __init__(self, domain: Continuum, refinement: float | None, measure: Measure) -> None:
        super().__init__(domain, refinement)
        self._measure = measure
        self._spread = float(np.ptp(measure.quantiles(np.array([0.25, 0.75])))) / 2
        """The interquartile range over the width."""
        self._peak = measure.density(measure.quantiles(np.linspace(0.1, 0.9, 9))).max()

    def _weight(self, x: Floats) -> Floats:
        """The density relative to its peak, at most 1."""
        return np.asarray(np.minimum(self._measure.density(x) / self._peak, 1.0))

    @lazy
    def _first(self) -> Floats:
        x = self._measure.nodes[:, 0]
        sites = list(self._measure.quantiles(np.array(_START_QUANTILES)))
        while len(sites) < _LEJA_SITES:
            sizes = np.abs(np.subtract.outer(x, sites)).prod(axis=1) * self._weight(x) ** 0.5
            sites.append(x[np.argmax(sizes)])
        return np.array(sites)

    def _gaps(self, ascending: Floats) -> tuple[Floats, Floats]:
        edges = np.concatenate([[-1], ascending, [1]])
        middles = (edges[:-1] + edges[1:]) / 2
        # Only even sites converge in the tails too, so the weights level out as sites are added.
        least = math.sqrt(len(ascending) * self._spread / _EVEN_AFTER)
        weights = np.maximum(
            self._weight(middles) ** _DENSITY_POWER, np.clip(least, _LEAST_WEIGHT, 1)
        )
        gaps = np.diff(edges) * weights
        gaps[[0, -1]] *= 2  # These have a site on one side only.
        return middles, gaps

    def default_radius(self, sites: Floats) -> float:
        return min(
            super().default_radius(sites),
            _WIDEST_SUPPORT * np.diff(np.sort(sites[:, 0])).min(initial=2),
        )

    def probes(self) -> tuple[Floats, Floats]:
        likely = self._measure.quantiles(np.linspace(0.01, 0.99, LINE_PROBES))[:, None]
        return np.linspace(self._first.min(), self._first.max(), LINE_PROBES)[:, None], likely


class Ring(Free):
    """For a period: 1, 3, 6, 12, ... equally spaced sites, none at a quarter of the period."""

    def _first_counts(self) -> list[int]:
        return [1, 3]

    def _next_count(self, count: int) -> int:
        return max(count + 1, math.ceil(count * self._growth))

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        turns = np.arange(3) / 3
        while len(turns) < self.count(stage):
            turns = np.concatenate([turns, turns + 1 / (2 * len(turns))])
        return to_sphere(turns[len(sites) : self.count(stage), None] + _PHASE)
