"""`kernelgrid fit`: from rows in any order to the model of a table, or to a regression."""

import argparse
import math
import re
import warnings
from dataclasses import replace

import numpy as np

from kernelgrid._api.columns import column_groups, scattered_space
from kernelgrid._api.given_fields import fields_of_rows
from kernelgrid._base.arrays import positive_number
from kernelgrid._cli.fidelities import fidelity_columns, with_fidelities
from kernelgrid._cli.messages import in_options, say
from kernelgrid._cli.tables import open_reader
from kernelgrid._inputs.names import position_of, positions_of
from kernelgrid._inputs.points import read_points
from kernelgrid._readers.finding import Wanted
from kernelgrid._readers.numerals import parse_number
from kernelgrid._readers.reader import Reader
from kernelgrid._regression.building import RowNames
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._regression.samples import fit_samples
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import describe
from kernelgrid._surrogate.storage import write_model
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._tables.fitting import fit_table
from kernelgrid._tables.rows import DEFAULT_MERGE, ColumnGroup, NamedRows, entries, find_axes

_MAY_BE_NOISE = 0.01
"""Any rows in one direction form a table. Above this relative error, they may well be noisy."""


def _periods(reader: Reader, inputs: list[str], given: list[str]) -> dict[int, tuple[float, ...]]:
    """For each column that a --period names, its two ends or its length."""
    periods = {}
    for argument in given:
        name, _, ends = argument.rpartition("=")
        numbers = [parse_number(end) for end in re.split("[,:]", ends)]
        places = positions_of(name, inputs) or positions_of(name, reader.names[: len(inputs)])
        if len(places) != 1 or None in numbers or len(numbers) > 2:
            raise ValueError(
                f"--period must be like {inputs[0]}=0,360 for one of {inputs}, got {argument!r}"
            )
        periods[places[0]] = tuple(end for end in numbers if end is not None)
    return periods


def _with_mixtures(
    groups: list[ColumnGroup], names: list[str], options: argparse.Namespace
) -> list[ColumnGroup]:
    """The groups, of which those that a --simplex names are marked. `names` has all columns."""
    marked = list(groups)
    for argument in options.simplex:
        if argument not in options.direction or "," not in argument:
            raise ValueError(
                f"--simplex must repeat a --direction of two or more columns, got {argument!r} "
                f"beside {options.direction}. For example: --direction a,b,c --simplex a,b,c"
            )
        j = options.direction.index(argument)
        marked[j] = groups[j]._replace(shares=tuple(names[groups[j].columns]))
    return marked


def _read_rows(reader: Reader, inputs: int) -> NamedRows:
    """All rows. Only outputs may be missing, and no column entirely."""
    if len(set(reader.names)) < len(reader.names):
        raise ValueError(
            f"each column may be used once and needs a name of its own; got {reader.names}"
        )
    rows, lines = reader.whole()
    reader.require_finite(np.where(np.isnan(rows), 0, rows), lines)
    empty = np.flatnonzero(np.isnan(rows).all(axis=0))
    if len(empty):
        raise ValueError(f"{reader.file} has no number in the column {reader.names[empty[0]]!r}")
    units = {name: unit for name, unit in zip(reader.names, reader.units, strict=True) if unit}
    columns = ColumnNames(reader.names[:inputs], reader.names[inputs:], units)
    return NamedRows(rows[:, :inputs], rows[:, inputs:], columns, reader.file, "line", lines)


def _request(options: argparse.Namespace, rows: NamedRows) -> WarpRequest:
    """That of --transform and --bounds. A word without a name is for all other outputs."""
    names = rows.columns.outputs
    words = {name: word for name, _, word in (x.rpartition("=") for x in options.transform)}
    common = WarpRequest.of(words.pop("", None)).common
    bounds = options.bounds and [None if math.isinf(end) else end for end in options.bounds]
    return replace(WarpRequest.of(words, bounds), common=common).named(names)


def _axis(
    reader: Reader, rows: NamedRows, groups: list[ColumnGroup], options: argparse.Namespace
) -> int | None:
    """The direction along which each run has a curve or a field, if there is one.

    That of --output-on; or in a table as `runs` writes it, the one behind the outputs.
    """
    if options.output_on:
        return position_of(options.output_on, [group.name for group in groups], "directions")
    if reader.header[:1] != ["id"] or options.tol is not None or options.monotone:
        return None
    for j, group in enumerate(groups):
        if len(groups) > 1 and len(reader.header) - 1 in reader.positions[group.columns]:
            runs = len(np.unique(np.delete(rows.points, group.columns, axis=1), axis=0))
            sites = len(np.unique(rows.points[:, group.columns], axis=0))
            if runs >= FEWEST_RUNS and sites > 1 and len(rows.points) >= runs * sites:
                return j
    return None


