"""From vectors that hold several functions at one query, to rows that hold one at several.

As in `lanes.py`, each function is plain Python, and is followed by its machine code.
"""

from typing import Any

from llvmlite import ir
from numba import types

from kernelgrid._base.native.interpreter import VectorRows
from kernelgrid._base.native.lanes import Rows, Width, machine_code

_INDEX = ir.IntType(32)


def narrowed(rows: Rows, width: Width) -> Rows:
    """The same memory, as rows of another width."""
    return VectorRows(rows.numbers, rows.start, len(width))


@machine_code(narrowed, lambda rows, width: type(rows)(width.count))
def _narrowed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return values[0]


def store_transposed(square: Rows, rows: Rows) -> None:
    """Write lane k of `square[i]` to lane i of `rows[k]`, as far as `rows` has lanes.

    `square` has as many rows as lanes, and their number is a power of two.
    """
    size, count = square.width, min(square.width, rows.width)
    block = square.numbers[square.start : square.start + count * size].reshape(count, size)
    for k, column in enumerate(block.T):
        first = rows.start + k * rows.width
        rows.numbers[first : first + count] = column


@machine_code(store_transposed, lambda square, rows: types.none)
def _store_transposed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    size, width = (kind.width for kind in signature.args)

    def vector_at(start: Any, position: int, lanes: int) -> Any:
        address = builder.gep(start, [_INDEX(position)])
        return builder.bitcast(address, ir.VectorType(ir.DoubleType(), lanes).as_pointer())

    def pick(left: Any, right: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(lanes))(lanes))

    vectors = [builder.load(vector_at(values[0], i * size, size), align=8) for i in range(size)]
    # Each pass exchanges the off-diagonal quarters of all squares of twice its step.
    for step in (1 << bit for bit in range(size.bit_length() - 1)):
        upper = [k + size - step if k & step else k for k in range(size)]
        lower = [k + step for k in upper]
        for i in (i for i in range(size) if not i & step):
            pair = vectors[i], vectors[i + step]
            vectors[i], vectors[i + step] = pick(*pair, upper), pick(*pair, lower)
    kept = list(range(min(size, width)))
    for k, vector in enumerate(vectors):
        builder.store(pick(vector, vector, kept), vector_at(values[1], k * width, len(kept)), 8)
    return context.get_dummy_value()
