"""How much each block contributes to a function, measured by its surpluses.

A block's *energy* is about the mean square of its part of the function. Its *log norm* is the
natural logarithm of the root of that, relative to the function's standard deviation.
"""

import numpy as np

from kernelgrid._base.arrays import EPSILON, Bools, Floats, Ints
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.products import BlockProducts
from kernelgrid._surrogate.outputs import ErrorNorm
from kernelgrid._surrogate.tiny_outputs import is_rounding_noise_on_grid, is_tiny

_PIECE = 1 << 20
"""Numbers to take at a time."""
ROUNDING = 16 * EPSILON
"""The relative size of a surplus that is only rounding error."""
_SQUARABLE = 1e-130, 1e140
"""Sums of squares of numbers in this range stay within the range of a double."""
_LEAST_LEVELS = 0.1
"""What an input without any effect counts as needing, so that its weight is finite."""


def block_energies(grid: Grid, surpluses: Floats, blocks: Ints) -> Floats:
    """The energy of each of some blocks (row), for each output (column).

    `surpluses` has just these blocks. The cross terms of their basis functions are left out.
    """
    products = BlockProducts(grid, blocks)
    weights = products.multiply(mean_squares(grid))
    energies = np.zeros((len(blocks), surpluses.shape[1]))
    step = max(1, _PIECE // surpluses.shape[1])
    for start in range(0, len(weights), step):
        stop = min(start + step, len(weights))
        edges = products.offsets.clip(start, stop) - start
        present = np.flatnonzero(edges[1:] > edges[:-1])
        terms = _squares(surpluses[start:stop])
        terms *= weights[start:stop, None]
        energies = energies.astype(np.result_type(energies, terms), copy=False)
        energies[present] += np.add.reduceat(terms, edges[present])
    return energies


def mean_squares(grid: Grid) -> list[Floats]:
    """For each direction, the mean square of each of its basis functions."""
    pairs = zip(grid.space.directions, grid.tops, strict=True)
    return [direction.averaging.mean_squares(top) for direction, top in pairs]


def _squares(values: Floats) -> Floats:
    """Extended precision keeps the squares of very large and very small outputs in range."""
    largest, (low, high) = np.abs(values).max(axis=0), _SQUARABLE
    extreme = ((largest > high) | ((largest < low) & (largest > 0))).any()
    return np.asarray(np.square(values, dtype=np.longdouble if extreme else None))


def is_root(indices: IndexSet) -> Bools:
    """Which block is that of level 0 in every direction."""
    return np.asarray(indices.levels[:, 0] == 0)


def relative_energies(indices: IndexSet, energies: Floats) -> Floats:
    """Each output's energies over its variance. What is only rounding error becomes zero."""
    significant = np.where(energies > ROUNDING**2 * energies.sum(axis=0), energies, 0)
    variance = significant[~is_root(indices)].sum(axis=0)
    return np.asarray(significant / np.where(variance > 0, variance, np.inf), dtype=np.float64)


def log_norms_of(relative: Floats) -> Floats:
    """One log norm for each block, in which all outputs that vary count alike."""
    mean = relative.sum(axis=1) / max(relative.any(axis=0).sum(), 1)
    return np.asarray(np.log(np.maximum(mean, ROUNDING**2)) / 2)


def output_energies(
    grid: Grid, surpluses: Floats, energies: Floats, norm: ErrorNorm, known: Bools | None = None
) -> Floats:
    """The energies of the user's outputs. Those of an output that is rounding noise are zero.

    If `known` marks some blocks, the surpluses of the others are ignored.
    """
    energies = norm.pooled(energies)
    if energies.shape[1] == 1 or norm.warp.is_logarithmic:
        return energies
    sizes = np.sqrt(energies.sum(axis=0))
    if not is_tiny(sizes).any():
        return energies
    varying = ~is_root(grid.indices) if known is None else known & ~is_root(grid.indices)
    rows = grid.slots.rows(np.flatnonzero(varying))
    by_output = surpluses.reshape(len(surpluses), norm.parts, -1)
    is_noise = is_rounding_noise_on_grid(sizes, lambda output: by_output[rows, :, output])
    return np.where(is_noise, 0.0, energies)


def decay_weights(indices: IndexSet, energies: Floats) -> Floats:
    """The inverse of the level at which each direction's corrections fall to a common size."""
    shares = relative_energies(indices, energies).mean(axis=1)
    by_level = indices.sums_by_level(shares)
    from_level_up = np.cumsum(by_level[:-1, ::-1], axis=1)[:, ::-1]
    drops = -np.log(np.maximum(from_level_up, ROUNDING**2))
    drops[:, 0] = 0.0
    # The common size is the smallest that every refined direction has reached.
    refined = np.flatnonzero(indices.tops)
    reached = max(drops[refined, indices.tops[refined]].min(initial=-2 * np.log(ROUNDING)), 1.0)
    steps = np.arange(drops.shape[1])
    needed = [np.interp(reached * (1 - 1e-9), direction, steps) for direction in drops]
    levels = np.maximum(needed, _LEAST_LEVELS)
    return np.asarray(levels.max() / levels)
