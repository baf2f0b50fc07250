"""The model of the fields that a user gives: checked, screened and fitted."""

import math
import warnings

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, Values
from kernelgrid._base.progress import progress_bar
from kernelgrid._combined.field_model import FieldRegression, model_field
from kernelgrid._inputs.points import Batch
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.building import GivenRuns, RowNames
from kernelgrid._regression.model_runs import ModelRuns
from kernelgrid._regression.samples import noise_of_rows, usable_rows
from kernelgrid._regression.screening import input_warnings
from kernelgrid._sparse.field import GridField
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import MORE_RUNS, poor_fit
from kernelgrid._surrogate.warp_request import WarpRequest


def fit_fields(
    space: InputSpace,
    field: GridField,
    batch: Batch,
    values: Values,
    noise: object,
    request: WarpRequest,
    progress: bool | None,
    named: RowNames,
    columns: ColumnNames | None = None,
) -> Model:
    """The model of values with the axes run, site and more, as in `from_samples`.

    The `space` and the points lack the field's direction, and the `columns` have it.
    """
    field.require_whole(values)
    values = field.with_gaps(values)
    request = request.named(columns.outputs if columns else None)
    warp = request.fixed(math.prod(values.shape[2:]))
    rows, unit = usable_rows(space, batch, values, warp, named)
    usable = values if len(rows) == len(values) else values[rows]
    spreads = noise_of_rows(noise, np.fmax.reduce(values, axis=1), rows)
    given = GivenRuns(unit, usable, spreads, request)
    has_value = ~np.isnan(usable).all(axis=1).reshape(len(rows), -1)
    split = ModelRuns.of(space, batch.points[rows], given, has_value)
    first = int(space.columns[field.position])
    space = split.space
    with progress_bar(None, "fitting", "step", progress) as advance:
        fit = FieldRegression(space, model_field(field, split.order), split.given, advance)
    metadata = split.metadata(columns, fit.contributions, range(first, first + field.sites.dim))
    model = fit.model(metadata, rows, len(values), len(values) - len(rows))
    axes = Axes.of(fit.space, fit.unit)
    points = axes.map(fit.unit)
    said = [
        *input_warnings(space, axes, points),
        poor_fit(model, MORE_RUNS),
        *fit.warnings(named.of(rows)),
    ]
    for message in filter(None, said):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model


def gathered(points: Floats, sites: Ints, values: Values, count: int) -> tuple[Ints, Values]:
    """Fields from rows that each have the point of a run, one of `count` sites and a value.

    Returns the first row of each run, and its field with NaN for the sites that it lacks. Where a
    point and a site come again, so does the run.
    """
    numbers = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    cells = numbers * count + sites
    order = np.argsort(cells, kind="stable")
    repeats = np.empty(len(cells), dtype=np.int64)
    repeats[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    keys = numbers * (repeats.max() + 1) + repeats
    _, firsts, runs = np.unique(keys, return_index=True, return_inverse=True)
    fields = np.full((len(firsts), count, *values.shape[1:]), np.nan, dtype=values.dtype)
    fields[np.argsort(np.argsort(firsts))[runs], sites] = values
    return np.sort(firsts), fields
