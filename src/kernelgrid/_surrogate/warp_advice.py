"""Noticing that an interpolant would be clearly better in the logarithm, by trying that."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import LOGARITHM

MOST_VALUES = 50_000
"""No larger interpolant is fitted a second time. It limits the cost."""
_LEAST_RATIO = 100.0
"""Values span decades if the largest is so many times the least."""
_MATTERS = 1e-5
"""A smaller error is not worth the exact moments, which the logarithm would cost."""
_CLEARLY_BETTER = 0.1
"""Each estimate is right to a factor of about three, so one must be this share of the other."""


def with_logarithm_advice(
    model: Model,
    request: WarpRequest,
    least: Floats,
    largest: Floats,
    refitted: Callable[[WarpRequest], Model],
) -> Model:
    """The model, with a record of the open outputs that the logarithm would clearly help.

    `least` and `largest` are the extremes of each output. `refitted` makes the model of the same
    values under another request.
    """
    if model.outputs.is_complex:
        return model
    spans_decades = (least > 0) & (largest / _LEAST_RATIO > least)
    tried = [k for k in request.open_outputs(model.outputs.count) if spans_decades[k]]
    if not tried or not (model.error_estimates[tried] > _MATTERS).any():
        return model
    own = dict(request.own) | dict.fromkeys(tried, LOGARITHM)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        errors = refitted(replace(request, own=tuple(own.items()))).error_estimates
    helps = (errors < _CLEARLY_BETTER * model.error_estimates) & (model.error_estimates > _MATTERS)
    better = tuple(np.intersect1d(tried, np.flatnonzero(helps)).tolist())
    return replace(model, metadata=replace(model.metadata, better_in_logarithm=better))
