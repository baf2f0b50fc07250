"""How a grid is evaluated: which levels are dense, which are local, and the trees over them.

A coarse level is *dense*: its few Lagrange functions are evaluated outright. On a fine level the
surpluses are turned into kernel coefficients, so that a query touches only its neighbours; that is
*local*. A block has at most one local factor: the condition numbers of several would multiply.

The blocks without a local factor are one part of the sum. Those whose local factor is in direction
j are another, which takes the queries sorted in that direction, so that a tile shares neighbours.
"""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, offsets_of
from kernelgrid._base.threads import lazy
from kernelgrid._direction.packing import Pack, Use, pack
from kernelgrid._direction.stage import Stage
from kernelgrid._direction.tiles import Tiling
from kernelgrid._grid.fibres import Bundle, bundle, transfer
from kernelgrid._grid.grid import Grid
from kernelgrid._grid.tree import build_tree

_COARSE = 48
"""A level with at most this many sites is always dense."""
_KERNEL_COST, _PASS_COST = 25, 2500
"""One kernel value, and sorting and loading one query, in multiply-adds of the contraction."""


class Factors:
    """Each level of each direction, numbered from 1 in that order. Factor 0 is the constant."""

    def __init__(self, grid: Grid, orders: Sequence[tuple[int, ...]]) -> None:
        self.grid, self.orders = grid, orders
        levels = [top + 1 for top in grid.tops]
        self.first = 1 + offsets_of(levels)
        self.direction = np.repeat(np.arange(-1, len(levels)), [1, *levels])
        self.level = np.arange(self.first[-1]) - self.first[self.direction]
        self.counts = np.concatenate([[1], *grid.slots.sizes])
        self.stages: list[list[Stage]] = [[]]
        for hierarchy, top in zip(grid.space.hierarchies, grid.tops, strict=True):
            stages = hierarchy.stages(top)
            self.stages += [[stages[s] for s in hierarchy.stage_range(k)] for k in range(top + 1)]
        self.functions = np.array([sum(len(s.span) for s in own) for own in self.stages])

    def of_blocks(self) -> Ints:
        """The factors of each block by rising direction, padded with 0."""
        varies = np.array([not h.starts_constant for h in self.grid.space.hierarchies])
        axes, levels = self.grid.indices.including(varies)
        return np.asarray(np.append(self.first[:-1], 0)[axes] + levels)

    def neighbors(self, factor: int) -> float:
        return sum(s.span.neighbors + len(s.span.exponents) for s in self.stages[factor])


