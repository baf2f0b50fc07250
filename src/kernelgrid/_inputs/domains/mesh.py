"""Finite-element meshes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Bools, Floats, Ints, point_set
from kernelgrid._base.facade import public
from kernelgrid._base.files import PathLike
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.body import Body
from kernelgrid._inputs.domains.cells import checked_cells, has_any_size
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._inputs.domains.meshfiles.reading import read_mesh
from kernelgrid._inputs.domains.simplices import OFF_PLANE
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.search.farthest import distance_to

_BARYCENTRIC_ROUNDING = 1e-13
"""The rounding error allowed for in locating a point, so that shared faces leave no gaps."""

_FARTHEST = 1e6
"""A safety limit on unit coordinates, so that distances to different cells stay distinguishable."""


class MeshGeometry(SiteSet):
    """A mesh: its vertices are the sites, and its cells are the domain."""

    kind = "Mesh"

    def __init__(self, vertices: ArrayLike, cells: Any) -> None:
        self.points = point_set(vertices, "the vertices of a mesh")
        self._cells = checked_cells(cells, self.points)
        used = self.points[self.usable]
        self.lower, self.upper = used.min(axis=0), used.max(axis=0)
        self.chart = Chart.of_box(self.lower, self.upper, keep_shape=True)
        self._body = Body(self.chart.to_unit(self.points), self._cells)
        if not len(self._body):
            raise ValueError(
                f"all cells of {self} are degenerate. Check their type and vertex numbers."
            )

    @lazy
    def _used(self) -> Ints:
        """The vertices that belong to a cell."""
        return np.unique(np.concatenate([nodes.ravel() for nodes in self._cells.values()]))

    @property
    def usable(self) -> Ints:
        return self._used

    @property
    def intrinsic_dim(self) -> int:
        return self._body.dim

    @property
    def format_version(self) -> int:
        return 2 if any(map(has_any_size, self._cells)) else 1

    @property
    def corners(self) -> Floats:
        """The cells as simplices in unit coordinates."""
        return self._body.corners

    def contains(self, points: Floats, rounding: float) -> Bools:
        unit = self.chart.to_unit(points)
        slack = _BARYCENTRIC_ROUNDING + rounding * (
            2 + float(np.abs(self.chart.centre / self.chart.radius).max())
        )
        inside = self._body.contains(unit, slack)
        # A cell of unknown shape has straight sides, which its other nodes may lie beyond.
        if any(name[-1].isdigit() for name in self._cells):
            rest = np.flatnonzero(~inside & np.isfinite(unit).all(axis=1))
            inside[rest] = (
                distance_to(self.chart.to_unit(self.points[self._used]), unit[rest]) <= slack
            )
        return inside

    def padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        lower, upper = super().padded_box(rounding + OFF_PLANE)
        if not self._body.curved:
            return lower, upper
        # A curved side can reach beyond all vertices.
        low, high = self.chart.from_unit(self._body.box)
        return lower - (self.lower - low).clip(0), upper + (high - self.upper).clip(0)

    def clip(self, points: Floats) -> Floats:
        unit = self.chart.to_unit(points).clip(-_FARTHEST, _FARTHEST)
        return self.chart.from_unit(self._body.nearest(unit))

    def quadrature(self, count: int) -> Rule:
        return self._body.quadrature(count)

    def arguments(self) -> dict[str, Any]:
        return {"vertices": self.points, "cells": self._cells}

    def __repr__(self) -> str:
        cells = ", ".join(f"{len(nodes):,} {name}" for name, nodes in self._cells.items())
        return f"Mesh({len(self.points):,} vertices; {cells} cells)"


@public
class Mesh(Domain[MeshGeometry], geometries=[MeshGeometry]):
    """A finite-element mesh. Its sites are the vertices that cells use, and inside means in a cell.

    Parameters
    ----------
    vertices : array_like, shape (n, dim)
        Points keep all these coordinates, also those of a flat mesh stored with three.
    cells : array_like, list or dict
        Vertex numbers from 0, in VTK's order: one array with a row for each cell, a list of such
        arrays or rows, or a dict by meshio's type names. Lines, triangles, quadrilaterals,
        polygons, tetrahedra, pyramids, wedges and hexahedra may be mixed; those of the highest
        dimension count. Cells of a higher order, such as "triangle6" or "VTK_LAGRANGE_HEXAHEDRON",
        have the curved shape that their nodes give them.

    Notes
    -----
    Distances are straight lines, so a jump across a narrow gap is like any other jump: the values
    at the vertices are exact, but those between them ring for some cells on both sides.

    Examples
    --------
    >>> square = Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    >>> round(float(from_table([square], [2, 2, 2, 2]).integral()), 9)
    2.0
    """

    def __init__(self, vertices: ArrayLike, cells: Any) -> None:
        super().__init__(MeshGeometry(vertices, cells))

    @classmethod
    def read(cls, path: PathLike) -> "Mesh":
        """Read a file in any format that meshio knows. This needs the `mesh` extra.

        A file is refused, with the cause, if a part of its geometry cannot be read.

        Parameters
        ----------
        path : str or path
            Its suffix names the format, as in "part.msh".
        """
        return cls(*read_mesh(path))

    @property
    def vertices(self) -> Floats:
        """The vertices as they were given, with shape (n, dim)."""
        return self._inner.points
