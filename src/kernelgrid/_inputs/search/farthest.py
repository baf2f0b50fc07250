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
        # The starting row must come first, and any real distance must replace the others.
        distances = np.where(order == start, np.inf, np.finfo(float).max)
    else:
        distances = distance_to(start, points) ** 2
    tree = box_tree(points)
    chosen, radii = np.empty(count, dtype=np.int64), np.empty(count)
    _choose(points, tree, distances, np.empty(len(tree.boxes), dtype=np.int64), chosen, radii)
    return order[chosen], np.sqrt(radii)


@inlined
def _update_farthest(tree: BoxTree, distances: Floats, farthest: Ints, node: int) -> None:
    """Recompute which point below `node` is farthest from the sites, given its children's."""
    leaves = len(tree.edges) - 1
    if node >= leaves:
        best = tree.edges[node - leaves]
        for i in range(best + 1, tree.edges[node - leaves + 1]):
            if distances[i] > distances[best]:
                best = i
        farthest[node] = best
    else:
        left, right = farthest[2 * node], farthest[2 * node + 1]
        farthest[node] = right if distances[right] > distances[left] else left


@compiled(
    lambda points, chosen: (points.size + 20 * len(chosen)) * len(points).bit_length(), seconds=1
)
def _choose(
    points: Floats, tree: BoxTree, distances: Floats, farthest: Ints, chosen: Ints, radii: Floats
) -> None:
    """Fill `chosen` and `radii`, by taking the farthest point again and again.

    `distances` has each point's distance to the nearest site so far, and `farthest` has each node's
    point for which that is largest. Both `distances` and `radii` are squared. A new site visits
    only the boxes in which it can lower a distance.
    """
    leaves, dim = len(tree.edges) - 1, points.shape[1]
    for node in range(2 * leaves - 1, 0, -1):
        _update_farthest(tree, distances, farthest, node)
    for k in range(len(chosen)):
        site = chosen[k] = farthest[1]
        radii[k] = distances[site]
        node = 1
        while node:
            squared = 0.0
            for c in range(dim):
                x = points[site, c]
                gap = max(tree.boxes[node, c, 0] - x, x - tree.boxes[node, c, 1], 0.0)
                squared += gap * gap
            if squared <= distances[farthest[node]]:
                if node < leaves:
                    node *= 2
                    continue
                for i in range(tree.edges[node - leaves], tree.edges[node - leaves + 1]):
                    squared = 0.0
                    for c in range(dim):
                        gap = points[i, c] - points[site, c]
                        squared += gap * gap
                    # A negative distance keeps a site from being chosen twice.
                    distances[i] = -1.0 if i == site else min(distances[i], squared)
                _update_farthest(tree, distances, farthest, node)
            # Leaving a right child completes its parent.
            finished = node
            while finished & 1 and finished > 1:
                finished >>= 1
                _update_farthest(tree, distances, farthest, finished)
            node = skip_subtree(node)
