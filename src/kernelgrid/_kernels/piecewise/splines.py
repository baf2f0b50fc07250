"""B-splines for interpolation at given sites, on a line or on the unit circle.

The knots are the sites, but for the (degree - 1) / 2 next to each end: the not-a-knot condition.
A *break* is a site at which one spline ends and the next begins, so that nothing rings across it.
A segment with too few sites for the degree is a single polynomial. With the same breaks, the
space on some sites contains the space on any subset of them.
"""

import functools
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.native.jit import inlined
from kernelgrid._base.native.lanes import Pointer
from kernelgrid._inputs.chart import PERIOD, line_coordinate


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """As many B-splines as sites, held as a polynomial for each on each piece that it reaches.

    The first and the last piece of a line go on without end.
    """

    dim: int
    """The number of unit coordinates: 1 on a line, and 2 on the circle."""
    size: int
    starts: Floats
    """Where each piece begins."""
    first: Ints
    """On each piece, the functions from this number on are nonzero. They count modulo `size`."""
    polynomials: Floats
    """By piece, function and power: the coefficients, in the distance from the piece's start."""

    @classmethod
    def on(cls, x: Floats, degree: int, is_break: Bools, dim: int = 1) -> "SplineBasis":
        """The basis of an odd degree for at least two ascending sites."""
        size, ends = len(x), np.flatnonzero(is_break)
        if dim == 2 and not len(ends):
            around = np.arange(size)[:, None] + np.arange(1 - degree, degree + 1)
            knots = x[around % size] + PERIOD * (around // size)
            return cls(dim, size, x, np.arange(size), _cox_de_boor(knots))
        if dim == 2:  # Cut the circle at its first break.
            x = np.concatenate([x[ends[0] :], x[: ends[0] + 1] + PERIOD])
            ends = ends - ends[0]
        return cls(dim, size, *_segments(x, degree, np.union1d(ends, [0, len(x) - 1])))

    @classmethod
    def steps(cls, x: Floats) -> "SplineBasis":
        """For each of some ascending sites on a line, the indicator of where it is nearest."""
        starts = np.append(x[0], (x[1:] + x[:-1]) / 2)
        return cls(1, len(x), starts, np.arange(len(x)), np.ones((len(x), 1, 1)))

    def __len__(self) -> int:
        return self.size

    @property
    def terms(self) -> int:
        """The number of functions that are nonzero at a point."""
        return int(self.polynomials.shape[1])

    def matrix(self, points: Floats) -> Any:
        """The sparse matrix of each function (column) at each unit point (row)."""
        from scipy.sparse import csr_array

        x = line_coordinate(points)
        if self.dim == 2:
            x = self.starts[0] + (x - self.starts[0]) % PERIOD
        piece = self.starts[1:].searchsorted(x, side="right")
        distance, values = (x - self.starts[piece])[:, None], np.zeros((len(x), self.terms))
        for power in reversed(range(self.terms)):
            values = values * distance + self.polynomials[piece, :, power]
        columns = (self.first[piece, None] + np.arange(self.terms)) % self.size
        rows = self.terms * np.arange(len(x) + 1)
        return csr_array((values.ravel(), columns.ravel(), rows), shape=(len(x), self.size))

    def factorized(self, sites: Floats) -> Any:
        """The LU factors of the banded matrix at the ascending unit sites."""
        from scipy.sparse.linalg import splu

        return splu(self.matrix(sites).tocsc(), permc_spec="NATURAL")

    def derivative(self, orders: tuple[int, ...]) -> tuple[Ints, Floats]:
        """A derivative in unit coordinates, as a sum of monomials in those times `polynomials`.

        Returns the two exponents of each monomial, and the polynomials that go with it.
        """
        terms = {(0, 0, orders[0]): 1.0} if self.dim == 1 else _through_angle(orders)
        summed: dict[tuple[int, int], Floats] = defaultdict(lambda: 0 * self.polynomials)
        for (a, b, order), factor in terms.items():
            factors = [factor * math.perm(power, order) for power in range(self.terms)]
            summed[a, b] += np.roll(self.polynomials * factors, -order, axis=2)
        return np.array(list(summed)), np.array(list(summed.values()))


def _segments(x: Floats, degree: int, ends: Ints) -> tuple[Floats, Ints, Floats]:
    """The pieces of splines between successive `ends`, which share their function there."""
    degree = min(degree, int(np.diff(ends).max()))
    gaps = np.arange(len(x) - 1)
    segment = ends.searchsorted(gaps, side="right")
    low, high = ends[segment - 1], ends[segment]
    degrees = np.minimum(degree, high - low)
    skipped = (degrees + 1) // 2
    is_knot = (gaps >= low + skipped) & (gaps <= high - skipped) & (high - low > degrees)
    first = np.where(gaps == low, low, gaps - skipped + 1)
    kept = is_knot | (gaps == low)
    first, low, high, degrees = first[kept], low[kept], high[kept], degrees[kept]
    polynomials = np.zeros((len(first), degree + 1, degree + 1))
    for q in np.unique(degrees).tolist():
        rows = np.flatnonzero(degrees == q)
        a, b = low[rows, None], high[rows, None]
        # Knot k of a segment that starts at site a is numbered a + k. The outer q + 1 coincide.
        numbers = first[rows, None] + np.arange(1, 2 * q + 1)
        sites = np.where(numbers <= a + q, a, np.where(numbers > b, b, numbers - (q + 1) // 2))
        polynomials[rows, : q + 1, : q + 1] = _cox_de_boor(x[sites])
    return x[gaps[kept]], first, polynomials


def _cox_de_boor(knots: Floats) -> Floats:
    """The B-splines of degree q on some pieces, from the 2q knots around each (row)."""
    q = knots.shape[1] // 2
    knots = knots - knots[:, q - 1, None]
    splines = np.zeros((len(knots), q + 1, q + 1))
    splines[:, 0, 0] = 1.0
    for d in range(1, q + 1):
        left, right = knots[:, q - d : q, None], knots[:, q : q + d, None]
        scaled = splines[:, :d] / (right - left)
        times_x = np.roll(scaled, 1, axis=2)
        splines[:, :d] = right * scaled - times_x
        splines[:, 1 : d + 1] += times_x - left * scaled
    return splines


@functools.cache
def _through_angle(orders: tuple[int, ...]) -> dict[tuple[int, int, int], float]:
    """A derivative of g(atan2(v, u) / π) on the circle: the factor of each u^a v^b g^(k).

    Off the circle a term is also divided by the m-th power of u² + v².
    """
    terms = {(0, 0, 0, 0): 1.0}
    for by_v in [0] * orders[0] + [1] * orders[1]:
        by_u, previous, terms = 1 - by_v, terms, defaultdict(float)
        for (a, b, m, k), factor in previous.items():
            terms[a - by_u, b - by_v, m, k] += factor * (b if by_v else a)
            terms[a + by_u, b + by_v, m + 1, k] -= factor * 2 * m
            terms[a + by_v, b + by_u, m + 1, k + 1] += factor * (by_v - by_u) / np.pi
    on_circle: dict[tuple[int, int, int], float] = defaultdict(float)
    for (a, b, _, k), factor in terms.items():
        if factor:
            on_circle[a, b, k] += factor
    return on_circle


@inlined
def piece_at(reals: Pointer, starts: int, pieces: int, x: float) -> int:
    """The last piece that starts at or before x, or else the first."""
    piece = 0
    while pieces > 1:
        half = pieces >> 1
        piece += half if reals[starts + piece + half] <= x else 0
        pieces -= half
    return piece
