"""Quadrature rules on the reference shapes, as nodes and weights."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from kernelgrid._base.arrays import Floats

Rule = tuple[Floats, Floats]


def gauss_panels(edges: Floats, order: int) -> Rule:
    """A Gauss rule between each two successive edges."""
    x, w = leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).reshape(-1, 1), (half * w).ravel()


def product_rule(left: Rule, right: Rule) -> Rule:
    rows, columns = np.indices((len(left[1]), len(right[1]))).reshape(2, -1)
    return np.hstack([left[0][rows], right[0][columns]]), left[1][rows] * right[1][columns]


def cube_rule(dim: int, count: int) -> Rule:
    """At least `count` nodes in [-1, 1]^dim."""
    side = int(np.ceil(count ** (1 / dim)))
    order = side if side < 24 else 12
    line = rule = gauss_panels(np.linspace(-1, 1, -(-side // order) + 1), order)
    for _ in range(dim - 1):
        rule = product_rule(rule, line)
    return rule


def _jacobi(count: int, alpha: float, beta: float) -> Rule:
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
