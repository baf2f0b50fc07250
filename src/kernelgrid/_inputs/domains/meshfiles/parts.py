"""What is read from a mesh file, or from one part of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints


class MeshPart(NamedTuple):
    """Vertices, the cells on them, and a record of the cells that could not be read."""

    points: Floats
    cells: list[tuple[str, Ints]]
    unread: tuple[tuple[int, str], ...] = ()
    """The dimension and the file's own name of each type of cell that was left out."""


def from_meshio(mesh: Any) -> MeshPart:
    """The geometry of one of meshio's meshes."""
    return MeshPart(mesh.points, [(block.type, block.data) for block in mesh.cells if len(block)])


def joined(parts: Sequence[MeshPart]) -> MeshPart:
    """The parts as one, with their vertices in turn."""
    filled = [part for part in parts if len(part.points)]
    dim = max((part.points.shape[1] for part in filled), default=0)
    points, cells, first = [], [], 0
    for part in filled:
        for name, nodes in part.cells:
            # After the shift, a wrong number would pass for a vertex of another part.
            if len(wrong := nodes[(nodes < 0) | (nodes >= len(part.points))]):
                raise ValueError(
                    f"a cell uses the vertex {wrong[0]} of a part that has {len(part.points)}"
                )
            cells.append((name, nodes.astype(np.int64) + first))
        points.append(np.pad(part.points, ((0, 0), (0, dim - part.points.shape[1]))))
        first += len(part.points)
    unread = tuple(entry for part in parts for entry in part.unread)
    return MeshPart(np.concatenate(points) if points else np.empty((0, 0)), cells, unread)
