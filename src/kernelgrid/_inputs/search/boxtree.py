"""A tree of bounding boxes over points in k-d tree order, stored so that compiled loops can walk
it.

The shape of the tree depends only on the number and dimension of the points. `spatial_order` sorts
the points to suit that shape, and `box_tree` computes the boxes.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import WIDE, Pointer, pointer

_TILE = len(WIDE)
_LEAF_SIZE = 12
"""The most points that a leaf holds on average. Smaller leaves mean more boxes to test, and larger
ones more distances."""
_SINGLE_LEAF_SIZE = 64
"""Up to this many points in two or more dimensions form one leaf, in any order, since a search
would save little."""
_EXTENT_SAMPLE = 40
"""About this many points of a node decide which side is its longest. An estimate is enough, since
the boxes are computed from all points."""


class BoxTree(NamedTuple):
    """A complete binary tree. Node 1 is the root, and node i has the children 2i and 2i + 1."""

    boxes: Floats
    """(nodes, dim, 2): the lowest and highest coordinates below each node."""
    edges: Ints
    """Leaf k, which is node `len(edges) - 1 + k`, holds the points `edges[k]:edges[k + 1]`."""


def _leaf_count(points: Floats) -> int:
    """The number of leaves of the tree over these points, which is a power of two."""
    if points.shape[1] > 1 and len(points) <= _SINGLE_LEAF_SIZE:
        return 1
    return 1 << (max(len(points) - 1, 0) // _LEAF_SIZE).bit_length()


def _writable_contiguous(points: Floats) -> Floats:
    """Copy a strided or read-only array, for which Numba would compile each loop again."""
    return points if points.flags.carray else points.copy()


def spatial_order(points: Floats) -> Ints:
    """A permutation after which the points below each node lie close together."""
    if points.shape[1] == 1:
        return points[:, 0].argsort()
    order, leaves = np.arange(len(points)), _leaf_count(points)
    if leaves > 1:
        edges = np.empty(leaves + 1, dtype=np.int64)
        _arrange(_writable_contiguous(points), order, np.empty(len(points)), edges)
    return order


def box_tree(points: Floats, highest: Floats | None = None) -> BoxTree:
    """Build the tree over points, or over the boxes with the corners `points` and `highest`.

    Any order is correct, but searches are fast only in `spatial_order`.
    """
    leaves = _leaf_count(points)
    tree = BoxTree(np.zeros((2 * leaves, points.shape[1], 2)), np.empty(leaves + 1, np.int64))
    highest = points if highest is None else highest
    _enclose(_writable_contiguous(points), _writable_contiguous(highest), tree.boxes, tree.edges)
    return tree


@inlined
def _split_position(start: int, stop: int) -> int:
    """Where to split a node's points: near the middle, and if possible between two tiles, so that
    the points of a tile lie close together.
    """
    count = stop - start
    if 2 * count >= 3 * _TILE:
        return start + (count + _TILE) // (2 * _TILE) * _TILE
    return start + count // 2


@inlined
def _partition(
    keys: Pointer, order: Pointer, start: int, stop: int, bound: float, ties: bool
) -> int:
    """Move the keys below `bound` to the front, with those equal to it if `ties` is set.

    Returns where the other keys begin. Every step swaps, so that there is no branch to mispredict.
    """
    for i in range(start, stop):
        key = keys[i]
        keys[i], keys[start] = keys[start], key
        order[i], order[start] = order[start], order[i]
        start += (not key > bound) if ties else key < bound
    return start


@inlined
def _select(keys: Pointer, order: Pointer, start: int, stop: int, rank: int) -> None:
    """Reorder by quickselect, until no key before position `rank` exceeds one from there on."""
    while start < rank < stop:
        # An arbitrary but reproducible position, so that sorted input is not the worst case.
        pivot = keys[start + (stop * 40503 + start * 9973 + rank) % (stop - start)]
        edge = _partition(keys, order, start, stop, pivot, ties=False)
        if edge == start:  # The pivot is the least key, so split off the keys that equal it.
            edge = _partition(keys, order, start, stop, pivot, ties=True)
            if edge >= rank:
                return
        start, stop = (start, edge) if rank < edge else (edge, stop)


@compiled(lambda points, edges: 3 * len(points) * len(edges).bit_length())
def _arrange(points: Floats, order: Ints, keys: Floats, edges: Ints) -> None:
    """Split each node across the longest side of a sample of its points, depth first."""
    leaves, dim = len(edges) - 1, points.shape[1]
    data, rows, key = pointer(points), pointer(order), pointer(keys)
    edges[0], edges[leaves] = 0, len(points)
    for leaf in range(0, leaves, 2):
        # The largest node that begins at this leaf has `step` leaves. Descend on its left.
        step = leaf & -leaf if leaf else leaves
        while step > 1:
            start, stop = edges[leaf], edges[leaf + step]
            axis, longest = 0, 0.0
            for c in range(dim):
                low, high = np.inf, -np.inf
                for i in range(start, stop, 1 + (stop - start) // _EXTENT_SAMPLE):
                    low = min(low, data[rows[i] * dim + c])
                    high = max(high, data[rows[i] * dim + c])
                if high - low > longest:
                    axis, longest = c, high - low
            for i in range(start, stop):
                key[i] = data[rows[i] * dim + axis]
            step //= 2
            edges[leaf + step] = _split_position(start, stop)
            _select(key, rows, start, stop, edges[leaf + step])


@compiled(lambda lowest: 2 * lowest.size)
def _enclose(lowest: Floats, highest: Floats, boxes: Floats, edges: Ints) -> None:
    """Fill in the `edges` of the leaves, and then the `boxes` from the leaves up."""
    step = leaves = len(edges) - 1
    edges[0], edges[leaves] = 0, len(lowest)
    while step > 1:
        for leaf in range(0, leaves, step):
            edges[leaf + step // 2] = _split_position(edges[leaf], edges[leaf + step])
        step //= 2
    for node in range(2 * leaves - 1, 0, -1):
        for c in range(lowest.shape[1]):
            low, high = np.inf, -np.inf
            if node >= leaves:
                for i in range(edges[node - leaves], edges[node - leaves + 1]):
                    low, high = min(low, lowest[i, c]), max(high, highest[i, c])
            else:
                for child in range(2 * node, 2 * node + 2):
                    low, high = min(low, boxes[child, c, 0]), max(high, boxes[child, c, 1])
            boxes[node, c, 0], boxes[node, c, 1] = low, high


@inlined
def skip_subtree(node: int) -> int:
    """The node that a depth-first walk reaches after all below `node`; 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0
