"""Checking a model against runs: held-out ones, or a regression's own by cross-validation."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Values, at_each_site, brief, number_array
from kernelgrid._base.display import Display, TextTable, as_html, as_text
from kernelgrid._base.normal import BAND
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.labels import labelled_columns
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.space import InputSpace
from kernelgrid._surrogate.approximant import CONSTANT
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import inputs_in, outputs_in, values_for

_SHOWN_OUTPUTS = 20
"""The most rows of the printed table."""


class Comparison(NamedTuple):
    """Runs beside a model's predictions, with a row for each point and a column for each output.

    The numbers are in the user's units. NaN stands for a value that a run lacks, and for the
    prediction at a point outside the model.
    """

    predicted: Values
    actual: Values
    spreads: Floats | None = None
    """The standard deviation that the model expects of their difference, if it can tell."""
    is_cross_validated: bool = False
    sites: int | None = None
    """If each run gave a whole field: the number of successive rows that it has."""

    @property
    def is_used(self) -> Bools:
        """Which entries have both a value and a prediction."""
        return np.asarray(np.isfinite(self.actual) & ~np.isnan(self.predicted))

    @property
    def runs_used(self) -> int:
        """The number of runs of which any entry is used."""
        by_run = self.is_used.reshape(len(self.actual) // (self.sites or 1), -1)
        return int(by_run.any(axis=1).sum())

    def pairs(self, output: int) -> tuple[Values, Values]:
        """The predictions and the values of one output, for the rows that have both."""
        is_used = self.is_used[:, output]
        return self.predicted[is_used, output], self.actual[is_used, output]

    def errors(self) -> Floats:
        """The sizes of the differences; zero for entries that are not used."""
        return np.where(self.is_used, np.abs(self.predicted - self.actual), 0.0)

    def rms(self) -> Floats:
        """For each output, the RMS error; NaN if no run has it."""
        return _masked_rms(self.errors(), self.is_used)

    def omission(self, source: str) -> str | None:
        """What to say of the runs that are not used. It is an error if none is."""
        if not len(self.actual) or not self.runs_used:
            raise ValueError(f"{source} has no row with a value that lies inside the model")
        if not (count := len(self.actual) // (self.sites or 1) - self.runs_used):
            return None
        word = "run" if self.sites else "row"
        rows = f"1 {word} that is" if count == 1 else f"{count:,} {word}s that are"
        return f"{source}: left out {rows} incomplete or outside."


def _masked_mean(numbers: Values, is_used: Bools) -> Values:
    counts = is_used.sum(axis=0)
    total = np.where(is_used, numbers, 0).sum(axis=0)
    return np.where(counts > 0, total / np.maximum(counts, 1), np.nan)


def _masked_rms(sizes: Floats, is_used: Bools) -> Floats:
    """It is right also where the squares are beyond the range of floating-point numbers."""
    counts = is_used.sum(axis=0)
    norms = np.hypot.reduce(np.where(is_used, sizes, 0.0), axis=0)
    return np.asarray(norms / np.sqrt(np.where(counts > 0, counts, np.nan)))


def compare(model: Model, x: object, actual: Values) -> Comparison:
    """The comparison with runs at the points `x`. `actual` has a row for each."""
    shape = len(actual), model.outputs.count
    predicted = np.asarray(model.values(x, "nan")).reshape(shape)
    spreads = None
    if model.approximant.has_uncertainties:
        uncertainties = np.asarray(model.uncertainty(x, "nan")).reshape(shape)
        spreads = np.hypot(uncertainties, np.asarray(model.noise_at(x, "nan")).reshape(shape))
    return Comparison(predicted, actual.reshape(shape), spreads)


def compare_fields(model: Model, j: int, points: Floats, fields: Values) -> Comparison:
    """The comparison with runs that each gave a value at all sites of direction j.

    The `points` lack that direction. `fields` has the axes run and site, and then those of a value.
    """
    sites = model.space.inputs[j].domain
    assert isinstance(sites, SiteSet)
    size = len(sites.points)
    x = at_each_site(points, sites.points, model.space.columns[j])
    actual = np.full_like(fields, np.nan)  # A mesh may list vertices that are part of no cell.
    actual[:, sites.usable] = fields[:, sites.usable]
    return compare(model, x, actual.reshape(len(x), model.outputs.count))._replace(sites=size)


def cross_validation(model: Model) -> Comparison:
    """A regression's own runs, each beside what the others predict for it."""
    count = model.outputs.count
    predicted, actual = (x.reshape(-1, count) for x in model.cross_validated())
    record = model.samples("cross-validation")
    spreads = record.spreads
    if spreads is not None and model.outputs.is_complex:
        spreads = np.hypot(*np.split(spreads, 2, axis=1))
    elif spreads is not None:
        spreads = model.outputs.warp.spread(record.predicted, spreads)
    each = None if record.sites is None else len(record.sites)
    return Comparison(predicted, actual, spreads, is_cross_validated=True, sites=each)


