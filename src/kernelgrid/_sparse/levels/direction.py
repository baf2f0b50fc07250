"""A direction as a sparse grid sees it: an input together with its levels."""

import weakref
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Floats, Ints, show_point, whole_number
from kernelgrid._base.native.threads import lazy, setup_lock
from kernelgrid._inputs.chart import Chart, line_coordinate
from kernelgrid._inputs.domains.cloud import CloudGeometry, ListedSites, SiteSet
from kernelgrid._inputs.domains.domain import Continuum, Geometry
from kernelgrid._inputs.domains.fidelity import FidelityGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.notation import Names
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._kernels.families import Kernel, Wendland
from kernelgrid._sparse.levels.averaging import Averaging
from kernelgrid._sparse.levels.explicit import checked_levels, explicit_specs
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.options import Options, checked_kernel
from kernelgrid._sparse.levels.piecewise import Elements, Splines
from kernelgrid._sparse.levels.placement import placement_for
from kernelgrid._sparse.levels.placement.bisecting import Bisecting
from kernelgrid._sparse.levels.recipe import Recipe, StageSpec, checked_trend

_DEFAULT_KERNEL = Wendland(3)
"""The smoothest of the family, as most simulators are smooth."""

_GRADED_DEGREE, _ABRUPT = 3, 10.0
"""A graded line whose values are not known gets splines of this degree, with a break wherever two
neighbouring gaps differ by this factor. Higher degrees ring more on uneven gaps, and rows that
close often mark a jump."""

_shared_hierarchies: weakref.WeakValueDictionary[Hashable, Hierarchy] = (
    weakref.WeakValueDictionary()
)
"""Directions with the same options and the same shape in unit coordinates share their levels."""


