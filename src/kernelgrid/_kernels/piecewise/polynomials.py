"""Functions on a line as piecewise polynomials, so that a query evaluates no kernel.

On a line, a translate of Wendland's kernel is a polynomial between its centre and each end of its
support. So any sum of translates, monomials and splines is one polynomial between successive such
places. That polynomial is found from its values, and is exact up to rounding.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import EPSILON, Floats, Ints, end_to_end, offsets_of
from kernelgrid._base.native.jit import inlined
from kernelgrid._base.native.lanes import (
    REGISTER,
    Lanes,
    Pointer,
    Rows,
    aligned,
    as_rows,
    lane_count,
    pointer,
    shifted,
    uniform,
)
from kernelgrid._base.native.transposing import narrowed, store_transposed
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.piecewise.buckets import PieceIndex, find_piece, line_search
from kernelgrid._kernels.piecewise.elements import ElementBasis
from kernelgrid._kernels.piecewise.splines import SplineBasis

TERMS = 11
"""The coefficients of a polynomial. The smoothest of Wendland's kernels has degree 10 on a line. As
a constant, this lets the compiler unroll Horner's rule."""
_SAME_PLACE = 4 * EPSILON
"""Edges this close are one place, computed in two ways."""


@dataclass(frozen=True, eq=False)
class PolynomialPieces:
    """The piecewise polynomials on [-1, 1] with some edges. On each piece, t runs from -1 to 1."""

    edges: Floats

    @classmethod
    def spanning(
        cls, bases: Sequence[KernelBasis | SplineBasis | ElementBasis]
    ) -> "PolynomialPieces | None":
        """The smallest such space that holds the functions of all these bases, if one does."""
        of_each = []
        for basis in bases:
            if isinstance(basis, ElementBasis) or basis.dim > 1 or _degree(basis) >= TERMS:
                return None
            of_each.append(_joints(basis))
        joints = np.sort(np.concatenate(of_each))
        joints = joints[np.abs(joints) < 1 - _SAME_PLACE]
        joints = joints[np.diff(joints, prepend=-1.0) > _SAME_PLACE]
        return cls(np.concatenate([[-1.0], joints, [1.0]]))

    def __len__(self) -> int:
        """The number of coefficients of one function."""
        return (len(self.edges) - 1) * TERMS

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def radii(self) -> Floats:
        return np.diff(self.edges) / 2

    def nodes(self) -> Floats:
        """The unit points whose values determine a function: Chebyshev's, on each piece."""
        t = np.polynomial.chebyshev.chebpts2(TERMS)
        nodes = self.centres[:, None] + np.outer(self.radii, t)
        # An end that is rounded into a steep neighbour would spoil its whole piece.
        nodes[:, 0] = self.edges[:-1]
        nodes[:, -1] = self.edges[1:]
        return nodes.reshape(-1, 1)

    def coefficients(self, values: Floats) -> Floats:
        """The coefficients by piece and power (row), from the values at the `nodes` (row)."""
        by_piece = values.reshape(-1, TERMS, values.shape[1])
        to_chebyshev, to_powers = _conversions()
        # The product of the two matrices would magnify the rounding of the values a thousandfold.
        return np.asarray(to_powers @ (to_chebyshev @ by_piece)).reshape(values.shape)


def _degree(basis: KernelBasis | SplineBasis) -> int:
    if not isinstance(basis, KernelBasis):
        return basis.terms - 1
    profile = basis.profile
    of_kernel = (len(profile.base) - 1) * profile.power + len(profile.factor) - 1
    return max(of_kernel if len(basis.centres) else 0, int(basis.exponents.max(initial=0)))


def _joints(basis: KernelBasis | SplineBasis) -> Floats:
    """Where a function of the basis passes from one polynomial to another."""
    if isinstance(basis, SplineBasis):
        return basis.starts
    return np.ravel(basis.centres + basis.radius * np.array([-1.0, 0.0, 1.0]))


@functools.cache
def _conversions() -> tuple[Floats, Floats]:
    """The matrices from values to Chebyshev coefficients, and from those to the powers'."""
    chebyshev = np.polynomial.chebyshev
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(TERMS), TERMS - 1))
    to_powers = np.zeros((TERMS, TERMS))
    for k, unit in enumerate(np.eye(TERMS)):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(unit)
    return np.asarray(to_chebyshev, np.float64), to_powers


@dataclass(frozen=True, eq=False)
class PolynomialTable:
    """Several functions in the same `PolynomialPieces`. There are at least a register's worth."""

    pieces: PolynomialPieces
    coefficients: Floats
    """A column for each function."""


class TableRef(NamedTuple):
    """A table, the column of its coordinate in a point, and the first basis row that it fills."""

    table: PolynomialTable
    column: int
    target: int


_TABLE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "column",
            "target",
            "width",  # The number of functions.
            "line",  # Its number in the `PieceIndex`.
            "origin",  # The row of `rows` at which piece 0 of the whole index would begin.
        )
    ]
)
"""The record of one `TableRef`."""


