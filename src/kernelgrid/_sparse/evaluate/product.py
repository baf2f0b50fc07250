"""A sparse-grid function on a tensor product of point sets, one direction after the other."""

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
"""Numbers in an intermediate array that is not worth splitting."""


class _Evaluation:
    """From the surpluses of one direction to values at some points."""

    def __init__(self, hierarchy: Hierarchy, top: int, points: Floats, columns: int) -> None:
        self._hierarchy, self._top, self.points = hierarchy, top, points
        slots = hierarchy.slot_count(top)
        # The basis costs a solve for each point; the other way, one for each column.
        self._by_basis = (
            min(len(points), slots) <= max(columns, 64) and len(points) * slots < 4 * _MODEST
        )

    @lazy
    def _basis(self) -> Floats:
        return self._hierarchy.basis(self.points, self._top)

    def __call__(self, surpluses: Floats, level: int) -> Floats:
        if self._by_basis:
            return self._basis[:, : len(surpluses)] @ surpluses
        return self._hierarchy.evaluate(self.points, surpluses, level)


class _Contraction:
    """Takes the directions in turn, splitting a set where the result would grow too large."""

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
        grid, dim = self._grid, len(self._sets)
        if step == dim:
            axes = (*range(dim - 1, -1, -1), dim)
            out[...] = data.reshape(out.transpose(axes).shape).transpose(axes)
            return
        j = self._order[step]

        def with_points(count: int) -> Layout:
            return layout.resized(j, [count] + [0] * grid.tops[j])

        columns = with_points(1).size * data.shape[1]
        batch = max(1, max(self._limit, data.size // 3) // columns)
        for start in range(0, len(self._sets[j]), batch):
            own, key = slice(start, start + batch), (j, start, batch)
            points = self._sets[j][own]
            if key not in self._evaluations:
                self._evaluations[key] = _Evaluation(
                    grid.space.hierarchies[j], grid.tops[j], points, columns
                )
            target = with_points(len(points))
            # Fresh memory is dear, so the pieces of a step take turns in one buffer.
            if len(self._buffers[step]) < target.size:
                self._buffers[step] = np.empty((target.size, data.shape[1]))
            values = self._buffers[step][: target.size]
            with grid.space.naming_errors(j):
                map_fibres(layout, data, j, self._evaluations[key], target, out=values)
            rest = Layout(self._indices[step + 1], target.sizes)
            self.run(rest, values, step + 1, out[(slice(None),) * j + (own,)])


def on_product(grid: Grid, surpluses: Floats, sets: Sequence[Floats]) -> Floats:
    """The values at unit points, with shape (len(sets[0]), len(sets[1]), ..., outputs)."""
    result = np.empty((*map(len, sets), surpluses.shape[1]))
    if result.size:
        _Contraction(grid, sets, surpluses.shape[1]).run(grid.slots, surpluses, 0, result)
    return result
