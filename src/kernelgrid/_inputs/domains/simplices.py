"""A union of segments, triangles or tetrahedra: what is inside it, and what is nearest."""

import itertools

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._base.native.jit import compiled
from kernelgrid._inputs.search.boxtree import BoxTree, box_tree, skip_subtree, spatial_order

OFF_PLANE = 1e-6
"""How far a point may be from a cell of lower dimension than the space, in unit coordinates. It
allows for vertices in single precision.
"""

_DEGENERATE = 1e-12
"""A simplex with less volume, relative to its extent, is flat up to rounding."""

_CANDIDATES = 24
"""How many simplices are searched for a nearest point, which bounds the cost."""


def volumes(corners: Floats) -> Floats:
    """The length, area or volume of each simplex of shape (corners, dim)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        sizes = np.abs(np.linalg.det(edges))
    else:
        sizes = np.sqrt(np.maximum(np.linalg.det(edges @ edges.transpose(0, 2, 1)), 0))
    return np.asarray(sizes / np.arange(1, corners.shape[1]).prod())


def is_solid(corners: Floats) -> Bools:
    """Which simplices are not flat up to rounding."""
    sizes = np.ptp(corners, axis=1).max(axis=1) ** (corners.shape[1] - 1)
    return np.asarray(volumes(corners) > _DEGENERATE * sizes)


class Simplices:
    """Simplices in a tree of bounding boxes, for locating points among them."""

    def __init__(self, corners: Floats) -> None:
        """`corners` has shape (simplices, corners, dim); no simplex is degenerate."""
        self.corners = corners = corners[spatial_order(corners.mean(axis=1))]
        self._tree = box_tree(corners.min(axis=1), corners.max(axis=1))
        edges = corners[:, 1:] - corners[:, :1]
        invert = np.linalg.inv if edges.shape[1] == edges.shape[2] else np.linalg.pinv
        duals = invert(edges).transpose(0, 2, 1)
        self._gradients = np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1)
        """The gradients of the barycentric coordinates."""

    def contains(self, points: Floats, slack: float) -> Bools:
        """Which points lie in a simplex, or within about `slack` of one."""
        _, count, dim = self.corners.shape
        inside = np.zeros(len(points), dtype=np.bool_)
        margin = slack + OFF_PLANE if count <= dim else slack
        arrays = self._tree, self.corners, np.ascontiguousarray(self._gradients)
        _locate(*arrays, np.array(points, order="C"), slack, margin, np.empty(count), inside)
        return inside

    def nearest(self, points: Floats) -> Floats:
        """For each point, its nearest projection onto a face of one of the simplices nearby."""
        from scipy.spatial import cKDTree

        ranks = list(range(1, min(_CANDIDATES, len(self.corners)) + 1))
        candidates = cKDTree(self.corners.mean(axis=1)).query(points, ranks)[1]
        best, distances = points.copy(), np.full(len(points), np.inf)
        count = self.corners.shape[1]
        faces = [f for k in range(count) for f in itertools.combinations(range(count), k + 1)]
        for simplices, face in itertools.product(candidates.T, faces):
            corners = self.corners[simplices][:, face]
            edges, offset = corners[:, 1:] - corners[:, :1], (points - corners[:, 0])[..., None]
            weights = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges @ offset)
            foot = corners[:, 0] + (weights * edges).sum(axis=1)
            distance = np.linalg.norm(foot - points, axis=1)
            better = (
                (weights >= 0).all(axis=(1, 2))
                & (weights.sum(axis=(1, 2)) <= 1)
                & (distance < distances)
            )
            best[better], distances[better] = foot[better], distance[better]
        return best


@compiled(lambda points: 100 * points.size)
def _locate(
    tree: BoxTree,
    corners: Floats,
    gradients: Floats,
    points: Floats,
    slack: float,
    margin: float,
    weights: Floats,
    inside: Bools,
) -> None:
    """Set `inside` for each point whose barycentric coordinates in a simplex are nonnegative.

    A point may be `slack` beyond a face, and `margin` off the plane of a simplex of lower dimension
    than the space. `weights` is scratch space for the barycentric coordinates.
    """
    leaves, dim = len(tree.edges) - 1, points.shape[1]
    for i in range(len(points)):
        node = 1
        while node and not inside[i]:
            near = True
            for c in range(dim):
                near &= (
                    tree.boxes[node, c, 0] - margin
                    <= points[i, c]
                    <= tree.boxes[node, c, 1] + margin
                )
            if near and node < leaves:
                node *= 2
                continue
            first = tree.edges[node - leaves] if near else 0
            for s in range(first, tree.edges[node - leaves + 1] if near else 0):
                holds = True
                for k in range(len(weights)):
                    weight, steepness = 1.0 if k == 0 else 0.0, 0.0
                    for c in range(dim):
                        weight += gradients[s, k, c] * (points[i, c] - corners[s, 0, c])
                        steepness += abs(gradients[s, k, c])
                    weights[k] = weight
                    holds &= weight >= -slack * steepness
                for c in range(dim if holds and margin > slack else 0):
                    rest = points[i, c]
                    for k in range(len(weights)):
                        rest -= weights[k] * corners[s, k, c]
                    holds &= abs(rest) <= margin
                inside[i] |= holds
            node = skip_subtree(node)
