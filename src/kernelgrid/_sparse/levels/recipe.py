"""From a direction's options to the sites, scale and trend of each stage."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, brief, whole_number
from kernelgrid._base.native.threads import lazy
from kernelgrid._kernels.families import Kernel, radial
from kernelgrid._kernels.solvers import DENSE_LIMIT
from kernelgrid._kernels.trend import HIGHEST_DEGREE, Trend
from kernelgrid._sparse.levels.placement.placement import Placement

TrendOption = int | Literal["auto"] | None

_CAUTIOUS, _INSISTENT = 6.0, 300.0
"""How much a trend may magnify errors when we choose its degree, and when the user does."""


class StageSpec(NamedTuple):
    """All that defines a stage, besides the kernel."""

    members: Ints | range
    """Its sites, as rising positions among the direction's distinct sites."""
    scale: float
    exponents: Ints

    @property
    def positions(self) -> Ints:
        return np.arange(len(self.members)) if isinstance(self.members, range) else self.members


def checked_trend(trend: object) -> TrendOption:
    if trend is None:
        return None
    if isinstance(trend, str):
        if trend != "auto":
            raise ValueError(f'trend must be a degree, "auto" or None, got {brief(trend)}')
        return "auto"
    return whole_number(trend, "trend", 0, HIGHEST_DEGREE)


def make_trend(option: int | Literal["auto"], dim: int, probes: tuple[Floats, Floats]) -> Trend:
    if option == "auto":
        return Trend(8 if dim == 1 else 3, *probes, _CAUTIOUS)
    return Trend(option, *probes, _INSISTENT)


def _all_polynomial(specs: list[StageSpec]) -> bool:
    return all(len(spec.exponents) == len(spec.members) for spec in specs)


def next_exponents(trend: Trend | None, sites: Floats, earlier: list[StageSpec]) -> Ints:
    if trend is None:
        return np.zeros((0, sites.shape[1]), dtype=np.int64)
    before = earlier[-1].exponents if earlier else None
    return trend.exponents(sites, before, polynomial=_all_polynomial(earlier))


@dataclass(frozen=True)
class Recipe:
    placement: Placement
    kernel: Kernel
    overlap: float | None
    neighbors: float | None
    trend: TrendOption

    @lazy
    def _trend(self) -> Trend | None:
        if self.trend is None:
            return None
        # Graded sites speak of a sharp feature. The ringing of a polynomial through it would stay
        # for good where the sites are few.
        linear = self.trend == "auto" and self.placement.is_graded
        return make_trend(1 if linear else self.trend, self.placement.dim, self.placement.probes())

    def spec(self, sites: Floats, earlier: list[StageSpec]) -> StageSpec:
        return StageSpec(range(len(sites)), self._scale(sites), self._exponents(sites, earlier))

    def _scale(self, sites: Floats) -> float:
        if self.overlap is not None:
            return self.overlap * self.placement.fill_distance(sites)
        if self.neighbors is not None:
            return self.placement.radius_holding(self.neighbors, sites) / radial(self.kernel).reach
        # A wider support is more accurate, above all near the boundary, and costs a small stage
        # nothing. These factors keep the rounding error of rough data near 1e-10.
        wider = {1: 1.5, 2: 1.7}.get(self.placement.dim, 2.0) if self._is_small(sites) else 1.0
        return self.placement.default_radius(sites) * wider * radial(self.kernel).breadth

    def _exponents(self, sites: Floats, earlier: list[StageSpec]) -> Ints:
        # Once coarse stages reproduce the polynomials, a large one gains nothing by them, and
        # would pay a solve for each monomial. On an uneven one they do harm: narrow kernels would
        # cancel them at the lonely sites, and not between those.
        useful = _all_polynomial(earlier) or (
            self._is_small(sites) and self.placement.is_even(sites)
        )
        return next_exponents(self._trend if useful else None, sites, earlier)

    def _is_small(self, sites: Floats) -> bool:
        return len(sites) <= (64 if self.placement.dim == 1 else DENSE_LIMIT)