class Part:
    """Some blocks, ready to be summed. `direction` is that of their local factors, if any."""

    def __init__(self, factors: Factors, blocks: Ints, paths: Ints, lasts: Ints, *, local: bool):
        grid = self._grid = factors.grid
        dense = np.zeros(len(factors.counts), dtype=np.bool_)
        dense[paths] = dense[0] = True
        dense[lasts] |= not local
        rows = offsets_of(factors.counts * dense)
        self.dense_rows = int(rows[-1])
        self.direction = int(factors.direction[lasts[0]]) if local else None
        self._uses: list[Use] = []
        for factor in np.flatnonzero(dense).tolist():
            row = int(rows[factor])
            for stage in factors.stages[factor]:
                self._use(factors, factor, stage, row, lagrange=stage.lagrange)
                row += len(stage.new_sites)

        starts, self._conversions = grid.slots.offsets[blocks], []
        widths = (grid.slots.offsets[blocks + 1] - starts) // factors.counts[lasts]
        self.size = int(widths @ (factors.functions if local else factors.counts)[lasts])
        self.cost = float(self.size)
        """Multiply-adds for one query and output."""
        if self.direction is not None:
            starts = offsets_of(widths * factors.functions[lasts])[:-1]
            fine, lasts = np.unique(lasts, return_inverse=True)
            self.cost = float(widths @ np.array([factors.neighbors(f) for f in fine])[lasts])
            for k, factor in enumerate(fine):
                shift, level, own = 0, int(factors.level[factor]), lasts == k
                for stage in factors.stages[factor]:
                    self._use(factors, factor, stage, k, shift=shift)
                    shift += len(stage.span)
                source = bundle(
                    grid.slots, self.direction, blocks[own, None], range(level, level + 1)
                )
                target = Bundle(
                    starts[own].reshape(-1, 1), np.array([shift]), widths[own], source.columns
                )
                self._conversions.append((source, target, level))
        self.tree = build_tree(paths, lasts, starts, rows, factors.counts, local=local)
        self.stack_rows = self.tree.stack_rows
        self.tiling = Tiling(self._uses, self.dense_rows, self.stack_rows)
        self.basis_cost = _KERNEL_COST * sum(min(len(use.span), 100) for use in self._uses)
        self.pack = pack(self._uses)
        self.coordinates = max((use.span.dim for use in self._uses), default=0)

    @lazy
    def slopes(self) -> Pack:
        """The pack's spans, differentiated by their first coordinate, then by their second, ..."""
        return pack(
            [
                use._replace(orders=tuple(int(k == c) for k in range(use.span.dim)))
                for c in range(self.coordinates)
                for use in self._uses
            ]
        )

    def _use(
        self,
        factors: Factors,
        factor: int,
        stage: Stage,
        target: int,
        lagrange: Floats | None = None,
        shift: int = 0,
    ) -> None:
        j = int(factors.direction[factor])
        column = int(self._grid.space.unit_columns[j])
        orders = factors.orders[j] if factors.orders else ()
        self._uses.append(Use(stage.span, column, target, lagrange, shift, orders))

    def coefficients(self, surpluses: Floats) -> Floats:
        """The array that the tree refers to."""
        if self.direction is None:
            return surpluses
        out = np.empty((self.size, surpluses.shape[1]))
        convert = self._grid.space.hierarchies[self.direction].coefficients
        with self._grid.space.blame(self.direction):
            for source, target, level in self._conversions:
                transfer(source, surpluses, target, out, convert, level)
        return out


def plan_parts(
    grid: Grid, orders: Sequence[tuple[int, ...]] = (), *, dense: bool = False
) -> list[Part]:
    """The parts of a function on the grid, or of a derivative with orders by direction."""
    grid.prepare()
    factors = Factors(grid, orders)
    sizes, lists = np.diff(grid.slots.offsets), factors.of_blocks()
    # A block that is constant in a direction has no factor there, and no derivative.
    moving = np.array([*map(any, orders), False] if orders else [False] * (len(grid.tops) + 1))
    blocks = np.flatnonzero(
        (sizes > 0) & (moving[factors.direction][lists].sum(axis=1) == moving.sum())
    )
    lists, rows = lists[blocks], np.arange(len(blocks))
    place = np.argmax(factors.functions[lists], axis=1)
    finest = lists[rows, place]
    local = _worth_local(factors, finest, sizes[blocks])[finest] & (not dense)
    place = np.where(local, place, np.maximum((lists > 0).sum(axis=1) - 1, 0))
    lasts = lists[rows, place]
    paths = np.where(np.arange(lists.shape[1] - 1) < place[:, None], lists[:, :-1], lists[:, 1:])
    group = np.where(local, factors.direction[lasts], -1)
    return [
        Part(factors, blocks[own], paths[own], lasts[own], local=bool(j >= 0))
        for j in np.unique(group)
        for own in [group == j]
    ]


def _worth_local(factors: Factors, finest: Ints, sizes: Ints) -> Bools:
    """For each factor, whether the blocks in which it is the finest are quicker with it local."""
    widths = np.bincount(finest, sizes / factors.counts[finest], len(factors.counts))
    gains = np.zeros(len(widths))
    for factor in np.flatnonzero((factors.functions > _COARSE) & (widths > 0)).tolist():
        count, near = factors.counts[factor], 1.2 * factors.neighbors(factor)
        # The queries of an unsorted tile have their neighbours all over the level.
        scattered = min(factors.functions[factor], 16 * near)
        dense = scattered * (_KERNEL_COST + count) + count * widths[factor]
        gains[factor] = max(dense - near * (_KERNEL_COST + widths[factor]), 0)
    by_direction = np.bincount(factors.direction + 1, gains)
    return np.asarray((gains > 0) & (by_direction[factors.direction + 1] > _PASS_COST))
