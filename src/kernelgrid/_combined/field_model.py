"""The model of runs that each gave a whole field, with its error estimate and its record."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, at_each_site
from kernelgrid._combined.components import Components
from kernelgrid._combined.field_choice import choose_fit
from kernelgrid._combined.field_fit import LeftOut, OutputRuns, evenly, training_scores
from kernelgrid._combined.sites import SiteErrors, Sites
from kernelgrid._combined.stack import OutputStack
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns, RowNames, screening_warnings
from kernelgrid._regression.fidelity.joint import JointProcesses
from kernelgrid._regression.fidelity.order import FidelityOrder, without_doubtful_order
from kernelgrid._regression.fitting import FEWEST_RUNS, NO_SKILL
from kernelgrid._regression.input_scales import scale_findings, with_logarithms
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.training import TrainingSet
from kernelgrid._sparse.field import GridField
from kernelgrid._surrogate.approximant import ALL_RUNS_EQUAL, CONSTANT, Approximant
from kernelgrid._surrogate.metadata import Metadata, SampleRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.warps import IDENTITY, Warp, by_output

_KEPT_NUMBERS = 1 << 18
_KEPT_RUNS = 500
_FEWEST_KEPT_SITES = 64
"""A model keeps the cross-validated values of at most so many runs, at as many sites as make the
first number. It limits the size of the file."""
_REFERENCES = 256
_REFERENCE_SITES = 200
"""The error is averaged over so many points of the parameters' measure, and so many sites."""
_WORTH_A_NOTE = 1e-3
"""An error between the sites is pointed out from this size on."""
_SUMMARY_SITES = 4000
"""So many sites stand for a field where only its dependence on the parameters matters."""


def summary(given: GivenRuns, sites: int) -> TrainingSet:
    """The scores of all outputs together, each over its own spread and under its fixed warp.

    They serve for choosing runs, and the scales of the parameters.
    """
    values = given.values.reshape(len(given.unit), sites, -1)
    rows = np.flatnonzero(~np.isnan(values).all(axis=(0, 2)))
    values = values[:, rows[evenly(len(rows), _SUMMARY_SITES)]]
    outputs = OutputMap.of(values[:, 0], given.request.fixed(values.shape[2]))
    encoded = outputs.encode(values).reshape(*values.shape[:2], -1)
    encoded = encoded / np.nan_to_num(np.fmax.reduce(np.abs(encoded), axis=(0, 1))).clip(1e-300)
    spreads = np.sqrt(_mean(_variances(encoded), axis=0))
    scaled = encoded / np.where(spreads > CONSTANT, spreads, 1.0)
    return training_scores(given.unit, Components(scaled.reshape(len(scaled), -1)), None)


def model_field(field: GridField, order: FidelityOrder | None) -> GridField:
    """The field with its position among the model's directions, which lack any fidelity."""
    position = field.position_without(order.fidelities.positions if order else [])
    return field if position == field.position else GridField(field.alone, position)


def _mean(numbers: Floats, axis: int | None = None) -> Floats:
    """That of the entries that are not NaN; zero if there are none."""
    counts = (~np.isnan(numbers)).sum(axis=axis)
    return np.asarray(np.nansum(numbers, axis=axis) / np.maximum(counts, 1))


def _variances(fields: Floats) -> Floats:
    """Over the first axis, without the entries that are NaN; NaN if all are."""
    variances = _mean((fields - _mean(fields, axis=0)) ** 2, axis=0)
    return np.where(np.isnan(fields).all(axis=0), np.nan, variances)


class _Errors(NamedTuple):
    """RMS errors of one output, over its variation with the parameters."""

    at_sites: float
    between_sites: float
    left_out: float
    noise: float
    """The standard deviation of the noise, in the user's units."""


class _Output(NamedTuple):
    """All that is kept of the fit of one output."""

    approximant: Approximant
    warp: Warp
    errors: _Errors
    table: Floats
    """The warped values, their predictions from the other runs and the spreads of the misses. Each
    has the axes run, kept site and part."""
    copies: Ints
    outliers: Ints
    is_exact: bool
    findings: list[str]
    masked: int
    """The number of sites at which it has no data."""
    contributions: dict[int, float]
    """For runs of several fidelities, what each rank adds."""


