"""The sites of a field: the levels that join them, and the errors at them and between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, State, finite_array
from kernelgrid._base.native.threads import lazy
from kernelgrid._combined.local_modes import LocalModes
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.fitting import interpolant
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.levels.tailored.directions import may_ring, without_ringing
from kernelgrid._sparse.levels.tailored.line import Line, LineFit
from kernelgrid._sparse.levels.tailored.mesh import element_squares
from kernelgrid._sparse.spec import GridSpec, SmolyakRule
from kernelgrid._tables.between_sites import gap_squares

_PEAK_OVER_MEAN = 15 / 8
"""An error like 4t(1 − t) across a gap has this square in the middle, over its mean square."""
_SECANT = 0.05
"""A line is continued by a secant over at most this share of its length."""
_MOST_SITES = 20_000
_TESTED_SITES = 2000
"""More sites than the first, unless they are a line, get local planes. The second judge those."""
_FASTEST_FALL = 0.1
"""The surpluses of the next level count as at least this share of those of the finest."""


def _tree(points: Floats) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(points, balanced_tree=False)


def _on_a_line(x: Floats, values: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Guesses at some places from values at ascending x, and their doubts.

    Beyond an end the cubic spline goes on along a secant, whose error follows from a second
    difference. Inside, the doubt is the distance from the nearest value.
    """
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(x, values)
    ends = places.clip(x[0], x[-1])
    step = (ends - places).clip(-_SECANT * np.ptp(x), _SECANT * np.ptp(x))
    is_inside = (ends == places)[:, None]
    steps = (ends - places)[:, None] / np.where(is_inside, 1.0, step[:, None])
    at_end, back, farther = (spline(ends + k * step) for k in range(3))
    guesses = at_end + steps * (at_end - back)
    nearest = np.rint(np.interp(places, x, np.arange(len(x)))).astype(np.int64)
    bends = steps**2 * (at_end - 2 * back + farther)
    return guesses, np.abs(np.where(is_inside, guesses - values[nearest], bends))


@dataclass(frozen=True, eq=False)
class SiteErrors:
    """Standard deviations with a row for each unit site and a column for each output."""

    sites: Floats
    rest: Floats
    """That of what the regression does not carry."""
    between: Floats
    """That of the interpolation, over the gaps around the site."""
    noise: Floats

    @lazy
    def _search(self) -> Any:
        return _tree(self.sites)

    def at(self, unit: Floats) -> Floats:
        """The error at any points. That of the interpolation vanishes at the sites."""
        if len(self.sites) == 1:
            return self.rest.repeat(len(unit), axis=0)
        distances, nearest = self._search.query(unit, 2)
        t = distances[:, :1] / distances.sum(axis=1, keepdims=True)
        rest = (1 - t) * self.rest[nearest[:, 0]] + t * self.rest[nearest[:, 1]]
        arch = np.sqrt(_PEAK_OVER_MEAN) * 4 * t * (1 - t)
        return np.asarray(np.hypot(rest, arch * self.between[nearest[:, 0]]))

    @lazy
    def _relative_noise(self) -> Floats:
        squares = (self.noise / self.noise.max(axis=0).clip(1e-300)) ** 2 + 1e-200
        return np.asarray(squares / squares.mean(axis=0))

    def relative_noise(self, unit: Floats) -> Floats:
        """The variance of the noise at any points, over its mean at the sites."""
        return self.nearest(self._relative_noise, unit)

    def nearest(self, by_site: Floats, unit: Floats) -> Floats:
        """The rows of an array for the sites that are nearest to some points."""
        return np.asarray(by_site[self._search.query(unit)[1]])

    def state(self) -> State:
        return {key: vars(self)[key] for key in ("sites", "rest", "between", "noise")}

    @staticmethod
    def restore(state: State, unit_dim: int, outputs: int) -> "SiteErrors":
        sites = finite_array(state["sites"], "a field's sites").reshape(-1, unit_dim)
        rest, between, noise = (
            finite_array(state[key], key).reshape(len(sites), outputs)
            for key in ("rest", "between", "noise")
        )
        return SiteErrors(sites, rest, between, noise)


class Sites:
    """A field's direction. Arrays have a row for each of its points, as the user lists them."""

    def __init__(self, alone: GridSpace) -> None:
        """`alone` has just that direction."""
        self.alone = alone
        self.domain: SiteSet = alone.given_sites(0, "output_on")
        self.unit = alone.inputs[0].chart.to_unit(self.domain.points)
        self.is_line = alone.directions[0].is_line and not self.domain.is_discrete

    def neighbors(self, rows: Ints, rank: int = 1) -> Ints:
        """For each of some rows, that of the nearest other site; or of the one of that `rank`."""
        distinct = self.domain.thinning.rows
        nearest = _tree(self.unit[distinct]).query(self.unit[rows], [min(rank + 1, len(distinct))])
        return np.asarray(distinct[nearest[1][:, 0]])

    def guess(self, values: Floats, is_masked: Bools) -> Floats:
        """Fill the masked rows from the sites around them. Returns the doubt of each entry.

        Off a line, that is the spread of those sites, and grows with the distance from them.
        """
        known = self.domain.thinning.rows[~is_masked[self.domain.thinning.rows]]
        masked = np.flatnonzero(is_masked)
        doubts = np.zeros((len(masked), values.shape[1]))
        if not len(masked):
            return doubts
        if self.unit.shape[1] == 1 and len(known) > 1:
            known = known[np.argsort(self.unit[known, 0])]
            x = self.unit[:, 0]
            values[masked], doubts = _on_a_line(x[known], values[known], x[masked])
            return doubts
        tree = _tree(self.unit[known])
        ranks = list(range(1, min(2 * self.domain.intrinsic_dim, len(known)) + 1))
        distances, nearest = tree.query(self.unit[masked], ranks)
        weights = 1 / distances.clip(1e-100)
        weights /= weights.sum(axis=1, keepdims=True)
        around = list(zip(weights.T[:, :, None], known[nearest].T, strict=True))
        guesses = sum(weight * values[rows] for weight, rows in around)
        for weight, rows in around:
            doubts = np.hypot(doubts, np.sqrt(weight) * (values[rows] - guesses))
        spacings = tree.query(self.unit[known[nearest[:, 0]]], [2])[0]
        values[masked] = guesses
        return np.asarray(doubts * (distances.min(axis=1, keepdims=True) / spacings).clip(min=1))


