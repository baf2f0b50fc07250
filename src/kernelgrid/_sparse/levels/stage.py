"""One step of the multilevel method: interpolation of a residual on one set of sites."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.basis import KernelBasis, monomials
from kernelgrid._kernels.families import Kernel, radial
from kernelgrid._kernels.solvers import DENSE_LIMIT, factorize
from kernelgrid._kernels.sums import KernelSum

_SPARSE = 16
"""Supports that hold this many sites join up, as do those along a chain of this length squared."""


def _coupled(sites: Floats, new: Ints, radius: float) -> Ints:
    """The sites that a chain of supports joins to a new one, or all. The others get no weight.

    Random and clustered sets end in many stages that add a few close sites with a tiny support.
    """
    if len(sites) > DENSE_LIMIT and 0 < 8 * len(new) < len(sites):
        from scipy.spatial import cKDTree

        tree, front = cKDTree(sites, balanced_tree=False), new
        reached = np.zeros(len(sites) + 1, dtype=np.bool_)  # The last stands for no neighbour.
        reached[new] = reached[-1] = True
        for _ in range(_SPARSE**2):
            near = tree.query(sites[front], _SPARSE, distance_upper_bound=radius)[1]
            if (near[:, -1] < len(sites)).any():
                break
            front = np.unique(near[~reached[near]])
            if not len(front):
                return np.flatnonzero(reached[:-1])
            reached[front] = True
    return np.arange(len(sites))


class Stage:
    """The Lagrange functions χ of the sites that are new on a stage.

    With K the kernel matrix and P the trend's monomials at the sites, the interpolant of values f
    has the coefficients (c, b) that solve K c + P b = f and P^T c = 0.
    """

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
        values = np.zeros((len(self._sites), surpluses.shape[1]))
        values[self._new] = surpluses
        return np.ascontiguousarray(self._solve(values))

    @lazy
    def lagrange(self) -> Floats:
        """The coefficients in `basis` of each χ (column). Dense: for small stages."""
        return self._interpolate(np.eye(len(self._new)))

    def coefficients(self, surpluses: Floats) -> Floats:
        """The coefficients in `basis` of Σ surplus_i χ_i, for each column."""
        if len(self._sites) <= 64:
            return self.lagrange @ surpluses
        return self._interpolate(surpluses)

    @lazy
    def series(self) -> KernelSum:
        return KernelSum([self.basis])

    def apply(self, functionals: Floats) -> Floats:
        """Linear functionals of each χ (row), from their values on those of `basis` (rows)."""
        count = len(self.basis.centres)
        if self._solver is None or count <= 64:
            return self.lagrange.T @ functionals
        return self._solve(functionals[:count], functionals[count:])[self._new]

    def lagrange_at(self, points: Floats) -> Floats:
        """Each χ (column) at each point (row)."""
        if len(points) > max(len(self._new), DENSE_LIMIT // 10):
            return self.series(points, self.lagrange)
        values = [self.basis.translates(points), monomials(points, self.basis.exponents)]
        return self.apply(np.hstack(values).T).T
