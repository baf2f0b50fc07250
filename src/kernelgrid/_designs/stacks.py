"""The greedy choice of runs at several fidelities, by the fall in variance over the cost.

A run at a level comes with those of the coarser levels at its point, as far as they matter. They
cost little, and give the difference between the levels without the error of the coarser models. The
gain of such a *stack* of runs is the sum of the falls in the variances of the levels' processes.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.acquisition import Scores
from kernelgrid._designs.variance_reduction import SummedScores, VarianceFalls, squared_effects
from kernelgrid._regression.fidelity.joint import JointProcesses

_NEGLIGIBLE = 0.02
"""A coarse level tops no stack while it has less than this share of the error's variance."""
_WORTH_STACKING = 0.05
"""A coarser run joins a stack if its variance over its cost is this share of the top run's."""
_QUIET_RUNS = 0.1
"""A new run has the noise of this quantile of its level's. Those above lack their coarser runs."""


class Allowance(NamedTuple):
    """What further runs may use up."""

    cost: float
    runs: int
    runs_by_level: Ints


class Stacks:
    """Runs that are chosen stack by stack. Tables have a row for each level, the finest last, and
    a column for each candidate."""

    def __init__(
        self,
        fitted: JointProcesses,
        ranks: list[int],
        unit: Floats,
        counts_at: Bools,
        is_new: Bools,
        is_safe: Bools,
        costs: Floats,
        allowance: Allowance,
    ) -> None:
        """`unit` has the candidates, and `counts_at` says at which of the fit's references the
        error counts. A level may get a run where that `is_new` and `is_safe` from failing. Where it
        is not safe, a finer run stands in for it.
        """
        self._falls, variances = _falls(fitted, ranks, unit, counts_at, is_safe)
        self._is_free = is_new & is_safe
        self._costs = costs
        self._allowance = allowance
        # A run uses up a share of the cost that is left, and one of the runs that are left.
        per_run = allowance.cost / allowance.runs
        self._prices = costs + (per_run if np.isfinite(per_run) else 0.0)
        worth = variances / self._prices[:, None]
        is_below = np.tri(len(ranks), k=-1, dtype=np.bool_)[:, :, None]
        self._replaced = is_below & ~is_safe
        """For each top level, a table of the runs that its own stand in for."""
        self._members = is_below & (worth[None] > _WORTH_STACKING * worth[:, None])
        """For each top level, a table of the runs in its stacks."""
        self._members |= np.eye(len(ranks), dtype=np.bool_)[:, :, None]
        means = (variances + (self._replaced * variances).sum(axis=1)).mean(axis=1)
        self._may_top = np.append(means[:-1] > _NEGLIGIBLE * variances.sum(axis=0).mean(), True)
        self.chosen = np.zeros_like(is_new)

    @property
    def counts(self) -> Ints:
        """The chosen runs of each level."""
        return np.asarray(self.chosen.sum(axis=1))

    @property
    def spent(self) -> float:
        return float(self.counts @ self._costs)

    def allow_for(self, is_open: Bools) -> None:
        """Take into account the runs whose values are still to come."""
        for level, candidate in np.argwhere(is_open).tolist():
            self._falls[level].take(candidate)

    def best(self) -> tuple[Ints, int] | None:
        """The levels and the candidate of the best stack; None if the allowance pays for none."""
        allowance = self._allowance
        has_room = self.counts < allowance.runs_by_level
        may_run = self._is_free & ~self.chosen & has_room[:, None]
        members = self._members & may_run
        is_allowed = may_run & self._may_top[:, None]
        is_allowed &= self._costs @ members <= allowance.cost - self.spent
        is_allowed &= members.sum(axis=1) <= allowance.runs - self.counts.sum()
        if not is_allowed.any():
            return None
        candidates = may_run.shape[1]
        gains = np.array([np.broadcast_to(falls.values, candidates) for falls in self._falls])
        merits = ((members | self._replaced) * gains).sum(axis=1)
        merits /= (self._prices @ members).clip(1e-300)
        top, candidate = divmod(int(np.argmax(np.where(is_allowed, merits, -1.0))), candidates)
        return np.flatnonzero(members[top, :, candidate]), candidate

    def take(self, levels: Ints, candidate: int) -> None:
        self.chosen[levels, candidate] = True
        for level in [*levels, *np.flatnonzero(self._replaced[levels[-1], :, candidate])]:
            self._falls[level].take(candidate)


def _falls(
    fitted: JointProcesses, ranks: list[int], unit: Floats, counts_at: Bools, is_safe: Bools
) -> tuple[list[Scores], Floats]:
    """For each level: the falls in the relative variance, and its part of it at each candidate."""
    points = fitted.axes.map(unit)
    places = fitted.axes.map(fitted.references)
    effects = squared_effects(fitted, fitted.references) / fitted.variances().clip(1e-300)
    effects[:, fitted.is_rounding_noise()] = 0.0
    effects[~counts_at] = 0.0
    by_rank = fitted.variances_by_rank(fitted.references) / fitted.basis.scales**2
    errors = (by_rank * effects).sum(axis=2).mean(axis=1)
    parts: list[list[Scores]] = [[] for _ in ranks]
    variances = np.zeros((len(ranks), len(unit)))
    for level, mixing in fitted.level_processes:
        if level.rank in ranks:
            k = ranks.index(level.rank)
            process = level.fit.process
            weights = effects @ (process.amplitudes @ mixing**2)
            # A run that stands in has the error of the finer levels as its noise.
            of_finer = errors[level.rank + 1 :].sum() / max(weights.mean(), 1e-300)
            noise = np.quantile(level.fit.noise, _QUIET_RUNS) + np.where(is_safe[k], 0.0, of_finer)
            falls = VarianceFalls(process, noise, points, places, weights, len(unit))
            parts[k].append(falls)
            variances[k] += weights.mean() * falls.variances
    return [SummedScores(part) for part in parts], variances
