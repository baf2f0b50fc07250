"""The default sites for one coordinate."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.ball import to_sphere
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.measure import Measure
from kernelgrid._sparse.levels.placement.placement import Free


class Leja(Free):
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


def is_uneven(measure: Measure) -> bool:
    return bool(measure.density(np.linspace(-0.95, 0.95, 39)).min() < 0.05)


class WeightedLeja(Leja):
    """For a distribution with thin tails: sites where the probability is."""

    def __init__(self, domain: Continuum, refinement: float | None, measure: Measure) -> None:
        super().__init__(domain, refinement)
        self._measure = measure
        self._spread = float(np.ptp(measure.quantiles(np.array([0.25, 0.75])))) / 2
        """The interquartile range over the width."""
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
        # Only even sites converge in the tails too, so the weights level out as sites are added.
        least = math.sqrt(len(ascending) * self._spread / 48)
        weights = np.maximum(self._weight(middles) ** 0.1, np.clip(least, 0.05, 1))
        gaps = np.diff(edges) * weights
        gaps[[0, -1]] *= 2  # These have a site on one side only.
        return middles, gaps

    def default_radius(self, sites: Floats) -> float:
        return min(super().default_radius(sites), 16 * np.diff(np.sort(sites[:, 0])).min(initial=2))

    def probes(self) -> tuple[Floats, Floats]:
        likely = self._measure.quantiles(np.linspace(0.01, 0.99, 129))[:, None]
        return np.linspace(self._first.min(), self._first.max(), 129)[:, None], likely


class Ring(Free):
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
