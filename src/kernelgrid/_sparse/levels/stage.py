"""One step of the multilevel method: interpolation of a residual on one set of sites."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.basis import KernelBasis, monomials
from kernelgrid._kernels.families import Kernel, radial
from kernelgrid._kernels.flat import Basis
from kernelgrid._kernels.solvers import DENSE_LIMIT, factorize
from kernelgrid._kernels.sums import KernelSum

_CROWDED = 16
"""If a support holds this many sites, all sites are taken to be coupled. The chains of neighbours
would then reach most of them anyway."""

_LONGEST_CHAIN = 256
"""A safety limit on the steps of the search for coupled sites, after which all are kept."""

_FEW_NEW = 8
"""Coupled sites are searched for only if fewer than one site in this many is new. With more, too
few could be left out to pay for the search."""

_SMALL = 64
"""Up to this many sites, a product with the stored Lagrange coefficients replaces a solve."""

_FEW_POINTS = DENSE_LIMIT // 10
"""Up to this many points, solving for each point is preferred to solving for each χ."""


def _coupled(sites: Floats, new: Ints, radius: float) -> Ints:
    """The sites that a chain of overlapping supports joins to a new site, or else all sites.

    The other sites have zero coefficients, so the system can leave them out. That pays for random
    and clustered sets, which end in many stages that add a few close sites with a tiny support.
    """
    if len(sites) > DENSE_LIMIT and 0 < _FEW_NEW * len(new) < len(sites):
        from scipy.spatial import cKDTree

        tree, front = cKDTree(sites, balanced_tree=False), new
        reached = np.zeros(len(sites) + 1, dtype=np.bool_)  # The last stands for no neighbour.
        reached[new] = reached[-1] = True
        for _ in range(_LONGEST_CHAIN):
            near = tree.query(sites[front], _CROWDED, distance_upper_bound=radius)[1]
            if (near[:, -1] < len(sites)).any():
                break
            front = np.unique(near[~reached[near]])
            if not len(front):
                return np.flatnonzero(reached[:-1])
            reached[front] = True
    return np.arange(len(sites))


class Stage(ABC):
    """The Lagrange functions χ of the sites that are new on a stage, in some basis."""

    basis: Basis
    new_sites: Floats
    new_order: Ints
    """The new sites in an order in which neighbours follow each other."""

    @abstractmethod
    def coefficients(self, surpluses: Floats) -> Floats:
        """The coefficients in `basis` of Σ surplus_i χ_i, for each column."""

    @abstractmethod
    def apply(self, functionals: Floats) -> Floats:
        """Linear functionals of each χ (row), from those of each function in `basis` (row)."""

    @abstractmethod
    def lagrange_at(self, points: Floats) -> Floats:
        """Each χ (column) at each point (row)."""

    @abstractmethod
    def integrals(self, nodes: Floats, weights: Floats) -> Floats:
        """The integral of each χ by a quadrature rule, at the cost of one solve."""

    @lazy
    def lagrange(self) -> Floats:
        """The coefficients in `basis` of each χ (column). Dense: for small stages."""
        return self.coefficients(np.eye(len(self.new_sites)))


class KernelStage(Stage):
    """Interpolation by kernel translates and a trend.

    With K the kernel matrix and P the trend's monomials at the sites, the interpolant of values f
    has the coefficients (c, b) that solve K c + P b = f and P^T c = 0.
    """

    basis: KernelBasis

    def __init__(
        self, sites: Floats, new: Ints, kernel: Kernel, scale: float, exponents: Ints
    ) -> None:
        """`new` lists the rows of `sites` that the stage before does not have."""
        self.new_sites, radius = sites[new], scale * radial(kernel).reach
        rows = np.arange(len(sites)) if len(exponents) else _coupled(sites, new, radius)
        rows = rows[spatial_order(sites[rows])]
        place = np.empty(len(sites), dtype=np.int64)
        place[rows] = np.arange(len(rows))
        self._sites, self._new = sites[rows], place[new]
        self.new_order = self._new.argsort()
        # As many monomials as sites leave nothing to the kernel.
        centres = self._sites[:0] if len(exponents) == len(sites) else self._sites
        dim = sites.shape[1]
        self.basis = KernelBasis(centres, radius, radial(kernel).profile(dim), exponents)

        self._solver = factorize(self.basis) if len(centres) else None
        if len(exponents):
            self._q, self._r = np.linalg.qr(monomials(self._sites, exponents))
            self._kq = self._solver.solve(self._q) if self._solver else self._q
            self._schur = self._q.T @ self._kq

    def _solve(self, values: Floats, moments: Floats | None = None) -> Floats:
        """Solve K c + P b = values, P^T c = moments, through P = Q R and the Schur complement."""
        if self._solver and not len(self.basis.exponents):
            return self._solver.solve(values)
        right = self._kq.T @ values
        if moments is not None:
            right -= np.linalg.solve(self._r.T, moments)
        projection = np.linalg.solve(self._schur, right)
        trend = np.linalg.solve(self._r, projection)
        if self._solver is None:
            return np.asarray(trend)
        return np.concatenate([self._solver.solve(values - self._q @ projection), trend])

    def _interpolate(self, surpluses: Floats) -> Floats:
        """The coefficients that interpolate `surpluses` at the new sites and 0 elsewhere."""
        values = np.zeros((len(self._sites), surpluses.shape[1]))
        values[self._new] = surpluses
        return np.ascontiguousarray(self._solve(values))

    @lazy
    def lagrange(self) -> Floats:
        return self._interpolate(np.eye(len(self._new)))

    def coefficients(self, surpluses: Floats) -> Floats:
        if len(self._sites) <= _SMALL:
            return self.lagrange @ surpluses
        return self._interpolate(surpluses)

    @lazy
    def _kernel_sum(self) -> KernelSum:
        return KernelSum([self.basis])

    def apply(self, functionals: Floats) -> Floats:
        count = len(self.basis.centres)
        if self._solver is None or count <= _SMALL:
            return self.lagrange.T @ functionals
        return self._solve(functionals[:count], functionals[count:])[self._new]

    def lagrange_at(self, points: Floats) -> Floats:
        if not len(self.basis.centres):
            return monomials(points, self.basis.exponents) @ self.lagrange
        if len(points) > max(len(self._new), _FEW_POINTS):
            return self._kernel_sum(points, self.lagrange)
        values = [self.basis.translates(points), monomials(points, self.basis.exponents)]
        return self.apply(np.hstack(values).T).T

    def integrals(self, nodes: Floats, weights: Floats) -> Floats:
        # The kernel is symmetric, so the nodes can act as its centres.
        at_nodes = KernelSum([replace(self.basis.without_trend, centres=nodes)])
        moments = [
            at_nodes(self.basis.centres, weights[:, None])[:, 0],
            weights @ monomials(nodes, self.basis.exponents),
        ]
        return self.apply(np.concatenate(moments)[:, None])[:, 0]
