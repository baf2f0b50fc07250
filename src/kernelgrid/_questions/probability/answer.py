"""A probability with its interval, in words, in a table and in charts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._base.native.threads import lazy
from kernelgrid._base.text import finite_or_none
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._questions.answer import Answer, Panel, Series
from kernelgrid._questions.probability.estimate import Estimate
from kernelgrid._questions.probability.limit import FailureLimit
from kernelgrid._questions.probability.of_model import output_values
from kernelgrid._questions.probability.planning import FARTHEST_SCORE

_LEAST_BOUND = float(ndtr(-FARTHEST_SCORE))
"""If no failure is found, the bound is at least the probability beyond the farthest runs."""
_RULE_OF_THREE = 3.0
"""An event that n random runs have all missed has a probability below 3/n, with 95% confidence."""
_COARSE_SHARE = 0.02
"""For each input that some thousands of nodes stand for, the interval widens by
c (√(p (1 - p)) + c). This is c: two standard errors of a sample of 10,000."""
_FAILING_MARGIN = 3.0
"""The probability that a run fails counts with its upper end, but at most so many times. The fit of
a step has errors that are far too large away from the step."""
_RARE = 1e-3
"""A model whose runs follow the inputs' measure has seen little of an event that is rarer."""
_WIDE = 3.0
"""An interval brings a warning if its upper end is more than so many times the estimate."""
_MATERIAL = 0.05
"""A further probability brings a warning if it is above this share of the estimate."""
_CLASSES = 16
"""To measure what an input tells of a failure, its scores are cut into so many classes."""
_CURVE_POINTS = 200
_CHARTED_INPUTS = 3
_CHARTED_SAMPLE = 1 << 15
"""The sizes of the charts."""


class Driver(NamedTuple):
    """What one input has to do with the failures."""

    share: float
    """Its part of the information that the single inputs give of a failure."""
    usual: Floats
    """Its value at a typical failure."""


