"""The innermost loops: sums of coefficients times basis values, for a tile of queries.

Each row of `basis_rows` holds one basis function at all queries of the tile. A *term list* names
the summands: term k is `basis_rows[rows[k]]` times `coefficients[at + stride * index[k]]`.
"""

from kernelgrid._base.native.jit import inlined
from kernelgrid._base.native.lanes import Lanes, Pointer, Rows, uniform

Terms = tuple[Pointer, Pointer, int, int]
"""A term list: the arrays `index` and `rows`, and the start and stop of k."""


@inlined
def dot(coefficients: Pointer, at: int, stride: int, terms: Terms, basis_rows: Rows) -> Lanes:
    """Sum a term list. Even and odd terms are summed apart, so that the additions can overlap."""
    index, rows, k, stop = terms
    even = odd = uniform(basis_rows, 0.0)
    while k + 1 < stop:
        even += coefficients[at + stride * index[k]] * basis_rows[rows[k]]
        odd += coefficients[at + stride * index[k + 1]] * basis_rows[rows[k + 1]]
        k += 2
    if k < stop:
        even += coefficients[at + stride * index[k]] * basis_rows[rows[k]]
    return even + odd


@inlined
def dot_pair(
    coefficients: Pointer, at: int, gap: int, stride: int, terms: Terms, basis_rows: Rows
) -> tuple[Lanes, Lanes]:
    """Sum a term list with two sets of coefficients that lie `gap` apart. Each row is loaded once
    for both.
    """
    index, rows, k, stop = terms
    first = second = uniform(basis_rows, 0.0)
    while k < stop:
        row = basis_rows[rows[k]]
        position = at + stride * index[k]
        first += coefficients[position] * row
        second += coefficients[position + gap] * row
        k += 1
    return first, second
