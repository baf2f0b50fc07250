"""The design of a regression: rounds are lists of points, which may be anywhere."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, finite_array
from kernelgrid._base.native.threads import lazy
from kernelgrid._designs.acquisition import Acquisition
from kernelgrid._designs.candidates import CandidateSearch
from kernelgrid._designs.stopping import StoppingRule
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns, RowNames, ScreenedFit
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.samples import checked_noise
from kernelgrid._study.calls import require_transformable
from kernelgrid._study.design import Design
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import DROPPED, FAILED, FINISHED, PENDING, Points, RunTable
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.warps import IDENTITY, Warp

MOST_RUNS = 20_000
"""The largest budget. Choosing so many takes about half an hour."""
_FIRST_SHARE = 0.25
_FIRST_PER_AXIS = 2, 10
"""The first round has this share of the budget, within these multiples of the axes plus one. It is
spread evenly, so that the first fit has seen the whole domain."""
_GROWTH = 0.25
_LARGEST_ROUND = 512
"""The rounds that are open at one time add this share to the runs, and one has at most so many. A
smaller share would take more fits, each of which has little news."""
_SHARING = 3
"""With several workers, about so many rounds are open at a time."""
_RELEARN = 1.15
"""Hyperparameters are learned again once the runs have grown by this factor."""
_FROM_SCRATCH = 400
"""With more runs than this, learning goes on from the last hyperparameters."""


class _Round(NamedTuple):
    """Some points, and what was learned to choose them."""

    points: Floats
    is_added: bool = False
    """Whether the user brought these runs."""
    hyperparameters: Floats | None = None
    """A row for each group of columns."""
    learned_from: int = 0
    """The number of runs from which the hyperparameters were learned."""
    warp: Warp = IDENTITY
    """That of the values from which they were learned."""

    def state(self) -> State:
        learned = {"settings": self.hyperparameters, "learned_from": self.learned_from}
        return {"points": self.points, "added": self.is_added} | (
            learned | self.warp.state() if self.learned_from else {}
        )

    @staticmethod
    def restore(state: State, dim: int) -> "_Round":
        points = finite_array(state["points"], "a round's points").reshape(-1, dim)
        learned = state.get("settings"), state.get("learned_from", 0), Warp.restore(state)
        return _Round(points, bool(state["added"]), *learned)


class SequentialDesign(Design):
    """Rounds that an acquisition rule chooses, perhaps after those of another design."""

    default_budget = 2000

    def __init__(
        self,
        space: InputSpace,
        goal: Goal,
        acquisition: Acquisition,
        stopping: StoppingRule | None,
        earlier: Design | None = None,
    ) -> None:
        """Without a rule for `stopping`, the whole budget is spent.

        If the study file began with another method, `earlier` replays the rounds of that.
        """
        self.space = space
        self.goal = goal
        self._acquisition = acquisition
        self._stopping = stopping
        self._earlier = earlier
        self.field = earlier.field if earlier else None
        """In a study that an earlier release began, a field's values are the model's outputs."""
        self.reset()

    @lazy
    def _search(self) -> CandidateSearch:
        return CandidateSearch(self.space)

    @property
    def format_version(self) -> int:
        return 2 if self._earlier and not self.goal.method.chooses_warps else 3

    def first_facts(self) -> dict[str, State]:
        return {} if self._earlier else {"inputs": self.space.state()}

    def reset(self) -> None:
        if self._earlier:
            self._earlier.reset()
        self.inherited = self._inherited_rounds = 0
        self._rounds: list[_Round] = []
        self._last_fit: tuple[tuple[int, bytes], ScreenedFit] | None = None

    def replay(self, rounds: Sequence[State]) -> list[Points]:
        foreign = [state for state in rounds if "points" not in state]
        if foreign and self._rounds:
            raise ValueError("the study is damaged: a grid's round follows those of a regression")
        if foreign and not self._earlier:
            raise ValueError(
                "another program has put the runs of a grid into this study. Open the study again."
            )
        points = self._earlier.replay(foreign) if foreign and self._earlier else []
        self.inherited += sum(map(len, points))
        self._inherited_rounds += len(points)
        own = [_Round.restore(state, self.space.dim) for state in rounds[len(foreign) :]]
        self._rounds += own
        return [*points, *(entry.points for entry in own)]

    def round_state(self, number: int) -> State:
        return self._rounds[number - self._inherited_rounds].state()

    def facts(self, stored_rounds: int) -> dict[str, State]:
        return {}

    def start(self) -> None:
        """The first round waits, as the user may add runs."""

    def add(self, points: Floats) -> Points:
        return self._append(_Round(points, is_added=True))

    def _append(self, entry: _Round) -> Points:
        self._rounds.append(entry)
        return entry.points

    def within_budget(self, runs: RunTable, ids: Ints) -> Ints:
        return np.intersect1d(ids, self._counted(runs)[: self.budget])

    def _counted(self, runs: RunTable) -> Ints:
        """The runs that count against the budget."""
        is_added = [False, *(entry.is_added for entry in self._rounds)]
        lengths = [self.inherited, *(len(entry.points) for entry in self._rounds)]
        return np.flatnonzero(~np.repeat(is_added, lengths) & (runs.status != DROPPED))

    def _room(self, runs: RunTable) -> int:
        """How many more runs the budget allows, and a space of given sites has."""
        room = self.budget - len(self._counted(runs))
        if self._search.size < runs.size + room:
            made = np.unique(runs.points(np.flatnonzero(runs.status != DROPPED)), axis=0)
            return min(room, self._search.size - len(made))
        return room

    def _runs(self, runs: RunTable, ids: Ints) -> GivenRuns:
        shape = runs.shape or ()
        points = runs.points(ids)
        values = runs.values_with_gaps(ids).reshape(-1, *shape)
        require_transformable(values, self.goal.fixed_warp(shape), points.__getitem__)
        noise = checked_noise(self.goal.method.noise, None, shape)
        return GivenRuns(
            self._search.unit(points), values, noise, self.goal.method.regression_warps
        )

    def _final_fit(self, runs: RunTable, ids: Ints) -> ScreenedFit:
        """The fit that `from_samples` would make. The last one is kept."""
        key = runs.clock, ids.tobytes()
        if self._last_fit is None or self._last_fit[0] != key:
            self._last_fit = key, ScreenedFit.of(self.space, self._runs(runs, ids), ignore_steps)
        return self._last_fit[1]

    def _fewest_to_judge(self) -> int:
        return _FIRST_PER_AXIS[0] * (self.space.unit_dim + 1) + FEWEST_RUNS

    def _may_stop(self, runs: RunTable, ids: Ints, fitted: OutputProcesses | None = None) -> bool:
        """Whether the final fit of some finished runs would do; going by a quicker one if given."""
        if (
            self._stopping is None
            or (runs.status[ids] == FINISHED).sum() < 2 * self._fewest_to_judge()
        ):
            return False
        return self._is_good_enough(runs, ids, fitted)

    def _is_good_enough(self, runs: RunTable, ids: Ints, fitted: OutputProcesses | None) -> bool:
        assert self._stopping is not None
        fitted = fitted or self._final_fit(runs, ids).fitted
        return self._stopping.is_met(fitted, _output_map(runs, fitted))

    def is_met(self, runs: RunTable) -> bool:
        return self._room(runs) <= 0 or self._may_stop(runs, runs.with_values())

    def propose(self, runs: RunTable, least: int, rounds: int | None) -> Points | None:
        if (room := self._room(runs)) <= 0:
            return None
        made = np.flatnonzero(runs.status != DROPPED)
        is_usable = made < runs.round_starts[-1 if rounds is None else rounds]
        status = np.where(is_usable, runs.status[made], PENDING)
        is_open = (status != FINISHED) & (status != FAILED)
        has_values = np.isin(made, runs.with_values())
        finished = made[~is_open & has_values]
        failed = made[~is_open & ~has_values]
        earlier = runs.points(made)
        fewest, most = np.multiply(_FIRST_PER_AXIS, self.space.unit_dim + 1)
        first = int(np.clip(_FIRST_SHARE * self.budget, fewest, most))
        if (status == FINISHED).sum() < self._fewest_to_judge() or len(made) < first:
            lacking = max(first, self._fewest_to_judge() + int((status == FAILED).sum())) - len(
                made
            )
            entry = _Round(self._search.spread(earlier, min(room, max(least, lacking))))
        else:
            fitted, learned_from = self._quick_fit(self._runs(runs, finished))
            # The final fit has the last word, so that `is_met` agrees once all runs have ended. It
            # also learns coordinates, and so may be good enough where a rough quick one is not.
            is_met = self._may_stop(runs, finished, fitted)
            if not is_open.any() and (is_met or fitted.is_rough):
                is_met = self._may_stop(runs, finished)
            if is_met:
                return None
            sharing = 1 if least == 1 or rounds is None else _SHARING
            count = min(room, _LARGEST_ROUND, max(least, math.ceil(_GROWTH * len(made) / sharing)))
            points = self._search.best(
                self._acquisition, fitted, earlier, earlier[is_open], runs.points(failed), count
            )
            learned_from = learned_from if fitted.fits else 0
            entry = _Round(points, False, fitted.hyperparameters, learned_from, fitted.runs.warp)
        return self._append(entry) if len(entry.points) else None

    def _quick_fit(self, given: GivenRuns) -> tuple[OutputProcesses, int]:
        """A fit that builds on the last one, and the runs that its hyperparameters have seen.

        Hyperparameters belong to their warp, so both are renewed once that no longer holds.
        """
        count = len(given.unit)

        def fit(warp: Warp, start: Floats | None, *, learns: bool = True) -> OutputProcesses:
            runs = given.prepared(self.space, warp, ignore_steps)[0]
            return OutputProcesses(self.space, runs, ignore_steps, start, learns=learns)

        last = next((entry for entry in self._rounds[::-1] if entry.learned_from), None)
        if last and count < _RELEARN * last.learned_from and given.allows(last.warp):
            return fit(last.warp, last.hyperparameters, learns=False), last.learned_from
        warp = given.chosen_warp(self.space)
        if last and count > _FROM_SCRATCH and warp.name == last.warp.name:
            return fit(warp, last.hyperparameters), count
        return fit(warp, None), count

    def usable_runs(self, runs: RunTable) -> Ints:
        has_enough = len(runs.having(FINISHED)) >= FEWEST_RUNS
        return runs.having(FINISHED, FAILED) if has_enough else np.empty(0, dtype=np.int64)

    def lack(self, runs: RunTable) -> str:
        return f"{FEWEST_RUNS} finished runs, and has {len(runs.having(FINISHED))}"

    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        ids = runs.with_values()
        fit = self._final_fit(runs, ids)
        for message in fit.warnings(RowNames("run", ids)):
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        if self.field:  # Its columns name the field's coordinates too, which are no inputs here.
            metadata = replace(metadata, columns=None)
        return fit.model(_output_map(runs, fit.fitted), metadata, ids, runs.size, left_out=0)


def _output_map(runs: RunTable, fitted: OutputProcesses) -> OutputMap:
    is_complex = fitted.runs.outputs.shape[1] > math.prod(runs.shape or ())
    return OutputMap(runs.shape or (), is_complex, fitted.runs.warp)