@dataclass(frozen=True, eq=False, repr=False)
class ProbabilityAnswer(Answer):
    """The chance that an output passes its limit."""

    output: int
    limit: FailureLimit
    estimate: Estimate
    failed_runs: Estimate | None = None
    """The probability of the inputs at which runs fail, if any has."""

    @property
    def is_bound(self) -> bool:
        """Whether no failure was found, so that the `value` is only an upper bound."""
        value = self.estimate.value
        return value == 0 or (value < _LEAST_BOUND and not self._runs_beyond())

    @property
    def value(self) -> float:
        return self.interval[1] if self.is_bound else self.estimate.value

    @lazy
    def interval(self) -> tuple[float, float]:
        found = self.estimate
        low, high = found.interval
        coarseness = _COARSE_SHARE * len(NormalMap(self.model.space).coarse)
        unresolved = coarseness * (np.sqrt(found.value * (1 - found.value)) + _COARSE_SHARE)
        low -= unresolved
        high += unresolved + self._cut_off
        if self.failed_runs:  # There the output may be anything.
            low -= self.failed_runs.sample.weights @ self._both_fail
            high += min(self.failed_runs.interval[1], _FAILING_MARGIN * self.failed_runs.value)
        if self.is_bound:
            low = 0.0
            high = max(high, _LEAST_BOUND)
        if self._is_flat:
            margin = _RULE_OF_THREE / len(self._run_values)
            low -= margin
            high += margin
        return max(float(low), 0.0), min(float(high), 1.0)

    @property
    def _both_fail(self) -> Bools:
        """In the sample of `failed_runs`: where a run would fail and the model passes the limit."""
        assert self.failed_runs is not None
        failing = self.failed_runs
        return np.asarray(failing.fails & self.limit.is_passed_by(self._values(failing.points)))

    @property
    def _cut_off(self) -> float:
        """A bound on the probability in the tails that the inputs' ranges leave out."""
        lines = [x for x in self.model.space.inputs if x.chart.unit_dim == 1]
        return sum(item.measure.most_cut_off for item in lines if item.measure)

    @property
    def _run_values(self) -> Floats:
        if self.runs is None:
            return np.empty(0)
        values = self.runs.values.reshape(len(self.runs.values), -1)[:, self.output]
        return values[~np.isnan(values)]

    @property
    def _is_flat(self) -> bool:
        """Whether all runs gave the same value, from which no model can tell where that ends."""
        return len(np.unique(self._run_values)) == 1

    def _runs_beyond(self) -> int:
        return int(self.limit.is_passed_by(self._run_values).sum())

    def _values(self, points: Floats) -> Floats:
        return output_values(self.model, self.output, points)

    @property
    def _name(self) -> str:
        return self.model.columns.outputs[self.output]

    @property
    def headline(self) -> str:
        event = f"{self._name} is {self.limit} {self.model.units.get(self._name, '')}".rstrip()
        low, high = self.interval
        if self.is_bound:
            return f"The probability that {event} is at most {high:.2g}."
        return (
            f"The probability that {event} is {self.value:.3g} "
            f"(95% interval {low:.3g} to {high:.3g})."
        )

    @lazy
    def drivers(self) -> list[Driver]:
        """One for each input; none if nothing fails.

        The information is the Kullback-Leibler divergence of an input's scores among the failures
        from their own distribution. Unlike a mean shift, it also sees failures in both tails.
        """
        found = self.estimate
        if self.is_bound or not found.fails.any():
            return []
        scores = found.sample.scores[found.fails]
        points = found.points[found.fails]
        weights = found.sample.weights[found.fails]
        weights = weights / weights.sum()
        edges = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, _CLASSES + 1)[1:-1]
        expected = np.diff(ndtr(edges), prepend=0, append=1)
        divergences = []
        for column in scores.T:
            seen = np.bincount(np.searchsorted(edges, column), weights, _CLASSES)
            divergences.append(max(seen @ np.log(seen.clip(1e-300) / expected), 1e-300))
        space = self.model.space
        drivers = []
        for j, columns in enumerate(NormalMap(space).columns):
            own = points[:, space.column_slice(j)]
            order = np.argsort(own[:, 0])
            median = own[order[np.searchsorted(np.cumsum(weights[order]), 0.5)]]
            if space.inputs[j].is_unordered:
                median = np.array([np.argmax(np.bincount(own[:, 0].astype(int), weights))], float)
            drivers.append(Driver(float(sum(divergences[columns]) / sum(divergences)), median))
        return drivers

    def table(self) -> list[list[str]]:
        space = self.model.space
        rows = []
        for j, (share, usual) in enumerate(self.drivers):
            written = space.inputs[j].notation.write(usual)
            text = ", ".join(f"{x:.4g}" if isinstance(x, float) else str(x) for x in written)
            rows.append([self.model.columns.label(space.names[j]), f"{share:.2f}", text])
        return [["input", "importance", "typical at failure"], *rows] if rows else []

    @property
    def remarks(self) -> list[str]:
        if self.runs is not None and not self._runs_beyond():
            return ["No run passed the limit, so this rests on extrapolation."]
        if self.runs is None and self.value < _RARE:
            return ["A model can miss a rare way to fail. Asking the simulator looks for those."]
        return []

    @property
    def cautions(self) -> list[str]:
        said = []
        found = self.estimate
        if self.failed_runs and self.failed_runs.value > _MATERIAL * found.value:
            said.append(self._of_failed_runs())
        if self._is_flat:
            said.append(
                "All runs gave the same value, so nothing shows how near the limit is. Let the "
                "function return a quantity that varies, such as a margin of safety."
            )
        elif self.is_bound and self._runs_beyond():
            said.append(
                "Some runs passed the limit, but the model takes that for noise, so the bound may "
                "be too low. If the runs are exact, give noise=0."
            )
        elif not self.is_bound and found.interval[1] > _WIDE * found.value:
            advice = "Allow more runs." if self.runs else "Ask the simulator itself."
            said.append(
                f"The model is too uncertain near the limit to fix the probability. {advice}"
            )
        if self.runs is None and np.isnan(self.model.error_estimates[self.output]):
            said.append("The model's own error is unknown, and the interval leaves it out.")
        return said

    def _of_failed_runs(self) -> str:
        assert self.failed_runs is not None
        return (
            f"Runs fail on inputs that have a probability of about {self.failed_runs.value:.2g}. "
            "The estimate continues the model there, and the interval allows for any outcome."
        )

    def panels(self) -> list[Panel]:
        return [self._distribution_panel(), *map(self._input_panel, self._charted())]

    def _charted(self) -> list[int]:
        inputs = self.model.space.inputs
        ranked = sorted(range(len(self.drivers)), key=lambda j: -self.drivers[j].share)
        numeric = [j for j in ranked if inputs[j].dim == 1 and not inputs[j].is_unordered]
        return numeric[:_CHARTED_INPUTS]

    def _distribution_panel(self) -> Panel:
        weights = self.estimate.sample.first(_CHARTED_SAMPLE).weights
        values = self._values(self.estimate.points[:_CHARTED_SAMPLE])
        order = np.argsort(values)
        rows = np.linspace(0, len(order) - 1, _CURVE_POINTS).astype(int)
        tails = {
            "below": np.cumsum(weights[order]),
            "above": np.cumsum(weights[order][::-1])[::-1],
        }
        series = []
        for (side, tail), end in zip(tails.items(), self.limit, strict=True):
            if np.isfinite(end):
                shown = rows[tail[rows] > self.value / 1000]
                series.append(Series("line", values[order[shown]], tail[shown], f"chance {side}"))
        series.append(Series("threshold", self.limit.ends, np.empty(0), "limit"))
        title = "The limit and the output's distribution"
        return Panel(
            title, self.model.columns.label(self._name), "probability", series, has_log_y=True
        )

    def _input_panel(self, j: int) -> Panel:
        found = self.estimate
        space = self.model.space
        x = found.points[:, space.columns[j]]
        series = []
        for label, counts in (("all cases", np.ones(len(x), np.bool_)), ("failures", found.fails)):
            levels = np.linspace(0.001, 0.999, _CURVE_POINTS)
            quantiles = np.quantile(
                x[counts], levels, weights=found.sample.weights[counts], method="inverted_cdf"
            )
            series.append(Series("line", quantiles, levels, label))
        title = f"{space.names[j]}: importance {self.drivers[j].share:.2f}"
        return Panel(title, self.model.columns.label(space.names[j]), "share below", series)

    def record(self) -> State:
        names = self.model.space.names
        return {
            "output": self._name,
            **{side: finite_or_none(x) for side, x in self.limit._asdict().items()},
            "value": self.value,
            "interval": list(self.interval),
            "is_upper_bound": self.is_bound,
            "where_runs_fail": self.failed_runs.value if self.failed_runs else 0.0,
            "importance": {names[j]: driver.share for j, driver in enumerate(self.drivers)},
        }
