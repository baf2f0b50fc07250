"""Runs that give a whole field: a value at every site of one direction."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats, State, show_point
from kernelgrid._inputs.space import Space
from kernelgrid._sparse.levels.resuming import resumed_space, stored_space
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._study.calls import BadValuesError
from kernelgrid._surrogate.model import Surrogate


class Field:
    """The direction on which the output lives, and its place among the others."""

    def __init__(self, alone: Space, position: int) -> None:
        self._alone, self.position = alone, position
        self._domain = alone.given_sites(0, "output_on")
        self.rows = len(self._domain._points)

    @staticmethod
    def split(space: Space, output_on: str | int | None) -> tuple[Space, "Field | None"]:
        """The directions that `f` takes, and the field."""
        if output_on is None:
            return space, None
        j = space.position(output_on)
        if len(space) == 1:
            raise ValueError("output_on leaves f no input. For one field, use from_table.")
        others = dict(zip(space.names, space.directions, strict=True))
        alone = Space({space.names[j]: others.pop(space.names[j])})
        return Space(others), Field(alone, j)

    def state(self) -> State:
        return {"direction": stored_space(self._alone, [0]), "position": self.position}

    @staticmethod
    def resume(
        state: State | None, given: "Field | None", file: str, *, check: bool
    ) -> "Field | None":
        stored, wanted = state and state["position"], given and given.position
        if check and stored != wanted:
            raise ValueError(f"{file} was made with output_on={stored}, and {wanted} was given")
        if state is None:
            return None
        return Field(
            resumed_space(state["direction"], given._alone if given else None, file),
            state["position"],
        )

    def checked(self, values: Floats) -> Floats:
        """Runs with one value for each row of sites; those of unused vertices are ignored."""
        if values.shape[1:2] != (self.rows,):
            if np.isnan(values).all():
                return values
            raise BadValuesError(
                f"with output_on, each run must give a value at each of the {self.rows:,} sites of "
                f"{self._alone.label(0)}, in their order; got the shape {values.shape[1:]} "
                "for a run"
            )
        firsts, twins = self._domain._twins
        scale = np.abs(values[:, firsts]).max(initial=0.0)
        clash = np.argwhere(np.abs(values[:, firsts] - values[:, twins]) > 1e-9 * scale)
        if len(clash):
            first, twin = firsts[clash[0, 1]], twins[clash[0, 1]]
            raise BadValuesError(
                f"{self._alone.label(0)} has the site {show_point(self._domain._points[first])} "
                f"twice, as rows {first} and {twin}, and a run gives them different values. "
                "Average the two, or drop one."
            )
        used = np.zeros_like(values)
        used[:, self._domain._usable] = values[:, self._domain._usable]
        return used

    def prepare(self) -> None:
        with self._alone.naming_errors(0):
            self._alone.hierarchies[0].stages(self._alone.hierarchies[0].depth - 1)

    def unfold(self, model: Surrogate) -> Surrogate:
        """From a surrogate whose value is the field to one that takes a position too."""
        inputs, j, hierarchy = model.grid._grid, self.position, self._alone.hierarchies[0]
        shape, depth = model._shape[1:], hierarchy.depth
        fields = model._surpluses.reshape(-1, self.rows, math.prod(shape))
        by_site = np.ascontiguousarray(fields.transpose(1, 0, 2)[self._domain._thinning.rows])
        with self._alone.naming_errors(0):
            hierarchy.hierarchize(by_site.reshape(len(by_site), -1), depth - 1)

        pairs = list(zip(inputs.space.names, inputs.space.directions, strict=True))
        pairs.insert(j, (self._alone.names[0], self._alone.directions[0]))
        levels = np.tile(np.arange(depth), len(inputs.indices))
        indices = np.insert(np.repeat(inputs.indices.dense(), depth, axis=0), j, levels, axis=1)
        grid = SparseGrid._of(Space(dict(pairs)), IndexSet.from_dense(indices, len(pairs)))

        surpluses = np.empty((grid._grid.slots.size, fields.shape[2]))
        offsets = inputs.slots.offsets
        ends = [hierarchy.slot_count(level) for level in range(-1, depth)]
        for b, inner in enumerate(inputs.slots.extent(slice(None), j).clip(1).tolist()):
            block = by_site[:, offsets[b] : offsets[b + 1]].reshape(
                len(by_site), -1, inner, fields.shape[2]
            )
            for level in range(depth):
                start, stop = grid._grid.slots.offsets[b * depth + level :][:2]
                part = block[ends[level] : ends[level + 1]].transpose(1, 0, 2, 3)
                surpluses[start:stop] = part.reshape(-1, fields.shape[2])
        return Surrogate._of(grid, surpluses, shape)
