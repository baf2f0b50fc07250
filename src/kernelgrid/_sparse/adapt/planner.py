"""Choosing the next blocks of an adaptive grid.

A block is sampled only once it is expected to pay, so every run ends up in the surrogate. The
choice depends on nothing but the blocks so far and the values that were absorbed, which is what
lets a resumed study repeat an unbroken one.

The tests of functions that hide check the constants of exploration.
"""

import math
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._sparse.adapt.energies import is_root, output_energies, relative_energies
from kernelgrid._sparse.adapt.estimate import check_chances, estimate_errors
from kernelgrid._sparse.adapt.frontier import Frontier
from kernelgrid._sparse.adapt.local import NextLevels, SiteEnergies, next_levels
from kernelgrid._sparse.adapt.measuring import CheckSample
from kernelgrid._sparse.adapt.observations import Observations
from kernelgrid._sparse.adapt.ranking import Ranking, rank
from kernelgrid._sparse.levels.local import LocalLevel, with_levels
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._surrogate.outputs import ErrorNorm

_POOR = 2.5
"""A round ends early rather than take a block whose merit is this far below the best."""
_WORTH_WAITING = 4.0
"""Workers stay idle rather than take a block whose merit is this far below that of a level which
waits for the runs of the one before."""
EXPLORED = 0.12
"""The share of the points that lies in the lowest blocks whatever their merit. More find hidden
interactions sooner, and leave fewer points for what is known to matter."""
_CONFIRMED = 0.25
"""That share before a tolerance counts as met."""
_INTERACTION_POINTS, _MOST_INTERACTION_POINTS = 16, 200
"""Before a tolerance counts as met, the lowest blocks also hold two points for each dimension's
own axis, and this many for each dimension's interactions, up to a limit."""
MARGIN = 1.5
"""A tolerance counts as met once the estimate is this far below it. The estimate scatters, and a
study that stopped at its first low value would often miss the tolerance."""
_SUSPICION = 4
"""The factor on those points if the function has shown that it can hide."""
_SMALL_ROUND, _LARGE_ROUND, _LARGE_GRID = 0.05, 0.2, 5000
"""The share of the points that a round adds, below and from a size of grid. Small rounds choose
better, and large ones keep the planning cheap beside the sampling."""
_STRIDE = 0.1
"""While a grid strides towards its final size, a round may double it, up to this share of that."""


class Round(NamedTuple):
    """Blocks to add, and the levels of their own that some of them bring."""

    blocks: IndexSet
    levels: list[LocalLevel]
    space: GridSpace | None = None
    """The directions with those levels, if the planner has set them up already."""


class Depths:
    """How many levels each direction may use. It ends below one that proves ill-conditioned."""

    def __init__(self, space: GridSpace) -> None:
        self.counts = np.array([hierarchy.depth for hierarchy in space.hierarchies])
        self._notices: list[str] = []

    def set_up(self, space: GridSpace, blocks: IndexSet) -> bool:
        """Set up the levels that blocks need, and say whether all can be trusted."""
        for j in np.flatnonzero(blocks.tops).tolist():
            try:
                with space.naming_errors(j):
                    space.hierarchies[j].stages(int(blocks.tops[j]))
            except IllConditionedError as error:
                self._notices.append(f"{error} Refinement stops below it.")
                self.counts[j] = blocks.tops[j]
                return False
        return True

    def warn(self) -> None:
        """Tell the user of the directions that have ended early since the last call."""
        while self._notices:
            warnings.warn(self._notices.pop(0), RuntimeWarning, stacklevel=2)


