"""From values at the nodes of a mesh to a piecewise quadratic, by local means alone.

A quadratic is fitted to the neighbours of each node, and gives the gradient there. The gradient at
either end of an edge predicts its *bulge*: how far the middle lies above the chord. The bulge is a
weighted mean of the two predictions, so quadratics are reproduced, and nothing travels farther than
two cells.

Model files hold the cells and the weights, and repeat this computation. It must never change.
"""

import itertools
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints

_RIDGE = 1e-9
"""Keeps a fit regular where the neighbours do not determine a second derivative."""
_WELL_POSED = 1e-3
"""A node takes its neighbours' neighbours too if its fit has a smaller ratio of eigenvalues."""


def bulges(sites: Floats, edges: Ints, dim: int) -> tuple[Any, Any]:
    """The sparse maps from the values to each edge's bulge, as predicted from either end.

    `dim` is the dimension of the cells.
    """
    from scipy.sparse import csr_array, diags_array, eye_array

    count, ends = len(sites), edges.T
    adjacent = csr_array((np.ones(edges.size), (ends.ravel(), ends[::-1].ravel())), (count, count))
    is_poor = diags_array(1.0 * (_Fits(sites, adjacent, dim).conditioning < _WELL_POSED))
    gradients = _Fits(sites, adjacent + is_poor @ adjacent @ adjacent, dim).gradients()
    identity, predictions = eye_array(count, format="csr"), []
    for start, end in (ends, ends[::-1]):
        steps = (sites[end] - sites[start]).T
        rise = sum(diags_array(s) @ g[start] for s, g in zip(steps, gradients, strict=True))
        predictions.append((rise - identity[end] + identity[start]) / 4)
    return predictions[0], predictions[1]


class _Fits:
    """For each node, the least-squares quadratic through its value, fitted to its neighbours."""

    def __init__(self, sites: Floats, neighbors: Any, dim: int) -> None:
        nodes, others = neighbors.nonzero()
        self._nodes, self._others = nodes[nodes != others], others[nodes != others]
        self._count = len(sites)
        offsets = sites[self._others] - sites[self._nodes]
        # In these frames stretched cells are round, and a surface is flat.
        spreads, axes = np.linalg.eigh(self._gram(offsets))
        self._frames = axes[..., -dim:] / np.sqrt(spreads[:, None, -dim:].clip(1e-60))
        local = np.einsum("nc,nck->nk", offsets, self._frames[self._nodes])
        pairs = itertools.combinations_with_replacement(local.T, 2)
        self._weights = 1 / (local**2).sum(axis=1, keepdims=True).clip(1e-6)
        self._rows = self._weights * np.column_stack([local, *(a * b for a, b in pairs)])
        self._normal = self._gram(self._rows)

    def _gram(self, rows: Floats) -> Floats:
        """For each node, the sum of the outer products of its neighbours' rows."""
        width = rows.shape[1]
        gram = np.empty((self._count, width, width))
        for a, b in itertools.combinations_with_replacement(range(width), 2):
            products = rows[:, a] * rows[:, b]
            gram[:, a, b] = gram[:, b, a] = np.bincount(self._nodes, products, self._count)
        return gram

    @property
    def conditioning(self) -> Floats:
        eigenvalues = np.linalg.eigvalsh(self._normal)
        return np.asarray(eigenvalues[:, 0] / eigenvalues[:, -1].clip(1e-300))

    def gradients(self) -> list[Any]:
        """For each coordinate, the sparse map from the values to the derivatives at the nodes."""
        from scipy.sparse import csr_array, diags_array

        dim, width = self._frames.shape[2], self._rows.shape[1]
        size = np.trace(self._normal, axis1=1, axis2=2).clip(1.0)[:, None, None]
        ridge = _RIDGE * np.diag(np.where(np.arange(width) < dim, 1e-6, 1.0))
        solvers = self._frames @ np.linalg.inv(self._normal + size * ridge)[:, :dim]
        maps = []
        for solver in solvers.transpose(1, 0, 2):
            weights = (solver[self._nodes] * self._rows).sum(axis=1) * self._weights[:, 0]
            matrix = csr_array((weights, (self._nodes, self._others)), (self._count, self._count))
            maps.append((matrix - diags_array(matrix.sum(axis=1))).tocsr())
        return maps
