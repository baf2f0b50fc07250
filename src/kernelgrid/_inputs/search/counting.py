"""Putting points on a line nearly in order, in linear time."""

import numpy as np

from kernelgrid._base.arrays import EPSILON, Floats, Ints
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import pointer

_POINTS_PER_BIN = 4
"""Far fewer than a tile holds, so that the disorder within a bin hardly widens a tile."""


def rough_order(points: Floats, column: int) -> Ints:
    """A permutation that sorts finite points into equal bins along one column."""
    order = np.empty(len(points), dtype=np.int64)
    counts = np.zeros(len(points) // _POINTS_PER_BIN + 2, dtype=np.int64)
    _sort_by_counting(points, column, np.empty_like(order), counts, order)
    return order


@compiled(lambda order: 6 * len(order))
def _sort_by_counting(points: Floats, column: int, bins: Ints, counts: Ints, order: Ints) -> None:
    """`counts` has a zero for each bin, and one more."""
    x, step, last = pointer(points), points.shape[1], len(counts) - 2
    bin_of, starts, places = pointer(bins), pointer(counts), pointer(order)
    lowest, highest = np.inf, -np.inf
    for i in range(len(order)):
        lowest = min(lowest, x[i * step + column])
        highest = max(highest, x[i * step + column])
    scale = last / max(highest - lowest, EPSILON)
    for i in range(len(order)):
        bin_of[i] = min(int((x[i * step + column] - lowest) * scale), last)
        starts[bin_of[i] + 1] += 1
    for k in range(last):
        starts[k + 1] += starts[k]
    for i in range(len(order)):
        places[starts[bin_of[i]]] = i
        starts[bin_of[i]] += 1
