"""Quadrature rules on the reference shapes, as nodes and weights."""

import functools

import numpy as np
from numpy.polynomial.legendre import leggauss

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import unit_points

Rule = tuple[Floats, Floats]

_PANEL_ORDER = 12
"""The Gauss nodes in a panel of a composite rule. Piecewise polynomial kernels gain more from
further panels than from a higher order. The tests of moments check it.
"""

_LINE_PANELS, _LINE_NODES = 128, 8
"""The equal panels of a `line_rule`, and their nodes: exact for the square of a spline."""

_gauss_rule = functools.cache(leggauss)
"""Each direction asks for the same few rules, and finding one is an eigenvalue problem."""


def gauss_panels(edges: Floats, order: int) -> Rule:
    """A Gauss rule between each two successive edges."""
    x, w = _gauss_rule(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).reshape(-1, 1), (half * w).ravel()


def line_rule(x: Floats, dim: int) -> Rule:
    """A rule on [-1, 1] or the unit circle, whose panels end at these `line_coordinate`s."""
    edges = np.union1d(x.clip(-1, 1), np.linspace(-1, 1, _LINE_PANELS + 1))
    nodes, weights = gauss_panels(edges, _LINE_NODES)
    return unit_points(nodes[:, 0], dim), weights * (np.pi if dim == 2 else 1)


def product_rule(left: Rule, right: Rule) -> Rule:
    """The tensor product of two rules."""
    rows, columns = np.indices((len(left[1]), len(right[1]))).reshape(2, -1)
    return np.hstack([left[0][rows], right[0][columns]]), left[1][rows] * right[1][columns]


def cube_rule(dim: int, count: int) -> Rule:
    """A product Gauss rule with at least `count` nodes in [-1, 1]^dim."""
    side = int(np.ceil(count ** (1 / dim)))
    order = side if side < 2 * _PANEL_ORDER else _PANEL_ORDER
    panels = (side + order - 1) // order
    line = rule = gauss_panels(np.linspace(-1, 1, panels + 1), order)
    for _ in range(dim - 1):
        rule = product_rule(rule, line)
    return rule


def _jacobi(count: int, alpha: float, beta: float) -> Rule:
    """The Gauss rule on [-1, 1] for the weight (1 - x)^alpha (1 + x)^beta."""
    from scipy.special import roots_jacobi

    x, w = roots_jacobi(count, alpha, beta)
    return x[:, None], w


def sphere_rule(dim: int, side: int) -> Rule:
    """On the unit sphere in `dim` dimensions; exact for degrees below 2 * side."""
    if dim == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    angles = np.pi * (np.arange(2 * side) + 0.5) / side
    nodes = np.column_stack([np.cos(angles), np.sin(angles)])
    weights = np.full(2 * side, np.pi / side)
    for n in range(3, dim + 1):
        nodes, weights = product_rule((nodes, weights), _jacobi(side, (n - 3) / 2, (n - 3) / 2))
        nodes[:, :-1] *= np.sqrt(1 - nodes[:, -1:] ** 2)
    return nodes, weights


def ball_rule(dim: int, side: int) -> Rule:
    """A rule on the unit ball: `sphere_rule` times a Gauss rule of `side` radii."""
    x, w = _jacobi(side, 0, dim - 1)
    nodes, weights = product_rule(sphere_rule(dim, side), ((x + 1) / 2, w / 2**dim))
    return nodes[:, :-1] * nodes[:, -1:], weights


def simplex_rule(dim: int, side: int) -> Rule:
    """Barycentric nodes with weights that sum to one; exact for degrees below 2 * side."""
    nodes, weights = np.ones((1, 1)), np.ones(1)
    for n in range(dim):
        x, w = _jacobi(side, n, 0)
        nodes, weights = product_rule((nodes, weights), ((x + 1) / 2, w / w.sum()))
        nodes[:, :-1] *= 1 - nodes[:, -1:]
    return nodes, weights
