"""The rule of `approximate` with a fidelity: where to run and how finely, by gain over cost."""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.greedy import SHARING, fewest_to_judge, round_size
from kernelgrid._designs.mixed_runs import MixedRuns
from kernelgrid._designs.quick_fit import quick_fit
from kernelgrid._designs.rule import Planning, Proposal, RunRule, RunsSoFar
from kernelgrid._designs.stacks import Allowance, Stacks
from kernelgrid._designs.variance_reduction import IntegratedVarianceReduction
from kernelgrid._inputs.drawing import with_faces
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fidelity.chain import places_among
from kernelgrid._regression.fidelity.joint import JointProcesses
from kernelgrid._regression.fidelity.order import FidelityOrder
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._regression.learning import ignore_steps

_FIRST_SHARE_OF_THE_FINEST = 0.1
_FIRST_SHARE_OF_THE_OTHERS = 0.05
"""The first round spends these shares of the cost. The second is lost if cheap runs are useless."""
_FIRST_PER_AXIS = 10
"""In it, a level has at most so many runs times the axes plus one."""
_FIRST_SHARE_OF_THE_RUNS = 0.3
"""And all levels together have at most this share of `max_points`."""
_FIRST_FINEST = 2
"""The finest has so many at least. One would not show how its difference varies."""
_COST_GROWTH = 0.6
_RUN_GROWTH = 1.0
_LEAST_GROWTH = 4
"""A round ends once it has added the first share to the cost so far, or the second to the runs of a
level. A level may always get the third number of runs."""
_MOST_COARSE_RUNS = 1000
"""A coarse level gets no more runs than these. It limits the time of a fit, which is cubic."""
_NEW_CANDIDATES = 768
_OLD_CANDIDATES = 512
"""A round chooses among new points, and among those that have only coarser runs so far."""
_MOST_OPEN = 512
"""The most runs without a result that a plan allows for."""
_FEWEST_FAILURES = 3
"""From so many failed runs on, a level avoids the points whose nearest run has failed."""
_ENDS = "ends_budget"
"""The key of a round's note that it has spent all that is worth spending of a budget."""


def _has_ended(planning: Planning) -> bool:
    """Whether the last planned round has left nothing worth a run, under the present budget."""
    notes = [entry for entry in planning.notes if entry]
    return bool(notes) and list(notes[-1].get(_ENDS, [])) == _budget(planning)


def _budget(planning: Planning) -> list[float]:
    assert planning.costs is not None
    return [float(planning.budget), float(np.nan_to_num(planning.costs.limit, posinf=0.0))]


class FidelityRule(RunRule):
    """A nested first round, and then the stacks that lower the error most for their cost."""

    def __init__(self, order: FidelityOrder, max_cost: float | None) -> None:
        """It refuses a `max_cost` that cannot pay for the first runs."""
        self._order = order
        order.require_budget(max_cost)

    def propose(self, planning: Planning) -> Proposal | None:
        if _has_ended(planning):
            return None
        return _RoundPlanner(self._order, planning).proposal()


