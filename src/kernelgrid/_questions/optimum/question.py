"""The question of `minimize` and `maximize`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kernelgrid._base.arrays import Floats, State, brief, finite_number, real_array, whole_number
from kernelgrid._base.normal import BAND
from kernelgrid._designs.greedy import lacking_at_first
from kernelgrid._designs.rule import Planning, Proposal, RunsSoFar
from kernelgrid._inputs.drawing import Drawing
from kernelgrid._questions.optimum.answer import Candidate, OptimumAnswer
from kernelgrid._questions.optimum.criteria import Criteria, OutputBound, ranking, spreads_of
from kernelgrid._questions.optimum.on_model import global_optimum
from kernelgrid._questions.optimum.planner import OptimumPlanner
from kernelgrid._questions.optimum.search_space import SearchSpace
from kernelgrid._questions.optimum.trials import Trials, require_real
from kernelgrid._questions.predictions import predictions
from kernelgrid._questions.question import Question, Subject, require_output
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._study.calls import Runs
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

_FIRST_PER_AXIS = 2
_FIRST_SHARE = 0.4
"""The first round is spread evenly. It has 2 (d + 2) runs, but at most this share of the budget."""
_GROWTH = 0.01
"""A round adds at least this share to the runs, so that a long study learns less often."""
_VISIBLE_NOISE = 0.02
"""From this share of an output's spread on, the noise that the model has found brings a remark."""
_SAMPLE = 4096
"""A surrogate is searched from so many points by its measure, and as many all over its domain."""


