"""Putting the rows that a run printed on the sites of its curve or field.

A row belongs to the site that has its coordinates. A curve with abscissae of its own is resampled
by monotone cubics (PCHIP), which never leave the range of the two rows around a site.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, show_point
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._simulators.errors import RunError

_PRINTED_ROUNDING = 1e-5
"""The relative error of an abscissa that was printed with six digits, as by %g."""
_NEAR = 0.02
"""A row is never taken for a site from further than this share of the distance to the next site."""
_SAME_VALUE = 1e-3
"""Rows at one place agree if they differ by this share of the curve's range. A solver that comes
to an angle twice, from two sides, converges about so well."""
_RARE = 0.25
"""Jumps in a curve, and holes in an even sweep, are at most this share of its abscissae. More
jumps are the rows of several curves, and more holes are steps that adapt."""
_JUMP_WIDTH = 1e-6
"""The share of a step within which a jump is taken to happen."""
_CLOSEST_SITES = 1e-6
"""Sites from a first run keep this share of the range apart. A solver's first steps are often far
shorter, and would only make the interpolation along the axis ill-conditioned."""
_MOST_SITES = 2000
"""The most sites that a first run gives. It limits the cost, and what it loses is measured."""


class Loss(NamedTuple):
    """What a curve may have lost on its way to the sites. Errors are shares of its range."""

    resampled: int = 0
    """The number of sites whose values were interpolated."""
    at_sites: float = 0.0
    """An estimate of the largest error of those."""
    between_sites: float = 0.0
    """The largest distance of a printed row from the curve through the sites."""
    gaps: int = 0
    """The number of sites that got no row."""


@dataclass(frozen=True, eq=False)
class OutputAxis:
    """The direction on which a run gives its values, as plain data that workers can be sent."""

    names: list[str]
    """One for each coordinate."""
    points: Floats
    usable: Ints
    """The rows of `points` that need a value."""
    is_log: bool
    is_line: bool
    """Whether there are values between the sites of one coordinate."""
    may_stop_short: bool = False
    keeps_gaps: bool = False
    """Whether the study can use a run that lacks some sites. If not, a curve's gaps are bridged."""

    @staticmethod
    def of(sites: SiteSet, names: list[str], **options: bool) -> "OutputAxis":
        is_line = sites.dim == 1 and not sites.is_discrete and len(np.unique(sites.points)) > 1
        is_log = sites.chart.map == "log"
        return OutputAxis(names, sites.points, sites.usable, is_log, is_line, **options)

    @cached_property
    def varying(self) -> Ints:
        """The coordinates that tell the sites apart. A flat mesh may have a third that does not."""
        varies = np.ptp(self._distinct, axis=0) > 0
        return np.flatnonzero(varies) if varies.any() else np.arange(len(self.names))

    @cached_property
    def _distinct(self) -> Floats:
        return np.unique(self.points[self.usable], axis=0)

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest site of a line."""
        return float(self._distinct[0, 0]), float(self._distinct[-1, 0])

    def _scaled(self, x: Floats) -> Floats:
        return np.log(x) if self.is_log else x

    def has_all_sites(self, x: Floats) -> bool:
        """Whether some printed points, with the `varying` coordinates, have a row for each site."""
        if self.is_line:
            return bool(np.isin(self._distinct, self._snapped(x[:, 0])).all())
        return len(np.setdiff1d(self._site_numbers(x), [-1])) == len(self._distinct)

    def resembles(self, x: Floats) -> bool:
        """Whether some printed points are evidently this axis, though they lack its name."""
        if self.has_all_sites(x):
            return True
        if not self.is_line:
            return len(np.unique(x, axis=0)) > 2 and bool((self._site_numbers(x) >= 0).all())
        return self.is_spanned_by(x[:, 0])

    def is_spanned_by(self, t: Floats) -> bool:
        """Whether some abscissae begin and end with the sites."""
        t = np.unique(self._snapped(t))
        return len(t) > 1 and bool(t[-1] == self.ends[1]) and self._begins_within_a_step(t)

    def _begins_within_a_step(self, t: Floats) -> bool:
        """Many solvers print nothing before their first step, which is as long as the second."""
        low = self.ends[0]
        if t[0] < low or not np.isfinite(t).all():
            return False
        first, second = np.diff(self._scaled(np.array([low, t[0], t[1]])))
        return bool(first <= (1 + _NEAR) * second)

    def place(self, x: Floats, y: Floats) -> tuple[Floats, Loss]:
        """The value at each site, or NaN, from values at points with the `varying` coordinates."""
        if not np.isfinite(x).all():
            raise RunError(f"has a row whose {', '.join(self.names)} is not a finite number")
        values = np.full(len(self.points), np.nan)
        sites = self.points[self.usable]
        if self.is_line:
            values[self.usable], loss = self._on_line(x[:, 0], y, sites[:, 0])
        else:
            values[self.usable], loss = self._matched(x, y, sites[:, self.varying])
        return values, loss

    @cached_property
    def _search(self) -> tuple[Any, Floats, Floats]:
        """A tree of the distinct sites, the scale of its coordinates, and each site's reach."""
        from scipy.spatial import cKDTree

        sites = self._distinct[:, self.varying]
        scale = np.where(np.ptp(sites, axis=0) > 0, np.ptp(sites, axis=0), 1.0)
        tree = cKDTree(sites / scale)
        spacings = tree.query(sites / scale, 2)[0][:, 1].clip(max=1)
        return tree, scale, _NEAR * spacings

    def _site_numbers(self, x: Floats) -> Ints:
        """For each point, which of the distinct sites it is; -1 for none."""
        tree, scale, reach = self._search
        if not np.isfinite(x).all():
            return np.full(len(x), -1)
        distances, nearest = tree.query(x / scale)
        return np.where(distances <= reach[nearest], nearest, -1)

    def _matched(self, x: Floats, y: Floats, sites: Floats) -> tuple[Floats, Loss]:
        numbers = self._site_numbers(x)
        is_site = numbers >= 0
        if not is_site.all() and not self.has_all_sites(x):
            raise RunError(
                f"has a row at {show_point(x[np.argmin(is_site)])}, which is no site, and lacks "
                "some sites. Only a curve can be resampled: have the program print at the sites."
            )
        by_site = np.full(len(self._distinct), np.nan)
        by_site[numbers[is_site]] = y[is_site]
        clashes = is_site & _differ(y, by_site[numbers])
        if clashes.any():
            raise self._several_values(show_point(x[np.argmax(clashes)]))
        wanted = self._site_numbers(sites)
        return by_site[wanted], Loss(gaps=int((~np.isin(wanted, numbers)).sum()))

    def _several_values(self, where: str) -> RunError:
        return RunError(f"has different values at {', '.join(self.names)} = {where}")

    def _snapped(self, t: Floats) -> Floats:
        """Abscissae, with each site in place of the nearest that is its rounded print."""
        sites = self._distinct[:, 0]
        printed, places = np.unique(t, return_inverse=True)
        steps = np.diff(sites)
        spacings = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
        above = np.searchsorted(printed, sites).clip(max=len(printed) - 1)
        below = (above - 1).clip(0)
        is_below = np.abs(printed[below] - sites) < np.abs(printed[above] - sites)
        nearest = np.where(is_below, below, above)
        # Sums of steps leave a rest such as 1e-17 where the site is zero.
        rounding = _PRINTED_ROUNDING * np.maximum(np.abs(sites), _PRINTED_ROUNDING * spacings)
        is_same = np.abs(printed[nearest] - sites) <= np.minimum(rounding, _NEAR * spacings)
        printed[nearest[is_same]] = sites[is_same]
        return np.asarray(printed[places])

    def _spanning(self, t: Floats) -> Bools:
        """Which abscissae lie among the sites, or are the nearest beyond an end."""
        low, high = self.ends
        first = t[t <= low].max() if (t <= low).any() else low
        last = t[t >= high].min() if (t >= high).any() else high
        return np.asarray((t >= first) & (t <= last) & ((t > 0) | (not self.is_log)))

    def _reach(self, t: Floats) -> tuple[float, float]:
        """The range that ascending abscissae cover. An end that few digits just miss counts."""
        low, high = self.ends
        if len(t) < 2:
            raise self._short(t)
        slack = _NEAR * np.minimum(np.diff(t)[[0, -1]], np.diff(self._distinct[:, 0])[[0, -1]])
        return low if t[0] <= low + slack[0] else t[0], high if t[-1] >= high - slack[1] else t[-1]

    def _short(self, t: Floats) -> RunError:
        (low, high), name = self.ends, self.names[0]
        got = f"runs from {name} = {t[0]:.7g} to {t[-1]:.7g}" if len(t) else "has no row there"
        return RunError(
            f"does not reach both ends of {name}, which are {low:.7g} and {high:.7g}: it {got}. "
            "Narrow the direction, or if a simulator's run may stop short, set partial = true "
            'with the method "approximate"'
        )

    def _on_line(self, t: Floats, y: Floats, sites: Floats) -> tuple[Floats, Loss]:
        t = self._snapped(t)
        is_kept = self._spanning(t)
        printed = np.unique(t[is_kept])
        start, stop = self._reach(printed)
        if (start, stop) != self.ends and not self.may_stop_short:
            raise self._short(printed)
        t, y = self._ascending(t[is_kept], y[is_kept])
        is_printed = np.isin(sites, printed)
        values = np.full(len(sites), np.nan)
        values[is_printed] = y[np.searchsorted(t, sites[is_printed])]
        is_between = ~np.isin(t, sites) & (t > self.ends[0]) & (t < self.ends[1])
        is_on_sites = np.isin(printed, sites).all()
        is_wanted = ~is_printed & (sites >= start) & (sites <= stop)
        if is_on_sites and self.keeps_gaps:
            is_wanted[:] = False
        u = self._scaled(t)
        values[is_wanted], errors = _resampled(u, y, self._scaled(sites[is_wanted]))
        own_sites, rows = np.unique(sites, return_index=True)
        back = _resampled(self._scaled(own_sites), values[rows], u[is_between])[0]
        return values, Loss(
            resampled=int(is_wanted.sum()),
            at_sites=_share_of_range(errors, y),
            between_sites=0.0 if is_on_sites else _share_of_range(back - y[is_between], y),
            gaps=int((~is_printed & ~is_wanted).sum()),
        )

    def _ascending(self, t: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The rows with distinct, ascending abscissae. Of rows at one abscissa, the last counts.

        A sweep may print two values at the time of a switch. The earlier then ends the step before.
        """
        is_sweep = (np.diff(t) >= 0).all()
        order = np.argsort(t, kind="stable")
        t = t[order]
        y = y[order]
        distinct, firsts, counts = np.unique(t, return_index=True, return_counts=True)
        lasts = firsts + counts - 1
        clashes = np.unique(t[_differ(y, y[lasts].repeat(counts))])
        if len(clashes) and (not is_sweep or len(clashes) > _RARE * len(distinct)):
            raise self._several_values(f"{clashes[0]:.7g}")
        jumps = np.flatnonzero(np.isin(distinct[1:], clashes)) + 1
        before = distinct[jumps] - _JUMP_WIDTH * (distinct[jumps] - distinct[jumps - 1])
        return np.insert(distinct, jumps, before), np.insert(y[lasts], jumps, y[firsts[jumps]])

    def sites_from(self, t: Floats) -> Floats:
        """If this axis has only the ends of a range: the sites that a run's abscissae suggest."""
        low, high = self.ends
        t = self._snapped(t[np.isfinite(t)])
        t = np.unique(t[self._spanning(t)])
        start, stop = self._reach(t)
        inner = t[(t > low) & (t < high)]
        is_whole = stop == high and (start == low or self._begins_within_a_step(t))
        sites = np.unique([start, *inner, stop])
        if self.may_stop_short and (even := self._even_sweep(sites, low, high)) is not None:
            return even
        if not is_whole:
            raise self._short(t)
        even = self._even_sweep(sites, start, stop)
        return self._thinned(sites if even is None else even)

    def _even_sweep(self, sites: Floats, start: float, stop: float) -> Floats | None:
        """The sweep in equal steps from `start` to `stop`, if the sites are most of it."""
        first, last = self._scaled(np.array([start, stop]))
        u = self._scaled(sites)
        count = round((last - first) / np.diff(u).min())
        places = (u - first) / (last - first) * count
        if len(sites) < (1 - _RARE) * (count + 1) or np.abs(places - places.round()).max() > _NEAR:
            return None
        sweep = (np.geomspace if self.is_log else np.linspace)(start, stop, count + 1)
        sweep[places.round().astype(int)] = sites
        return sweep

    def _thinned(self, sites: Floats) -> Floats:
        u = self._scaled(sites).tolist()
        closest = _CLOSEST_SITES * (u[-1] - u[0])
        kept = [0]
        for k in range(1, len(u) - 1):
            if min(u[k] - u[kept[-1]], u[-1] - u[k]) >= closest:
                kept.append(k)
        stride = -(-len(kept) // (_MOST_SITES - 1))
        return sites[[*kept[::stride], -1]]


def describe_sites(name: str, sites: Floats) -> str:
    return f"The first run gives {name} {len(sites):,} sites, from {sites[0]:g} to {sites[-1]:g}."


def _range_of(y: Floats) -> float:
    """That of the finite values. A curve that is constant but for rounding has some too."""
    finite = y[np.isfinite(y)]
    if not len(finite):
        return 0.0
    return float(max(np.ptp(finite), _PRINTED_ROUNDING * np.abs(finite).max()))


def _differ(y: Floats, others: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(y - others) > _SAME_VALUE * _range_of(y))


def _share_of_range(errors: Floats, y: Floats) -> float:
    largest = float(np.abs(errors[np.isfinite(errors)]).max(initial=0.0))
    return largest and largest / _range_of(y)


def _resampled(u: Floats, y: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The monotone cubic through some rows, and its likely errors. NaN is not bridged.

    A chord from a to b errs by about |f''| (x − a)(b − x) / 2, and the cubic seldom by more. The
    lesser f'' of the two ends is taken, so that a jump does not count against the steps beside it.
    """
    from scipy.interpolate import PchipInterpolator

    is_finite = np.isfinite(y)
    if not len(at) or is_finite.sum() < 2:
        return np.full(len(at), np.nan), np.zeros(len(at))
    is_lost = np.interp(at, u, ~is_finite) > 0
    u = u[is_finite]
    y = y[is_finite]
    with np.errstate(over="ignore"):  # The harmonic mean of slopes near zero overflows, to no harm.
        values = PchipInterpolator(u, y)(at.clip(u[0], u[-1]))
    errors = np.full(len(at), np.ptp(y))  # Two rows say nothing of what lies between them.
    if len(u) > 2:
        halved_curvatures = np.abs(np.diff(np.diff(y) / np.diff(u))) / (u[2:] - u[:-2])
        at_rows = np.pad(halved_curvatures, 1, mode="edge")
        k = (np.searchsorted(u, at) - 1).clip(0, len(u) - 2)
        of_chord = np.minimum(at_rows[k], at_rows[k + 1]) * np.abs((at - u[k]) * (u[k + 1] - at))
        errors = np.maximum(of_chord, np.abs(values - np.interp(at, u, y))).clip(max=np.ptp(y))
    return np.where(is_lost, np.nan, values), np.where(is_lost, 0.0, errors)
