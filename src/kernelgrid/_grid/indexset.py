"""Downward-closed sets of multi-indices, stored by their nonzero levels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Bools, Ints, brief, finite_array, offsets_of, ragged_range
from kernelgrid._base.threads import lazy

Keys = NDArray[np.uint64]


class IndexSet:
    """Row b of `axes` lists the directions in which block b is refined, in rising order, and the
    same row of `levels` says how far. Rows are padded with the direction `dim` and the level 0.
    """

    def __init__(self, dim: int, axes: NDArray[Any], levels: NDArray[Any]) -> None:
        self.dim = dim
        self.axes, self.levels = axes.astype(np.int32), levels.astype(np.int32)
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
        first = np.sort(np.unique(given.keys, return_index=True)[1])
        index_set = cls(dim, given.axes[first], given.levels[first])
        index_set.require_closed()
        return index_set

    def __len__(self) -> int:
        return len(self.axes)

    def entries(self) -> tuple[Ints, Ints, Ints]:
        """The arguments of `from_entries`."""
        refined = self.levels > 0
        return refined.sum(axis=1), self.axes[refined].astype(int), self.levels[refined].astype(int)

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
    def _by_key(self) -> tuple[Ints, Keys]:
        order = np.argsort(self.keys)
        return order, self.keys[order]

    def find(self, keys: Keys) -> Ints:
        """The block with each key, or -1."""
        order, ascending = self._by_key
        at = np.minimum(np.searchsorted(ascending, keys), len(order) - 1)
        return np.where(ascending[at] == keys, order[at], -1)

    def require_closed(self) -> None:
        blocks, places = np.nonzero(self.levels)
        axes = self.axes[blocks, places]
        missing = np.flatnonzero(self.find(self.keys[blocks] - self.steps[axes]) < 0)
        if len(missing):
            index = self.dense(blocks[missing[:1]])[0]
            lower = index - (np.arange(self.dim) == axes[missing[0]])
            raise ValueError(
                f"the index set is not downward closed: it has {brief(tuple(index.tolist()))} "
                f"but not {brief(tuple(lower.tolist()))}. Add every index below those you want."
            )
        if (np.diff(self._by_key[1]) == 0).any():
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
