"""Finding a coarse level that fails or misleads, so that the grid can go on without it."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._sparse.adapt.energies import ROUNDING, block_energies, is_root
from kernelgrid._sparse.fidelities.corrections import Correction, Corrections

_FEWEST_FAILURES = 3
"""A level is given up once so many of its runs have failed, if that is most of them."""
_FEWEST_BLOCKS = 4
"""A level is judged once so many of its blocks can be compared with those of the next level."""
_LEAST_BENEFIT = 0.3
"""A level stays if its `_benefit` is above this. One that has nothing to do with the next level
scores 0 or less on average, and one that points the right way scores 1."""


def useful_part(corrections: Corrections, *, may_mislead: bool) -> Corrections:
    """The corrections without the levels that mostly fail, or that mislead unless they may."""
    for k, ladder in enumerate(corrections.ladders):
        for finer in ladder[1:]:
            levels = corrections.coarsest.levels
            above = corrections.by_levels[(*levels[:k], finer, *levels[k + 1 :])]
            judged = above.below[k]
            if _mostly_fails(judged) or not (may_mislead or _helps(corrections, judged, above)):
                ladders = [list(each) for each in corrections.ladders]
                ladders[k].remove(judged.levels[k])
                return useful_part(corrections.on(ladders), may_mislead=may_mislead)
    return corrections


def _mostly_fails(correction: Correction) -> bool:
    failures = int(correction.failures.sum())
    return failures >= _FEWEST_FAILURES and 2 * failures > len(correction.points)


def _helps(corrections: Corrections, judged: Correction, above: Correction) -> bool:
    is_shared = judged.is_measured & above.is_measured & ~is_root(corrections.grid.indices)
    if is_shared.sum() < _FEWEST_BLOCKS:
        return True
    return _benefit(corrections, judged, above, np.flatnonzero(is_shared)) > _LEAST_BENEFIT


def _benefit(
    corrections: Corrections, judged: Correction, above: Correction, blocks: Ints
) -> float:
    """How much nearer a correction c brings some blocks to the next level, which adds a.

    For each block and output it is (‖c + a‖ − ‖a‖) / ‖c‖, which lies between −1 and 1. Their mean
    is weighted by √‖c‖: the small blocks count too, as the coarse runs are there to supply those.
    """
    grid = corrections.grid
    slots = grid.slots.rows(blocks)

    def norms(surpluses: Floats) -> Floats:
        return np.sqrt(corrections.relative(block_energies(grid, surpluses, blocks)))

    own, left = judged.at(slots), above.at(slots)
    sizes, gains = norms(own), norms(own + left) - norms(left)
    if sizes.max() <= ROUNDING:  # It has shown nothing, which is right if there is nothing to show.
        return float(norms(left).max() <= ROUNDING)
    weights = np.sqrt(np.maximum(sizes, ROUNDING))
    return float((gains / weights).sum() / weights.sum())
