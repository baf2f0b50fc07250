"""What a study is to reach: a fixed grid, or a tolerance within a budget."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.rates import Strategy
from kernelgrid._base.arrays import positive_number, whole_number
from kernelgrid._inputs.space import Space
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._study.field import Field

DEFAULT_BUDGET = 250_000
"""The most runs for a tolerance without `max_points`."""
_FINEST_TOLERANCE = 1e-14


@dataclass(frozen=True)
class Goal:
    level: int | None = None
    weights: list[float] | None = None
    tol: float | None = None
    max_points: int | None = None

    @property
    def budget(self) -> int:
        return self.max_points or DEFAULT_BUDGET

    def __str__(self) -> str:
        asked = {"level": self.level, "tol": self.tol, "max_points": self.max_points}
        return ", ".join(f"{name}={value}" for name, value in asked.items() if value is not None)


def checked_goal(
    space: Space,
    field: Field | None,
    level: int | None,
    weights: ArrayLike | Strategy | None,
    tol: float | None,
    max_points: int | None,
) -> Goal | None:
    """None if nothing was asked for."""
    if level is not None:
        if tol is not None or max_points is not None:
            raise ValueError(
                f"got level={level} with tol={tol} and max_points={max_points}; expected either "
                "level, for a fixed grid, or tol and max_points, for an adaptive one"
            )
        if field and np.shape(np.asarray(weights)) == (len(space) + 1,):
            weights = np.delete(np.asarray(weights), field.position)  # A field is always whole.
        rule = SparseGrid(space.directions, level, weights=weights)._rule
        assert rule is not None
        return Goal(rule[1], rule[0].tolist())
    if weights is not None:
        raise ValueError("weights need a level. An adaptive grid finds its own: leave them out.")
    if tol is not None and positive_number(tol, "tol") < _FINEST_TOLERANCE:
        raise ValueError(
            f"tol must be at least {_FINEST_TOLERANCE:g}, got {tol:g}, which is rounding"
        )
    if tol is None and max_points is None:
        return None
    budget = None if max_points is None else whole_number(max_points, "max_points", 1)
    return Goal(tol=None if tol is None else float(tol), max_points=budget)


def missing_goal() -> ValueError:
    return ValueError(
        "say how far to go: max_points for a budget of runs, tol for an accuracy, "
        "or level for a fixed grid"
    )
