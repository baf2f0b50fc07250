"""Choosing the next blocks of an adaptive grid.

A block is sampled only once it is expected to pay, so every run ends up in the surrogate. The
choice depends on nothing but the blocks so far and the values that were absorbed, which is what
lets a resumed study repeat an unbroken one.
"""

import math
import warnings

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.space import Space
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._sparse.adapt.estimate import (
    block_energies,
    estimate_error,
    log_sizes,
    pooled,
    relative_energies,
    roots,
)
from kernelgrid._sparse.adapt.failed_runs import fill_failed_runs
from kernelgrid._sparse.adapt.frontier import Frontier, extrapolate, lift_gateways
from kernelgrid._sparse.adapt.vanishing import VanishingBlocks
from kernelgrid._sparse.evaluate.partition import partition
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.incremental import GrowingSurpluses, grown
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.layout import Layout, level_sizes

_COST_POWER = 0.75
"""A block's merit is its norm over this power of its number of points."""
_DISCOUNT = 0.55
"""What each refined direction multiplies a block's height by, besides its sites."""
_POOR = 2.5
"""A block is poor if the logarithm of its merit is this far below the best."""
_EXPLORED, _CONFIRMED = 0.12, 0.25
"""The share of the points that lies in the lowest blocks whatever their merit: always, and before
a tolerance counts as met."""


