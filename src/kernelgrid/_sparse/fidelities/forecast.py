"""Predicting the blocks that a correction lacks, and the error that their absence leaves.

The corrections of a converging solver have much the same shape, and only shrink. So a block is
predicted from the same block one level down, times the ratio that their other blocks have shown. A
cheap model may lack an effect altogether, so the correction's own blocks are heeded too.
"""

import math
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._inputs.drawing import latin_hypercube
from kernelgrid._sparse.adapt.energies import ROUNDING, is_root, log_norms_of
from kernelgrid._sparse.adapt.prediction import predict_log_norms
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.fidelities.corrections import Correction, Corrections, Levels
from kernelgrid._sparse.structure.indexset import IndexSet

_OWN_DISCOUNT = 1.5
"""For choosing blocks, what a correction's own blocks predict is lowered by this much in the log
norm, as they are few and that prediction is cautious. The error estimate takes it in full."""
_VARIATION_OF_AN_OFFSET = 0.3
"""A correction that has only been run at the centre may vary by this share of its value there."""
_WORTH_OF_A_BLOCK = 0.7
"""Each block that is run lowers what is expected of a correction by at most this much in the log
norm. The first few may all vary inputs on which it happens not to depend."""
_LARGEST_RATIO = 2.0
"""The most by which a correction is expected to exceed the one below. If it does so by more, that
one lacks an effect, and says nothing of it."""
_SAMPLES = 512
"""The points at which the model's variance is measured, to within about a tenth."""
_PREDICTED_OUTPUTS = 8
"""More outputs than this share one prediction. It limits the cost."""


class Expectation(NamedTuple):
    """What is known or expected of one correction. The arrays have an entry for each block."""

    log_norms: Floats
    is_planned: Bools
    is_next: Bools
    """The blocks that it lacks, though it has all those below them."""
    log_ratios: dict[int, float]
    """By fidelity: the logarithm of its size over that of the correction below."""


def forecast(
    corrections: Corrections,
    blocks: IndexSet,
    coarsest: Floats,
    outputs: slice = slice(None),
    own_discount: float = _OWN_DISCOUNT,
) -> dict[Levels, Expectation]:
    """The expectations for some `blocks`, which begin with those of the coarsest grid.

    `coarsest` has the log norms of the coarsest correction there. All are relative to the model's
    standard deviation, and the `outputs` count alike.
    """
    beyond = (0, len(blocks) - len(corrections.grid.indices))
    expectations: dict[Levels, Expectation] = {}
    for correction in corrections.all:
        is_planned = np.pad(correction.is_planned, beyond)
        is_next = ~is_planned & np.append(is_planned, True)[blocks.parents].all(axis=1)
        if not correction.below:
            expectations[correction.levels] = Expectation(coarsest, is_planned, is_next, {})
            continue
        measured = log_norms_of(corrections.relative(correction.energies)[:, outputs])
        below = {k: expectations[other.levels] for k, other in correction.below.items()}
        ratios = {k: _log_ratio(corrections, correction, k, measured, below[k]) for k in below}
        log_norms = np.mean([below[k].log_norms + ratios[k] for k in below], axis=0)
        log_norms[np.flatnonzero(correction.is_measured)] = measured[correction.is_measured]
        own = _own_prediction(corrections, correction, blocks.take(is_next), log_norms)
        log_norms[is_next] = np.maximum(log_norms[is_next], own - own_discount)
        expectations[correction.levels] = Expectation(log_norms, is_planned, is_next, ratios)
    return expectations


def _log_ratio(
    corrections: Corrections, correction: Correction, k: int, measured: Floats, below: Expectation
) -> float:
    """That of a correction with the `measured` log norms to the one below it in fidelity k."""
    # Values at the centre may agree by chance, and models with names need not converge at all.
    prior = 0.0
    if k in below.log_ratios and not corrections.fidelities.geometries[k].names:
        at_centre = measured[0] - below.log_norms[0] if correction.is_measured[0] else -np.inf
        prior = float(min(max(at_centre, below.log_ratios[k]), 0.0))
    varying = np.flatnonzero(correction.is_measured & ~is_root(corrections.grid.indices))
    if not len(varying):
        return prior
    ratio = np.exp(measured[varying]).sum() / np.exp(below.log_norms[varying]).sum()
    return max(math.log(min(ratio, _LARGEST_RATIO)), prior - _WORTH_OF_A_BLOCK * len(varying))


def _own_prediction(
    corrections: Corrections, correction: Correction, blocks: IndexSet, log_norms: Floats
) -> Floats:
    """The log norms of a correction's next blocks, by its own blocks alone."""
    grid = corrections.grid
    log_norms = log_norms[: len(grid.indices)]
    varying = correction.is_measured & ~is_root(grid.indices)
    spread = log_norms[0] + math.log(_VARIATION_OF_AN_OFFSET)
    spread -= _WORTH_OF_A_BLOCK * varying.sum()
    spread = max(spread, np.logaddexp.reduce(2 * log_norms[varying]) / 2)
    scaled = np.append(0.0, log_norms[1:] - spread)  # An offset says nothing of the interactions.
    predicted = predict_log_norms(blocks, blocks.parents_in(grid.indices), grid, scaled)
    return np.asarray(np.minimum(predicted, 0.0) + spread)


def fidelity_errors(corrections: Corrections, model: GridApproximant) -> Floats:
    """For each output, the error that is due to blocks which lack the finer fidelities.

    It is an RMS over the standard deviation. The corrections have like shapes, so their errors
    add up, and not just their squares.
    """
    count = len(corrections.variances)
    if count <= _PREDICTED_OUTPUTS:
        errors = np.array([_missing_norm(corrections, slice(k, k + 1)) for k in range(count)])
    else:
        finer = sum(corrections.relative(c.energies)[1:].sum(axis=0) for c in corrections.all[1:])
        shares = np.asarray(finer) / max(np.mean(finer), ROUNDING**2)
        errors = _missing_norm(corrections, slice(None)) * np.sqrt(np.maximum(shares, 1.0))
    points = latin_hypercube([d.averaging.sample for d in model.grid.space.directions], _SAMPLES)
    return corrections.norm.in_user_units(errors, model.serial_values(points))


def _missing_norm(corrections: Corrections, outputs: slice) -> float:
    if np.isinf(corrections.variances[outputs]).all():
        return 0.0
    coarsest = log_norms_of(corrections.relative(corrections.coarsest.energies)[:, outputs])
    expectations = forecast(
        corrections, corrections.grid.indices, coarsest, outputs, own_discount=0.0
    )
    total = 0.0
    for correction in corrections.all[1:]:
        is_missing = corrections.coarsest.is_known & ~correction.is_measured
        squares = np.exp(2 * expectations[correction.levels].log_norms[is_missing])
        total += math.sqrt(squares.sum())
    return total
