"""Finite-element cells, with their nodes in VTK's order, and their division into simplices."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, brief, finite_array
from kernelgrid._inputs.domains.polygons import split_polygons
from kernelgrid._inputs.domains.shapes import MAX_ORDER, Shape, shape_of
from kernelgrid._inputs.domains.simplices import volumes

_KINDS = {
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
    "polygon": (2, 3),
}
"""The dimension and the least number of nodes of each kind of cell, by meshio's name."""

_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
    "VTK_LAGRANGE_TETRAHEDRON": "tetra",
    "VTK_LAGRANGE_PYRAMID": "pyramid",
    "VTK_LAGRANGE_WEDGE": "wedge",
    "VTK_LAGRANGE_HEXAHEDRON": "hexahedron",
}
"""The kind of each of VTK's cells of any order."""

_RASTER = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
"""The cells whose corners go row by row, with their kind and the columns that go around."""

_FACES = {
    "pyramid": ["0123", "014", "124", "234", "304"],
    "wedge": ["012", "345", "0143", "1254", "2035"],
    "hexahedron": ["0123", "4567", "0154", "1265", "2376", "3047"],
}
"""The faces of the solid cells that need splitting. Each digit is a corner, in order around."""

_SAMPLED_CELLS = 1000
"""At most this many cells are inspected to guess their kind, which bounds the cost."""

_FLAT_EXTENT = 1e-9
"""A coordinate with a smaller relative extent is taken to be constant but for rounding."""

_FLAT_CELL = 1e-3
"""Four nodes are a quadrilateral if their volume is below this share of their edges' product. A
usable tetrahedron has far more, and a flat cell has only what rounded coordinates give it."""


def _family(name: str) -> str:
    """The name without the node count: "tetra" for "tetra10"."""
    return re.sub(r"\d+$", "", name)


def _kind(name: str) -> str:
    """The kind of the cells of a type, which is the same for all orders."""
    kind = _RASTER[name][0] if name in _RASTER else _LAGRANGE.get(_family(name), _family(name))
    if kind not in _KINDS:
        raise ValueError(
            f"cells of the type {name!r} are not supported; expected one of {list(_KINDS)}, or "
            "VTK's Lagrange cells. Divide them into tetrahedra or triangles first."
        )
    return kind


def dimension(name: str) -> int:
    """The dimension of the cells of a type."""
    return 0 if name == "vertex" else _KINDS[_kind(name)][0]


def has_any_size(name: str) -> bool:
    """Whether a type is that of polygons or Lagrange cells, whose number of nodes varies."""
    return _family(name) in ("polygon", *_LAGRANGE)


def higher_shape(name: str, count: int) -> Shape | None:
    """The shape of cells with `count` nodes, if it is known and their type can be curved."""
    kind = _kind(name)
    return None if kind in ("polygon", name) else shape_of(kind, count)


def exact_type(name: str, count: int) -> str:
    """The type that tells the number of nodes, or an error if their shape is not known."""
    kind = _kind(name)
    if has_any_size(name) or count > _KINDS[kind][1]:
        name = f"{_family(name)}{count}"
    if kind != "polygon" and shape_of(kind, count) is None:
        raise ValueError(
            f"{_family(name)} cells with {count} nodes are not supported; expected the same order "
            f"along all axes, of at most {MAX_ORDER} (2 for pyramids). Export the mesh with cells "
            "of the first or second order."
        )
    return name


def checked_cells(cells: Any, vertices: Floats) -> dict[str, Ints]:
    """The cells of the highest dimension, by type."""
    grouped: dict[str, list[Ints]] = {}
    for name, block in _by_size(_blocks(cells)):
        nodes = finite_array(block, "cells")
        if nodes.ndim != 2 or not nodes.size:
            continue
        bad = nodes[(nodes < 0) | (nodes >= len(vertices)) | (nodes % 1 != 0)]
        if len(bad):
            raise ValueError(
                f"cells must hold vertex numbers from 0 to {len(vertices) - 1}, got {bad[0]:g}. "
                "Subtract 1 if yours count from 1."
            )
        whole = nodes.astype(np.int64)
        if name in _RASTER and whole.shape[1] == len(_RASTER[name][1]):
            name, whole = _RASTER[name][0], whole[:, _RASTER[name][1]]
        elif name and has_any_size(name):
            name = f"{_family(name)}{whole.shape[1]}"
        if name != "vertex":
            grouped.setdefault(name or _guess_kind(whole, vertices), []).append(whole)
    if not grouped:
        raise ValueError(
            f"a mesh needs cells of shape (cells, corners), got {brief(cells)}. For points "
            "alone, use Cloud."
        )
    top = max(map(dimension, grouped))
    kept = {
        name: np.concatenate(blocks) for name, blocks in grouped.items() if dimension(name) == top
    }
    for name, rows in kept.items():
        if top > vertices.shape[1] or rows.shape[1] < _KINDS[_kind(name)][1]:
            raise ValueError(
                f"{name} cells cannot have {rows.shape[1]} nodes of {vertices.shape[1]} coordinates"
            )
        if has_any_size(name):
            exact_type(name, rows.shape[1])
    return kept


