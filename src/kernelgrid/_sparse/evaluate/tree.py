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
            "row",  # The first basis row of its factor, and how many it has.
            "count",
            "source",  # Where the parent's products are on the stack, and how many.
            "inherited",
            "target",  # Where its products go.
            "first_panel",
            "last_panel",
        )
    ]
)
_PANEL = np.dtype([(name, np.int64) for name in ("start", "stride", "terms")])

_BLOCKS_PER_TAIL = 4
"""Tails are joined only if on average more than this many blocks share each. A tail's products are
tabulated for every query, which pays only if they are reused."""


class Tree(NamedTuple):
    """A prefix tree as plain arrays, for the compiled walks.

    The coefficient of a node's product a and a panel's term k is at `start + a + stride *
    offsets[k]`.
    """

    nodes: NDArray[np.void]
    """In depth-first order."""
    panels: NDArray[np.void]
    tails: NDArray[np.void]
    """Nodes whose source and target are basis rows, not rows of the stack."""
    offsets: Ints
    rows: Ints
    starts: Ints
    """With `offsets` and `rows`, the term lists of a dense tree. In a local tree all three are
    empty, since each tile makes its term lists.
    """

    @property
    def stack_rows(self) -> int:
        """The number of rows that the stack needs."""
        return int((self.nodes["target"] + self.nodes["count"] * self.nodes["inherited"]).max())


class FactorRows(NamedTuple):
    """Which basis rows hold the functions of each factor."""

    counts: Ints
    """Zero for a factor that is not used."""
    starts: Ints

    @classmethod
    def of(cls, counts: Ints, used: Ints, pairs: Sequence[Ints] = ()) -> "FactorRows":
        """Give rows to the `used` factors, and then to the products that `pairs` add."""
        sizes = np.zeros_like(counts)
        sizes[used] = counts[used]
        sizes[0] = 1  # The constant always has its row.
        for pair in pairs:
            sizes = np.concatenate([sizes, sizes[pair].prod(axis=1)])
        return cls(sizes, offsets_of(sizes))


def join_tails(block_factors: Ints, in_tail: Bools, factors: int) -> tuple[Ints, Ints, list[Ints]]:
    """Split each block's factors into a path and a last one, which may be a product.

    Products are numbered from `factors` on. Each is a pair of a factor and a later factor or
    product. Returns the paths, the last factors, and the pairs by their number of factors.
    """
    rows, lengths = np.arange(len(block_factors)), in_tail.sum(axis=1)
    place = np.maximum((block_factors > 0).sum(axis=1) - 1, 0)
    lasts, pairs = block_factors[rows, place], []
    long = np.flatnonzero(lengths > 1)
    # Tails pay only if blocks share them. Each distinct tail is also a block with an empty path.
    distinct_tails = (lengths[long] == place[long] + 1).sum()
    if _BLOCKS_PER_TAIL * distinct_tails < len(long):
        for length in range(2, lengths.max() + 1):
            long = long[lengths[long] >= length]
            place[long] -= 1
            block_codes = block_factors[long, place[long]] * factors + lasts[long]
            codes, product = np.unique(block_codes, return_inverse=True)
            pairs.append(np.column_stack(np.divmod(codes, factors)))
            lasts[long] = factors + product
            factors += len(codes)
    return (
        np.where(np.arange(block_factors.shape[1]) < place[:, None], block_factors, 0),
        lasts,
        pairs,
    )


def _records(dtype: np.dtype[np.void], *fields: Any) -> NDArray[np.void]:
    """Make a structured array from one integer or array of integers for each field."""
    columns = np.empty((np.broadcast(*fields).size, len(fields)), dtype=np.int64)
    for k, field in enumerate(fields):
        columns[:, k] = field
    return columns.view(dtype)[:, 0]


class _Walk:
    """The nodes, in depth-first order, for paths of factors that are padded with the constant 0."""

    def __init__(self, paths: Ints, factor_rows: FactorRows) -> None:
        padded = np.zeros((len(paths), 1 + (paths > 0).sum(axis=1).max()), dtype=np.int64)
        padded[:, 1:] = paths[:, : padded.shape[1] - 1]
        self.order = np.lexsort(padded.T[::-1])
        """Blocks with the same path follow each other."""
        paths = padded[self.order]
        differs = np.ones(len(paths), dtype=np.bool_)
        differs[1:] = (paths[1:] != paths[:-1]).any(axis=1)
        self.firsts = np.flatnonzero(differs)
        """Where each run of blocks with the same path starts."""
        paths, path_of = paths[differs], np.cumsum(differs) - 1

        # A path opens a new node at each depth from where it departs from the path before.
        opens = np.ones(paths.shape, dtype=np.bool_)
        opens[1:] = np.logical_or.accumulate(paths[1:] != paths[:-1], axis=1)
        opens[:, 1:] &= paths[:, 1:] > 0
        node = np.maximum.accumulate(np.where(opens, np.cumsum(opens).reshape(opens.shape) - 1, 0))
        products = np.cumprod(factor_rows.counts[paths], axis=1)
        target = 1 + np.cumsum(products, axis=1) - products
        self.node_of = node[np.arange(len(paths)), (paths > 0).sum(axis=1)][path_of]
        """For each block in `order`, the node at which its path ends."""
        self.strides = products[:, -1][path_of]
        """For each block in `order`, the number of products of that node."""

        path, depth = np.nonzero(opens)
        factor, above, root = paths[path, depth], (path, depth - 1), depth == 0
        self._fields = (
            np.where(root, -1, node[above]),
            factor_rows.starts[factor],
            factor_rows.counts[factor],
            np.where(root, 0, target[above]),
            np.where(root, 1, products[above]),
            target[path, depth],
        )

    def nodes(self, node_of: Ints) -> NDArray[np.void]:
        """Make the records of the nodes, given the node of each panel."""
        edges = np.searchsorted(node_of, np.arange(len(self._fields[0]) + 1))
        return _records(_NODE, *self._fields, edges[:-1], edges[1:])


def dense_tree(
    paths: Ints, lasts: Ints, starts: Ints, factor_rows: FactorRows, pairs: list[Ints]
) -> Tree:
    """Build a tree with one panel for each path. `starts` locates each block's coefficients."""
    walk = _Walk(paths, factor_rows)
    lasts, starts, (counts, rows) = lasts[walk.order], starts[walk.order], factor_rows
    sizes = counts[lasts]
    within = ragged_range(sizes)
    left, right = np.concatenate([np.empty((0, 2), np.int64), *pairs]).T
    products = rows[len(counts) - len(left) : -1]
    return Tree(
        walk.nodes(walk.node_of[walk.firsts]),
        _records(_PANEL, 0, 1, np.arange(len(walk.firsts))),
        _records(_NODE, -1, rows[right], counts[right], rows[left], counts[left], products, 0, 0),
        np.repeat(starts, sizes) + within * np.repeat(walk.strides, sizes),
        np.repeat(rows[lasts], sizes) + within,
        offsets_of(np.add.reduceat(sizes, walk.firsts)),
    )


def local_tree(paths: Ints, term_lists: Ints, starts: Ints, factor_rows: FactorRows) -> Tree:
    """Build a tree with one panel for each block. `term_lists` numbers each block's term list."""
    walk, empty = _Walk(paths, factor_rows), np.empty(0, dtype=np.int64)
    panels = _records(_PANEL, starts[walk.order], walk.strides, term_lists[walk.order])
    return Tree(walk.nodes(walk.node_of), panels, np.empty(0, _NODE), empty, empty, empty)
