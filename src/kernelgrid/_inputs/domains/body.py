"""The space that the cells of a mesh fill, whether they are straight or curved."""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.cells import dimension, higher_shape, split_cells, warps
from kernelgrid._inputs.domains.curved import CurvedCells, closest, overshoot
from kernelgrid._inputs.domains.nodeorder import in_vtk_order
from kernelgrid._inputs.domains.simplices import OFF_PLANE, Simplices, is_solid, volumes
from kernelgrid._inputs.quadrature import Rule, simplex_rule

_STRAIGHT = 1e-4
"""A cell is straight if it bends by less than this share of its extent and by less than
`OFF_PLANE`. Such a bend comes from the few digits of a file."""

_MAX_RULE_SIDE = 30
"""A safety limit on the Gauss nodes along one side of a cell."""


class Body:
    """Simplices for the straight cells, and the curved ones as they are, in unit coordinates."""

    def __init__(self, vertices: Floats, cells: dict[str, Ints]) -> None:
        self._vertices, self._cells = vertices, cells
        self.dim = dimension(next(iter(cells)))
        self.curved: list[CurvedCells] = []
        self._neglected = 0.0
        """How far the cells that are taken to be straight may reach beyond their simplices."""
        pieces = [split_cells(name, self._set_curved_aside(name)) for name in cells]
        simplices = np.concatenate(pieces)
        self._straight = simplices[is_solid(simplices)]

    def _set_curved_aside(self, name: str) -> Floats:
        """Add the curved cells of a type to `curved`, and return the nodes of the others."""
        nodes = self._cells[name]
        if (shape := higher_shape(name, nodes.shape[1])) is None:
            return self._vertices[nodes]
        cells = self._vertices[in_vtk_order(shape, nodes, self._vertices)]
        # A warped face counts, as its simplices would leave a gap beside a curved neighbour.
        bends = np.abs(cells - shape.straightened(cells)).max(axis=(1, 2)) + warps(name, cells)
        curved = bends > np.minimum(OFF_PLANE, _STRAIGHT * np.ptp(cells, axis=1).max(axis=1))
        if curved.any():
            self.curved.append(CurvedCells(shape, cells[curved]))
        self._neglected = max(self._neglected, overshoot(shape) * bends[~curved].max(initial=0))
        return np.asarray(cells[~curved])

    def __len__(self) -> int:
        """The number of simplices and curved cells."""
        return len(self._straight) + sum(map(len, self.curved))

    @lazy
    def corners(self) -> Floats:
        """Simplices for all cells. They follow curved cells only if those have two dimensions."""
        if not self.curved:
            return np.asarray(self._straight)
        if self.dim == 2:
            pieces = [self._straight, *(cells.triangles() for cells in self.curved)]
        else:
            pieces = [split_cells(name, self._vertices[rows]) for name, rows in self._cells.items()]
        simplices = np.concatenate(pieces)
        return np.asarray(simplices[is_solid(simplices)])

    @lazy
    def box(self) -> Floats:
        """The lower and the upper corner of a box around the curved cells and the origin."""
        ends = [np.zeros((1, self._vertices.shape[1]))]
        ends += [end for cells in self.curved for end in (cells.lower, cells.upper)]
        return np.array([np.concatenate(ends).min(axis=0), np.concatenate(ends).max(axis=0)])

    @lazy
    def _parts(self) -> list[Simplices | CurvedCells]:
        return [*([Simplices(self._straight)] if len(self._straight) else []), *self.curved]

    def contains(self, points: Floats, slack: float) -> Bools:
        """Which points lie in a cell, or within about `slack` of one."""
        first, *others = self._parts
        inside = first.contains(points, slack + self._neglected)
        for part in others:
            inside[~inside] = part.contains(points[~inside], slack + self._neglected)
        return inside

    def nearest(self, points: Floats) -> Floats:
        """For each point, the nearest one in the cells nearby."""
        feet = closest(points, [part.nearest(points) for part in self._parts])
        return np.where(self.contains(points, 0.0)[:, None], points, feet) if self.curved else feet

    def quadrature(self, count: int) -> Rule:
        """About `count` nodes or more, with weights for the volume."""
        side = int(np.clip((2 * count / len(self)) ** (1 / self.dim), 2, _MAX_RULE_SIDE))
        nodes, weights = simplex_rule(self.dim, side)
        points = (nodes @ self._straight).reshape(-1, self._vertices.shape[1])
        rules = [(points, np.outer(volumes(self._straight), weights).ravel())]
        rules += [cells.quadrature(side) for cells in self.curved]
        return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])
