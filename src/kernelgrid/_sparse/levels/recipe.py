"""From a direction's options to the sites, scale and trend of each stage."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, brief, whole_number
from kernelgrid._base.native.threads import lazy
from kernelgrid._kernels.families import Kernel, radial
from kernelgrid._kernels.solvers import DENSE_LIMIT
from kernelgrid._kernels.trend import HIGHEST_DEGREE, Trend
from kernelgrid._sparse.levels.piecewise import Elements, Splines
from kernelgrid._sparse.levels.placement.placement import Placement

TrendOption = int | Literal["auto"] | None

_AUTO_MAGNIFICATION = 6.0
"""How much a trend of automatic degree may magnify errors in the data. Beyond that, the polynomial
swings between the sites, and a lower degree is safer."""

_CHOSEN_MAGNIFICATION = 300.0
"""A safety limit on how much a trend may magnify errors when the user chose its degree."""

_AUTO_DEGREE_ON_LINE = 8
"""The highest automatic degree in one dimension, where a degree costs one site."""

_AUTO_DEGREE = 3
"""The highest automatic degree in more dimensions, where monomials multiply quickly."""

_WIDENING = {1: 1.5, 2: 1.7, 3: 2.0}
"""The factor on a small stage's support, in one, two, and three or more dimensions.

A wider support is more accurate, above all near the boundary, and costs a small stage nothing. This
much keeps the rounding error of rough data near 1e-10.
"""

_SMALL_ON_LINE = 64
"""The most sites of a small stage in one dimension. Larger ones keep the narrow support, and with
it a narrow band to solve."""


class StageSpec(NamedTuple):
    """All that defines a stage, besides the kernel."""

    members: Ints | range
    """Its sites, as rising positions among the direction's distinct sites."""
    scale: float
    exponents: Ints
    pieces: Splines | Elements | None = None
    """If given, these take the place of the kernel and the trend."""

    @classmethod
    def of_pieces(cls, sites: Floats, pieces: Splines | Elements) -> "StageSpec":
        """The stage on all these sites. If there is only one, it is the constant."""
        is_constant = len(sites) == 1
        exponents = np.zeros((int(is_constant), sites.shape[1]), dtype=np.int64)
        return cls(range(len(sites)), 1.0, exponents, None if is_constant else pieces)

    @property
    def positions(self) -> Ints:
        """The members as an array."""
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
    """The rule that chooses monomials for a `trend` option; see `Placement.probes`."""
    if option == "auto":
        return Trend(
            _AUTO_DEGREE_ON_LINE if dim == 1 else _AUTO_DEGREE, *probes, _AUTO_MAGNIFICATION
        )
    return Trend(option, *probes, _CHOSEN_MAGNIFICATION)


def _all_polynomial(specs: list[StageSpec]) -> bool:
    """Whether each stage has as many monomials as sites, and so needs no kernel."""
    return all(len(spec.exponents) == len(spec.members) for spec in specs)


def next_exponents(trend: Trend | None, sites: Floats, earlier: list[StageSpec]) -> Ints:
    """The monomials of the stage that follows the `earlier` ones, as rows of exponents."""
    if trend is None:
        return np.zeros((0, sites.shape[1]), dtype=np.int64)
    before = earlier[-1].exponents if earlier else None
    return trend.exponents(sites, before, polynomial=_all_polynomial(earlier))


@dataclass(frozen=True)
class Recipe:
    """The rules that define each further stage of a direction, from the direction's options."""

    placement: Placement
    kernel: Kernel
    overlap: float | None
    neighbors: float | None
    trend: TrendOption
    splines: Splines | None = None
    """If given, the further stages are splines, and the kernel's options do not count."""

    @lazy
    def _trend(self) -> Trend | None:
        if self.trend is None:
            return None
        # Graded sites suggest a sharp feature. A polynomial through it would oscillate, and no
        # later stage would correct that where the sites are few.
        linear = self.trend == "auto" and self.placement.is_graded
        return make_trend(1 if linear else self.trend, self.placement.dim, self.placement.probes())

    def spec(self, sites: Floats, earlier: list[StageSpec]) -> StageSpec:
        """The stage on all these sites that follows the `earlier` ones."""
        if self.splines:
            return StageSpec.of_pieces(sites, self.splines)
        if not self.placement.is_ordered:  # A constant, and then a bump of its own for each site.
            scale = self.placement.fill_distance(sites) / 2 / radial(self.kernel).reach
            return StageSpec(range(len(sites)), scale, np.zeros((0 if earlier else 1, 1), np.int64))
        return StageSpec(range(len(sites)), self._scale(sites), self._exponents(sites, earlier))

    def _scale(self, sites: Floats) -> float:
        """The kernel's scale on these sites, in unit coordinates."""
        if self.overlap is not None:
            return self.overlap * self.placement.fill_distance(sites)
        if self.neighbors is not None:
            return self.placement.radius_holding(self.neighbors, sites) / radial(self.kernel).reach
        wider = _WIDENING[min(self.placement.dim, 3)] if self._is_small(sites) else 1.0
        return self.placement.default_radius(sites) * wider * radial(self.kernel).breadth

    def _exponents(self, sites: Floats, earlier: list[StageSpec]) -> Ints:
        # Once coarse stages reproduce the polynomials, a large one gains nothing by them, and
        # would pay a solve for each monomial. On an uneven one they do harm: narrow kernels would
        # cancel them at the isolated sites, and not between those.
        useful = _all_polynomial(earlier) or (
            self._is_small(sites) and self.placement.is_even(sites)
        )
        return next_exponents(self._trend if useful else None, sites, earlier)

    def _is_small(self, sites: Floats) -> bool:
        return len(sites) <= (_SMALL_ON_LINE if self.placement.dim == 1 else DENSE_LIMIT)
