"""Blocks as a prefix tree, which shares the products of basis functions between them.

A *factor* is one level of one direction. A block is a sum over the product of its factors'
functions. All but its last factor form a path in the tree; a node holds the products along its
path on a stack. The last factors of a node's blocks are summed in *panels*, at one multiply-add for
each coefficient.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Ints, offsets_of, ragged_range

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
    offsets: Ints
    rows: Ints
    starts: Ints
    """The term lists, if they are fixed. Otherwise empty: each tile brings its own."""

    @property
    def stack_rows(self) -> int:
        return int((self.nodes["target"] + self.nodes["count"] * self.nodes["inherited"]).max())


def _records(dtype: np.dtype[np.void], *fields: Any) -> NDArray[np.void]:
    return (
        np.column_stack(np.broadcast_arrays(*fields)).astype(np.int64, order="C").view(dtype)[:, 0]
    )


def build_tree(
    paths: Ints, lasts: Ints, starts: Ints, rows: Ints, counts: Ints, *, local: bool
) -> Tree:
    """The tree of some blocks.

    `paths` has the leading factors of each block, padded with the constant factor 0; `starts` has
    the position of its coefficients. `rows` and `counts` place each factor in the table. `lasts`
    has each block's last factor or, if those are `local`, the number of its term list.
    """
    paths = np.pad(paths[:, : (paths > 0).sum(axis=1).max()], ((0, 0), (1, 0)))
    order = np.lexsort(paths.T[::-1])
    paths, lasts, starts = paths[order], lasts[order], starts[order]
    # Blocks with the same path follow each other. Keep each path once.
    differs = np.ones(len(paths), dtype=np.bool_)
    differs[1:] = (paths[1:] != paths[:-1]).any(axis=1)
    paths, path_of = paths[differs], np.cumsum(differs) - 1

    opens = np.ones(paths.shape, dtype=np.bool_)
    opens[1:] = np.logical_or.accumulate(paths[1:] != paths[:-1], axis=1)
    opens[:, 1:] &= paths[:, 1:] > 0
    node = np.maximum.accumulate(np.where(opens, np.cumsum(opens).reshape(opens.shape) - 1, 0))
    products = np.cumprod(counts[paths], axis=1)
    target = 1 + np.cumsum(products, axis=1) - products
    owner = node[np.arange(len(paths)), (paths > 0).sum(axis=1)][path_of]
    stride = products[:, -1][path_of]

    empty = np.empty(0, dtype=np.int64)
    if local:
        panels, lists = _records(_PANEL, starts, stride, lasts), (empty, empty, empty)
    else:
        sizes, firsts = counts[lasts], np.flatnonzero(differs)
        within = ragged_range(sizes)
        index = np.repeat(starts, sizes) + within * np.repeat(stride, sizes)
        lists = (
            index,
            np.repeat(rows[lasts], sizes) + within,
            offsets_of(np.add.reduceat(sizes, firsts)),
        )
        panels, owner = _records(_PANEL, 0, 1, np.arange(len(firsts))), owner[firsts]

    path, depth = np.nonzero(opens)
    factor, above, root = paths[path, depth], (path, depth - 1), depth == 0
    edges = np.searchsorted(owner, np.arange(len(path) + 1))
    nodes = _records(
        _NODE,
        np.where(root, -1, node[above]),
        rows[factor],
        counts[factor],
        np.where(root, 0, target[above]),
        np.where(root, 1, products[above]),
        target[path, depth],
        edges[:-1],
        edges[1:],
    )
    return Tree(nodes, panels, *lists)