class Levels:
    """Levels on the sites that do not ring on a `sample` of fields, and their error on those."""

    def __init__(self, sites: Sites, sample: Floats) -> None:
        """`sample` has the axes site, field and output."""
        self._sites = sites
        self._size = max(float(np.abs(sample).max()), 1e-300)
        centred = sample / self._size - (sample / self._size).mean(axis=0)
        spread = max(float(centred.std()), 1e-12)
        self._size *= spread
        self._sample = centred.reshape(len(sample), -1) / spread
        self._outputs = sample.shape[2]
        direction = sites.alone.directions[0]
        self._splines: LineFit | None = None
        is_free = direction.has_default_levels and not sites.domain.is_discrete
        self._is_local = is_free and not sites.is_line and len(direction.rows) > _MOST_SITES
        if sites.is_line and is_free and len(direction.rows) > 1:
            line = Line.of(sites.domain, direction.rows)
            self._splines = line.fit(self._sample[direction.rows])
            direction = direction.with_splines(self._splines.degree, self._splines.breaks)
        elif not self._is_local and may_ring(direction):
            direction = without_ringing(direction, self._sample[direction.rows])
        self.direction: GridDirection = direction

    def interpolant(self, values: Floats) -> GridApproximant | LocalModes:
        """That of values with a row for each site of the `direction`, in its order."""
        if self._is_local:
            sites = self._sites.unit[self.direction.rows]
            return LocalModes(self._sites.alone.alone(0), sites, values.reshape(len(values), -1))
        space = self._sites.alone.replaced([self.direction])
        spec = GridSpec(space, SmolyakRule(np.ones(1), self.direction.hierarchy.depth - 1))
        with space.naming_errors(0):
            return interpolant(spec, values, progress=False)

    def errors_between(self) -> Floats:
        """For each site of the `direction` and output, the RMS error around it.

        It is NaN if there are too few sites to tell.
        """
        values = self._sample[self.direction.rows]
        if self._sites.domain.is_discrete or len(values) == 1:
            squares = np.zeros_like(values)
        elif len(values) < 3:
            squares = np.full_like(values, np.nan)
        elif self._is_local:
            planes = self.interpolant(values)
            assert isinstance(planes, LocalModes)
            misses = planes.left_out_misses(np.arange(0, len(values), len(values) // _TESTED_SITES))
            squares = np.broadcast_to(np.mean(misses**2, axis=0), values.shape)
        elif self._splines:
            squares = self._squares_of_splines(self._splines, values)
        elif self.direction.hierarchy.is_piecewise:
            squares = np.tile(element_squares(self.direction.hierarchy, values), (len(values), 1))
        else:
            squares = self._squares_of_kernels(values)
        by_field = squares.reshape(len(values), -1, self._outputs)
        return np.asarray(self._size * np.sqrt(by_field.mean(axis=1)))

    def _squares_of_splines(self, fit: LineFit, values: Floats) -> Floats:
        line = Line.of(self._sites.domain, self.direction.rows)
        by_gap = gap_squares(line, values, line.middles(fit, values))
        starts = line.sites[:-1][line.gaps]
        ends = line.sites[1:][line.gaps]
        squares = np.zeros_like(values)
        squares[starts] += by_gap
        squares[ends] += by_gap
        return np.asarray(squares / np.bincount(np.append(starts, ends))[:, None])

    def _squares_of_kernels(self, values: Floats) -> Floats:
        """The error is the surplus of a further level. It goes by those of the finest sites, and
        by how far they are below those of the level before."""
        hierarchy = self.direction.hierarchy
        top = hierarchy.depth - 1
        squares = hierarchy.hierarchize(values, top) ** 2
        counts = [hierarchy.site_count(level) for level in range(-1, top)]
        coarse = [count for count in counts if count <= len(values) / 2]
        first = coarse[-1]
        fall = 1.0
        if len(coarse) > 2:
            fall = squares[first:].mean() / squares[coarse[-2] : first].mean().clip(1e-300)
        unit = hierarchy.sites(top)
        nearest = _tree(unit[first:]).query(unit, [1, 2] if len(unit) > first + 1 else [1])[1]
        around = squares[first:][nearest].mean(axis=1)
        return np.asarray(np.clip(fall, _FASTEST_FALL**2, 1) * around)
