"""Preconditioned conjugate gradients, for large levels in two or more dimensions.

The kernel matrix is never stored.
"""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import in_parallel
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.preconditioner import inverse_factor
from kernelgrid._kernels.solvers.solver import IllConditionedError, Solver, require_condition
from kernelgrid._kernels.sums import KernelSum

_TOLERANCE = 1e-11
"""The residual to reach, relative to the right-hand side. It stays some digits above floating-point
precision, which an ill-conditioned system cannot attain.
"""
_WORST_RESIDUAL = 1e-6
"""A safety limit on the true residual of a solution, relative to the largest value."""
_MOST_STEPS = 2000
"""A safety limit, after which the iteration counts as stalled."""
_COST_PER_ENTRY = 50
"""Rough multiply-adds of a solve for each nonzero of the matrix and each column. It decides only
whether threads are used."""
_COLUMNS = 24
"""The most columns solved together. They share the kernel evaluations, and should still fit the
cache."""


class ConjugateGradients(Solver):
    """The solver that applies the kernel matrix as a `KernelSum`, and preconditions it with a
    sparse approximate inverse.
    """

    def __init__(self, basis: KernelBasis) -> None:
        self._centres = basis.centres
        self._order = np.arange(len(basis.centres))
        self._kernel_sum = KernelSum([basis.without_trend])
        self._factor = inverse_factor(basis)
        self._cost = _COST_PER_ENTRY * basis.neighbors * len(basis.centres)
        norm = self._multiply(np.ones((len(basis.centres), 1))).max()
        # The diagonal of G G^T bounds the norm of the approximate inverse G^T G from below.
        inverse_norm = np.add.reduceat(self._factor.data**2, self._factor.indptr[:-1]).max()
        require_condition(float(norm * inverse_norm))

    def solve(self, right: Floats) -> Floats:
        solution = np.empty(right.shape)

        def run(start: int, stop: int) -> None:
            solution[:, start:stop] = self._iterate(np.ascontiguousarray(right[:, start:stop]))

        if right.shape[1] > _COLUMNS:
            in_parallel(run, right.shape[1], self._cost, _COLUMNS)
        elif right.size:
            run(0, right.shape[1])
        return solution

    def _multiply(self, vectors: Floats) -> Floats:
        """The kernel matrix times `vectors`."""
        return self._kernel_sum(self._centres, vectors, self._order)

    def _iterate(self, right: Floats) -> Floats:
        """Run conjugate gradients on all columns at once. One that has converged takes steps of
        length zero.
        """
        scale = np.abs(right).max(axis=0)
        scale[scale == 0] = 1.0
        target = right / scale
        goal = _TOLERANCE**2 * _inner(target, target)
        residual, solution, search = target.copy(), np.zeros_like(right), np.zeros_like(right)
        previous_energy = np.ones(len(scale))
        for _ in range(_MOST_STEPS):
            active = _inner(residual, residual) > goal
            if not active.any():
                break
            preconditioned = self._factor.T @ (self._factor @ residual)
            energy = np.where(active, _inner(residual, preconditioned), 1.0)
            search *= active * energy / previous_energy
            search += preconditioned
            image = self._multiply(search)
            step = active * energy / np.where(active, _inner(search, image), 1.0)
            solution += np.multiply(search, step, out=preconditioned)
            residual -= np.multiply(image, step, out=image)
            previous_energy = energy
        # The recurrence drifts from the true residual by about the condition number times epsilon.
        error = np.abs(self._multiply(solution) - target).max()
        if active.any() or not error < _WORST_RESIDUAL:
            raise IllConditionedError(f"conjugate gradients stall at a residual of {error:.0e}")
        return np.asarray(solution * scale)


def _inner(left: Floats, right: Floats) -> Floats:
    """The inner product of each pair of columns."""
    return np.asarray(np.einsum("ij,ij->j", left, right))
