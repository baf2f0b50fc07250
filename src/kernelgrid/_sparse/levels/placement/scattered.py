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
"""Below this many sites, the default levels grow by half; then they double."""


class Halton(Free):
    def new_sites(self, sites: Floats, stage: int) -> Floats:
        return self._domain.scatter(self.count(stage))[len(sites) :]


class Farthest(Free):
    """Each site as far as possible from those before, starting a little off the centre."""

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        pool = self._domain.candidates(pool_size(self.count(stage)))
        if stage == 0:
            anchor = -0.1 * np.cos(np.arange(pool.shape[1]) * 2.0)
            return pool[[np.argmin(((pool - anchor) ** 2).sum(axis=1))]]
        return pool[farthest_order(pool, self.count(stage) - len(sites), sites)[0]]


class Scattered(Farthest):
    """One stage for each degree up to cubics, with sites that suit them; then farthest points."""

    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement)
        self._polynomial_stages = 0 if refinement else 4 if self.dim <= 4 else 3

    @lazy
    def _polynomials(self) -> tuple[Floats, Floats, list[int]]:
        """Candidates, the weighted monomials at them, and how many there are up to each degree."""
        pool = self._domain.candidates(pool_size(0))
        exponents = independent_monomials(pool, self._polynomial_stages - 1)
        # This weight makes the Legendre polynomials of a high degree level.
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
        chosen = []
        for _ in range(count - known):
            norms = np.linalg.norm(rest, axis=1)
            chosen.append(int(np.argmax(norms >= norms.max() * (1 - 1e-9))))
            rest = (
                rest - np.outer(rest @ rest[chosen[-1]], rest[chosen[-1]]) / norms[chosen[-1]] ** 2
            )
        return pool[chosen]
