"""Recognising the order of the nodes of higher-order cells, on which mesh formats disagree."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.domains.lattices import CORNERS
from kernelgrid._inputs.domains.shapes import Shape

_SAMPLED_NODES = 4000
"""Cells with about this many nodes in all are inspected, which bounds the cost."""


def in_vtk_order(shape: Shape, nodes: Ints, vertices: Floats) -> Ints:
    """The cells with their columns in VTK's order. The corners must already come first.

    meshio leaves many cells in the order of their format, and VTK has changed its own. A wrong
    order folds a cell over itself. So the columns are matched to the nearest places on straight
    cells, and that order is taken only if it folds fewer cells than the given one.
    """
    from scipy.optimize import linear_sum_assignment

    first = len(CORNERS[shape.kind])
    cells = vertices[nodes[:: 1 + nodes.size // _SAMPLED_NODES]]
    cells = cells - cells.mean(axis=1, keepdims=True)
    # Each cell is stretched to be round, so that its thin directions count as much as the others.
    places = shape.straightened(cells)
    rounding = np.linalg.pinv(places - places.mean(axis=1, keepdims=True))
    best, fewest = np.arange(nodes.shape[1]), _folded(shape, cells)
    for metric in (np.eye(cells.shape[2]), rounding @ rounding.transpose(0, 2, 1)):
        if not fewest:
            break
        closeness = np.einsum("cid,cjd->ij", (places @ metric)[:, first:], cells[:, first:])
        order = np.append(np.arange(first), first + linear_sum_assignment(-closeness)[1])
        if (folded := _folded(shape, cells[:, order])) < fewest:
            best, fewest = order, folded
    return nodes[:, best]


def _folded(shape: Shape, cells: Floats) -> int:
    """How many cells have somewhere the opposite of their mean orientation."""
    points, weights = shape.rule(shape.order + 2)
    tangents = shape.gradients(points) @ cells[:, None]
    mean = np.einsum("p,cpad->cda", weights, tangents)
    return int((np.linalg.det(tangents @ mean[:, None]) < 0).any(axis=1).sum())
