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
"""The residual to reach, relative to the right-hand side."""
_MOST_STEPS = 2000
_COLUMNS = 24
"""Columns solved together: they share the kernel evaluations, and still fit the cache."""


class ConjugateGradients(Solver):
    def __init__(self, span: KernelBasis) -> None:
        self._centres = span.centres
        self._order = np.arange(len(span.centres))
        self._series = KernelSum([span.without_trend])
        self._factor = inverse_factor(span)
        self._cost = 50 * span.neighbors * len(span.centres)
        norm = self._multiply(np.ones((len(span.centres), 1))).max()
        require_condition(
            float(norm * np.add.reduceat(self._factor.data**2, self._factor.indptr[:-1]).max())
        )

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
        return self._series(self._centres, vectors, self._order)

    def _iterate(self, right: Floats) -> Floats:
        size = np.abs(right).max(axis=0)
        size[size == 0] = 1.0
        target = right / size
        goal = _TOLERANCE**2 * _inner(target, target)
        residual, solution, search = target.copy(), np.zeros_like(right), np.zeros_like(right)
        previous = np.ones(len(size))
        for _ in range(_MOST_STEPS):
            active = _inner(residual, residual) > goal
            if not active.any():
                break
            smoothed = self._factor.T @ (self._factor @ residual)
            energy = np.where(active, _inner(residual, smoothed), 1.0)
            search *= active * energy / previous
            search += smoothed
            image = self._multiply(search)
            step = active * energy / np.where(active, _inner(search, image), 1.0)
            solution += np.multiply(search, step, out=smoothed)
            residual -= np.multiply(image, step, out=image)
            previous = energy
        # The recurrence drifts from the true residual by about the condition number times epsilon.
        error = np.abs(self._multiply(solution) - target).max()
        if active.any() or not error < 1e-6:
            raise IllConditionedError(f"conjugate gradients stall at a residual of {error:.0e}")
        return np.asarray(solution * size)


def _inner(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", left, right))
