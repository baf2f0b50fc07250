"""Finite-element cells, with their nodes in VTK's order, and their division into simplices."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, brief, finite_array
from kernelgrid._inputs.domains.simplices import volumes

_KINDS = {
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
"""The dimension and the number of corners of each kind of cell, by meshio's name."""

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
"""Four nodes are a quadrilateral if their volume is below this share of their edges' product.
`benchmarks/data.py` tunes it.
"""


def _kind(name: str) -> str:
    """The name without the node count of a higher-order cell: "tetra" for "tetra10"."""
    kind = re.sub(r"\d+$", "", name)
    if kind not in _KINDS:
        raise ValueError(
            f"cells of the type {name!r} are not supported; expected one of {list(_KINDS)}"
        )
    return kind


def dimension(name: str) -> int:
    """The dimension of the cells of a type."""
    return _KINDS[_kind(name)][0]


def checked_cells(cells: Any, vertices: Floats) -> dict[str, Ints]:
    """The cells of the highest dimension, by type."""
    grouped: dict[str, list[Ints]] = {}
    for name, block in _blocks(cells):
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


def split_cells(name: str, corners: Floats) -> Floats:
    """Simplices that fill cells, from their nodes, of shape (cells, nodes, dim)."""
    kind = _kind(name)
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