def _errors(
    model: Approximant, runs: OutputRuns, warp: Warp, at_sites: SiteErrors, table: Floats, j: int
) -> _Errors:
    """The RMS of the uncertainty over the parameters' measure and the sites that have data."""
    actual, predicted, _ = table
    known = warp.invert(actual.copy())
    size = max(float(np.nanmax(np.abs(known))), 1e-300)
    rows = runs.sites.domain.thinning.rows
    rows = np.sort(rows[(~np.isnan(runs.values)).sum(axis=0)[rows] >= FEWEST_RUNS])
    rows = rows[evenly(len(rows), _REFERENCE_SITES)]
    sites = runs.sites.unit[rows]
    references = unit_sample(runs.space, _REFERENCES)
    unit = at_each_site(references, sites, model.space.unit_columns[j])
    shape = len(references), len(sites), -1
    warped = model.values(unit).reshape(shape)
    if not warp.unbounded.is_linear:  # Its inverse would let one stray prediction decide.
        margin = np.nanstd(actual)
        warped = warped.clip(np.nanmin(actual) - margin, np.nanmax(actual) + margin)
    uncertainties = np.reshape(model.uncertainties(unit), shape)  # type: ignore[arg-type]
    square = np.mean((warp.spread(warped, uncertainties) / size) ** 2)
    between = np.broadcast_to(at_sites.nearest(at_sites.between, sites), warped.shape)
    of_between = np.mean((warp.spread(warped, between) / size) ** 2)
    variance = (warp.invert(warped) / size).var(axis=0).mean() + square
    if variance < CONSTANT**2:  # No parameter matters, and so the field's own spread counts.
        variance = max(float(np.nanvar(known / size)), CONSTANT**2)

    missed = float(_mean((warp.change(actual, predicted - actual) / size) ** 2))
    error = math.sqrt(square / variance)
    if runs.ranks is not None:  # The finest's runs alone may be too few to show the variation.
        known = runs.warped(IDENTITY, rows)
    # With no skill at all, the runs cannot show that the field is the same in all.
    if missed > NO_SKILL * max(float(_mean(_variances(known / size))), CONSTANT**2):
        error = 1.0
    slope = math.sqrt(_mean((warp.slope(known) / size) ** 2)) if not warp.is_linear else 1 / size
    noise = np.hypot.reduce(at_sites.noise.ravel()) / math.sqrt(len(at_sites.noise)) * slope * size
    if runs.noise is not None:
        noise = np.hypot.reduce(np.nan_to_num(runs.noise)) / math.sqrt(len(runs.noise))
    return _Errors(error, math.sqrt(of_between / variance), math.sqrt(missed / variance), noise)


def _table(runs: OutputRuns, warp: Warp, left_out: LeftOut, rows: Ints) -> Floats:
    table = np.full((3, len(runs.unit), len(rows), runs.parts), np.nan)
    table[:, left_out.runs] = runs.warped(warp, rows)[left_out.runs], *left_out[1:]
    return np.where(np.isnan(table).any(axis=0), np.nan, table)


def _fit_output(
    runs: OutputRuns, fixed: Warp, is_open: bool, kept: Ints, position: int, advance: Advance
) -> _Output:
    fit, outliers = choose_fit(runs, fixed, is_open, advance)
    approximant, at_sites = fit.approximant(position)
    table = _table(runs, fit.warp, fit.left_out(kept), kept)
    findings = [
        *filter(None, [fit.finding]),
        *(f"has learned coordinates, which follow {x}" for x in fit.fitted.findings.values()),
    ]
    counts = (~np.isnan(runs.values)).sum(axis=0)[runs.sites.domain.usable]
    return _Output(
        approximant=approximant,
        warp=fit.warp,
        errors=_errors(approximant, runs, fit.warp, at_sites, table, position),
        table=table,
        copies=fit.copies,
        outliers=outliers,
        is_exact=fit.fitted.runs.is_exact,
        findings=findings[:2],
        masked=int((counts < FEWEST_RUNS).sum()),
        contributions=fit.fitted.contributions() if isinstance(fit.fitted, JointProcesses) else {},
    )


