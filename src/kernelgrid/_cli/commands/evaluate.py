"""`kernelgrid eval` evaluates a model on the rows of a table, or at one point."""

import argparse
import os
from collections.abc import Callable, Iterator

import numpy as np

from kernelgrid._api.models import load
from kernelgrid._base.arrays import Floats, at_each_site
from kernelgrid._base.facade import unwrap
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import csv_header, csv_rows, csv_texts, writing
from kernelgrid._cli.tables import open_reader
from kernelgrid._combined.field_samples import gathered
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.labels import require_same_unit
from kernelgrid._inputs.names import positions_of
from kernelgrid._inputs.space import Outside
from kernelgrid._readers.cells import Cell, is_number, key, shown
from kernelgrid._readers.columns import CellError, Dates, Spelling, known_column
from kernelgrid._readers.finding import Wanted
from kernelgrid._readers.numerals import parse_number
from kernelgrid._readers.reader import Reader
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.validation import Comparison, compare
from kernelgrid._surrogate.value_layout import model_layout

_NUMBERS = 1 << 18
"""How many results are computed at a time. It is a limit on memory."""
_LEAST_FILLED = 0.5
"""Runs that have less than this share of a table's sites have too few in common to be compared
site by site. Their rows count as single points."""


def _within_jitter(model: Model, x: Floats) -> Floats:
    """Values that `fit` merged into the end of an axis count as that end."""
    jitter = model.metadata.jitter
    if not jitter or not any(jitter):
        return x
    ends = x.clip(*model.space.bounds())
    return np.where(np.abs(ends - x) <= jitter, ends, x)


class _Answers:
    """The columns that are written for a point: its inputs, and what was asked of the model."""

    def __init__(self, model: Model, options: argparse.Namespace) -> None:
        self._model, self._options, self._layout = model, options, model_layout(model)
        inputs, outputs = model.columns.inputs, self._layout.columns
        slopes = [f"d({y})/d({x})" for y in outputs for x in inputs] if options.gradient else []
        spreads = [f"uncertainty({y})" for y in self._layout.names] if options.uncertainty else []
        self.names = inputs + slopes + outputs + spreads
        if spreads and not model.approximant.has_uncertainties:
            raise ValueError(
                f"--uncertainty needs a regression, and {options.model} interpolates. Such models "
                'come from fit --noise, and from a study with method = "approximate".'
            )

    def rows(self, points: Floats, where: Callable[[int], str]) -> str:
        """The lines of CSV for some points. `where` names one of them for a message."""
        model = self._model
        options = self._options
        is_whole = ~np.isnan(points).any(axis=1, keepdims=True)
        x = _within_jitter(model, np.where(is_whole, points, np.nan))
        # A point outside is first marked by NaN, so that the error can name its line.
        outside: Outside = "nan" if options.outside == "raise" else options.outside
        values = self._layout.write(model.values(x, outside))
        is_outside = np.isnan(values[:, 0]) & ~np.isnan(x).any(axis=1)
        if options.outside == "raise" and is_outside.any():
            row = int(np.argmax(is_outside))
            raise ValueError(
                f"{where(row)}: {model.space.fault(x[row])}. "
                "To accept such points, give --outside nan, clip or extrapolate."
            )
        slopes = [self._layout.write(model.gradient(x, outside))] if options.gradient else []
        spreads = [model.uncertainty(x, outside).reshape(len(x), -1)] if options.uncertainty else []
        return csv_rows(np.hstack([points, *slopes, values, *spreads]), model.space.notations)


def _axis_among(model: Model, missing: list[int]) -> int | None:
    """The direction with sites whose columns these are, if the model's runs gave whole curves."""
    if model.metadata.runs is None:
        return None
    for j, item in enumerate(model.space.inputs):
        has_sites = isinstance(item.extent, SiteSet) and len(model.space) > 1
        if has_sites and missing == list(range(*model.space.columns[j : j + 2])):
            return j
    return None


def _along(model: Model, j: int, points: Floats) -> Floats:
    """For each of some points without direction j, the points at all of its sites."""
    domain = model.space.inputs[j].extent
    assert isinstance(domain, SiteSet)
    return at_each_site(points, domain.points[domain.usable], model.space.columns[j])


def _points(model: Model, words: list[str], options: argparse.Namespace) -> Floats:
    """The point of some arguments such as temp=300, or the curve if they leave out an axis."""
    names, _, cells = map(list, zip(*(word.rpartition("=") for word in words), strict=True))
    inputs, spelling, point = model.columns.inputs, Spelling(options.decimal, []), []
    places = [positions_of(name, inputs) for name in names]
    missing = [c for c in range(len(inputs)) if [c] not in places]
    axis = _axis_among(model, missing)
    if len(places) + len(missing) != len(inputs) or (missing and axis is None):
        raise ValueError(
            f"expected a table, or NAME=VALUE once for each of {inputs}; got {words}. For a model "
            "of curves or fields, leave out their axis to get a whole one."
        )
    for c, notation in enumerate(model.space.notations):
        if c in missing:
            continue
        cell = cells[places.index([c])]
        try:
            column = known_column(notation, [cell], spelling, options.dates)
            point.append(column.number(cell))
        except CellError as error:
            raise ValueError(f"{inputs[c]}: {cell!r} {error}") from None
        for guess in column.calendar.guesses(inputs[c]) if isinstance(column, Dates) else ():
            say(f"{guess}.")
        if np.isnan(point[-1]):
            raise ValueError(f"{inputs[c]} needs a value, got {cell!r}")
    return np.array([point]) if axis is None else _along(model, axis, np.array([point]))


