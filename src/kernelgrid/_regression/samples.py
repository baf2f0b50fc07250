"""The model of the runs that a user gives: checked, screened and fitted."""

import math
import warnings

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, Values, brief, real_array
from kernelgrid._base.progress import progress_bar
from kernelgrid._inputs.points import Batch
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns, RowNames, ScreenedFit
from kernelgrid._regression.fitting import FEWEST_RUNS, require_within_limits
from kernelgrid._regression.model_runs import ModelRuns
from kernelgrid._regression.screening import hidden_error, input_warnings
from kernelgrid._regression.training import TrainingSet
from kernelgrid._regression.weights import weighted
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap, Shape
from kernelgrid._surrogate.quality import MORE_RUNS, poor_fit
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import Warp

_REPRODUCED = 1e-4
"""With no noise, a model that misses a run by more standard deviations than this brings a warning.
"""


def checked_noise(noise: object, runs: int | None, shape: Shape) -> Floats | None:
    """Standard deviations with a column for each output, and a row for each run or one for all."""
    if noise is None:
        return None
    array = real_array(noise, "noise")
    allowed = [(), shape, *([] if runs is None else [(runs,), (runs, *shape)])]
    if (
        isinstance(noise, bool)
        or array.shape not in allowed
        or (array < 0).any()
        or np.isinf(array).any()
    ):
        raise ValueError(
            "noise must be None to learn it, or standard deviations of 0 or more with one of the "
            f"shapes {list(dict.fromkeys(allowed))}; got {brief(noise)}"
        )
    if array.shape == shape == (runs,):
        raise ValueError(
            f"noise has {runs} entries, which may be for the runs or for the outputs. "
            f"Give it the shape {(runs, *shape)}."
        )
    rows = 1 if array.shape in ((), shape) else len(array)
    return np.broadcast_to(array.reshape(rows, -1), (rows, math.prod(shape)))


def usable_rows(
    space: InputSpace, batch: Batch, values: Values, warp: Warp, named: RowNames
) -> tuple[Ints, Floats]:
    """The rows with a point and a value, and their unit points. Any fault but NaN is an error.

    So are too few such rows for a regression, and too many.
    """
    points = batch.points
    require_within_limits(space, len(points))
    if values.shape[:1] != (len(points),) or not math.prod(values.shape[1:]):
        raise ValueError(
            f"the values must have a row for each of the {len(points):,} points, got the shape "
            f"{values.shape}"
        )
    flat = values.reshape(len(points), math.prod(values.shape[1:]))
    rows = np.flatnonzero(~(np.isnan(points).any(axis=1) | np.isnan(flat).all(axis=1)))
    if len(infinite := np.intersect1d(rows, np.flatnonzero(np.isinf(flat).any(axis=1)))):
        raise ValueError(
            f"{named(infinite[:1])} has an infinite value. Make it NaN to leave it out."
        )
    if not warp.is_linear and (k := warp.first_misfit(flat[rows])) is not None:
        raise ValueError(warp.misfit_message(flat[rows[k]], f"in {named(rows[k : k + 1])}"))
    unit, outside = space.to_unit(points[rows], "nan", batch.rounding)
    if outside is not None and len(outside):
        row = rows[outside[0]]
        raise ValueError(
            f"{named([row])}: {space.fault(points[row], batch.rounding)}. Widen the direction, or "
            f"leave out the {len(outside):,} of {len(points):,} runs that lie outside."
        )
    if len(rows) < FEWEST_RUNS:
        raise ValueError(
            f"a regression needs at least {FEWEST_RUNS} runs without NaN, got {len(rows)}. About "
            "ten for each input make a useful model."
        )
    return rows, unit


def noise_of_rows(noise: object, values: Values, rows: Ints) -> Floats | None:
    """A user's noise for all these values, as `checked_noise` gives it for some of their rows."""
    spreads = checked_noise(noise, len(values), values.shape[1:])
    if spreads is not None:
        spreads = spreads[rows] if len(spreads) > 1 else spreads
        if (np.isnan(spreads) & ~np.isnan(values[rows].reshape(len(rows), -1))).any():
            raise ValueError(f"noise must not be NaN for a run that has values, got {brief(noise)}")
    return spreads


def fit_samples(
    space: InputSpace,
    batch: Batch,
    values: Values,
    noise: object,
    request: WarpRequest,
    progress: bool | None,
    named: RowNames,
    columns: ColumnNames | None = None,
    *,
    weights: Floats | None = None,
    warns_of_gaps: bool = True,
) -> Model:
    """The model of values at points, as in `from_samples`.

    `weights` are the relative precisions of the rows. A row of weight 0 must have NaN in its point.
    """
    request = request.named(columns.outputs if columns else None)
    warp = request.fixed(max(math.prod(values.shape[1:]), 1))
    rows, unit = usable_rows(space, batch, values, warp, named)
    _require_values(values[rows], columns)
    spreads = noise_of_rows(noise, values, rows)
    given = GivenRuns(unit, values[rows], spreads, request)
    left_out = len(values) - len(rows)
    if weights is not None:
        left_out -= int((weights == 0).sum())
        given, kept = weighted(given, weights[rows])
        rows = rows[kept]
    has_value = ~np.isnan(given.values.reshape(len(rows), -1))
    split = ModelRuns.of(space, batch.points[rows], given, has_value)
    space = split.space
    with progress_bar(None, "fitting", "step", progress) as advance:
        fit = ScreenedFit.of(space, split.given, advance)
    runs = fit.fitted.runs
    outputs = OutputMap.of(values, runs.warp)
    model = fit.model(
        outputs, split.metadata(columns, fit.contributions), rows, len(values), left_out
    )
    points = fit.fitted.points[fit.fitted.runs.is_known]
    of_inputs = list(input_warnings(space, fit.fitted.axes, points))
    gaps = warns_of_gaps and not any(of_inputs) and runs.ranks is None and hidden_error(model)
    said = [
        *of_inputs,
        gaps or poor_fit(model, MORE_RUNS),
        *fit.warnings(named.of(rows)),
        _unreproduced(model, runs, named.of(rows)) if runs.is_exact else None,
    ]
    for message in filter(None, said):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model


def _require_values(values: Values, columns: ColumnNames | None) -> None:
    """Refuse an output that has too few values."""
    counts = (~np.isnan(values.reshape(len(values), -1))).sum(axis=0)
    if counts.min() < FEWEST_RUNS:
        position = int(counts.argmin())
        name = repr(columns.outputs[position]) if columns else position
        raise ValueError(
            f"a regression needs at least {FEWEST_RUNS} runs without NaN for each output, but "
            f"output {name} has {counts.min()}. Leave that output out."
        )


def _unreproduced(model: Model, runs: TrainingSet, named: RowNames) -> str | None:
    least = 1e-9 * np.nanmax(np.abs(runs.outputs))
    spreads = np.maximum(np.nanstd(runs.outputs, axis=0), least).clip(1e-300)
    misses = np.abs(model.approximant.values(runs.unit) - runs.outputs) / spreads
    misses = np.nan_to_num(misses).max(axis=1)
    if runs.ranks is not None:
        misses[runs.ranks < runs.ranks.max()] = 0.0
    if misses.max() <= _REPRODUCED:
        return None
    return (
        f"noise is 0, but the model misses {named([int(misses.argmax())])} by "
        f"{misses.max():.1g} standard deviations. Runs at or near one point differ, or there "
        "are too many to pass through. Leave noise out, to have it learned."
    )
