"""A union of curved cells: what is inside it, what is nearest, and how to integrate over it."""

import itertools

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.lattices import CORNERS
from kernelgrid._inputs.domains.shapes import Shape
from kernelgrid._inputs.domains.simplices import OFF_PLANE
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.search.boxtree import box_tree, spatial_order

_BATCH_NODES = 100_000
"""Points are handled in batches of this many over the nodes of a cell, which bounds the memory."""

_NEWTON_STEPS = 30
"""A limit on Newton's steps. Most points take five, but near a collapsed edge they take more."""

_SETTLED = 1e-9
"""Newton's method stops at a step this small, in reference coordinates."""

_NEWTON_ERROR = 1e-10
"""The distance, in unit coordinates, that rounding may leave between a point and its image."""

_DAMPING = 1e-14
"""This share of its trace keeps Newton's matrix regular where a cell collapses."""

_FARTHEST_ITERATE = 4.0
"""Newton's method may leave the reference cell this far, as it must to follow a thin, bent cell."""

_BOX_SAFETY = 1.5
"""A factor on the overshoot of the shape functions, since that is only sampled."""

_CANDIDATES, _SEARCHED = 12, 2
"""How many cells are sampled for a nearest point, and how many of them are then searched."""

_HALVINGS = 16
"""The search for a nearest point halves its step this often, down to 1e-5 of a cell."""

_TRIANGLES_PER_ORDER = 2
"""The triangles along an edge, for each order, that follow a curve closely enough for a plot."""


def overshoot(shape: Shape) -> float:
    """A bound on how much farther a point of a cell moves than its nodes do."""
    weights = shape.values(shape.rule(shape.order + 3)[0])[:, len(CORNERS[shape.kind]) :]
    return _BOX_SAFETY * max(1.0, float(np.abs(weights).sum(axis=1).max()))


def _bounds(shape: Shape, cells: Floats) -> tuple[Floats, Floats]:
    """The lower and upper corners of boxes around cells of shape (cells, nodes, dim)."""
    straight = shape.straightened(cells)
    reach = overshoot(shape) * np.abs(cells - straight).max(axis=1)
    return straight.min(axis=1) - reach, straight.max(axis=1) + reach


