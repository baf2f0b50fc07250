"""The shape functions of finite elements, which map a reference cell onto a cell of a mesh."""

import functools
import itertools

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.domains.lattices import CORNERS, lattice
from kernelgrid._inputs.quadrature import Rule, product_rule, simplex_rule

MAX_ORDER = 10
"""The highest order of a cell. It is Gmsh's, and beyond it monomials lose too many digits."""

_SIMPLEX_AXES = {"triangle": 2, "tetra": 3, "wedge": 2}
"""How many of the first axes of a reference cell span a simplex. The others run from -1 to 1."""

_SERENDIPITY = {("quad", 8), ("hexahedron", 20), ("wedge", 15), ("pyramid", 13)}
"""The cells of the second order that have nodes on their edges only."""


class Shape:
    """A reference cell with its nodes, and the polynomials that interpolate at them.

    The reference cell of a pyramid is a cube, whose top collapses to the apex.
    """

    def __init__(self, kind: str, order: int, count: int) -> None:
        self.kind, self.order = kind, order
        self._simplex_axes = _SIMPLEX_AXES.get(kind, 0)
        self.nodes = self._reference(lattice(kind, order) / order)[:count]
        self.dim = self.nodes.shape[1]
        self._powers = _powers(kind, order, complete=(kind, count) not in _SERENDIPITY)
        basis = np.eye(count)
        if (kind, count) == ("triangle", 7):  # The centre adds the bubble x y (1 - x - y).
            self.nodes = np.vstack([self.nodes, [1 / 3, 1 / 3]])
            self._powers = np.vstack([self._powers, [[2, 1], [1, 2]]])
            basis = np.vstack([basis, basis[-1]])
        self._coefficients = basis @ np.linalg.inv(self._monomials(self.nodes) @ basis)

    def _reference(self, fractions: Floats) -> Floats:
        """Reference coordinates, from those of the lattice scaled to the range from 0 to 1."""
        points = fractions.copy()
        if self.kind == "pyramid":
            widths = 1 - points[:, 2:]
            points[:, :2] /= np.where(widths > 0, widths, 1)
        points[:, self._simplex_axes :] = 2 * points[:, self._simplex_axes :] - 1
        return points

    def _monomials(self, points: Floats, derivative: int | None = None) -> Floats:
        """The monomials at reference points, or their derivatives along one axis."""
        result = np.ones((len(self._powers), len(points)))
        for axis, powers in enumerate(self._powers.T):
            x, slope = points[:, axis], 1.0
            if self.kind == "pyramid" and axis == 2:  # The variable is the width at that height.
                x, slope = (1 - x) / 2, -0.5
            table = np.ones((self.order + 1, len(x)))
            for power in range(self.order):
                table[power + 1] = table[power] * x
            if axis == derivative:
                result *= slope * powers[:, None] * table[np.maximum(powers - 1, 0)]
            else:
                result *= table[powers]
        return result.T

    def values(self, points: Floats) -> Floats:
        """The weights of the nodes at reference points, of shape (points, nodes)."""
        return np.asarray(self._monomials(points) @ self._coefficients)

    def gradients(self, points: Floats) -> Floats:
        """The derivatives of `values`, of shape (points, dim, nodes)."""
        slopes = [self._monomials(points, axis) @ self._coefficients for axis in range(self.dim)]
        return np.stack(slopes, axis=1)

    def clamp(self, points: Floats) -> Floats:
        """Move the points that are outside the reference cell onto its boundary."""
        points = points.clip(-1, 1)
        simplex = points[:, : self._simplex_axes].clip(0)
        points[:, : self._simplex_axes] = simplex / simplex.sum(axis=1, keepdims=True).clip(1)
        return points

    def rule(self, side: int) -> Rule:
        """A Gauss rule on the reference cell, with `side` nodes along each axis."""
        nodes, weights = simplex_rule(self._simplex_axes, side)
        rule = nodes[:, 1:], weights / np.arange(1, self._simplex_axes + 1).prod()
        x, w = np.polynomial.legendre.leggauss(side)
        for _ in range(self._simplex_axes, self.dim):
            rule = product_rule(rule, (x[:, None], w))
        return rule

    def straightened(self, cells: Floats) -> Floats:
        """Where the nodes of cells, of shape (cells, nodes, dim), would be with straight sides."""
        linear = Shape(self.kind, 1, len(CORNERS[self.kind]))
        return np.asarray(linear.values(self.nodes) @ cells[:, : len(linear.nodes)])

    def triangles(self, steps: int) -> Floats:
        """Triangles that fill a plane reference cell, with `steps` of them along each edge."""
        from scipy.spatial import Delaunay

        points = self._reference(lattice(self.kind, steps) / steps)
        return np.asarray(points[Delaunay(points).simplices])


def _powers(kind: str, order: int, complete: bool) -> Ints:
    """The exponents of the monomials that span the shape functions."""
    dim = len(CORNERS[kind][0])
    powers = np.array(list(itertools.product(range(order + 1), repeat=dim)))
    if kind == "pyramid":  # On the triangular faces, these agree with a tetrahedron's.
        kept = powers[:, :2].max(axis=1) <= powers[:, 2]
        return np.asarray(powers[kept & (complete | (powers.min(axis=1) < 2))])
    axes = _SIMPLEX_AXES.get(kind, 0)
    degrees = np.column_stack([powers[:, :axes].sum(axis=1), powers[:, axes:]])
    kept = (degrees <= order).all(axis=1) & (complete | ((degrees == 2).sum(axis=1) < 2))
    return np.asarray(powers[kept])


@functools.cache
def shape_of(kind: str, count: int) -> Shape | None:
    """The shape of the cells of a kind with `count` nodes, or None if none is known."""
    if (kind, count) in _SERENDIPITY or (kind, count) == ("triangle", 7):
        return Shape(kind, 2, count)
    for order in range(1, 1 + (2 if kind == "pyramid" else MAX_ORDER)):
        if len(lattice(kind, order)) == count:
            return Shape(kind, order, count)
    return None
