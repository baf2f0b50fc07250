"""The design of a regression: rounds are lists of points, which may be anywhere."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, Values, finite_array
from kernelgrid._base.native.threads import lazy
from kernelgrid._designs.candidates import CandidateSearch
from kernelgrid._designs.greedy import fewest_to_judge
from kernelgrid._designs.rule import Planning, Proposal, RunRule, RunsSoFar
from kernelgrid._designs.stopping import ErrorTolerance
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns, RowNames, ScreenedFit
from kernelgrid._regression.fidelity.order import FidelityOrder
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.samples import checked_noise
from kernelgrid._study.calls import require_transformable
from kernelgrid._study.costs import Costs
from kernelgrid._study.coverage import uncovered_share
from kernelgrid._study.design import Design, Pace
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import DROPPED, FAILED, FINISHED, Points, RunTable
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap, Shape

MOST_RUNS = 20_000
"""The largest budget. Choosing so many takes about half an hour."""


class _Round(NamedTuple):
    """Some points, and what was learned to choose them."""

    points: Floats
    is_added: bool = False
    """Whether the user brought these runs."""
    notes: Mapping[str, Any] = {}
    """What the rule remembers."""

    def state(self) -> State:
        return {"points": self.points, "added": self.is_added, **self.notes}

    @staticmethod
    def restore(state: State, dim: int) -> "_Round":
        points = finite_array(state["points"], "a round's points").reshape(-1, dim)
        notes = {key: x for key, x in state.items() if key not in ("points", "added", "absorbed")}
        return _Round(points, bool(state["added"]), notes)


class _SortedRuns(NamedTuple):
    """The ids of a study's runs, by what a plan may know of them."""

    with_values: Ints
    failed: Ints
    still_open: Ints

    @staticmethod
    def of(runs: RunTable, rounds: int | None = None) -> "_SortedRuns":
        """Only the first `rounds` have ended, or with None all runs whose results have arrived."""
        made = np.flatnonzero(runs.status != DROPPED)
        is_usable = made < runs.round_starts[-1 if rounds is None else rounds]
        has_ended = is_usable & np.isin(runs.status[made], (FINISHED, FAILED))
        has_values = np.isin(made, runs.with_values())
        return _SortedRuns(
            made[has_ended & has_values], made[has_ended & ~has_values], made[~has_ended]
        )


