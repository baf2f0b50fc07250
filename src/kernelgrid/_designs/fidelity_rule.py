"""The rule of `approximate` with a fidelity: where to run and how finely, by gain over cost.

A run at a level comes with those of the coarser levels at its point, as far as they matter. They
cost little, and give the difference between the levels without the error of the coarser models. The
gain of such a *stack* of runs is the sum of the falls in the variances of the levels' processes.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.acquisition import Scores
from kernelgrid._designs.greedy import SHARING, fewest_to_judge
from kernelgrid._designs.rule import Planning, Proposal, RunRule
from kernelgrid._designs.variance_reduction import SummedScores, VarianceFalls, squared_effects
from kernelgrid._inputs.drawing import with_faces
from kernelgrid._regression.fidelity.chain import places_among
from kernelgrid._regression.fidelity.joint import JointProcesses
from kernelgrid._regression.fidelity.order import FidelityOrder
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._regression.learning import ignore_steps

_FIRST_SHARE_OF_THE_FINEST = 0.1
_FIRST_SHARE_OF_THE_OTHERS = 0.1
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
_NEGLIGIBLE = 0.02
"""Nor does it get runs of its own while it has less than this share of the error's variance."""
_WORTH_STACKING = 0.05
"""A coarser run joins a stack if its variance over its cost is this share of the top run's."""
_NEW_CANDIDATES = 768
_OLD_CANDIDATES = 512
"""A round chooses among new points, and among those that have only coarser runs so far."""
_MOST_OPEN = 512
"""The most runs without a result that a plan allows for."""
_HOPELESS = 0.75
_FEWEST_FAILURES = 3
"""A coarse level is given up once this share of its runs has failed, and so many. From so many on,
any level also avoids the points whose nearest run has failed."""
_ENDS = "ends_budget"
"""The key of a round's note that it has spent all that is worth spending of a budget."""


def _has_ended(planning: Planning) -> bool:
    """Whether the last planned round has left nothing worth a run, under the present budget."""
    notes = [entry for entry in planning.notes if entry]
    return bool(notes) and list(notes[-1].get(_ENDS, [])) == _budget(planning)


def _budget(planning: Planning) -> list[float]:
    assert planning.costs is not None
    return [float(planning.budget), float(np.nan_to_num(planning.costs.limit, posinf=0.0))]


class _LevelRuns(NamedTuple):
    """The model's points of the runs at one level."""

    all_points: Floats
    open_points: Floats
    failed_points: Floats

    @property
    def ended(self) -> int:
        return len(self.all_points) - len(self.open_points)

    @property
    def finished(self) -> int:
        return self.ended - len(self.failed_points)

    @property
    def is_hopeless(self) -> bool:
        return len(self.failed_points) >= max(_FEWEST_FAILURES, _HOPELESS * self.ended)


