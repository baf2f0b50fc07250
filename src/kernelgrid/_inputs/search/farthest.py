"""Farthest-point order: each point is the one farthest from all before it."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._inputs.search.boxtree import BoxTree, box_tree, skip_subtree, spatial_order


def distance_to(sites: Floats, points: Floats) -> Floats:
    """The distance from each point to the nearest site."""
    from scipy.spatial import cKDTree

    return np.asarray(cKDTree(sites).query(points)[0])


def farthest_order(points: Floats, count: int, start: Floats | int) -> tuple[Ints, Floats]:
    """Choose `count` points, in about n log n steps.

    `start` is the row to begin with, or sites that are there already. Returns the rows, and the
    distance of each from all sites before it.
    """
    order = spatial_order(points)
    points = np.ascontiguousarray(points[order])
    if isinstance(start, int):
        gaps = np.where(order == start, np.inf, np.finfo(float).max)
    else:
        gaps = distance_to(start, points) ** 2
    tree = box_tree(points)
    chosen, radii = np.empty(count, dtype=np.int64), np.empty(count)
    _choose(points, tree, gaps, np.empty(len(tree.boxes), dtype=np.int64), chosen, radii)
    return order[chosen], np.sqrt(radii)


@inlined
def _refresh(tree: BoxTree, gaps: Floats, widest: Ints, node: int) -> None:
    """Find again which point below `node` has the widest gap."""
    leaves = len(tree.edges) - 1
    if node >= leaves:
        best = tree.edges[node - leaves]
        for i in range(best + 1, tree.edges[node - leaves + 1]):
            if gaps[i] > gaps[best]:
                best = i
        widest[node] = best
    else:
        left, right = widest[2 * node], widest[2 * node + 1]
        widest[node] = right if gaps[right] > gaps[left] else left


@compiled
def _choose(
    points: Floats, tree: BoxTree, gaps: Floats, widest: Ints, chosen: Ints, radii: Floats
) -> None:
    """`gaps` and `radii` are squared distances. A new site updates only the boxes it can affect."""
    leaves, dim = len(tree.edges) - 1, points.shape[1]
    for node in range(2 * leaves - 1, 0, -1):
        _refresh(tree, gaps, widest, node)
    for k in range(len(chosen)):
        site = chosen[k] = widest[1]
        radii[k] = gaps[site]
        node = 1
        while node:
            squared = 0.0
            for c in range(dim):
                x = points[site, c]
                squared += max(tree.boxes[node, c, 0] - x, x - tree.boxes[node, c, 1], 0.0) ** 2
            if squared <= gaps[widest[node]]:
                if node < leaves:
                    node *= 2
                    continue
                for i in range(tree.edges[node - leaves], tree.edges[node - leaves + 1]):
                    squared = 0.0
                    for c in range(dim):
                        squared += (points[i, c] - points[site, c]) ** 2
                    gaps[i] = -1.0 if i == site else min(gaps[i], squared)
                _refresh(tree, gaps, widest, node)
            finished = node
            while finished & 1 and finished > 1:
                finished >>= 1
                _refresh(tree, gaps, widest, finished)
            node = skip_subtree(node)
