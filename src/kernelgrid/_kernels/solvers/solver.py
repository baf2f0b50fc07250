"""What all solvers share: the interface, and the limit on what can be trusted."""

from abc import ABC, abstractmethod

import numpy as np

from kernelgrid._base.arrays import Floats

WORST_CONDITION = 1e11
"""Beyond this, rounding alone can cost a level all but five digits of its correction."""
SINGULAR = "its matrix is singular to working precision"


class IllConditionedError(ValueError):
    """A level's system cannot be solved to a useful accuracy."""


def require_condition(estimate: float) -> None:
    if not estimate < WORST_CONDITION:
        raise IllConditionedError(
            f"its condition number is about {estimate:.0e}, and the limit is {WORST_CONDITION:.0e}"
        )


class Solver(ABC):
    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """The inverse of the kernel matrix times `right`, of shape (sites, columns)."""

    def _check_condition(self, size: int, norm: float) -> None:
        """Estimate the norm of the inverse by two steps of inverse iteration."""
        rough = np.modf(np.arange(size) ** 2.0 * 0.381966)[0][:, None] - 0.5
        once = self.solve(rough)
        require_condition(float(norm * np.linalg.norm(self.solve(once)) / np.linalg.norm(once)))
