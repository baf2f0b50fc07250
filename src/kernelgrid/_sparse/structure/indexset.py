"""Downward-closed sets of multi-indices, stored by their nonzero levels."""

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


class IndexSet:
    """Row b of `axes` lists the directions in which block b is refined, in rising order, and the
    same row of `levels` says how far. Rows are padded with the direction `dim` and the level 0.
    """

    def __init__(self, dim: int, axes: NDArray[Any], levels: NDArray[Any]) -> None:
        self.dim = dim
        self.axes, self.levels = (np.ascontiguousarray(a, np.int32) for a in (axes, levels))
        self._fibres: dict[tuple[int, bool], list[Ints]] = {}

    @classmethod
    def from_entries(cls, dim: int, counts: Ints, axes: Ints, levels: Ints) -> "IndexSet":
        """From the number of nonzero levels of each block, and all of those in a row."""
        at = np.repeat(np.arange(len(counts)), counts), ragged_range(counts)
        shape = len(counts), max(1, int(counts.max()))
        padded_axes, padded_levels = np.full(shape, dim, np.int32), np.zeros(shape, np.int32)
        padded_axes[at], padded_levels[at] = axes, levels
        return cls(dim, padded_axes, padded_levels)

    @classmethod
    def root(cls, dim: int) -> "IndexSet":
        """The set of the zero index alone."""
        return cls(dim, np.full((1, 1), dim), np.zeros((1, 1)))

    @classmethod
    def from_dense(cls, indices: object, dim: int) -> "IndexSet":
        """From what a user gave, which is checked. Repeated rows count once."""
        rows = sorted(indices) if isinstance(indices, set | frozenset) else indices
        array = finite_array(rows, "indices")
        if array.ndim != 2 or array.shape[1] != dim or not len(array):
            raise ValueError(
                f"indices must have shape (blocks, {dim}), one level for each direction; "
                f"got shape {array.shape}"
            )
        bad = ((array < 0) | (array != array.round()) | (array > 1e6)).any(axis=1)
        if bad.any():
            raise ValueError(
                f"levels must be small whole numbers from 0 up, got {array[bad][0].tolist()}"
            )
        blocks, axes = np.nonzero(array)
        counts = np.bincount(blocks, minlength=len(array))
        given = cls.from_entries(dim, counts, axes, array[blocks, axes].astype(np.int64))
        index_set = given.take(given.find(given.keys) == np.arange(len(given)))
        index_set.require_closed()
        return index_set

    def __len__(self) -> int:
        return len(self.axes)

    def take(self, blocks: Ints | Bools | slice) -> "IndexSet":
        """Some of the indices; these need not be downward closed."""
        taken = IndexSet(self.dim, self.axes[blocks], self.levels[blocks])
        vars(taken)["keys"] = self.keys[blocks]
        return taken

    def _widened(self, width: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        axes = np.full((len(self), width), self.dim, dtype=np.int32)
        levels = np.zeros_like(axes)
        axes[:, : self.axes.shape[1]], levels[:, : self.axes.shape[1]] = self.axes, self.levels
        return axes, levels

    def joined(self, other: "IndexSet") -> "IndexSet":
        width = max(self.axes.shape[1], other.axes.shape[1])
        pairs = zip(self._widened(width), other._widened(width), strict=True)
        joined = IndexSet(self.dim, *map(np.concatenate, pairs))
        vars(joined)["keys"] = np.concatenate([self.keys, other.keys])
        return joined

    def raised(self, directions: Ints) -> "IndexSet":
        """Each index with one more level in its own direction."""
        axes, levels = self._widened(self.axes.shape[1] + 1)
        present = axes == directions[:, None]
        absent = ~present.any(axis=1)
        axes[absent, -1], levels[absent, -1] = directions[absent], 1
        order = np.argsort(axes, axis=1)[:, : (axes < self.dim).sum(axis=1).max(initial=1)]
        return IndexSet(
            self.dim, *(np.take_along_axis(a, order, 1) for a in (axes, levels + present))
        )

    def parents_in(self, indices: "IndexSet") -> Ints:
        """For each entry of `axes`, the block of `indices` with one level less there, or -1."""
        parents = np.full(self.axes.shape, -1)
        blocks, places = np.nonzero(self.levels)
        parents[blocks, places] = indices.find(
            self.keys[blocks] - self.steps[self.axes[blocks, places]]
        )
        return parents

    @lazy
    def parents(self) -> Ints:
        return self.parents_in(self)

    def largest_above(self, values: Floats) -> Floats:
        """For each block, the largest value at it or at any block above it."""
        values, totals = np.append(values, 0.0), self.levels.sum(axis=1)
        for total in range(totals.max(), 0, -1):
            blocks = np.flatnonzero(totals == total)
            below = self.parents[blocks]
            np.maximum.at(values, below.ravel(), np.repeat(values[blocks], below.shape[1]))
        return values[:-1]

    def state(self) -> State:
        refined = self.levels > 0
        parts = {
            "counts": refined.sum(axis=1),
            "directions": self.axes[refined],
            "levels": self.levels[refined],
        }
        return {name: part.astype(np.uint16) for name, part in parts.items()}

    @classmethod
    def restore(cls, dim: int, state: State) -> "IndexSet":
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
        axes = self.axes[blocks]
        indices = np.zeros((len(axes), self.dim + 1), dtype=np.int64)
        np.put_along_axis(indices, axes, self.levels[blocks], axis=1)
        return np.ascontiguousarray(indices[:, :-1])

    @lazy
    def tops(self) -> Ints:
        """The highest level in each direction."""
        tops = np.zeros(self.dim + 1, dtype=np.int32)
        np.maximum.at(tops, self.axes.ravel(), self.levels.ravel())
        return tops[:-1].astype(np.int64)

    @lazy
    def steps(self) -> Keys:
        """What one more level in each direction adds to a key: fixed, scrambled 64-bit numbers."""
        steps = np.arange(1, self.dim + 2, dtype=np.uint64)
        for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            steps *= np.uint64(multiplier)
            steps ^= steps >> np.uint64(29)
        return steps

    @lazy
    def keys(self) -> Keys:
        """A linear hash of each index, so that a neighbour's key is one addition away."""
        return np.asarray((self.steps[self.axes] * self.levels.astype(np.uint64)).sum(axis=1))

    @lazy
    def _table(self) -> Ints:
        """A hash table of block numbers with linear probing, at most a quarter full."""
        table = np.full(4 << len(self).bit_length(), -1)
        _probe(table, self.keys, self.keys, np.empty(len(self), dtype=np.int64), True)
        return table

    def find(self, keys: Keys) -> Ints:
        """The first block with each key, or -1."""
        found = np.empty(keys.shape, dtype=np.int64)
        _probe(self._table, self.keys, keys.ravel(), found.ravel(), False)
        return found

    def require_closed(self) -> None:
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
        order = np.argsort(axes.astype(np.int16), kind="stable")
        starts = offsets_of(np.bincount(axes, minlength=self.dim))
        return blocks[order], self.levels[blocks, places][order].astype(np.int64), starts

    def fibres(self, j: int, *, unrefined: bool) -> list[Ints]:
        """The blocks that differ only in direction j, grouped by the top level L that they reach.

        A group has one row for each fibre and L + 1 columns. Fibres with L = 0 are listed only if
        `unrefined` is set.
        """
        if (j, unrefined) not in self._fibres:
            all_blocks, all_levels, starts = self._by_direction
            blocks, levels = (a[starts[j] : starts[j + 1]] for a in (all_blocks, all_levels))
            roots = self.find(self.keys[blocks] - self.steps[j] * levels.astype(np.uint64))
            order = np.lexsort((levels, roots))
            blocks, roots = blocks[order], roots[order]
            firsts = np.flatnonzero(levels[order] == 1)
            tops = np.diff(firsts, append=len(blocks))
            groups = []
            if unrefined:
                alone: Bools = np.ones(len(self), dtype=np.bool_)
                alone[blocks] = alone[roots] = False
                groups += [np.flatnonzero(alone)[:, None]] if alone.any() else []
            for top in np.unique(tops):
                first = firsts[tops == top]
                groups.append(
                    np.column_stack([roots[first], blocks[first[:, None] + np.arange(top)]])
                )
            self._fibres[j, unrefined] = groups
        return self._fibres[j, unrefined]

    def including(self, always: Bools) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """`axes` and `levels`, with the directions in `always` listed on level 0 too."""
        extra = np.flatnonzero(always).astype(np.int32)
        if not len(extra):
            return self.axes, self.levels
        axes = np.hstack([self.axes, np.broadcast_to(extra, (len(self), len(extra)))])
        levels = np.pad(self.levels, ((0, 0), (0, len(extra))))
        blocks, places = np.nonzero(np.append(always, False)[self.axes])
        axes[blocks, self.axes.shape[1] + np.searchsorted(extra, self.axes[blocks, places])] = (
            self.dim
        )
        order = np.argsort(axes, axis=1, kind="stable")[:, : (axes < self.dim).sum(axis=1).max()]
        return np.take_along_axis(axes, order, 1), np.take_along_axis(levels, order, 1)


@compiled
def _probe(table: Ints, stored: Keys, keys: Keys, found: Ints, insert: bool) -> None:
    mask = len(table) - 1
    for k in range(len(keys)):
        at = np.int64(keys[k] >> np.uint64(24)) & mask
        while table[at] >= 0 and stored[table[at]] != keys[k]:
            at = (at + 1) & mask
        if insert and table[at] < 0:
            table[at] = k
        found[k] = table[at]
