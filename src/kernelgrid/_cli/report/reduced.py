"""A small interpolant of a model, for the parts of the page that the model itself cannot serve."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._api.direction import Direction
from kernelgrid._api.interpolate import interpolate
from kernelgrid._base.arrays import Floats, Values
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.domain import Geometry
from kernelgrid._inputs.input import draw
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model

_MOST_POINTS, _TOLERANCE = 10_000, 1e-5
_TEST_POINTS = 2000
USABLE = 0.2
"""With a larger error, over the standard deviation, a reduced model would mislead."""


class Reduced(NamedTuple):
    """A model of the first outputs of another, on the same coordinates."""

    model: Model
    error: float
    """The measured RMS distance from the original, over the standard deviation of the worst output.
    """


def is_one_box(model: Model) -> bool:
    """Whether all coordinates form one direction, of which they could each be one."""
    (first, *others), (lower, upper) = model.space.inputs, model.space.bounds()
    is_plain = first.extent.is_box and first.measure is None and bool((lower < upper).all())
    return not others and first.dim > 1 and is_plain


def _domains(model: Model) -> list[Geometry]:
    if is_one_box(model):
        return list(map(IntervalGeometry, *model.space.bounds()))
    return [
        IntervalGeometry(item.extent.lower[0], item.extent.upper[0], log=item.chart.map == "log")
        if item.dim == 1 and item.extent.is_box and item.extent.lower < item.extent.upper
        else item.extent
        for item in model.space.inputs
    ]


def reduced(model: Model, outputs: int) -> Reduced:
    """A model that `is_one_box` gets a direction for each coordinate."""

    def values(x: Floats) -> Values:
        return np.asarray(model.values(x, "clip")).reshape(len(x), -1)[:, :outputs]

    directions = [wrap(Direction, GridDirection.on(d, Options())) for d in _domains(model)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # The error is measured below.
        small = unwrap(
            interpolate(
                values,
                directions,
                tol=_TOLERANCE,
                max_points=_MOST_POINTS,
                transform=model.outputs.warp.name,
                progress=False,
            )
        )
    space = small.space
    unit = draw([item.sample() for item in space.inputs], _TEST_POINTS)
    x = np.hstack(
        [i.chart.from_unit(unit[:, space.unit_slice(j)]) for j, i in enumerate(space.inputs)]
    )
    true = values(x)
    spreads = np.maximum(true.std(axis=0), 1e-9 * np.abs(true).max(axis=0)).clip(1e-300)
    errors = np.sqrt(np.mean(np.abs((small.values(x, "clip") - true) / spreads) ** 2, axis=0))
    columns = model.columns._replace(outputs=model.columns.outputs[:outputs])
    return Reduced(replace(small, metadata=Metadata(columns=columns)), float(errors.max()))
