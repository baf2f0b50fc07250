"""Downward-closed sets of multi-indices, stored by their nonzero levels."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import (
    Bools,
    Floats,
    Ints,
    State,
    brief,
    finite_array,
    offsets_of,
    ragged_range,
)
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.threads import lazy

Keys = NDArray[np.uint64]

_HIGHEST_LEVEL = 1e6
"""A safety limit on the levels that a user gives, so that they fit 32-bit integers."""


class IndexSet:
    """A list of multi-indices in `dim` directions. Each index stands for one block of a grid.

    Row b of `axes` lists the directions in which block b is refined, in rising order, and the same
    row of `levels` says how far. Rows are padded with the direction `dim` and the level 0.
    """

    def __init__(
        self, dim: int, axes: NDArray[Any], levels: NDArray[Any], keys: Keys | None = None
    ) -> None:
        """Passing the `keys`, if they are known, saves computing them again."""
        self.dim = dim
        self.axes, self.levels = (np.ascontiguousarray(a, np.int32) for a in (axes, levels))
        self._fibres: dict[tuple[int, bool], list[Ints]] = {}
        if keys is not None:
            self.keys = keys

    @classmethod
    def from_entries(cls, dim: int, counts: Ints, axes: Ints, levels: Ints) -> "IndexSet":
        """Build a set from each block's number of nonzero levels, and from the directions and
        levels of all blocks end to end.
        """
        at = np.repeat(np.arange(len(counts)), counts), ragged_range(counts)
        shape = len(counts), max(1, int(counts.max()))
        padded_axes, padded_levels = np.full(shape, dim, np.int32), np.zeros(shape, np.int32)
        padded_axes[at], padded_levels[at] = axes, levels
        return cls(dim, padded_axes, padded_levels)

    @classmethod
    def from_rows(cls, rows: Ints) -> "IndexSet":
        """The indices with these levels in every direction (column), unchecked."""
        blocks, axes = np.nonzero(rows)
        counts = np.bincount(blocks, minlength=len(rows))
        return cls.from_entries(rows.shape[1], counts, axes, rows[blocks, axes])

    @classmethod
    def root(cls, dim: int) -> "IndexSet":
        """The set of the zero index alone."""
        return cls(dim, np.full((1, 1), dim), np.zeros((1, 1)))

    @classmethod
    def from_dense(cls, indices: object, dim: int) -> "IndexSet":
        """Check and convert a user's indices, which have a level for every direction. Repeated rows
        count once.
        """
        rows = sorted(indices) if isinstance(indices, set | frozenset) else indices
        array = finite_array(rows, "indices")
        if array.ndim != 2 or array.shape[1] != dim or not len(array):
            raise ValueError(
                f"indices must have shape (blocks, {dim}), one level for each direction; "
                f"got shape {array.shape}"
            )
        bad = ((array < 0) | (array != array.round()) | (array > _HIGHEST_LEVEL)).any(axis=1)
        if bad.any():
            raise ValueError(
                f"levels must be small whole numbers from 0 up, got {array[bad][0].tolist()}"
            )
        given = cls.from_rows(array.astype(np.int64))
        index_set = given.take(given.find(given.keys) == np.arange(len(given)))
        index_set.require_closed()
        return index_set

    def __len__(self) -> int:
        return len(self.axes)

    def take(self, blocks: Ints | Bools | slice) -> "IndexSet":
        """Some of the indices; these need not be downward closed."""
        rows = blocks
        if isinstance(rows, slice) or rows.dtype == np.bool_:
            rows = np.arange(len(self))[rows]
        # This is several times as quick as indexing, for rows so short.
        axes, levels = self.axes.take(rows, axis=0), self.levels.take(rows, axis=0)
        return IndexSet(self.dim, axes, levels, self.keys[rows])

    def joined(self, other: "IndexSet") -> "IndexSet":
        """These indices followed by the other's, which are not checked for repeats."""
        return IndexSet(
            self.dim,
            stacked([self.axes, other.axes], self.dim),
            stacked([self.levels, other.levels], 0),
            np.concatenate([self.keys, other.keys]),
        )

    def grown(self, other: "IndexSet") -> "IndexSet":
        """This closed set, `joined` with blocks above it. What is known of it is carried over."""
        whole = self.joined(other)
        whole.tops = np.maximum(self.tops, other.tops)
        whole.parents = stacked([self.parents, other.parents_in(whole)], -1)
        return whole

    def above(self, blocks: Ints, depths: Ints) -> "IndexSet":
        """The indices just outside the set whose last lower neighbour is one of `blocks`.

        Their levels stay below the `depths` of the directions.
        """
        parents = self.parents.take(blocks, axis=0)
        children, row = self._children(np.append(blocks, parents))
        is_above = children.take(row[blocks], axis=0) == len(self)
        if (self.tops + 1 >= depths).any():
            is_above &= self.dense(blocks) + 1 < depths
        children[row[-1]] = 0  # The padding bars nothing.
        # The other lower neighbours of λ + e_j are λ - e_t + e_j, for the directions t of λ.
        for parent in parents.T:
            is_above &= children.take(row[parent], axis=0) <= blocks[:, None]
        rows, directions = np.divmod(np.flatnonzero(is_above), self.dim)
        return self.take(blocks[rows])._raised(directions)  # noqa: SLF001

    def _children(self, blocks: Ints) -> tuple[NDArray[np.int32], Ints]:
        """The block that has one more level in each direction (column), or else `len(self)`.

        The table has a row for each of `blocks`, and one that all others and the parent -1 share.
        The second result gives each block's row.
        """
        is_listed = np.zeros(len(self) + 1, dtype=np.bool_)
        is_listed[blocks] = True
        is_listed[-1] = False
        row = np.where(is_listed, is_listed.cumsum(), 0)
        children = np.full((row.max() + 1, self.dim + 1), len(self), dtype=np.int32)
        cells = (row * (self.dim + 1)).take(self.parents) + self.axes
        children.put(cells, np.arange(len(self), dtype=np.int32).repeat(cells.shape[1]))
        return np.ascontiguousarray(children[:, :-1]), row

    def _raised(self, directions: Ints) -> "IndexSet":
        """The indices in which block b has one more level in `directions[b]`."""
        present = self.axes == directions[:, None]
        is_new = np.ones(len(self), dtype=np.bool_)
        is_new[np.flatnonzero(present) // present.shape[1]] = False
        axes = np.column_stack([self.axes, np.where(is_new, directions, self.dim)])
        # Each entry is sorted as one number, with its direction in the upper half.
        entries = np.sort(axes << 32 | np.column_stack([self.levels + present, is_new]), axis=1)
        width = max(np.count_nonzero(entries.min(axis=0, initial=2**62) >> 32 < self.dim), 1)
        entries, keys = entries[:, :width], self.keys + self.steps[directions]
        return IndexSet(self.dim, entries >> 32, entries & 0xFFFFFFFF, keys)

    def parents_in(self, indices: "IndexSet") -> Ints:
        """For each entry of `axes`, the block of `indices` with one level less there, or -1."""
        parents, is_refined = np.full(self.axes.shape, -1), self.levels > 0
        lowered = self.keys[:, None] - self.steps.take(self.axes)
        parents[is_refined] = indices.find(lowered[is_refined])
        return parents

    @lazy
    def parents(self) -> Ints:
        """For each entry of `axes`, the block with one level less there, or -1."""
        return self.parents_in(self)

    @lazy
    def is_outermost(self) -> Bools:
        """Which blocks have none above them."""
        is_outermost = np.ones(len(self) + 1, dtype=np.bool_)  # The last is for the parent -1.
        is_outermost[self.parents] = False
        return is_outermost[:-1]

    @lazy
    def totals(self) -> Ints:
        """The sum of each block's levels."""
        return np.asarray(np.einsum("bt->b", self.levels), dtype=np.int64)

    @lazy
    def _cells(self) -> Ints:
        """For each entry (row) of each block (column), its place in a table by level and direction.

        The blocks are columns, since NumPy is slow to reduce short rows.
        """
        return np.ascontiguousarray((self.levels * (self.dim + 1) + self.axes).T, dtype=np.int64)

    def look_up(self, table: NDArray[Any]) -> NDArray[Any]:
        """`table[direction, level]`, for each entry (row) of each block (column).

        The table has a last row for the padding.
        """
        return table.T.ravel().take(self._cells)

    def sums_by_level(self, values: Floats) -> Floats:
        """The table that sums the blocks' values by direction and level, for levels above 0."""
        shape = self.tops.max() + 1, self.dim + 1
        sums = sum(np.bincount(cells, values, shape[0] * shape[1]) for cells in self._cells)
        return np.reshape(sums, shape).T

    def closed_part(self, marked: Bools) -> Bools:
        """The marked blocks below which all are marked."""
        while not marked.all():
            closed = marked & np.append(marked, True)[self.parents].all(axis=1)
            if (closed == marked).all():
                break
            marked = closed
        return marked

    def largest_above(self, values: Floats) -> Floats:
        """For each block, the largest value at it or at any block above it."""
        largest = np.array(values, dtype=np.float64)
        # NumPy sorts small integers by radix, in linear time.
        order = self.totals.astype(np.min_scalar_type(self.totals.max())).argsort(kind="stable")
        _hand_down(self.parents, order, largest)
        return largest

    def state(self) -> State:
        """What is saved of the set: the arguments of `from_entries`."""
        refined = self.levels > 0
        parts = {
            "counts": refined.sum(axis=1),
            "directions": self.axes[refined],
            "levels": self.levels[refined],
        }
        return {name: part.astype(np.uint16) for name, part in parts.items()}

    @classmethod
    def restore(cls, dim: int, state: State) -> "IndexSet":
        """Rebuild a set from its `state`, and refuse entries that a damaged file might have."""
        counts, axes, levels = (
            np.array(state[key], dtype=np.int64) for key in ("counts", "directions", "levels")
        )
        if (levels < 1).any() or (axes < 0).any() or (axes >= dim).any() or counts.max() > dim:
            raise ValueError("a block has a direction or a level that does not exist")
        indices = cls.from_entries(dim, counts, axes, levels)
        if ((np.diff(indices.axes) <= 0) & (indices.levels[:, 1:] > 0)).any():
            raise ValueError("a block lists its directions out of order")
        return indices

    def dense(self, blocks: Ints | slice = slice(None)) -> Ints:
        """Some indices as rows with a level for every direction."""
        some = self.take(blocks)
        indices = np.zeros((len(some), self.dim + 1), dtype=np.int64)
        indices.put(np.arange(0, indices.size, self.dim + 1)[:, None] + some.axes, some.levels)
        return np.ascontiguousarray(indices[:, :-1])

    @lazy
    def tops(self) -> Ints:
        """The highest level in each direction."""
        tops = np.zeros(self.dim + 1, dtype=np.int32)
        np.maximum.at(tops, self.axes.ravel(), self.levels.ravel())
        return tops[:-1].astype(np.int64)

    @property
    def steps(self) -> Keys:
        """What one more level in each direction adds to a key."""
        return _scrambled(self.dim + 1)

    @lazy
    def keys(self) -> Keys:
        """A linear hash of each index, so that a neighbour's key is one addition away."""
        return np.asarray((self.steps[self.axes] * self.levels.astype(np.uint64)).sum(axis=1))

    @lazy
    def _buckets(self) -> Ints:
        """The block numbers hashed by key with linear probing; -1 marks an empty bucket.

        At most a quarter are filled, so that probes are short.
        """
        buckets = np.full(4 << len(self).bit_length(), -1)
        _probe(buckets, self.keys, self.keys, np.empty(len(self), dtype=np.int64), insert=True)
        return buckets

    def find(self, keys: Keys) -> Ints:
        """The first block with each key, or -1."""
        found = np.empty(keys.shape, dtype=np.int64)
        _probe(self._buckets, self.keys, keys.ravel(), found.ravel(), insert=False)
        return found

    def require_closed(self) -> None:
        """Raise `ValueError` unless the set is downward closed and has no index twice."""
        missing = np.argwhere((self.parents < 0) & (self.levels > 0))
        if len(missing):
            index = self.dense(missing[:1, 0])[0]
            lower = index - (np.arange(self.dim) == self.axes[tuple(missing[0])])
            raise ValueError(
                f"the index set is not downward closed: it has {brief(tuple(index.tolist()))} "
                f"but not {brief(tuple(lower.tolist()))}. Add every index below those you want."
            )
        if (self.find(self.keys) != np.arange(len(self))).any():
            raise ValueError("the index set lists an index twice")

    @lazy
    def _by_direction(self) -> tuple[Ints, Ints, Ints]:
        """Blocks and their levels, grouped by direction; and where each group starts."""
        blocks, places = np.nonzero(self.levels)
        axes = self.axes[blocks, places]
        # NumPy sorts 16-bit integers by radix, in linear time.
        order = np.argsort(axes.astype(np.int16), kind="stable")
        starts = offsets_of(np.bincount(axes, minlength=self.dim))
        return blocks[order], self.levels[blocks, places][order].astype(np.int64), starts

    def fibres(self, j: int, *, unrefined: bool) -> list[Ints]:
        """The blocks that differ only in direction j, grouped by the top level L that they reach.

        A group has one row for each fibre and L + 1 columns. Fibres with L = 0 are listed only if
        `unrefined` is set.
        """
        if (j, unrefined) not in self._fibres:
            self._fibres[j, unrefined] = self._find_fibres(j, unrefined=unrefined)
        return self._fibres[j, unrefined]

    def _find_fibres(self, j: int, *, unrefined: bool) -> list[Ints]:
        all_blocks, all_levels, starts = self._by_direction
        in_direction = slice(starts[j], starts[j + 1])
        blocks, levels = all_blocks[in_direction], all_levels[in_direction]
        # A fibre is identified by its root, the block on level 0.
        roots = self.find(self.keys[blocks] - self.steps[j] * levels.astype(np.uint64))
        order = np.lexsort((levels, roots))
        blocks, roots = blocks[order], roots[order]
        firsts = np.flatnonzero(levels[order] == 1)
        tops = np.diff(firsts, append=len(blocks))
        groups = []
        if unrefined:
            alone: Bools = np.ones(len(self), dtype=np.bool_)
            alone[blocks] = alone[roots] = False
            if alone.any():
                groups.append(np.flatnonzero(alone)[:, None])
        for top in np.unique(tops):
            first = firsts[tops == top]
            groups.append(np.column_stack([roots[first], blocks[first[:, None] + np.arange(top)]]))
        return groups

    def including(self, always: Bools) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """`axes` and `levels`, with the directions in `always` listed on level 0 too."""
        extra = np.flatnonzero(always).astype(np.int32)
        if not len(extra):
            return self.axes, self.levels
        axes = np.hstack([self.axes, np.broadcast_to(extra, (len(self), len(extra)))])
        levels = np.pad(self.levels, ((0, 0), (0, len(extra))))
        # Where a block lists such a direction already, the added entry becomes padding.
        blocks, places = np.nonzero(np.append(always, False)[self.axes])
        duplicates = self.axes.shape[1] + np.searchsorted(extra, self.axes[blocks, places])
        axes[blocks, duplicates] = self.dim
        width = (axes < self.dim).sum(axis=1).max()
        return _reordered(axes, levels, np.argsort(axes, axis=1, kind="stable")[:, :width])


def stacked(arrays: list[NDArray[Any]], padding: int) -> NDArray[Any]:
    """The rows of all arrays, each padded to the greatest width."""
    if len({array.shape[1] for array in arrays}) == 1:
        return np.concatenate(arrays)
    edges = offsets_of([len(array) for array in arrays])
    rows = np.full((edges[-1], max(a.shape[1] for a in arrays)), padding, dtype=arrays[0].dtype)
    for start, array in zip(edges, arrays, strict=False):
        rows[start : start + len(array), : array.shape[1]] = array
    return rows


@functools.cache
def _scrambled(count: int) -> Keys:
    """So many fixed, scrambled 64-bit numbers."""
    numbers = np.arange(1, count + 1, dtype=np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        numbers *= np.uint64(multiplier)
        numbers ^= numbers >> np.uint64(29)
    return numbers


def _reordered(
    axes: NDArray[np.int32], levels: NDArray[np.int32], order: Ints
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Take the entries of each row of both arrays in that row's `order`."""
    return np.take_along_axis(axes, order, axis=1), np.take_along_axis(levels, order, axis=1)


@compiled(lambda keys: 2 * len(keys))
def _probe(buckets: Ints, stored: Keys, keys: Keys, found: Ints, insert: bool) -> None:
    """Write to `found` the block with each of `keys`, or -1. `stored` has the key of each block.

    With `insert`, a key that is missing is entered with its position in `keys` as its block.
    """
    mask = len(buckets) - 1
    for k in range(len(keys)):
        at = np.int64(keys[k] >> np.uint64(24)) & mask
        while buckets[at] >= 0 and stored[buckets[at]] != keys[k]:
            at = (at + 1) & mask
        if insert and buckets[at] < 0:
            buckets[at] = k
        found[k] = buckets[at]


@compiled(lambda parents: parents.size)
def _hand_down(parents: Ints, order: Ints, values: Floats) -> None:
    """For each block, from the last in the order, raise its parents' values to its own."""
    for k in range(len(order) - 1, -1, -1):
        block = order[k]
        value = values[block]
        for t in range(parents.shape[1]):
            parent = parents[block, t]
            if parent >= 0:
                values[parent] = max(values[parent], value)
