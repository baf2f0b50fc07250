"""Preconditioned conjugate gradients, for large levels in two or more dimensions.

The kernel matrix K is never stored. The preconditioner is a sparse triangular G with G^T G near
the inverse of K: in farthest-point order, each row conditions a site on its nearest predecessors
(the factorised sparse approximate inverse, or Vecchia's approximation).
"""

import dataclasses
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.jit import compiled
from kernelgrid._base.threads import in_parallel, thread_count
from kernelgrid._direction.series import Series
from kernelgrid._direction.solvers.solver import (
    SINGULAR,
    IllConditionedError,
    Solver,
    require_condition,
)
from kernelgrid._direction.span import Span
from kernelgrid._geometry.farthest import farthest_order

_PREDECESSORS = 30
_TOLERANCE = 1e-11
"""The residual to reach, relative to the right-hand side."""
_MOST_STEPS = 2000
_COLUMNS = 24
"""Columns solved together: they share the kernel evaluations, and still fit the cache."""


class ConjugateGradients(Solver):
    def __init__(self, span: Span) -> None:
        self._centres = span.centres
        self._order = np.arange(len(span.centres))
        self._series = Series([dataclasses.replace(span, exponents=span.exponents[:0])])
        self._factor = _inverse_factor(span)
        self._transposed = self._factor.T.tocsr()
        self._cost = 50 * span.neighbors * len(span.centres)
        norm = self._multiply(np.ones((len(span.centres), 1))).max()
        require_condition(float(norm * self._factor.power(2).sum(axis=1).max()))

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
            smoothed = self._transposed @ (self._factor @ residual)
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


def _inverse_factor(span: Span) -> Any:
    from scipy.sparse import csr_array

    size = len(span.centres)
    pattern = _predecessors(span.centres)
    entries = np.zeros(pattern.shape)
    pairs = np.tril_indices(pattern.shape[1])

    def run(start: int, stop: int) -> None:
        rows = pattern[start:stop]
        r = np.empty((len(rows), len(pairs[0])))
        _distances(span.centres, rows, span.radius, r)
        _last_columns(span.profile(r), np.empty((pattern.shape[1],) * 2), entries[start:stop])

    in_parallel(run, size, pattern.shape[1] ** 3, 128)
    if not np.isfinite(entries).all():
        raise IllConditionedError(SINGULAR)
    kept = pattern >= 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    return csr_array((entries[kept], pattern[kept], starts), shape=(size, size))


def _predecessors(centres: Floats) -> Ints:
    """For each site, its nearest predecessors (-1 where it has too few) and last itself."""
    from scipy.spatial import cKDTree

    order = farthest_order(centres, len(centres), 0)[0]
    rank = np.argsort(order)
    pattern = np.full((len(centres), _PREDECESSORS + 1), -1)
    pattern[:, -1] = np.arange(len(centres))
    stop = len(centres)
    while stop > 1:
        # Most neighbours among the first `stop` sites precede those in its last quarter.
        start = stop * 3 // 4
        earlier, batch = np.sort(order[:stop]), np.sort(order[start:stop])
        wanted = list(range(1, min(stop, _PREDECESSORS * 4 // 3 + 1) + 1))
        tree = cKDTree(centres[earlier])
        near = earlier[tree.query(centres[batch], wanted, workers=thread_count())[1]]
        near[rank[near] >= rank[batch, None]] = -1
        first = np.argsort(near < 0, axis=1, kind="stable")[:, :_PREDECESSORS]
        pattern[batch, : first.shape[1]] = np.take_along_axis(near, first, axis=1)
        stop = start
    return pattern


@compiled
def _distances(centres: Floats, pattern: Ints, radius: float, out: Floats) -> None:
    """The lower triangle of scaled distances within each row; a missing site is far from all."""
    for row in range(len(pattern)):
        k = 0
        for i in range(pattern.shape[1]):
            for j in range(i + 1):
                a, b, squared = pattern[row, i], pattern[row, j], 0.0
                for c in range(centres.shape[1]):
                    squared += (centres[a, c] - centres[b, c]) ** 2
                out[row, k] = 1.0 if i != j and min(a, b) < 0 else np.sqrt(squared) / radius
                k += 1


@compiled
def _last_columns(triangles: Floats, factor: Floats, out: Floats) -> None:
    """For each small matrix L L^T, the last row of the inverse of L."""
    size = len(factor)
    for row in range(len(triangles)):
        k = 0
        for i in range(size):
            for j in range(i + 1):
                value = triangles[row, k]
                for m in range(j):
                    value -= factor[i, m] * factor[j, m]
                factor[i, j] = value * factor[j, j] if j < i else 1 / np.sqrt(value)
                k += 1
        for i in range(size - 1, -1, -1):
            value = 1.0 if i == size - 1 else 0.0
            for m in range(i + 1, size):
                value -= factor[m, i] * out[row, m]
            out[row, i] = value * factor[i, i]
