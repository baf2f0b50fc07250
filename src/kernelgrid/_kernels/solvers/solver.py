"""The interface of the solvers, and the limit on the condition number that they all enforce."""

from abc import ABC, abstractmethod

import numpy as np

from kernelgrid._base.arrays import Floats

WORST_CONDITION = 1e11
"""A limit set by floating-point precision. Beyond it, rounding alone can cost a level all but five
digits of its correction.
"""
SINGULAR = "its matrix is singular to working precision"
_GOLDEN_SECTION = 0.381966
"""The fractional parts of its multiples are spread evenly over the unit interval."""


class IllConditionedError(ValueError):
    """A level's system cannot be solved to a useful accuracy."""


def require_condition(estimate: float) -> None:
    """Raise `IllConditionedError` if an estimated condition number is too large, or is NaN."""
    if not estimate < WORST_CONDITION:
        raise IllConditionedError(
            f"its condition number is about {estimate:.0e}, and the limit is {WORST_CONDITION:.0e}"
        )


class Solver(ABC):
    """Solves systems with one kernel matrix.

    A subclass takes a `KernelBasis`, factorises when it is made, and raises `IllConditionedError`
    if the matrix cannot be trusted.
    """

    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """The inverse of the kernel matrix times `right`, of shape (sites, columns)."""

    def _check_condition(self, size: int, norm: float) -> None:
        """Check the condition number of a matrix with this size and norm.

        The norm of the inverse is estimated by two steps of inverse iteration.
        """
        # The start is irregular, so that it has a part in every eigenvector, but reproducible.
        start = np.modf(np.arange(size) ** 2.0 * _GOLDEN_SECTION)[0][:, None] - 0.5
        once = self.solve(start)
        require_condition(float(norm * np.linalg.norm(self.solve(once)) / np.linalg.norm(once)))
