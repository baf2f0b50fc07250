"""Handing runs out to a user who makes them, and taking the results back."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Floats, Ints, brief, finite_array, unmasked, whole_number
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._study.calls import checked_values
from kernelgrid._study.runs import DROPPED, FAILED, FINISHED, NEW, PENDING, RunTable
from kernelgrid._study.shared import SharedStudy


def ask(study: SharedStudy, n: int, *, pending: bool, failed: bool) -> tuple[Ints, Floats]:
    """The ids and points of up to `n` runs, as in `Study.ask`."""
    n = whole_number(n, "the number of runs")
    repeated = [status for status, wanted in ((PENDING, pending), (FAILED, failed)) if wanted]
    fidelities = Fidelities.of(study.state.design.space)
    if fidelities and fidelities.given_costs is None and study.state.goal.max_cost:
        raise ValueError(
            f"max_cost={study.state.goal.max_cost:g} is in seconds, as the Fidelity has no costs, "
            "but nothing times the runs that you make and tell. Give the Fidelity its costs, or "
            "give max_points or tol in place of max_cost."
        )
    return hand_out(study, n, repeated)


def hand_out(study: SharedStudy, n: int, repeated: Sequence[int] = ()) -> tuple[Ints, Floats]:
    """The ids and points of up to `n` runs: first those with a `repeated` status, then new ones."""
    with study.session() as state:
        again = state.runs_in(*repeated)[:n]
        while (short := n - len(again) - len(state.runs_in(NEW))) > 0:
            if not state.plan_now(short):
                break
        ids = np.concatenate([again, state.runs_in(NEW)[: n - len(again)]])
        state.hand_out(ids)
        return ids, state.runs.points(ids)


def tell(study: SharedStudy, ids: ArrayLike, values: ArrayLike, error: str | None = None) -> None:
    """Store results, as in `Study.tell`."""
    with study.session() as state:
        runs = state.runs
        told = _checked_ids(runs, ids)
        if not len(told) and not unmasked(values).size:
            return

        def point_at(row: int) -> Floats:
            return runs.points(told[row : row + 1])[0, :]

        given = [values] if np.ndim(ids) == 0 else values
        if field := state.design.field:
            given = field.on_sites(given, runs.points(told))
        checked = checked_values(given, point_at, len(told), runs.shape, "tell")
        failed = ~np.isfinite(checked.reshape(len(told), -1)).all(axis=1)
        kept = told[failed & (runs.status[told] == FINISHED)]
        state.require_transformable(told, checked)
        before = runs.clock
        state.record(told, checked, error)
        kept = kept[~np.isin(kept, runs.stored_since(before))]  # A field may have gaps.
    if len(kept):
        message = f"the runs {brief(kept.tolist())} were told NaN, and keep the values they had"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _checked_ids(table: RunTable, ids: ArrayLike) -> Ints:
    """The ids of runs that were handed out, each given once."""
    numbers, status = np.atleast_1d(finite_array(ids, "ids")), np.append(table.status, NEW)
    if np.asarray(ids).dtype == bool:
        raise ValueError(f"ids must be those from ask, got the mask {brief(ids)}. Index them.")
    if numbers.ndim != 1:
        raise ValueError(
            f"ids must have shape (m,), got {numbers.shape}. They come before the values."
        )
    runs = np.clip(numbers, 0, len(status) - 1).astype(np.int64)
    unknown = numbers[(runs != numbers) | np.isin(status[runs], (NEW, DROPPED))]
    if len(unknown):
        raise ValueError(f"the id {unknown[0]:g} is unknown: this study's ask never handed it out")
    distinct, counts = np.unique(runs, return_counts=True)
    if len(distinct) < len(runs):
        raise ValueError(f"the id {distinct[counts > 1][0]} is given twice; tell one value for it")
    return runs