class Planner:
    """Proposes rounds of blocks for one growing grid. A deep copy can be asked without a trace."""

    def __init__(self, space: GridSpace, final_size: int = 0) -> None:
        """`final_size` is the number of points that the grid is sure to reach, if one is known."""
        self._final_size = final_size if final_size > _LARGE_GRID else 0
        """Zero unless it is large, as a small grid takes small rounds throughout."""
        self.depths = Depths(space)
        self._frontier = Frontier(self.depths.counts.tolist())

    def choose(
        self,
        grid: Grid,
        seen: Observations,
        least: int,
        room: int,
        tol: float | None = None,
        checks: CheckSample | None = None,
    ) -> Round | None:
        """Blocks with about `least` to `room` points; None if no more are called for."""
        if room <= 0:
            return None
        self._frontier.follow(grid.indices)
        candidates = self._frontier.candidates
        if not len(candidates):
            return None
        surpluses, energies = seen.on(grid)
        is_known = seen.absorbed(grid)
        counted = output_energies(grid, surpluses, energies, seen.norm, is_known)
        levels, waiting, is_rough = local_levels(
            grid, surpluses, counted, seen.norm, is_known, room, self._final_size
        )
        original, grid = grid, grid.on(with_levels(grid.space, levels))
        relative = relative_energies(grid.indices, counted)
        ranking = rank(grid, self._frontier, relative, is_known, seen.failures(grid))
        # An output that was taken for noise may yet turn out to be a function.
        if (counted.any(axis=0) != seen.norm.pooled(energies).any(axis=0)).any():
            ranking = ranking._replace(may_hide=True)
        is_option = ranking.costs <= room
        if (self.depths.counts <= grid.indices.tops + 1).any():
            exists = np.arange(max(grid.tops) + 2) < np.append(self.depths.counts, 1)[:, None]
            is_option &= candidates.look_up(exists).all(axis=0)
        if waiting:
            tops = np.append(grid.tops, 0)[candidates.axes]
            waits = (np.isin(candidates.axes, waiting) & (candidates.levels > tops)).any(axis=1)
            is_option &= ~waits & (ranking.merits > ranking.merits[waits].max() - _WORTH_WAITING)
        options = np.flatnonzero(is_option)

        if (
            tol is not None
            and np.isfinite(ranking.merits[options]).all()
            and _is_within(tol / MARGIN, grid, seen, surpluses, energies, checks)
        ):
            chosen = explore(grid, ranking, options, confirmation(grid, ranking))
        elif self._final_size and is_known.all() and not is_rough:
            chosen = _stride(grid, ranking, options, least, room, self._final_size)
        else:
            chosen = explore(grid, ranking, options, EXPLORED * grid.samples.size)
            best = _exploit(grid, ranking, options, chosen, least, _round_size(grid))
            chosen = np.append(chosen, best)
        chosen = chosen[np.cumsum(ranking.costs[chosen]) <= room]
        if not len(chosen):
            return None
        blocks = candidates.take(chosen)
        if not self.depths.set_up(grid.space, blocks):
            return self.choose(original, seen, least, room, tol, checks)
        used = [new for new in levels if blocks.tops[new.direction] == new.level]
        directions = list(original.space.directions)
        for new in used:
            directions[new.direction] = grid.space.directions[new.direction]
        return Round(blocks, used, original.space.replaced(directions) if used else None)


def local_levels(
    grid: Grid,
    surpluses: Floats,
    energies: Floats,
    norm: ErrorNorm,
    is_known: Bools,
    room: int,
    final_size: int = 0,
) -> NextLevels:
    """The levels that directions would take next in place of their usual ones."""
    spreads = np.sqrt(energies[~is_root(grid.indices)].sum(axis=0)).astype(np.float64)
    scales = np.tile(np.where(spreads > 0, spreads, np.inf), norm.parts)
    return next_levels(grid, SiteEnergies(grid, surpluses, scales, is_known), room, final_size)


def confirmation(grid: Grid, ranking: Ranking) -> float:
    """How many points must lie in the lowest blocks before the estimate is believed."""
    dim = sum(item.intrinsic_dim for item in grid.space.inputs)
    points = 2 * dim + min(_INTERACTION_POINTS * dim, _MOST_INTERACTION_POINTS)
    return max(_CONFIRMED * grid.samples.size, points * (_SUSPICION if ranking.may_hide else 1))


