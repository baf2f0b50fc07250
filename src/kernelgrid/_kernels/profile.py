"""Radial functions as data, so that one compiled loop evaluates every kernel and derivative."""

import functools
import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import (
    WIDE,
    Lanes,
    Pointer,
    as_rows,
    pointer,
    smaller,
    uniform,
    where_positive,
)

Polynomial = tuple[Fraction, ...]
"""Exact coefficients, from the constant term up."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The function base(r)^power * factor(r) for r < 1, and zero beyond."""

    base: Polynomial
    power: int
    factor: Polynomial

    def __call__(self, r: Floats) -> Floats:
        # The loop takes whole vectors, so the array is padded with a harmless distance.
        values = np.empty(r.size + len(WIDE))
        values[: r.size].reshape(r.shape)[...] = r
        values[r.size :] = 1.0
        _evaluate(*self.floats, self.power, values)
        return values[: r.size].reshape(r.shape)

    @functools.cached_property
    def is_cubic(self) -> bool:
        """Whether it is a power of 1 - r times a cubic, as Wendland's kernels are."""
        return self.floats[0].tolist() == [1, -1] and self.power > 0 and len(self.factor) <= 4

    @functools.cached_property
    def floats(self) -> tuple[Floats, Floats]:
        """The coefficients of the base and the factor. The factor is padded to at least a cubic."""
        factor = np.zeros(max(len(self.factor), 4))
        factor[: len(self.factor)] = self.factor
        return np.array(self.base, dtype=float), factor


@inlined
def polynomial(reals: Pointer, at: int, size: int, r: Lanes) -> Lanes:
    """Evaluate by Horner's rule the polynomial with the coefficients `reals[at : at + size]`."""
    value = uniform(r, reals[at + size - 1])
    for k in range(size - 2, -1, -1):
        value = value * r + reals[at + k]
    return value


@inlined
def times_power(base: Lanes, exponent: int, factor: Lanes) -> Lanes:
    """Compute factor * base^exponent by repeated squaring."""
    while True:
        if exponent & 1:
            factor *= base
        exponent >>= 1
        if not exponent:
            return factor
        base *= base


@compiled(lambda values: 2 * len(values))
def _evaluate(base: Floats, factor: Floats, power: int, values: Floats) -> None:
    """Replace each scaled distance in `values` by the profile's value there."""
    rows = as_rows(values, WIDE)
    for i in range(len(values) // len(WIDE)):
        r = smaller(rows[i], 1.0)
        envelope = polynomial(pointer(base), 0, len(base), r)
        value = times_power(envelope, power, polynomial(pointer(factor), 0, len(factor), r))
        rows[i] = where_positive(1.0 - r, value)


@dataclass(frozen=True)
class DerivativeTerm:
    """One summand of a derivative: profile(r) times the product of (z_c / r)^cosines[c]."""

    profile: Profile
    cosines: tuple[int, ...]


@functools.lru_cache(maxsize=256)
def derivative_terms(profile: Profile, orders: tuple[int, ...]) -> tuple[DerivativeTerm, ...]:
    """The derivative of profile(|z|) of the given orders in z, for orders within its smoothness.

    With F_k = (1/r d/dr)^k profile, and α the orders, it is the sum over j ≤ α / 2 of
    F_{|α| - |j|}(r) Π_c α_c! / (j_c! (α_c - 2 j_c)! 2^j_c) z_c^(α_c - 2 j_c).
    """
    terms = []
    for pairs in itertools.product(*(range(order // 2 + 1) for order in orders)):
        cosines = tuple(order - 2 * j for order, j in zip(orders, pairs, strict=True))
        weight = math.prod(
            math.perm(order, 2 * j) // (math.factorial(j) * 2**j)
            for order, j in zip(orders, pairs, strict=True)
        )
        steps = sum(orders) - sum(pairs)
        numerator = _radial_derivative(profile, steps)
        # F_k is numerator / r^(2k), and the powers of z bring r^|cosines|.
        factor = tuple(weight * c for c in numerator[2 * steps - sum(cosines) :])
        terms.append(DerivativeTerm(Profile(profile.base, profile.power - steps, factor), cosines))
    return tuple(terms)


def _radial_derivative(profile: Profile, steps: int) -> Polynomial:
    """The polynomial p with (1/r d/dr)^steps profile = base^(power - steps) p / r^(2 steps)."""
    numerator = profile.factor
    for k in range(steps):
        result = [Fraction(0)] * (len(numerator) + len(profile.base) - 1)
        for (i, p), (j, b) in itertools.product(enumerate(numerator), enumerate(profile.base)):
            result[i + j] += p * b * (i - 2 * k + j * (profile.power - k))
        numerator = tuple(result)
    return numerator
