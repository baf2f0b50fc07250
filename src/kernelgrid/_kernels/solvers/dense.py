"""Cholesky factorisation of the full matrix, for small levels."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.solver import SINGULAR, IllConditionedError, Solver


class DenseCholesky(Solver):
    def __init__(self, span: KernelBasis) -> None:
        from scipy.linalg import lapack

        self._substitute = lapack.dpotrs
        matrix = span.translates(span.centres)
        norm = float(matrix.sum(axis=0).max())
        self._factor, failed = lapack.dpotrf(matrix.T, overwrite_a=1)
        if failed:
            raise IllConditionedError(SINGULAR)
        self._check_condition(len(matrix), norm)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._substitute(self._factor, right)[0])