class SequentialDesign(Design):
    """Rounds that a rule chooses, perhaps after those of another design."""

    default_budget = 2000

    def __init__(
        self,
        space: InputSpace,
        goal: Goal,
        rule: RunRule,
        tolerance: ErrorTolerance | None,
        earlier: Design | None = None,
    ) -> None:
        """Without a `tolerance`, the whole budget is spent.

        If the study file began with another method, `earlier` replays the rounds of that.
        """
        self.space = space
        fidelities = Fidelities.of(space)
        self.order = FidelityOrder(fidelities) if fidelities else None
        self.model_space = fidelities.space if fidelities else space
        """The inputs without any fidelity."""
        self.goal = goal
        self.rule = rule
        self._tolerance = tolerance
        self._earlier = earlier
        self.field = earlier.field if earlier else None
        """In a study that an earlier release began, a field's values are the model's outputs."""
        self.reset()

    @lazy
    def _search(self) -> CandidateSearch:
        return CandidateSearch(self.model_space, self.rule.seed)

    @property
    def format_version(self) -> int:
        own = 2 if self._earlier and not self.goal.method.chooses_warps else 3
        return max(own, self.rule.format_version)

    def pace(self, workers: int) -> Pace:
        return self.rule.pace(workers) or super().pace(workers)

    @property
    def failures_per_success(self) -> int:
        return self.rule.failures_per_success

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
        covered = self._counted(runs)[: self.budget]
        costs = self._costs(runs, _SortedRuns.of(runs)) if self.goal.max_cost else None
        if self.order and costs and not costs.is_measured:  # It may have been lowered since.
            levels = self.order.fidelities.levels(runs.points(covered))
            covered = covered[np.cumsum(costs.at(levels)) <= replace(costs, spent=0.0).left]
        return np.intersect1d(ids, covered)

    def _counted(self, runs: RunTable) -> Ints:
        """The runs that count against the budget."""
        is_added = [False, *(entry.is_added for entry in self._rounds)]
        lengths = [self.inherited, *(len(entry.points) for entry in self._rounds)]
        return np.flatnonzero(~np.repeat(is_added, lengths) & (runs.status != DROPPED))

    def _room(self, runs: RunTable) -> int:
        """How many more runs the budget allows, and a space of given sites has."""
        room = self.budget - len(self._counted(runs))
        if self.order is None and self._search.size < runs.size + room:
            made = np.unique(runs.points(np.flatnonzero(runs.status != DROPPED)), axis=0)
            return min(room, self._search.size - len(made))
        return room

    def _to_plan(self, runs: RunTable, ids: Ints) -> GivenRuns:
        return self._to_fit(runs, ids)

    def _to_fit(self, runs: RunTable, ids: Ints) -> GivenRuns:
        shape = runs.shape or ()
        points = runs.points(ids)
        values = runs.values_with_gaps(ids).reshape(-1, *shape)
        require_transformable(values, self.goal.fixed_warp(shape), points.__getitem__)
        noise = checked_noise(self.goal.method.noise, None, shape)
        return self._given(points, values, noise)

    def _given(self, points: Floats, values: Values, noise: Floats | None) -> GivenRuns:
        """Runs in the model's inputs, with the ranks of any fidelities."""
        request = self.goal.method.regression_warps
        if self.order is None:
            return GivenRuns(self._search.unit(points), values, noise, request)
        unit = self._search.unit(self.order.fidelities.without(points))
        return GivenRuns(unit, values, noise, request, ranks=self.order.ranks(points))

    def _final_fit(self, runs: RunTable, ids: Ints) -> ScreenedFit:
        """The fit that `from_samples` would make. The last one is kept."""
        key = runs.clock, ids.tobytes()
        if self._last_fit is None or self._last_fit[0] != key:
            given = self._to_plan(runs, ids)
            self._last_fit = key, ScreenedFit.of(self.model_space, given, ignore_steps)
        return self._last_fit[1]

    def _may_stop(self, runs: RunTable, ids: Ints, fitted: OutputProcesses | None = None) -> bool:
        """Whether the final fit of some finished runs would do; going by a quicker one if given."""
        finished = (runs.status[ids] == FINISHED).sum()
        if self._tolerance is None or finished < 2 * fewest_to_judge(self.model_space):
            return False
        return self._is_good_enough(runs, ids, fitted)

    def _is_good_enough(self, runs: RunTable, ids: Ints, fitted: OutputProcesses | None) -> bool:
        assert self._tolerance is not None
        fitted = fitted or self._final_fit(runs, ids).fitted
        return self._tolerance.is_met(fitted, _output_map(runs, fitted))

    def is_met(self, runs: RunTable) -> bool:
        if self.order:  # Only the rule knows whether what is left of the cost is worth a run.
            return self._proposal(runs, 1, None) is None
        return self._room(runs) <= 0 or self._may_stop(runs, runs.with_values())

    def require_shape(self, shape: Shape) -> None:
        self.rule.require_shape(shape)

    def runs_so_far(self, runs: RunTable) -> RunsSoFar:
        """The runs, with all values that have arrived."""
        return self._runs_so_far(runs, _SortedRuns.of(runs))

    def _runs_so_far(self, runs: RunTable, known: _SortedRuns) -> RunsSoFar:
        ids, failed, still_open = known
        return RunsSoFar(
            space=self.space,
            field=self.field,
            points=runs.points(ids),
            values=runs.values_with_gaps(ids).reshape(-1, *runs.shape or ()),
            finished=int((runs.status[ids] == FINISHED).sum()),
            open_points=runs.points(still_open),
            failed_points=runs.points(failed),
            all_points=runs.points(np.flatnonzero(runs.status != DROPPED)),
            to_fit=partial(self._to_fit, runs, ids),
            to_plan=partial(self._to_plan, runs, ids),
        )

    def propose(self, runs: RunTable, least: int, rounds: int | None) -> Points | None:
        proposal = self._proposal(runs, least, rounds)
        return proposal and self._append(_Round(proposal.points, notes=proposal.notes))

    def _costs(self, runs: RunTable, known: _SortedRuns) -> Costs | None:
        if self.order is None:
            return None
        ended = np.union1d(known.with_values, known.failed)
        counted = self._counted(runs)
        return Costs.of(self.order.fidelities, runs, counted, ended, self.goal.max_cost)

    def _proposal(self, runs: RunTable, least: int, rounds: int | None) -> Proposal | None:
        if (room := self._room(runs)) <= 0:
            return None
        known = _SortedRuns.of(runs, rounds)
        planning = Planning(
            runs=self._runs_so_far(runs, known),
            search=self._search,
            budget=self.budget,
            room=room,
            least=least,
            is_shared=least > 1 and rounds is not None,
            notes=[dict(entry.notes) for entry in self._rounds],
            is_good_enough=partial(self._may_stop, runs, known.with_values),
            costs=self._costs(runs, known),
        )
        proposal = self.rule.propose(planning)
        return proposal if proposal and len(proposal.points) else None

    def usable_runs(self, runs: RunTable) -> Ints:
        has_enough = not self.lack(runs)
        return runs.having(FINISHED, FAILED) if has_enough else np.empty(0, dtype=np.int64)

    def lack(self, runs: RunTable) -> str:
        """It is empty if there are enough."""
        finished = runs.having(FINISHED)
        if len(finished) < FEWEST_RUNS:
            return f"{FEWEST_RUNS} finished runs, and has {len(finished)}"
        return (self.order and self.order.lack(self.order.ranks(runs.points(finished)))) or ""

    def _with_fidelities(
        self, metadata: Metadata, runs: RunTable, contributions: Mapping[int, float]
    ) -> Metadata:
        """The metadata with the record of any fidelities. Failed runs have cost something too."""
        if self.order is None:
            return metadata
        ids = runs.having(FINISHED, FAILED)
        ranks = self.order.ranks(runs.points(ids))
        record = self.order.record(ranks, contributions, runs.seconds[ids])
        failures = metadata.failures
        if failures and failures.uncovered:
            # Where only coarse runs fail, finer ones stand in, and the fit knows its error there.
            is_lost = ~np.isin(ids, runs.with_values())
            counts = np.isin(ranks, ranks[~is_lost])
            points = self.order.fidelities.without(runs.points(ids[counts]))
            share = 0.0
            if is_lost[ranks == self.order.finest].any():
                share = uncovered_share(self.model_space, points, is_lost[counts])
            failures = replace(failures, uncovered=share)
        return replace(metadata, fidelities=record, failures=failures)

    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        ids = runs.with_values()
        fit = self._final_fit(runs, ids)
        if self.rule.closes_in:
            fit = fit._replace(copies=fit.copies[:0])
        for message in fit.warnings(RowNames("run", ids)):
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        if self.field:  # Its columns name the field's coordinates too, which are no inputs here.
            metadata = replace(metadata, columns=None)
        metadata = self._with_fidelities(metadata, runs, fit.contributions)
        return fit.model(_output_map(runs, fit.fitted), metadata, ids, runs.size, left_out=0)


def _output_map(runs: RunTable, fitted: OutputProcesses) -> OutputMap:
    is_complex = fitted.runs.outputs.shape[1] > math.prod(runs.shape or ())
    return OutputMap(runs.shape or (), is_complex, fitted.runs.warp)
