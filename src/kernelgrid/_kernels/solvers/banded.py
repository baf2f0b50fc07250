"""Banded Cholesky factorisation, for sites on a line.

LAPACK's would solve for the columns one by one, and importing it would double the time to start.
"""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.memory import require_memory
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import pointer
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.solver import SINGULAR, IllConditionedError, Solver

_FEW = 6
"""Fewer columns than this are quicker one by one."""


class BandedCholesky(Solver):
    """Entry (i, k) of the band is that of row i + k and column i."""

    def __init__(self, span: KernelBasis) -> None:
        x = span.centres[:, 0] / span.radius
        width = int((x.searchsorted(x + 1) - np.arange(len(x))).max())
        require_memory(
            16 * width * len(x),
            f"the system of a level with {len(x):,} sites, {2 * width:,} to a support,",
            "Lower `overlap` or `neighbors`.",
        )
        later = np.concatenate([span.centres[:, 0], np.full(width - 1, np.inf)])
        band = np.ndarray((len(x), width), buffer=later, strides=(8, 8)) - span.centres
        band /= span.radius
        self._factor = span.profile(band)
        norm = _factorize(self._factor)
        if not norm:
            raise IllConditionedError(SINGULAR)
        self._check_condition(len(x), norm)

    def solve(self, right: Floats) -> Floats:
        solution = np.array(right, order="C")
        _substitute(self._factor, solution)
        return solution


@compiled
def _factorize(band: Floats) -> float:
    """Overwrite the band with L, whose diagonal is inverted.

    Returns about the norm of the matrix, or zero if it is not positive definite.
    """
    size, width = band.shape
    entries, norm = pointer(band), 0.0
    for i in range(size):
        total = 0.0
        for k in range(width):
            total += entries[i * width + k]
        norm = max(norm, 2 * total)
    for i in range(size):
        own, reach = i * width, min(width, size - i)
        if not entries[own] > 0:
            return 0.0
        entries[own] = inverse = 1 / np.sqrt(entries[own])
        for k in range(1, reach):
            entries[own + k] *= inverse
        for k in range(1, reach):
            entry = entries[own + k]
            for m in range(reach - k):
                entries[own + k * width + m] -= entry * entries[own + k + m]
    return norm


@compiled
def _substitute(band: Floats, values: Floats) -> None:
    """Solve L L^T x = values in place."""
    (size, width), columns = band.shape, values.shape[1]
    factor, x = pointer(band), pointer(values)
    for step in range(2 * size):
        forward = step < size
        i = step if forward else 2 * size - 1 - step
        # The row needs those up to `reach` before it, or after it on the way back.
        reach = min(width - 1, i if forward else size - 1 - i)
        entry_step, row_step = (1 - width, -columns) if forward else (1, columns)
        diagonal, row = i * width, i * columns
        if columns < _FEW:
            for c in range(row, row + columns):
                total = x[c]
                for k in range(reach, 0, -1):
                    total -= factor[diagonal + k * entry_step] * x[c + k * row_step]
                x[c] = total * factor[diagonal]
            continue
        for k in range(reach, 0, -1):
            entry = factor[diagonal + k * entry_step]
            for c in range(row, row + columns):
                x[c] -= entry * x[c + k * row_step]
        inverse = factor[diagonal]
        for c in range(row, row + columns):
            x[c] *= inverse
