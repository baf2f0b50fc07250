"""The innermost loops: coefficients times rows of basis values, for a tile of queries.

A *term list* names the summands. Term k multiplies `table[rows[k]]` by the coefficient at
`at + stride * index[k]`.
"""

from kernelgrid._base.native.jit import inlined
from kernelgrid._base.native.lanes import Lanes, Pointer, Rows, uniform

Terms = tuple[Pointer, Pointer, int, int]
"""The arrays `index` and `rows`, and the range of k."""


@inlined
def dot(coefficients: Pointer, at: int, stride: int, terms: Terms, table: Rows) -> Lanes:
    """One sum, taken as two halves so that neither waits for the other's additions."""
    index, rows, k, stop = terms
    even = odd = uniform(table, 0.0)
    while k + 1 < stop:
        even += coefficients[at + stride * index[k]] * table[rows[k]]
        odd += coefficients[at + stride * index[k + 1]] * table[rows[k + 1]]
        k += 2
    if k < stop:
        even += coefficients[at + stride * index[k]] * table[rows[k]]
    return even + odd


@inlined
def dot_pair(
    coefficients: Pointer, at: int, gap: int, stride: int, terms: Terms, table: Rows
) -> tuple[Lanes, Lanes]:
    """Two sums whose coefficients lie `gap` apart; each row is loaded once for both."""
    index, rows, k, stop = terms
    first = second = uniform(table, 0.0)
    while k < stop:
        row = table[rows[k]]
        position = at + stride * index[k]
        first += coefficients[position] * row
        second += coefficients[position + gap] * row
        k += 1
    return first, second