class GridDirection:
    """An input, the hierarchy of its levels, and the options that made them.

    `options` is None for levels that the user gave. `given` has the distinct sites in the user's
    coordinates, if they are to be repeated exactly and not made by a recipe.
    """

    coarser: tuple["GridDirection", ...] = ()
    """For a field whose sites depend on a fidelity: those of each level below the finest."""
    _placed: Floats = np.empty((0, 0))
    """The free sites that have been asked for so far, in the user's coordinates."""

    def __init__(
        self,
        input: Input,
        hierarchy: Hierarchy,
        options: Options | None,
        given: Floats | None = None,
    ) -> None:
        self.input, self.hierarchy, self.options, self.given = input, hierarchy, options, given
        self.domain, self.chart = input.domain, input.chart
        # Asking for the depth sorts given sites, which can wait unless there is a warm-up.
        if (hierarchy.warmup or not hierarchy.recipe) and hierarchy.depth < 1:
            raise ValueError(
                f"warmup must be below the number of levels, which is "
                f"{hierarchy.depth + hierarchy.warmup} here; got {hierarchy.warmup}"
            )

    @classmethod
    def on(cls, domain: Geometry, options: Options) -> "GridDirection":
        """The direction whose levels are made on demand, as the options say."""
        if isinstance(domain, FidelityGeometry):
            return cls._of_fidelity(domain, options)
        if isinstance(domain.notation, Names) and options.chosen():
            raise ValueError(
                f"names have no order, so {next(iter(options.chosen()))} has no meaning for "
                f"{domain}. Leave it out."
            )
        recipe = make_recipe(domain, options)
        shape = domain.unit_shape if isinstance(domain, Continuum) else domain
        no_sites = np.empty((0, domain.chart.unit_dim))
        with setup_lock():
            hierarchy = _shared_hierarchies.setdefault(
                (shape, options), Hierarchy(recipe.kernel, options.warmup, no_sites, [], recipe)
            )
        direction = cls(Input.on(domain, options.distribution), hierarchy, options)
        if direction.is_line and direction.has_default_levels and recipe.placement.is_graded:
            return direction.with_splines(_GRADED_DEGREE, direction._abrupt_rows())
        return direction

    @classmethod
    def _of_fidelity(cls, domain: FidelityGeometry, options: Options) -> "GridDirection":
        """Level l keeps only site l, and is constant. So its surplus is f_l − f_(l−1)."""
        if options.chosen():
            raise ValueError(
                f"the values of {domain} are its levels, so {next(iter(options.chosen()))} has no "
                "meaning for it. Leave it out."
            )
        constant = np.zeros((1, 1), dtype=np.int64)
        specs = [StageSpec(np.array([s]), 1.0, constant) for s in range(len(domain.points))]
        hierarchy = Hierarchy(_DEFAULT_KERNEL, 0, domain.chart.to_unit(domain.points), specs)
        return cls(Input.on(domain, None), hierarchy, options, domain.points)

    def _abrupt_rows(self) -> Ints:
        """The rows of a line at which the spacing jumps."""
        x = line_coordinate(self.chart.to_unit(self._points[self.rows]))
        order = np.argsort(x)
        jumps = np.abs(np.diff(np.log(np.diff(x[order])))) > np.log(_ABRUPT)
        return np.asarray(self.rows[order[1:-1][jumps]])

    def with_splines(self, degree: int, breaks: Ints) -> "GridDirection":
        """The same line of given sites, with splines that have breaks at some rows of its points.

        The breaks come first. Then every level's splines contain those of the levels before, and
        nothing is left of a coarse level's errors.
        """
        assert isinstance(self.domain, SiteSet)
        rows = self.domain.thinning.rows
        is_break = np.isin(rows, breaks)
        if is_break.any() and self.chart.unit_dim == 1:
            x = self._points[rows, 0]
            is_break[[x.argmin(), x.argmax()]] = True
        counts = [max(int(is_break.sum()), 3)]
        while 3 * counts[-1] < len(rows):
            counts.append(2 * counts[-1] - 1)
        pieces = Splines(degree, int(is_break.sum()))
        return self.with_pieces(rows[np.argsort(~is_break, kind="stable")], counts, pieces)

    def with_pieces(
        self, rows: Ints, counts: list[int], pieces: Splines | Elements
    ) -> "GridDirection":
        """The same input on these rows of its points, with levels of 1, `counts` and all rows."""
        given = self._points[rows]
        sites = self.chart.to_unit(given)
        sizes = sorted({min(count, len(rows)) for count in (1, *counts, len(rows))})
        specs = [StageSpec.of_pieces(sites[:size], pieces) for size in sizes]
        hierarchy = Hierarchy(self.hierarchy.kernel, 0, sites, specs)
        return GridDirection(self.input, hierarchy, self.options, given)

    @lazy
    def can_bisect(self) -> bool:
        """Whether it is an interval or a period, whose sites the user has left to us."""
        return self.has_free_sites and self.has_default_levels and self.input.dim == 1

    def bisected(self, level: int, sites: Floats, splines: Splines) -> "GridDirection":
        """The same direction below a level. That level adds the unit sites, and has splines."""
        assert isinstance(self.domain, Continuum)
        counts = [len(spec.members) for spec in self.hierarchy.specs(level - 1)]
        placement = Bisecting(self.domain, counts, sites)
        recipe = Recipe(placement, self.hierarchy.kernel, None, None, None, splines)
        hierarchy = self.hierarchy.branched(level, recipe)
        hierarchy.specs(level)
        other = GridDirection(self.input, hierarchy, self.options)
        vars(other)["averaging"] = self.averaging.branched(hierarchy, level)
        return other

    @property
    def _points(self) -> Floats:
        assert isinstance(self.domain, SiteSet)
        return self.domain.points

    @lazy
    def rows(self) -> Ints:
        """For a cloud or a mesh: the row of its points for each site, level after level."""
        assert isinstance(self.domain, SiteSet)
        rows = self.domain.thinning.rows
        if self.given is None or not self.hierarchy.is_piecewise:
            return rows
        places = np.argsort(np.lexsort(self.given.T))
        return np.asarray(rows[np.lexsort(self._points[rows].T)][places])

    @property
    def is_line(self) -> bool:
        """Whether it is given sites of one coordinate, between which there are values."""
        return isinstance(self.domain, ListedSites) and self.domain.dim == 1

    @property
    def has_default_levels(self) -> bool:
        """Whether the user has chosen nothing about its sites and its kernel."""
        return self.options is not None and self.options.chosen().keys() <= {"distribution"}

    @classmethod
    def from_levels(
        cls,
        levels: Iterable[ArrayLike],
        scales: ArrayLike,
        kernel: Kernel,
        warmup: int,
        trend: int | None,
        domain: Geometry | None,
    ) -> "GridDirection":
        """The direction with the given point sets and scales, as in `Direction.from_levels`."""
        sets, deltas = checked_levels(levels, scales)
        points = np.concatenate(sets)
        if domain is not None:
            _require_inside(sets, domain)
        chart = Chart.of_box(points.min(axis=0), points.max(axis=0), keep_shape=True)
        if domain is not None and domain.chart.is_curved:
            chart = domain.chart
        dim = domain.intrinsic_dim if domain else points.shape[1]
        given, specs = explicit_specs(sets, deltas, chart, checked_trend(trend), dim)
        warmup = whole_number(warmup, "warmup")
        hierarchy = Hierarchy(checked_kernel(kernel), warmup, chart.to_unit(given), specs)
        return cls(Input(domain, chart, domain or CloudGeometry(given)), hierarchy, None, given)

    @property
    def has_free_sites(self) -> bool:
        """Whether the library places the sites, so that there can always be another level."""
        return self.given is None and isinstance(self.domain, Continuum)

    @property
    def possible_levels(self) -> int:
        """The number of its levels. One that was loaded has only those that its model used; if it
        could have had others, one more stands for them."""
        depth, domain = self.hierarchy.depth, self.domain
        if self.hierarchy.recipe or self.options is None:
            return depth
        if not isinstance(domain, SiteSet):
            return depth + 1
        used = self.hierarchy.site_count(depth - 1)
        return depth + (used < len(domain.points) and used < len(domain.thinning.rows))

    def new_recipe(self) -> Recipe:
        """A recipe for the direction's options, which shares nothing with that of its hierarchy."""
        assert self.domain is not None
        assert self.options is not None
        return make_recipe(self.domain, self.options)

    @property
    def refinement(self) -> float:
        """The paper's μ. For explicit levels, the mean ratio of successive scales."""
        if self.options:
            return self.new_recipe().placement.refinement
        specs = self.hierarchy.specs(self.hierarchy.depth - 1)
        specs = specs[min(self.hierarchy.warmup, len(specs) - 2) :]
        if len(specs) < 2:
            return 0.5
        return float((specs[-1].scale / specs[0].scale) ** (1 / (len(specs) - 1)))

    @lazy
    def averaging(self) -> Averaging:
        """Means of the basis functions under the input's measure."""
        return Averaging(self.input, self.hierarchy)

    def sites(self, level: int) -> Floats:
        """The distinct sites up to a level, in the user's coordinates."""
        count = self.hierarchy.site_count(level)
        if self.given is not None:
            return self.given[:count]
        if isinstance(self.domain, SiteSet):
            return self.domain.points[self.rows[:count]]
        assert isinstance(self.domain, Continuum)
        placed = self._placed
        if len(placed) < count:
            placed = self._placed = self.domain.place(self.hierarchy.sites(level))
        return placed[:count].copy()

    def __repr__(self) -> str:
        hierarchy = self.hierarchy
        if self.options is None:
            sizes = [len(spec.members) for spec in hierarchy.specs(hierarchy.depth - 1)]
            return f"Direction.from_levels({sizes} sites, {hierarchy.kernel}, domain={self.domain})"
        chosen = "".join(f", {name}={value!r}" for name, value in self.options.chosen().items())
        return f"Direction({self.domain}{chosen})"


def make_recipe(domain: Geometry, options: Options) -> Recipe:
    """The recipe for the stages on a domain, with defaults for the options that are not set."""
    return Recipe(
        placement_for(domain, options.sites, options.refinement, options.distribution),
        options.kernel or _DEFAULT_KERNEL,
        options.overlap,
        options.neighbors,
        options.trend,
    )


def _require_inside(sets: list[Floats], domain: Geometry) -> None:
    if sets[0].shape[1] != domain.dim:
        raise ValueError(
            f"the sites have {sets[0].shape[1]} coordinates, but {domain} has {domain.dim}"
        )
    for s, points in enumerate(sets):
        outside = points[~domain.contains(points, ROUNDING)]
        if len(outside):
            raise ValueError(
                f"level {s} has the site {show_point(outside[0])} outside {domain}. "
                "Widen the domain, or leave it out."
            )
