"""What a study has to show at any time: its finished runs, and their surrogate."""

import warnings

import numpy as np

from kernelgrid._base.arrays import Ints, show_point
from kernelgrid._sparse.adapt.estimate import estimate_error
from kernelgrid._sparse.adapt.failed_runs import fill_failed_runs
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._study.calls import Runs
from kernelgrid._study.runs import FAILED, FINISHED, summary
from kernelgrid._study.state import Engine
from kernelgrid._surrogate.model import Surrogate


def finished_runs(engine: Engine) -> Runs:
    ledger = engine.ledger
    ids = ledger.having(FINISHED)
    return Runs(engine.points(ids), ledger.values[ids].reshape(-1, *ledger.shape or ()))


def has_surrogate(engine: Engine) -> bool:
    runs = engine.grid.samples.rows(engine.complete_blocks())
    return bool((engine.ledger.status[runs] == FINISHED).any())


def surrogate_of(engine: Engine) -> Surrogate:
    """The surrogate on the complete blocks. It warns of holes and of an unmet tolerance."""
    ledger, field, goal = engine.ledger, engine.field, engine.goal
    if not has_surrogate(engine) or ledger.shape is None:
        first = np.flatnonzero(ledger.status != FINISHED)[0]
        state = f"failed: {ledger.errors[first]}" if first in ledger.errors else "has no result"
        raise ValueError(f"there is no surrogate yet: it needs run {first}, which {state}")
    blocks = engine.complete_blocks()
    runs = engine.grid.samples.rows(blocks)
    sparse = SparseGrid._of(engine.space, engine.grid.indices.take(blocks))
    grid = sparse._grid
    grid.prepare()
    surpluses = grid.hierarchize(ledger.values[runs])
    holes = np.flatnonzero(ledger.status[runs] == FAILED)
    if len(holes):
        surpluses = fill_failed_runs(grid, surpluses, holes)
        warnings.warn(_holes_message(engine, runs[holes], len(runs)), RuntimeWarning, stacklevel=3)
    model = Surrogate._of(sparse, surpluses, ledger.shape)
    if field:
        error = estimate_error(grid, sparse._parts, surpluses, model._energies, field.rows)
        model = field.unfold(model)
        model._facts |= {"runs": len(runs), "error_estimate": "inf" if np.isinf(error) else error}
    model._facts |= {**engine.columns, "adaptive": goal.level is None}
    if goal.tol is not None and model.error_estimate > goal.tol and engine.is_done():
        warnings.warn(
            f"tol={goal.tol:g} was not met: the estimated error is {model.error_estimate:.1e} "
            f"after {len(runs):,} runs, with a budget of {goal.budget:,}. "
            "Raise max_points, or give the directions more sites.",
            RuntimeWarning,
            stacklevel=3,
        )
    return model


def _holes_message(engine: Engine, failed: Ints, total: int) -> str:
    return (
        f"{len(failed):,} of {total:,} runs failed, and the surrogate is built around "
        f"{'that hole' if len(failed) == 1 else 'those holes'}. The first was run {failed[0]}, at "
        f"{show_point(engine.points(failed[:1])[0])}: {summary(engine.ledger.errors[failed[0]])}"
    )
