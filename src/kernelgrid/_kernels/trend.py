"""Which monomials a stage's sites support.

A stage interpolates the residual of the stages before it. If those have kernel parts, the residual
of a polynomial is no polynomial, and no trend can reproduce it any more. So the first stages
interpolate with polynomials alone, until one has the sites for the whole trend, and each keeps the
monomials of the one before.
"""

import itertools
import math
from collections import Counter

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._kernels.basis import monomials

HIGHEST_DEGREE = 12
"""Monomials of a higher degree are too close to dependent."""

_DEPENDENT = 1e-5
"""What may be left of a monomial that is a combination of others, as on a plane or a sphere."""
_MOST_TERMS = 500

Exponent = tuple[int, ...]


class Trend:
    def __init__(self, degree: int, points: Floats, probes: Floats, amplification: float) -> None:
        """`points` lie in the domain. Monomials are supported if their least-squares fit magnifies
        independent errors in the values by at most `amplification`, at each of the `probes`.
        """
        self._degree, self._points = degree, points
        self._probes, self._amplification = probes, amplification

    def exponents(self, sites: Floats, earlier: Ints | None, *, polynomial: bool) -> Ints:
        """The trend of a stage, given the one before and whether all so far are polynomials."""
        fit = _Fit(sites, self._points, self._probes, self._amplification)
        if earlier is not None:
            fit.start_with(earlier)
        complete = True
        for degree in range(fit.first_gap, self._degree + 1):
            complete &= fit.add_degree(degree)
        count = len(fit.exponents)
        if polynomial and not complete:
            for degree in range(self._degree + 1, min(2 * self._degree, HIGHEST_DEGREE) + 1):
                fit.add_degree(degree)
            count = len(sites) if len(fit.exponents) == len(sites) else count
        return np.array(fit.exponents[:count], dtype=np.int64).reshape(count, sites.shape[1])


class _Fit:
    """Polynomials that are orthonormal on the sites, known at the sites, points and probes."""

    def __init__(self, sites: Floats, points: Floats, probes: Floats, amplification: float) -> None:
        self._all = np.concatenate([sites, points, probes])
        self._sites = slice(len(sites))
        self._points = slice(len(sites), len(sites) + len(points))
        self._probes = slice(len(sites) + len(points), None)
        self._room, self._limit = min(len(sites), _MOST_TERMS), amplification**2
        self._basis = np.empty((len(self._all), 0))
        self._variance = np.zeros(len(probes))
        self.exponents: list[Exponent] = []

    @property
    def is_full(self) -> bool:
        return len(self.exponents) == self._room

    @property
    def first_gap(self) -> int:
        """The lowest degree that lacks a monomial."""
        dim, counts = self._all.shape[1], Counter(map(sum, self.exponents))
        return next(k for k in itertools.count() if counts[k] < math.comb(k + dim - 1, k))

    def start_with(self, exponents: Ints) -> None:
        """Take these monomials all at once, if the sites support them."""
        if not 0 < len(exponents) <= self._room:
            return
        values = monomials(self._all, exponents)
        r = np.asarray(np.linalg.qr(values[self._sites], mode="r"))
        if np.abs(np.diag(r)).min() > 1e-10 * abs(r[0, 0]):
            basis = values @ np.linalg.inv(r)
            variance = (basis[self._probes] ** 2).sum(axis=1)
            if variance.max() <= self._limit:
                self._basis, self._variance = basis, variance
                self.exponents = list(map(tuple, exponents.tolist()))

    def _candidates(self, degree: int) -> list[Exponent]:
        """The missing monomials of a degree whose divisors are all there."""
        have, dim = set(self.exponents), self._all.shape[1]

        def moved(exponent: Exponent, c: int, step: int) -> Exponent:
            return (*exponent[:c], exponent[c] + step, *exponent[c + 1 :])

        above = {moved(e, c, 1) for e in have if sum(e) == degree - 1 for c in range(dim)}
        return [
            exponent
            for exponent in sorted((above if degree else {(0,) * dim}) - have, reverse=True)
            if all(moved(exponent, c, -1) in have for c in range(dim) if exponent[c])
        ]

    def add_degree(self, degree: int) -> bool:
        """Add monomials, the most stable first. Says whether none of this degree is missing."""
        candidates = self._candidates(degree)
        if not candidates or self.is_full:
            return not candidates
        rest = monomials(self._all, np.array(candidates))
        negligible = _DEPENDENT * np.abs(rest[self._points]).max(axis=0).clip(1e-3)
        for _ in range(2):
            rest -= self._basis @ (self._basis[self._sites].T @ rest[self._sites])
        while True:
            needed = np.abs(rest[self._points]).max(axis=0) > negligible
            if not needed.any() or self.is_full:
                return not needed.any()
            norms = np.linalg.norm(rest[self._sites], axis=0).clip(1e-100)
            variances = self._variance[:, None] + (rest[self._probes] / norms) ** 2
            worst = np.where(needed, variances.max(axis=0), np.inf)
            best = int(np.argmax(worst <= worst.min() * (1 + 1e-6)))
            if worst[best] > self._limit:
                return False
            column = rest[:, best] / norms[best]
            rest -= np.outer(column, column[self._sites] @ rest[self._sites])
            self._basis, self._variance = np.column_stack([self._basis, column]), variances[:, best]
            self.exponents.append(candidates[best])
            if needed.sum() == 1:
                return True


def independent_monomials(points: Floats, degree: int) -> Ints:
    """The exponents of a basis of the polynomials up to a degree on the points, by degree."""
    fit = _Fit(points, points, points[:1], np.inf)
    for k in range(degree + 1):
        fit.add_degree(k)
    return np.array(fit.exponents)
