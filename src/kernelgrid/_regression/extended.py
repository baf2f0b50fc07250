"""Products of matrices in more than double precision, held as sums of two doubles."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.jit import compiled

_SPLITTER = 2.0**27 + 1
"""Dekker's constant, which cuts a double into two halves whose products are exact."""


class Extended(NamedTuple):
    """A matrix that is the exact sum of two."""

    high: Floats
    low: Floats

    def times(self, other: "Extended") -> "Extended":
        """The product, entry by entry."""
        result = Extended(np.empty(self.high.shape), np.empty(self.high.shape))
        _multiply(*(part.reshape(-1) for pair in (self, other, result) for part in pair))
        return result

    def apply(self, matrix: Floats) -> Floats:
        """The product with a matrix, rounded only after its terms have cancelled."""
        product = matrix_product(self.high, matrix)
        return product.high + (product.low + self.low @ matrix)


def matrix_product(left: Floats, right: Floats) -> Extended:
    """The product to some twenty more bits than a double, as by Ozaki and others (2012).

    The leading bits of both matrices are so few that their product has no rounding error.
    """
    bits = (52 - left.shape[1].bit_length()) // 2
    left_high, right_high = _leading(left, 1, bits), _leading(right, 0, bits)
    exact = left_high @ right_high
    rest = left_high @ (right - right_high) + (left - left_high) @ right
    high = exact + rest
    return Extended(high, rest - (high - exact))


def _leading(matrix: Floats, axis: int, bits: int) -> Floats:
    unit = np.ldexp(
        1.0, np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1].clip(-900) - bits
    )
    return np.asarray(np.rint(matrix / unit) * unit)


def _as_one_item(*arrays: Floats) -> tuple[Floats, ...]:
    """The interpreter then takes the loop once, with whole arrays in place of numbers."""
    return tuple(array[None] for array in arrays)


@compiled(lambda a: len(a) / 20, widen=_as_one_item)
def _multiply(
    a: Floats, a_low: Floats, b: Floats, b_low: Floats, high: Floats, low: Floats
) -> None:
    for i in range(len(a)):
        a_top, b_top = _SPLITTER * a[i], _SPLITTER * b[i]
        a_top, b_top = a_top - (a_top - a[i]), b_top - (b_top - b[i])
        a_rest, b_rest = a[i] - a_top, b[i] - b_top
        high[i] = a[i] * b[i]
        error = ((a_top * b_top - high[i]) + a_top * b_rest + a_rest * b_top) + a_rest * b_rest
        low[i] = error + (a[i] * b_low[i] + a_low[i] * b[i])
