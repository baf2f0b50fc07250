"""A placement chooses the sites of each stage. It works in unit coordinates throughout."""

import itertools
import math
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.ball import ball_volume
from kernelgrid._inputs.domains.domain import Continuum, Geometry
from kernelgrid._inputs.search.farthest import distance_to

ENDLESS = 1 << 30
"""The depth of a placement that can always refine."""

PROBES = 1024
"""How many points stand in for a domain when a trend or a spacing is judged. Only a rough maximum
is needed, and each level pays for all of them."""

LINE_PROBES = 129
"""How many points stand in for an interval when a trend is judged. That leaves many between the
sites of a polynomial of the highest degree."""

_NEIGHBORS = {1: 16, 2: 140, 3: 300}
"""The sites in a default support, in one, two, and three or more dimensions. More sites are more
accurate, but slower and worse conditioned."""

_LEAST_POOL, _POOL_RATIO = 4096, 16
"""The fewest candidates, in all and for each site. More give more even sites."""

_LARGE_POOL, _LARGE_POOL_RATIO = 1 << 19, 4
"""Beyond this many candidates there are fewer for each site, to save time."""


class Placement(ABC):
    """A nested sequence of site sets, one for each stage."""

    depth = ENDLESS
    is_ordered = True
    """Whether near sites have similar values. If not, no kernel may reach from one to another."""
    is_graded = False
    """Whether a part of the domain runs out of sites early, while most sites are still to come."""

    def __init__(self, domain: Geometry, refinement: float | None) -> None:
        self.dim = domain.intrinsic_dim
        self.refinement = refinement or 2 ** (-1 / self.dim)
        self._growth = Fraction(self.refinement**-self.dim).limit_denominator(10**6)
        self._chosen_growth = refinement is not None

    def _first_counts(self) -> list[int]:
        """The numbers of sites on the first stages, after which `_next_count` takes over."""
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
            self._counts.append(self._next_count(self._counts[-1]))
        return self._counts[stage]

    def _next_count(self, count: int) -> int:
        """The number of sites on the stage after one with `count` sites."""
        return max(count + 1, math.ceil((count - 1) * self._growth) + 1)

    @abstractmethod
    def new_sites(self, sites: Floats, stage: int) -> Floats:
        """What a stage adds to the `sites` of the one before."""

    @abstractmethod
    def fill_distance(self, sites: Floats) -> float:
        """The paper's h: the largest distance from a point of the domain to its nearest site."""

    @abstractmethod
    def radius_holding(self, neighbors: float, sites: Floats) -> float:
        """The radius of a ball that holds that many sites, away from the boundary."""

    @abstractmethod
    def default_radius(self, sites: Floats) -> float:
        """The support radius when the user gives neither `overlap` nor `neighbors`."""

    def is_even(self, sites: Floats) -> bool:
        """Whether the sites are about as dense in one part of the domain as in another."""
        return True

    @abstractmethod
    def probes(self) -> tuple[Floats, Floats]:
        """Points that represent the domain, and points at which a trend must not magnify errors."""


class Free(Placement):
    """A placement that may put sites anywhere in a continuum."""

    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement)
        self._domain = domain

    def fill_distance(self, sites: Floats) -> float:
        if sites.shape[1] == 1 and self._domain.is_box:
            x = np.sort(sites[:, 0])
            return float(max(x[0] + 1, 1 - x[-1], np.diff(x).max(initial=0) / 2))
        return float(distance_to(sites, self._domain.candidates(pool_size(len(sites)))).max())

    def _cells(self, sites: Floats) -> float:
        """The number of cells into which the sites divide the domain's volume."""
        return max(1, len(sites) - 1)

    def radius_holding(self, neighbors: float, sites: Floats) -> float:
        volume = neighbors * self._domain.unit_volume / self._cells(sites)
        return float((volume / ball_volume(self.dim)) ** (1 / self.dim))

    def default_radius(self, sites: Floats) -> float:
        return self.radius_holding(_NEIGHBORS[min(self.dim, 3)], sites)

    def probes(self) -> tuple[Floats, Floats]:
        if self._domain.dim == 1 and self._domain.is_box:
            points = np.linspace(-1, 1, LINE_PROBES)[:, None]
        else:
            points = self._domain.candidates(2 * PROBES)
        return points, points


def pool_size(count: int) -> int:
    """Enough candidates to choose `count` sites from, or to measure their fill distance."""
    return max(_LEAST_POOL, min(_POOL_RATIO * count, _LARGE_POOL), _LARGE_POOL_RATIO * count)
