"""The public `Direction`: a domain together with the way it is refined."""

import dataclasses
import weakref
from collections.abc import Hashable, Iterable
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import (
    EPSILON,
    Floats,
    brief,
    finite_number,
    positive_number,
    show_point,
    whole_number,
)
from kernelgrid._base.native.threads import lazy, setup_lock
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.box import Interval
from kernelgrid._inputs.domains.cloud import Cloud, SiteSet
from kernelgrid._inputs.domains.domain import Continuum, Domain
from kernelgrid._inputs.measure import Measure, is_distribution, measure_on, support_of
from kernelgrid._kernels.families import Kernel, Wendland
from kernelgrid._sparse.levels.averaging import Averaging
from kernelgrid._sparse.levels.explicit import checked_levels, explicit_plans
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.placement import placement_for
from kernelgrid._sparse.levels.recipe import Recipe, TrendOption, checked_trend

Sites = Literal["auto", "dyadic", "grid", "halton", "farthest"]
DomainLike = Domain | tuple[float, float]


class Distribution(Protocol):
    """A SciPy distribution: a frozen one, or one of the newer objects."""

    def support(self) -> Any: ...


_MOST_WARMUP = 64

_shared: weakref.WeakValueDictionary[Hashable, Hierarchy] = weakref.WeakValueDictionary()


