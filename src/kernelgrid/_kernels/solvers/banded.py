"""Banded Cholesky factorisation, for sites on a line.

LAPACK's routine would solve for the columns one by one, and importing it would double the start-up
time.
"""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.memory import require_memory
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import pointer
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.solver import SINGULAR, IllConditionedError, Solver

_FEW_COLUMNS = 6
"""Fewer right-hand sides than this are solved one by one, since they are too few to vectorise
over."""


class BandedCholesky(Solver):
    """The solver for sorted sites on a line, where compact support makes the matrix banded.

    Entry (i, k) of the stored band is the matrix entry in row i + k and column i.
    """

    def __init__(self, basis: KernelBasis) -> None:
        x = basis.centres[:, 0] / basis.radius
        width = int((x.searchsorted(x + 1) - np.arange(len(x))).max())
        require_memory(
            16 * width * len(x),
            f"the system of a level with {len(x):,} sites, {2 * width:,} to a support,",
            "Lower `overlap` or `neighbors`.",
        )
        # Row i of this view has the `width` centres from i on. The profile is zero at the padding.
        padded = np.concatenate([basis.centres[:, 0], np.full(width - 1, np.inf)])
        band = np.ndarray((len(x), width), buffer=padded, strides=(8, 8)) - basis.centres
        band /= basis.radius
        self._factor = basis.profile(band)
        norm = _factorize(self._factor)
        if not norm:
            raise IllConditionedError(SINGULAR)
        self._check_condition(len(x), norm)

    def solve(self, right: Floats) -> Floats:
        solution = np.array(right, order="C")
        _substitute(self._factor, solution)
        return solution


@compiled(lambda band: band.size * band.shape[1] / 2)
def _factorize(band: Floats) -> float:
    """Overwrite the band with the Cholesky factor L, whose diagonal is stored inverted.

    Returns an estimate of the matrix's norm, or zero if it is not positive definite.
    """
    size, width = band.shape
    entries, norm = pointer(band), 0.0
    for i in range(size):
        total = 0.0
        for k in range(width):
            total += entries[i * width + k]
        norm = max(norm, 2 * total)
    for i in range(size):
        diagonal, reach = i * width, min(width, size - i)
        if not entries[diagonal] > 0:
            return 0.0
        entries[diagonal] = inverse = 1 / np.sqrt(entries[diagonal])
        for k in range(1, reach):
            entries[diagonal + k] *= inverse
        for k in range(1, reach):
            entry = entries[diagonal + k]
            for m in range(reach - k):
                entries[diagonal + k * width + m] -= entry * entries[diagonal + k + m]
    return norm


@compiled(lambda band, values: band.shape[1] * values.size)
def _substitute(band: Floats, values: Floats) -> None:
    """Solve L L^T x = values in place."""
    (size, width), columns = band.shape, values.shape[1]
    factor, x = pointer(band), pointer(values)
    for step in range(2 * size):
        forward = step < size
        i = step if forward else 2 * size - 1 - step
        # Unknown i depends on the `reach` unknowns before it, or after it on the way back.
        reach = min(width - 1, i if forward else size - 1 - i)
        entry_step, row_step = (1 - width, -columns) if forward else (1, columns)
        diagonal, row = i * width, i * columns
        if columns < _FEW_COLUMNS:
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
