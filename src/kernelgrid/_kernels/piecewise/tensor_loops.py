"""The compiled loops of a `TensorSpline`.

The vector lanes hold the functions of one piece, not different queries. Each polynomial has as many
coefficients as there are lanes, so that the compiler unrolls the loops over them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import (
    Lanes,
    Pointer,
    Rows,
    Width,
    as_rows,
    keep_loops_scalar,
    lane_count,
    lane_sum,
    pointer,
    shifted,
    uniform,
)
from kernelgrid._inputs.chart import PERIOD
from kernelgrid._kernels.piecewise.buckets import PieceIndex, find_piece, line_search

BATCH = 32
"""So many queries take each step together, which lets the processor overlap them."""

AXIS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "column",  # Where its coordinates start in a point.
            "dim",
            "terms",
            "stride",  # From one of its coefficients to the next.
        )
    ]
)


class SplineAxes(NamedTuple):
    """The splines of all axes, as plain arrays."""

    records: NDArray[np.void]
    pieces: PieceIndex
    offsets: Ints
    """For each piece, what it adds to the position of the first coefficient that it touches."""
    polynomials: Floats
    """A row for each piece and power, with a lane for each function."""
    stencil: Ints
    """The positions that a query touches on all axes but the last two, from its first."""


@inlined
def _along_axis(coordinates: Pointer, at: int, is_circle: bool, origin: float) -> float:
    """A point's coordinate on a line, or its angle within the turn that begins at `origin`."""
    if is_circle:
        angle = math.atan2(coordinates[at + 1], coordinates[at]) / math.pi
        return origin + (angle - origin) % PERIOD
    return float(coordinates[at])


@inlined
def _origin(axes: SplineAxes, j: int) -> float:
    return float(axes.pieces.starts[axes.pieces.first_pieces[j]])


@compiled(lambda out: 25 * len(out))
def add_line_values(
    width: Width, axes: SplineAxes, polynomials: Floats, points: Floats, out: Floats
) -> int:
    """Add to `out` a function of one axis, which has a row of `polynomials` for each piece."""
    coordinates, step, results = pointer(points), points.shape[1], pointer(out)
    search, origin = line_search(axes.pieces, 0), _origin(axes, 0)
    starts, coefficients = pointer(axes.pieces.starts), pointer(polynomials)
    for i in range(len(points)):
        x = _along_axis(coordinates, i * step, step == 2, origin)
        piece = find_piece(search, x)
        x -= starts[piece]
        first, square, even, odd = piece * len(width), x * x, 0.0, 0.0
        for power in range(len(width) - 2, -1, -2):
            even = even * square + coefficients[first + power]
            odd = odd * square + coefficients[first + power + 1]
        results[i] += even + odd * x
    return len(points)


@inlined
def _tabulate(
    width: Width,
    axes: SplineAxes,
    j: int,
    is_sloped: bool,
    batch: Floats,
    weights: Rows,
    firsts: Pointer,
) -> None:
    """For each point, write the functions of its piece on axis j, and add that piece's offset."""
    coordinates, step = pointer(batch), batch.shape[1]
    starts, offsets = pointer(axes.pieces.starts), pointer(axes.offsets)
    search, origin = line_search(axes.pieces, j), _origin(axes, j)
    column, is_circle = axes.records[j].column, axes.records[j].dim == 2
    for i in range(len(batch)):
        x = _along_axis(coordinates, i * step + column, is_circle, origin)
        piece = find_piece(search, x)
        weights[i, 0] = x - starts[piece]
        firsts[BATCH + i] = piece
        firsts[i] += offsets[piece]
    for i in range(len(batch)):  # The loop above has left each distance and each piece here.
        square, x = as_rows(axes.polynomials, width) + firsts[BATCH + i] * len(width), weights[i, 0]
        weights[i] = _slopes(square, x) if is_sloped else _values(square, x)


