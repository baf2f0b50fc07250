"""The modes of a field on very many sites, between which a local plane takes the place of levels.

The levels' systems would take far longer than the regression, and such sites are dense enough for
moving least squares (Lancaster and Salkauskas, 1981). Its weights are infinite at a site and vanish
at the farthest neighbour, so it is continuous and passes through all values.
"""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, finite_array
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.families import Kernel, Wendland
from kernelgrid._regression.process import pieces
from kernelgrid._surrogate.approximant import Approximant, Variances

_NEIGHBORS = 6
"""The sites in a plane's fit, for each dimension."""
_AT_A_SITE = 1e-13
"""A unit point so near to a site has that site's value."""
_RIDGE = 1e-9
"""It keeps the slopes finite where the neighbours lie on a line or a surface."""


class LocalModes(Approximant):
    """Values with a row for each of some distinct unit sites of one input."""

    def __init__(self, space: InputSpace, sites: Floats, values: Floats) -> None:
        from scipy.spatial import cKDTree

        self.space = space
        self.outputs = values.shape[1]
        self._sites = sites
        self._values = values
        self._search: Any = cKDTree(sites, balanced_tree=False)
        self._neighbors = min(_NEIGHBORS * space.inputs[0].intrinsic_dim, len(sites) - 1)

    @property
    def size(self) -> int:
        return len(self._sites)

    @property
    def cost(self) -> float:
        return self._neighbors * (self.outputs + 100)

    def _on_planes(self, unit: Floats, skipped: int = 0) -> Floats:
        """The values of the planes through the neighbours, without the `skipped` nearest."""
        ranks = list(range(1 + skipped, 1 + skipped + self._neighbors))
        distances, nearest = self._search.query(unit, ranks)
        reach = distances[:, -1:] * (1 + _RIDGE)
        weights = (reach / distances - 1) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        offsets = (self._sites[nearest] - unit[:, None]) / reach[..., None]
        centre = np.einsum("mk,mkc->mc", weights, offsets)
        offsets -= centre[:, None]
        moments = np.einsum("mk,mkc,mkd->mcd", weights, offsets, offsets)
        moments += _RIDGE * np.eye(unit.shape[1])
        weights *= 1 - (offsets @ np.linalg.solve(moments, centre[..., None]))[..., 0]
        return np.asarray(np.einsum("mk,mko->mo", weights, self._values[nearest]))

    def left_out_misses(self, rows: Ints) -> Floats:
        """At some sites, the value less what the other sites give there."""
        return np.asarray(self._values[rows] - self._on_planes(self._sites[rows], skipped=1))

    def add_values(self, unit: Floats, out: Floats) -> None:
        for part in pieces(len(unit), self._neighbors * self.outputs):
            distances, nearest = self._search.query(unit[part])
            values = self._values[nearest]
            if (is_between := distances > _AT_A_SITE).any():
                values[is_between] = self._on_planes(unit[part][is_between])
            out[part] += values

    def kernel(self, j: int) -> Kernel:
        """One without derivatives, so that `Model` refuses those and says how to get them."""
        return Wendland(0)

    def gradients(self, unit: Floats) -> Floats:
        raise ValueError("local planes have no derivatives")

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        if any(orders[0]):
            raise ValueError("local planes have no derivatives")
        self.add_values(unit, out)

    def rule(self, *, volume: bool = False) -> Rule:
        """The input's least rule, which has a node at each site or in each cell."""
        return self.space.inputs[0].rule(0, volume=volume)

    def integrals(self, *, volume: bool) -> Floats:
        nodes, weights = self.rule(volume=volume)
        parts = pieces(len(nodes), self.outputs)
        return np.asarray(sum(weights[part] @ self.values(nodes[part]) for part in parts))

    def variances(self, *, pairs: bool) -> Variances:
        raise TypeError("modes have no analysis of variance apart from their columns")

    def describe(self) -> str:
        return f"on {self.space.inputs[0].domain}, with local planes between the sites"

    @property
    def format_version(self) -> int:
        return 3

    def state(self) -> State:
        return {"space": self.space.state(), "sites": self._sites, "values": self._values}

    @staticmethod
    def restore(state: State, outputs: int) -> "LocalModes":
        space = InputSpace.restore(state["space"])
        sites = finite_array(state["sites"], "a field's sites").reshape(-1, space.unit_dim)
        values = finite_array(state["values"], "a field's modes").reshape(len(sites), outputs)
        return LocalModes(space, sites, values)
