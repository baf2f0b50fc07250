"""The smooth term's part of the mean, as one short series of products of basis functions.

With the basis functions b_ck of axis c, and the factors f_ick of centre i, that part is

    Σ_i α_i Π_c Σ_k f_ick b_ck(x_c)  =  Σ_m a_m Π_c b_cm_c(x_c),   a_m = Σ_i α_i Π_c f_icm_c.

The factors fall quickly with the degree. So all but a hyperbolic cross of the multi-indices m add
less than rounding does to the sum on the left, and that cross is often ten times shorter.

The axes are dealt into two halves, and the products over each half are tabulated, largest first.
The series is then a bilinear form uᵀA v, in which each row of A ends where it becomes negligible.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.groups import GROUP, as_groups, plus_product
from kernelgrid._base.native.jit import inlined
from kernelgrid._base.native.lanes import Lanes, Rows, pointer, uniform

_NEGLIGIBLE = 1e-17
"""A multi-index is left out if its product of factors is below this share of the largest. That is a
tenth of a rounding error, as many are left out."""
_MOST_PRODUCTS = 2048
"""The table of a half has no more rows, so that it stays in the cache."""


class SmoothSeries(NamedTuple):
    """The bilinear form for each column of a process."""

    left: Ints
    """For each product u (row), its basis functions, numbered through all axes. Whole groups."""
    right: Ints
    """The same for each product v."""
    lengths: Ints
    """For each group of rows of A, the columns that it has."""
    coefficients: Floats
    """For each column of the process, A in groups."""

    @classmethod
    def none(cls) -> "SmoothSeries":
        """A series without terms."""
        products = np.empty((0, 0), dtype=np.int64)
        return cls(products, products, np.empty(0, dtype=np.int64), np.empty((0, 0)))

    @classmethod
    def of(cls, factors: Floats, sizes: Ints, coefficients: Floats) -> "SmoothSeries | None":
        """The series, if it is quicker than the sum over the centres.

        Each centre has a row of `factors`, with so many for each axis as `sizes` says.
        """
        magnitudes = np.sqrt(np.mean(factors**2, axis=0)).clip(min=1e-300)
        offsets = offsets_of(sizes.tolist())
        by_size = np.argsort(-sizes, kind="stable")
        first_half = _products(magnitudes, offsets, by_size[::2])
        second_half = _products(magnitudes, offsets, by_size[1::2])
        if first_half is None or second_half is None:
            return None
        left, left_shares = first_half
        right, right_shares = second_half
        lengths = np.searchsorted(-right_shares, -_NEGLIGIBLE / left_shares[::GROUP], "right")
        columns = coefficients.shape[1]
        if left.size + right.size + GROUP * columns * (lengths + 1).sum() >= factors.size:
            return None
        right_at_centres = _at_centres(factors, right)
        blocks = []
        for group, length in enumerate(lengths):
            left_at_centres = _at_centres(factors, left[GROUP * group : GROUP * (group + 1)])
            block = np.zeros((columns, length, GROUP))
            weighted = coefficients.T[:, :, None] * left_at_centres.T
            block[:, :, : len(left_at_centres)] = right_at_centres[:length] @ weighted
            blocks.append(block.reshape(columns, -1))
        filled = np.pad(left, ((0, -len(left) % GROUP), (0, 0)))
        return cls(filled, right, lengths.astype(np.int64), np.hstack(blocks))

    @property
    def cost(self) -> int:
        """About the multiply-adds for one point."""
        return self.left.size + self.right.size + self.coefficients.size

    @property
    def rows(self) -> int:
        """Those that the loops below need for their tables."""
        return len(self.left) + len(self.right) + GROUP


def _products(magnitudes: Floats, offsets: Ints, axes: Ints) -> tuple[Ints, Floats] | None:
    """The products over some axes that matter, largest first, and their shares of the largest.

    None if they are too many.
    """
    products = np.empty((1, 0), dtype=np.int64)
    shares = np.ones(1)
    for c in axes:
        own = magnitudes[offsets[c] : offsets[c + 1]]
        extended = np.outer(shares, own / own.max())
        kept, functions = np.nonzero(extended > _NEGLIGIBLE)
        if len(kept) > _MOST_PRODUCTS:
            return None
        products = np.column_stack([products[kept], offsets[c] + functions])
        shares = extended[kept, functions]
    order = np.argsort(-shares, kind="stable")
    return np.ascontiguousarray(products[order]), shares[order]


def _at_centres(factors: Floats, products: Ints) -> Floats:
    """For each of some products (row), that of each centre's factors."""
    table = np.ones((len(products), len(factors)))
    for functions in products.T:
        table *= factors.T[functions]
    return table


@inlined
def _multiply(products: Ints, bases: Rows, table: Rows) -> None:
    functions, count = pointer(products), products.shape[1]
    for row in range(len(products)):
        product = uniform(bases, 1.0)
        for k in range(row * count, (row + 1) * count):
            product *= bases[functions[k]]
        table[row] = product


@inlined
def tabulate_products(series: SmoothSeries, bases: Rows, tables: Rows) -> None:
    """Write u and v for a tile, from the basis functions of all axes."""
    _multiply(series.left, bases, tables)
    _multiply(series.right, bases, tables + len(series.left))


@inlined
def series_sum(series: SmoothSeries, column: int, tables: Rows) -> Lanes:
    """The series of one column, from what `tabulate_products` wrote."""
    coefficients = pointer(series.coefficients[column])
    left = as_groups(tables)
    right = tables + len(series.left)
    total = uniform(left, 0.0)
    place = 0
    for group in range(len(series.lengths)):
        length = series.lengths[group]
        total += left[group] * plus_product(uniform(left, 0.0), coefficients, place, right, length)
        place += GROUP * length
    parts = right + len(series.right)
    as_groups(parts)[0] = total
    return (parts[0] + parts[1]) + (parts[2] + parts[3])
