"""A field's direction on a sparse grid: kept apart during the runs, and joined for the model."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, State
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.resuming import resumed_space, stored_space
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.levels.tailored.directions import may_ring, without_ringing
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._study.field import Field

_JUDGED_COLUMNS = 64
"""About how many fields decide whether kernels ring. It limits the cost."""


class GridField(Field):
    """A field with the levels of its direction. Every run gives all of them."""

    def __init__(self, alone: GridSpace, position: int) -> None:
        """`alone` has just the field's direction."""
        sites = alone.given_sites(0, "output_on")
        super().__init__(sites, alone.label(0), position, alone.coordinate_names())
        self.alone, self._hierarchy = alone, alone.hierarchies[0]

    def state(self) -> State:
        return {"direction": stored_space(self.alone, [0]), "position": self.position}

    def without(self, positions: Sequence[int]) -> "GridField":
        """The field of a model that lacks some of the directions which a run takes."""
        return GridField(self.alone, self.position - sum(j < self.position for j in positions))

    def prepare(self) -> None:
        """Factorise and check every level, so that no run is spent on a bad one."""
        with self.alone.naming_errors(0):
            self._hierarchy.stages(self._hierarchy.depth - 1)

    def unfold(self, folded: GridApproximant) -> GridApproximant:
        """From an interpolant whose value is the field to one that takes a position too."""
        fields = folded.surpluses.reshape(len(folded.surpluses), self.size, -1).transpose(1, 0, 2)
        direction = self._direction_for(fields)
        hierarchy, inputs, depth = direction.hierarchy, folded.grid, direction.hierarchy.depth
        by_site = np.ascontiguousarray(fields[direction.rows])
        with self.alone.naming_errors(0):
            hierarchy.hierarchize(by_site.reshape(len(by_site), -1), depth - 1)
        spec = self._joined(inputs, direction)
        outputs, offsets = by_site.shape[2], spec.grid.slots.offsets
        surpluses = np.empty((spec.grid.slots.size, outputs))
        ends = [hierarchy.slot_count(level) for level in range(-1, depth)]
        # In each new block, the field's sites go between the directions before and after it.
        strides = inputs.slots.extent(slice(None), self.position).clip(1).tolist()
        for b, stride in enumerate(strides):
            block = by_site[:, inputs.slots.offsets[b] : inputs.slots.offsets[b + 1]]
            block = block.reshape(len(by_site), -1, stride, outputs)
            for level in range(depth):
                part = block[ends[level] : ends[level + 1]].transpose(1, 0, 2, 3)
                new = b * depth + level
                surpluses[offsets[new] : offsets[new + 1]] = part.reshape(-1, outputs)
        return GridApproximant(spec, surpluses)

    def _direction_for(self, fields: Floats) -> GridDirection:
        """The field's direction, with other levels if its own would ring on these surpluses.

        They have the axes site, slot and output. The first slots are those that matter most.
        """
        direction = self.alone.directions[0]
        if not may_ring(direction):
            return direction
        sample = fields[:, : 1 + _JUDGED_COLUMNS // fields.shape[2], :_JUDGED_COLUMNS]
        sample = sample[direction.rows] / np.abs(sample[direction.rows]).max(axis=(0, 1)).clip(
            1e-300
        )
        sample -= sample.mean(axis=0)
        sample /= sample.std(axis=(0, 1)).clip(1e-12)
        return without_ringing(direction, sample.reshape(len(sample), -1))

    def _joined(self, inputs: Grid, direction: GridDirection) -> GridSpec:
        """The grid in which each block of the inputs is followed through all the field's levels."""
        j, depth = self.position, direction.hierarchy.depth
        names, directions = list(inputs.space.names), list(inputs.space.directions)
        names.insert(j, self.alone.names[0])
        directions.insert(j, direction)
        levels = np.tile(np.arange(depth), len(inputs.indices))
        indices = np.insert(np.repeat(inputs.indices.dense(), depth, axis=0), j, levels, axis=1)
        return GridSpec(GridSpace(directions, names), IndexSet.from_dense(indices, len(names)))


def split_field(
    space: GridSpace, output_on: str | int | None
) -> tuple[GridSpace, GridField | None]:
    """The directions that a run takes, and the field that it gives."""
    if output_on is None:
        return space, None
    j = space.position(output_on)
    if len(space) == 1:
        raise ValueError("output_on leaves f no input. For one field, use from_table.")
    others = [k for k in range(len(space)) if k != j]
    return space.subspace(others), GridField(space.subspace([j]), j)


def require_same_field(state: State | None, given: GridField | None, file: str) -> None:
    """Refuse a study file that has its field in another place, or has one where none is given."""
    stored, wanted = state and state["position"], given and given.position
    if stored != wanted:
        raise ValueError(f"{file} was made with output_on={stored}, and {wanted} was given")


def resumed_field(state: State, given: GridField | None, file: str) -> GridField:
    """The field of a study file, which must have the direction of the `given` one."""
    alone = resumed_space(state["direction"], given.alone if given else None, file)
    return GridField(alone, state["position"])