@dataclass(frozen=True)
class OptimumQuestion(Question):
    """Where is an output least or greatest, among the designs that meet some constraints?"""

    criteria: Criteria
    seed: int = 0
    keywords = ("output", "constraints")
    answers_by_carried_runs = False

    @classmethod
    def of(cls, method: str, keywords: Mapping[str, Any], subject: Subject, seed: int) -> Self:
        if subject.field:
            raise ValueError(
                f"{method} needs one number to compare, and with output_on a run gives a whole "
                "curve or field. Leave output_on out, and have f return what counts, such as the "
                "peak."
            )
        require_real(subject.model is not None and subject.model.outputs.is_complex)
        output = subject.output_position(keywords.get("output", 0))
        limits = _checked_limits(keywords.get("constraints", {}), subject)
        return cls(Criteria(output, 1.0 if method == "minimize" else -1.0, limits), seed)

    def state(self) -> State:
        criteria = self.criteria
        limits = [list(limit) for limit in criteria.limits]
        return {
            "output": criteria.output,
            "sign": criteria.sign,
            "limits": limits,
            "seed": self.seed,
        }

    @classmethod
    def restore(cls, state: State) -> Self:
        limits = tuple(
            OutputBound(whole_number(k, "an output"), finite_number(bound, "a limit"), float(sign))
            for k, bound, sign in state["limits"]
        )
        criteria = Criteria(
            whole_number(state["output"], "an output"), float(state["sign"]), limits
        )
        return cls(criteria, whole_number(state["seed"], "seed"))

    def require_shape(self, shape: Shape) -> None:
        require_output(max(self.criteria.outputs), shape)

    def propose(self, planning: Planning) -> Proposal | None:
        runs = planning.runs
        enough = _FIRST_PER_AXIS * (runs.space.unit_dim + 2)
        first = max(FEWEST_RUNS, min(enough, int(_FIRST_SHARE * planning.budget)))
        if lacking := lacking_at_first(planning, first, max(FEWEST_RUNS, first // 2)):
            return Proposal(planning.search.spread(runs.all_points, lacking))
        self.require_shape(runs.values.shape[1:])
        count = planning.round_of(math.ceil(_GROWTH * len(runs.all_points)))
        return OptimumPlanner(planning, Trials.of(runs, self.criteria), self.seed).round(count)

    def needed_outputs(self, runs: RunsSoFar) -> list[int]:
        return self.criteria.outputs

    def checking_points(self, planning: Planning) -> Floats:
        trials = Trials.of(planning.runs, self.criteria)
        return OptimumPlanner(planning, trials, self.seed).checking_points(planning.room)

    def on_model(self, model: Model) -> OptimumAnswer:
        space = SearchSpace(model.space, at_sites=False)
        uniform = space.uniform(space.box, _SAMPLE, np.random.default_rng(self.seed))
        sample = np.vstack([space.unit(Drawing(model.space)(self.seed, _SAMPLE)), uniform])

        def values_at(unit: Floats) -> Floats:
            values = model.values(space.points(unit, snaps=False), "extrapolate")
            return np.asarray(values).reshape(len(unit), -1)

        def terms(unit: Floats) -> Floats:
            return self.criteria.terms(values_at(unit))

        compared = values_at(sample[:_SAMPLE])
        best = global_optimum(terms, spreads_of(self.criteria.terms(compared)), space, sample)
        candidate = _predicted(model, space.points(best[None]))
        return OptimumAnswer(model, None, self.criteria, candidate, compared)

    def on_runs(self, runs: RunsSoFar, model: Model) -> OptimumAnswer:
        trials = Trials.of(runs, self.criteria)
        if trials.is_noisy:
            candidate = _predicted(model, self._best_under_noise(trials, model))
        else:
            row = ranking(trials.terms, trials.spreads)[0]
            candidate = Candidate(trials.points[row], trials.values[row], None)
        is_finished = np.isfinite(runs.values).reshape(len(runs.points), -1).all(axis=1)
        finished = Runs(runs.points[is_finished], runs.values[is_finished])
        may_be_luck = trials.is_noisy is None and _looks_noisy(trials, model)
        return OptimumAnswer(model, finished, self.criteria, candidate, trials.values, may_be_luck)

    def _best_under_noise(self, trials: Trials, model: Model) -> Floats:
        """The point whose band is best at its worse end, and so meets the limits with room."""
        space, criteria = trials.space, self.criteria

        def terms(unit: Floats) -> Floats:
            values, errors = predictions(model, space.points(unit, snaps=False), "extrapolate")
            return np.asarray(criteria.terms(values) + BAND * errors[:, criteria.outputs])

        if len(trials.failed):  # The model does not know where runs fail.
            return np.asarray(trials.points[ranking(terms(trials.unit), trials.spreads)[:1]])
        return space.points(global_optimum(terms, trials.spreads, space, trials.unit)[None])


def _looks_noisy(trials: Trials, model: Model) -> bool:
    noise = np.ravel(model.samples("the noise").noise)[trials.criteria.outputs]
    return bool((noise > _VISIBLE_NOISE * trials.spreads).any())


def _predicted(model: Model, point: Floats) -> Candidate:
    values, errors = predictions(model, point)
    return Candidate(point[0], values[0], errors[0])


def _checked_limits(constraints: object, subject: Subject) -> tuple[OutputBound, ...]:
    if not isinstance(constraints, Mapping):
        raise TypeError(
            f"constraints must be a dict from outputs to pairs (low, high), such as "
            f"{{1: (None, 5.0)}}; got {brief(constraints)}"
        )
    limits: list[OutputBound] = []
    for key, pair in constraints.items():
        output = subject.output_position(key)
        if any(limit.output == output for limit in limits):
            raise ValueError(f"the output {brief(key)} has two constraints. Give it one pair.")
        low, high = _checked_pair(pair, f"the constraint on the output {brief(key)}")
        sides = OutputBound(output, low, -1.0), OutputBound(output, high, 1.0)
        limits += [side for side in sides if math.isfinite(side.bound)]
    return tuple(sorted(limits))


def _checked_pair(pair: object, what: str) -> tuple[float, float]:
    """The two ends, of which an open one is infinite."""
    if not isinstance(pair, tuple | list | np.ndarray) or np.array(pair, object).shape != (2,):
        raise ValueError(
            f"{what} must be a pair (low, high), with None for an open end; got {brief(pair)}"
        )
    ends = [-math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]]
    low, high = real_array(ends, what).tolist()
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{what} has a limit of NaN: {brief(pair)}. Use None for an open end.")
    if low >= high:
        raise ValueError(
            f"{what} needs low < high, got {brief(pair)}. For an equality, allow a narrow range."
        )
    if math.isinf(low) and math.isinf(high):
        raise ValueError(f"{what} has no limit: {brief(pair)}. Give one, or leave it out.")
    return low, high