class _RoundPlanner:
    """Plans one round. Its *levels* are the ranks that it may use, and the last is the finest."""

    def __init__(self, order: FidelityOrder, planning: Planning) -> None:
        assert planning.costs is not None
        self._order = order
        self._planning = planning
        self._costs = planning.costs
        self._search = planning.search
        self._space = order.fidelities.space
        levels = MixedRuns(planning.runs, order).usable_levels()
        self._ranks = list(levels)
        self._runs = list(levels.values())
        self._prices = self._costs.at(order.levels[self._ranks])
        self._counts = np.array([len(level.all_points) for level in self._runs])

    def _joined(self, points: list[Floats]) -> Floats:
        """The runs at some points of each level. The dearest come first, as they take longest."""
        pairs = list(zip(points, self._order.levels[self._ranks], strict=True))[::-1]
        return np.vstack([self._order.fidelities.joined(x, levels) for x, levels in pairs])

    def proposal(self) -> Proposal | None:
        planning = self._planning
        if self._costs.is_measured:
            # A run of each level tells what it costs. Runs that the user brought were not timed.
            is_untimed = (self._counts == 0) | (self._costs.spent == 0)
            if is_untimed.any():
                wanted = self._counts + is_untimed
                wanted[0] = max(wanted[0], FEWEST_RUNS)
                return self._spread(wanted, least=FEWEST_RUNS)
            if not all(level.ended for level in self._runs):
                return None
        if first := self._spread(self._first_counts()):
            return first
        values = planning.runs.values
        has_all = ~np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        whole = planning.runs.points if planning.runs.field else planning.runs.points[has_all]
        if self._order.lack(self._order.ranks(whole)):  # Runs are open, or lack some outputs.
            return None if len(planning.runs.open_points) else self._spread(self._counts + 1)
        runs = planning.runs.to_plan()
        warp = runs.chosen_warp(self._space)
        prepared = runs.prepared(self._space, warp, ignore_steps)[0]
        fitted = JointProcesses(self._space, prepared, ignore_steps, is_quick=True)
        # The final fit has the last word, and is often far better than the quick one.
        if planning.is_good_enough(fitted if len(planning.runs.open_points) else None):
            return None
        if not fitted.level_processes:  # All values are equal so far.
            return self._spread(2 * self._counts)
        if fitted.rests_on_the_finest_alone:
            return self._of_the_finest_alone(runs)
        return self._stacked(fitted)

    def _first_counts(self) -> Ints:
        """How many runs each level should have before anything is fitted."""
        limit = self._costs.limit
        levels = len(self._ranks)
        most = min(
            _FIRST_PER_AXIS * (self._space.unit_dim + 1),
            _FIRST_SHARE_OF_THE_RUNS * self._planning.budget / levels,
        )
        shares = np.full(levels, _FIRST_SHARE_OF_THE_OTHERS / max(levels - 1, 1))
        shares[-1] = _FIRST_SHARE_OF_THE_FINEST
        # Without a limit on the cost, each level gets that of the first runs of the finest.
        spent = shares * limit if np.isfinite(limit) else FEWEST_RUNS * self._prices[-1]
        counts = np.minimum(spent / self._prices, most).astype(np.int64)
        counts[-1] = min(counts[-1], fewest_to_judge(self._space))
        counts = counts.clip(_FIRST_FINEST)
        counts[0] = max(counts[0], FEWEST_RUNS)
        if self._planning.budget < counts.sum() or limit < counts @ self._prices:
            # The finest alone makes a model.
            counts = np.where(np.arange(levels) == levels - 1, FEWEST_RUNS, 0)
        # Failed runs are made up for, as far as a fit cannot do without them.
        failed = np.array([len(level.failed_points) for level in self._runs])
        return np.asarray(np.maximum(counts, counts.clip(max=FEWEST_RUNS) + failed))

    def _spread(self, wanted: Ints, least: int = 0) -> Proposal | None:
        """The evenly spread runs that bring each level to a count, as far as the budget goes.

        A level also gets the new points of the finer one. It may have the `least` runs whatever
        they cost.
        """
        left = self._costs.left
        room = self._planning.room
        points = []
        finer = self._runs[-1].all_points[:0]
        for level, count, price in list(zip(self._runs, wanted, self._prices, strict=True))[::-1]:
            shared = finer[self._search.are_new(finer, level.all_points)]
            lacking = max(count - len(level.all_points) - len(shared), 0)
            own = self._search.spread(
                np.vstack([level.all_points, shared]), int(min(lacking, room))
            )
            finer = np.vstack([shared, own])[: int(min(max(left / price, least), room))]
            points.append(finer)
            left = max(left - price * len(finer), 0.0)
            room -= len(finer)
        return Proposal(self._joined(points[::-1])) if any(map(len, points)) else None

    def _candidates(self) -> Floats:
        """The points of the open runs, those that lack only the finer runs, and new ones."""
        waiting = np.vstack([level.open_points for level in self._runs[::-1]])[:_MOST_OPEN]
        old = np.vstack([level.all_points for level in self._runs[::-1]])
        old = old[self._search.are_new(old, self._runs[-1].all_points)][:_OLD_CANDIDATES]
        new = self._search.candidates(2 * int(self._counts.sum()) + 1, _NEW_CANDIDATES)
        points = np.vstack([waiting, old, with_faces(self._space, new)])
        return points[self._search.are_new(points, points[:0])]

    def _is_safe(self, level: RunsSoFar, unit: Floats) -> Bools:
        """Where a level's nearest run has not failed."""
        from scipy.spatial import cKDTree

        if len(level.failed_points) < _FEWEST_FAILURES or not len(level.points):
            return np.ones(len(unit), dtype=np.bool_)
        ended = level.all_points[places_among(level.all_points, level.open_points) < 0]
        nearest = cKDTree(self._search.unit(ended)).query(unit)[1]
        return np.asarray(places_among(ended, level.failed_points)[nearest] < 0)

    def _of_the_finest_alone(self, runs: GivenRuns) -> Proposal | None:
        """The round of a study without a fidelity, since the coarser runs do not help."""
        finest = self._runs[-1]
        affordable = int(min(self._planning.room, self._costs.left / self._prices[-1]))
        if not affordable:
            return None
        if len(finest.all_points) < (fewest := fewest_to_judge(self._space)):
            lacking = min(fewest - len(finest.all_points), affordable)
            points = self._search.spread(finest.all_points, lacking)
        else:
            rows = runs.ranks == self._order.finest
            alone = runs._replace(unit=runs.unit[rows], values=runs.values[rows], ranks=None)
            fitted = quick_fit(self._space, alone, [])[0]
            count = min(round_size(self._planning, len(finest.all_points)), affordable)
            earlier = finest.all_points, finest.open_points, finest.failed_points
            points = self._search.best(IntegratedVarianceReduction(), fitted, *earlier, count)
        return Proposal(self._order.fidelities.joined(points, self._order.fidelities.finest))

    def _stacks(self, fitted: JointProcesses, candidates: Floats) -> Stacks:
        unit = self._search.unit(candidates)
        counts_at = self._is_safe(self._runs[-1], fitted.references)
        is_safe = np.array([self._is_safe(level, unit) for level in self._runs])
        is_new = np.array([places_among(candidates, x.all_points) < 0 for x in self._runs])
        is_open = np.array([places_among(candidates, x.open_points) >= 0 for x in self._runs])
        room = self._planning.room
        by_level = np.append(_MOST_COARSE_RUNS - self._counts[:-1], room)
        allowance = Allowance(self._costs.left, room, by_level)
        stacks = Stacks(
            fitted, self._ranks, unit, counts_at, is_new, is_safe, self._prices, allowance
        )
        stacks.allow_for(is_open)
        return stacks

    def _stacked(self, fitted: JointProcesses) -> Proposal | None:
        """The best stacks, until the study has grown enough to be fitted again."""
        planning = self._planning
        candidates = self._candidates()
        stacks = self._stacks(fitted, candidates)
        sharing = SHARING if planning.is_shared else 1
        most_runs = np.maximum(_RUN_GROWTH * self._counts / sharing, _LEAST_GROWTH)
        most_cost = _COST_GROWTH * self._costs.spent / sharing
        while best := stacks.best():
            is_full = stacks.spent >= most_cost or (stacks.counts >= most_runs).any()
            if is_full and stacks.counts.sum() >= planning.least:
                break
            stacks.take(*best)
        if not stacks.chosen.any():
            return None
        # Measured costs may turn out lower, and then leave more.
        is_last = not self._costs.is_measured and self._costs.left - stacks.spent < self._prices[-1]
        notes = {_ENDS: _budget(planning)} if is_last and best is None else {}
        return Proposal(self._joined([candidates[row] for row in stacks.chosen]), notes)
