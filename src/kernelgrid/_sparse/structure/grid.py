"""A sparse grid's points, and the step from values at them to surpluses."""

import copy
from collections.abc import Callable

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.structure.fibres import map_fibres
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.layout import Layout, PointMaker, level_sizes


class Grid:
    """The blocks of an index set on some directions, and where each point has its number."""

    def __init__(self, space: GridSpace, indices: IndexSet) -> None:
        self.space, self.indices = space, indices
        self.tops: list[int] = indices.tops.tolist()
        pairs = list(zip(space.hierarchies, self.tops, strict=True))
        slots = {(h, top): level_sizes(h.slot_count, top) for h, top in set(pairs)}
        self.slots = Layout(indices, [slots[pair] for pair in pairs])
        """The layout of the surpluses."""
        sites = {(h, top): level_sizes(h.site_count, top) for h, top in slots}
        self.samples = self.slots if sites == slots else Layout(indices, [sites[x] for x in pairs])
        """The layout of the distinct points; the same, unless some levels are not nested."""

    @lazy
    def points(self) -> PointMaker:
        """Makes any stretch of the distinct points, in the user's coordinates."""
        pairs = zip(self.space.directions, self.tops, strict=True)
        return PointMaker(self.samples, [direction.sites(top) for direction, top in pairs])

    def on(self, space: GridSpace) -> "Grid":
        """The same grid, on directions that differ from its own only above their top levels."""
        other = copy.copy(self)
        other.space = space
        return other

    def prepare(self) -> None:
        """Factorise and check every level's system, so that no sample is spent on a bad one."""
        for j, hierarchy in enumerate(self.space.hierarchies):
            with self.space.naming_errors(j):
                hierarchy.stages(self.tops[j])

    def spread(self, values: Floats) -> Floats:
        """From values in the layout `samples` to the layout `slots`."""
        layout = self.samples
        for j, hierarchy in enumerate(self.space.hierarchies):
            if layout.sizes[j] != self.slots.sizes[j]:
                target = layout.resized(j, self.slots.sizes[j])
                values, layout = map_fibres(layout, values, j, hierarchy.spread, target), target
        return values

    def hierarchize(self, values: Floats, advance: Callable[[int], object] | None = None) -> Floats:
        """The surpluses of `values`, of shape (points, outputs), which are overwritten.

        `advance` is told of each direction that is done.
        """
        values = self.spread(values)
        for j, hierarchy in enumerate(self.space.hierarchies):
            with self.space.naming_errors(j):
                merged = hierarchy.warmup > 0
                map_fibres(self.slots, values, j, hierarchy.hierarchize, unrefined=merged)
            if advance:
                advance(1)
        return values
