"""Sites that spread over any continuum."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.search.farthest import farthest_order
from kernelgrid._kernels.basis import monomials
from kernelgrid._kernels.trend import independent_monomials
from kernelgrid._sparse.levels.placement.placement import Free, pool_size

_SLOW_GROWTH = 30
"""Below this many sites, the default levels grow by half; then they double. Small steps let a
smooth input cost few runs."""

_OFF_CENTRE = 0.1
"""How far the first site is moved off the centre, where symmetric functions often vanish."""

_CUBIC_LIMIT = 4
"""In more dimensions, cubics need too many sites, and the stages stop at quadratics."""

_TIE = 1e-9
"""Norms this close are tied, so that floating-point rounding does not choose the site."""


class Halton(Free):
    """Sites that are the first points of the Halton sequence in the domain."""

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        return self._domain.scatter(self.count(stage))[len(sites) :]


class Farthest(Free):
    """Each site as far as possible from those before, starting a little off the centre."""

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        pool = self._domain.candidates(pool_size(self.count(stage)))
        if stage == 0:
            anchor = -_OFF_CENTRE * np.cos(np.arange(pool.shape[1]) * 2.0)
            return pool[[np.argmin(((pool - anchor) ** 2).sum(axis=1))]]
        return pool[farthest_order(pool, self.count(stage) - len(sites), sites)[0]]


class Scattered(Farthest):
    """One stage for each degree up to cubics, with sites that suit them; then farthest points."""

    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement)
        degree = 3 if self.dim <= _CUBIC_LIMIT else 2
        self._polynomial_stages = 0 if refinement else degree + 1

    @lazy
    def _polynomials(self) -> tuple[Floats, Floats, list[int]]:
        """Candidates, the weighted monomials at them, and how many there are up to each degree."""
        pool = self._domain.candidates(pool_size(0))
        exponents = independent_monomials(pool, self._polynomial_stages - 1)
        # With this weight, Legendre polynomials of a high degree oscillate with even amplitude.
        values = monomials(pool, exponents) * self._domain.depth(pool)[:, None] ** 0.25
        return pool, values, np.cumsum(np.bincount(exponents.sum(axis=1))).tolist()

    def _first_counts(self) -> list[int]:
        if not self._polynomial_stages:
            return super()._first_counts()
        counts = list(self._polynomials[2])
        while counts[-1] < _SLOW_GROWTH:
            counts.append(math.ceil(counts[-1] * 1.5))
        return counts

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        if not 0 < stage < self._polynomial_stages:
            return super().new_sites(sites, stage)
        # Greedily maximise the determinant of the new polynomials, less their interpolants.
        pool, values, _ = self._polynomials
        old = values[[np.argmin(np.abs(pool - site).sum(axis=1)) for site in sites]]
        known, count = len(sites), self.count(stage)
        rest = values[:, known:] - values[:, :known] @ np.linalg.solve(
            old[:, :known], old[:, known:]
        )
        rest = np.linalg.qr(rest[:, : self._polynomials[2][stage] - known])[0]
        return pool[_pivot_rows(rest, count - known)]


def _pivot_rows(matrix: Floats, count: int) -> list[int]:
    """The first pivots of Gram-Schmidt on the rows, which always takes the longest row left."""
    chosen = []
    for _ in range(count):
        norms = np.linalg.norm(matrix, axis=1)
        pivot = int(np.argmax(norms >= norms.max() * (1 - _TIE)))
        matrix = matrix - np.outer(matrix @ matrix[pivot], matrix[pivot]) / norms[pivot] ** 2
        chosen.append(pivot)
    return chosen
