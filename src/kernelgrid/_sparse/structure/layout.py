"""Where each point of a sparse grid has its number in a flat array.

The array is the blocks of the index set, one after the other. A block is the tensor product of
what its levels add in each direction, with the first direction running fastest.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints, offsets_of, positions_in_runs
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import pointer
from kernelgrid._base.native.threads import lazy
from kernelgrid._sparse.structure.indexset import IndexSet


def level_sizes(count_up_to: Callable[[int], int], top: int) -> list[int]:
    """What each level up to `top` adds, given a function that counts all levels up to one."""
    counts = [count_up_to(level) for level in range(-1, top + 1)]
    return [after - before for before, after in itertools.pairwise(counts)]


class FibrePlaces(NamedTuple):
    """Where some entries of a layout lie with respect to one direction."""

    block: Ints
    level: Ints
    before: Ints
    """The position within the block, counted over the directions before this one."""
    site: Ints
    """The number among the direction's entries of all levels."""
    after: Ints
    """The position within the block, counted over the directions after this one."""
    stride: Ints
    """The block's size in the directions before this one."""


class Layout:
    """The positions of an index set's blocks in a flat array."""

    def __init__(self, indices: IndexSet, sizes: Sequence[Sequence[int]]) -> None:
        """Level l of direction j adds `sizes[j][l]` entries, and level 0 at least one."""
        self.indices, self.sizes = indices, [list(size) for size in sizes]

    def resized(self, j: int, size: Sequence[int]) -> "Layout":
        """The layout with other level sizes in direction j."""
        return Layout(self.indices, [*self.sizes[:j], size, *self.sizes[j + 1 :]])

    def _padded_sizes(self, dtype: type) -> np.ndarray:
        """`sizes` as a rectangular array, padded with ones and with an extra row of ones."""
        padded: np.ndarray = np.ones((len(self.sizes) + 1, max(map(len, self.sizes))), dtype=dtype)
        for row, size in zip(padded, self.sizes, strict=False):
            row[: len(size)] = size
        return padded

    @lazy
    def size_array(self) -> Ints:
        """`sizes` as an array, with a row of ones for the padding direction."""
        return self._padded_sizes(np.int64)

    def count(self, dtype: type) -> float:
        """The number of entries, even if 64 bits cannot hold it.

        `dtype` is `float` for an approximate count, or `object` for an exact one.
        """
        padded, axes, levels = self._padded_sizes(dtype), self.indices.axes, self.indices.levels
        with np.errstate(over="ignore", invalid="ignore"):
            anchored = padded[:, 0].prod() // padded[axes, 0].prod(axis=1)
            total: float = (anchored * padded[axes, levels].prod(axis=1)).sum()
        return total

    def extent(self, blocks: Ints | None, before: int | NDArray[np.integer]) -> Ints:
        """The size of each block in the directions below `before`, which is its stride in that
        direction.

        `before` is one direction for all blocks, or one for each. With None, the blocks are all.
        """
        axes, levels = self.indices.axes, self.indices.levels
        if blocks is not None:
            axes, levels = axes.take(blocks, axis=0), levels.take(blocks, axis=0)
        extent = np.full(len(axes), before, dtype=np.int64)
        _extents(axes, levels, self.size_array, self.anchored, extent)
        return extent

    @lazy
    def anchored(self) -> Ints:
        """The size of block 0 in the directions before each one."""
        return np.cumprod([1, *self.size_array[:-1, 0]])

    @lazy
    def offsets(self) -> Ints:
        """Where each block starts, and where the last one ends."""
        return offsets_of(self.extent(None, self.indices.dim))

    def rows(self, blocks: Ints) -> Ints:
        """The positions of the entries of some blocks."""
        return positions_in_runs(self.offsets, blocks)

    def locate(self, rows: Ints, j: int) -> FibrePlaces:
        """Where the entries at some positions lie with respect to direction j."""
        block = np.searchsorted(self.offsets, rows, side="right") - 1
        level = (self.indices.levels[block] * (self.indices.axes[block] == j)).sum(axis=1)
        stride = self.extent(block, j)
        rest, before = np.divmod(rows - self.offsets[block], stride)
        after, within = np.divmod(rest, self.size_array[j, level])
        site = within + np.cumsum([0, *self.sizes[j]])[level]
        return FibrePlaces(block, level, before, site, after, stride)

    @property
    def size(self) -> int:
        return int(self.offsets[-1])


