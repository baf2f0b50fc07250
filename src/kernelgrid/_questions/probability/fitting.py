"""The regressions of a study's runs that its probability rests on."""

from dataclasses import dataclass, replace

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._designs.rule import RunsSoFar
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._questions.fidelity.carried import doubt_of
from kernelgrid._questions.probability.envelope import Envelope
from kernelgrid._questions.probability.limit import FailureLimit, LimitState
from kernelgrid._questions.probability.warps import warp_reaching
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.training import TrainingSet
from kernelgrid._surrogate.warp_request import WarpRequest


@dataclass(frozen=True, eq=False)
class RunsOfOutput:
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

    def fit(self, limit: FailureLimit) -> Envelope:
        """It leaves out no outlier, as that may be the one run that has met a failure region."""
        space = self.runs.space
        given = self._given()
        fixed = given.request.fixed(1)
        warp = fixed
        if given.request.open_outputs(1) and not given.request.has_bounds:
            warp = warp_reaching(limit, space, given.unit, self.values[self.has_value])
        smooth = OutputProcesses(space, given.prepared(space, warp, ignore_steps)[0], ignore_steps)
        # A warp that suits the creased whole would only bend its branches.
        return Envelope.best_of(smooth, given.prepared(space, fixed, ignore_steps)[0])

    def limit_state(self, fitted: Envelope, limit: FailureLimit) -> LimitState:
        """Its errors include the doubt of any runs that were carried from coarser fidelities."""
        state = fitted.limit_state(limit.clear_of(self.values[self.has_value]))
        if (doubt := doubt_of(self.runs)) is None:
            return state
        warp = fitted.branches[0].runs.warp

        def errors(points: Floats) -> Floats:
            unit = self.runs.space.to_unit(points, "clip", ROUNDING)[0]
            # The doubt is in the user's units, and the state's errors are in the warped ones.
            slopes = warp.slope(warp.invert(state.values(points))).clip(1e-300)
            with np.errstate(over="ignore"):
                doubts = doubt.deviations(unit)[:, self.output] / slopes
            return np.asarray(np.hypot(state.errors(points), doubts))

        return replace(state, errors=errors)

    def _given(self) -> GivenRuns:
        """The runs that have this output, with the user's noise, transform and bounds for it."""
        given = self.runs.to_fit()
        rows = self.has_value
        count = given.values[0].size
        noise = given.noise
        if noise is not None:
            noise = np.broadcast_to(noise, (len(rows), count))[rows][:, [self.output]]
        low = float(np.resize(given.request.lows, count)[self.output])
        high = float(np.resize(given.request.highs, count)[self.output])
        request = WarpRequest(given.request.wishes(count)[self.output], (), (low,), (high,))
        return GivenRuns(given.unit[rows], self.values[rows], noise, request)

    def where_runs_fail(self) -> LimitState | None:
        """A fit that is 1 at the failed runs and 0 at the others; None if none has failed."""
        space = self.runs.space
        finished = self.runs.points[self.has_value]
        failed = self.failed_points
        if not len(failed) or not len(finished):
            return None
        unit = space.to_unit(np.vstack([finished, failed]), "clip", ROUNDING)[0]
        outcomes = np.repeat([0.0, 1.0], [len(finished), len(failed)])[:, None]
        runs = TrainingSet(unit, outcomes, np.zeros((1, 1)))
        return Envelope([OutputProcesses(space, runs, ignore_steps)]).limit_state(
            FailureLimit(-np.inf, 0.5)
        )
