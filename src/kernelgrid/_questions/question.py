"""What a question provides."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from kernelgrid._base.arrays import Floats, State, brief
from kernelgrid._designs.candidates import CandidateSearch
from kernelgrid._designs.rule import Planning, RunRule, RunsSoFar
from kernelgrid._inputs.names import position_of
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.answer import Answer
from kernelgrid._study.design import Pace
from kernelgrid._study.field import Field
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

_OPEN_PER_WORKER = 1.5
_ROUNDS_AT_WORK = 4
"""A question has so many runs open for each worker, and the workers share about so many rounds. The
spare runs bridge the planning and the differences in duration."""


class Subject(NamedTuple):
    """What is known of a function when a question is put, perhaps before any run."""

    space: InputSpace
    """The inputs that a run takes, or all those of a model."""
    field: Field | None
    """In a study with `output_on`: the sites at which each run gives its values."""
    outputs: Sequence[str] | None
    """Their names, if they have any."""
    model: Model | None = None
    """The function itself, if it is a surrogate."""

    def output_position(self, output: object) -> int:
        """The place among the flat outputs of one that a user gives by name or position."""
        if self.model:
            return self.model.output_position(output)
        if self.outputs:
            return position_of(output, self.outputs, "outputs")
        if isinstance(output, int | np.integer) and not isinstance(output, bool) and output >= 0:
            return int(output)
        raise ValueError(
            f"got the output {brief(output)}, and expected a position from 0, as the outputs have "
            "no names. Name them with outputs=."
        )


def require_output(position: int, shape: Shape) -> None:
    """Refuse an output that values of this shape do not have."""
    count = math.prod(shape)
    if position >= count:
        has = "only the output 0" if count == 1 else f"the outputs 0 to {count - 1}"
        raise ValueError(f"the question is about the output {position}, and a run gives {has}.")


class AnsweringRule(RunRule):
    """A rule whose runs serve an answer, and not a model that is good everywhere."""

    failures_per_success = 8
    """An answer may lie in a small part of the domain, where alone runs succeed."""
    format_version = 4
    closes_in = True

    def pace(self, workers: int) -> Pace | None:
        """It closes in on its answer step by step, so it plans little ahead."""
        if workers == 1:
            return None
        least = math.ceil(workers / _ROUNDS_AT_WORK)
        return Pace(math.ceil(_OPEN_PER_WORKER * workers / least), least)

    @abstractmethod
    def on_runs(self, runs: RunsSoFar, model: Model) -> Answer:
        """The answer by a study's runs. The `model` is the regression of them all."""


class Question(AnsweringRule):
    """A user's question, checked. As a rule, it chooses the runs that answer it best."""

    keywords: ClassVar[tuple[str, ...]]
    """Those that the question takes besides `seed`: in its function, a `Study` and a study file."""
    answers_by_carried_runs: ClassVar[bool] = True
    """With a fidelity: whether `on_runs` takes the coarser runs too, or only the finest."""

    @classmethod
    @abstractmethod
    def of(cls, method: str, keywords: Mapping[str, Any], subject: Subject, seed: int) -> Self:
        """The question of a user's keywords, of which those that were not given are absent.

        It refuses all that can be refused before a run is made.
        """

    @abstractmethod
    def state(self) -> State:
        """What a study file keeps: finite numbers, texts, None, lists and dicts, but no arrays."""

    @classmethod
    @abstractmethod
    def restore(cls, state: State) -> Self:
        """The question whose `state` this is."""

    @abstractmethod
    def on_model(self, model: Model) -> Answer:
        """The answer by a surrogate alone. Its intervals include the model's own error."""

    def first_points(self, space: InputSpace, search: CandidateSearch, count: int) -> Floats:
        """The start of the sequence by which the question spreads its first runs."""
        return search.spread(np.empty((0, space.dim)), count)

    @abstractmethod
    def needed_outputs(self, runs: RunsSoFar) -> Sequence[int] | None:
        """The flat outputs on which the answer rests; None for all."""

    @abstractmethod
    def checking_points(self, planning: Planning) -> Floats:
        """Where `room` runs at the finest fidelity would confirm or mend the answer most.

        The runs are `CarriedRuns` with a doubt, and their `all_points` are the finest's.
        """
