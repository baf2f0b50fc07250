"""The model of a table: its directions are tuned, its missing cells filled, and its grid chosen."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.domains.domain import Geometry
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.fitting import interpolant
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import GridSpec, SmolyakRule
from kernelgrid._surrogate.metadata import ColumnNames, Metadata, TableRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import poor_fit
from kernelgrid._surrogate.warp_advice import MOST_VALUES, with_logarithm_advice
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._tables.compression import compress
from kernelgrid._tables.estimate import estimate_squares, noise_outputs
from kernelgrid._tables.missing_cells import fill_missing_cells
from kernelgrid._tables.monotone import monotone_table, require_monotone_possible
from kernelgrid._tables.survey import Survey
from kernelgrid._tables.table import Table
from kernelgrid._tables.tuning import in_logarithm, tuned

_SAMPLES = 512
"""The points at which the spread of a transformed output is measured."""


def table_axis(domain: Geometry) -> GridDirection:
    """The direction for a table's axis of which the user gave only the sites."""
    # Over more than twelve decades, the lowest sites are distinct only in the logarithm.
    if isinstance(domain, CloudGeometry):
        other = in_logarithm(domain, Options())
        if other and len(other.thinning.rows) > len(domain.thinning.rows):
            domain = other
    return GridDirection.on(domain, Options())


def fit_table(
    space: GridSpace,
    values: ArrayLike,
    tol: float | None,
    request: WarpRequest,
    columns: ColumnNames | None = None,
    jitter: list[float] | None = None,
    *,
    monotone: bool = False,
) -> Model:
    """The model of values on the product of the directions' sites, as in `from_table`."""
    request = request.named(columns.outputs if columns else None)

    def fitted(warps: WarpRequest) -> tuple[Model, Survey]:
        return _fitted(space, values, tol, warps, columns, jitter, monotone=monotone)

    model, survey = fitted(request)
    if survey.counts.sum() <= MOST_VALUES and tol is None:
        model = with_logarithm_advice(
            model, request, survey.low, survey.high, lambda other: fitted(other)[0]
        )
    if message := poor_fit(model, "The entries are too far apart, or are mostly noise."):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model


def _fitted(
    space: GridSpace,
    values: ArrayLike,
    tol: float | None,
    request: WarpRequest,
    columns: ColumnNames | None,
    jitter: list[float] | None,
    *,
    monotone: bool,
) -> tuple[Model, Survey]:
    table, survey = _read(space, values, request)
    if monotone:
        require_monotone_possible(space, table, tol)
    directions, fits = zip(
        *(tuned(d, table, survey, j) for j, d in enumerate(space.directions)), strict=True
    )
    space = space.replaced(directions)
    if [direction.domain for direction in space.directions] != table.domains:
        table, survey = _read(space, values, request)
    outputs = table.output_map
    record = TableRecord(table.size, len(survey.missing_cells) // outputs.norm.parts, None, None)
    on_entries = np.zeros(1)
    if monotone:
        finer, entries = monotone_table(space, table, fits)
        approximant = _through_every_entry(finer, _table(finer, entries, WarpRequest()))
        in_user_units = Survey(table, in_user_units=True)
        outputs = replace(outputs, limits=np.array([in_user_units.low, in_user_units.high]))
    elif tol is None:
        approximant = _through_every_entry(space, table)
    else:
        in_user_units = survey if outputs.warp.is_linear else Survey(table, in_user_units=True)
        approximant, on_entries, largest = compress(space, table, in_user_units, tol)
        record = replace(record, error=float(on_entries.max()), max_error=largest)

    squares, reason = estimate_squares(space, table, survey, fits, monotone)
    between = np.sqrt(outputs.norm.pooled(squares))
    if not outputs.warp.is_linear:
        sample = approximant.values(unit_sample(space, _SAMPLES))
        between = outputs.norm.in_user_units(between, sample)
    metadata = Metadata(
        error_estimates=np.hypot(between, on_entries),
        unknown_because=reason,
        table=record,
        columns=columns,
        adaptive=None if tol is None else True,
        jitter=jitter,
    )
    return Model(approximant, outputs, metadata), survey


def _through_every_entry(space: GridSpace, table: Table) -> GridApproximant:
    every_block = SmolyakRule(np.ones(len(space)), sum(h.depth for h in space.hierarchies))
    spec = GridSpec(space, every_block)
    spec.require_room(table.outputs)
    return interpolant(spec, table.at_points(spec.grid))


def _table(space: GridSpace, values: ArrayLike, request: WarpRequest) -> Table:
    domains = [space.given_sites(j, "a table") for j in range(len(space))]
    return Table(space, domains, values, request)


def _read(space: GridSpace, values: ArrayLike, request: WarpRequest) -> tuple[Table, Survey]:
    """The table with its missing cells filled, and its survey."""
    table = _table(space, values, request)
    survey = Survey(table)
    fill_missing_cells(table, survey)
    # Errors in an output that is rounding noise count as little as they would in the largest one.
    survey.scale[noise_outputs(table, survey)] = survey.scale.max()
    return table, survey
