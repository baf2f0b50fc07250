"""Continuous piecewise quadratics on segments, triangles or tetrahedra, in up to three coordinates.

With λ the barycentric coordinates of a cell, the functions are λ_i² for each node and λ_i λ_j for
each edge. A point outside all cells gets the polynomials of the nearest one.
"""

import itertools
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled, inlined, subroutine
from kernelgrid._base.native.lanes import Pointer, pointer
from kernelgrid._inputs.search.boxtree import box_tree, skip_subtree, spatial_order

Point = tuple[float, float, float]

CORNER = 7
"""The numbers kept for a corner: its position, then the gradient of its λ, and λ at the origin."""
FIRST_REACH, WIDENINGS = 1e-11, 12
"""The squared distance within which a cell is first looked for, and how often that may grow. The
first allows for a point just off a surface."""
INSIDE = 1e-28
"""A squared distance from a cell that is only rounding error."""


def edges_of(cells: Ints) -> tuple[Ints, Ints]:
    """The distinct edges as ascending pairs of nodes, and their numbers for each cell."""
    pairs = np.sort(cells[:, list(itertools.combinations(range(cells.shape[1]), 2))], axis=2)
    nodes = int(cells.max()) + 1
    codes, numbers = np.unique(pairs[..., 0] * nodes + pairs[..., 1], return_inverse=True)
    return np.column_stack(np.divmod(codes, nodes)), numbers.reshape(len(cells), -1)


class ElementBasis:
    """The functions of the nodes, followed by those of the `edges`."""

    def __init__(self, nodes: Floats, cells: Ints) -> None:
        self.dim, self.corners = nodes.shape[1], cells.shape[1]
        padded = np.pad(nodes, ((0, 0), (0, 3 - self.dim)))
        cells = cells[spatial_order(padded[cells].mean(axis=1))]
        positions = padded[cells]
        self.tree = box_tree(positions.min(axis=1), positions.max(axis=1))
        duals = np.linalg.pinv(positions[:, 1:] - positions[:, :1]).transpose(0, 2, 1)
        gradients = np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1)
        at_origin = 1 - (gradients * positions).sum(axis=2, keepdims=True)
        self.geometry: Floats = np.concatenate([positions, gradients, at_origin], axis=2)

        self.edges, numbers = edges_of(cells)
        self.size = len(nodes) + len(self.edges)
        self._pairs = i, j = np.triu_indices(self.corners)
        self.functions = np.empty((len(cells), len(i)), dtype=np.int64)
        """For each cell, the number of the function λ_i λ_j for each i ≤ j."""
        self.functions[:, i == j], self.functions[:, i < j] = cells, len(nodes) + numbers

    def __len__(self) -> int:
        return self.size

    @property
    def terms(self) -> int:
        """The number of functions that are nonzero at a point."""
        return int(self.functions.shape[1])

    def matrix(self, points: Floats) -> Any:
        """The sparse matrix of each function (column) at each unit point (row)."""
        from scipy.sparse import csr_array

        padded = np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - self.dim))))
        cells = np.empty(len(points), dtype=np.int64)
        boxes, geometry = self.tree.boxes.ravel(), self.geometry.ravel()
        _locate_all(boxes, self.tree.edges, geometry, self.corners, padded, cells)
        affine = self.geometry[cells, :, 3:]
        weights = np.einsum("nkc,nc->nk", affine[..., :3], padded) + affine[..., 3]
        values = weights[:, self._pairs[0]] * weights[:, self._pairs[1]]
        rows = self.terms * np.arange(len(points) + 1)
        return csr_array(
            (values.ravel(), self.functions[cells].ravel(), rows), shape=(len(points), self.size)
        )


@inlined
def barycentric(geometry: Pointer, at: int, point: Point) -> float:
    """The λ of the corner whose numbers start `at` a position."""
    x, y, z = point
    slope = geometry[at + 3] * x + geometry[at + 4] * y + geometry[at + 5] * z
    return float(slope + geometry[at + 6])


@inlined
def _squared_distance(geometry: Pointer, cell: int, corners: int, point: Point) -> float:
    """That to the point of a cell which has the same λ, but with zero for the negative ones."""
    x = y = z = total = 0.0
    for at in range(cell * corners * CORNER, (cell + 1) * corners * CORNER, CORNER):
        weight = max(barycentric(geometry, at, point), 0.0)
        x += weight * (geometry[at] - point[0])
        y += weight * (geometry[at + 1] - point[1])
        z += weight * (geometry[at + 2] - point[2])
        total += weight
    return (x * x + y * y + z * z) / (total * total)


@subroutine
def locate(
    boxes: Pointer, edges: Pointer, leaves: int, geometry: Pointer, corners: int, point: Point
) -> int:
    """The cell that holds a point, or else about the nearest one."""
    best, reach = -1, FIRST_REACH
    for _ in range(WIDENINGS):
        node = 1
        while node and reach > INSIDE:
            squared = 0.0
            for c in range(3):
                box = 2 * (3 * node + c)
                gap = max(boxes[box] - point[c], point[c] - boxes[box + 1], 0.0)
                squared += gap * gap
            if squared < reach:
                if node < leaves:
                    node *= 2
                    continue
                for cell in range(edges[node - leaves], edges[node - leaves + 1]):
                    squared = _squared_distance(geometry, cell, corners, point)
                    if squared < reach:
                        best, reach = cell, squared
            node = skip_subtree(node)
        if best >= 0:
            return best
        reach *= 100
    return 0


@compiled(lambda points: 500 * len(points))
def _locate_all(
    boxes: Floats, edges: Ints, geometry: Floats, corners: int, points: Floats, cells: Ints
) -> None:
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        cells[i] = locate(
            pointer(boxes), pointer(edges), len(edges) - 1, pointer(geometry), corners, point
        )
