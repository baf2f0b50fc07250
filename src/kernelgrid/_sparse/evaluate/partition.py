"""How a grid is evaluated: which levels are dense, and which are local.

A coarse level is *dense*: its few Lagrange functions are evaluated outright. On a fine level the
surpluses are turned into kernel coefficients, so that a query touches only its neighbours; that is
*local*. A block has at most one local factor: the condition numbers of several would multiply.

The blocks without a local factor are one part of the sum. Those whose local factor is in direction
j are another, which takes the queries sorted in that direction, so that a tile shares neighbours.
"""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Ints
from kernelgrid._sparse.evaluate.factors import Factors
from kernelgrid._sparse.evaluate.parts import KERNEL_COST, DensePart, LocalPart, Part
from kernelgrid._sparse.structure.grid import Grid

_COARSE = 48
"""A level with at most this many sites is always dense."""
_PASS_COST = 2500
"""Sorting and loading one query, in multiply-adds of the contraction."""


def partition(grid: Grid, orders: Sequence[tuple[int, ...]] = ()) -> list[Part]:
    """The parts of a function on the grid, or of a derivative with orders by direction."""
    grid.prepare()
    factors = Factors(grid, orders)
    sizes, lists = np.diff(grid.slots.offsets), factors.of_blocks()
    # A block that is constant in a direction has no factor there, and no derivative.
    moving = np.array([*map(any, orders), False] if orders else [False] * (len(grid.tops) + 1))
    blocks = np.flatnonzero(
        (sizes > 0) & (moving[factors.direction][lists].sum(axis=1) == moving.sum())
    )
    lists = lists[blocks]
    place = np.argmax(factors.functions[lists], axis=1)
    finest = lists[np.arange(len(blocks)), place]
    local = _worth_local(factors, finest, sizes[blocks])[finest]
    parts: list[Part] = [] if local.all() else [DensePart(factors, blocks[~local], lists[~local])]
    for j in np.unique(factors.direction[finest[local]]):
        own = local & (factors.direction[finest] == j)
        parts.append(LocalPart(factors, blocks[own], lists[own], place[own]))
    return parts


def _worth_local(factors: Factors, finest: Ints, sizes: Ints) -> Bools:
    """For each factor, whether the blocks in which it is the finest are quicker with it local."""
    widths = np.bincount(finest, sizes / factors.counts[finest], len(factors.counts))
    gains = np.zeros(len(widths))
    for factor in np.flatnonzero((factors.functions > _COARSE) & (widths > 0)).tolist():
        count, near = factors.counts[factor], 1.2 * factors.neighbors(factor)
        # The queries of an unsorted tile have their neighbours all over the level.
        scattered = min(factors.functions[factor], 16 * near)
        dense = scattered * (KERNEL_COST + count) + count * widths[factor]
        gains[factor] = max(dense - near * (KERNEL_COST + widths[factor]), 0)
    by_direction = np.bincount(factors.direction + 1, gains)
    return np.asarray((gains > 0) & (by_direction[factors.direction + 1] > _PASS_COST))