@compiled(lambda axes: axes.size)
def _extents(
    axes: NDArray[np.int32], levels: NDArray[np.int32], sizes: Ints, anchored: Ints, out: Ints
) -> None:
    """Replace each block's direction in `out` by its size in the directions before that."""
    for b in range(len(out)):
        extent = anchored[out[b]]
        for t in range(axes.shape[1]):
            j = axes[b, t]
            if j < out[b]:
                if sizes[j, 0] > 1:
                    extent //= sizes[j, 0]
                extent *= sizes[j, levels[b, t]]
        out[b] = extent


class PointMaker:
    """Computes the coordinates of any range of a layout's points, without storing them all."""

    def __init__(self, layout: Layout, sites: Sequence[Floats]) -> None:
        """`sites[j]` has a row for each entry of direction j, level after level."""
        self._layout = layout
        self._coordinates = np.concatenate([s.ravel() for s in sites])
        dims = np.array([s.shape[1] for s in sites])
        self._columns = offsets_of(dims)
        before = np.cumsum(layout.size_array[:-1], axis=1) - layout.size_array[:-1]
        self._starts = offsets_of([s.size for s in sites])[:-1, None] + before * dims[:, None]

    def __call__(self, start: int, stop: int) -> Floats:
        """The points `start:stop`, as rows."""
        layout = self._layout
        out = np.empty((stop - start, self._columns[-1]))
        block = np.searchsorted(layout.offsets, start, side="right") - 1
        _fill_points(
            layout.indices.axes[block:],
            layout.indices.levels[block:],
            layout.size_array,
            self._starts,
            self._columns,
            self._coordinates,
            start - layout.offsets[block],
            np.zeros((3, layout.indices.dim + 1), dtype=np.int64),
            out,
        )
        return out


@compiled(lambda out: 2 * out.size)
def _fill_points(
    axes: NDArray[np.int32],
    levels: NDArray[np.int32],
    sizes: Ints,
    starts: Ints,
    columns: Ints,
    coordinates: Floats,
    skip: int,
    work: Ints,
    out: Floats,
) -> None:
    """Fill `out` with the points of consecutive blocks, leaving out the first `skip`.

    A position in a block is a mixed-radix number, with a digit for each direction that has several
    sites. Each point is a copy of the one before, except in the directions whose digit changes.
    """
    level, moving_axes, digits = work[0], work[1], work[2]
    row, block = 0, 0
    while row < len(out):
        for t in range(axes.shape[1]):
            level[axes[block, t]] = levels[block, t]
        moving, size, left = 0, 1, skip
        for j in range(len(starts)):
            count, digit = sizes[j, level[j]], 0
            size *= count
            if count > 1:
                left, digit = divmod(left, count)
                moving_axes[moving], digits[moving] = j, digit
                moving += 1
            dim = columns[j + 1] - columns[j]
            for c in range(dim if count else 0):
                out[row, columns[j] + c] = coordinates[starts[j, level[j]] + digit * dim + c]
        stop = min(row + size - skip, len(out))
        for i in range(row + 1, stop):
            point, previous = pointer(out[i]), pointer(out[i - 1])
            for c in range(out.shape[1]):
                point[c] = previous[c]
            for w in range(moving):
                j = moving_axes[w]
                digits[w] = digits[w] + 1 if digits[w] + 1 < sizes[j, level[j]] else 0
                dim = columns[j + 1] - columns[j]
                for c in range(dim):
                    point[columns[j] + c] = coordinates[starts[j, level[j]] + digits[w] * dim + c]
                if digits[w]:
                    break
        for t in range(axes.shape[1]):
            level[axes[block, t]] = 0
        row, block, skip = stop, block + 1, 0
