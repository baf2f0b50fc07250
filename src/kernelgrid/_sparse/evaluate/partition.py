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
from kernelgrid._base.native.lanes import WIDEST
from kernelgrid._kernels.sums import KERNEL_COST
from kernelgrid._sparse.evaluate.factors import Factors
from kernelgrid._sparse.evaluate.lagrange_tables import TABLE_COST
from kernelgrid._sparse.evaluate.parts import DensePart, LocalPart, Part
from kernelgrid._sparse.structure.grid import Grid

_ALWAYS_DENSE = 48
"""A factor with at most this many translates and monomials is always dense, since a search for
neighbours would save little."""
PASS_COST = 2500
"""The cost of sorting and loading one query, in multiply-adds. A local part must save more."""
_TILE_EXCESS = 1.2
"""How many times more translates reach a sorted tile than reach one query."""


def partition(grid: Grid, orders: Sequence[tuple[int, ...]] = ()) -> list[Part]:
    """Split the blocks of a grid into parts. The dense part, if there is one, comes first.

    For a derivative, `orders` has a tuple for each direction, with an order for each coordinate.
    """
    grid.prepare()
    factors = Factors(grid, orders)
    is_needed = (np.diff(grid.slots.offsets) > 0) & _survives_derivative(factors, orders)
    return split_blocks(factors, np.flatnonzero(is_needed))


def split_blocks(factors: Factors, blocks: Ints) -> list[Part]:
    """Do as `partition` for some of the blocks."""
    finest, sizes = factors.finest[blocks], np.diff(factors.grid.slots.offsets)[blocks]
    is_local = _worth_local(factors, finest, sizes)[finest]
    parts: list[Part] = []
    if not is_local.all():
        parts.append(DensePart(factors, blocks[~is_local]))
    for j in np.unique(factors.direction[finest[is_local]]):
        parts.append(LocalPart(factors, blocks[is_local & (factors.direction[finest] == j)]))
    return parts


def _survives_derivative(factors: Factors, orders: Sequence[tuple[int, ...]]) -> Bools:
    """Whether each block has a factor in every direction that is differentiated.

    Otherwise it is constant in one of them, and its derivative is zero.
    """
    # The extra last entry is for the constant factor, whose direction is -1.
    differentiated = np.zeros(len(factors.grid.tops) + 1, dtype=np.bool_)
    differentiated[: len(orders)] = [any(order) for order in orders]
    return np.asarray(
        differentiated[factors.direction][factors.of_blocks].sum(axis=1) == differentiated.sum()
    )


def _worth_local(factors: Factors, finest: Ints, sizes: Ints) -> Bools:
    """For each factor, whether the blocks in which it is the finest are quicker with it local."""
    widths = np.bincount(
        finest, weights=sizes / factors.counts[finest], minlength=len(factors.counts)
    )
    gains = np.zeros(len(widths))
    for factor in np.flatnonzero((factors.functions > _ALWAYS_DENSE) & (widths > 0)).tolist():
        count, near = factors.counts[factor], _TILE_EXCESS * factors.neighbors(factor)
        # The queries of an unsorted tile have their neighbours all over the level.
        scattered = min(factors.functions[factor], len(WIDEST) * near)
        by_kernels = scattered * (KERNEL_COST + count)
        tabulating = TABLE_COST * count if factors.fits_a_table(factor) else by_kernels
        dense = tabulating + count * widths[factor]
        gains[factor] = max(dense - near * (KERNEL_COST + widths[factor]), 0)
    by_direction = np.bincount(factors.direction + 1, weights=gains)
    return np.asarray((gains > 0) & (by_direction[factors.direction + 1] > PASS_COST))
