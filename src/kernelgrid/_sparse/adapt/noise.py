"""Telling whether the surpluses of a grid have stopped falling, as noise in the values makes them.

Independent noise gives each surplus a normal error, whose size depends on its block alone. Divided
by that size, the late surpluses of a noisy function are as large as earlier ones, and spread like
one normal variable. Those of a function, even a rough one, fall or spread over decades.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._base.normal import MEDIAN_ABSOLUTE
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.saving import deepest_levels
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import level_sizes
from kernelgrid._sparse.structure.products import BlockProducts

_FEWEST_POINTS, _MOST_POINTS = 60, 50_000
"""Fewer points cannot tell, and more would make the test slow."""
_PROBES = 16
"""The patterns of noise by which its effect on a direction's levels is measured. That is exact for
so many sites, and the later ones take turns with random signs."""
_JUDGED_OUTPUTS = 8
_LATE_SHARES = (1 / 2, 1 / 3)
"""The last shares of the points that are tested. The smaller sees noise that was reached lately."""
_STALLED = 0.6
"""The median of the late surpluses is at least this share of that of half as many before them."""
_NORMAL_SPREAD = 9.0
"""Their 90% quantile is at most so many times their 25% one. For a normal variable it is 5.2.
`benchmarks/estimate.py` counts the misses and the false alarms."""
_LEAST_NEAR_ZERO, _NEAR_ZERO = 0.08, 0.3
"""At least this share of them is below so many times their median; for a normal variable a sixth
is. A function that treats many inputs alike has surpluses of a few sizes, and none near zero."""
_TINY, _MOST_TINY = 0.01, 0.03
"""Noise is in every surplus, so at most this share of all is below so many times that median. For a
normal variable, 0.5% are."""
_LEAST_DISTINCT = 0.5
"""At least this share of all surpluses differ in six digits. Like inputs give equal ones."""
_ROUNDING = 1e-9
"""Noise below this share of the largest surplus is rounding, and does no harm."""


def _may_hold_noise(magnitudes: Floats, is_tiny: Bools) -> bool:
    """Whether the surpluses as a whole allow independent noise, which is seldom tiny or equal."""
    distinct = np.unique(np.log(magnitudes.clip(1e-300)).round(6))
    return bool(is_tiny.mean() <= _MOST_TINY and len(distinct) >= _LEAST_DISTINCT * len(magnitudes))


def _variances(hierarchy: Hierarchy, top: int) -> Floats:
    """For each slot of a direction, the mean variance of its level's surpluses under unit noise."""
    sizes = np.array(level_sizes(hierarchy.slot_count, top))
    slots, level = np.arange(sizes.sum()), np.arange(top + 1).repeat(sizes)
    probes = np.zeros((len(slots), _PROBES))
    probes[slots, slots % _PROBES] = np.random.default_rng(0).choice([-1.0, 1.0], len(slots))
    squares = (hierarchy.hierarchize(probes, top) ** 2).sum(axis=1)
    return np.asarray(np.bincount(level, squares)[level] / sizes[level])


def _effects(grid: Grid) -> Floats:
    """For each slot, the standard deviation of its block's surpluses under unit noise.

    Hierarchisation is a tensor product, so the variances of the directions multiply.
    """
    deepest = deepest_levels(grid.space, grid.tops)
    variances = {hierarchy: _variances(hierarchy, top) for hierarchy, top in deepest.items()}
    pairs = zip(grid.space.hierarchies, grid.tops, strict=True)
    factors = [variances[hierarchy][: hierarchy.slot_count(top)] for hierarchy, top in pairs]
    return np.sqrt(BlockProducts(grid).multiply(factors))


def noise_level(grid: Grid, surpluses: Floats) -> float | None:
    """The standard deviation of the noise in the first output that seems to have some."""
    size = grid.samples.size
    if not _FEWEST_POINTS <= size <= _MOST_POINTS or grid.slots is not grid.samples:
        return None
    effects = _effects(grid)
    # Under a distribution the last runs go into the tails, where all surpluses are large.
    has_tails = any(item.measure for item in grid.space.inputs)
    shares = _LATE_SHARES[:1] if has_tails else _LATE_SHARES
    for column in np.abs(surpluses[:, :_JUDGED_OUTPUTS]).T:
        sizes = column / effects
        for share in shares:
            start = int(size * (1 - share))
            late, before = sizes[start:], sizes[int(size * (1 - 1.5 * share)) : start]
            least, low, median, high = np.quantile(late, [_LEAST_NEAR_ZERO, 0.25, 0.5, 0.9])
            has_stalled = median > max(_STALLED * np.median(before), _ROUNDING * column.max())
            is_normal = high < _NORMAL_SPREAD * low and least < _NEAR_ZERO * median
            if has_stalled and is_normal and _may_hold_noise(column, sizes < _TINY * median):
                return float(median / MEDIAN_ABSOLUTE)
    return None
