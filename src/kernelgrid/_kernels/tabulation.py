"""Compiled loops that tabulate basis functions at a tile of queries.

Row 0 of a table is one. The Lagrange functions of the *dense* spans follow, each in its fixed row.
The rest is filled anew for each tile with those functions of the *local* spans that reach a query;
the `Lists` say which they are.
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
    larger,
    magnitude,
    pointer,
    smaller,
    square_root,
    uniform,
    where_positive,
)
from kernelgrid._inputs.search.boxtree import skip_subtree
from kernelgrid._kernels.packing import FlatBases, Record
from kernelgrid._kernels.profile import polynomial, times_power

FULL = -1
"""Returned when a tile needs more rows than the table has."""


class Lists(NamedTuple):
    """Term lists for `dot`. List t is the range `starts[t]:starts[t + 1]` of table rows."""

    function: Pointer
    """For each table row, which function of its list it holds."""
    rows: Pointer
    starts: Pointer
    capacity: int
    """The number of rows in the table."""


@inlined
def as_lists(buffer: Ints, capacity: int) -> Lists:
    """`buffer` has two entries for each table row, one for each list, and one more."""
    return Lists(
        pointer(buffer), pointer(buffer[capacity:]), pointer(buffer[2 * capacity :]), capacity
    )


@inlined
def load_tile(width: Width, points: Floats, order: Ints, start: int, tile: Rows) -> int:
    """Transpose the next points into `tile` and return their number. Spare lanes repeat one."""
    count = min(len(width), len(order) - start)
    for lane in range(len(width)):
        point = pointer(points[order[start + min(lane, count - 1)]])
        for c in range(points.shape[1]):
            tile[c, lane] = point[c]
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
    pack: FlatBases, span: Record, u: Rows, table: Rows, lists: Lists, top: int
) -> int:
    """List the centres that reach some query, with their separations in the table."""
    reals, ints = pointer(pack.reals), pointer(pack.ints)
    dim, leaves, centres, boxes = span.dim, span.leaves, span.centres, span.boxes
    squared_radius = span.radius**2
    reach = span.radius if dim == 1 else squared_radius
    node = 1
    while node:
        squared = uniform(table, 0.0)
        for c in range(dim):
            box = boxes + 2 * (node * dim + c)
            gap = u[c] - smaller(larger(u[c], reals[box]), reals[box + 1])
            squared += gap * gap
        if any_below(squared, squared_radius):
            if node < leaves:
                node *= 2
                continue
            first, last = ints[span.edges + node - leaves], ints[span.edges + node - leaves + 1]
            if top + last - first > lists.capacity:
                return FULL
            for centre in range(first, last):
                table[top] = separation = _separation(u, reals, centres + centre * dim, dim)
                lists.function[top] = centre
                top += any_below(separation, reach)
        node = skip_subtree(node)
    return top


@inlined
def _scaled_distance(separation: Lanes, dim: int, inverse_radius: float) -> Lanes:
    return smaller((separation if dim == 1 else square_root(separation)) * inverse_radius, 1.0)


@inlined
def _apply_cubic(pack: FlatBases, span: Record, table: Rows, first: int, last: int) -> None:
    """`_apply_kernel` for (1 - r)^power times a cubic, in straight code that hides the root."""
    term, dim, inverse = pack.terms[span.first_term], span.dim, 1 / span.radius
    reals, at, power = pointer(pack.reals), term.factor, term.power
    c0, c1, c2, c3 = reals[at], reals[at + 1], reals[at + 2], reals[at + 3]
    for row in range(first, last):
        r = _scaled_distance(table[row], dim, inverse)
        table[row] = times_power(1.0 - r, power, ((c3 * r + c2) * r + c1) * r + c0)


@inlined
def _apply_kernel(
    pack: FlatBases, span: Record, u: Rows, table: Rows, lists: Lists, first: int, last: int
) -> None:
    """Turn the separations in the table into the kernel, or its derivative."""
    reals, ints = pointer(pack.reals), pointer(pack.ints)
    inverse = 1 / span.radius
    for row in range(first, last):
        r = _scaled_distance(table[row], span.dim, inverse)
        total = uniform(table, 0.0)
        for t in range(span.first_term, span.last_term):
            term = pack.terms[t]
            value = polynomial(reals, term.factor, term.size, r)
            value = times_power(polynomial(reals, term.base, term.base_size, r), term.power, value)
            if term.cosines >= 0:
                centre = span.centres + lists.function[row] * span.dim
                over_distance = inverse / larger(r, 1e-100)
                for c in range(span.dim):
                    cosine = smaller(larger((u[c] - reals[centre + c]) * over_distance, -1.0), 1.0)
                    value = times_power(cosine, ints[term.cosines + c], value)
            total += value
        table[row] = where_positive(1.0 - r, total)


@inlined
def _apply_trend(pack: FlatBases, span: Record, u: Rows, values: Rows) -> None:
    ints = pointer(pack.ints)
    values[0] = uniform(values, 1.0)
    for k in range(1, span.monomials):
        step = span.recurrence + 2 * k
        values[k] = values[ints[step]] * u[ints[step + 1]]
    if span.derivative >= 0:
        for k in range(span.monomials - 1, -1, -1):
            step = span.derivative + 2 * k
            values[k] = values[ints[step]] * ints[step + 1]


@subroutine
def tabulate(pack: FlatBases, tile: Rows, table: Rows, lists: Lists, top: int) -> int:
    """Fill the table. Local rows start at `top`; returns where they end, or `FULL`."""
    reals = pointer(pack.reals)
    table[0] = uniform(table, 1.0)
    lists.starts[0] = top
    for s in range(len(pack.spans)):
        span = pack.spans[s]
        u, end = tile + span.column, top
        if span.sites:
            end = _find_centres(pack, span, u, table, lists, top)
            if end == FULL:
                return FULL
            if span.cubic:
                _apply_cubic(pack, span, table, top, end)
            else:
                _apply_kernel(pack, span, u, table, lists, top, end)
        if span.monomials:
            if end + span.monomials > lists.capacity:
                return FULL
            _apply_trend(pack, span, u, table + end)
            for k in range(span.monomials):
                lists.function[end + k] = span.sites + k
            end += span.monomials
        for row in range(top, end):
            lists.function[row] += span.shift
            lists.rows[row] = row
        if span.lagrange < 0:
            top = lists.starts[span.target + 1] = end
            continue
        terms, width = (lists.function, lists.rows, top, end), span.width
        out = table + span.target
        for i in range(0, width - 1, 2):
            out[i], out[i + 1] = dot_pair(reals, span.lagrange + i, 1, width, terms, table)
        if width & 1:
            out[width - 1] = dot(reals, span.lagrange + width - 1, width, terms, table)
    return top
