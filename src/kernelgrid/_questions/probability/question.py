"""The question of how likely an output is to pass a limit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kernelgrid._base.arrays import Floats, State, finite_number, whole_number
from kernelgrid._designs.candidates import CandidateSearch
from kernelgrid._designs.rule import Planning, Proposal, RunsSoFar
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.probability.answer import ProbabilityAnswer
from kernelgrid._questions.probability.estimate import estimate
from kernelgrid._questions.probability.fitting import RunsOfOutput
from kernelgrid._questions.probability.limit import FailureLimit
from kernelgrid._questions.probability.of_model import limit_state_of
from kernelgrid._questions.probability.planning import RoundPlanner, wide_points
from kernelgrid._questions.question import Question, Subject, require_output
from kernelgrid._study.calls import Runs
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape


def _checked_limit(below: object, above: object) -> FailureLimit:
    if below is None and above is None:
        raise ValueError(
            "probability needs a limit: above= for the chance that the output is more than that, "
            "below= for the chance that it is less, or both for the chance of either"
        )
    limit = FailureLimit(
        -math.inf if below is None else finite_number(below, "the limit below="),
        math.inf if above is None else finite_number(above, "the limit above="),
    )
    if limit.below >= limit.above:
        raise ValueError(
            f"got below={limit.below:g} and above={limit.above:g}, and every value is one or the "
            "other. With both, the probability is that of leaving the range from below to above. "
            "Swap them; the chance of lying within is 1 minus the result."
        )
    return limit


@dataclass(frozen=True)
class ProbabilityQuestion(Question):
    """How likely the output at a position is to pass the limit, under the inputs' measures."""

    keywords = ("above", "below", "output")

    limit: FailureLimit
    output: int
    seed: int = 0

    @classmethod
    def of(cls, method: str, keywords: Mapping[str, Any], subject: Subject, seed: int) -> Self:
        limit = _checked_limit(keywords.get("below"), keywords.get("above"))
        if subject.field:
            raise ValueError(
                "probability needs one number from each run, and with output_on a run gives a "
                "curve or a field. Let the function return the number that has the limit, such as "
                "the largest value."
            )
        if subject.model and subject.model.outputs.is_complex:
            raise ValueError(
                "probability needs real values, and the model has complex ones. Build a model of "
                "their size, or of another real number."
            )
        return cls(limit, subject.output_position(keywords.get("output", 0)), seed)

    def state(self) -> State:
        ends = {side: x if math.isfinite(x) else None for side, x in self.limit._asdict().items()}
        return {**ends, "output": self.output, "seed": self.seed}

    @classmethod
    def restore(cls, state: State) -> Self:
        limit = _checked_limit(state["below"], state["above"])
        output = whole_number(state["output"], "the output", 0)
        return cls(limit, output, whole_number(state["seed"], "the seed", 0))

    def require_shape(self, shape: Shape) -> None:
        require_output(self.output, shape)

    def propose(self, planning: Planning) -> Proposal:
        return RoundPlanner(planning, self.output, self.limit, self.seed).proposal()

    def first_points(self, space: InputSpace, search: CandidateSearch, count: int) -> Floats:
        return wide_points(NormalMap(space), search, self.seed, np.empty((0, space.dim)), count)

    def needed_outputs(self, runs: RunsSoFar) -> list[int]:
        return [self.output]

    def checking_points(self, planning: Planning) -> Floats:
        return RoundPlanner(planning, self.output, self.limit, self.seed).checking_points()

    def on_model(self, model: Model) -> ProbabilityAnswer:
        mapping = NormalMap(model.space, for_runs=False)
        found = estimate(limit_state_of(model, self.output, self.limit), mapping, self.seed)
        return ProbabilityAnswer(model, None, self.output, self.limit, found)

    def on_runs(self, runs: RunsSoFar, model: Model) -> ProbabilityAnswer:
        own = RunsOfOutput(runs, self.output)
        mapping = NormalMap(runs.space)
        if own.can_be_fitted:
            state = own.limit_state(own.fit(self.limit), self.limit)
        else:
            state = limit_state_of(model, self.output, self.limit)
        failing = own.where_runs_fail()
        return ProbabilityAnswer(
            model,
            Runs(runs.points, runs.values),
            self.output,
            self.limit,
            estimate(state, mapping, self.seed),
            estimate(failing, mapping, self.seed) if failing else None,
        )
