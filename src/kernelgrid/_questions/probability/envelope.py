"""The regression of one output: a smooth function, or the largest or the least of several."""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._questions.probability.branches import best_partition, is_clearly_better
from kernelgrid._questions.probability.limit import FailureLimit, LimitState
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.training import TrainingSet

_SMOOTH = 1e-3
"""No branches are sought if the left-out error is below this share of the standard deviation."""
_MOST_RUNS = 600
"""Nor with more runs than this, as the search's cost is cubic."""
_OVERSHOOT = 3.0
"""A branch must not lie beyond a run of another by more than so many times its own error."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """The largest of some fits if `sign` is 1, or else the least. All have one warp."""

    branches: list[OutputProcesses]
    sign: int = 1

    @classmethod
    def best_of(cls, smooth: OutputProcesses, runs: TrainingSet) -> "Envelope":
        """A smooth fit, or branches of the same runs if those predict clearly better."""
        whole = cls([smooth])
        rows = np.flatnonzero(runs.is_used)
        if np.sqrt(np.nanmean(smooth.residuals**2)) < _SMOOTH or len(rows) > _MOST_RUNS:
            return whole
        points = smooth.axes.with_indicators(smooth.points[rows])
        if (partition := best_partition(points, runs.outputs[rows, 0])) is None:
            return whole
        others = [rows[partition.labels != k] for k in np.unique(partition.labels)]
        sign = partition.sign
        parted = cls([_branch(smooth, runs, x, sign) for x in others], sign)
        values = runs.warp.invert(runs.outputs[rows, 0])
        misses = [values - envelope.left_out_values()[rows] for envelope in (parted, whole)]
        return parted if is_clearly_better(*misses) else whole

    def left_out_values(self) -> Floats:
        """For each run, what the others predict, in the user's units."""
        heights = []
        for fit in self.branches:
            predicted = fit.regression.values(fit.runs.unit)[:, 0]
            predicted[fit.judged] = fit.left_out_predictions()[:, 0]
            heights.append(self.sign * predicted)
        return self.branches[0].runs.warp.invert(self.sign * np.max(heights, axis=0))

    def _unit(self, points: Floats) -> Floats:
        return self.branches[0].space.to_unit(points, "clip", ROUNDING)[0]

    def _heights(self, points: Floats) -> Floats:
        unit = self._unit(points)
        return self.sign * np.hstack([fit.regression.values(unit) for fit in self.branches])

    def values(self, points: Floats) -> Floats:
        return np.asarray(self.sign * self._heights(points).max(axis=1))

    def active(self, points: Floats) -> Ints:
        """The branch that gives the value at each point."""
        return np.asarray(self._heights(points).argmax(axis=1))

    def errors(self, points: Floats) -> Floats:
        unit = self._unit(points)
        active = self.active(points)
        errors = np.empty(len(points))
        for k in np.unique(active):
            errors[active == k] = self.branches[k].regression.uncertainties(unit[active == k])[:, 0]
        return errors

    def limit_state(self, limit: FailureLimit) -> LimitState:
        """It is in the warped values, whose errors are normal."""
        return LimitState(limit.warped(self.branches[0].runs.warp), self.values, self.errors)


def _branch(smooth: OutputProcesses, runs: TrainingSet, others: Ints, sign: int) -> OutputProcesses:
    """The fit without the runs of the other branches, except those that prove it wrong."""
    fit = smooth.roughly_refitted(runs.without(others), ignore_steps)
    error = np.sqrt(np.nanmean(fit.residuals**2)) * fit.basis.scales[0]
    overshoots = sign * (fit.regression.values(runs.unit[others]) - runs.outputs[others])[:, 0]
    is_respected = overshoots <= _OVERSHOOT * error + _SMOOTH * smooth.basis.scales[0]
    if is_respected.all():
        return fit
    return smooth.roughly_refitted(runs.without(others[is_respected]), ignore_steps)
