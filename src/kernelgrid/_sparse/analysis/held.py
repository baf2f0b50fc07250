"""An interpolant with one direction held at some sites, as one on the grid of the others."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats, offsets_of
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.indexset import IndexSet


def grid_of_others(spec: GridSpec, j: int) -> GridSpec:
    """The grid without direction j."""
    others = [k for k in range(len(spec.space)) if k != j]
    levels = spec.grid.indices.dense()
    indices = IndexSet.from_dense(levels[levels[:, j] == 0][:, others], len(others))
    return GridSpec(spec.space.subspace(others), indices)


def held_surpluses(
    spec: GridSpec, surpluses: Floats, j: int, others: GridSpec, unit: Floats
) -> Floats:
    """Those on the grid of the `others`, with all outputs for each of the unit sites in turn."""
    grid = spec.grid
    outputs = surpluses.shape[1]
    starts = others.grid.slots.offsets
    numbers = {tuple(row): b for b, row in enumerate(others.grid.indices.dense().tolist())}
    edges = offsets_of(grid.slots.sizes[j])
    by_slot = np.zeros((edges[-1], starts[-1], outputs))
    for b, levels in enumerate(grid.indices.dense().tolist()):
        sizes = [grid.slots.sizes[k][level] for k, level in enumerate(levels)]
        if not all(sizes):
            continue
        # In a block, the first direction runs fastest.
        block = surpluses[grid.slots.offsets[b] : grid.slots.offsets[b + 1]]
        block = block.reshape(-1, sizes[j], math.prod(sizes[:j]), outputs).transpose(1, 0, 2, 3)
        level = levels.pop(j)
        target = numbers[tuple(levels)]
        rows = slice(edges[level], edges[level + 1])
        by_slot[rows, starts[target] : starts[target + 1]] = block.reshape(sizes[j], -1, outputs)
    hierarchy = grid.space.hierarchies[j]
    values = hierarchy.evaluate(unit, by_slot.reshape(len(by_slot), -1), grid.tops[j])
    by_site = values.reshape(len(unit), -1, outputs).transpose(1, 0, 2)
    return np.ascontiguousarray(by_site).reshape(starts[-1], -1)
