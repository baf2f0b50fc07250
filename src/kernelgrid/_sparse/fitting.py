"""Interpolating on a fixed grid, with no study: values in, model out."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.progress import progress_bar
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._study.calls import CheckedFunction, Runs, checked_values, require_finite
from kernelgrid._surrogate.model import Model


def interpolant(spec: GridSpec, values: Floats, progress: bool | None = None) -> GridApproximant:
    """The interpolant of finite values at the grid's points, whose memory is taken over."""
    spec.grid.prepare()
    shown = None if progress else progress  # Fitting is brief: even on request, it shows if slow.
    with progress_bar(len(spec.space), "fitting", "direction", shown) as advance:
        surpluses = spec.grid.hierarchize(values.reshape(len(values), -1), advance)
    return GridApproximant(spec, surpluses)


def fit_array(spec: GridSpec, given: object) -> Model:
    """The model of the values that a user gave for the grid's points."""
    spec.require_room(1)

    def point_at(row: int) -> Floats:
        return spec.grid.points(row, row + 1)[0, :]

    values = checked_values(given, point_at, spec.size, None, "the array of values")
    require_finite(values, point_at, "the array of values")
    return Model(interpolant(spec, np.array(values, order="C")), values.shape[1:])


def fit_function(spec: GridSpec, function: CheckedFunction, progress: bool | None) -> Model:
    """The model of a vectorised function, which is called on batches of bounded size."""
    spec.require_room(1)
    spec.grid.prepare()
    values, done = np.empty(0), 0
    try:
        with progress_bar(spec.size, "sampling", "run", progress) as advance:
            while done < spec.size:
                points = spec.grid.points(done, done + function.batch_size(spec.size - done))
                batch = function(points)
                if not done:
                    spec.require_room(math.prod(batch.shape[1:]))
                    values = np.empty((spec.size, *batch.shape[1:]))
                values[done : done + len(batch)] = batch
                done += len(batch)
                require_finite(batch, points.__getitem__, "f")
                advance(len(batch))
    except BaseException as error:
        Runs(lambda: spec.grid.points(0, done), values[:done]).attach_to(error)
        raise
    model = Model(interpolant(spec, values, progress), values.shape[1:])
    function.check_erratic(model, spec.size)
    return model