def _field_direction(model: Model, shape: tuple[int, ...]) -> int | None:
    """For a model of fields and values of some shape: the direction on which those are whole."""
    if model.metadata.runs is None or len(shape) < 2 or shape[2:] != model.shape:
        return None
    fitting = [
        j
        for j, item in enumerate(model.space.inputs)
        if isinstance(item.domain, SiteSet)
        and len(item.domain.points) == shape[1]
        and model.metadata.output_on in (None, j)
    ]
    if len(fitting) > 1:
        raise ValueError(
            f"fields of {shape[1]:,} values may lie on any of "
            f"{[model.space.names[j] for j in fitting]}. Give a point and a value for each site."
        )
    return fitting[0] if fitting else None


def _read_runs(model: Model, x: object, y: object, source: str) -> Comparison:
    space = model.space
    if x is None or (y is None and labelled_columns(x) is None):
        raise TypeError(
            "give both the points and their values, or one frame of both, or for a regression "
            f"neither; got only {brief(y if x is None else x)}"
        )
    if y is None:
        names = model.columns.outputs
        named = outputs_in(x, names, units=model.units)
        y = x if model.metadata.columns else named.values.reshape(-1, *model.shape)
        x = inputs_in(x, space, names)
    actual = number_array(values_for(model, y), f"the values of {source}")
    if np.iscomplexobj(actual) and not model.outputs.is_complex:
        raise ValueError(f"the values of {source} are complex, and the model's are real")
    if (j := _field_direction(model, actual.shape)) is not None:
        others = [k for k in range(len(space)) if k != j]
        of_runs = InputSpace([space.inputs[k] for k in others], [space.names[k] for k in others])
        points = read_points(of_runs, x, None, model.units).points
        if len(points) == len(actual):
            return compare_fields(model, j, points, actual)
    batch = read_points(space, x, model.aliases, model.units)
    expected = (len(batch.points), *model.shape)
    allowed = [expected, (*batch.shape, *model.shape)]
    if model.outputs.count == 1:
        allowed += [expected[:1], (expected[0], 1)]
    if actual.shape not in allowed:
        raise ValueError(
            f"the values of {source} must have the shape {expected}, with a row for each point; "
            f"got {actual.shape}"
        )
    return compare(model, x, actual.reshape(expected))


def comparison_with(model: Model, x: object, y: object, source: str, stacklevel: int) -> Comparison:
    """The comparison with a user's runs, or without any the cross-validation.

    Messages call the runs by their `source`. `stacklevel` is that of a warning in the caller.
    """
    if x is None and y is None:
        return cross_validation(model)
    comparison = _read_runs(model, x, y, source)
    if note := comparison.omission(source):
        warnings.warn(note, RuntimeWarning, stacklevel=stacklevel + 1)
    return comparison


@dataclass(frozen=True, eq=False)
class Validation:
    """How near a model comes to some runs. Each figure has the shape of one value."""

    rms: Any
    """The root mean square of the errors, in the output's units. It includes the runs' noise."""
    relative: Any
    """That over the standard deviation of the runs' values; NaN if those do not vary. For whole
    fields it is their variation from run to run, as in the error estimate."""
    largest: Any
    """The size of the largest error."""
    coverage: Any
    """The share of the runs inside the 95% bands for a new run; NaN if there are no bands."""
    predicted: Values
    """The prediction for each run; NaN for one that is outside or was left out of the fit."""
    _text: str = field(default="")
    _blocks: Display | None = field(default=None)
    """Pickles of earlier releases lack it, and a notebook then shows the text."""

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str | None:
        return as_html(self._blocks) if self._blocks else None


