"""Solvers for a level's kernel matrix. Each factorises once and then solves for many columns."""

from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.banded import BandedCholesky
from kernelgrid._kernels.solvers.dense import DenseCholesky
from kernelgrid._kernels.solvers.iterative import ConjugateGradients
from kernelgrid._kernels.solvers.solver import IllConditionedError, Solver

__all__ = ["DENSE_LIMIT", "IllConditionedError", "Solver", "factorize"]

DENSE_LIMIT = 2500
"""The most sites for which a dense factorisation is preferred to conjugate gradients. Its time
grows with the cube of their number."""


def factorize(basis: KernelBasis) -> Solver:
    """Choose and set up the solver for the kernel matrix of the centres. The trend is ignored."""
    if basis.dim == 1:
        return BandedCholesky(basis)
    if len(basis.centres) <= DENSE_LIMIT:
        return DenseCholesky(basis)
    return ConjugateGradients(basis)