def _blocks(cells: Any) -> list[tuple[str | None, Any]]:
    """The cells as (type, array) pairs, with None for a type that was not named.

    They may be a dict, meshio's blocks, such pairs, arrays, or rows of any lengths.
    """
    if isinstance(cells, Mapping):
        return list(cells.items())
    if isinstance(cells, np.ndarray) and cells.ndim == 2:
        return [(None, cells)]
    blocks: list[tuple[str | None, Any]] = []
    rows: dict[int, list[Any]] = {}
    for item in cells:
        if hasattr(item, "type"):
            blocks.append((item.type, item.data))
        elif not hasattr(item, "__len__"):
            return []
        elif len(item) == 2 and isinstance(item[0], str):
            blocks.append((item[0], item[1]))
        elif len(item) and np.ndim(item[0]):
            blocks.append((None, item))
        else:
            rows.setdefault(len(item), []).append(item)
    return blocks + [(None, block) for block in rows.values()]


def _by_size(blocks: list[tuple[str | None, Any]]) -> Iterator[tuple[str | None, Any]]:
    """The blocks, with lists of polygons or Lagrange cells divided by their number of nodes."""
    for name, block in blocks:
        is_list = isinstance(block, list | tuple) and all(np.ndim(row) for row in block[:1])
        if name and has_any_size(name) and is_list:
            for size in sorted(set(map(len, block))):
                yield name, [row for row in block if len(row) == size]
        else:
            yield name, block


def _guess_kind(nodes: Ints, vertices: Floats) -> str:
    """The kind of unnamed cells, from their number of nodes and their shape."""
    count, dim = nodes.shape[1], vertices.shape[1]
    if count == 4 and dim >= 3:  # Four nodes in a plane, or nearly so, are a quadrilateral.
        corners = vertices[nodes[:: 1 + len(nodes) // _SAMPLED_CELLS]]
        extents = np.ptp(vertices, axis=0)
        corners = corners / np.where(extents > _FLAT_EXTENT * extents.max(), extents, np.inf)
        edges = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2)
        flatness = volumes(corners) / edges.prod(axis=1).clip(1e-300)
        return "quad" if np.median(flatness) < _FLAT_CELL else "tetra"
    for name, (cell_dim, corner_count) in _KINDS.items():
        if corner_count == count and cell_dim <= dim:
            return name
    raise ValueError(
        f"cannot tell the type of cells with {count} nodes in {dim} dimensions. "
        'Name it, as in {"triangle6": cells}, or pass the transpose.'
    )


def warps(name: str, cells: Floats) -> Floats:
    """How far each cell's four-sided faces are from being flat, from (cells, nodes, dim)."""
    kind, largest = _kind(name), np.zeros(len(cells))
    for face in ["0123"] if kind == "quad" else _FACES.get(kind, []):
        if len(face) == 4 and cells.shape[2] > 2:
            a, b, c, d = (cells[:, int(node)] for node in face)
            diagonals = np.linalg.qr(np.stack([c - a, d - b], axis=2))[0]
            twist = (a - b + c - d)[..., None] / 4
            across = twist - diagonals @ (diagonals.transpose(0, 2, 1) @ twist)
            largest = np.maximum(largest, np.abs(across).max(axis=(1, 2)))
    return largest


def split_cells(name: str, corners: Floats) -> Floats:
    """Simplices that fill cells with straight sides, from nodes of shape (cells, nodes, dim)."""
    kind = _kind(name)
    if kind == "polygon":
        return split_polygons(corners)
    corners = corners[:, : _KINDS[kind][1]]
    if kind == "quad":
        # The diagonal that gives the smaller area is the one inside a concave cell.
        cuts = corners[:, [[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]]]
        areas = volumes(cuts.reshape(-1, *cuts.shape[3:])).reshape(-1, 2, 2).sum(axis=2)
        return np.asarray(
            cuts[np.arange(len(cuts)), areas.argmin(axis=1)].reshape(-1, *cuts.shape[3:])
        )
    if kind not in _FACES:
        return corners
    # Faces are cut at their centres, so that neighbours agree on a warped one.
    centre, simplices = corners.mean(axis=1), []
    for face in _FACES[kind]:
        ring = corners[:, [int(node) for node in face]]
        for k in range(len(face)):
            simplices.append(
                np.stack([ring[:, k - 1], ring[:, k], ring.mean(axis=1), centre], axis=1)
            )
    return np.concatenate(simplices)
