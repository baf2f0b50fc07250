"""Banded Cholesky factorisation, for sites on a line."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from kernelgrid._base.arrays import Floats
from kernelgrid._base.jit import compiled
from kernelgrid._base.lanes import pointer
from kernelgrid._base.memory import require_memory
from kernelgrid._direction.solvers.solver import SINGULAR, IllConditionedError, Solver
from kernelgrid._direction.span import Span

_PIECE = 4096


class BandedCholesky(Solver):
    def __init__(self, span: Span) -> None:
        x = span.centres[:, 0]
        rows = int((np.searchsorted(x, x + span.radius) - np.arange(len(x))).max())
        require_memory(
            8 * rows * len(x),
            f"the system of a level with {len(x):,} sites, {2 * rows:,} to a support,",
            "Lower `overlap` or `neighbors`.",
        )
        band = np.empty((len(x), rows))
        later = sliding_window_view(np.append(x, np.full(rows - 1, np.inf)), rows)
        for start in range(0, len(x), _PIECE):
            own = slice(start, start + _PIECE)
            band[own] = span.profile((later[own] - x[own, None]) / span.radius)
        band = band.T
        norm = 2 * float(band.sum(axis=0).max())
        factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise IllConditionedError(SINGULAR)
        self._factor = np.ascontiguousarray(factor.T)
        self._check_condition(len(x), norm)

    def solve(self, right: Floats) -> Floats:
        solution = np.array(right, order="C")
        _substitute(self._factor, solution)
        return solution


@compiled
def _substitute(factor: Floats, values: Floats) -> None:
    """Solve L L^T x = values in place, where `factor[i, k]` is L[i + k, i].

    LAPACK would take the columns one by one; here they share each pass over the factor.
    """
    size, columns = values.shape
    for i in range(size):
        row, inverse = pointer(values[i]), 1 / factor[i, 0]
        for c in range(columns):
            row[c] *= inverse
        for k in range(1, min(factor.shape[1], size - i)):
            later, entry = pointer(values[i + k]), factor[i, k]
            for c in range(columns):
                later[c] -= entry * row[c]
    for i in range(size - 1, -1, -1):
        row, inverse = pointer(values[i]), 1 / factor[i, 0]
        for k in range(1, min(factor.shape[1], size - i)):
            later, entry = pointer(values[i + k]), factor[i, k]
            for c in range(columns):
                row[c] -= entry * later[c]
        for c in range(columns):
            row[c] *= inverse
