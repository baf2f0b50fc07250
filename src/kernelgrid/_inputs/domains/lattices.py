"""Where the nodes of a Lagrange cell lie on a lattice of whole numbers, in VTK's order."""

import itertools
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Ints

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
"""The corners of a square, in order around."""

_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
"""The corners of a triangle, in order around."""

CORNERS: dict[str, Sequence[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "triangle": _TRIANGLE,
    "quad": _SQUARE,
    "tetra": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "pyramid": [*((x, y, 0) for x, y in _SQUARE), (0, 0, 1)],
    "wedge": [(x, y, z) for z in (0, 1) for x, y in _TRIANGLE],
    "hexahedron": [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
}
"""The corners of each kind of cell, by meshio's name."""

_PARTS = {
    "line": "01",
    "triangle": "01 12 20 012",
    "quad": "01 12 32 03 013",
    "tetra": "01 12 20 03 13 23 013 231 032 021 0123",
    "pyramid": "01 12 23 30 04 14 24 34 013",
    "wedge": "01 12 20 34 45 53 03 14 25 012 345 013 124 205 0123",
    "hexahedron": "01 12 32 03 45 56 76 47 04 15 26 37 034 125 014 327 013 457 0134",
}
"""The edges, faces and interior of each kind of cell, in the order of their nodes. Each digit is a
corner: the first is the origin of the part, and the others end its axes."""


def lattice(kind: str, order: int) -> Ints:
    """The coordinates of the nodes, from 0 to `order`. A pyramid has at most the order 2."""
    corners = np.array(CORNERS[kind], dtype=np.int64)
    if order == 0:
        return corners[:1]
    nodes = [order * corners]
    for part in _PARTS[kind].split():
        origin, *ends = corners[[int(corner) for corner in part]]
        nodes.append(order * origin + _inner_nodes(kind, part, order) @ (np.array(ends) - origin))
    return np.concatenate(nodes)


def _inner_nodes(kind: str, part: str, order: int) -> Ints:
    """The nodes strictly inside a part of a cell, along that part's own axes."""
    dim = len(part) - 1
    if kind in ("triangle", "tetra") and dim > 1:
        # They form a smaller simplex, which is numbered like a whole cell.
        if order <= dim:
            return np.empty((0, dim), dtype=np.int64)
        return 1 + lattice("triangle" if dim == 2 else "tetra", order - dim - 1)
    rows = list(itertools.product(range(1, order), repeat=dim))
    nodes = np.array(rows, dtype=np.int64).reshape(-1, dim)[:, ::-1]
    if kind == "wedge" and part in ("012", "345", "0123"):
        return np.asarray(nodes[nodes[:, :2].sum(axis=1) < order])
    return nodes
