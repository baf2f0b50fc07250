"""Which polynomial trend a set of sites supports."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._direction.span import monomials

HIGHEST_DEGREE = 12
"""Monomials of a higher degree are too close to dependent."""

_INDEPENDENT = 1e-5
_MOST_TERMS = 1000


class Trend:
    """The polynomials up to some degree on a domain, which may be flat or curved."""

    def __init__(self, degree: int, points: Floats, probes: Floats, amplification: float) -> None:
        """Monomials that depend on earlier ones at the domain's `points` are left out.

        Sites support a degree if its least-squares fit magnifies independent errors in the values
        by at most `amplification`, at each of the `probes`.
        """
        self._degree, self._points = degree, points
        self._probes, self._amplification = probes, amplification
        self._by_degree = [[(0,) * points.shape[1]]]
        self._orthonormal = np.full((len(points), 1), len(points) ** -0.5)

    def supported(self, sites: Floats) -> Ints:
        """The exponents of all monomials up to the highest degree that `sites` support."""
        while len(self._by_degree) <= self._degree and self._count < min(len(sites), _MOST_TERMS):
            if not self._add_degree():
                break
        degrees = [n for n in np.cumsum([len(d) for d in self._by_degree]) if n <= len(sites)]
        exponents = np.array([e for degree in self._by_degree for e in degree])[: degrees[-1]]
        r = np.linalg.qr(monomials(sites, exponents), mode="r")
        diagonal = np.abs(np.diag(r))
        regular = int(np.cumprod(diagonal > 1e-10 * diagonal[0]).sum())
        orthonormal = monomials(self._probes, exponents[:regular]) @ np.linalg.inv(
            r[:regular, :regular]
        )
        variance = np.cumsum(orthonormal**2, axis=1).max(axis=0)
        fitting = [n for n in degrees if n <= regular and variance[n - 1] <= self._amplification**2]
        return exponents[: fitting[-1]]

    @property
    def _count(self) -> int:
        return int(self._orthonormal.shape[1])

    def _add_degree(self) -> bool:
        last, dim = set(self._by_degree[-1]), self._points.shape[1]

        def moved(exponent: tuple[int, ...], c: int, step: int) -> tuple[int, ...]:
            return (*exponent[:c], exponent[c] + step, *exponent[c + 1 :])

        candidates = [
            exponent
            for exponent in sorted({moved(e, c, 1) for e in last for c in range(dim)}, reverse=True)
            if all(moved(exponent, c, -1) in last for c in range(dim) if exponent[c])
        ]
        if self._count + len(candidates) > _MOST_TERMS:
            return False
        kept = []
        for exponent in candidates:
            rest = monomials(self._points, np.array([exponent]))
            size = max(float(np.linalg.norm(rest)), 1e-3)
            for _ in range(2):
                rest -= self._orthonormal @ (self._orthonormal.T @ rest)
            if np.linalg.norm(rest) > _INDEPENDENT * size:
                kept.append(exponent)
                self._orthonormal = np.hstack([self._orthonormal, rest / np.linalg.norm(rest)])
        if kept:
            self._by_degree.append(kept)
        return bool(kept)