class FidelityRule(RunRule):
    """A nested first round, and then the stacks that lower the error most for their cost."""

    def __init__(self, order: FidelityOrder, max_cost: float | None) -> None:
        """It refuses a `max_cost` that cannot pay for the first runs."""
        self._order = order
        costs = order.fidelities.given_costs
        if costs is not None and max_cost is not None and max_cost < FEWEST_RUNS * costs.max():
            raise ValueError(
                f"max_cost={max_cost:g} cannot pay for {FEWEST_RUNS} runs at "
                f"{order.label(order.finest)}, which cost {costs.max():g} each. Raise it to "
                f"{FEWEST_RUNS * costs.max():g} or more, or end the fidelity at a coarser value."
            )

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
        runs = {rank: self._runs_at(rank) for rank in order.diagonal.tolist()}
        self._ranks = [k for k in runs if k == order.finest or not runs[k].is_hopeless]
        self._runs = [runs[rank] for rank in self._ranks]
        self._prices = self._costs.at(order.levels[self._ranks])
        self._counts = np.array([len(level.all_points) for level in self._runs])

    def _runs_at(self, rank: int) -> _LevelRuns:
        runs = self._planning.runs
        return _LevelRuns(
            *(
                self._order.fidelities.without(points[self._order.ranks(points) == rank])
                for points in (runs.all_points, runs.open_points, runs.failed_points)
            )
        )

    def _joined(self, points: list[Floats]) -> Floats:
        """The runs at some points of each level. The dearest come first, as they take longest."""
        pairs = list(zip(points, self._order.levels[self._ranks], strict=True))[::-1]
        return np.vstack([self._order.fidelities.joined(x, levels) for x, levels in pairs])

    def proposal(self) -> Proposal | None:
        planning = self._planning
        if self._costs.is_measured and any(level.ended == 0 for level in self._runs):
            if (self._counts == 0).any():
                return self._spread(np.ones(len(self._ranks), dtype=np.int64))
            return None  # The times of those runs are still to come.
        if first := self._spread(self._first_counts()):
            return first
        values = planning.runs.values
        has_all = ~np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        whole = planning.runs.points if planning.runs.field else planning.runs.points[has_all]
        if self._order.lack(self._order.ranks(whole)):
            return None
        runs = planning.runs.to_plan()
        warp = runs.chosen_warp(self._space)
        prepared = runs.prepared(self._space, warp, ignore_steps)[0]
        fitted = JointProcesses(self._space, prepared, ignore_steps, is_quick=True)
        # The final fit has the last word, and is often far better than the quick one.
        if planning.is_good_enough(fitted if len(planning.runs.open_points) else None):
            return None
        if not fitted.level_processes:  # All values are equal so far.
            return self._spread(2 * self._counts)
        return self._greedy(fitted)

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

    def _spread(self, wanted: Ints) -> Proposal | None:
        """The evenly spread runs that bring each level to a count, as far as the budget goes.

        All levels follow one sequence of points, and so are nested.
        """
        left = self._costs.left
        room = self._planning.room
        points = []
        for level, count, price in list(zip(self._runs, wanted, self._prices, strict=True))[::-1]:
            affordable = left / price
            if self._costs.is_measured and not level.finished and not len(level.open_points):
                affordable = max(affordable, 1)  # Only a run tells what it costs.
            lacking = int(min(max(count - len(level.all_points), 0), affordable, room))
            points.append(self._search.spread(level.all_points, lacking))
            left = max(left - price * len(points[-1]), 0.0)
            room -= len(points[-1])
        return Proposal(self._joined(points[::-1])) if any(map(len, points)) else None

    def _candidates(self) -> Floats:
        """The points of the open runs, those that lack only the finer runs, and new ones."""
        waiting = np.vstack([level.open_points for level in self._runs[::-1]])[:_MOST_OPEN]
        old = np.vstack([level.all_points for level in self._runs[::-1]])
        old = old[self._search.are_new(old, self._runs[-1].all_points)][:_OLD_CANDIDATES]
        new = self._search.candidates(2 * int(self._counts.sum()) + 1, _NEW_CANDIDATES)
        points = np.vstack([waiting, old, with_faces(self._space, new)])
        return points[self._search.are_new(points, points[:0])]

    def _is_safe(self, level: _LevelRuns, unit: Floats) -> Bools:
        """Where a level's nearest run has not failed."""
        from scipy.spatial import cKDTree

        if len(level.failed_points) < _FEWEST_FAILURES or not level.finished:
            return np.ones(len(unit), dtype=np.bool_)
        ended = level.all_points[places_among(level.all_points, level.open_points) < 0]
        nearest = cKDTree(self._search.unit(ended)).query(unit)[1]
        return np.asarray(places_among(ended, level.failed_points)[nearest] < 0)

    def _falls(
        self, fitted: JointProcesses, unit: Floats, room: int
    ) -> tuple[list[Scores], Floats]:
        """For each level: the falls in variance, and its part of the variance at each candidate."""
        points = fitted.axes.map(unit)
        places = fitted.axes.map(fitted.references)
        effects = squared_effects(fitted, fitted.references) * ~fitted.is_rounding_noise()
        effects = effects / fitted.variances().clip(1e-300)
        parts: list[list[Scores]] = [[] for _ in self._ranks]
        variances = np.zeros((len(self._ranks), len(unit)))
        for level, mixing in fitted.level_processes:
            if level.rank not in self._ranks:
                continue
            k = self._ranks.index(level.rank)
            process = level.fit.process
            weights = effects @ (process.amplitudes @ mixing**2)
            weights *= self._is_safe(self._runs[k], fitted.references)
            noise = float(np.quantile(level.fit.noise, 0.1))
            falls = VarianceFalls(process, noise, points, places, weights, room)
            parts[k].append(falls)
            variances[k] += weights.mean() * falls.variances
        return [SummedScores(part) for part in parts], variances

    def _greedy(self, fitted: JointProcesses) -> Proposal | None:
        planning = self._planning
        candidates = self._candidates()
        unit = self._search.unit(candidates)
        falls, variances = self._falls(fitted, unit, len(candidates))
        is_free = np.array(
            [
                (places_among(candidates, level.all_points) < 0) & self._is_safe(level, unit)
                for level in self._runs
            ]
        )
        for level, scores in zip(self._runs, falls, strict=True):
            is_open = places_among(candidates, level.open_points) >= 0
            for candidate in np.flatnonzero(is_open).tolist():
                scores.take(candidate)

        # A run uses up a share of the cost that is left, and one of the runs that are left.
        left = self._costs.left
        prices = self._prices + (left / planning.room if np.isfinite(left) else 0.0)
        worth = variances / prices[:, None]
        is_below = np.tri(len(prices), k=-1, dtype=np.bool_)[:, :, None]
        stacks = is_below & (worth[None] > _WORTH_STACKING * worth[:, None])
        stacks |= np.eye(len(prices), dtype=np.bool_)[:, :, None]
        """Whether a stack with a top level (first axis) has a level, at each candidate."""
        means = variances.mean(axis=1)
        matters = means > _NEGLIGIBLE * means.sum()
        matters[-1] = True
        limits = np.append(np.full(len(prices) - 1, _MOST_COARSE_RUNS), planning.budget)
        sharing = SHARING if planning.is_shared else 1
        growth = np.maximum(_RUN_GROWTH * self._counts / sharing, _LEAST_GROWTH)
        allowance = _COST_GROWTH * self._costs.spent / sharing

        chosen = np.zeros_like(is_free)
        is_last = False
        while True:
            counts = chosen.sum(axis=1)
            spent = counts @ self._prices
            may_run = is_free & ~chosen & (self._counts + counts < limits)[:, None]
            made = stacks & may_run
            is_allowed = may_run & matters[:, None]
            is_allowed &= self._prices @ made <= left - spent
            is_allowed &= made.sum(axis=1) <= planning.room - counts.sum()
            if not is_allowed.any():
                is_last = bool(may_run[-1].any()) or not chosen.any()
                break
            is_full = spent >= allowance or (counts >= growth).any()
            if is_full and counts.sum() >= max(planning.least, 1):
                break
            gains = np.array([np.broadcast_to(scores.values, len(unit)) for scores in falls])
            merits = (made * gains).sum(axis=1) / (prices @ made).clip(1e-300)
            best = np.argmax(np.where(is_allowed, merits, -1.0))
            top, candidate = divmod(int(best), len(unit))
            for k in np.flatnonzero(made[top, :, candidate]):
                chosen[k, candidate] = True
                falls[k].take(candidate)
        if not chosen.any():
            return None
        notes = {_ENDS: _budget(planning)} if is_last else {}
        return Proposal(self._joined([candidates[row] for row in chosen]), notes)
