"""Trying learned coordinates for some columns, and keeping them if they predict clearly better.

No one family of coordinates wins everywhere, and leaving one run out flatters coordinates that were
learned from it. So a fifth of the runs take no part in the learning, and judge between the
families and the plain kernel. The dearer families are tried only while the error is large.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.coordinates.descent import Descent, Schedule
from kernelgrid._regression.coordinates.maps import (
    CoordinateMap,
    CurvedUnits,
    FlatUnits,
    RidgeSum,
    StretchedAxes,
)
from kernelgrid._regression.coordinates.pursuit import ridge_directions
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.likelihood import TrainingColumns
from kernelgrid._regression.solving import ValidatedProcess, left_out_residuals, solve

FEWEST_RUNS = 50
"""With fewer, those that are held out cannot tell two fits apart."""
WORTH_TRYING = 0.005
LARGE = 0.07
"""Coordinates are tried if the left-out error is above the first of these, and all their families
if it is above the second. Single precision ends their gain at about a thousandth."""
_HELD_OUT = 0.2
_MOST_LEARNERS = 1100
_JUDGING_ROWS = 1500
"""The most runs from which coordinates are learned, and on which the families are compared."""
_SEARCH = Schedule(steps=120, length=0.08, rows=400, is_first=True)
_REFINING = Schedule(steps=120, length=0.04, rows=500, is_first=False)
"""Each family gets the first stage. If its steps see a part of the runs, the best get both."""
_PROMISING = 1.25
"""A family is refined if its error is below this many times that of the plain kernel."""
_BETTER = 0.88
_SIGNIFICANT = 2.0
"""The plain kernel has exact moments and faster queries. Coordinates replace it if their held-out
RMS error is below the first number times its own, and if their errors are smaller run by run, by
the second number of standard errors."""
_LUCK = 4.0
"""The best of several families may be lucky at m judges, so that first number is lowered by this
over m."""
_MOST_STRETCHED = 6
"""Only so many inputs, those that matter most, are stretched. Each adds 64 units to every query."""
_CHECKED = 3.0
"""On a design without gaps, the mean posterior variance is below this many times the mean square of
the left-out errors."""
_RUNS_PER_LENGTH = 10
"""The terms along single directions start with a length that holds about so many runs."""


class _Contest:
    """The runs from which coordinates are learned, and those that judge them."""

    def __init__(self, plain: ValidatedProcess, data: TrainingColumns, advance: Advance) -> None:
        self._advance = advance
        self._data = data
        self.axes = plain.process.kernel.axes
        # The judges must be runs on which the plain kernel was judged too.
        order = data.shuffled_rows()
        order = order[np.argsort(~np.isin(order, plain.rows), kind="stable")][:_JUDGING_ROWS]
        count = max(round(_HELD_OUT * len(order)), len(order) - _MOST_LEARNERS)
        self._rows = order
        self.judges = order[:count]
        self.learners = order[count:]
        self.x = self.axes.with_indicators(data.points[self.learners])
        self.values = data.values[self.learners]

    def error(self, descent: Descent) -> float:
        """The RMS error at the judges, each of which is predicted from all other runs."""
        kernel = descent.covariance(self.axes)
        residuals = left_out_residuals(kernel, self._data.take(self._rows), descent.noise)
        return _rms(residuals[: len(self.judges)])

    def searched(self, coordinates: CoordinateMap) -> tuple[float, Descent]:
        descent = Descent(coordinates)
        descent.run(self.x, self.values, _SEARCH, self._advance)
        return self.error(descent), descent

    def refined(self, descent: Descent) -> tuple[float, Descent]:
        descent = copy.deepcopy(descent)
        descent.run(self.x, self.values, _REFINING, self._advance)
        return self.error(descent), descent


def _rms(residuals: Floats) -> float:
    return float(np.sqrt(np.mean(residuals**2)))


def _residuals_at(fit: ValidatedProcess, rows: Ints) -> Floats:
    return np.asarray(fit.residuals[np.searchsorted(fit.rows, rows)])


def _families(contest: _Contest, plain: ValidatedProcess) -> Iterator[tuple[CoordinateMap, bool]]:
    """The coordinates to try in turn, each with whether only a large error is worth them."""
    axes = contest.axes
    inputs = contest.x.shape[1]
    residuals = _residuals_at(plain, contest.learners)[:, 0]
    directions = ridge_directions(contest.x, residuals, contest.values[:, 0])
    if directions.size:
        yield RidgeSum(directions, len(contest.x) / _RUNS_PER_LENGTH), False
    generator = np.random.default_rng(0)
    yield FlatUnits(inputs, generator), False
    by_effect = np.argsort(-plain.process.kernel.roughness())
    by_effect = by_effect[~axes.is_named[by_effect]][:_MOST_STRETCHED]
    if len(by_effect):
        yield StretchedAxes(inputs, axes.indicator_offsets[by_effect]), True
    yield CurvedUnits(inputs, generator), True


def with_coordinates(
    plain: ValidatedProcess, data: TrainingColumns, references: Floats, advance: Advance
) -> tuple[ValidatedProcess, str] | None:
    """A clearly better fit of the same runs, and what it has found in words; or None."""
    contest = _Contest(plain, data, advance)
    plain_residuals = _residuals_at(plain, contest.judges)
    plain_error = _rms(plain_residuals)
    tried: list[tuple[float, Descent]] = []
    for coordinates, is_dear in _families(contest, plain):
        is_solved = any(error < WORTH_TRYING for error, _ in tried)
        if is_dear and (is_solved or plain.rms < LARGE):
            break
        tried.append(contest.searched(coordinates))
    tried.sort(key=lambda pair: pair[0])
    promising = [pair for pair in tried[:2] if pair[0] < _PROMISING * min(plain_error, tried[0][0])]
    if len(contest.learners) > _SEARCH.rows:
        promising += [contest.refined(descent) for _, descent in promising]
    if not promising:
        return None
    error, descent = min(promising, key=lambda pair: pair[0])
    if error > plain_error and len(data.points) <= _JUDGING_ROWS:
        return None
    kernel = descent.covariance(contest.axes)
    fit = solve(kernel, descent.noise, data, references, advance, unseen=contest.judges)
    if not fit.reproduces(data) or not _is_better(
        _residuals_at(fit, contest.judges), plain_residuals
    ):
        return None
    gain = _rms(_residuals_at(fit, contest.judges)) / plain_error
    return _with_doubt_in_gaps(fit, plain, gain), descent.coordinates.description


def _with_doubt_in_gaps(
    fit: ValidatedProcess, plain: ValidatedProcess, gain: float
) -> ValidatedProcess:
    """The fit, with at least a share of the variance that the plain kernel has in gaps of the runs.

    The judges lie among the runs, and cannot tell whether the coordinates hold in the gaps. So only
    half the digits of their `gain` in the RMS error count there.
    """
    checked = _CHECKED * np.mean(plain.residuals**2, axis=0)
    least = gain * (plain.reference_variances.mean(axis=0) - checked)
    factors = np.maximum(least / fit.reference_variances.mean(axis=0), 1.0)
    process = replace(fit.process, amplitudes=factors * fit.process.amplitudes)
    return fit._replace(process=process, reference_variances=factors * fit.reference_variances)


def _is_better(residuals: Floats, others: Floats) -> bool:
    """The logarithms keep one large error from deciding the comparison run by run."""
    least = 1e-3 * _rms(others)
    sizes, other_sizes = (np.linalg.norm(x, axis=1) + least for x in (residuals, others))
    gains = np.log(other_sizes / sizes)
    is_significant = gains.mean() > _SIGNIFICANT * gains.std() / np.sqrt(len(gains))
    return bool(is_significant) and _rms(residuals) < (_BETTER - _LUCK / len(gains)) * _rms(others)
