"""Interpolating on a fixed grid, with no study: values in, model out."""

import math
import warnings
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._base.progress import progress_bar
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._study.calls import (
    CheckedFunction,
    Runs,
    checked_values,
    require_finite,
    require_transformable,
)
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.quality import MORE_RUNS, poor_fit
from kernelgrid._surrogate.warp_advice import MOST_VALUES, with_logarithm_advice
from kernelgrid._surrogate.warp_request import WarpRequest

_SPARED = 1 << 24
"""Values are fitted in a copy if both together have fewer bytes than this, so that an error in the
fit does not lose them. Larger grids are fitted in place."""
_CONVERGED = 0.1
"""If the highest blocks together are below this share of the largest block, no estimate is needed
to know that the model is far better than a constant."""
_MOST_JUDGED = 4_000_000
"""On a larger grid the estimate takes from seconds to minutes, so it waits to be asked for."""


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
    outputs = OutputMap.of(values)
    return Model(interpolant(spec, outputs.encode(np.array(values, order="C"))), outputs)


def with_grid_advice(model: Model, spec: GridSpec, values: Values, request: WarpRequest) -> Model:
    """The interpolant of these values at the grid's points, with any advice on the logarithm."""
    if values.size > MOST_VALUES or model.outputs.is_complex:
        return model
    rows = np.asarray(values, dtype=float).reshape(spec.grid.samples.size, -1)

    def refitted(other: WarpRequest) -> Model:
        outputs = replace(model.outputs, warp=other.fixed(model.outputs.count))
        return Model(interpolant(spec, outputs.encode(rows.copy())), outputs)

    return with_logarithm_advice(model, request, rows.min(axis=0), rows.max(axis=0), refitted)


def fit_function(
    spec: GridSpec,
    function: CheckedFunction,
    request: WarpRequest,
    progress: bool | None,
    *,
    judged: bool,
) -> Model:
    """The model of a vectorised function, which is called on batches of bounded size.

    If it is `judged`, a model that is hardly better than a constant brings a warning.
    """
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
                values = values.astype(np.result_type(values, batch), copy=False)
                values[done : done + len(batch)] = batch
                done += len(batch)
                require_finite(batch, points.__getitem__, "f")
                warp = request.fixed(math.prod(batch.shape[1:]))
                require_transformable(batch, warp, points.__getitem__)
                advance(len(batch))
        outputs = OutputMap.of(values, warp)
        encoded = outputs.encode(values)
        if encoded.base is values and 2 * values.nbytes < _SPARED:
            encoded = encoded.copy()
        elif encoded.base is values:
            done = 0  # Fitting overwrites them.
        approximant = interpolant(spec, encoded, progress)
    except BaseException as error:
        Runs(lambda: spec.grid.points(0, done), values[:done]).attach_to(error)
        raise
    model = Model(approximant, outputs)
    if judged and done:
        model = with_grid_advice(model, spec, values, request)
    message = function.advice(model, spec.size)
    if message is None and judged and spec.size <= _MOST_JUDGED and _may_be_poor(approximant):
        message = poor_fit(model, MORE_RUNS)
    if message:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model


def _may_be_poor(approximant: GridApproximant) -> bool:
    """A test of one pass over the surpluses. The error estimate costs as much as several fits."""
    grid, surpluses = approximant.grid, approximant.surpluses
    if len(grid.indices) == 1:
        return False  # Whoever asks for level 0 alone expects no more.
    offsets, totals = grid.slots.offsets, grid.indices.levels.sum(axis=1)
    filled = np.flatnonzero(np.diff(offsets))
    largest = np.maximum(
        np.maximum.reduceat(surpluses, offsets[filled]),
        -np.minimum.reduceat(surpluses, offsets[filled]),
    )
    with np.errstate(all="ignore"):
        shares = largest / largest[totals[filled] > 0].max(axis=0, initial=0.0)
        outermost = np.square(shares[totals[filled] == totals.max()]).sum(axis=0)
    return bool((outermost > _CONVERGED**2).any())