class CurvedCells:
    """Cells of one shape in a tree of bounding boxes, all in unit coordinates."""

    def __init__(self, shape: Shape, cells: Floats) -> None:
        """`cells` holds the nodes in VTK's order, and has the shape (cells, nodes, dim)."""
        cells = cells[spatial_order(cells.mean(axis=1))]
        self._shape, self._centres = shape, cells.mean(axis=1)
        self._offsets = cells - self._centres[:, None]
        """The nodes relative to the centres, so that small cells keep their digits."""
        self.lower, self.upper = _bounds(shape, cells)
        self._tree = box_tree(self.lower, self.upper)

    @lazy
    def _slabs(self) -> tuple[Floats, Floats, Floats]:
        """Directions across the sides of each cell, and its bounds along them from its centre.

        They fit a thin or slanted cell far better than its box does.
        """
        tangents = self._shape.gradients(self._shape.nodes.mean(axis=0)[None]) @ self._offsets
        axes = np.linalg.pinv(tangents)
        axes = np.concatenate([axes, axes.sum(axis=2, keepdims=True)], axis=2)
        axes /= np.abs(axes).sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
        return axes, *_bounds(self._shape, self._offsets @ axes)

    def __len__(self) -> int:
        return len(self._centres)

    def _batches(self, points: Floats) -> list[Floats]:
        return np.array_split(points, 1 + len(points) * len(self._shape.nodes) // _BATCH_NODES)

    def _images(self, cells: Ints, places: Floats) -> Floats:
        """The point of each of the `cells` at its own place in reference coordinates."""
        offsets = self._shape.values(places)[:, None] @ self._offsets[cells]
        return np.asarray(self._centres[cells] + offsets[:, 0])

    def contains(self, points: Floats, slack: float) -> Bools:
        """Which points lie in a cell, or within about `slack` of one."""
        margin = slack + (OFF_PLANE if self._shape.dim < points.shape[1] else _NEWTON_ERROR)
        return np.concatenate([self._contains(batch, margin) for batch in self._batches(points)])

    def _contains(self, points: Floats, margin: float) -> Bools:
        inside = np.zeros(len(points), dtype=np.bool_)
        rows, cells = self._boxes_around(points, margin)
        axes, lower, upper = (array[cells] for array in self._slabs)
        along = np.einsum("pd,pda->pa", points[rows] - self._centres[cells], axes)
        kept = ((along >= lower - margin) & (along <= upper + margin)).all(axis=1)
        rows, cells = rows[kept], cells[kept]
        corners = self._shape.nodes[: len(CORNERS[self._shape.kind])]
        centre = corners.mean(axis=0)
        # From the centre, Newton's method can miss a point of a strongly bent cell.
        for start in (centre, *(3 * corners + centre) / 4):
            if not len(rows):
                break
            places = self._shape.clamp(self._invert(cells, points[rows], start))
            misses = np.abs(self._images(cells, places) - points[rows]).max(axis=1)
            inside[rows[misses <= margin]] = True
            rows, cells = rows[~inside[rows]], cells[~inside[rows]]
        return inside

    def _boxes_around(self, points: Floats, margin: float) -> tuple[Ints, Ints]:
        """All pairs of a point and a cell whose bounding box holds it."""

        def within(rows: Ints, lower: Floats, upper: Floats) -> Bools:
            x = points[rows]
            return np.asarray(((x >= lower - margin) & (x <= upper + margin)).all(axis=1))

        boxes, edges = self._tree
        leaves = len(edges) - 1
        rows: Ints = np.arange(len(points))
        nodes: Ints = np.ones_like(rows)
        while len(rows) and nodes[0] < leaves:
            rows, nodes = rows.repeat(2), np.add.outer(2 * nodes, np.arange(2)).ravel()
            kept = within(rows, boxes[nodes, :, 0], boxes[nodes, :, 1])
            rows, nodes = rows[kept], nodes[kept]
        cells = edges[nodes - leaves, None] + np.arange(np.diff(edges).max())
        in_leaf = cells < edges[nodes - leaves + 1, None]
        rows, cells = rows.repeat(in_leaf.sum(axis=1)), cells[in_leaf]
        kept = within(rows, self.lower[cells], self.upper[cells])
        return rows[kept], cells[kept]

    def _invert(self, cells: Ints, points: Floats, start: Floats) -> Floats:
        """The reference coordinates of each point in its cell, by the Gauss-Newton method."""
        places, active = np.tile(start, (len(cells), 1)), np.arange(len(cells))
        for _ in range(_NEWTON_STEPS):
            before = places[active]
            misses = points[active] - self._images(cells[active], before)
            tangents = self._shape.gradients(before) @ self._offsets[cells[active]]
            gram = tangents @ tangents.transpose(0, 2, 1)
            damping = _DAMPING * np.trace(gram, axis1=1, axis2=2) + np.finfo(float).tiny
            gram += damping[:, None, None] * np.eye(len(start))
            steps = np.linalg.solve(gram, tangents @ misses[..., None])[..., 0]
            places[active] = (before + steps).clip(-_FARTHEST_ITERATE, _FARTHEST_ITERATE)
            active = active[np.abs(places[active] - before).max(axis=1) > _SETTLED]
            if not len(active):
                break
        return places

    def nearest(self, points: Floats) -> Floats:
        """For each point, the nearest one that a search of the cells nearby finds."""
        from scipy.spatial import cKDTree

        tree, ranks = cKDTree(self._centres), list(range(1, min(_CANDIDATES, len(self)) + 1))
        found = [
            self._nearest(batch, tree.query(batch, ranks)[1]) for batch in self._batches(points)
        ]
        return np.concatenate(found)

    def _nearest(self, points: Floats, candidates: Ints) -> Floats:
        samples = self._shape.rule(self._shape.order + 1)[0]
        weights = self._shape.values(samples)
        distances = np.empty((*candidates.shape, len(samples)))
        for rank, cells in enumerate(candidates.T):
            gaps = weights @ self._offsets[cells] + (self._centres[cells] - points)[:, None]
            distances[:, rank] = np.linalg.norm(gaps, axis=2)
        rows = np.arange(len(points))
        feet = [
            self._descend(candidates[rows, rank], points, samples[distances[rows, rank].argmin(1)])
            for rank in distances.min(axis=2).argsort(axis=1).T[:_SEARCHED]
        ]
        return closest(points, feet)

    def _descend(self, cells: Ints, points: Floats, places: Floats) -> Floats:
        """The point of each cell nearest to its own point, by a compass search from `places`."""
        moves = np.array(list(itertools.product([-1, 0, 1], repeat=self._shape.dim)))
        least = np.full(len(points), np.inf)
        for halving, move in itertools.product(range(1, _HALVINGS + 1), moves):
            trials = self._shape.clamp(places + move / 2**halving)
            distances = np.linalg.norm(self._images(cells, trials) - points, axis=1)
            better = distances < least
            places[better], least[better] = trials[better], distances[better]
        return self._images(cells, places)

    def quadrature(self, side: int) -> Rule:
        """A Gauss rule with `side` nodes along each axis, or enough to get the volume exactly."""
        shape = self._shape
        places, weights = shape.rule(max(side, (shape.dim * shape.order + 1) // 2))
        points = shape.values(places) @ self._offsets + self._centres[:, None]
        sizes = np.empty(points.shape[:2])
        for k, gradients in enumerate(shape.gradients(places)):
            tangents = gradients @ self._offsets
            if shape.dim == points.shape[2]:
                sizes[:, k] = np.abs(np.linalg.det(tangents))
            else:
                sizes[:, k] = np.sqrt(np.linalg.det(tangents @ tangents.transpose(0, 2, 1)).clip(0))
        return points.reshape(-1, points.shape[2]), (sizes * weights).ravel()

    def triangles(self) -> Floats:
        """Small triangles that follow cells of two dimensions, of shape (triangles, 3, dim)."""
        places = self._shape.triangles(_TRIANGLES_PER_ORDER * self._shape.order).reshape(-1, 2)
        points = self._shape.values(places) @ self._offsets + self._centres[:, None]
        return np.asarray(points.reshape(-1, 3, points.shape[2]))


def closest(points: Floats, choices: list[Floats]) -> Floats:
    """For each point, the nearest of its rows in the `choices`."""
    stacked = np.stack(choices)
    best = np.linalg.norm(stacked - points, axis=2).argmin(axis=0)
    return np.asarray(stacked[best, np.arange(len(points))])
