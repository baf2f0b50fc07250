"""What a surrogate of any builder believes of a limit."""

from functools import partial

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._questions.predictions import predictions
from kernelgrid._questions.probability.limit import FailureLimit, LimitState
from kernelgrid._surrogate.model import Model

_TIE = 1e-12
"""A model that passes the limit by less than this share has only met it, as a count may."""
_PIECE = 1 << 22
"""The most values of all outputs that are held at once."""


def limit_state_of(model: Model, output: int, limit: FailureLimit) -> LimitState:
    slack = _TIE * float(np.abs(limit.ends).max())
    return LimitState(
        FailureLimit(limit.below - slack, limit.above + slack),
        partial(output_values, model, output),
        partial(_output_errors, model, output),
    )


def _pieces(model: Model, points: Floats) -> list[Floats]:
    return np.array_split(points, min(1 + len(points) * model.outputs.count // _PIECE, len(points)))


def output_values(model: Model, output: int, points: Floats) -> Floats:
    """Those of one of the flat outputs."""
    tables = (model.values(x, "clip").reshape(len(x), -1) for x in _pieces(model, points))
    return np.concatenate([table[:, output].copy() for table in tables])


def _output_errors(model: Model, output: int, points: Floats) -> Floats:
    return np.concatenate([_errors(model, x)[:, output].copy() for x in _pieces(model, points)])


def _errors(model: Model, points: Floats) -> Floats:
    """An interpolant's mean error says little of the tails, so its last corrections are added."""
    values, errors = predictions(model, points)
    errors = np.nan_to_num(errors)
    unit = model.space.to_unit(points, "clip", ROUNDING)[0]
    if (corrections := model.approximant.last_corrections(unit)) is None:
        return errors
    return np.asarray(np.hypot(errors, corrections * model.outputs.warp.slope(values)))
