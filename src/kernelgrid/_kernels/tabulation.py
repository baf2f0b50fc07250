"""Compiled loops that evaluate basis functions at a tile of queries.

The results go into the *basis rows*: a row for each function, with a lane for each query. Row 0 is
the constant 1. The Lagrange functions of the dense bases follow, each in a fixed row. The remaining
rows hold those functions of the local bases that reach a query of this tile, and the `TermLists`
say which these are.

Throughout, `u` holds the tile's unit coordinates in the direction of one basis.
"""

from typing import NamedTuple

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.dots import dot, dot_pair
from kernelgrid._base.native.jit import inlined, subroutine
from kernelgrid._base.native.lanes import (
    Lanes,
    Pointer,
    Rows,
    Width,
    any_below,
    keep_loops_scalar,
    larger,
    magnitude,
    pointer,
    smaller,
    square_root,
    uniform,
    where_positive,
)
from kernelgrid._inputs.search.boxtree import skip_subtree
from kernelgrid._kernels.flat import ELEMENTS, SPLINES, FlatBases, Record
from kernelgrid._kernels.piecewise_tabulation import tabulate_elements, tabulate_splines
from kernelgrid._kernels.profile import polynomial, times_power

OUT_OF_ROWS = -1
"""Returned when a tile needs more basis rows than there is room for."""
_TINY_DISTANCE = 1e-100
"""A safety limit, which avoids 0 / 0 in the direction cosines of a query at a centre."""


class TermLists(NamedTuple):
    """Term lists for `dot`. List t has the basis rows `starts[t]:starts[t + 1]`."""

    function: Pointer
    """For each basis row, which function of its list it holds."""
    rows: Pointer
    """The identity, since `dot` looks up the row of each term."""
    starts: Pointer
    capacity: int
    """The number of basis rows that there is room for."""


@inlined
def as_term_lists(list_memory: Ints, capacity: int) -> TermLists:
    """View memory as term lists. It needs two entries for each row, one for each list, and one
    more.
    """
    return TermLists(
        pointer(list_memory),
        pointer(list_memory[capacity:]),
        pointer(list_memory[2 * capacity :]),
        capacity,
    )


@inlined
def load_tile(width: Width, points: Floats, order: Ints, start: int, tile: Rows) -> int:
    """Transpose the next points into `tile`, and return their number. Spare lanes repeat the last
    point.
    """
    keep_loops_scalar()
    count = min(len(width), len(order) - start)
    rows, coordinates, dim = pointer(order[start:]), pointer(points), points.shape[1]
    # The lanes run fastest, so that the processor fetches many scattered points at once.
    for c in range(dim):
        tile[c] = uniform(tile, coordinates[rows[count - 1] * dim + c])
        for lane in range(count):
            tile[c, lane] = coordinates[rows[lane] * dim + c]
    return count


@inlined
def _separation(u: Rows, reals: Pointer, centre: int, dim: int) -> Lanes:
    """The distance to a centre on a line, where no root is needed; otherwise its square."""
    gap = u[0] - reals[centre]
    if dim == 1:
        return magnitude(gap)
    squared = gap * gap
    for c in range(1, dim):
        gap = u[c] - reals[centre + c]
        squared += gap * gap
    return squared


@inlined
def _find_centres(
    flat: FlatBases, basis: Record, u: Rows, basis_rows: Rows, lists: TermLists, first_free: int
) -> int:
    """Give a row to each centre that reaches some query, and write its separations there.

    The rows start at `first_free`. Returns where they end, or `OUT_OF_ROWS`.
    """
    reals, ints = pointer(flat.reals), pointer(flat.ints)
    dim, leaves, centres, boxes = basis.dim, basis.leaves, basis.centres, basis.boxes
    squared_radius = basis.radius**2
    reach = basis.radius if dim == 1 else squared_radius
    node = 1
    while node:
        squared = uniform(basis_rows, 0.0)
        for c in range(dim):
            box = boxes + 2 * (node * dim + c)
            gap = u[c] - smaller(larger(u[c], reals[box]), reals[box + 1])
            squared += gap * gap
        if any_below(squared, squared_radius):
            if node < leaves:
                node *= 2
                continue
            first, last = ints[basis.edges + node - leaves], ints[basis.edges + node - leaves + 1]
            if first_free + last - first > lists.capacity:
                return OUT_OF_ROWS
            for centre in range(first, last):
                basis_rows[first_free] = separation = _separation(
                    u, reals, centres + centre * dim, dim
                )
                lists.function[first_free] = centre
                # The row is kept only if the centre reaches a query; this needs no branch.
                first_free += any_below(separation, reach)
        node = skip_subtree(node)
    return first_free


@inlined
def _scaled_distance(separation: Lanes, dim: int, inverse_radius: float) -> Lanes:
    """Turn a separation into the distance over the support radius, capped at 1."""
    return smaller((separation if dim == 1 else square_root(separation)) * inverse_radius, 1.0)


