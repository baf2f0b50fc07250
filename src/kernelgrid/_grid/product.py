"""A sparse-grid function on a tensor product of point sets, one direction after the other."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.threads import lazy
from kernelgrid._direction.hierarchy import Hierarchy
from kernelgrid._grid.fibres import map_fibres
from kernelgrid._grid.grid import Grid
from kernelgrid._grid.layout import Layout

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


def on_product(grid: Grid, surpluses: Floats, sets: Sequence[Floats]) -> Floats:
    """The values at unit points, with shape (len(sets[0]), len(sets[1]), ..., outputs)."""
    slots = [sum(size) for size in grid.slots.sizes]
    order = sorted(range(len(sets)), key=lambda j: len(sets[j]) / slots[j])
    result = np.empty((*map(len, sets), surpluses.shape[1]))
    # A direction that is done has only level 0, so each step has fewer blocks than the one before.
    remaining = [grid.indices]
    for j in order:
        remaining.append(remaining[-1].take(~(remaining[-1].axes == j).any(axis=1)))
    buffers = [np.empty((0, surpluses.shape[1])) for _ in order]
    evaluations: dict[tuple[int, int, int], _Evaluation] = {}

    def contract(layout: Layout, data: Floats, step: int, out: Floats) -> None:
        if step == len(order):
            axes = (*range(len(sets) - 1, -1, -1), len(sets))
            out[...] = data.reshape(out.transpose(axes).shape).transpose(axes)
            return
        j = order[step]

        def with_points(count: int) -> Layout:
            return layout.resized(j, [count] + [0] * grid.tops[j])

        columns = with_points(1).size * data.shape[1]
        batch = max(1, max(_MODEST, data.size // 3, result.size) // columns)
        for start in range(0, len(sets[j]), batch):
            own = slice(start, start + batch)
            if (j, start, batch) not in evaluations:
                hierarchy = grid.space.hierarchies[j]
                evaluations[j, start, batch] = _Evaluation(
                    hierarchy, grid.tops[j], sets[j][own], columns
                )
            evaluation = evaluations[j, start, batch]
            target = with_points(len(evaluation.points))
            # Fresh memory is dear, so the pieces of a step take turns in one buffer.
            if len(buffers[step]) < target.size:
                buffers[step] = np.empty((target.size, data.shape[1]))
            with grid.space.blame(j):
                values = map_fibres(
                    layout, data, j, evaluation, target, out=buffers[step][: target.size]
                )
            contract(
                Layout(remaining[step + 1], target.sizes),
                values,
                step + 1,
                out[(slice(None),) * j + (own,)],
            )

    if result.size:
        contract(grid.slots, surpluses, 0, result)
    buffers.clear()  # `contract` refers to itself, so only the garbage collector would free these.
    evaluations.clear()
    return result