def _open_table(model: Model, wanted: list[str], options: argparse.Namespace) -> Reader:
    """The command's table, whose `wanted` columns hold the inputs and then any outputs."""
    inputs, outputs, units = model.columns
    notations = dict(zip(wanted, model.space.notations, strict=False))
    reader = open_reader(options, Wanted(wanted, (), notations))
    for name, unit in zip([*inputs, *outputs], reader.units, strict=False):
        require_same_unit(name, unit, units, reader.file)
    return reader


def _run_after_run(model: Model, rows: Floats) -> tuple[Floats, int | None]:
    """For a model of curves: a row for each run at each site of the table, and the sites' number.

    Those that the table lacks have no values. Rows that are no such curves stay as they are.
    """
    space = model.space
    j = model.metadata.output_on
    if j is None or not np.isfinite(rows[:, : space.dim]).all() or not len(rows):
        return rows, None
    axis = slice(*space.columns[j : j + 2])
    sites, places = np.unique(rows[:, axis], axis=0, return_inverse=True)
    parameters = np.delete(rows[:, : space.dim], axis, axis=1)
    cells = len(np.unique(parameters, axis=0)) * len(sites)
    if len(sites) < 2 or len(rows) < _LEAST_FILLED * cells:
        return rows, None
    firsts, fields = gathered(parameters, places.ravel(), rows[:, space.dim :], len(sites))
    points = rows[firsts, : space.dim].repeat(len(sites), axis=0)
    points[:, axis] = np.tile(sites, (len(firsts), 1))
    return np.hstack([points, fields.real.reshape(len(points), -1)]), len(sites)


def compare_with_table(model: Model, options: argparse.Namespace) -> Comparison:
    """The model beside the runs in the command's table. Rows that are of no use are counted."""
    layout = model_layout(model)
    reader = _open_table(model, [*model.columns.inputs, *layout.columns], options)
    rows = np.vstack([np.empty((0, len(reader.names))), *(x.values for x in reader.pieces())])
    rows, sites = _run_after_run(model, rows)
    points, values = np.split(rows, [model.space.dim], axis=1)
    comparison = compare(model, _within_jitter(model, points), layout.read(values))
    comparison = comparison._replace(sites=sites)
    if note := comparison.omission(reader.file):
        say(note)
    return comparison


def _kept(cell: Cell, decimal: str | None) -> tuple[str, bool]:
    """The text of a cell, and whether it is a number. That gets a decimal point, as ours have."""
    if decimal == "," and isinstance(cell, str) and parse_number(cell, ",") is not None:
        return cell.replace(".", "").replace(",", "."), True
    return shown(cell), is_number(cell)


def _table_lines(reader: Reader, answers: _Answers, options: argparse.Namespace) -> Iterator[str]:
    """The header, and then the rows in pieces. Kept columns come first."""
    kept = (
        [c for c in range(len(reader.header)) if c not in reader.positions] if options.keep else []
    )
    titles, taken = (
        [reader.header[c] or f"column{c + 1}" for c in kept],
        set(map(key, answers.names)),
    )
    header = csv_header([f"{t} (given)" if key(t) in taken else t for t in titles] + answers.names)
    decimal = reader.decimal_of(kept)
    step = 1 + _NUMBERS // len(answers.names)
    for points, lines, cells in reader.pieces(with_empty=True, with_cells=bool(kept)):
        if options.outside != "nan":
            reader.require_finite(np.where(np.isnan(points), 0, points), lines)
        for start in range(0, len(points), step):
            part = slice(start, start + step)
            places = lines[part]
            text = answers.rows(points[part], lambda row: f"{reader.file}, line {places[row]}")  # noqa: B023
            if cells:
                others = ([row[c] if c < len(row) else "" for c in kept] for row in cells[part])
                starts = (csv_texts([_kept(c, decimal) for c in row]) for row in others)
                text = "".join(f"{a},{b}\n" for a, b in zip(starts, text.split("\n"), strict=False))
            yield header + text
            header = ""
    yield header


def evaluate(options: argparse.Namespace) -> None:
    """Write each point with what the model gives there."""
    model = unwrap(load(options.model))
    answers = _Answers(model, options)
    with writing(options.out) as write:
        if options.point or ("=" in options.table and not os.path.exists(options.table)):
            points = _points(model, [options.table, *options.point], options)
            write(csv_header(answers.names) + answers.rows(points, lambda _: "the point"))
        else:
            inputs = model.columns.inputs
            wanted = options.columns.split(",") if options.columns else inputs
            if len(wanted) != len(inputs):
                raise ValueError(f"--columns must name a column for each of {inputs}, got {wanted}")
            reader = _open_table(model, wanted, options)
            for text in _table_lines(reader, answers, options):
                write(text)
