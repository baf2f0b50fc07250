"""Bounding boxes over points in k-d tree order, in a form that compiled loops can walk."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.jit import inlined

_LEAF = 12
_UNSORTED = 64
"""So few points form one leaf, in any order."""


class BoxTree(NamedTuple):
    """A complete binary tree. Node 1 is the root, and node i has the children 2i and 2i + 1."""

    boxes: Floats
    """(nodes, dim, 2): the lowest and highest coordinates below each node."""
    edges: Ints
    """Leaf k, which is node `len(edges) - 1 + k`, holds the points `edges[k]:edges[k + 1]`."""


def spatial_order(points: Floats) -> Ints:
    """A permutation after which each half, quarter, ... of the points lies close together."""
    if points.shape[1] == 1:
        return np.argsort(points[:, 0])
    if len(points) <= _UNSORTED:
        return np.arange(len(points))
    from scipy.spatial import cKDTree

    return np.asarray(cKDTree(points, leafsize=_LEAF // 2).indices, dtype=np.int64)


def box_tree(points: Floats, highest: Floats | None = None) -> BoxTree:
    """The tree over points, or boxes from those to `highest`. It prunes well in `spatial_order`."""
    edges = np.array([0, len(points)])
    while len(points) > max(_LEAF * (len(edges) - 1), _LEAF if points.shape[1] == 1 else _UNSORTED):
        finer = np.repeat(edges, 2)[:-1]
        finer[1::2] += np.diff(edges) // 2
        edges = finer
    count = len(edges) - 1
    boxes = np.zeros((2 * count, points.shape[1], 2))
    boxes[count:, :, 0] = np.minimum.reduceat(points, edges[:-1])
    boxes[count:, :, 1] = np.maximum.reduceat(points if highest is None else highest, edges[:-1])
    while count > 1:
        left, right = boxes[count : 2 * count : 2], boxes[count + 1 : 2 * count : 2]
        boxes[count // 2 : count, :, 0] = np.minimum(left[:, :, 0], right[:, :, 0])
        boxes[count // 2 : count, :, 1] = np.maximum(left[:, :, 1], right[:, :, 1])
        count //= 2
    return BoxTree(boxes, edges)


@inlined
def skip_subtree(node: int) -> int:
    """The node that a depth-first walk reaches after all below `node`; 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0
