"""Compiled loops that write splines and elements into the basis rows of a tile.

Each query has its own piece, so these loops go lane by lane. They return where their rows end, and
write none from `capacity` on. A function may get more than one row, each for some of the lanes.
"""

import math

from kernelgrid._base.native.jit import inlined, subroutine
from kernelgrid._base.native.lanes import Pointer, Rows, lane_count, pointer, uniform
from kernelgrid._inputs.chart import PERIOD
from kernelgrid._kernels.flat import FlatBases, Record
from kernelgrid._kernels.piecewise.elements import CORNER, Point, barycentric, locate
from kernelgrid._kernels.piecewise.splines import piece_at


@subroutine
def tabulate_splines(
    flat: FlatBases, basis: Record, u: Rows, rows: Rows, function: Pointer, end: int, capacity: int
) -> int:
    """Lanes with nearby pieces share one run of rows, which holds consecutive functions."""
    reals, ints, order = pointer(flat.reals), pointer(flat.ints), basis.order
    allowed_gap = basis.size if basis.size <= lane_count(u) * order else 0
    run_row, run_first = end, 0
    for lane in range(lane_count(u)):
        x = u[0, lane]
        if basis.dim == 2:
            origin = reals[basis.geometry]
            x = origin + (math.atan2(u[1, lane], x) / math.pi - origin) % PERIOD
        piece = piece_at(reals, basis.geometry, basis.pieces, x)
        x -= reals[basis.geometry + piece]
        first = ints[basis.functions + piece]
        if not run_first <= first <= run_first + end - run_row + allowed_gap:
            run_row, run_first = end, first
        row = run_row + first - run_first
        if row + order > capacity:
            return int(row + order)
        while end < row + order:
            rows[end] = uniform(rows, 0.0)
            number = run_first + end - run_row
            function[end] = number if number < basis.size else number % basis.size
            end += 1
        for term in range(basis.last_term):
            weight = 1.0
            for c in range(basis.dim):
                for _ in range(ints[basis.derivative + 2 * term + c]):
                    weight *= u[c, lane]
            at = basis.polynomials + (term * basis.pieces + piece) * order * order
            for k in range(order):
                value = 0.0
                for power in range(order - 1, -1, -1):
                    value = value * x + reals[at + k * order + power]
                rows[row + k, lane] = rows[row + k, lane] + weight * value
    return end


@inlined
def _factor(geometry: Pointer, at: int, point: Point, coordinate: int) -> float:
    """A barycentric coordinate, or its derivative if `coordinate` is not negative."""
    if coordinate < 0:
        return barycentric(geometry, at, point)
    return float(geometry[at + 3 + coordinate])


@subroutine
def tabulate_elements(
    flat: FlatBases, basis: Record, u: Rows, rows: Rows, function: Pointer, end: int, capacity: int
) -> int:
    """Successive lanes in the same cell share their rows."""
    ints, geometry = pointer(flat.ints), pointer(flat.reals[basis.geometry :])
    boxes, edges = pointer(flat.reals[basis.boxes :]), pointer(flat.ints[basis.edges :])
    corners, terms = basis.order, basis.order * (basis.order + 1) // 2
    order, c, d = ints[basis.derivative], ints[basis.derivative + 1], ints[basis.derivative + 2]
    # The product rule has two summands, which without a derivative are the same product.
    scale = 0.5 if order == 0 else 1.0 if order <= 2 else 0.0
    previous = -1
    for lane in range(lane_count(u)):
        y, z = u[1, lane] if basis.dim > 1 else 0.0, u[2, lane] if basis.dim > 2 else 0.0
        point = u[0, lane], y, z
        cell = locate(boxes, edges, basis.leaves, geometry, corners, point)
        if cell != previous:
            if end + terms > capacity:
                return int(end + terms)
            for k in range(terms):
                rows[end + k] = uniform(rows, 0.0)
                function[end + k] = ints[basis.functions + cell * terms + k]
            end, previous = end + terms, cell
        row, stop = end - terms, (cell + 1) * corners * CORNER
        for i in range(cell * corners * CORNER, stop, CORNER):
            for j in range(i, stop, CORNER):
                rows[row, lane] = scale * (
                    _factor(geometry, i, point, c) * _factor(geometry, j, point, d)
                    + _factor(geometry, i, point, d) * _factor(geometry, j, point, c)
                )
                row += 1
    return end
