"""Cholesky factorisation of the full matrix, for small levels."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.solver import SINGULAR, IllConditionedError, Solver


class DenseCholesky(Solver):
    """The solver that stores the whole kernel matrix and factorises it with LAPACK."""

    def __init__(self, basis: KernelBasis) -> None:
        from scipy.linalg import lapack

        self._substitute = lapack.dpotrs
        matrix = basis.translates(basis.centres)
        norm = float(matrix.sum(axis=0).max())
        # The matrix is symmetric, and its transpose is in the order that LAPACK can overwrite.
        self._factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise IllConditionedError(SINGULAR)
        self._check_condition(len(matrix), norm)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._substitute(self._factor, right)[0])
