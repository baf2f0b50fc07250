"""Solvers for a level's kernel matrix. Each factorises once and then solves for many columns."""

from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.banded import BandedCholesky
from kernelgrid._kernels.solvers.dense import DenseCholesky
from kernelgrid._kernels.solvers.iterative import ConjugateGradients
from kernelgrid._kernels.solvers.solver import IllConditionedError, Solver

__all__ = ["DENSE_LIMIT", "IllConditionedError", "Solver", "factorize"]

DENSE_LIMIT = 2500
"""The most sites for which a dense factorisation beats conjugate gradients."""


def factorize(span: KernelBasis) -> Solver:
    if span.dim == 1:
        return BandedCholesky(span)
    return DenseCholesky(span) if len(span.centres) <= DENSE_LIMIT else ConjugateGradients(span)
