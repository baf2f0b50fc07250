"""The global search of a surrogate: a large sample, and descents from its best distinct points."""

from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._questions.optimum.criteria import ranking
from kernelgrid._questions.optimum.polish import LocalSearch
from kernelgrid._questions.optimum.search_space import SearchSpace

_STARTS = 24
_POOL = 512
"""Descents start from at most so many points, among this many best ones of the sample."""
_RIVALS = 4
"""A point starts a descent if it is better than so many of its nearest ones, as it then may lie in
a valley of its own (topographical global optimization)."""
_ITERATIONS = 100
_MOST_MOVES = 20
"""The most steps of a descent, and the most moves to a neighbouring site."""


def global_optimum(
    terms: Callable[[Floats], Floats], spreads: Floats, space: SearchSpace, sample: Floats
) -> Floats:
    """The best unit point that is found, for `terms` as in a `LocalSearch`."""
    from scipy.spatial import cKDTree

    pool = sample[ranking(terms(sample), spreads)[:_POOL]]
    rivals = cKDTree(pool).query(pool, list(range(1, 1 + min(len(pool), 1 + _RIVALS))))[1]
    starts = pool[rivals.min(axis=1) == np.arange(len(pool))][:_STARTS]
    descent = LocalSearch(terms, spreads, space, space.box, _ITERATIONS)
    best = descent.best_of(np.array([pool[0], *map(descent.polished, starts)]))
    for _ in range(_MOST_MOVES):
        ends = map(descent.with_fixed_sites, space.neighbours(best))
        moved = descent.best_of(np.array([best, *ends]))
        if (moved == best).all():
            break
        best = moved
    return descent.polished(best)
