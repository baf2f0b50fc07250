"""Compressing a regression: its copy on the sparse grid, with its measures and its error."""

import warnings
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import positive_number
from kernelgrid._combined.resampling import Resampled, resample
from kernelgrid._inputs.domains.box import Cuboid, IntervalGeometry
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.measure import measure_on
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._surrogate.metadata import CompressionRecord, Metadata
from kernelgrid._surrogate.model import Model

_SHARE_OF_THE_ERROR = 0.25
"""By default, the loss may be this share of the model's error. That raises the error by 3%."""
_LEAST_TOLERANCE = 1e-6
"""The default asks for no less: the sums of an exact regression may be this rough from rounding."""
_AIMS = (1.0, 0.25)
"""The grid is built for these shares of the tolerance in turn, until the measured loss is within
it. The grid's own estimate is seldom too low, and then by less than this."""
_FEWEST_POINTS = 500
_MOST_POINTS = 30_000
_POINTS_PER_OPERATION = 3
"""Between those, a grid may have this many points for each multiply-add that the regression spends
on an output. The counts can be off by that factor, and a larger grid would surely be slower."""
_SPENT = 0.8
"""A grid with this share of those points has no room for a second try."""


def compress(model: Model, tol: float | None) -> Model:
    _require_regression(model)
    tol = _default_tolerance(model) if tol is None else positive_number(tol, "tol")
    cost = model.approximant.cost
    affordable = _POINTS_PER_OPERATION * cost / model.outputs.width
    budget = int(np.clip(affordable, _FEWEST_POINTS, _MOST_POINTS))
    space = _grid_space(model.space)
    for aim in _AIMS:
        copy = resample(model, tol=aim * tol, max_points=budget, space=space)
        if copy.error <= tol or copy.model.approximant.size > _SPENT * budget:
            break
    if complaints := _complaints(copy, tol, cost):
        warnings.warn(complaints, RuntimeWarning, stacklevel=3)
    metadata = Metadata(
        columns=model.columns,
        # What failed runs add is left out here, since the copy keeps them and adds it again.
        error_estimates=np.hypot(_without_failures(model).error_estimates, copy.errors),
        unknown_because=model.unknown_because,
        failures=model.metadata.failures,
        fidelities=model.metadata.fidelities,
        compression=CompressionRecord(model.approximant.size, copy.errors),
    )
    return Model(copy.model.approximant, replace(copy.model.outputs, shape=model.shape), metadata)


def _without_failures(model: Model) -> Model:
    return replace(model, metadata=replace(model.metadata, failures=None))


def _require_regression(model: Model) -> None:
    if model.metadata.compression:
        raise ValueError(
            "this model is compressed already. For another tol, compress the original."
        )
    if model.approximant.interpolates:
        raise ValueError(
            "compress needs a regression, and this model is on a sparse grid already. For a "
            "smaller one, give interpolate or from_table a larger tol."
        )
    if model.metadata.output_on is not None:
        raise ValueError(
            "a model built with output_on cannot be compressed, as a grid would need every site of "
            "its curve or field. To evaluate whole curves or fields quickly, use on_product."
        )
    for j, item in enumerate(model.space.inputs):
        if isinstance(item.extent, CloudGeometry) and item.dim > 1:
            raise ValueError(
                f"{model.space.label(j)} is a Cloud, so a grid could use only its points, and its "
                "loss between them would go unseen. Fit the rows with a range for each coordinate, "
                "and compress that."
            )


def _default_tolerance(model: Model) -> float:
    """One that suits the most accurate output. A constant one, with no error, has no say."""
    errors = _without_failures(model).error_estimates
    if not np.isfinite(errors).all():
        raise ValueError(
            "by default, compress keeps well within the model's own error, but that is unknown. "
            "Give it a tol, such as 1e-3."
        )
    least = min(errors[errors > 0], default=0.0)
    return max(_SHARE_OF_THE_ERROR * float(least), _LEAST_TOLERANCE)


def _grid_space(space: InputSpace) -> GridSpace:
    """The same inputs, but with a direction for each coordinate of a uniform box.

    A sparse grid gains nothing within one direction.
    """
    directions = []
    names = []
    for j, item in enumerate(space.inputs):
        if item.dim > 1 and isinstance(item.extent, Cuboid) and item.measure is None:
            sides = map(IntervalGeometry, item.extent.lower, item.extent.upper)
            directions += [GridDirection.on(side, Options()) for side in sides]
            names += space.coordinate_names()[space.column_slice(j)]
        else:
            directions.append(_direction(item))
            names.append(space.names[j])
    return GridSpace(directions, names if space.given_names or len(names) > len(space) else None)


def _direction(item: Input) -> GridDirection:
    """A logarithm that the regression has learned is kept, and so is the uniform measure."""
    if item.chart.map == item.extent.chart.map:
        return GridDirection.on(item.extent, Options(distribution=item.measure))
    from scipy.stats import uniform

    (low,), (high,) = item.extent.lower.tolist(), item.extent.upper.tolist()
    interval = IntervalGeometry(low, high, log=True)
    measure = measure_on(interval, uniform(low, high - low))
    return GridDirection.on(interval, Options(distribution=measure))


def _complaints(copy: Resampled, tol: float, original_cost: float) -> str:
    """Speed is judged by counting operations, which is the same every time, but may be off by 3."""
    grid = copy.model.approximant
    sentences = []
    if not copy.error <= tol:
        sentences.append(
            f"compress lost {copy.error:.1e} standard deviations with {grid.size:,} points, which "
            f"is more than tol={tol:.2g}. The error estimate counts that."
        )
    if grid.cost >= original_cost:
        sentences.append(
            "The compressed model is likely no faster: a query takes about "
            f"{grid.cost / original_cost:.1f} times as many operations as with the regression. "
            "Keep that, or give a larger tol."
        )
    return " ".join(sentences)