class _Figures(NamedTuple):
    """The figures of a `Validation`, with a flat list of outputs."""

    rms: Floats
    relative: Floats
    largest: Floats
    coverage: Floats

    @classmethod
    def of(cls, comparison: Comparison) -> "_Figures":
        is_used = comparison.is_used
        actual = np.where(is_used, comparison.actual, 0)
        errors = comparison.errors()
        rms = comparison.rms()
        rounding = CONSTANT * np.abs(actual).max(axis=0)
        mean = _masked_mean(actual, is_used)
        if comparison.sites and comparison.runs_used > 1:  # The runs' mean is a field too.
            shape = -1, comparison.sites, actual.shape[1]
            by_site = _masked_mean(actual.reshape(shape), is_used.reshape(shape))
            mean = np.tile(by_site, (len(actual) // comparison.sites, 1))
        spread = _masked_rms(np.abs(actual - mean), is_used)
        coverage = np.full(len(rms), np.nan)
        if comparison.spreads is not None:
            coverage = _masked_mean(errors <= BAND * comparison.spreads + rounding, is_used)
        return cls(
            rms,
            rms / np.where(spread > rounding, spread, np.nan),
            np.where(is_used.any(axis=0), errors.max(axis=0), np.nan),
            coverage,
        )


def validation(model: Model, comparison: Comparison) -> Validation:
    """The figures of a comparison, in the shapes that the user knows."""
    figures = _Figures.of(comparison)
    predicted = comparison.predicted
    record = model.metadata.samples
    sites = (comparison.sites,) if comparison.sites else ()
    if comparison.is_cross_validated and record and record.rows is not None:
        kept = predicted.reshape(len(record.rows), -1, model.outputs.count)
        field = model.field_sites
        sites = (len(field.points),) if field else ()
        predicted = np.full((record.count, *(sites or (1,)), kept.shape[2]), np.nan, kept.dtype)
        predicted[record.rows[:, None], [0] if record.sites is None else record.sites] = kept
    blocks: Display = [_heading(model, comparison), _table(model, comparison, figures)]
    blocks += _remarks(model, comparison, figures)
    return Validation(
        rms=figures.rms.reshape(model.shape)[()],
        relative=figures.relative.reshape(model.shape)[()],
        largest=figures.largest.reshape(model.shape)[()],
        coverage=figures.coverage.reshape(model.shape)[()],
        predicted=predicted.reshape(-1, *sites, *model.shape),
        _text=as_text(blocks),
        _blocks=blocks,
    )


def _heading(model: Model, comparison: Comparison) -> str:
    used = comparison.runs_used
    runs = "1 run" if used == 1 else f"{used:,} runs"
    if not comparison.is_cross_validated:
        return f"Checked against {runs}" + (", each a whole field" if comparison.sites else "")
    count = model.samples("cross-validation").count
    return f"Cross-validated on {runs}" + (f" of {count:,}" if count > used else "")


def _table(model: Model, comparison: Comparison, figures: _Figures) -> TextTable:
    def cells(numbers: Floats, style: str) -> list[str]:
        return ["-" if np.isnan(x) else format(x, style) for x in numbers[:_SHOWN_OUTPUTS]]

    names = model.columns
    counts = comparison.is_used.sum(axis=0)
    columns = {"output": [names.label(name) for name in names.outputs[:_SHOWN_OUTPUTS]]}
    if counts.min() < counts.max():
        columns["values"] = cells(counts, ",")
    columns["RMS error"] = cells(figures.rms, ".3g")
    columns["largest"] = cells(figures.largest, ".3g")
    if record := model.metadata.samples:
        columns["noise"] = cells(record.noise, ".3g")
    columns["relative"] = cells(figures.relative, ".1e")
    columns["estimated"] = cells(model.error_estimates, ".1e")
    columns["in 95% band"] = cells(figures.coverage, ".0%")
    return TextTable([list(columns), *zip(*columns.values(), strict=True)])


def _remarks(model: Model, comparison: Comparison, figures: _Figures) -> list[str]:
    """What the table leaves out, and the reason for each figure that it lacks."""
    lines = []
    if (more := model.outputs.count - _SHOWN_OUTPUTS) > 0:
        lines.append(f"and {more:,} more outputs")
    if model.metadata.samples:
        lines.append("The measured errors include the runs' noise, and the estimate does not.")
    if (np.isnan(figures.relative) & ~np.isnan(figures.rms)).any():
        lines.append("There is no relative error where the runs' values do not vary.")
    if model.unknown_because:
        lines.append(f"The estimate is unknown, as {model.unknown_because}.")
    if comparison.spreads is None and comparison.is_cross_validated:
        lines.append("There is no coverage: an earlier release kept no bands for these runs.")
    elif comparison.spreads is None:
        lines.append("There is no coverage: the model interpolates, and so has no bands.")
    return lines
