"""Blocks as a prefix tree, which shares the products of basis functions between them.

A *factor* is one level of one direction. A block is a sum over the product of its factors'
functions. All but its last factor form a path in the tree; a node holds the products along its
path on a stack. The last factors of a node's blocks are summed in *panels*, at one multiply-add for
each coefficient.

A node costs as much as several coefficients. So the factors of the last few directions, a block's
*tail*, are multiplied once for all blocks, and count as one last factor: there are fewer nodes,
with longer panels.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Bools, Ints, offsets_of, ragged_range

_NODE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "parent",
            "row",  # The first table row of its factor, and how many it has.
            "count",
            "source",  # Where the parent's products are on the stack, and how many.
            "inherited",
            "target",  # Where its own go.
            "first_panel",
            "last_panel",
        )
    ]
)
_PANEL = np.dtype([(name, np.int64) for name in ("start", "stride", "terms")])


class Tree(NamedTuple):
    """The coefficient of a node's product a and a panel's term k is at
    `start + a + stride * offsets[k]`.
    """

    nodes: NDArray[np.void]
    """In depth-first order."""
    panels: NDArray[np.void]
    tails: NDArray[np.void]
    """Nodes whose source and target are in the table, not on the stack."""
    offsets: Ints
    rows: Ints
    starts: Ints
    """The term lists, if they are fixed. Otherwise empty: each tile brings its own."""

    @property
    def stack_rows(self) -> int:
        return int((self.nodes["target"] + self.nodes["count"] * self.nodes["inherited"]).max())


class Placing(NamedTuple):
    """Where each factor's functions are in the table."""

    counts: Ints
    """Zero for a factor that is not used."""
    starts: Ints

    @classmethod
    def of(cls, counts: Ints, used: Ints, pairs: Sequence[Ints] = ()) -> "Placing":
        """For the `used` ones of factors with these counts, and the products that `pairs` add."""
        own = np.zeros_like(counts)
        own[used], own[0] = counts[used], 1
        for pair in pairs:
            own = np.concatenate([own, own[pair].prod(axis=1)])
        return cls(own, offsets_of(own))


def join_tails(lists: Ints, in_tail: Bools, factors: int) -> tuple[Ints, Ints, list[Ints]]:
    """Split each block's factors into a path and a last one, which may be a product.

    Products are numbered from `factors` on. Each is a pair of a factor and a later factor or
    product. Returns the paths, the last factors, and the pairs by their number of factors.
    """
    rows, lengths = np.arange(len(lists)), in_tail.sum(axis=1)
    place = np.maximum((lists > 0).sum(axis=1) - 1, 0)
    lasts, pairs = lists[rows, place], []
    long = np.flatnonzero(lengths > 1)
    # Tails pay only if blocks share them.
    if 4 * (lengths[long] == place[long] + 1).sum() < len(long):
        for length in range(2, lengths.max() + 1):
            long = long[lengths[long] >= length]
            place[long] -= 1
            codes, own = np.unique(lists[long, place[long]] * factors + lasts[long], False, True)
            pairs.append(np.column_stack(np.divmod(codes, factors)))
            lasts[long], factors = factors + own, factors + len(codes)
    return np.where(np.arange(lists.shape[1]) < place[:, None], lists, 0), lasts, pairs


def _records(dtype: np.dtype[np.void], *fields: Any) -> NDArray[np.void]:
    table = np.empty((np.broadcast(*fields).size, len(fields)), dtype=np.int64)
    for k, field in enumerate(fields):
        table[:, k] = field
    return table.view(dtype)[:, 0]


class _Walk:
    """The nodes of some paths of factors, which are padded with the constant factor 0."""

    def __init__(self, paths: Ints, placing: Placing) -> None:
        padded = np.zeros((len(paths), 1 + (paths > 0).sum(axis=1).max()), dtype=np.int64)
        padded[:, 1:] = paths[:, : padded.shape[1] - 1]
        self.order = np.lexsort(padded.T[::-1])
        """Blocks with the same path follow each other."""
        paths = padded[self.order]
        differs = np.ones(len(paths), dtype=np.bool_)
        differs[1:] = (paths[1:] != paths[:-1]).any(axis=1)
        self.firsts = np.flatnonzero(differs)
        paths, path_of = paths[differs], np.cumsum(differs) - 1

        opens = np.ones(paths.shape, dtype=np.bool_)
        opens[1:] = np.logical_or.accumulate(paths[1:] != paths[:-1], axis=1)
        opens[:, 1:] &= paths[:, 1:] > 0
        node = np.maximum.accumulate(np.where(opens, np.cumsum(opens).reshape(opens.shape) - 1, 0))
        products = np.cumprod(placing.counts[paths], axis=1)
        target = 1 + np.cumsum(products, axis=1) - products
        self.owners = node[np.arange(len(paths)), (paths > 0).sum(axis=1)][path_of]
        self.strides = products[:, -1][path_of]

        path, depth = np.nonzero(opens)
        factor, above, root = paths[path, depth], (path, depth - 1), depth == 0
        self._fields = (
            np.where(root, -1, node[above]),
            placing.starts[factor],
            placing.counts[factor],
            np.where(root, 0, target[above]),
            np.where(root, 1, products[above]),
            target[path, depth],
        )

    def nodes(self, owners: Ints) -> NDArray[np.void]:
        """Given the node of each panel."""
        edges = np.searchsorted(owners, np.arange(len(self._fields[0]) + 1))
        return _records(_NODE, *self._fields, edges[:-1], edges[1:])


def dense_tree(paths: Ints, lasts: Ints, starts: Ints, placing: Placing, pairs: list[Ints]) -> Tree:
    """One panel for each path. `starts` has the position of each block's coefficients."""
    walk = _Walk(paths, placing)
    lasts, starts, (counts, rows) = lasts[walk.order], starts[walk.order], placing
    sizes = counts[lasts]
    within = ragged_range(sizes)
    left, right = np.concatenate([np.empty((0, 2), np.int64), *pairs]).T
    products = rows[len(counts) - len(left) : -1]
    return Tree(
        walk.nodes(walk.owners[walk.firsts]),
        _records(_PANEL, 0, 1, np.arange(len(walk.firsts))),
        _records(_NODE, -1, rows[right], counts[right], rows[left], counts[left], products, 0, 0),
        np.repeat(starts, sizes) + within * np.repeat(walk.strides, sizes),
        np.repeat(rows[lasts], sizes) + within,
        offsets_of(np.add.reduceat(sizes, walk.firsts)),
    )


def local_tree(paths: Ints, lists: Ints, starts: Ints, placing: Placing) -> Tree:
    """One panel for each block. `lists` has the number of its term list, which each tile makes."""
    walk, empty = _Walk(paths, placing), np.empty(0, dtype=np.int64)
    panels = _records(_PANEL, starts[walk.order], walk.strides, lists[walk.order])
    return Tree(walk.nodes(walk.owners), panels, np.empty(0, _NODE), empty, empty, empty)
