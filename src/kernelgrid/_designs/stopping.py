"""When a sequential design may end before its budget does."""

from dataclasses import dataclass

from kernelgrid._regression.estimate import estimate_errors
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._surrogate.outputs import OutputMap

_MARGIN = 1.2
"""A tolerance counts as met once the estimate is this far below it, since the estimate scatters."""
_SHARE_FOR_A_CONSTANT = 0.25
"""Runs that are all equal may have missed a peak, so they end a study only after this share of its
budget."""


@dataclass(frozen=True)
class ErrorTolerance:
    """Stop once the estimated relative error of every output is below a tolerance."""

    tol: float
    budget: int

    def is_met(self, fitted: OutputProcesses, outputs: OutputMap) -> bool:
        error = float(estimate_errors(fitted, outputs).errors.max())
        return self.allows(error, fitted.size, is_constant=not fitted.fits)

    def allows(self, error: float, runs: int, *, is_constant: bool) -> bool:
        """Whether an estimate from so many runs will do."""
        if is_constant and runs < _SHARE_FOR_A_CONSTANT * self.budget:
            return False
        return error <= self.tol / _MARGIN
