"""The seam between a study and the method that chooses its points."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State
from kernelgrid._inputs.space import InputSpace
from kernelgrid._study.field import Field
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import FINISHED, Points, RunTable
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

_FEWEST_AHEAD = 3
_MOST_AHEAD = 6
_RUNS_PER_ROUND_AHEAD = 8
"""Several workers get this many rounds planned ahead: one for each so many runs that a worker
will make. More keep them busier, and fewer choose better."""


class Pace(NamedTuple):
    """How a study plans for its workers."""

    open_rounds: int
    least: int
    """The runs that a round should have at least."""


class Design(ABC):
    """Chooses rounds of points for a table of runs, and fits a model to their values.

    A design reads the table and never writes to it: the study adds the points of each round that
    it is given, in order. A proposal must depend only on the earlier rounds and on the values
    that it is allowed to use. Then a resumed study repeats an unbroken one.
    """

    space: InputSpace
    """The inputs that a run takes."""
    field: Field | None
    goal: Goal
    inherited = 0
    """So many of the first runs were planned by another design. Any not yet begun are dropped."""
    takes_gaps = False
    """Whether a run counts as finished if its field lacks values at some sites."""
    renewed_facts: Mapping[str, State] = MappingProxyType({})
    """What is to replace facts of the study file, as a fidelity has new values or costs."""
    default_budget: ClassVar[int]
    """The most runs for a goal that has a tolerance and no `max_points`."""

    @property
    def budget(self) -> int:
        """The most runs that an adaptive study makes."""
        return self.goal.max_points or self.default_budget

    def pace(self, workers: int) -> Pace:
        """The planning that keeps so many workers busy."""
        if workers == 1:
            return Pace(1, 1)
        affordable = self.budget // (_RUNS_PER_ROUND_AHEAD * workers)
        return Pace(int(np.clip(affordable, _FEWEST_AHEAD, _MOST_AHEAD)), workers)

    @property
    def failures_per_success(self) -> int:
        """With more failed runs than this for each finished one, the study is given up."""
        return 1

    def first_facts(self) -> dict[str, State]:
        """What a new study file must hold before any round."""
        return {}

    @property
    def format_version(self) -> int:
        """The oldest version of the study file that can hold its rounds and its facts."""
        return 1

    @abstractmethod
    def reset(self) -> None:
        """Forget all rounds, so that they can be replayed."""

    @abstractmethod
    def replay(self, rounds: Sequence[State]) -> list[Points]:
        """Take over stored rounds that follow those so far, and give the points of each."""

    @abstractmethod
    def start(self) -> Points | None:
        """The round that the goal needs whatever the values are, unless it has been made."""

    @abstractmethod
    def propose(self, runs: RunTable, least: int, rounds: int | None) -> Points | None:
        """The next round, of `least` points or more if the goal allows; None if it needs none.

        It may use the values of the first `rounds` rounds, or with None all that have arrived.
        """

    def add(self, points: Floats) -> Points:
        """The round for runs that the user has made at any points."""
        raise ValueError(
            'a grid has no place for runs at other points. Go on with method="approximate", which '
            "keeps all finished runs and takes these too."
        )

    def within_budget(self, runs: RunTable, ids: Ints) -> Ints:
        """Those of some runs that the goal's budget covers."""
        return ids if self.goal.is_fixed else ids[ids < self.budget]

    def require_shape(self, shape: Shape) -> None:  # noqa: B027 (most designs take any values)
        """Raise a `ValueError` if runs whose values have this shape are of no use."""

    def lack(self, runs: RunTable) -> str:
        """If there is no usable run: what a model needs."""
        first = int(np.flatnonzero(runs.status != FINISHED)[0])
        fate = f"failed: {runs.errors[first]}" if first in runs.errors else "has no result"
        return f"run {first}, which {fate}"

    @abstractmethod
    def is_met(self, runs: RunTable) -> bool:
        """Whether the goal needs no further round. Asking changes nothing, and warns of nothing."""

    @abstractmethod
    def round_state(self, number: int) -> State:
        """What the study file keeps of a round, for `replay`."""

    @abstractmethod
    def facts(self, stored_rounds: int) -> dict[str, State]:
        """The facts that a file with so many rounds must also get when the others are added."""

    @abstractmethod
    def usable_runs(self, runs: RunTable) -> Ints:
        """The settled runs that a model would rest on now."""

    @abstractmethod
    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        """The model of the usable runs, of which at least one has finished.

        `metadata` has what the study knows. The design adds to it what the method knows.
        """
