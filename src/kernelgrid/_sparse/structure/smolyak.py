"""The paper's index set, of all λ with λ·ω ≤ T: counting its points, and listing it.

ω is `weights`, and T is `threshold`. The *budget* of a partial index is what it leaves of T.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints, ragged_range
from kernelgrid._sparse.structure.indexset import IndexSet

_SLACK = 1e-9
"""Added to T, so that weights such as 11/9 do not lose an index to floating-point error."""
_SAME_BUDGET = _SLACK * 1e-3
"""Budgets this close differ only by floating-point error, and are counted together."""
_MOST_BUDGETS = 2048
"""A safety limit on the work of counting. Beyond it, the count is only a lower bound."""


class Count(NamedTuple):
    """A number of points, which is either exact or a lower bound."""

    value: Any
    exact: bool
    """If not, `value` is a lower bound."""


def top_levels(weights: Floats, threshold: int, depths: Sequence[int]) -> Ints:
    """The highest level of the set in each direction, if that has `depths[j]` levels in all."""
    return np.asarray(np.minimum((threshold + _SLACK) / weights, np.array(depths) - 1), np.int64)


def count_points(
    weights: Floats, threshold: int, sizes: Sequence[Sequence[int]], dtype: type
) -> Count:
    """Σ over the set of Π_j sizes[j][λ_j], without listing the set.

    Partial indices that leave the same budget are counted together. If there are too many budgets,
    they are rounded down.
    """
    budgets = np.array([threshold + _SLACK])
    counts: np.ndarray = np.ones(1, dtype=dtype)
    exact = True
    for weight, size in zip(weights, sizes, strict=True):
        left = (budgets[:, None] - weight * np.arange(len(size))).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            counts = np.multiply.outer(counts, np.array(size, dtype=dtype)).ravel()[left >= 0]
            left = left[left >= 0]
            left[left < weights.min()] = 0.0  # These pay for no further level, so all are alike.
            order = np.argsort(left, kind="stable")
            left = left[order]
            firsts = np.flatnonzero(np.diff(left, prepend=-1.0) > _SAME_BUDGET)
            if len(firsts) > _MOST_BUDGETS:
                exact = False
                firsts = np.flatnonzero(np.diff(left * _MOST_BUDGETS // threshold, prepend=-1.0))
            budgets, counts = left[firsts], np.add.reduceat(counts[order], firsts)
    with np.errstate(over="ignore"):
        return Count(counts.sum(), exact)


def smolyak_set(weights: Floats, threshold: int, tops: Ints) -> IndexSet:
    """List the set up to the levels `tops`, ordered by the number of nonzero levels."""
    dim = len(weights)
    ranked = np.flatnonzero(tops)[np.argsort(weights[tops > 0], kind="stable")]
    costs = weights[ranked]
    axes = levels = np.zeros((1, 0), dtype=np.int32)
    budgets, last = np.array([threshold + _SLACK]), np.array([-1])
    generations = []
    while len(budgets):
        generations.append((axes, levels))
        # Directions are added by rising weight, so that each index is listed once. Extend each
        # index by every later direction, and every level there, that its budget allows.
        options = np.maximum(np.searchsorted(costs, budgets, side="right") - last - 1, 0)
        parents = np.repeat(np.arange(len(budgets)), options)
        last = last[parents] + 1 + ragged_range(options)
        reach = np.minimum((budgets[parents] / costs[last]).astype(np.int64), tops[ranked[last]])
        parents, last = np.repeat(parents, reach), np.repeat(last, reach)
        level = ragged_range(reach) + 1
        budgets = budgets[parents] - level * costs[last]
        axes = np.column_stack([axes[parents], ranked[last].astype(np.int32)])
        levels = np.column_stack([levels[parents], level.astype(np.int32)])
    return _stacked(dim, generations)


def _stacked(dim: int, generations: list[tuple[NDArray[np.int32], NDArray[np.int32]]]) -> IndexSet:
    """Join the `axes` and `levels` of the indices with 0, 1, 2, ... nonzero levels into one set."""
    shape = sum(len(a) for a, _ in generations), max(1, len(generations) - 1)
    all_axes, all_levels = np.full(shape, dim, np.int32), np.zeros(shape, np.int32)
    start = 0
    for axes, levels in generations:
        place = slice(start, start + len(axes)), slice(axes.shape[1])
        order = np.argsort(axes, axis=1)
        all_axes[place] = np.take_along_axis(axes, order, axis=1)
        all_levels[place] = np.take_along_axis(levels, order, axis=1)
        start += len(axes)
    return IndexSet(dim, all_axes, all_levels)
