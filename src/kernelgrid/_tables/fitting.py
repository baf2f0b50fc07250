"""The model of a table: its directions are tuned, its missing cells filled, and its grid chosen."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.domains.domain import Geometry
from kernelgrid._sparse.fitting import interpolant
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import GridSpec, SmolyakRule
from kernelgrid._surrogate.metadata import Columns, Metadata, TableRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._tables.compression import compress
from kernelgrid._tables.missing_cells import fill_missing_cells
from kernelgrid._tables.table import Survey, Table
from kernelgrid._tables.tuning import in_logarithm, tuned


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
    columns: Columns | None = None,
    jitter: list[float] | None = None,
) -> Model:
    """The model of values on the product of the directions' sites, as in `from_table`."""
    table, survey = _read(space, values)
    chosen, held_out = zip(
        *(tuned(d, table, survey, j) for j, d in enumerate(space.directions)), strict=True
    )
    space = space.replaced(chosen)
    if [direction.domain for direction in chosen] != table.domains:
        table, survey = _read(space, values)
    if tol is None:
        every_block = SmolyakRule(np.ones(len(space)), sum(h.depth for h in space.hierarchies))
        spec = GridSpec(space, every_block)
        spec.require_room(table.outputs)
        approximant = interpolant(spec, table.at_points(spec.grid))
        error = largest = None
    else:
        approximant, error, largest = compress(space, table, survey, tol)
    estimate = None
    if np.isfinite(held_out).all() or error is not None:
        estimate = math.hypot(error or 0, *filter(math.isfinite, held_out))
    metadata = Metadata(
        error_estimate=estimate,
        table=TableRecord(table.size, len(survey.missing_cells), error, largest),
        columns=columns,
        adaptive=None if tol is None else True,
        jitter=jitter,
    )
    return Model(approximant, table.output_shape, metadata)


def _read(space: GridSpace, values: ArrayLike) -> tuple[Table, Survey]:
    """The table with its missing cells filled, and the survey of it from before they were."""
    table = Table(space, [space.given_sites(j, "a table") for j in range(len(space))], values)
    survey = Survey(table)
    fill_missing_cells(table, survey)
    return table, survey
