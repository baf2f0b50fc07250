"""The compiled sum over the centres of a regression, for a tile of queries at a time."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import (
    SINGLE,
    WIDE,
    Lanes,
    Pointer,
    Rows,
    Width,
    as_rows,
    interpreted_tiles,
    larger,
    magnitude,
    pointer,
    row_buffer,
    smaller,
    uniform,
    widened,
)
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.term import ProductTerm

_FEW_QUERIES = 3
"""Up to this many queries are quicker one by one than as a tile with idle lanes."""
_SQUARINGS, _TAYLOR_DEGREE, _VANISHED = 7, 11, 45.0
"""With these, exp(-x) is right to rounding error, up to where it has vanished."""
_TAYLOR = tuple(1 / np.prod(np.arange(1.0, k + 1)) for k in range(_TAYLOR_DEGREE, 0, -1))


class ProcessSum(NamedTuple):
    """A regression's sum as plain arrays, with a row for each centre and an even number of them."""

    sizes: Ints
    """The number of basis functions of each axis; negative for an axis of names."""
    polynomial_up_to: int
    """The highest degree that stays a polynomial beyond the ends of an axis."""
    factors: Floats
    """For each axis in turn, the coefficients of a centre's smooth factor in the plain basis."""
    centres: Floats
    """These are times the rates, over √2."""
    rates: Floats
    caps: Floats
    """The largest squared distance along each axis, in the units of the `centres`."""
    weight: float
    coefficients: Floats

    @classmethod
    def of(cls, kernel: Covariance, centres: Floats, coefficients: Floats) -> "ProcessSum":
        if len(centres) % 2:
            centres = np.vstack([centres, centres[:1]])
            coefficients = np.vstack([coefficients, 0 * coefficients[:1]])
        fields = {}
        for term in kernel.terms:
            assert isinstance(term, ProductTerm)
            fields.update(term.export(centres))
        return cls(**fields, coefficients=np.array(coefficients, order="C"))

    def __call__(self, points: Floats) -> Floats:
        """The sum for each column, at points in the coordinates of the axes."""
        width = SINGLE if len(points) <= _FEW_QUERIES else WIDE
        out = np.empty((len(points), self.coefficients.shape[1]))
        memory = row_buffer(self.factors.shape[1] + len(self.sizes) + out.shape[1] + 1, width)
        _sum(width, memory, self, np.ascontiguousarray(points), out)
        return out


@inlined
def _tabulate(t: Lanes, size: int, polynomial_up_to: int, rows: Rows) -> None:
    """Write the plain Legendre polynomials, as `Axes.basis` continues them, or the indicators."""
    for k in range(-size):
        rows[k] = larger(1.0 - magnitude(t - k), 0.0)
    inside = smaller(larger(t, -1.0), 1.0)
    beyond = magnitude(t - inside)
    value = exact = uniform(rows, 1.0)
    before = exact_before = uniform(rows, 0.0)
    for k in range(size):
        rows[k] = exact if k <= polynomial_up_to else value * (1.0 + beyond * (k * (k + 1) / 2))
        a, b = (2 * k + 1) / (k + 1), k / (k + 1)
        value, before = a * inside * value - b * before, value
        if k < polynomial_up_to:
            exact, exact_before = a * t * exact - b * exact_before, exact


@inlined
def _gaussian(at: Rows, centre: Pointer, caps: Pointer, dim: int) -> Lanes:
    """exp(-x) of the squared distance x. Squaring exp - 1 keeps the rounding errors small."""
    x = uniform(at, 0.0)
    for c in range(dim):
        gap = at[c] - centre[c]
        x += smaller(gap * gap, caps[c])
    x = smaller(x, _VANISHED) * (-(0.5**_SQUARINGS))
    less_one = uniform(at, 0.0)
    for coefficient in _TAYLOR:
        less_one = (less_one + coefficient) * x
    for _ in range(_SQUARINGS):
        less_one = less_one * (less_one + 2.0)
    return less_one + 1.0


def _steps(kernels: ProcessSum, points: Floats, out: Floats) -> float:
    """About how many steps the interpreter takes for `_sum`. A Gaussian takes some sixty."""
    for_a_centre = 3 * (kernels.factors.shape[1] + out.shape[1]) + 60
    for_a_tile = len(kernels.factors) * for_a_centre
    return float(interpreted_tiles(len(points)) * for_a_tile + points.size + out.size)


def _widen(
    width: Width, memory: Floats, kernels: ProcessSum, points: Floats, out: Floats
) -> tuple[object, ...]:
    return *widened(width, memory, len(points)), kernels, points, out


@compiled(_steps, seconds=2, widen=_widen)
def _sum(width: Width, memory: Floats, kernels: ProcessSum, points: Floats, out: Floats) -> None:
    dim, columns, functions = points.shape[1], out.shape[1], kernels.factors.shape[1]
    bases = as_rows(memory, width)
    at = bases + functions
    totals, sizes, caps = at + dim, pointer(kernels.sizes), pointer(kernels.caps)
    for start in range(0, len(points), len(width)):
        count, first = min(len(width), len(points) - start), 0
        for c in range(dim):
            for lane in range(len(width)):
                at[c, lane] = points[start + min(lane, count - 1), c]
            _tabulate(at[c], sizes[c], kernels.polynomial_up_to, bases + first)
            at[c] = at[c] * kernels.rates[c]
            first += abs(sizes[c])
        for column in range(columns):
            totals[column] = uniform(bases, 0.0)
        # Two centres at a time share the loads of the basis rows.
        for i in range(0, len(kernels.factors), 2):
            factors, k = pointer(kernels.factors[i:]), 0
            one = two = uniform(bases, 1.0)
            for c in range(dim):
                sum_one = sum_two = uniform(bases, 0.0)
                for _ in range(abs(sizes[c])):
                    row = bases[k]
                    sum_one += factors[k] * row
                    sum_two += factors[k + functions] * row
                    k += 1
                one, two = one * sum_one, two * sum_two
            if kernels.weight:
                one += kernels.weight * _gaussian(at, pointer(kernels.centres[i]), caps, dim)
                two += kernels.weight * _gaussian(at, pointer(kernels.centres[i + 1]), caps, dim)
            weights = pointer(kernels.coefficients[i:])
            for column in range(columns):
                totals[column] += weights[column] * one + weights[columns + column] * two
        for lane in range(count):
            for column in range(columns):
                out[start + lane, column] = totals[column, lane]
