"""Reading the fields that a user gives: as an array, or as rows that each have one site."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.columns import InputColumns, are_column_names, scattered_space
from kernelgrid._api.direction import given_space, space_of_runs, without_levels
from kernelgrid._base.arrays import Floats, Values, brief, number_array
from kernelgrid._combined.field_samples import fit_fields, gathered
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.labels import checked_units, labelled_columns
from kernelgrid._inputs.names import position_of
from kernelgrid._inputs.points import Batch, read_points
from kernelgrid._inputs.quantities import in_units
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import RowNames
from kernelgrid._sparse.field import GridField
from kernelgrid._sparse.levels.options import Options
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import NamedValues, outputs_in, read_values
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._tables.rows import ColumnGroup
from kernelgrid._tables.tuning import in_logarithm

_MOSTLY_GAPS = 0.8
"""Rows that leave more than this share of the runs' sites empty have no common sites."""


class GivenFields(NamedTuple):
    """Runs that each gave a field. Only the `columns` include the field's direction."""

    space: InputSpace
    field: GridField
    batch: Batch
    values: Values
    named: RowNames
    columns: ColumnNames | None

    def fit(self, noise: ArrayLike | None, request: WarpRequest, progress: bool | None) -> Model:
        runs = self.space, self.field, self.batch, self.values
        return fit_fields(*runs, noise, request, progress, self.named, self.columns)


def read_fields(
    directions: Any, x: object, y: object, names: list[str] | None, output_on: str | int
) -> GivenFields:
    """The runs in the arguments of `from_samples`."""
    if are_column_names(directions):
        inputs, points, groups = InputColumns.of(x, directions)
        named = outputs_in(x, names, inputs) if y is None else read_values(y, names, x)
        columns = named.columns(inputs, x, keeps_inputs=True)
        return fields_of_rows(points, groups, named.values, output_on, RowNames(), columns)
    if y is None:
        raise TypeError(
            "with output_on, give y with the shape (runs, sites, ...). For a frame with a row for "
            "each run and site, give the names of its columns as the directions."
        )
    whole = given_space(directions)
    space, field = space_of_runs(whole, output_on)
    assert field is not None
    values, names, units = _read_fields(y, names)
    field.require_whole(values)
    units = {**checked_units(x, space.coordinate_names(), {}), **units}
    at_one_site = NamedValues(values[:, 0], names, units)
    columns = at_one_site.columns(whole.coordinate_names(), None, keeps_inputs=False)
    space = without_levels(space)
    return GivenFields(space, field, read_points(space, x), values, RowNames(), columns)


def _read_fields(y: object, names: list[str] | None) -> NamedValues:
    """A dict has a field for each output, and the columns of a frame are the sites."""
    columns = labelled_columns(y)
    if columns and np.ndim(columns[0][1]) > 1:
        return read_values(y, names or [str(label) for label, _ in columns])
    return NamedValues(number_array(in_units(y, names or [], {}), "the values"), names)


def fields_of_rows(
    points: Floats,
    groups: list[ColumnGroup],
    values: Values,
    output_on: str | int,
    named: RowNames,
    columns: ColumnNames | None,
) -> GivenFields:
    """The runs in rows that each have the value at one site. Messages name a run's first row."""
    j = position_of(output_on, [group.name for group in groups], "directions")
    if values.shape[:1] != (len(points),):
        raise ValueError(
            f"the values must have a row for each of the {len(points):,} points, got the shape "
            f"{values.shape}"
        )
    spanned = scattered_space(points, groups)
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    sites, numbers = np.unique(points[rows, groups[j].columns], axis=0, return_inverse=True)
    cloud = groups[j].domain(sites)
    inputs = list(spanned.inputs)
    inputs[j] = Input.on(in_logarithm(cloud, Options()) or cloud)
    space, field = space_of_runs(InputSpace(inputs, spanned.names), j)
    assert field is not None
    parameters = np.delete(points[rows], groups[j].columns, axis=1)
    runs = len(np.unique(parameters, axis=0))
    if len(rows) < (1 - _MOSTLY_GAPS) * runs * len(sites):
        raise ValueError(
            f"with output_on, the runs must share their sites, but {len(rows):,} rows have "
            f"{runs:,} runs and {len(sites):,} values of {brief(groups[j].name)}. Resample the "
            "runs to common sites, or leave output_on out."
        )
    firsts, fields = gathered(parameters, numbers.ravel(), values[rows], len(sites))
    space = without_levels(space)
    batch = read_points(space, parameters[firsts])
    return GivenFields(space, field, batch, fields, named.of(rows[firsts]), columns)
