"""Solvers for a level's kernel matrix. Each factorises once and then solves for many columns."""

from kernelgrid._direction.solvers.banded import BandedCholesky
from kernelgrid._direction.solvers.dense import DenseCholesky
from kernelgrid._direction.solvers.iterative import ConjugateGradients
from kernelgrid._direction.solvers.solver import IllConditionedError, Solver
from kernelgrid._direction.span import Span

__all__ = ["DENSE_LIMIT", "IllConditionedError", "Solver", "factorize"]

DENSE_LIMIT = 2500
"""The most sites for which a dense factorisation beats conjugate gradients."""


def factorize(span: Span) -> Solver:
    if span.dim == 1:
        return BandedCholesky(span)
    return DenseCholesky(span) if len(span.centres) <= DENSE_LIMIT else ConjugateGradients(span)
