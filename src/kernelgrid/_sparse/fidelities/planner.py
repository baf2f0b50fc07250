"""Choosing the next blocks of a grid with fidelities, by their expected gain over their cost.

The choice depends on nothing but the blocks so far, their values and the costs, which is what lets
a resumed study repeat an unbroken one.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._sparse.adapt.energies import is_root
from kernelgrid._sparse.adapt.frontier import Frontier
from kernelgrid._sparse.adapt.planner import (
    EXPLORED,
    Depths,
    Round,
    confirmation,
    explore,
    local_levels,
)
from kernelgrid._sparse.adapt.ranking import COST_POWER, DIGITS, Ranking, rank
from kernelgrid._sparse.fidelities.corrections import Correction, Corrections, Levels
from kernelgrid._sparse.fidelities.forecast import forecast
from kernelgrid._sparse.levels.local import with_levels
from kernelgrid._sparse.structure.indexset import IndexSet

_ROUND = 0.1
"""A round ends once it has added this share to the runs or to their cost."""
_POOR = 1.5
"""A round ends early rather than take a block whose merit is this far below its best."""
_FUTILE = 6.0
"""A block whose merit is this far below that of one which is too dear changes nothing that counts.
What is left of the budget is then not spent."""


class RoundAllowance(NamedTuple):
    """What a round may spend."""

    prices: Floats
    """The cost of one run, with an axis for each fidelity."""
    spent: float
    left: float
    runs: int
    """How many runs there are already."""
    room: int
    least: int
    """The most and the fewest runs to add. The fewest are what keeps all workers busy."""


class _Option(NamedTuple):
    """A block of the other inputs at some levels. It brings the coarser ones that are missing."""

    block: int
    levels: Levels


class _Basket:
    """The blocks of a round, while they are chosen."""

    def __init__(self, corrections: Corrections, sizes: Floats, allowance: RoundAllowance) -> None:
        """`sizes` has the number of points in each block that an option may name."""
        self._corrections, self._sizes, self._allowance = corrections, sizes, allowance
        self.taken: dict[_Option, None] = {}
        self.runs = 0.0
        self.cost = 0.0

    def take(self, option: _Option) -> bool:
        """Add an option, if the allowance covers it."""
        block, allowance = option.block, self._allowance
        missing = [
            _Option(block, c.levels)
            for c in self._corrections.all
            if c.is_within(option.levels) and not c.is_planned[block : block + 1].any()
        ]
        missing = [each for each in missing if each not in self.taken]
        runs = self.runs + self._sizes[block] * len(missing)
        cost = self.cost + self._sizes[block] * sum(allowance.prices[x.levels] for x in missing)
        if runs > allowance.room or cost > allowance.left:
            return False
        self.taken.update(dict.fromkeys(missing))
        self.runs = runs
        self.cost = cost
        return True

    @property
    def is_full(self) -> bool:
        allowance = self._allowance
        is_large = self.runs > _ROUND * allowance.runs or self.cost > _ROUND * allowance.spent
        return is_large and self.runs >= allowance.least


def choose(
    corrections: Corrections, depths: Depths, allowance: RoundAllowance, *, is_accurate: bool
) -> Round | None:
    """The next blocks of the whole grid; None if no more are called for.

    If the estimate `is_accurate` enough, they are only those that could prove it wrong.
    """
    grid, coarsest, fidelities = corrections.grid, corrections.coarsest, corrections.fidelities
    frontier = Frontier(depths.counts.tolist())
    frontier.follow(grid.indices)
    candidates, inside = frontier.candidates, len(grid.indices)
    affordable = min(allowance.room, allowance.left / allowance.prices[coarsest.levels])
    levels, waiting, _ = local_levels(
        grid,
        corrections.doubted,
        corrections.energies,
        corrections.norm,
        coarsest.is_known,
        max(int(affordable), 1),
    )
    grid = grid.on(with_levels(grid.space, levels))
    relative = corrections.relative(coarsest.energies)
    ranking = rank(grid, frontier, relative, coarsest.is_known, coarsest.failures)
    blocks = grid.indices.joined(candidates)
    sizes = np.append(np.diff(grid.samples.offsets), ranking.costs)
    tops = np.append(grid.tops, 0)[blocks.axes]
    may_take = ~np.asarray((np.isin(blocks.axes, waiting) & (blocks.levels > tops)).any(axis=1))
    options, merits = _by_merit(corrections, blocks, ranking, sizes, allowance.prices)
    pairs = [(x, merit) for x, merit in zip(options, merits, strict=True) if may_take[x.block]]

    basket = _Basket(corrections, sizes, allowance)
    quota = confirmation(grid, ranking) if is_accurate else EXPLORED * grid.samples.size
    possible = np.flatnonzero(may_take[inside:])
    needed = possible[np.isinf(ranking.merits[possible])]
    for candidate in [*needed, *explore(grid, ranking, possible, quota)]:
        basket.take(_Option(inside + int(candidate), coarsest.levels))
    for correction in corrections.all[1:]:
        if _needs_a_look(corrections, correction, is_accurate):
            any(basket.take(x) for x, _ in pairs if x.levels == correction.levels)
    if not is_accurate:
        _fill(basket, pairs, allowance.least)
    if not basket.taken:
        return None

    # Runs of one fidelity follow each other, so that a vectorised function gets them together.
    taken = sorted(basket.taken, key=lambda option: option.levels)
    chosen = blocks.take(np.array([option.block for option in taken]))
    if not depths.set_up(grid.space, chosen):
        return choose(corrections, depths, allowance, is_accurate=is_accurate)
    rows = np.empty((len(taken), len(fidelities.whole)), dtype=np.int64)
    rows[:, fidelities.others] = chosen.dense()
    rows[:, fidelities.positions] = [option.levels for option in taken]
    used = [new for new in levels if chosen.tops[new.direction] == new.level]
    return Round(IndexSet.from_rows(rows), [x.moved(fidelities.others[x.direction]) for x in used])


def _by_merit(
    corrections: Corrections, blocks: IndexSet, ranking: Ranking, sizes: Floats, prices: Floats
) -> tuple[list[_Option], Floats]:
    """The next blocks of all corrections with their merits, the best first."""
    expectations = forecast(corrections, blocks, ranking.log_norms)
    options, merits = [], []
    for levels, expectation in expectations.items():
        found: Ints = np.flatnonzero(expectation.is_next)
        price = sum(
            np.where(expectations[c.levels].is_planned[found], 0.0, prices[c.levels])
            for c in corrections.all
            if c.is_within(levels)
        )
        costs = np.maximum(sizes[found], 1) * price
        merits.append(expectation.log_norms[found] - COST_POWER * np.log(costs))
        options += [_Option(block, levels) for block in found.tolist()]
    rounded = np.concatenate(merits).round(DIGITS)
    order = np.argsort(-rounded, kind="stable")
    return [options[k] for k in order], rounded[order]


def _needs_a_look(corrections: Corrections, correction: Correction, is_accurate: bool) -> bool:
    """Whether a correction must get one more block, whatever that is expected to show.

    The model cannot stand for the finest level without a value there, nor learn from coarse runs
    that are all the same. A tolerance is not met while a correction has only its centre.
    """
    if (correction.is_planned & ~correction.is_known).any():
        return False
    if is_accurate:
        return not (correction.is_measured & ~is_root(corrections.grid.indices)).any()
    is_flat = np.isinf(corrections.variances).all() and corrections.coarsest.is_known.sum() > 1
    return correction is corrections.finest and (is_flat or not correction.is_measured.any())


def _fill(basket: _Basket, pairs: Iterable[tuple[_Option, float]], least: int) -> None:
    """Add the best options that can be paid for, until there are enough for a round."""
    best = too_dear = -math.inf
    for option, merit in pairs:
        is_enough = basket.is_full or (merit < best - _POOR and basket.runs >= least)
        if (is_enough and best > -math.inf) or merit < too_dear - _FUTILE:
            return
        if basket.take(option):
            best = max(best, merit)
        else:
            too_dear = max(too_dear, merit)
