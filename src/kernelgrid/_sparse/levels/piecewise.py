"""Stages that interpolate with splines or with a mesh's elements, in place of a kernel."""

from typing import Annotated, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, whole_number
from kernelgrid._base.records import Stored, from_state, to_state
from kernelgrid._inputs.chart import line_coordinate
from kernelgrid._kernels.piecewise.elements import ElementBasis
from kernelgrid._kernels.piecewise.recovery import bulges
from kernelgrid._kernels.piecewise.splines import SplineBasis
from kernelgrid._sparse.levels.stage import Stage

_HIGHEST_DEGREE = 15
"""A safety limit on the degree that a file may hold."""


def checked_degree(entry: object, what: str) -> int:
    """The degree of splines, from its entry in a file."""
    return whole_number(entry, what, 1, _HIGHEST_DEGREE)


class Splines(NamedTuple):
    """What defines a `SplineStage`, besides its sites."""

    degree: Annotated[int, Stored(read=checked_degree)]
    breaks: int = 0
    """So many of the first sites are breaks."""

    def stage(self, sites: Floats, new: Ints) -> Stage:
        return SplineStage(sites, new, self)

    def state(self) -> State:
        return {"kind": "splines", **to_state(self)}

    def __str__(self) -> str:
        return f"splines of degree {self.degree}"


class Elements(NamedTuple):
    """What defines an `ElementStage`, besides its sites."""

    cells: Ints
    """Simplices, whose nodes are the sites and then the `ghosts`."""
    ghosts: Floats
    """Nodes far outside, by which the cells cover a cloud's whole box."""
    ghost_sites: Ints
    """The site whose value each ghost has."""
    shares: Floats
    """For each edge between sites, the weight of the bulge that its first end predicts."""

    def stage(self, sites: Floats, new: Ints) -> Stage:
        return ElementStage(sites, new, self)

    def state(self) -> State:
        return {"kind": "elements", **to_state(self)}

    def __str__(self) -> str:
        return "quadratic elements"


def restore_pieces(state: State, sites: Floats) -> Splines | Elements:
    """The definition whose `state` this is, checked against the sites of its stage."""
    if state["kind"] == "splines":
        splines = from_state(Splines, state)
        if splines.degree % 2 == 0 or len(sites) < 2 or sites.shape[1] > 2:
            raise ValueError("a level has impossible splines")
        return splines
    elements = from_state(Elements, state)
    cells, ghosts, ghost_sites, _ = elements
    if not (
        2 <= cells.shape[1] <= sites.shape[1] + 1 <= 4
        and 0 <= cells.min() <= cells.max() < len(sites) + len(ghosts)
        and ghosts.shape == (len(ghost_sites), sites.shape[1])
    ):
        raise ValueError("a level has impossible elements")
    return elements


class _PiecewiseStage(Stage):
    """A stage whose basis has a sparse matrix at any points."""

    basis: SplineBasis | ElementBasis

    def lagrange_at(self, points: Floats) -> Floats:
        matrix = self.basis.matrix(points)
        if len(points) >= len(self.new_sites):
            return np.asarray(matrix @ self.lagrange)
        return self.apply(matrix.T.toarray()).T

    def integrals(self, nodes: Floats, weights: Floats) -> Floats:
        return self.apply(self.basis.matrix(nodes).T @ weights[:, None])[:, 0]


class SplineStage(_PiecewiseStage):
    """Interpolation by splines, whose system is banded."""

    def __init__(self, sites: Floats, new: Ints, splines: Splines) -> None:
        x = line_coordinate(sites)
        order = np.argsort(x)
        basis = SplineBasis.on(x[order], splines.degree, order < splines.breaks, sites.shape[1])
        self.basis, self.new_sites = basis, sites[new]
        self._new = np.argsort(order)[new]
        self.new_order = self._new.argsort()
        self._factors = basis.factorized(sites[order])

    def coefficients(self, surpluses: Floats) -> Floats:
        values = np.zeros((len(self.basis), surpluses.shape[1]), order="F")
        values[self._new] = surpluses
        return np.ascontiguousarray(self._factors.solve(values))

    def apply(self, functionals: Floats) -> Floats:
        return np.asarray(self._factors.solve(functionals, trans="T")[self._new])


class ElementStage(_PiecewiseStage):
    """Interpolation by recovered quadratics, which needs no solve."""

    def __init__(self, sites: Floats, new: Ints, elements: Elements) -> None:
        from scipy.sparse import diags_array, eye_array, vstack

        self.basis = basis = ElementBasis(np.vstack([sites, elements.ghosts]), elements.cells)
        self.new_sites, self.new_order = sites[new], np.arange(len(new))
        identity = eye_array(len(sites), format="csr")
        at_nodes = vstack([identity, identity[elements.ghost_sites]], format="csr")
        inner = np.flatnonzero(basis.edges[:, 1] < len(sites))
        from_first, from_second = bulges(sites, basis.edges[inner], basis.corners - 1)
        bulge = from_second + diags_array(elements.shares) @ (from_first - from_second)
        on_edges = at_nodes[basis.edges[:, 0]] + at_nodes[basis.edges[:, 1]]
        on_edges += 4 * eye_array(len(basis.edges), format="csc")[:, inner] @ bulge
        self._map = vstack([at_nodes, on_edges], format="csc")[:, new].tocsr()

    def coefficients(self, surpluses: Floats) -> Floats:
        return np.ascontiguousarray(self._map @ surpluses)

    def apply(self, functionals: Floats) -> Floats:
        return np.asarray(self._map.T @ functionals)
