"""An estimate of an interpolant's error, from its own surpluses.

It is how far the interpolant moved over the last half of its points or, where convergence has been
quick, a multiple of how far over the last quarter. That is sampled, so that it has the cross terms
of the blocks. The outermost blocks set a floor, since a sample can miss a narrow feature.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._inputs.input import draw
from kernelgrid._sparse.adapt.energies import is_root, log_norms_of, pooled, relative_energies
from kernelgrid._sparse.adapt.vanishing import VanishingBlocks
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid

_SAMPLES = 512
"""Points at which moves are measured. They give a mean square to within about a tenth."""
_QUARTER_WEIGHT = 6
"""The factor on the mean square of the last quarter's move. `benchmarks/accuracy.py` tunes it."""
_LEAST_VARIANCE = 1e-6
"""The sampled variance is at least this share of the blocks' energy, in case it misses a peak."""


class _Sampler:
    """Mean squares of the sums of some blocks, over one sample of points."""

    def __init__(self, spec: GridSpec, surpluses: Floats, dtype: np.dtype, sites: int) -> None:
        self._spec, self._surpluses, self._dtype, self._field_sites = spec, surpluses, dtype, sites
        self._points = draw([d.averaging.sample for d in spec.space.directions], _SAMPLES)

    def mean_square(self, blocks: Bools, *, centred: bool = False) -> Floats:
        grid, values = self._spec.grid, np.zeros((_SAMPLES, self._surpluses.shape[1]))
        kept = self._surpluses * np.repeat(blocks, np.diff(grid.slots.offsets))[:, None]
        GridFunction(grid, self._spec.parts, kept).add_values(self._points, values)
        moves = values.astype(self._dtype)
        if centred:
            moves -= values.mean(axis=0)
        return pooled(np.mean(moves**2, axis=0), self._field_sites)


def _recent_move(grid: Grid, sampler: _Sampler) -> Floats:
    """The mean square of the last corrections, in the order of blocks that makes it least.

    An adaptive grid grew in the order of its blocks; a fixed one by total level.
    """
    sizes, totals = np.diff(grid.slots.offsets), grid.indices.levels.sum(axis=1)
    moves = []
    for order in (np.arange(len(sizes)), np.argsort(totals, kind="stable")):
        ends = np.cumsum(sizes[order])[np.argsort(order)] / grid.slots.size
        moves.append(sampler.mean_square((ends > 0.5) & (totals > 0)))
        moves.append(_QUARTER_WEIGHT * sampler.mean_square((ends > 0.75) & (totals > 0)))
    return np.asarray(np.min(moves, axis=0))


def _outermost(grid: Grid, relative: Floats) -> Bools:
    """The blocks beyond which nothing is known."""
    has_no_child = ~np.isin(np.arange(len(grid.indices)), grid.indices.parents)
    return np.asarray(has_no_child | VanishingBlocks(grid, log_norms_of(relative)).tips)


def estimate_errors(
    spec: GridSpec, surpluses: Floats, energies: Floats, field_sites: int = 1
) -> Floats:
    """For each output, the RMS error over the standard deviation. A field's sites count as one."""
    grid, energies = spec.grid, pooled(energies, field_sites)
    if len(grid.indices) == 1:
        return np.full(energies.shape[1], np.inf)
    sampler, root = _Sampler(spec, surpluses, energies.dtype, field_sites), is_root(grid.indices)
    # A constant level 0 is left out of the spread, which a large mean would blur.
    constant = all(hierarchy.starts_constant for hierarchy in grid.space.hierarchies)
    variance = sampler.mean_square(~root if constant else np.ones_like(root), centred=True)
    variance = np.maximum(variance, _LEAST_VARIANCE * energies[~root].sum(axis=0))

    relative = relative_energies(grid.indices, energies)
    floor = energies[_outermost(grid, relative)].sum(axis=0)
    squared = np.maximum(floor, _recent_move(grid, sampler))
    ratios = squared / np.where(relative.any(axis=0), variance, np.inf)
    return np.asarray(np.sqrt(ratios), dtype=np.float64)