@dataclasses.dataclass(frozen=True)
class Options:
    """The keywords of `Direction`, checked, with their defaults."""

    kernel: Kernel | None = None
    sites: str = "auto"
    refinement: float | None = None
    overlap: float | None = None
    neighbors: float | None = None
    trend: TrendOption = "auto"
    warmup: int = 0
    distribution: Measure | None = None

    def chosen(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {k: v for k, v in vars(self).items() if v != getattr(Options, k)}


def as_domain(domain: object) -> Domain:
    if isinstance(domain, Domain):
        return domain
    if isinstance(domain, tuple | list | np.ndarray) and np.shape(np.array(domain, object)) == (2,):
        return Interval(*domain)
    raise TypeError(
        "a direction must be a Direction, a domain such as Interval, Box, Ball or Cloud, or a "
        f"pair (low, high); got {brief(domain)}. For a list of sites, use Cloud(sites)."
    )


def _checked_kernel(kernel: object) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a kernel such as Wendland(2), got {brief(kernel)}")
    return kernel


class Direction:
    """One input, or one group of inputs, and how it is refined from level to level.

    Parameters
    ----------
    domain : domain, (low, high) or SciPy distribution
        A distribution stands for its support. An unbounded end is cut off where the probability
        beyond is 1e-12, and at most 100 interquartile ranges from the median.
    kernel : Wendland or Matern, optional
        By default Wendland(3).
    sites : {"auto", "dyadic", "grid", "halton", "farthest"}
        "dyadic" has 1, 3, 5, 9, ... sites along each side, starting at the midpoint, and "grid"
        has the paper's 2, 3, 5, 9, ...; both need an interval or a box. "farthest" puts each site
        as far as possible from the earlier ones; given sites are always thinned that way.
    refinement : float, optional
        The paper's μ in (0, 1): the ratio of the fill distances of successive levels. By default
        uniform grids halve their spacing and scattered sites double in number.
    overlap : float, optional
        The paper's ν: the kernel's scale δ over the fill distance.
    neighbors : float, optional
        Instead of `overlap`: the mean number of sites in a support, away from the boundary.
    trend : int, "auto" or None
        The highest polynomial degree that is reproduced, as soon as a level has the sites for it.
        None is the paper's pure kernel method, which does not reproduce constants.
    warmup : int
        The number of coarse levels that are merged into level 0.
    distribution : SciPy distribution, optional
        The distribution, given that it falls in the domain, for means, variances and errors. On an
        interval the default sites follow it.

    Examples
    --------
    The set-up of the paper's first experiment:

    >>> Direction((0, 1), kernel=Wendland(1), sites="grid", overlap=6, trend=None)
    Direction(Interval(0.0, 1.0), kernel=Wendland(k=1), sites='grid', overlap=6.0, trend=None)
    """

    _domain: Domain | None
    _chart: Chart
    _hierarchy: Hierarchy
    _options: Options | None
    """None for explicit levels."""
    _given: Floats | None = None
    """The distinct sites in the user's coordinates, if they did not come from a recipe."""

    def __init__(
        self,
        domain: DomainLike | Distribution,
        *,
        kernel: Kernel | None = None,
        sites: Sites = "auto",
        refinement: float | None = None,
        overlap: float | None = None,
        neighbors: float | None = None,
        trend: TrendOption = "auto",
        warmup: int = 0,
        distribution: Any = None,
    ) -> None:
        if is_distribution(domain):
            if distribution is not None:
                raise ValueError("got two distributions; give a domain and one, or just one")
            domain, distribution = support_of(domain), domain
        self._domain = as_domain(domain)
        if not (distribution is None or isinstance(distribution, Measure)):
            distribution = measure_on(self._domain, distribution)
        self._chart = self._domain._chart
        if refinement is not None and not 0 < finite_number(refinement, "refinement") < 1:
            raise ValueError(
                f"refinement must lie between 0 and 1, got {refinement}. It is the factor by which "
                "the spacing shrinks, such as 0.5."
            )
        if overlap is not None and neighbors is not None:
            raise ValueError(
                f"give overlap or neighbors, not both; got {overlap} and {neighbors}. "
                "Each sets the width of the support."
            )
        self._options = options = Options(
            None if kernel is None else _checked_kernel(kernel),
            sites,
            None if refinement is None else float(refinement),
            None if overlap is None else positive_number(overlap, "overlap"),
            None if neighbors is None else positive_number(neighbors, "neighbors"),
            checked_trend(trend),
            whole_number(warmup, "warmup", 0, _MOST_WARMUP),
            distribution,
        )
        for name, least in (("overlap", 1), ("neighbors", 2)):
            if (getattr(options, name) or np.inf) <= least:
                raise ValueError(
                    f"{name} must be above {least}, got {getattr(options, name):g}: the supports "
                    "would leave gaps between the sites. Try 8."
                )
        recipe = make_recipe(self._domain, options)
        shape = self._domain._shape if isinstance(self._domain, Continuum) else self._domain
        empty = np.empty((0, self._chart.unit_dim))
        with setup_lock():
            self._hierarchy = _shared.setdefault(
                (shape, options), Hierarchy(recipe.kernel, options.warmup, empty, [], recipe)
            )
        if options.warmup:
            self._require_levels()

    @classmethod
    def from_levels(
        cls,
        levels: Iterable[ArrayLike],
        scales: ArrayLike,
        kernel: Kernel,
        *,
        warmup: int = 0,
        trend: int | None = None,
        domain: DomainLike | None = None,
    ) -> "Direction":
        """A direction whose levels are given.

        Parameters
        ----------
        levels : sequence of array_like, each of shape (n,) or (n, dim)
            The whole point set of each level, warm-up levels included, with rows in any order.
            The sets need not be nested.
        scales : array_like
            Each level's δ. Distances are Euclidean, in the units of the sites.
        kernel : Wendland or Matern
        warmup, trend
            As in `Direction`.
        domain : domain or (low, high), optional
            Decides which queries are outside. Without it, none is.
        """
        sets, deltas = checked_levels(levels, scales)
        points = np.concatenate(sets)
        where = None if domain is None else as_domain(domain)
        if where is not None:
            _require_inside(sets, where)
        chart = Chart.of_box(points.min(axis=0), points.max(axis=0), keep_shape=True)
        if where is not None and where._chart.is_curved:
            chart = where._chart
        dim = where._intrinsic_dim if where else points.shape[1]
        given, plans = explicit_plans(sets, deltas, chart, checked_trend(trend), dim)
        warmup = whole_number(warmup, "warmup")
        hierarchy = Hierarchy(_checked_kernel(kernel), warmup, chart.to_unit(given), plans)
        return cls._assemble(where, chart, hierarchy, None, given)

    @classmethod
    def _assemble(
        cls,
        domain: Domain | None,
        chart: Chart,
        hierarchy: Hierarchy,
        options: Options | None,
        given: Floats | None,
    ) -> "Direction":
        self = cls.__new__(cls)
        self._domain, self._chart, self._hierarchy = domain, chart, hierarchy
        self._options, self._given = options, given
        self._require_levels()
        return self

    def _require_levels(self) -> None:
        hierarchy = self._hierarchy
        if hierarchy.depth < 1:
            raise ValueError(
                f"warmup must be below the number of levels, which is "
                f"{hierarchy.depth + hierarchy.warmup} here; got {hierarchy.warmup}"
            )

    @property
    def domain(self) -> Domain | None:
        return self._domain

    @property
    def kernel(self) -> Kernel:
        return self._hierarchy.kernel

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self._chart.centre)

    @property
    def _intrinsic_dim(self) -> int:
        return self._domain._intrinsic_dim if self._domain else self.dim

    @property
    def _refinement(self) -> float:
        """The paper's μ. For explicit levels, the mean ratio of successive scales."""
        if self._domain and self._options:
            return make_recipe(self._domain, self._options).placement.refinement
        plans = self._hierarchy.plans(self._hierarchy.depth - 1)
        plans = plans[min(self._hierarchy.warmup, len(plans) - 2) :]
        return (
            float((plans[-1].scale / plans[0].scale) ** (1 / (len(plans) - 1)))
            if plans[1:]
            else 0.5
        )

    @lazy
    def _extent(self) -> Domain:
        """The domain or, without one, the cloud of all sites."""
        return self._domain or Cloud(self._sites(self._hierarchy.depth - 1))

    @lazy
    def _averaging(self) -> Averaging:
        measure = self._options.distribution if self._options else None
        return Averaging(self._extent, self._chart, self._hierarchy, measure)

    def _sites(self, level: int) -> Floats:
        """The distinct sites up to a level, in the user's coordinates."""
        count = self._hierarchy.site_count(level)
        if self._given is not None:
            return self._given[:count]
        if isinstance(self._domain, SiteSet):
            return self._domain._points[self._domain._thinning.rows[:count]]
        assert isinstance(self._domain, Continuum)
        return self._domain._place(self._hierarchy.sites(level))

    def __repr__(self) -> str:
        if self._options is None:
            sizes = [len(plan.members) for plan in self._hierarchy.plans(self._hierarchy.depth - 1)]
            return f"Direction.from_levels({sizes} sites, {self.kernel}, domain={self._domain})"
        chosen = "".join(f", {name}={value!r}" for name, value in self._options.chosen().items())
        return f"Direction({self._domain}{chosen})"


def make_recipe(domain: Domain, options: Options) -> Recipe:
    return Recipe(
        placement_for(domain, options.sites, options.refinement, options.distribution),
        options.kernel or Wendland(3),
        options.overlap,
        options.neighbors,
        options.trend,
    )


def _require_inside(sets: list[Floats], domain: Domain) -> None:
    if sets[0].shape[1] != domain.dim:
        raise ValueError(
            f"the sites have {sets[0].shape[1]} coordinates, but {domain} has {domain.dim}"
        )
    for s, points in enumerate(sets):
        outside = points[~domain._contains(points, 4 * EPSILON)]
        if len(outside):
            raise ValueError(
                f"level {s} has the site {show_point(outside[0])} outside {domain}. "
                "Widen the domain, or leave it out."
            )
