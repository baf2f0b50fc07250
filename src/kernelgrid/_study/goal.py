"""What a study is to reach: a fixed grid, or a tolerance within a budget."""

from dataclasses import dataclass

from kernelgrid._base.arrays import State, positive_number, whole_number
from kernelgrid._surrogate.outputs import Transform, checked_transform

DEFAULT_BUDGET = 250_000
"""The most runs for a tolerance without `max_points`."""
_FINEST_TOLERANCE = 1e-14
"""Rounding errors alone are about this large."""


@dataclass(frozen=True)
class Goal:
    """Either a `level` with its `weights`, or one or both of `tol` and `max_points`."""

    level: int | None = None
    weights: list[float] | None = None
    tol: float | None = None
    max_points: int | None = None
    transform: Transform = None
    """What the model is built of. The runs keep their own values, so this may change."""

    @property
    def budget(self) -> int:
        return self.max_points or DEFAULT_BUDGET

    @property
    def is_fixed(self) -> bool:
        """Whether all points are known in advance."""
        return self.level is not None

    def state(self) -> State:
        """The keys are part of the study file's format."""
        return {
            "level": self.level,
            "weights": self.weights,
            "tol": self.tol,
            "max_points": self.max_points,
            **({"transform": self.transform} if self.transform else {}),
        }

    @staticmethod
    def restore(state: State) -> "Goal":
        transform = checked_transform(state.get("transform"))
        return Goal(state["level"], state["weights"], state["tol"], state["max_points"], transform)

    def __str__(self) -> str:
        asked = {"level": self.level, "tol": self.tol, "max_points": self.max_points}
        return ", ".join(f"{name}={value}" for name, value in asked.items() if value is not None)


def adaptive_goal(tol: float | None, max_points: int | None) -> Goal | None:
    """The goal of a user's tolerance and budget; None if there is neither."""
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