class Planner:
    def __init__(self, space: Space, rows: int) -> None:
        """`rows` is the number of sites of a field, which count as one output; otherwise 1."""
        self._space, self._rows = space, rows
        self._depths = np.array([hierarchy.depth for hierarchy in space.hierarchies])
        self._frontier = Frontier(self._depths.tolist())
        self.forget()

    def forget(self) -> None:
        """Start again from the values, because one that was absorbed has changed."""
        self._growing: GrowingSurpluses | None = None
        self._absorbed = np.zeros(0, dtype=np.bool_)
        self._surpluses = self._energies = np.zeros((0, self._rows))
        self._holes = np.empty(0, dtype=np.int64)

    def absorbed(self, count: int) -> Bools:
        """Which of the first `count` blocks have been absorbed."""
        return grown(self._absorbed, count)[:count]

    def absorb(self, grid: Grid, blocks: Ints, values: Floats, failed: Bools) -> None:
        """Take in finished blocks. `values` and `failed` have a row for each point of the grid."""
        if self._growing is None:
            self._growing = GrowingSurpluses(values.shape[1])
            self._surpluses = self._energies = np.zeros((0, values.shape[1]))
        samples, slots = grid.samples.rows(blocks), grid.slots.rows(blocks)
        surpluses = self._growing.add(grid, blocks, grid.spread(values)[slots])
        energies = block_energies(grid, surpluses, blocks)
        self._surpluses = grown(self._surpluses, grid.slots.size)
        self._energies = grown(self._energies, len(grid.indices))
        self._energies = self._energies.astype(np.result_type(self._energies, energies), copy=False)
        self._absorbed = grown(self._absorbed, len(grid.indices))
        self._surpluses[slots] = surpluses
        self._energies[blocks] = energies
        self._absorbed[blocks] = True
        self._holes = np.union1d(self._holes, samples[failed[samples]])

    def _measured(self, grid: Grid) -> tuple[Floats, Floats]:
        """The surpluses and the energies of the grid; zero for blocks that are not absorbed."""
        count = len(grid.indices)
        surpluses = grown(self._surpluses, grid.slots.size)[: grid.slots.size]
        if not len(self._holes):
            return surpluses, grown(self._energies, count)[:count]
        surpluses = fill_failed_runs(grid, surpluses, self._holes, self.absorbed(count))
        return surpluses, block_energies(grid, surpluses, np.arange(count))

    def _error(self, grid: Grid, surpluses: Floats, energies: Floats) -> float:
        """The estimate for the surrogate of the absorbed blocks."""
        blocks = np.flatnonzero(self.absorbed(len(grid.indices)))
        if len(blocks) < 2:
            return np.inf
        known = Grid(self._space, grid.indices.take(blocks))
        return estimate_error(
            known,
            partition(known),
            surpluses[grid.slots.rows(blocks)],
            energies[blocks],
            self._rows,
        )

    def _sizes(self, grid: Grid, relative: Floats, holed: Ints) -> Floats:
        """The logarithm of each block's norm. It is predicted while the block's runs are out, and
        where a hole may hide it.
        """
        indices, sizes = grid.indices, log_sizes(relative)
        unsure = np.union1d(np.flatnonzero(~self.absorbed(len(indices))), holed)
        totals = indices.levels[unsure].sum(axis=1)
        for total in np.unique(totals):
            own = unsure[totals == total]
            guess = (
                extrapolate(indices.take(own), indices.parents[own], grid, sizes) if total else 0
            )
            sizes[own] = np.maximum(sizes[own], guess)
        return sizes

    def choose(self, grid: Grid, least: int, room: int, tol: float | None) -> IndexSet | None:
        """Blocks with about `least` to `room` points; None if no more are called for."""
        indices, size = grid.indices, grid.samples.size
        self._frontier.follow(indices)
        candidates = self._frontier.candidates
        if room <= 0 or not len(candidates):
            return None
        surpluses, energies = self._measured(grid)
        relative = relative_energies(pooled(energies, self._rows), roots(indices))
        holed, holes = np.unique(
            grid.samples.offsets.searchsorted(self._holes, "right") - 1, return_counts=True
        )
        sizes = self._sizes(grid, relative, holed)
        costs, heights = self._costs(grid, candidates)
        exists = candidates.levels < np.append(self._depths, 1)[candidates.axes]
        affordable = (costs <= room) & exists.all(axis=1)
        hollows = VanishingBlocks(grid, sizes)
        lifted = np.maximum(lift_gateways(indices, sizes), hollows.filled())
        merits = extrapolate(candidates, self._frontier.parents, grid, lifted)
        merits = np.maximum(merits, hollows.promise(candidates, self._frontier.parents))
        if len(holed):
            # The blocks above a hole tell its value, which is worth what the hole hides.
            hidden = np.full(len(indices) + 1, -np.inf)
            hidden[holed] = sizes[holed] + np.log(holes / np.diff(grid.samples.offsets)[holed]) / 2
            children = np.bincount(indices.parents.ravel() % len(hidden), minlength=len(hidden))
            merits = np.maximum(merits, (hidden - children)[self._frontier.parents].max(axis=1))
        merits = (merits - _COST_POWER * np.log(np.maximum(costs, 1))).round(6)
        # Two sites can agree by chance: every axis gets three.
        merits[heights <= round(3 * _DISCOUNT, 6)] = np.inf
        merits[candidates.levels.sum(axis=1) == 1] = np.inf

        met = (
            tol is not None
            and not np.isinf(merits[affordable]).any()
            and self._error(grid, surpluses, energies) <= tol
        )
        hides = not relative.any() or bool(hollows.hollow.any())
        quota = self._confirmation(size, hides=hides) if met else _EXPLORED * size
        options = np.flatnonzero(affordable)
        lowest = _first(options, int(quota), heights, -merits)
        chosen = self._explore(grid, lowest, costs, heights, quota)
        if not met:
            wanted = max(least, _round_size(size))
            best = _first(options, wanted + len(chosen) + indices.dim, -merits, heights)
            best = best[~np.isin(best, chosen)]
            chosen = np.append(chosen, best[: _enough(merits[best], costs[best], least, wanted)])
        chosen = chosen[np.cumsum(costs[chosen]) <= room]
        if not len(chosen):
            return None
        blocks = candidates.take(chosen)
        return blocks if self._trusts(blocks) else self.choose(grid, least, room, tol)

    def _costs(self, grid: Grid, blocks: IndexSet) -> tuple[Floats, Floats]:
        """The points in each block, and its height: about those in the full grid below it.

        Heights order the exploration. They favour interactions, which hide better than fine detail.
        """
        tops = np.minimum(np.array(grid.tops) + 1, [h.depth - 1 for h in self._space.hierarchies])
        pairs = zip(self._space.hierarchies, tops.tolist(), strict=True)
        table = Layout(blocks, [level_sizes(h.site_count, top) for h, top in pairs]).size_array
        first = float(grid.samples.offsets[1])
        growth = [t / table[:, :1] for t in (table, np.cumsum(table, axis=1))]
        growth[1][:, 1:] = _DISCOUNT * np.maximum(growth[1][:, 1:], 3)
        costs, heights = (g[blocks.axes, blocks.levels].prod(axis=1) for g in growth)
        return (first * costs).round(), heights.round(6)

    def _confirmation(self, size: int, *, hides: bool) -> float:
        """How many points must lie in the lowest blocks before the estimate is believed.

        A function that `hides` has been constant so far, or has hollow blocks.
        """
        dim = sum(direction._intrinsic_dim for direction in self._space.directions)
        return max(_CONFIRMED * size, (2 * dim + min(16 * dim, 200)) * (4 if hides else 1))

    def _explore(
        self, grid: Grid, lowest: Ints, costs: Floats, heights: Floats, quota: float
    ) -> Ints:
        """The first of `lowest` that keep the points in all blocks so low within the quota."""
        own_costs, own_heights = self._costs(grid, grid.indices)
        order = np.argsort(own_heights)
        below = np.cumsum(own_costs[order])[
            np.searchsorted(own_heights[order], heights[lowest], "right") - 1
        ]
        return np.asarray(lowest[below + np.cumsum(costs[lowest]) <= quota])

    def _trusts(self, blocks: IndexSet) -> bool:
        """Set up the levels that blocks need. A direction stops below an ill-conditioned one."""
        for j in np.flatnonzero(blocks.tops).tolist():
            try:
                with self._space.naming_errors(j):
                    self._space.hierarchies[j].stages(int(blocks.tops[j]))
            except IllConditionedError as error:
                warnings.warn(f"{error} Refinement stops below it.", RuntimeWarning, stacklevel=2)
                self._depths[j] = blocks.tops[j]
                return False
        return True


def _round_size(points: int) -> int:
    """How many points to plan at once: enough to keep the planning cheap beside the sampling."""
    return math.ceil(points * (0.05 if points < 5000 else 0.2))


def _enough(merits: Floats, costs: Floats, least: int, wanted: int) -> int:
    """How many of the best blocks make a round. It ends early rather than take poor ones."""
    needed, full = np.searchsorted(np.cumsum(costs), [least, wanted]) + 1
    good = (merits >= merits[np.isfinite(merits)].max(initial=-np.inf) - _POOR).sum()
    return int(max(needed, min(full, good), np.isinf(merits).sum()))


def _first(options: Ints, count: int, key: Floats, tie_break: Floats) -> Ints:
    """The options with the `count` least keys or a few more, in order."""
    if count < len(options):
        options = options[key[options] <= np.partition(key[options], count)[count]]
    return options[np.lexsort((tie_break[options], key[options]))]
