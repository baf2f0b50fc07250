"""The model of what a study has so far, with warnings of what it lacks."""

import warnings

import numpy as np

from kernelgrid._base.arrays import Ints, show_point
from kernelgrid._study.provenance import stored_columns
from kernelgrid._study.runs import FAILED, FINISHED, RunTable, summary
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.state import StudyState
from kernelgrid._surrogate.model import Model


def can_fit(state: StudyState) -> bool:
    """Whether enough runs have finished for a model."""
    return bool((state.runs.status[state.design.usable_runs(state.runs)] == FINISHED).any())


def fit_study(study: SharedStudy) -> Model:
    """The model of the usable runs. It warns of failed runs and of an unmet tolerance."""
    with study.session(write=False) as state:
        runs, goal = state.runs, state.goal
        if not can_fit(state):
            first = np.flatnonzero(runs.status != FINISHED)[0]
            lack = f"failed: {runs.errors[first]}" if first in runs.errors else "has no result"
            raise ValueError(f"there is no surrogate yet: it needs run {first}, which {lack}")
        used = state.design.usable_runs(runs)
        model = state.design.fit(runs, stored_columns(study))
        if len(failed := used[runs.status[used] == FAILED]):
            warnings.warn(_failures_message(runs, failed, len(used)), RuntimeWarning, stacklevel=3)
        if goal.tol is not None and model.error_estimate > goal.tol and state.is_done():
            warnings.warn(
                f"tol={goal.tol:g} was not met: the estimated error is {model.error_estimate:.1e} "
                f"after {len(used):,} runs, with a budget of {goal.budget:,}. "
                "Raise max_points, or give the directions more sites.",
                RuntimeWarning,
                stacklevel=3,
            )
        return model


def _failures_message(runs: RunTable, failed: Ints, total: int) -> str:
    return (
        f"{len(failed):,} of {total:,} runs failed, and the surrogate is built around "
        f"{'that hole' if len(failed) == 1 else 'those holes'}. The first was run {failed[0]}, at "
        f"{show_point(runs.points(failed[:1])[0])}: {summary(runs.errors[failed[0]])}"
    )
