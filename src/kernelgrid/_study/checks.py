"""Check runs: random runs that a study keeps beside its own, outside its budget and its fit.

They are a second, plain study in the same file, so they are scheduled, stored and resumed like any
other runs, and no design can see them.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, State, finite_array
from kernelgrid._inputs.drawing import Drawing
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._inputs.space import InputSpace
from kernelgrid._study.design import Design
from kernelgrid._study.file import StudyFile
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import Points, RunTable
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.validation import Comparison, compare, compare_fields

_SEEDING_RUNS = 1000
"""The most runs of a study whose points go into the seed. It limits the cost."""


class CheckDesign(Design):
    """Random points under the inputs' measures, until there are as many as the goal's budget.

    They are made at the finest of any fidelity.
    """

    default_budget = 0

    def __init__(self, checked: Design, count: int, seed: int) -> None:
        self.space = checked.space
        self.field = checked.field
        self.takes_gaps = checked.takes_gaps
        self.goal = Goal(max_points=count)
        self._seed = seed
        self._rounds: list[Floats] = []

    @property
    def budget(self) -> int:
        """Runs at a fidelity that is no longer the finest do not count."""
        outdated = sum(int((~_can_check(self.space, points)).sum()) for points in self._rounds)
        return super().budget + outdated

    def reset(self) -> None:
        self._rounds = []

    def replay(self, rounds: Sequence[State]) -> list[Points]:
        stored = [finite_array(state["points"], "the check runs") for state in rounds]
        self._rounds += stored
        return list(stored)

    def start(self) -> Points | None:
        return None

    def propose(self, runs: RunTable, least: int, rounds: int | None) -> Points | None:
        if self.is_met(runs):
            return None
        seed, count = self._seed + runs.size, self.budget - runs.size
        if fidelities := Fidelities.of(self.space):
            points = fidelities.joined(Drawing(fidelities.space)(seed, count), fidelities.finest)
        else:
            points = Drawing(self.space)(seed, count)
        self._rounds.append(points)
        return points

    def is_met(self, runs: RunTable) -> bool:
        return runs.size >= self.budget

    def round_state(self, number: int) -> State:
        return {"points": self._rounds[number]}

    def facts(self, stored_rounds: int) -> dict[str, State]:
        return {}

    def usable_runs(self, runs: RunTable) -> Ints:
        """None, as no model rests on a check run."""
        return np.empty(0, dtype=np.int64)

    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        raise TypeError("check runs are kept out of every fit")


def _can_check(space: InputSpace, points: Floats) -> Bools:
    """Which runs are of what the model stands for."""
    if fidelities := Fidelities.of(space):
        return fidelities.is_finest(points)
    return np.ones(len(points), dtype=np.bool_)


def check_runs(study: SharedStudy, count: int = 0) -> SharedStudy:
    """The check runs in a study's file, as a study that is done when there are `count` of them."""
    assert study.file is not None
    runs = study.state.runs
    # A study that has taken over another's check runs has other points, and so draws new ones.
    seed = zlib.crc32(runs.points(np.arange(runs.size)[-_SEEDING_RUNS:]).tobytes())
    design = CheckDesign(study.state.design, count, seed)
    return SharedStudy(lambda *_: design, None, StudyFile(study.file.path, of_checks=True))


def compare_with_checks(model: Model, checks: SharedStudy) -> Comparison | None:
    """The comparison with all check runs that have any value; None if there are none."""
    with checks.session(write=False) as state:
        ids = state.runs.with_values()
        ids = ids[_can_check(state.design.space, state.runs.points(ids))]
        if not len(ids):
            return None
        points = state.runs.points(ids)
        values = state.runs.values_with_gaps(ids)
    fidelities = Fidelities.of(state.design.space)
    points = fidelities.without(points) if fidelities else points
    if field := state.design.field:
        fields = values.reshape(len(ids), field.size, model.outputs.count)
        position = field.position_without(fidelities.positions if fidelities else [])
        return compare_fields(model, position, points, fields)
    return compare(model, points, values)
