"""Between a number for each slot of a grid, and a number for each slot of each direction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import pointer
from kernelgrid._sparse.structure.grid import Grid


class BlockProducts:
    """The slots of some blocks, block after block, as tensor products of their levels' slots.

    A direction's level 0 is left out of both maps if it is the constant.
    """

    def __init__(self, grid: Grid, blocks: Ints | None = None) -> None:
        """Without `blocks`, they are all."""
        layout, indices, offsets = grid.slots, grid.indices, grid.slots.offsets
        if blocks is not None:
            indices, offsets = indices.take(blocks), offsets_of(np.diff(offsets)[blocks])
        varies = np.array([not h.starts_constant for h in grid.space.hierarchies])
        self._axes, self._levels = indices.including(varies)
        self.offsets = offsets
        """Where each of the blocks starts, and where the last one ends."""
        self._edges = offsets_of([sum(sizes) for sizes in layout.sizes])
        self._sizes = layout.size_array
        self._starts = self._edges[:, None] + self._sizes.cumsum(axis=1) - self._sizes

    def multiply(self, factors: Sequence[Floats]) -> Floats:
        """For each slot (i_1, ..., i_d), the product of `factors[j][i_j]` over the directions."""
        products = np.ones(self.offsets[-1])
        self._walk(np.concatenate(factors), products, to_slots=True)
        return products

    def marginals(self, terms: Floats) -> list[Floats]:
        """For each direction j and each of its slots i, the sum of the terms with i_j = i."""
        sums = np.zeros(self._edges[-1])
        self._walk(sums, terms, to_slots=False)
        return np.split(sums, self._edges[1:-1])

    def _walk(self, by_direction: Floats, by_slot: Floats, *, to_slots: bool) -> None:
        structure = self._axes, self._levels, self.offsets, self._sizes, self._starts
        _walk(*structure, by_direction, by_slot, to_slots)


@compiled(lambda axes, by_slot: 2 * axes.shape[1] * len(by_slot))
def _walk(
    axes: NDArray[np.int32],
    levels: NDArray[np.int32],
    offsets: Ints,
    sizes: Ints,
    starts: Ints,
    by_direction: Floats,
    by_slot: Floats,
    to_slots: bool,
) -> None:
    """Multiply each slot by its directions' numbers, or else add it to them."""
    numbers, slots = pointer(by_direction), pointer(by_slot)
    for b in range(len(axes)):
        stride = 1
        for t in range(axes.shape[1]):
            j, level = axes[b, t], levels[b, t]
            if j == len(sizes) - 1:
                break
            first, count = starts[j, level], sizes[j, level]
            # The direction's slot i changes after every `stride` slots of the block.
            i, left, slot = 0, stride, offsets[b]
            while slot < offsets[b + 1]:
                if to_slots:
                    slots[slot] *= numbers[first + i]
                else:
                    numbers[first + i] += slots[slot]
                slot += 1
                left -= 1
                if not left:
                    i = i + 1 if i + 1 < count else 0
                    left = stride
            stride *= count
