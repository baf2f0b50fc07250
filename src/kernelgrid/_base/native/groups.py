"""Products of a matrix and some `Rows`, at nearly the processor's peak speed.

A *group* is four consecutive rows, held as one `Lanes` of four times their width. A matrix is taken
four rows at a time, so each vector that is loaded serves four multiply-adds, and the four sums
overlap. The usual operators work on a group, so a loop reads as if it took one row.

As in `lanes.py`, each function is plain Python, and is followed by its machine code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.interpreter import VectorRows
from kernelgrid._base.native.lanes import Lanes, Pointer, Rows, Width, emit_prefetch, machine_code
from kernelgrid._base.native.processor import HAS_AVX512

GROUP = 4
"""The rows in a group."""
_AHEAD = 512
"""A matrix is asked for so many numbers before they are needed. One that is too large for the
core's own cache can otherwise take five times as long."""
GROUPED_WIDTH: Width = (0,) * (32 if HAS_AVX512 else 8)
"""The width of the rows in a loop that takes them in groups. A group then fills half of the vector
registers: AVX-512 has 256 lanes, and AVX2 and Arm have 64."""


def in_groups(matrix: Floats) -> Floats:
    """A matrix as (group, column, row in the group). Rows of zeros fill the last group."""
    groups = -(-len(matrix) // GROUP)
    filled = np.zeros((groups * GROUP, matrix.shape[1]))
    filled[: len(matrix)] = matrix
    return filled.reshape(groups, GROUP, -1).transpose(0, 2, 1).copy()


def as_groups(rows: Rows) -> Rows:
    """The same memory, in which each item is a group of the rows."""
    return VectorRows(rows.numbers, rows.start, GROUP * rows.width)


@machine_code(as_groups, lambda rows: type(rows)(GROUP * rows.width))
def _as_groups(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return values[0]


def plus_product(start: Lanes, matrix: Pointer, at: int, rows: Rows, count: int) -> Lanes:
    """A group, plus the product of `count` columns of a matrix and as many rows.

    The matrix is `in_groups`, and the first of those columns begins at the position `at`.
    """
    columns, numbers = _operands(matrix, at, rows, count)
    return start + (columns.T @ numbers).ravel()


@machine_code(plus_product, lambda start, matrix, at, rows, count: start)
def _plus_product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def product(column: Any, row: Any) -> Any:
        return builder.fmul(column, row, flags=["contract"])

    return _sum_over_columns(builder, values, product)


def plus_squared_distance(start: Lanes, matrix: Pointer, at: int, rows: Rows, count: int) -> Lanes:
    """As `plus_product`, with the square of a difference in the place of each product."""
    from scipy.spatial.distance import cdist

    columns, numbers = _operands(matrix, at, rows, count)
    return start + cdist(columns.T, numbers.T, "sqeuclidean").ravel()


@machine_code(plus_squared_distance, lambda start, matrix, at, rows, count: start)
def _plus_squared_distance(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def squared_difference(column: Any, row: Any) -> Any:
        gap = builder.fsub(row, column)
        return builder.fmul(gap, gap, flags=["contract"])

    return _sum_over_columns(builder, values, squared_difference)


def _operands(matrix: Pointer, at: int, rows: Rows, count: int) -> tuple[Floats, Floats]:
    """The columns of a matrix and the rows, each as a plain array with `count` rows."""
    columns = np.asarray(matrix[at : at + GROUP * count])
    numbers = np.asarray(rows.numbers[rows.start : rows.start + count * rows.width])
    return columns.reshape(count, GROUP), numbers.reshape(count, rows.width)


def _sum_over_columns(builder: Any, values: Any, summand: Callable[[Any, Any], Any]) -> Any:
    """The loop of both sums. `summand` takes a column and a row, each spread over a group."""
    start, matrix, at, rows, count = values
    width = start.type.count // GROUP
    rows = builder.bitcast(rows, ir.VectorType(ir.DoubleType(), width).as_pointer())
    total = cgutils.alloca_once_value(builder, start)
    with cgutils.for_range(builder, count) as loop:
        place = builder.add(at, builder.mul(loop.index, at.type(GROUP)))
        emit_prefetch(builder, builder.gep(matrix, [builder.add(place, at.type(_AHEAD))]))
        row = builder.load(builder.gep(rows, [loop.index]), align=8)
        term = summand(_spread(builder, matrix, place, width), _joined(builder, [row] * GROUP))
        builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    return builder.load(total)


def _spread(builder: Any, matrix: Any, at: Any, width: int) -> Any:
    """The group whose rows each have one number of a column in all their lanes."""
    blank = ir.Constant(ir.VectorType(ir.DoubleType(), width), None)
    first = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    rows = []
    for k in range(GROUP):
        number = builder.load(builder.gep(matrix, [builder.add(at, at.type(k))]))
        alone = builder.insert_element(blank, number, ir.IntType(32)(0))
        rows.append(builder.shuffle_vector(alone, blank, first))
    return _joined(builder, rows)


def _joined(builder: Any, rows: list[Any]) -> Any:
    """Some vectors end to end. Their number is a power of two."""
    if len(rows) == 1:
        return rows[0]
    half = len(rows) // 2
    lanes = list(range(len(rows) * rows[0].type.count))
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(
        _joined(builder, rows[:half]), _joined(builder, rows[half:]), order
    )
