"""What a study is to reach: a fixed grid, or a tolerance within a budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from kernelgrid._base.arrays import State, brief, finite_array, positive_number, whole_number
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import Warp

_FINEST_TOLERANCE = 1e-14
"""Rounding errors alone are about this large."""


class Method(NamedTuple):
    """How a model is made of the runs. They keep their own values, so this may change."""

    name: str | None = None
    """What picks the design, which only the layers above know. None is the default one."""
    warps: WarpRequest = WarpRequest()
    noise: Any = None
    """The standard deviation of the noise as a number or as lists, if it is known."""
    chooses_warps: bool = True
    """Whether a regression may choose the open warps. In a study of an earlier release it may not.
    """
    question: State | None = None
    """What the runs are to answer, in numbers, texts and lists. Only the layers above read it."""

    @staticmethod
    def of(
        name: str | None, warps: WarpRequest, noise: object, question: State | None = None
    ) -> "Method":
        """The method with a user's or a file's warps and noise, which is checked."""
        if noise is not None:
            if isinstance(noise, bool) or (finite_array(noise, "noise") < 0).any():
                raise ValueError(
                    f"noise must be a standard deviation of 0 or more, got {brief(noise)}"
                )
            noise = finite_array(noise, "noise").tolist()
        return Method(name, warps, noise, question=question)

    def over(self, stored: "Method") -> "Method":
        """This one, with the `stored` choices wherever it has the defaults."""
        return Method(
            self.name or stored.name,
            self.warps.over(stored.warps),
            stored.noise if self.noise is None else self.noise,
            question=self.question if self.name else stored.question,
        )

    def in_study(self, stored_goal: State | None, outputs: Sequence[str] | None) -> "Method":
        """This one for a study that has the goal and the outputs' names, unless it is new."""
        chooses = stored_goal is None or "chooses_warps" in stored_goal
        return self._replace(warps=self.warps.named(outputs), chooses_warps=chooses)

    @property
    def regression_warps(self) -> WarpRequest:
        """What a regression is asked for."""
        return self.warps if self.chooses_warps else self.warps.closed()


@dataclass(frozen=True)
class Goal:
    """Either a `level` with its `weights`, or any of `tol`, `max_points` and `max_cost`."""

    level: int | None = None
    weights: list[float] | None = None
    tol: float | None = None
    max_points: int | None = None
    method: Method = Method()  # noqa: RUF009 (it cannot change)
    max_cost: float | None = None
    """With a fidelity: a further budget, in the unit of its costs or in seconds."""

    def fixed_warp(self, shape: tuple[int, ...]) -> Warp:
        """The warp that the user has fixed, for a value of this shape at one point."""
        return self.method.warps.fixed(math.prod(shape))

    @property
    def is_fixed(self) -> bool:
        """Whether all points are known in advance."""
        return self.level is not None

    def state(self) -> State:
        """The keys are part of the study file's format."""
        name, warps, noise, chooses_warps, question = self.method
        return {
            "level": self.level,
            "weights": self.weights,
            "tol": self.tol,
            "max_points": self.max_points,
            **({"max_cost": self.max_cost} if self.max_cost else {}),
            **warps.state(),
            **({"chooses_warps": True} if chooses_warps else {}),
            **({"method": name, "noise": noise} if name else {}),
            **({"question": question} if question else {}),
        }

    @staticmethod
    def restore(state: State) -> "Goal":
        method = Method.of(
            state.get("method"),
            WarpRequest.restore(state),
            state.get("noise"),
            state.get("question"),
        )
        return Goal(
            state["level"],
            state["weights"],
            state["tol"],
            state["max_points"],
            method,
            state.get("max_cost"),
        )

    def __str__(self) -> str:
        asked = {
            "level": self.level,
            "tol": self.tol,
            "max_points": self.max_points,
            "max_cost": self.max_cost,
        }
        return ", ".join(f"{name}={value}" for name, value in asked.items() if value is not None)


def adaptive_goal(tol: float | None, max_points: int | None, max_cost: float | None) -> Goal | None:
    """The goal of a user's tolerance and budget; None if there is neither."""
    if tol is not None and positive_number(tol, "tol") < _FINEST_TOLERANCE:
        raise ValueError(
            f"tol must be at least {_FINEST_TOLERANCE:g}, got {tol:g}, which is rounding"
        )
    if tol is None and max_points is None and max_cost is None:
        return None
    budget = None if max_points is None else whole_number(max_points, "max_points", 1)
    cost = None if max_cost is None else positive_number(max_cost, "max_cost")
    return Goal(tol=None if tol is None else float(tol), max_points=budget, max_cost=cost)


def missing_goal() -> ValueError:
    return ValueError(
        "say how far to go: max_points for a budget of runs, tol for an accuracy, "
        "or level for a fixed grid"
    )