def _regression(
    rows: NamedRows,
    groups: list[ColumnGroup],
    options: argparse.Namespace,
    reason: str,
    axis: int | None = None,
) -> Model:
    if options.tol is not None or options.monotone:
        raise ValueError(
            f"--tol and --monotone need a table to interpolate, but {reason}. Leave them out."
        )
    say(f"Fitting by regression, as {reason}.")
    values = rows.values[:, 0] if rows.values.shape[1] == 1 else rows.values
    noise = None if options.noise is None or math.isnan(options.noise) else options.noise
    request = _request(options, rows)
    named = RowNames(rows.word, rows.numbers)
    if axis is not None:
        runs = fields_of_rows(rows.points, groups, values, axis, named, rows.columns)
        return runs.fit(noise, request, None)
    space = scattered_space(rows.points, groups)
    batch = read_points(space, rows.points)
    return fit_samples(space, batch, values, noise, request, None, named, rows.columns)


def _model(rows: NamedRows, groups: list[ColumnGroup], options: argparse.Namespace) -> Model:
    """That of a table if the rows form one and are not to be smoothed; otherwise a regression."""
    for name in ("fidelity", "noise", "bounds", "simplex"):
        if getattr(options, name) not in (None, []):
            return _regression(rows, groups, options, f"--{name} was given")
    merge = DEFAULT_MERGE if options.merge is None else options.merge
    placement = find_axes(rows.points, groups, merge, say)
    if reason := placement.scattered_because:
        advice = "if a table's values wander, raise --merge"
        return _regression(rows, groups, options, f"{reason} ({advice})")
    say(f"Interpolating, as the rows form a table of shape {placement.shape}. --noise smooths.")
    model = fit_table(
        placement.space(),
        entries(rows, placement, average=options.average),
        None if options.tol is None else positive_number(options.tol, "tol"),
        _request(options, rows),
        rows.columns,
        placement.jitter,
        monotone=options.monotone,
    )
    if (
        len(groups) == 1
        and len(rows.points) >= FEWEST_RUNS
        and model.error_estimate > _MAY_BE_NOISE
    ):
        apart = " ".join(f"--direction {name}" for name in rows.columns.inputs)
        warnings.warn(
            "the model passes through every row, and misses those that are held out by "
            f"{model.error_estimate:.0%} of their spread. If that is noise, fit a regression: give "
            "--noise" + (f", or {apart}." if len(rows.columns.inputs) > 1 else "."),
            RuntimeWarning,
            stacklevel=1,
        )
    return model


def fit(options: argparse.Namespace) -> None:
    """Read a table with a row for each point, fit it, and save the model."""
    directions = [direction.split(",") for direction in options.direction]
    directions += [[name] for name in fidelity_columns(options) if [name] not in directions]
    inputs = [name for direction in directions for name in direction]
    outputs = [name for group in options.output for name in group.split(",")]
    is_two_way = (len(directions), len(inputs), len(outputs)) == (2, 2, 1)
    may_be_matrix = is_two_way and not any(map(str.isdecimal, inputs))
    reader = open_reader(
        options, Wanted(inputs + outputs, (), dict.fromkeys(inputs), may_be_matrix)
    )
    rows = _read_rows(reader, len(inputs))
    warp = _request(options, rows).fixed(rows.values.shape[1])
    if (row := warp.first_misfit(rows.values)) is not None:
        where = f"in {reader.file}, line {rows.numbers[row]}"
        raise ValueError(warp.misfit_message(rows.values[row], where))
    groups = column_groups(
        rows.columns.inputs,
        list(map(len, directions)),
        [column.notation for column in reader.columns],
        _periods(reader, inputs, options.period),
    )
    groups = _with_mixtures(groups, rows.columns.inputs, options)
    rows, groups = with_fidelities(rows, groups, directions, options)
    if (axis := _axis(reader, rows, groups, options)) is None:
        model = _model(rows, groups, options)
    else:
        reason = f"each run has values along {groups[axis].name}"
        model = _regression(rows, groups, options, reason, axis)
    write_model(options.out, model)
    say(f"{in_options(describe(model), 'fit')}\nWrote {options.out}")