@inlined
def _values(rows: Rows, x: float) -> Lanes:
    """The polynomials with a row of coefficients for each power.

    Horner's rule takes the even and the odd ones apart, so that their operations can overlap.
    """
    terms = lane_count(rows)
    square, even, odd = x * x, rows[terms - 2], rows[terms - 1]
    for power in range(terms - 4, -1, -2):
        even = even * square + rows[power]
        odd = odd * square + rows[power + 1]
    return even + odd * x


@inlined
def _slopes(rows: Rows, x: float) -> Lanes:
    slope = uniform(rows, 0.0)
    for power in range(lane_count(rows) - 1, 0, -1):
        slope = slope * x + rows[power] * power
    return slope


@inlined
def _combination(rows: Rows, stride: int, weights: Rows, terms: int) -> Lanes:
    """The sum of `terms` vectors that lie `stride` apart, each times one lane of `weights[0]`."""
    total = rows[0] * weights[0, 0]
    if terms == lane_count(rows):  # The compiler unrolls this loop, whose length it knows.
        for k in range(1, lane_count(rows)):
            total += shifted(rows, k * stride)[0] * weights[0, k]
    else:
        for k in range(1, terms):
            total += shifted(rows, k * stride)[0] * weights[0, k]
    return total


@inlined
def _contract(axes: SplineAxes, corner: Rows, weights: Rows, products: Rows) -> Lanes:
    """Sum over all axes but the last, which runs along the lanes. The one before it runs along the
    innermost loop, and the others along the stencil."""
    inner, stencil = len(axes.records) - 2, pointer(axes.stencil)
    terms, stride = axes.records[inner].terms, axes.records[inner].stride
    along, total = weights + inner * BATCH, uniform(weights, 0.0)
    for a in range(len(axes.stencil)):
        total += _combination(shifted(corner, stencil[a]), stride, along, terms) * products[0, a]
    return total


@inlined
def _multiply_out(axes: SplineAxes, weights: Rows, memory: Rows) -> Rows:
    """The weight of each position of the stencil, as the numbers from the returned rows on.

    Each axis multiplies the products in one half of the memory into the other. A vector's idle
    lanes are overwritten by the next one.
    """
    products, others = memory, shifted(memory, len(axes.stencil) + lane_count(memory))
    count = 1
    products[0, 0] = 1.0
    for j in range(len(axes.records) - 2):
        terms = axes.records[j].terms
        for a in range(count):
            shifted(others, a * terms)[0] = weights[j * BATCH] * products[0, a]
        products, others = others, products
        count *= terms
    return products


@compiled(lambda axes, out: out.size * (20 * len(axes.stencil) + 20 * len(axes.records)), seconds=3)
def add_spline_values(
    width: Width,
    axes: SplineAxes,
    coefficients: Floats,
    sloped: int,
    row_memory: Floats,
    product_memory: Floats,
    list_memory: Ints,
    points: Floats,
    out: Floats,
) -> int:
    """Add the spline to `out`, or its derivative along the axis `sloped` if there is one such."""
    keep_loops_scalar()
    dim, (outputs, size) = len(axes.records), coefficients.shape
    weights = as_rows(row_memory, width)
    firsts, results, corners = pointer(list_memory), pointer(out), as_rows(coefficients, width)
    for start in range(0, len(points), BATCH):
        batch = points[start : start + BATCH]
        for i in range(len(batch)):
            firsts[i] = 0
        for j in range(dim):
            _tabulate(width, axes, j, j == sloped, batch, weights + j * BATCH, firsts)
        for i in range(len(batch)):
            products = _multiply_out(axes, weights + i, as_rows(product_memory, width))
            for o in range(outputs):
                corner = shifted(corners, o * size + firsts[i])
                row = _contract(axes, corner, weights + i, products) if dim > 1 else corner[0]
                last = weights[(dim - 1) * BATCH + i]
                results[(start + i) * outputs + o] += lane_sum(row * last)
    return len(points)
