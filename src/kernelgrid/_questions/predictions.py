"""A model's values with their errors, whichever builder made it."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.space import Outside
from kernelgrid._surrogate.model import Model


class Predictions(NamedTuple):
    """A row for each point, and a column for each of the flat outputs."""

    values: Floats
    errors: Floats
    """The standard deviation of each value's error; NaN if the model cannot tell."""


def predictions(model: Model, points: Floats, outside: Outside = "clip") -> Predictions:
    """Those of a model with real outputs. An interpolant has one error for its whole domain."""
    values = model.values(points, outside).reshape(len(points), -1)
    if model.approximant.has_uncertainties:
        return Predictions(values, model.uncertainty(points, outside).reshape(values.shape))
    if (axis := model.metadata.output_on) is None:
        spreads = np.ravel(model.statistics.standard_deviation())
    else:  # The estimates of a field are shares of its variation from run to run.
        spreads = model.statistics.sobol_along(axis, pairs=False).spreads
    return Predictions(values, np.broadcast_to(model.error_estimates * spreads, values.shape))
