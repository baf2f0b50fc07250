"""A sparse grid as it was asked for: counted before anything is made, and set up on first use."""

from typing import Literal, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State
from kernelgrid._base.memory import TooLargeError, require_memory, show_count
from kernelgrid._base.native.threads import lazy
from kernelgrid._base.text import format_directions
from kernelgrid._sparse.evaluate.partition import partition
from kernelgrid._sparse.evaluate.parts import Part
from kernelgrid._sparse.levels.saving import deepest_levels, restore_space, space_state
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.layout import level_sizes
from kernelgrid._sparse.structure.smolyak import Count, count_points, smolyak_set, top_levels

_DEEPEST = 128
"""A safety limit on a direction's level, far beyond what any memory holds."""
_BLOCK_BYTES, _SITE_BYTES = 400, 400
"""What the set-up needs for each block, and for each site of a direction; see
`benchmarks/memory.py`."""
_HUGE = 10**300
"""Counts are cut off here, so that they stay within the range of a float."""
_SMALLER = "Lower the level, raise the weights of the inputs that matter less, or set max_points."


class SmolyakRule(NamedTuple):
    """The paper's index set: the levels λ with λ·weights ≤ threshold."""

    weights: Floats
    threshold: int


class GridSpec:
    """Directions, with a rule or a list for the blocks. It keeps all set-up for the next fit."""

    def __init__(self, space: GridSpace, blocks: SmolyakRule | IndexSet) -> None:
        self.space, self._blocks = space, blocks
        depths = [hierarchy.depth for hierarchy in space.hierarchies]
        tops = blocks.tops if isinstance(blocks, IndexSet) else top_levels(*blocks, depths)
        self.tops: list[int] = tops.tolist()
        """The highest level of each direction."""
        self._require_tops()

    def _require_tops(self) -> None:
        for j, (top, hierarchy) in enumerate(zip(self.tops, self.space.hierarchies, strict=True)):
            if top >= hierarchy.depth:
                raise ValueError(
                    f"{self.space.label(j)} has the levels 0 to {hierarchy.depth - 1}, "
                    f"but an index asks for level {top}"
                )
            if top > _DEEPEST and hierarchy.recipe:
                raise TooLargeError(
                    f"the grid is too large: {self.space.label(j)} would reach level {top}, with "
                    f"more than {show_count(hierarchy.site_count(_DEEPEST))} points. The limit is "
                    f"level {_DEEPEST}, and most grids have a level below 15. For a number of "
                    "points, set max_points."
                )

    def _count(self, what: Literal["points", "slots", "blocks"], dtype: type) -> Count:
        """A count in `float`, or exactly in `object`. Blocks that are not listed yet stay so."""
        if isinstance(self._blocks, IndexSet) or "grid" in vars(self):
            layout = self.grid.samples if what == "points" else self.grid.slots
            return Count(len(layout.indices) if what == "blocks" else layout.count(dtype), True)
        sizes = [
            [1] * (top + 1)
            if what == "blocks"
            else level_sizes(h.site_count if what == "points" else h.slot_count, top)
            for h, top in zip(self.space.hierarchies, self.tops, strict=True)
        ]
        if dtype is float:
            sizes = [[min(count, _HUGE) for count in size] for size in sizes]
        return count_points(*self._blocks, sizes, dtype)

    @lazy
    def _rough_size(self) -> Count:
        return self._count("points", float)

    @lazy
    def size(self) -> int:
        """The number of distinct points, found without making them."""
        count = self._rough_size
        if not count.exact:
            count = Count(self.grid.samples.count(float), True)
        return int(count.value if count.value < 2**53 else self._count("points", object).value)

    def _describe_size(self) -> str:
        count = self._rough_size
        if not count.value < 1e300:
            return "more than 1e300 points"
        # All digits are shown up to 1e24, which is more than a float holds.
        needs_digits = count.exact and 2**53 <= count.value < 1e24
        number = show_count(self.size if needs_digits else int(count.value))
        points = "1 point" if number == "1" else f"{number} points"
        return points if count.exact else f"at least {points}"

    def _require_memory(self, size: float) -> None:
        require_memory(
            int(np.fmin(size, 1e300)), lambda: f"a grid of {self._describe_size()}", _SMALLER
        )

    def require_room(self, numbers: int) -> None:
        """Refuse unless there is memory for the set-up and that many numbers for each point."""
        deepest = deepest_levels(self.space, self.tops)
        sites = sum(min(hierarchy.slot_count(top), _HUGE) for hierarchy, top in deepest.items())
        count = self._rough_size if all(h.nested for h in deepest) else self._count("slots", float)
        self._require_memory(8 * numbers * float(count.value) + _SITE_BYTES * sites)
        if not count.exact:
            self._require_memory(8 * numbers * self.grid.slots.count(float))

    @lazy
    def grid(self) -> Grid:
        """The grid with its blocks listed."""
        if isinstance(self._blocks, IndexSet):
            return Grid(self.space, self._blocks)
        self._require_memory(_BLOCK_BYTES * self._count("blocks", float).value)
        return Grid(self.space, smolyak_set(*self._blocks, np.array(self.tops)))

    @lazy
    def parts(self) -> list[Part]:
        """How functions on the grid are evaluated."""
        return partition(self.grid)

    def part(self, blocks: Ints) -> "GridSpec":
        """The grid of some ascending blocks. If they are all, it is this one, with its set-up."""
        indices = self.grid.indices
        return self if len(blocks) == len(indices) else GridSpec(self.space, indices.take(blocks))

    def dense_indices(self) -> Ints:
        """The levels of each block, with shape (blocks, directions)."""
        self._require_memory(16 * len(self.space) * self._count("blocks", float).value)
        return self.grid.indices.dense()

    def points(self) -> Floats:
        """All distinct points, in the user's coordinates."""
        self.require_room(self.space.dim)
        return self.grid.points(0, self.size)

    def state(self) -> State:
        """The `grid` of the model file."""
        return {**space_state(self.space, self.grid.tops), "blocks": self.grid.indices.state()}

    @staticmethod
    def restore(state: State) -> "GridSpec":
        space = restore_space(state)
        indices = IndexSet.restore(len(space), state["blocks"])
        indices.require_closed()
        return GridSpec(space, indices)

    def describe(self) -> str:
        """The number of points, and a row for each direction."""
        rows: list[tuple[str, ...]] = [("direction", "levels", "sites", "domain")]
        for name, direction, top in zip(
            self.space.names, self.space.directions, self.tops, strict=True
        ):
            sites = show_count(direction.hierarchy.site_count(top))
            domain = str(direction.domain or "any")
            if direction.hierarchy.is_piecewise and top:
                pieces = direction.hierarchy.specs(top)[-1].pieces
                domain += f", {pieces}" if pieces else ""
            rows.append((name, f"0-{top}" if top else "0", sites, domain))
        return f"{self._describe_size()}\n{format_directions(rows, '<>><')}"
