"""The public `from_table`."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kernelgrid._api.columns import InputColumns, are_column_names
from kernelgrid._api.direction import plain_grid_space
from kernelgrid._api.labelled_table import LabelledTable
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._base.arrays import Floats, brief, positive_number, unmasked
from kernelgrid._base.facade import plain_signature, unwrap, wrap
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._inputs.domains.simplex import Simplex
from kernelgrid._inputs.labels import known_columns, labelled_columns
from kernelgrid._inputs.measure import choice_of, is_discrete
from kernelgrid._inputs.names import positions_of
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.quantities import in_units, is_quantity
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.naming import (
    OutputNames,
    checked_output_names,
    in_output_order,
    outputs_in,
    read_values,
    with_outputs,
)
from kernelgrid._surrogate.warp_request import Transform, WarpRequest
from kernelgrid._tables.fitting import fit_table, table_axis
from kernelgrid._tables.rows import DEFAULT_MERGE, NamedRows, entries, find_axes, place_on


@plain_signature
def from_table(
    directions: Iterable[Any] | Mapping[str, Any],
    values: Points | None = None,
    *,
    outputs: OutputNames = None,
    tol: float | None = None,
    transform: Transform = None,
    monotone: bool = False,
) -> Surrogate:
    """Build a surrogate of values on a product of given sites.

    Parameters
    ----------
    directions : list or dict
        For each leading axis of `values`, its sites in the order of that axis: an array, a `Cloud`
        or a `Mesh`, or a `Direction` on one of those. The data decide how to interpolate, unless
        a `Direction` says it: splines for one coordinate, perhaps in its logarithm, and otherwise
        a kernel, or elements if the sites are graded. An array of names becomes a `Choice`.
        A `DataArray` alone gives both the directions and the values. For a frame with a row for
        each point, a list of its columns' names will do; "lat,lon" is one direction of two.
    values : array_like, shape (n_1, ..., n_d, ...), or a frame
        NaN and masked entries are gaps, which are filled from the entries around them. A
        memory-mapped array is read piece by piece. The axes of a `DataArray` or a frame go by their
        names. Values may be complex. A frame that has a column for each direction gives a row for
        each point, in any order; points that it lacks are gaps.
    outputs : str or list of str, optional
        A name for each entry of a value. Of a frame of rows, these columns are the values; by
        default it is the only one that is no direction. A `DataArray` brings its own name.
    tol : float, optional
        Keep only the blocks needed for this RMS error on the table, relative to the standard
        deviation of the worst output. Without it every entry is reproduced. `model.table` has the
        compression and the error that was measured.
    transform : "log", "none" or dict, optional
        As in `interpolate`.
    monotone : bool
        Never leave the range of the entries around a point. The model is then monotone along each
        axis along which all entries are. It needs axes of one coordinate, and no `tol`.

    Examples
    --------
    >>> model = from_table({"t": [0, 2, 1], "p": [10, 20]}, [[0, 0], [20, 40], [10, 20]])
    >>> float(model([1.5, 15]).round(9))
    22.5
    """
    tol = None if tol is None else positive_number(tol, "tol")
    names = checked_output_names(outputs)
    request = WarpRequest.of(transform)
    labelled = None
    if values is None:
        if (labelled := LabelledTable.of(directions)) is None:
            raise TypeError(
                "from_table needs the directions and the values, or one DataArray; got only "
                f"{brief(directions)}. For a frame of rows, put its directions' names first."
            )
        directions = labelled.directions()
    if isinstance(directions, Mapping):
        pairs = directions.items()
        directions = {k: in_units(x, [k], {}) if is_quantity(x) else x for k, x in pairs}
    if are_column_names(directions):
        inputs, points, groups = InputColumns.of(values, directions)
        rows = _named_rows(values, inputs, points, names)
        placement = find_axes(points, groups, DEFAULT_MERGE, _warn)
        if reason := placement.scattered_because:
            raise ValueError(f"{reason}. For scattered rows, use from_samples.")
        space = placement.space()
    else:
        space = plain_grid_space(directions, "from_table", _axis)
        if not _has_rows(values, space):
            array, names = _array(values, labelled or LabelledTable.of(values), space, names)
            model = fit_table(space, array, tol, request.named(names), monotone=bool(monotone))
            return wrap(Surrogate, with_outputs(model, names))
        points = read_points(space, values).points
        rows = _named_rows(values, space.coordinate_names(), points, names)
        placement = place_on(space, rows)
    array = entries(rows, placement, average=False)
    model = fit_table(
        space, array, tol, request, rows.columns, placement.jitter, monotone=bool(monotone)
    )
    return wrap(Surrogate, model)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=5)


def _has_rows(values: object, space: GridSpace) -> bool:
    """Whether the values are a frame with a column for each coordinate."""
    labels = [label for label, _ in labelled_columns(values) or ()]
    return all(positions_of(name, labels) for name in space.coordinate_names())


def _named_rows(
    frame: object, inputs: list[str], points: Floats, names: list[str] | None
) -> NamedRows:
    named = outputs_in(frame, names, inputs)
    columns = named.columns(inputs, frame, keeps_inputs=True)
    assert columns is not None
    if not len(points) or named.values.shape[:1] != (len(points),):
        raise ValueError(
            f"expected rows with a value each, got {len(points):,} points and values of the shape "
            f"{named.values.shape}"
        )
    for row, c in np.argwhere(~np.isfinite(points))[:1]:
        raise ValueError(f"row {row} has no finite {inputs[c]!r}. Fill it in, or drop the row.")
    values = named.values.reshape(len(points), -1)
    return NamedRows(points, values, columns, "the frame", "row", np.arange(len(points)))


def _array(
    values: Any, labelled: LabelledTable | None, space: GridSpace, names: list[str] | None
) -> tuple[Any, list[str] | None]:
    """The values with the directions' axes first, and the outputs' names."""
    if isinstance(values, Mapping):
        arrays = {}
        for name, table in values.items():
            table = in_units(table, [str(name)], {})
            one = LabelledTable.of(table)
            arrays[name] = one.arranged(space)[0] if one else unmasked(table)
            if arrays[name].ndim != len(space):
                raise ValueError(
                    f"expected a column for each of {brief(space.coordinate_names())}, or for each "
                    f"output an array of {len(space)} axes; got {brief(list(values))}"
                )
        return read_values(arrays, names or checked_output_names(list(arrays)))[:2]
    if labelled is None:
        if names and known_columns(values, names):
            return read_values(values, names)[:2]
        return in_units(values, names or [], {}), names
    array, own = labelled.arranged(space, names or ())
    if names and own and array.ndim > len(space):
        by_name = dict(zip(own, np.moveaxis(array, -1, 0), strict=True))
        array = in_output_order(by_name, ColumnNames([], names))
    return array, names or own


def _axis(item: Any) -> GridDirection:
    if isinstance(item, Simplex):
        raise ValueError(
            f"a table's axis is a list of sites, and {item} has none. Use from_samples for runs at "
            "any mixtures, such as those of a simplex lattice."
        )
    if isinstance(item, Domain):
        return table_axis(unwrap(item))
    if is_discrete(item):
        return table_axis(choice_of(item))
    sites = unmasked(item)
    has_names = sites.ndim == 1 and len(sites) and isinstance(sites[0], str)
    return table_axis(ChoiceGeometry(sites) if has_names else CloudGeometry(item))
