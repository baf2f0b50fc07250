"""A field's direction on a sparse grid: kept apart during the runs, and joined for the model."""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, Values, number_array
from kernelgrid._inputs.fidelities import Fidelities, refuse_fidelities
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.levels.carrying import SiteTransfer
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.resuming import resumed_space, stored_space
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.levels.tailored.directions import may_ring, without_ringing
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._study.calls import BadValuesError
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

    def on(self, alone: GridSpace) -> "GridField":
        """The same field, with the levels that a study file has for its direction."""
        other = copy.copy(self)
        GridField.__init__(other, alone, self.position)
        return other

    def without(self, positions: Sequence[int]) -> "GridField":
        """The field of a model that lacks some of the directions which a run takes."""
        return GridField(self.alone, self.position_without(positions))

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
        strides = inputs.slots.extent(None, self.position).clip(1).tolist()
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


class MultiresolutionField(GridField):
    """A field that each level of the first fidelity gives on sites of its own."""

    def __init__(self, alone: GridSpace, position: int, space: GridSpace) -> None:
        """`space` has the directions that a run takes."""
        super().__init__(alone, position)
        coarser, fidelities = alone.directions[0].coarser, Fidelities.of(space)
        if fidelities is None or fidelities.shape[0] != len(coarser) + 1:
            has = f"{fidelities.shape[0]} values" if fidelities else "none"
            raise ValueError(
                f"{self._label} lists {len(coarser) + 1} sets of sites, so the first Fidelity "
                f"among the directions must have as many values; got {has}"
            )
        self._fidelities = fidelities
        self._carriers = [SiteTransfer(direction, self.sites.points) for direction in coarser]

    def on_sites(self, values: Any, points: Floats) -> Any:
        is_list = isinstance(values, Collection) and getattr(values, "ndim", 1) > 0
        if not is_list or len(values) != len(points):
            return values  # The usual check says what is wrong.
        levels = self._fidelities.levels(points)
        fields = [self._carried(x, row) for x, row in zip(values, levels, strict=True)]
        shape = max((field.shape for field in fields), key=len)
        return [np.full(shape, np.nan) if _is_one_nan(field) else field for field in fields]

    def _carried(self, value: object, levels: Ints) -> Values:
        """One run's field. It may also come on the finest sites, or be a NaN for a failure."""
        try:
            field = number_array(value, "the value")
        except ValueError as error:
            raise BadValuesError(f"a run at {self._fidelities.label(levels)}: {error}") from None
        if levels[0] == len(self._carriers):
            return field
        carrier = self._carriers[levels[0]]
        if field.shape[:1] == (carrier.size,):
            return np.asarray(carrier(field))
        if field.shape[:1] != (self.size,) and not _is_one_nan(field):
            raise BadValuesError(
                f"a run at {self._fidelities.label(levels)} must give a value at each of the "
                f"{carrier.size:,} sites that {self._label} lists for it; got the shape "
                f"{field.shape}"
            )
        return field


def _is_one_nan(field: Values) -> bool:
    return field.ndim == 0 and bool(np.isnan(field))


def refuse_lists_of_sites(space: GridSpace, but: int | None = None) -> None:
    """Refuse a direction with sites for each fidelity, unless it has the position `but`."""
    for j, direction in enumerate(space.directions):
        if direction.coarser and j != but:
            raise ValueError(
                f"{space.label(j)} lists several sets of sites, which only output_on takes, in a "
                "study with a Fidelity. Give one Mesh or Cloud."
            )


def split_field(
    space: GridSpace, output_on: str | int | None
) -> tuple[GridSpace, GridField | None]:
    """The directions that a run takes, and the field that it gives."""
    j = None if output_on is None else space.position(output_on)
    refuse_lists_of_sites(space, but=j)
    if j is None:
        return space, None
    refuse_fidelities(space.subspace([j]), "output_on")
    if len(space) == 1:
        raise ValueError("output_on leaves f no input. For one field, use from_table.")
    others, alone = space.subspace([k for k in range(len(space)) if k != j]), space.subspace([j])
    if space.directions[j].coarser:
        return others, MultiresolutionField(alone, j, others)
    return others, GridField(alone, j)


def require_same_field(state: State | None, given: GridField | None, file: str) -> None:
    """Refuse a study file that has its field in another place, or has one where none is given."""
    stored, wanted = state and state["position"], given and given.position
    if stored != wanted:
        raise ValueError(f"{file} was made with output_on={stored}, and {wanted} was given")


def resumed_field(state: State, given: GridField | None, file: str) -> GridField:
    """The field of a study file, which must have the direction of the `given` one."""
    alone = resumed_space(state["direction"], given.alone if given else None, file)
    return given.on(alone) if given else GridField(alone, state["position"])