class FieldRegression:
    """A fit of each output of a field. The values of the runs have the axes run, site and more."""

    def __init__(
        self, space: InputSpace, field: GridField, given: GivenRuns, advance: Advance
    ) -> None:
        self._field = field
        self._shape = given.values.shape[2:]
        values = given.values.reshape(len(given.unit), field.size, -1)
        self._is_complex = np.iscomplexobj(values)
        count = values.shape[2]
        is_known = ~np.isnan(values)
        _require_values(is_known)
        has_data = is_known.sum(axis=0) >= FEWEST_RUNS
        self._gaps = int((~is_known & has_data & is_known.any(axis=1, keepdims=True)).sum())
        del is_known
        scores = summary(given.of_rank(), field.size)
        self.space, self.unit = with_logarithms(space, scores, advance)
        self._kept_runs = evenly(len(values), _KEPT_RUNS)
        width = len(self._kept_runs) * count * (2 if self._is_complex else 1)
        most = max(_KEPT_NUMBERS // width, _FEWEST_KEPT_SITES)
        self._kept_sites = np.unique(
            np.concatenate([np.flatnonzero(x)[evenly(x.sum(), most)] for x in has_data.T])
        )
        sites = Sites(field.alone)
        fixed = given.request.fixed(count)
        open_outputs = given.request.open_outputs(count)
        self._outputs = []
        for k in range(count):
            noise = None if given.noise is None else given.noise[:, k]
            runs = OutputRuns(self.space, self.unit, sites, values[..., k], noise, given.ranks)
            choice = fixed.of_output(k), k in open_outputs
            self._outputs.append(
                _fit_output(runs, *choice, self._kept_sites, field.position, advance)
            )
        # One output may well be the same in two runs.
        self._copies = reduce(np.intersect1d, [output.copies for output in self._outputs])
        self._outliers = np.unique(np.concatenate([output.outliers for output in self._outputs]))
        self._is_exact = all(output.is_exact for output in self._outputs)

    @property
    def error_at_sites(self) -> float:
        """That of the worst output. It is the part of the error that more runs lower."""
        return max(output.errors.at_sites for output in self._outputs)

    @property
    def contributions(self) -> dict[int, float]:
        """For runs of several fidelities, the most that each rank adds to any output."""
        ranks = {rank for output in self._outputs for rank in output.contributions}
        return {k: max(output.contributions.get(k, 0.0) for output in self._outputs) for k in ranks}

    def warnings(self, named: RowNames) -> Iterator[str]:
        """What to say of the runs that were left out."""
        return screening_warnings(
            named, len(self.unit), self._copies, self._outliers, is_exact=self._is_exact
        )

    def model(self, metadata: Metadata, rows: Ints, count: int, left_out: int) -> Model:
        """`rows` has the place of each run among the `count` that the user has.

        Of those, `left_out` had no value or no point.
        """
        outputs = self._outputs
        members = [output.approximant for output in outputs]
        at_sites, between, missed, noise = np.array([output.errors for output in outputs]).T
        tables = np.stack([output.table[:, self._kept_runs] for output in outputs], axis=-1)
        actual, predicted, spreads = tables.reshape(3, -1, math.prod(tables.shape[3:]))
        record = SampleRecord(
            noise=noise,
            left_out=left_out,
            outliers=[] if self._is_exact else rows[self._outliers].tolist(),
            actual=actual,
            predicted=predicted,
            spreads=spreads,
            rows=rows[self._kept_runs],
            count=count,
            copies=len(self._copies),
            left_out_errors=missed,
            findings=list(self._findings(metadata)) or None,
            sites=self._kept_sites,
        )
        reason = None
        domain = self._field.sites
        if isinstance(domain, CloudGeometry) and domain.dim > 1:  # Its measure is on its sites.
            between = np.zeros(len(outputs))
        if len(domain.thinning.rows) == 2 and domain.dim == 1 and not domain.is_discrete:
            between = np.full(len(outputs), np.nan)
            reason = f"{self._field.alone.label(0)} has too few sites to show what lies between"
        if not np.any(at_sites):
            between = np.full(len(outputs), np.nan)
            reason = ALL_RUNS_EQUAL
        metadata = replace(
            metadata,
            runs=len(rows),
            output_on=self._field.position,
            error_estimates=np.hypot(at_sites, between),
            unknown_because=reason,
            samples=record,
        )
        metadata = without_doubtful_order(metadata)
        warp = by_output([output.warp for output in outputs])
        approximant = members[0] if len(members) == 1 else OutputStack(members)
        return Model(approximant, OutputMap(self._shape, self._is_complex, warp), metadata)

    def _findings(self, metadata: Metadata) -> Iterator[str]:
        yield from scale_findings(self.space)
        if self._gaps:
            yield f"The runs lack {self._gaps:,} values, which are filled from the other runs."
        for k, output in enumerate(self._outputs):
            name = repr(metadata.columns.outputs[k]) if metadata.columns else k
            subject = "It" if len(self._outputs) == 1 else f"For output {name} it"
            yield from (f"{subject} {finding}." for finding in dict.fromkeys(output.findings))
            if output.masked:
                yield (
                    f"{subject} has no data at {output.masked:,} of the sites. There it guesses "
                    "from the sites around, and the error estimate does not count them."
                )
            if output.errors.between_sites > max(output.errors.at_sites, _WORTH_A_NOTE):
                yield (
                    f"{subject} has an error of {output.errors.between_sites:.1e} between the "
                    f"sites, and of {output.errors.at_sites:.1e} at them."
                )


def _require_values(is_known: Bools) -> None:
    """Refuse an output that has too few values at every site."""
    counts = is_known.sum(axis=0).max(axis=0)
    if counts.min() < FEWEST_RUNS:
        raise ValueError(
            f"a regression needs a site with values of at least {FEWEST_RUNS} runs, but output "
            f"{int(counts.argmin())} has at most {counts.min()}. Add runs, or leave it out."
        )
