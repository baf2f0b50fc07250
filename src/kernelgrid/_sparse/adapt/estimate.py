"""What the sizes of the surpluses say: the error, and how much each direction matters."""

import numpy as np

from kernelgrid._base.arrays import EPSILON, Floats, Ints
from kernelgrid._sparse.adapt.vanishing import VanishingBlocks
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.evaluate.parts import Part
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.layout import Layout, PointMaker

_PIECE = 1 << 20
_ROUNDING = 16 * EPSILON
"""The relative size of a surplus that is only rounding error."""
_SAMPLES = 512


def block_energies(grid: Grid, surpluses: Floats, blocks: Ints) -> Floats:
    """About the mean square of each block's function, for each output (column).

    `surpluses` has just these blocks. The cross terms of their basis functions are left out.
    """
    layout = Layout(grid.indices.take(blocks), grid.slots.sizes)
    pairs = zip(grid.space.directions, grid.tops, strict=True)
    squares = PointMaker(
        layout, [direction._averaging.mean_squares(top)[:, None] for direction, top in pairs]
    )
    energies = np.zeros((len(blocks), surpluses.shape[1]))
    step = max(1, _PIECE // (len(grid.tops) + surpluses.shape[1]))
    for start in range(0, layout.size, step):
        stop = min(start + step, layout.size)
        edges = np.clip(layout.offsets, start, stop) - start
        own = np.flatnonzero(np.diff(edges))
        # Extended precision keeps the squares of very large and very small outputs in range.
        terms = np.square(
            surpluses[start:stop], dtype=np.longdouble if _extreme(surpluses[start:stop]) else None
        )
        terms *= squares(start, stop).prod(axis=1, keepdims=True)
        energies = energies.astype(np.result_type(energies, terms), copy=False)
        energies[own] += np.add.reduceat(terms, edges[own])
    return energies


def _extreme(values: Floats) -> bool:
    largest = np.abs(values).max(axis=0)
    return bool(((largest > 1e140) | ((largest < 1e-130) & (largest > 0))).any())


def relative_energies(energies: Floats, is_root: np.ndarray) -> Floats:
    """Each output's energies over its variance. What is only rounding error becomes zero."""
    significant = np.where(energies > _ROUNDING**2 * energies.sum(axis=0), energies, 0)
    variance = significant[~is_root].sum(axis=0)
    return np.asarray(significant / np.where(variance > 0, variance, np.inf), dtype=np.float64)


def roots(indices: IndexSet) -> np.ndarray:
    return np.asarray(indices.levels[:, 0] == 0)


def log_sizes(relative: Floats) -> Floats:
    """One size for each block, in which all outputs count alike."""
    return np.asarray(np.log(np.maximum(relative.mean(axis=1), _ROUNDING**2)) / 2)


def pooled(squares: Floats, rows: int) -> Floats:
    """The mean over the first axis of each value, where that runs over the `rows` of a field."""
    return squares.reshape(*squares.shape[:-1], rows, -1).mean(axis=-2) if rows > 1 else squares


def estimate_error(
    grid: Grid, parts: list[Part], surpluses: Floats, energies: Floats, rows: int = 1
) -> float:
    """The RMS error over the standard deviation, for the worst output.

    It is how far the surrogate moved over the last half of its points or, where convergence has
    been quick, a multiple of how far over the last quarter. That is sampled, so that it has the
    cross terms of the blocks. The outermost blocks set a floor, since a sample can miss a narrow
    feature.
    """
    if len(grid.indices) == 1:
        return np.inf
    rng = np.random.default_rng(0)
    points = np.hstack(
        [direction._averaging.draw(_SAMPLES, rng) for direction in grid.space.directions]
    )
    sizes, totals = np.diff(grid.slots.offsets), grid.indices.levels.sum(axis=1)

    def mean_square(blocks: np.ndarray, *, centred: bool = False) -> Floats:
        values = np.zeros((_SAMPLES, surpluses.shape[1]))
        own = surpluses * np.repeat(blocks, sizes)[:, None]
        GridFunction(grid, parts, own).add_values(points, values)
        moves = values.astype(energies.dtype) - centred * values.mean(axis=0)
        return pooled(np.mean(moves**2, axis=0), rows)

    # A constant level 0 is left out of the spread, which a large mean would blur.
    constant = all(h.starts_constant for h in grid.space.hierarchies)
    variance = mean_square((totals > 0) | (not constant), centred=True)
    # An adaptive grid grew in the order of its blocks; a fixed one by total level.
    recent = np.full(len(variance), np.inf)
    for order in (np.arange(len(sizes)), np.argsort(totals, kind="stable")):
        ends = np.cumsum(sizes[order])[np.argsort(order)] / len(surpluses)
        half, quarter = (mean_square((ends > share) & (totals > 0)) for share in (0.5, 0.75))
        recent = np.minimum(recent, np.minimum(half, 6 * quarter))
    energies = pooled(energies, rows)
    relative = relative_energies(energies, roots(grid.indices))
    outermost = ~np.isin(np.arange(len(sizes)), grid.indices.parents)
    outermost |= VanishingBlocks(grid, log_sizes(relative)).tips
    squared = np.maximum(energies[outermost].sum(axis=0), recent)
    varies = relative.any(axis=0)
    variance = np.maximum(variance, 1e-6 * energies[~roots(grid.indices)].sum(axis=0))
    return float(np.sqrt((squared[varies] / variance[varies]).max(initial=0.0)))


def decay_weights(indices: IndexSet, energies: Floats) -> Floats:
    """The inverse of the level at which each direction's corrections fall to a common size."""
    shares = relative_energies(energies, roots(indices)).mean(axis=1)
    by_level = np.zeros((indices.dim + 1, indices.tops.max() + 1))
    np.add.at(by_level, (indices.axes, indices.levels), shares[:, None])
    beyond = np.cumsum(by_level[:-1, ::-1], axis=1)[:, ::-1]  # All from each level up.
    drops = -np.log(np.maximum(beyond, _ROUNDING**2))
    drops[:, 0] = 0.0
    refined = np.flatnonzero(indices.tops)
    reached = max(drops[refined, indices.tops[refined]].min(initial=-2 * np.log(_ROUNDING)), 1.0)
    steps = np.arange(drops.shape[1])
    levels = np.maximum([np.interp(reached * (1 - 1e-9), own, steps) for own in drops], 0.1)
    return np.asarray(levels.max() / levels)