class FlatPolynomials(NamedTuple):
    """Piecewise polynomials as plain arrays, for the compiled loops."""

    column: int
    edges: Floats
    first_edges: Ints
    """These three describe several sets of pieces in one column, for coefficients that the caller
    holds. The other fields describe the tables."""
    records: NDArray[np.void]
    pieces: PieceIndex
    centres: Floats
    scales: Floats
    """With `centres`, the map from a coordinate to t on each piece of the tables."""
    rows: Floats
    """A row of one register for each piece, group of functions and power."""


def flatten_polynomials(
    column: int, lines: Sequence[PolynomialPieces], refs: Sequence[TableRef]
) -> FlatPolynomials:
    """Flatten the `lines` of one column, and some tables. A shared table is stored once."""
    tables = list(dict.fromkeys(ref.table for ref in refs))
    index = PieceIndex.of([table.pieces.edges[:-1] for table in tables])
    grouped = [_in_groups(table) for table in tables]
    first_rows = offsets_of([rows.size // len(REGISTER) for rows in grouped])
    records = []
    for table, table_column, target in refs:
        line = tables.index(table)
        rows_of_piece = grouped[line][0].size // len(REGISTER)
        origin = first_rows[line] - index.first_pieces[line] * rows_of_piece
        records.append((table_column, target, table.coefficients.shape[1], line, origin))
    return FlatPolynomials(
        column,
        end_to_end([pieces.edges for pieces in lines]),
        offsets_of([len(pieces.edges) for pieces in lines]),
        np.array(records, _TABLE),
        index,
        end_to_end([np.append(table.pieces.centres, 0.0) for table in tables]),
        end_to_end([np.append(1 / table.pieces.radii, 0.0) for table in tables]),
        aligned(end_to_end(grouped)),
    )


def _in_groups(table: PolynomialTable) -> Floats:
    """The coefficients by piece, group, power and function. The last group overlaps the one before,
    so that each fills a register.
    """
    width, lanes = table.coefficients.shape[1], len(REGISTER)
    firsts = np.minimum(np.arange(0, width, lanes), width - lanes)
    by_piece = table.coefficients.reshape(-1, TERMS, width)
    return by_piece[:, :, firsts[:, None] + np.arange(lanes)].transpose(0, 2, 1, 3)


SCRATCH_ROWS = 2 + len(REGISTER) ** 2
"""Enough rows for `tabulate_polynomials` to work in, even if they have one lane."""


@inlined
def tabulate_polynomials(
    flat: FlatPolynomials, tile: Rows, basis_rows: Rows, scratch: Rows
) -> None:
    """Write the functions of all tables to the basis rows.

    Each query has its own piece. So a vector first holds several functions at one query, and a
    square of such vectors is then transposed.
    """
    centres, scales = pointer(flat.centres), pointer(flat.scales)
    size, lanes = len(REGISTER), lane_count(tile)
    queries, square = min(size, lanes), narrowed(scratch + 2, REGISTER)
    for s in range(len(flat.records)):
        record = flat.records[s]
        search, width, u = line_search(flat.pieces, record.line), record.width, tile + record.column
        table, target = as_rows(flat.rows, REGISTER) + record.origin, basis_rows + record.target
        groups = (width + size - 1) // size
        for lane in range(lanes):
            piece = find_piece(search, u[0, lane])
            scratch[0, lane] = (u[0, lane] - centres[piece]) * scales[piece]
            scratch[1, lane] = float(piece * groups)
        for start in range(0, lanes, queries):
            lane = min(start, lanes - queries)
            for group in range(groups):
                for k in range(queries):
                    rows = table + (int(scratch[1, lane + k]) + group) * TERMS
                    square[k] = _across_functions(rows, scratch[0, lane + k])
                store_transposed(square, shifted(target + min(group * size, width - size), lane))


@inlined
def _across_functions(rows: Rows, t: float) -> Lanes:
    """The polynomials with a row of coefficients for each power, at one number.

    Horner's rule takes the even and the odd powers apart, so that their operations can overlap.
    """
    square, even, odd = t * t, rows[TERMS - 1], rows[TERMS - 2]
    for power in range(TERMS - 3, 0, -2):
        even = even * square + rows[power]
        odd = odd * square + rows[power - 1]
    return (even * t + odd) * t + rows[0]


@inlined
def across_queries(coefficients: Pointer, at: int, t: Lanes) -> Lanes:
    """The polynomial whose coefficients begin at `at`, in each lane. The rule is the same."""
    square = t * t
    even, odd = uniform(t, coefficients[at + TERMS - 1]), uniform(t, coefficients[at + TERMS - 2])
    for power in range(TERMS - 3, 0, -2):
        even = even * square + coefficients[at + power]
        odd = odd * square + coefficients[at + power - 1]
    return (even * t + odd) * t + coefficients[at]
