"""Runs that a model has not seen, against which the report checks it."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Values, brief, number_array
from kernelgrid._inputs.points import read_points
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import values_for


class HeldOut(NamedTuple):
    """What a model predicts for some runs, and their values. Each has a row for each run."""

    predicted: Values
    actual: Values


def usable_runs(model: Model, x: object, actual: Values, source: str) -> tuple[HeldOut, str | None]:
    """The runs that are complete and lie inside the model, and a note if there are others.

    `actual` has a row for each point of `x`. Messages call the runs by their `source`.
    """
    predicted = np.reshape(model.values(x, "nan"), actual.shape)
    is_used = np.isfinite(predicted - actual).all(axis=tuple(range(1, predicted.ndim)))
    if not is_used.any():
        raise ValueError(f"{source} has no row with all values that lies inside the model")
    held_out = HeldOut(predicted[is_used], actual[is_used])
    if is_used.all():
        return held_out, None
    count = int((~is_used).sum())
    rows = "1 row that is" if count == 1 else f"{count:,} rows that are"
    return held_out, f"{source}: left out {rows} incomplete or outside."


def read_pair(model: Model, pair: object) -> tuple[HeldOut, str | None]:
    """The `usable_runs` of a user's pair (x, y)."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"held_out must be a pair (x, y) of points and values, got {brief(pair)}")
    x, y = pair
    batch = read_points(model.space, x, model.aliases, model.units)
    actual = number_array(values_for(model, y), "the values of held_out")
    expected = (len(batch.points), *model.shape)
    allowed = [expected, (*batch.shape, *model.shape)]
    if model.outputs.count == 1:
        allowed += [expected[:1], (expected[0], 1)]
    if actual.shape not in allowed:
        raise ValueError(
            f"the values of held_out must have the shape {expected}, with a row for each point; "
            f"got {actual.shape}"
        )
    if np.iscomplexobj(actual) and not model.outputs.is_complex:
        raise ValueError("the values of held_out are complex, and the model's are real")
    return usable_runs(model, x, actual.reshape(expected), "held_out")