@inlined
def _apply_cubic(flat: FlatBases, basis: Record, basis_rows: Rows, first: int, last: int) -> None:
    """Do as `_apply_kernel` for (1 - r)^power times a cubic.

    The cubic is unrolled, so that the processor can overlap it with the slow square root.
    """
    term, dim, inverse = flat.terms[basis.first_term], basis.dim, 1 / basis.radius
    reals, at, power = pointer(flat.reals), term.factor, term.power
    c0, c1, c2, c3 = reals[at], reals[at + 1], reals[at + 2], reals[at + 3]
    for row in range(first, last):
        r = _scaled_distance(basis_rows[row], dim, inverse)
        basis_rows[row] = times_power(1.0 - r, power, ((c3 * r + c2) * r + c1) * r + c0)


@inlined
def _apply_kernel(
    flat: FlatBases,
    basis: Record,
    u: Rows,
    basis_rows: Rows,
    lists: TermLists,
    first: int,
    last: int,
) -> None:
    """Replace the separations in rows `first:last` by the kernel, or by its derivative."""
    reals, ints = pointer(flat.reals), pointer(flat.ints)
    inverse = 1 / basis.radius
    for row in range(first, last):
        r = _scaled_distance(basis_rows[row], basis.dim, inverse)
        total = uniform(basis_rows, 0.0)
        for t in range(basis.first_term, basis.last_term):
            term = flat.terms[t]
            value = polynomial(reals, term.factor, term.factor_size, r)
            value = times_power(polynomial(reals, term.base, term.base_size, r), term.power, value)
            if term.cosines >= 0:
                centre = basis.centres + lists.function[row] * basis.dim
                over_distance = inverse / larger(r, _TINY_DISTANCE)
                for c in range(basis.dim):
                    cosine = smaller(larger((u[c] - reals[centre + c]) * over_distance, -1.0), 1.0)
                    value = times_power(cosine, ints[term.cosines + c], value)
            total += value
        basis_rows[row] = where_positive(1.0 - r, total)


@inlined
def _apply_trend(flat: FlatBases, basis: Record, u: Rows, values: Rows) -> None:
    """Write the monomials of a basis, or their derivatives, to the first rows of `values`."""
    ints = pointer(flat.ints)
    values[0] = uniform(values, 1.0)
    for k in range(1, basis.monomials):
        step = basis.recurrence + 2 * k
        values[k] = values[ints[step]] * u[ints[step + 1]]
    if basis.derivative >= 0:  # Backwards, so that each reads a monomial not yet overwritten.
        for k in range(basis.monomials - 1, -1, -1):
            step = basis.derivative + 2 * k
            values[k] = values[ints[step]] * ints[step + 1]


@inlined
def _tabulate_pieces(
    has_pieces: bool | None,
    flat: FlatBases,
    basis: Record,
    u: Rows,
    rows: Rows,
    lists: TermLists,
    end: int,
) -> int:
    """Numba leaves out a branch that an argument of None rules out."""
    if has_pieces is not None:
        if basis.kind == SPLINES:
            return tabulate_splines(flat, basis, u, rows, lists.function, end, lists.capacity)
        if basis.kind == ELEMENTS:
            return tabulate_elements(flat, basis, u, rows, lists.function, end, lists.capacity)
    return end


@subroutine
def tabulate(
    flat: FlatBases, tile: Rows, basis_rows: Rows, lists: TermLists, first_free: int
) -> int:
    """Fill the basis rows and the term lists for a tile.

    The local rows start at `first_free`. Returns where they end, or `OUT_OF_ROWS`.
    """
    keep_loops_scalar()
    reals = pointer(flat.reals)
    basis_rows[0] = uniform(basis_rows, 1.0)
    lists.starts[0] = first_free
    for s in range(len(flat.bases)):
        basis = flat.bases[s]
        u, end = tile + basis.column, first_free
        end = _tabulate_pieces(flat.has_pieces, flat, basis, u, basis_rows, lists, end)
        if end > lists.capacity:
            return OUT_OF_ROWS
        if basis.sites:
            end = _find_centres(flat, basis, u, basis_rows, lists, first_free)
            if end == OUT_OF_ROWS:
                return OUT_OF_ROWS
            if basis.cubic:
                _apply_cubic(flat, basis, basis_rows, first_free, end)
            else:
                _apply_kernel(flat, basis, u, basis_rows, lists, first_free, end)
        if basis.monomials:
            if end + basis.monomials > lists.capacity:
                return OUT_OF_ROWS
            _apply_trend(flat, basis, u, basis_rows + end)
            for k in range(basis.monomials):
                lists.function[end + k] = basis.sites + k
            end += basis.monomials
        for row in range(first_free, end):
            lists.function[row] += basis.shift
            lists.rows[row] = row
        if basis.lagrange < 0:
            first_free = lists.starts[basis.target + 1] = end
            continue
        # The translates of a dense basis are scratch: `top` stays, and the next overwrites them.
        terms, width = (lists.function, lists.rows, first_free, end), basis.width
        out = basis_rows + basis.target
        for i in range(0, width - 1, 2):
            out[i], out[i + 1] = dot_pair(reals, basis.lagrange + i, 1, width, terms, basis_rows)
        if width & 1:
            out[width - 1] = dot(reals, basis.lagrange + width - 1, width, terms, basis_rows)
    return first_free
