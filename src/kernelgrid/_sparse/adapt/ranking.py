"""Two orders of the candidate blocks: by merit, and by height.

A block's *merit* is the logarithm of its expected norm for its cost. Its *height* is about the
number of points in the full grid below it, and depends on no value. Low blocks are explored
whatever their merit, since a prediction from the blocks below can miss an interaction.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._sparse.adapt.energies import log_norms_of
from kernelgrid._sparse.adapt.frontier import Frontier
from kernelgrid._sparse.adapt.prediction import lift_small_levels, predict_log_norms
from kernelgrid._sparse.adapt.vanishing import VanishingBlocks
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import Layout, level_sizes

COST_POWER = 0.75
"""A block's merit is its norm over this power of its number of points. The power 1/2 would lower
the squared error most for each point, and 1 the error's bound."""
_INTERACTION_DISCOUNT = 0.55
"""A factor on the height for each refined direction. It is below 1, so that exploration prefers
interactions to fine levels of one input."""
_FEWEST_SITES = 3
"""Every direction gets this many sites whatever they show, since two can agree by chance."""
DIGITS = 6
"""Merits and heights are rounded, so that ties fall the same way on every machine."""


class Ranking(NamedTuple):
    """For each candidate: its number of points, its height and its merit."""

    costs: Floats
    heights: Floats
    merits: Floats
    """Infinite for a block that must be sampled in any case."""
    may_hide: bool
    """Whether the function has been constant so far, or has vanishing blocks."""
    log_norms: Floats
    """Those of the grid's blocks, and then those expected of the candidates."""
    grid_heights: Floats
    """Those of the grid's blocks."""


def _level_factors(grid: Grid) -> tuple[Floats, Floats]:
    """By direction and level, up to one above the grid: the factors on cost and on height."""
    pairs = list(zip(grid.space.hierarchies, grid.tops, strict=True))
    sizes = {
        (h, top): level_sizes(h.site_count, min(top + 1, h.depth - 1)) for h, top in set(pairs)
    }
    added = Layout(grid.indices, [sizes[pair] for pair in pairs]).size_array
    height = np.cumsum(added, axis=1) / added[:, :1]
    height[:, 1:] = _INTERACTION_DISCOUNT * np.maximum(height[:, 1:], _FEWEST_SITES)
    return added / added[:, :1], height


def rank(
    grid: Grid, frontier: Frontier, relative: Floats, is_known: Bools, failures: Ints
) -> Ranking:
    """Rank the frontier's candidates.

    For each block of the grid, the arrays have its `relative` energies, whether its runs have
    ended, and how many of them failed.
    """
    candidates, parents = frontier.candidates, frontier.parents
    log_norms = _completed_log_norms(grid, relative, ~is_known | (failures > 0))

    vanishing = VanishingBlocks(grid, log_norms)
    lifted = np.maximum(lift_small_levels(grid.indices, log_norms), vanishing.corrected_log_norms())
    expected = predict_log_norms(candidates, parents, grid, lifted)
    expected = np.maximum(expected, vanishing.expected_log_norms(candidates, parents))
    if failures.any():
        hidden = _hidden_by_failures(grid, log_norms, failures)
        expected = np.maximum(expected, hidden[parents].max(axis=1))

    width, height = _level_factors(grid)
    costs = (float(grid.samples.offsets[1]) * candidates.look_up(width).prod(axis=0)).round()
    heights, grid_heights = (
        blocks.look_up(height).prod(axis=0).round(DIGITS) for blocks in (candidates, grid.indices)
    )
    merits = (expected - COST_POWER * np.log(np.maximum(costs, 1))).round(DIGITS)
    merits[heights <= round(_FEWEST_SITES * _INTERACTION_DISCOUNT, DIGITS)] = np.inf
    merits[candidates.totals == 1] = np.inf
    may_hide = not relative.any() or bool(vanishing.vanishing.any())
    return Ranking(costs, heights, merits, may_hide, np.append(log_norms, expected), grid_heights)


def _completed_log_norms(grid: Grid, relative: Floats, is_unsure: np.ndarray) -> Floats:
    """The log norms, no less than predicted where runs are still out or have failed."""
    indices, log_norms = grid.indices, log_norms_of(relative)
    unsure = np.flatnonzero(is_unsure)
    if not len(unsure):
        return log_norms
    totals = indices.totals[unsure]
    for total in np.unique(totals):
        blocks, predicted = unsure[totals == total], np.zeros(1)
        if total:
            parents = indices.parents[blocks]
            predicted = predict_log_norms(indices.take(blocks), parents, grid, log_norms)
        log_norms[blocks] = np.maximum(log_norms[blocks], predicted)
    return log_norms


def _hidden_by_failures(grid: Grid, log_norms: Floats, failures: np.ndarray) -> Floats:
    """For each block and for the padding -1: the log norm that a block above it could recover.

    The blocks above a failed run tell its value. Each that is there already leaves less to tell.
    """
    damaged, hidden = np.flatnonzero(failures), np.full(len(failures) + 1, -np.inf)
    share = failures[damaged] / np.diff(grid.samples.offsets)[damaged]
    hidden[damaged] = log_norms[damaged] + np.log(share) / 2
    children = np.bincount(grid.indices.parents.ravel() % len(hidden), minlength=len(hidden))
    return np.asarray(hidden - children)
