"""Choosing the degree and the breaks of the splines along a line of given sites.

Splines are judged by their distance, in the middles of the gaps, from the guess of `stencils.py`.
Breaks are added one or two at a time, wherever they end a ringing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.chart import PERIOD, line_coordinate
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._kernels.piecewise.splines import SplineBasis
from kernelgrid._sparse.levels.tailored.stencils import LONGEST, guess_middles

_DEGREES = (3, 5, 7, 1)
"""The degrees to try. One replaces those before it only by a clear gain."""
_LONG, _LOW_DEGREES = 20_000, (3, 1)
"""A line of so many sites needs no more than these, which take less memory."""
CLEAR_GAIN = 0.8
"""A mean square error counts as clearly smaller if it is below this share of another."""
_RINGING_THRESHOLD = 30.0
"""A spline rings in a gap if its squared distance from the guess is above this many times the
squared error of the guess. That error is only a rough estimate, so the factor is large."""
_RINGING_LEFT_BY_A_BREAK = 0.25
"""Breaks are kept if they leave at most this share of the ringing in that gap."""
_NEGLIGIBLE = 1e-4
"""Ringing is left alone if it is below this share of the squared error that no spline can avoid."""
_NEAR, _WINDOW, _REACH = 3, 12, 200
"""Breaks are tried this many sites around a gap that rings, are judged this many around it, and
change nothing beyond this many."""
_PATIENCE, _MOST_TRIALS = 4, 60
"""The search for breaks ends after so many failures in a row, or so many places in all."""
_MEAN_OVER_MIDDLE = 0.5
"""An error that vanishes at both ends of a gap has about this mean square, over that of its middle.
"""
_STRAIGHT = 1e-11
"""Three values that are this near a line, in standard deviations, lie on it."""
_ROUNDING = 1e-26
"""A mean square error, in variances, that is only rounding."""


class LineFit(NamedTuple):
    """Splines for some sites, and what error to expect of them."""

    degree: int
    breaks: Ints
    """Rows of the domain's points."""
    square: float = np.nan
    """The mean square error between the sites, if there are enough of them to tell."""


class Line:
    """Sites in ascending order. A circle is unrolled, with sites to spare at both ends."""

    def __init__(self, unit: Floats, rows: Ints, stretch: Floats | None = None) -> None:
        """`rows` numbers the sites. Errors are averaged over `stretch`, if that is given."""
        x, self.rows = line_coordinate(unit), rows
        spare = max(_WINDOW, LONGEST) if unit.shape[1] == 2 else 0
        turns, places = np.divmod(np.arange(-spare, len(x) + spare + bool(spare)), len(x))
        self.sites = np.argsort(x)[places]
        """For each of the ascending `x`, its position among the given sites."""
        self.x = x[self.sites] + PERIOD * turns
        lengths = np.diff(self.x if stretch is None else stretch[self.sites])
        self.gaps = slice(spare, len(lengths) - spare)
        """Those that are not spare."""
        self.weights = lengths / lengths[self.gaps].sum()

    @classmethod
    def of(cls, domain: SiteSet, rows: Ints) -> "Line":
        points = domain.points[rows]
        stretch = points[:, 0] if domain.chart.map == "log" else None
        return cls(domain.chart.to_unit(points), rows, stretch)

    def fit(self, values: Floats) -> LineFit:
        """The best splines for values in standard deviations, with a row for each given site."""
        best = LineFit(1, self.rows[:0])
        if len(self.x) < 3:
            return best
        judge = _Judge(self, values[self.sites])
        degrees = _DEGREES if len(self.x) < _LONG else _LOW_DEGREES
        # Where the highest degree rings nowhere, the data have no place for a break.
        whole = np.zeros(len(self.x), dtype=np.bool_)
        needs_breaks = judge.rings(max(degrees), whole)
        for degree in [1] if _is_polygon(self.x, judge.y) else degrees:
            is_break = judge.find_breaks(degree) if needs_breaks else whole
            square = float(judge.squares(_middles(self.x, judge.y, degree, is_break)).mean())
            if not square + _ROUNDING >= CLEAR_GAIN * best.square:
                best = LineFit(degree, np.unique(self.rows[self.sites[is_break]]), square)
        return best

    def _is_break(self, fit: LineFit) -> Bools:
        return np.isin(self.rows[self.sites], fit.breaks)

    def middles(self, fit: LineFit, values: Floats) -> Floats:
        """The splines in the middles of the `gaps`."""
        return _middles(self.x, values[self.sites], fit.degree, self._is_break(fit))[self.gaps]

    def slopes(self, fit: LineFit, y: Floats) -> tuple[Floats, Floats]:
        """At the start and at the end of each gap, the slopes of the splines through `y` at `x`."""
        basis, coefficients = _interpolate(self.x, y, fit.degree, self._is_break(fit))
        slopes = replace(basis, polynomials=basis.derivative((1,))[1][0])
        ends = self.x[:-1, None], np.nextafter(self.x[1:, None], -np.inf)
        return slopes.matrix(ends[0]) @ coefficients, slopes.matrix(ends[1]) @ coefficients


