"""What the search expects of a further run, and what that run is worth."""

import math
from collections.abc import Mapping

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._questions.optimum.process import SearchProcess, learned
from kernelgrid._questions.optimum.scales import InputScale
from kernelgrid._questions.optimum.trials import Trials

_PESSIMISM = 1.0
"""An open run counts as this many standard deviations worse than expected. Otherwise a mere hope
would pass for the best run, and draw the next ones away from the real one."""
_ASYMPTOTIC = -1e3
"""Below this score, the improvement's formula loses its digits, and its asymptote is exact."""


def log_expected_improvement(gains: Floats, deviations: Floats) -> Floats:
    """log E max(0, G) for normal G. It has a slope even where the expectation underflows.

    With z = gain / deviation, the expectation is deviation × (φ(z) + z Φ(z)). See Ament et al.,
    *Unexpected improvements to expected improvement for Bayesian optimization* (2023).
    """
    from scipy.special import erfcx

    scores = gains / deviations
    below = -np.abs(scores)
    mills_ratio = math.sqrt(math.pi / 2) * erfcx(-below / math.sqrt(2))
    factor = np.where(below > _ASYMPTOTIC, 1 + below * mills_ratio, 1 / (3 + below**2))
    logs = np.log(factor) - below**2 / 2 - math.log(2 * math.pi) / 2
    # The expectation at z > 0 is that at -z, plus z.
    logs = np.where(scores > 0, np.log(np.exp(logs) + np.abs(scores) + 1e-300), logs)
    return np.asarray(np.log(deviations) + logs)


class Forecast:
    """A process for each output of the criteria, from some of the runs."""

    def __init__(
        self,
        trials: Trials,
        rows: Ints,
        starts: Mapping[int, Floats],
        *,
        anew: bool,
        is_plain: bool = False,
    ) -> None:
        """`starts` has earlier hyperparameters by output. If `anew`, the prior is tried too.

        If it `is_plain`, the values of the objective get no bend.
        """
        self._trials = trials
        self._criteria = criteria = trials.criteria
        by_output = {output: trials.observations(output, rows) for output in criteria.outputs}
        by_output[criteria.output] = by_output[criteria.output]._replace(may_bend=not is_plain)
        self.processes: dict[int, SearchProcess] = {}
        for output, runs in by_output.items():
            inputs = InputScale(trials.space, runs.unit)
            hyperparameters = learned(inputs, runs, starts.get(output), anew=anew)
            self.processes[output] = SearchProcess(inputs, runs, hyperparameters)
        self._of_terms = [self.processes[output] for output in criteria.outputs]
        self._signs = criteria.signs
        self._bounds = criteria.bounds
        pairs = zip(self._of_terms, self._bounds, strict=True)
        self._scaled_bounds = np.array([p.scale.forward(np.array(bound)) for p, bound in pairs])
        self.spreads = np.append(trials.spreads, [1.0] if len(trials.failed) else [])
        """Those of the `terms`."""
        self._open = trials.unit[:0]

    @property
    def noise(self) -> float:
        """The largest noise of an output, relative to its standard deviation."""
        return max(process.noise for process in self._of_terms)

    def believe(self, unit: Floats, *, are_open: bool) -> None:
        """Allow for runs that have no values, so that no further run goes to the same place."""
        if not len(unit):
            return
        self._open = np.vstack([self._open, unit])
        criteria = self._criteria
        for output, process in self.processes.items():
            is_doubted = are_open and output == criteria.output
            process.believe(unit, criteria.sign * _PESSIMISM if is_doubted else 0.0)

    def _predict(self, unit: Floats) -> tuple[Floats, Floats]:
        """The means and the deviations of the outputs, with a row for each term."""
        by_output = {output: process.predict(unit) for output, process in self.processes.items()}
        means, deviations = np.array([by_output[k] for k in self._criteria.outputs]).swapaxes(0, 1)
        if doubt := self._trials.doubt:
            doubts = doubt.deviations(unit, self._open).T[self._criteria.outputs]
            for k, process in enumerate(self._of_terms):
                slopes = process.scale.slope(process.scale.backward(means[k]))
                deviations[k] = np.hypot(deviations[k], slopes * doubts[k])
        return means, deviations

    def criteria_terms(self, unit: Floats, caution: float = 0.0) -> Floats:
        """The expected terms. Each excess is larger by `caution` standard deviations."""
        means, deviations = self._predict(unit)
        means[1:] += caution * self._signs[1:, None] * deviations[1:]
        values = [p.scale.backward(row) for p, row in zip(self._of_terms, means, strict=True)]
        return np.asarray(self._signs * (np.transpose(values) - self._bounds))

    def terms(self, unit: Floats, caution: float = 0.0) -> Floats:
        """The same, with one more limit that keeps away from failures if there were any."""
        terms = self.criteria_terms(unit, caution)
        if not len(self._trials.failed):
            return terms
        return np.column_stack([terms, self._trials.excess_risk(unit)])

    def log_worth(self, unit: Floats, cost_to_beat: float | None) -> Floats:
        """The log of the expected improvement times the chance of a feasible run.

        While no feasible run has a cost to beat, it is that chance alone.
        """
        from scipy.special import log_expit, log_ndtr

        means, deviations = self._predict(unit)
        room = self._signs[:, None] * (self._scaled_bounds[:, None] - means)
        logs = log_ndtr(room[1:] / deviations[1:]).sum(axis=0)
        if len(self._trials.failed):
            logs += log_expit(-self._trials.failures.log_odds(unit))
        if cost_to_beat is None:
            return np.asarray(logs)
        objective, sign = self._of_terms[0], self._signs[0]
        best = np.array(sign * cost_to_beat)
        logs += log_expected_improvement(
            sign * (objective.scale.forward(best) - means[0]), deviations[0]
        )
        if self._trials.is_noisy:
            # Huang et al. (2006): a run teaches little where the noise exceeds the model's doubt.
            total = np.hypot(deviations[0], objective.noise)
            logs += np.log(deviations[0] ** 2 / (total * (total + objective.noise)))
        return np.asarray(logs - np.log(objective.scale.slope(best)))
