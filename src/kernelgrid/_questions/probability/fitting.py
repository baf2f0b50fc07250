"""The regressions of a study's runs that its probability rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._designs.quick_fit import quick_fit
from kernelgrid._designs.rule import RunsSoFar
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._questions.probability.limit import Limit, LimitState
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.training import TrainingSet
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import IDENTITY


def _unit(space: InputSpace, points: Floats) -> Floats:
    return space.to_unit(points, "clip", ROUNDING)[0]


def limit_state_of(fitted: OutputProcesses, limit: Limit) -> LimitState:
    """That of a fit of one output, in its warped values, whose errors are normal."""
    regression = fitted.regression
    return LimitState(
        limit.warped(fitted.runs.warp),
        lambda points: regression.values(_unit(fitted.space, points))[:, 0],
        lambda points: regression.uncertainties(_unit(fitted.space, points))[:, 0],
    )


@dataclass(frozen=True, eq=False)
class OutputRuns:
    """A study's runs, as far as one output goes."""

    runs: RunsSoFar
    output: int

    @property
    def values(self) -> Floats:
        """One for each of the runs' `points`. NaN is a gap."""
        values = self.runs.values
        if np.iscomplexobj(values):
            raise ValueError(
                "probability needs real values, got complex ones. Let the function return their "
                "size, or another real number."
            )
        if not len(values):
            return np.empty(0)
        return np.asarray(values.reshape(len(values), -1)[:, self.output], dtype=float)

    @property
    def has_value(self) -> Bools:
        return ~np.isnan(self.values)

    @property
    def failed_points(self) -> Floats:
        """Those of the runs that have ended without this output."""
        return np.vstack([self.runs.failed_points, self.runs.points[~self.has_value]])

    @property
    def can_be_fitted(self) -> bool:
        values = self.values[self.has_value]
        return len(values) >= FEWEST_RUNS and bool(np.ptp(values) > 0)

    def fit(self, limit: Limit, notes: Sequence[State] = ()) -> tuple[OutputProcesses, State]:
        """As `quick_fit`. It leaves out no outlier, as that may be the one run in a region."""
        given = self.runs.to_fit()
        rows = self.has_value
        noise = given.noise
        if noise is not None:
            noise = np.broadcast_to(noise, (len(rows), given.values[0].size))[rows][
                :, [self.output]
            ]
        request = self._request(given, limit)
        alone = GivenRuns(given.unit[rows], self.values[rows], noise, request)
        return quick_fit(self.runs.space, alone, notes)

    def _request(self, given: GivenRuns, limit: Limit) -> WarpRequest:
        """The user's wishes for this output.

        A logarithm must not be chosen if it would put the limit out of reach, as it would for a
        margin of safety that has been positive in all runs so far.
        """
        count = given.values[0].size
        wish = given.request.wishes(count)[self.output]
        signs = np.sign(self.values[self.has_value])
        if wish is None and np.ptp(signs) == 0 and (np.sign(limit.ends) != signs[0]).any():
            wish = IDENTITY
        low = float(np.resize(given.request.lows, count)[self.output])
        high = float(np.resize(given.request.highs, count)[self.output])
        return WarpRequest(wish, (), (low,), (high,))

    def where_runs_fail(self) -> LimitState | None:
        """A fit that is 1 at the failed runs and 0 at the others; None if none has failed."""
        space = self.runs.space
        finished = self.runs.points[self.has_value]
        failed = self.failed_points
        if not len(failed) or not len(finished):
            return None
        outcomes = np.repeat([0.0, 1.0], [len(finished), len(failed)])[:, None]
        runs = TrainingSet(_unit(space, np.vstack([finished, failed])), outcomes, np.zeros((1, 1)))
        return limit_state_of(OutputProcesses(space, runs, ignore_steps), Limit(-np.inf, 0.5))