def _is_within(
    error: float,
    grid: Grid,
    seen: Observations,
    surpluses: Floats,
    energies: Floats,
    checks: CheckSample | None,
) -> bool:
    """Whether the absorbed blocks are that accurate, both by their surpluses and by the checks."""
    if seen.absorbed(grid).sum() < 2:
        return False
    blocks = np.flatnonzero(seen.absorbed(grid))
    known, rows = GridSpec(grid.space, grid.indices).part(blocks), grid.slots.rows(blocks)
    if (filled := seen.filled(grid)) is not None:
        filled = filled[rows]
    estimate = partial(estimate_errors, known, surpluses[rows], energies[blocks], seen.norm, filled)
    return bool(estimate().max() <= error and (checks is None or estimate(checks).max() <= error))


def chances_of_checks(spec: GridSpec, seen: Observations, unit: Floats) -> Floats:
    """How much each of some points is worth a check run, by the absorbed blocks. The mean is 1."""
    grid = spec.grid
    blocks = np.flatnonzero(seen.absorbed(grid))
    if len(blocks) < 2:
        return np.ones(len(unit))
    surpluses = seen.on(grid)[0][grid.slots.rows(blocks)]
    return check_chances(spec.part(blocks), surpluses, seen.norm, unit)


def explore(grid: Grid, ranking: Ranking, options: Ints, quota: float) -> Ints:
    """The lowest options, as long as the points in all blocks so low stay within the quota."""
    if not len(options):
        return options
    costs, heights = np.diff(grid.samples.offsets), ranking.grid_heights
    if costs[heights <= ranking.heights[options].min()].sum() > quota:
        return options[:0]
    lowest = _first(options, int(quota), ranking.heights, -ranking.merits)
    # Each block of the grid counts from the first option on that is at least as high.
    counted_from = ranking.heights[lowest].searchsorted(heights)
    spent = np.bincount(counted_from, costs, len(lowest) + 1)[:-1]
    return np.asarray(lowest[np.cumsum(spent + ranking.costs[lowest]) <= quota])


def _round_size(grid: Grid) -> int:
    size = grid.samples.size
    return math.ceil(size * (_SMALL_ROUND if size < _LARGE_GRID else _LARGE_ROUND))


def _stride(
    grid: Grid, ranking: Ranking, options: Ints, least: int, room: int, final_size: int
) -> Ints:
    """A large round, for a grid that is sure to reach a large size.

    Only the final grid counts then, and not the order of its blocks. So its share of low blocks is
    explored from the start, and the rounds are as large early as they would be late.
    """
    size = grid.samples.size
    chosen = explore(grid, ranking, options, EXPLORED * final_size)
    wanted = max(_round_size(grid), min(size, int(_STRIDE * final_size)))
    chosen = np.append(chosen, _exploit(grid, ranking, options, chosen, least, wanted))
    if ranking.costs[chosen].sum() <= room:
        return chosen
    # This is the last round, so smaller blocks take the room that a large one cannot.
    taken = chosen[:0]
    while len(chosen):
        fitting = chosen[np.cumsum(ranking.costs[chosen]) <= room]
        taken = np.append(taken, fitting)
        room -= int(ranking.costs[fitting].sum())
        options = options[(ranking.costs[options] <= room) & ~np.isin(options, fitting)]
        chosen = _first(options, room, -ranking.merits, ranking.heights)
    return taken


def _exploit(
    grid: Grid, ranking: Ranking, options: Ints, taken: Ints, least: int, wanted: int
) -> Ints:
    """The best options that are not `taken`: about `wanted` points, and at least `least`."""
    wanted = max(least, wanted)
    count = wanted + len(taken) + grid.indices.dim
    best = _first(options, count, -ranking.merits, ranking.heights)
    is_free = np.ones(len(ranking.merits), dtype=np.bool_)
    is_free[taken] = False
    best = best[is_free[best]]
    merits = ranking.merits[best]
    needed, full = np.searchsorted(np.cumsum(ranking.costs[best]), [least, wanted]) + 1
    good = (merits >= merits[np.isfinite(merits)].max(initial=-np.inf) - _POOR).sum()
    return best[: max(needed, min(full, good), np.isinf(merits).sum())]


def _first(options: Ints, count: int, key: Floats, tie_break: Floats) -> Ints:
    """The options with the `count` least keys or a few more, in order."""
    if count < len(options):
        options = options[key[options] <= np.partition(key[options], count)[count]]
    return options[np.lexsort((tie_break[options], key[options]))]
