"""A regression's error estimate: the RMS of its uncertainty over the inputs' measure.

Cross-validation only tells how well a run *like the others* is predicted. On a factorial or a sweep
that can be a million times better than the error between the runs. So the left-out runs set the
size of the posterior variance, and the estimate is that variance's mean over the whole measure.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._regression.fitting import NO_SKILL, OutputProcesses
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.tiny_outputs import is_rounding_noise


class ErrorEstimate(NamedTuple):
    """Each field has a number for each of the user's outputs."""

    errors: Floats
    """The RMS error without the noise, over the standard deviation of the function."""
    left_out: Floats
    """The RMS of the cross-validated residuals, with the noise, over that standard deviation."""
    noise: Floats
    """The standard deviation of the noise, in the user's units."""


def estimate_errors(fitted: OutputProcesses, outputs: OutputMap) -> ErrorEstimate:
    warp = outputs.warp
    pooled = outputs.norm.pooled
    scales = fitted.basis.scales
    warped = fitted.runs.outputs[fitted.judged]
    known = warp.invert(warped.copy())
    # All squares are taken of numbers over these sizes, which keeps them in range.
    largest = np.nanmax(np.abs(known), axis=0).reshape(-1, outputs.count).max(axis=0)
    sizes = np.tile(largest, outputs.norm.parts)
    sizes = np.where(sizes > 0, sizes, scales)

    predicted = fitted.regression.values(fitted.references)
    if not warp.is_linear:  # Its inverse would let one stray prediction decide the whole estimate.
        least = np.nanmin(warped, axis=0)
        most = np.nanmax(warped, axis=0)
        held = predicted.clip(least - scales, most + scales)
        predicted = np.where(warp.unbounded.are_linear(outputs.width), predicted, held)
    spreads = warp.spread(predicted, scales * np.sqrt(fitted.reference_variances()))
    squares = pooled(np.mean((spreads / sizes) ** 2, axis=0))
    predicted = warp.invert(predicted)
    # The function is the model plus its error, and the two are uncorrelated.
    variances = (pooled((predicted / sizes).var(axis=0)) + squares).clip(1e-300)
    errors = np.sqrt(squares / variances)

    slopes = scales * warp.slope(known) / sizes
    misses = warp.change(warped, -scales * fitted.residuals)
    residuals = pooled(np.nanmean((misses / sizes) ** 2, axis=0))
    noise = pooled(fitted.noise_variances() * np.nanmean(slopes**2, axis=0))
    if (given := fitted.runs.noise) is not None and len(given) > 1:  # It varies with the slope.
        noise = pooled(np.nanmean((given[fitted.judged] / scales * slopes) ** 2, axis=0))
    of_runs = pooled(np.nanvar(warp.invert(fitted.runs.outputs.copy()) / sizes, axis=0))
    # With no skill at all, the runs cannot show that the function is a constant.
    errors[residuals > NO_SKILL * of_runs.clip(1e-300)] = 1.0
    sizes = sizes[: outputs.count]
    errors[is_rounding_noise(sizes, residuals, of_runs)] = 0.0
    return ErrorEstimate(
        errors, np.sqrt(residuals / variances), sizes * np.sqrt(outputs.norm.parts * noise)
    )