def _is_polygon(x: Floats, y: Floats) -> bool:
    """Whether the values lie exactly on straight lines, with a few corners."""
    shares = ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))[:, None]
    bends = np.abs(y[:-2] + shares * (y[2:] - y[:-2]) - y[1:-1]).max(axis=1) > _STRAIGHT
    return bool(2 * bends.sum() <= len(bends) and not (bends[1:] & bends[:-1]).any())


def _interpolate(x: Floats, y: Floats, degree: int, is_break: Bools) -> tuple[SplineBasis, Floats]:
    basis = SplineBasis.on(x, degree, is_break)
    return basis, basis.factorized(x[:, None]).solve(y)


def _middles(x: Floats, y: Floats, degree: int, is_break: Bools) -> Floats:
    """Splines in the middles of the gaps; infinite if the sites are too graded for them."""
    try:
        basis, coefficients = _interpolate(x, y, degree, is_break)
    except RuntimeError:
        return np.full_like(y[1:], np.inf)
    return np.asarray(basis.matrix((x[1:, None] + x[:-1, None]) / 2) @ coefficients)


class _Judge:
    """Compares splines through some values with the best guess between them."""

    def __init__(self, line: Line, y: Floats) -> None:
        self._line, self.y, self._guess = line, y, guess_middles(line.x, y)
        self._doubt = (
            _RINGING_THRESHOLD
            * line.weights
            * (self._guess.squares + self._guess.noise).mean(axis=1)
        )
        self._doubt += _NEGLIGIBLE * self.squares(self._guess.values).mean() + _ROUNDING

    def squares(self, middles: Floats) -> Floats:
        """For each column, the mean square error of an interpolant with these middles."""
        squares = (middles - self._guess.values) ** 2 + self._guess.squares
        gaps = self._line.gaps
        mean: Floats = _MEAN_OVER_MIDDLE * self._line.weights[gaps] @ squares[gaps]
        return mean + self._guess.noise

    def _distances(self, degree: int, is_break: Bools, sites: slice) -> Floats:
        """For each gap between some successive sites, its part of the mean square distance."""
        gaps = slice(sites.start, sites.stop - 1)
        middles = _middles(self._line.x[sites], self.y[sites], degree, is_break[sites])
        squares = ((middles - self._guess.values[gaps]) ** 2).mean(axis=1)
        return np.asarray(self._line.weights[gaps] * squares)

    def _around(self, gap: int, reach: int) -> slice:
        """The sites up to so many beyond the ends of a gap."""
        return slice(max(gap - reach, 0), min(gap + reach + 2, len(self.y)))

    def rings(self, degree: int, is_break: Bools) -> bool:
        distances = self._distances(degree, is_break, slice(0, len(self.y)))
        return bool((distances > self._doubt)[self._line.gaps].any())

    def find_breaks(self, degree: int) -> Bools:
        count, failures = len(self.y), 0
        is_break, is_open = np.zeros(count, dtype=np.bool_), np.zeros(count - 1, dtype=np.bool_)
        is_open[self._line.gaps] = degree > 1
        distances = self._distances(degree, is_break, slice(0, count))
        for _ in range(_MOST_TRIALS):
            rings = is_open & (distances > self._doubt)
            gap = int(np.argmax(np.where(rings, distances, 0)))
            if not rings[gap] or failures == _PATIENCE:
                break
            if (cured := self._cure(degree, is_break, gap)) is None:
                is_open[self._around(gap, _NEAR)] = False
                failures += 1
                continue
            is_break, failures, sites = cured, 0, self._around(gap, _REACH)
            distances[sites.start : sites.stop - 1] = self._distances(degree, is_break, sites)
        return is_break

    def _cure(self, degree: int, is_break: Bools, gap: int) -> Bools | None:
        """The breaks with one more near a gap, or two around a jump; None if none help."""
        window, near, sites = self._around(gap, _WINDOW), self._around(gap, _NEAR), self._line.sites
        before = self._distances(degree, is_break, window)
        best, least = None, before.sum()
        for width in (1, 2):
            for site in range(near.start, near.stop - width + 1):
                trial = is_break | np.isin(sites, sites[site : site + width])
                after = self._distances(degree, trial, window)
                is_cure = (
                    after[gap - window.start]
                    <= _RINGING_LEFT_BY_A_BREAK * before[gap - window.start]
                )
                if is_cure and after.sum() < least:
                    best, least = trial, after.sum()
            least *= (
                _RINGING_LEFT_BY_A_BREAK if best is not None else 1.0
            )  # A second break must earn its place too.
        return best
