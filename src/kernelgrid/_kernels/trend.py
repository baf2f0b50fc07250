"""Choosing the monomials of a stage's polynomial trend, as far as its sites support them.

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
"""A limit set by floating-point precision: higher monomials are too close to dependent."""

_DEPENDENT = 1e-5
"""A monomial counts as a combination of others on the domain, as happens on a plane or a sphere, if
orthogonalisation leaves at most this share of it."""
_MOST_TERMS = 500
"""A safety limit on the number of monomials, which grows quickly with the dimension."""
_SMALLEST_SCALE = 1e-3
"""The least size against which `_DEPENDENT` is measured. It is a safety limit for monomials that
vanish on the domain up to rounding.
"""
_SINGULAR_RATIO = 1e-10
"""Monomials count as dependent on the sites if a diagonal entry of their QR factor is this small
beside the first. This guards against floating-point error in its inverse.
"""
_TINY_NORM = 1e-100
"""A safety limit, which avoids a division by zero for a monomial that vanishes on the sites."""
_TIE = 1e-6
"""Variances that differ by this share are a tie, which the first monomial wins. So floating-point
error does not decide between symmetric ones.
"""

Exponent = tuple[int, ...]


class Trend:
    """The rule that chooses each stage's monomials, aiming for all those up to `degree`.

    Sites support a set of monomials if the least-squares fit magnifies independent errors in the
    values by at most `amplification`, at each of the `probes`. The `points` lie in the domain, and
    show which monomials are dependent there.
    """

    def __init__(self, degree: int, points: Floats, probes: Floats, amplification: float) -> None:
        self._degree, self._points = degree, points
        self._probes, self._amplification = probes, amplification

    def exponents(self, sites: Floats, earlier: Ints | None, *, polynomial: bool) -> Ints:
        """Choose the exponents (rows) of a stage with these sites.

        `earlier` has those of the stage before. `polynomial` says whether all stages so far are
        polynomials without a kernel part.
        """
        fit = _OrthonormalPolynomials(sites, self._points, self._probes, self._amplification)
        if earlier is not None:
            fit.start_with(earlier)
        complete = True
        for degree in range(fit.first_incomplete_degree, self._degree + 1):
            complete &= fit.add_degree(degree)
        count = len(fit.exponents)
        if polynomial and not complete:
            # Higher monomials are kept only if there is then one for each site, so that the
            # stage needs no kernel part.
            for degree in range(self._degree + 1, min(2 * self._degree, HIGHEST_DEGREE) + 1):
                fit.add_degree(degree)
            if len(fit.exponents) == len(sites):
                count = len(sites)
        return np.array(fit.exponents[:count], dtype=np.int64).reshape(count, sites.shape[1])


class _OrthonormalPolynomials:
    """A growing set of polynomials that are orthonormal on the sites.

    Each is stored by its values at the sites, the points and the probes. Their sum of squares at a
    probe is the variance of the least-squares fit there, for values with unit variance.
    """

    def __init__(self, sites: Floats, points: Floats, probes: Floats, amplification: float) -> None:
        self._all = np.concatenate([sites, points, probes])
        self._sites = slice(len(sites))
        self._points = slice(len(sites), len(sites) + len(points))
        self._probes = slice(len(sites) + len(points), None)
        self._capacity, self._variance_limit = min(len(sites), _MOST_TERMS), amplification**2
        self._basis = np.empty((len(self._all), 0))
        self._variance = np.zeros(len(probes))
        self.exponents: list[Exponent] = []

    @property
    def is_full(self) -> bool:
        return len(self.exponents) == self._capacity

    @property
    def first_incomplete_degree(self) -> int:
        """The lowest degree that lacks a monomial."""
        dim, counts = self._all.shape[1], Counter(map(sum, self.exponents))
        return next(k for k in itertools.count() if counts[k] < math.comb(k + dim - 1, k))

    def start_with(self, exponents: Ints) -> None:
        """Take these monomials all at once, if the sites support them."""
        if not 0 < len(exponents) <= self._capacity:
            return
        values = monomials(self._all, exponents)
        r = np.asarray(np.linalg.qr(values[self._sites], mode="r"))
        if np.abs(np.diag(r)).min() > _SINGULAR_RATIO * abs(r[0, 0]):
            basis = values @ np.linalg.inv(r)
            variance = (basis[self._probes] ** 2).sum(axis=1)
            if variance.max() <= self._variance_limit:
                self._basis, self._variance = basis, variance
                self.exponents = list(map(tuple, exponents.tolist()))

    def _candidates(self, degree: int) -> list[Exponent]:
        """The missing monomials of a degree whose divisors are all there."""
        present, dim = set(self.exponents), self._all.shape[1]

        def moved(exponent: Exponent, c: int, step: int) -> Exponent:
            return (*exponent[:c], exponent[c] + step, *exponent[c + 1 :])

        if degree:
            above = {moved(e, c, 1) for e in present if sum(e) == degree - 1 for c in range(dim)}
        else:
            above = {(0,) * dim}
        return [
            exponent
            for exponent in sorted(above - present, reverse=True)
            if all(moved(exponent, c, -1) in present for c in range(dim) if exponent[c])
        ]

    def add_degree(self, degree: int) -> bool:
        """Add the monomials of a degree that the sites support, the most stable first.

        Returns whether none is left out, apart from those that are dependent on the domain.
        """
        from scipy.linalg.blas import dger

        candidates = self._candidates(degree)
        if not candidates or self.is_full:
            return not candidates
        remainders = monomials(self._all, np.array(candidates))
        negligible = _DEPENDENT * np.abs(remainders[self._points]).max(axis=0).clip(
            min=_SMALLEST_SCALE
        )
        for _ in range(2):  # A second Gram-Schmidt pass removes the rounding errors of the first.
            remainders -= self._basis @ (self._basis[self._sites].T @ remainders[self._sites])
        # With many coordinates there are hundreds of steps, so each works in place.
        remainders = np.asfortranarray(remainders)
        columns = [self._basis]
        left = np.arange(len(candidates))
        needed = self._exceeding(remainders, left, negligible)
        while len(needed) and not self.is_full:
            norms = np.linalg.norm(remainders[self._sites], axis=0).clip(min=_TINY_NORM)
            variances = remainders[self._probes, needed]
            variances /= norms[needed]
            variances *= variances
            variances += self._variance[:, None]
            worst = variances.max(axis=0)
            place = int(np.argmax(worst <= worst.min() * (1 + _TIE)))
            if worst[place] > self._variance_limit:
                break
            best = needed[place]
            column = remainders[:, best] / norms[best]
            overlaps = column[self._sites] @ remainders[self._sites]
            remainders = dger(-1.0, column, overlaps, a=remainders, overwrite_a=True)
            columns.append(column)
            self._variance = variances[:, place].copy()
            self.exponents.append(candidates[best])
            left = left[left != best]
            needed = self._exceeding(remainders, left, negligible) if len(needed) > 1 else left[:0]
        self._basis = np.column_stack(columns)
        return not len(needed)

    def _exceeding(self, remainders: Floats, columns: Ints, limits: Floats) -> Ints:
        """Those of some columns that exceed their limit at one of the points."""
        at_points = remainders[self._points]
        exceeds = np.abs(at_points[0, columns]) > limits[columns]  # One point settles nearly all.
        others = columns[~exceeds]
        exceeds[~exceeds] = np.abs(at_points[:, others]).max(axis=0) > limits[others]
        return np.asarray(columns[exceeds])


def independent_monomials(points: Floats, degree: int) -> Ints:
    """The exponents of a basis of the polynomials up to a degree on the points, by degree."""
    fit = _OrthonormalPolynomials(points, points, points[:1], np.inf)
    for k in range(degree + 1):
        fit.add_degree(k)
    return np.array(fit.exponents)
