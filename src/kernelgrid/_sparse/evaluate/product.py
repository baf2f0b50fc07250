"""Evaluating a sparse-grid function on a tensor product of point sets.

The directions are taken one after the other. Each step replaces the surpluses along one direction's
fibres by values at that direction's points.
"""

import math
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.structure.fibres import map_fibres
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import Layout

_MODEST = 1 << 24
"""An intermediate array of up to this many numbers is never split. It is a safety limit on memory.
"""
_BASIS_ALLOWANCE = 4
"""A safety limit: a stored matrix of Lagrange functions is below this many times `_MODEST`."""
_BATCH_DIVISOR = 3
"""A step's result may always be as large as its input divided by this. It is a safety limit on
memory, which keeps a large grid from being read in many small batches.
"""
_FEW_SOLVES = 64
"""A matrix of Lagrange functions that costs at most this many solves is formed however few the
columns are."""


class _Evaluation:
    """The linear map from the surpluses of one direction to the values at some points."""

    def __init__(self, hierarchy: Hierarchy, top: int, points: Floats, columns: int) -> None:
        self._hierarchy, self._top, self.points = hierarchy, top, points
        slots = hierarchy.slot_count(top)
        # The matrix of Lagrange functions costs a solve for each point or for each slot. Going
        # through kernel coefficients costs one for each column.
        self._by_basis = (
            min(len(points), slots) <= max(columns, _FEW_SOLVES)
            and len(points) * slots < _BASIS_ALLOWANCE * _MODEST
        )

    @lazy
    def _basis(self) -> Floats:
        return self._hierarchy.basis(self.points, self._top)

    def __call__(self, surpluses: Floats, level: int) -> Floats:
        if self._by_basis:
            return self._basis[:, : len(surpluses)] @ surpluses
        return self._hierarchy.evaluate(self.points, surpluses, level)


class _Contraction:
    """Applies each direction's `_Evaluation` in turn, starting with those that shrink the data
    most.

    A point set is split into batches where an intermediate result would grow too large.
    """

    def __init__(self, grid: Grid, sets: Sequence[Floats], outputs: int) -> None:
        self._grid, self._sets = grid, sets
        self._order = sorted(
            range(len(sets)), key=lambda j: len(sets[j]) / sum(grid.slots.sizes[j])
        )
        self._limit = max(_MODEST, math.prod(map(len, sets)) * outputs)
        # A direction that is done has only level 0, so each step has fewer blocks.
        self._indices = [grid.indices]
        for j in self._order:
            last = self._indices[-1]
            self._indices.append(last.take(~(last.axes == j).any(axis=1)))
        self._buffers = [np.empty((0, outputs)) for _ in sets]
        self._evaluations: dict[tuple[int, int, int], _Evaluation] = {}

    def run(self, layout: Layout, data: Floats, step: int, out: Floats) -> None:
        """Do the steps from `step` on, and write the values to `out`. `data` is in `layout`."""
        grid, dim = self._grid, len(self._sets)
        if step == dim:  # One block is left, in which the first direction runs fastest.
            axes = (*range(dim - 1, -1, -1), dim)
            out[...] = data.reshape(out.transpose(axes).shape).transpose(axes)
            return
        j = self._order[step]

        def layout_with_points(count: int) -> Layout:
            return layout.resized(j, [count] + [0] * grid.tops[j])

        columns = layout_with_points(1).size * data.shape[1]
        batch = max(1, max(self._limit, data.size // _BATCH_DIVISOR) // columns)
        for start in range(0, len(self._sets[j]), batch):
            in_batch, key = slice(start, start + batch), (j, start, batch)
            points = self._sets[j][in_batch]
            if key not in self._evaluations:
                self._evaluations[key] = _Evaluation(
                    grid.space.hierarchies[j], grid.tops[j], points, columns
                )
            target = layout_with_points(len(points))
            # The batches of a step share one buffer, since new memory is slow to touch.
            if len(self._buffers[step]) < target.size:
                self._buffers[step] = np.empty((target.size, data.shape[1]))
            values = self._buffers[step][: target.size]
            with grid.space.naming_errors(j):
                map_fibres(layout, data, j, self._evaluations[key], target, out=values)
            rest = Layout(self._indices[step + 1], target.sizes)
            self.run(rest, values, step + 1, out[(slice(None),) * j + (in_batch,)])


def on_product(grid: Grid, surpluses: Floats, sets: Sequence[Floats]) -> Floats:
    """The values at unit points, with shape (len(sets[0]), len(sets[1]), ..., outputs)."""
    result = np.empty((*map(len, sets), surpluses.shape[1]))
    if result.size:
        _Contraction(grid, sets, surpluses.shape[1]).run(grid.slots, surpluses, 0, result)
    return result
