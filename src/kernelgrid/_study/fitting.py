"""The model of what a study has so far, with warnings of what it lacks."""

import warnings

import numpy as np

from kernelgrid._base.arrays import Ints, show_point
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._study.calls import CheckedFunction
from kernelgrid._study.coverage import uncovered_share
from kernelgrid._study.provenance import stored_columns
from kernelgrid._study.runs import FAILED, FINISHED, RunTable, summary
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.state import StudyState
from kernelgrid._surrogate.metadata import ColumnNames, Failures, Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import (
    MORE_RUNS,
    describe_error,
    describe_uncovered,
    logarithm_advice,
    poor_fit,
)

_NOISE_MATTERS = 0.5
"""Noise is named as the cause of an error if it is at least this share of that error."""
_KEPT_FINISHED = 1000
"""The most finished runs whose points a model keeps, to show them beside the failed ones."""


def can_fit(state: StudyState) -> bool:
    """Whether enough runs have finished for a model."""
    return bool((state.runs.status[state.design.usable_runs(state.runs)] == FINISHED).any())


def fit_study(study: SharedStudy, function: CheckedFunction | None = None) -> Model:
    """The model of the usable runs. It warns of failed runs, and of a poor end of the study."""
    with study.session(write=False) as state:
        runs = state.runs
        if not can_fit(state):
            raise ValueError(f"there is no surrogate yet: it needs {state.design.lack(runs)}")
        used = state.design.usable_runs(runs)
        fidelities = Fidelities.of(state.design.space)
        is_failed = runs.status[used] == FAILED
        failures = None
        if is_failed.any():
            points = runs.points(used)
            is_lost = ~np.isin(used, runs.with_values())
            space = fidelities.space if fidelities else state.design.space
            points = fidelities.without(points) if fidelities else points
            share = uncovered_share(space, points, is_lost) if is_lost.any() else 0.0
            kept = np.random.default_rng(0).permutation(np.flatnonzero(~is_failed))[:_KEPT_FINISHED]
            failures = Failures(points[is_failed], share, len(used), points[np.sort(kept)])
        metadata = Metadata(columns=_model_columns(study, fidelities), failures=failures)
        model = state.design.fit(runs, metadata)
        failures = model.metadata.failures
        said = [
            _failures_message(runs, used[is_failed], len(used), failures.uncovered)
            if failures
            else None,
            (function and function.advice(model, len(used))) or _shortfall(state, model, len(used)),
        ]
    for message in filter(None, said):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model


def _model_columns(study: SharedStudy, fidelities: Fidelities | None) -> ColumnNames | None:
    """The study's names, without those of its fidelities."""
    columns = stored_columns(study)
    if columns is None or fidelities is None:
        return columns
    field = study.state.design.field
    places = fidelities.columns
    if field and len(columns.inputs) > fidelities.whole.dim:  # They name its coordinates too.
        is_behind = np.array(fidelities.positions) >= field.position
        places = np.where(is_behind, places + field.sites.dim, places)
    return columns.without_inputs([columns.inputs[c] for c in places])


def _shortfall(state: StudyState, model: Model, runs: int) -> str | None:
    """What to say if a study has ended short of its tolerance, or with a poor model."""
    goal = state.goal
    if goal.method.question:  # Its runs are not meant to make the model good everywhere.
        return None
    failures = model.metadata.failures
    message = poor_fit(model, MORE_RUNS)
    if goal.tol is not None and not model.error_estimate <= goal.tol:
        advice = logarithm_advice(model) or "Raise max_points, or give the directions more sites."
        if failures and failures.uncovered > goal.tol**2:
            advice = "Mend the failed runs, or narrow the directions to where they succeed."
        elif model.unknown_because and runs < state.design.budget:
            advice = "To search further, give max_points and no tol."
        elif noise := _noise_beyond(model, goal.tol):
            advice = noise
        verdict = ", which is hardly better than a constant," if message else ""
        message = (
            f"tol={goal.tol:g} was not met: the estimated error is {describe_error(model)}"
            f"{verdict} after {runs:,} runs, with a budget of {state.design.budget:,}. {advice}"
        )
    if (size := model.metadata.suspected_noise) is not None:
        noisy = (
            f"the surpluses have stopped falling, as noise of about {size:.1g} in the values would "
            "make them. Interpolation magnifies noise, and approximate smooths it. It can go on "
            "from this study's file, with all its runs."
        )
        message = f"{message} Also, {noisy}" if message else noisy
    return message if message and state.is_done() else None


def _noise_beyond(model: Model, tol: float) -> str | None:
    """What to say if the noise in a regression's runs is what keeps it from a tolerance."""
    if model.approximant.interpolates or model.field_sites:
        return None
    samples = model.samples("noise")
    worst, outputs = int(np.argmax(model.error_estimates)), model.outputs
    noise = samples.noise[worst]
    spread = np.nanstd(outputs.joined(outputs.untransformed(samples.actual.copy()))[:, worst])
    if noise < max(tol, _NOISE_MATTERS * model.error_estimate) * spread:
        return None
    return (
        f"The noise puts it out of this budget's reach: its standard deviation is {noise:.2g}, or "
        f"{noise / spread:.1%} of the output's. Half the error "
        "takes four times the runs, or more."
    )


def _failures_message(runs: RunTable, failed: Ints, total: int, uncovered: float) -> str:
    region = f" {describe_uncovered(uncovered)}" if uncovered else ""
    if partial := np.isin(failed, runs.with_values()).sum():
        region += f" The finite outputs of {partial:,} of them are used."
    point = show_point(runs.points(failed[:1])[0])
    return (
        f"{len(failed):,} of {total:,} runs failed, and the surrogate is built around "
        f"{'that hole' if len(failed) == 1 else 'those holes'}.{region} The first was run "
        f"{failed[0]}, at {point}: {summary(runs.errors[failed[0]])}"
    )
