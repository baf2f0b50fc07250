"""Explicit SIMD vectors for compiled loops.

A *tile* is a group of queries that are evaluated together, one in each *lane* of a vector. `Lanes`
is such a vector, held in registers, and `Rows` is an array of them. Both take the usual operators,
so a loop over a tile reads like a loop over one point. `rows[i]` is a vector, `rows[i, lane]` is a
number, and `rows + i` is the array from row i on.

Numba's automatic vectoriser would keep the sums of these loops in memory, not in registers.

Each function here is plain Python, for the interpreter, and is followed by its machine code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.interpreter import Vector, VectorRows
from kernelgrid._base.native.processor import REGISTER_LANES

Lanes: TypeAlias = Any
Rows: TypeAlias = Any
Pointer: TypeAlias = Any
Width: TypeAlias = tuple[int, ...]
"""A tuple whose length is the number of lanes. To Numba a tuple's length is part of its type, so a
loop is compiled once for each width.
"""

WIDE: Width = (0,) * 16
"""The width for arrays whose layout must be the same on every processor."""
WIDEST: Width = (0,) * (4 * REGISTER_LANES)
"""The width for batches. Two sums over four registers keep the processor's multipliers busy."""
REGISTER: Width = (0,) * REGISTER_LANES
"""The width for loops whose lanes hold the functions at one query."""
SINGLE: Width = (0,)
"""The width for one query."""

_MOST_INTERPRETED_LANES = 1024
"""An operation of NumPy on this many numbers takes only about twice as long as on one."""
_CACHE_LINE = 64
_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)


def row_buffer(rows: int, width: Width) -> Floats:
    """Uninitialised memory for `as_rows`. Wide rows start on a cache line."""
    if len(width) == 1:
        return np.empty(rows)
    buffer = np.empty(rows * len(width) + _CACHE_LINE // 8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE // 8 :]


def aligned(array: Floats) -> Floats:
    """A contiguous copy that starts on a cache line."""
    copy = row_buffer(-(-array.size // len(WIDE)), WIDE)[: array.size].reshape(array.shape)
    copy[...] = array
    return copy


def interpreted_tiles(queries: int) -> int:
    """How many tiles the interpreter makes of a batch."""
    return -(-queries // _MOST_INTERPRETED_LANES)


def widened(width: Width, memory: Floats, queries: int) -> tuple[Width, Floats]:
    """The width at which the interpreter takes a batch, and as many rows as `memory` has."""
    lanes = math.ceil(queries / interpreted_tiles(queries)) if queries else 1
    return (0,) * lanes, np.empty(len(memory) // len(width) * lanes)


class _LanesType(types.Type):
    """Numba's type for `Lanes`."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


class _RowsType(types.Type):
    """Numba's type for `Rows`."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Rows{width}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Represents `Lanes` as an LLVM vector of doubles."""

    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.width))


@register_model(_RowsType)
class _RowsModel(models.PrimitiveModel):
    """Represents `Rows` as a pointer to the first double."""

    def __init__(self, manager: Any, kind: _RowsType) -> None:
        super().__init__(manager, kind, _DOUBLE.as_pointer())


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The operands as vectors: a plain number goes into every lane."""
    width = next(kind.width for kind in signature.args if isinstance(kind, _LanesType))
    blank = ir.Constant(ir.VectorType(_DOUBLE, width), None)
    first = ir.Constant(ir.VectorType(_INDEX, width), None)

    def broadcast(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, types.float64)
        return builder.shuffle_vector(
            builder.insert_element(blank, number, _INDEX(0)), blank, first
        )

    return [
        value if isinstance(kind, _LanesType) else broadcast(value, kind)
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _elementwise(functions: list[Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach Numba binary functions of `Lanes`. `emit(builder, x, y)` writes the instructions."""

    def result_type(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, _LanesType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    for function in functions:
        type_callable(function)(lambda _: result_type)
        lower_builtin(function, _LanesType, _LanesType)(lower)
        lower_builtin(function, _LanesType, types.Number)(lower)
        lower_builtin(function, types.Number, _LanesType)(lower)


def larger(left: Lanes, right: Lanes) -> Lanes:
    """The maximum in each lane."""
    return np.maximum(left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    """The minimum in each lane."""
    return np.minimum(left, right)


def where_positive(test: Lanes, value: Lanes) -> Lanes:
    """`value` in each lane where `test` is positive, zero in the others."""
    return np.where(test > 0, value, 0.0).view(Vector)[()]


_ALLOW_FMA = ("contract",)
"""LLVM's flag that lets a product and a sum become one fused multiply-add."""
_elementwise([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=_ALLOW_FMA))
_elementwise([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=_ALLOW_FMA))
_elementwise([operator.mul, operator.imul], lambda b, x, y: b.fmul(x, y, flags=_ALLOW_FMA))
_elementwise([operator.truediv], lambda b, x, y: b.fdiv(x, y))
_elementwise([larger], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_elementwise([smaller], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_elementwise(
    [where_positive],
    lambda b, x, y: b.select(b.fcmp_ordered(">", x, x.type(None)), y, y.type(None)),
)


def machine_code(function: Any, result_type: Callable[..., Any]) -> Callable[[Any], Any]:
    """Decorate what writes the instructions for `function`. `result_type` takes the types of the
    arguments, and gives None for those that it refuses.
    """
    type_callable(function)(lambda _: result_type)
    register: Callable[[Any], Any] = lower_builtin(function, types.VarArg(types.Any))
    return register


def any_below(lanes: Lanes, bound: float) -> bool:
    """Whether some lane is less than `bound`."""
    return bool(np.count_nonzero(lanes < bound))


@machine_code(any_below, lambda lanes, bound: types.boolean)
def _any_below(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = ir.IntType(signature.args[0].width)
    mask = builder.fcmp_ordered("<", *_vectors(context, builder, signature, values))
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _call_llvm(builder: Any, name: str, result: Any, values: Any, **flags: Any) -> Any:
    """Call the LLVM intrinsic of a name for the vectors that come last in `values`."""
    name = f"llvm.{name}.v{values[-1].type.count}f64"
    kind = ir.FunctionType(result, [value.type for value in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, values, **flags)


def lane_sum(lanes: Lanes) -> Any:
    """The sum over the lanes, in any order."""
    return np.asarray(lanes).sum()


@machine_code(lane_sum, lambda lanes: types.float64)
def _lane_sum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    operands = [_DOUBLE(-0.0), values[0]]
    return _call_llvm(builder, "vector.reduce.fadd", _DOUBLE, operands, fastmath=("reassoc",))


def lane_minimum(lanes: Lanes) -> Any:
    """The least of the lanes, none of which is NaN."""
    return np.asarray(lanes).min()


@machine_code(lane_minimum, lambda lanes: types.float64)
def _lane_minimum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call_llvm(builder, "vector.reduce.fmin", _DOUBLE, values, fastmath=("nnan",))


def square_root(lanes: Lanes) -> Lanes:
    """The square root in each lane."""
    return np.sqrt(lanes)


@machine_code(square_root, lambda lanes: lanes)
def _square_root(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call_llvm(builder, "sqrt", values[0].type, values)


def magnitude(lanes: Lanes) -> Lanes:
    """The absolute value in each lane."""
    return abs(lanes)


@machine_code(magnitude, lambda lanes: lanes)
def _magnitude(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call_llvm(builder, "fabs", values[0].type, values)


def exponential(lanes: Lanes) -> Lanes:
    """exp(x) in each lane, for |x| < 700. Its relative error is about 1 + |x| roundings."""
    return np.exp(lanes)


_ROUNDER = 1.5 * 2.0**52
"""A sum with this is rounded to a whole number, which then stands in its lowest bits."""
_POWER_OF_TWO = [math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1)]
"""The Taylor polynomial of 2^f, highest degree first. It is right to rounding for |f| ≤ 1/2."""


@machine_code(exponential, lambda lanes: lanes)
def _exponential(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """exp(x) = 2^n 2^f, with the whole number n nearest to x / log 2."""
    doubles = values[0].type
    integers = ir.VectorType(ir.IntType(64), doubles.count)

    def constant(number: float, kind: Any = doubles) -> Any:
        return ir.Constant(kind, [number] * kind.count)

    power = builder.fmul(values[0], constant(1 / math.log(2)))
    rounded = builder.fadd(power, constant(_ROUNDER))
    fraction = builder.fsub(power, builder.fsub(rounded, constant(_ROUNDER)))
    total = constant(_POWER_OF_TWO[0])
    for coefficient in _POWER_OF_TWO[1:]:
        product = builder.fmul(total, fraction, flags=_ALLOW_FMA)
        total = builder.fadd(product, constant(coefficient), flags=_ALLOW_FMA)
    # The exponent of a double begins at bit 52.
    exponent = builder.shl(builder.bitcast(rounded, integers), constant(52, integers))
    return builder.bitcast(builder.add(builder.bitcast(total, integers), exponent), doubles)


def uniform(rows: Rows, number: float) -> Lanes:
    """`number` in every lane, as wide as `rows`, which may also be one row."""
    width = rows.width if isinstance(rows, VectorRows) else rows.size
    if width == 1:
        return np.float64(number)
    lanes = Vector(width)
    lanes.fill(number)
    return lanes


@machine_code(uniform, lambda rows, number: _LanesType(rows.width))
def _uniform(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes = signature.return_type
    return _vectors(context, builder, lanes(lanes, signature.args[1]), values)[1]


def lane_count(rows: Rows) -> int:
    """The number of lanes in each of some rows."""
    return int(rows.width)


@machine_code(lane_count, lambda rows: types.intp)
def _lane_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].width)


def pointer(array: NDArray[Any]) -> Pointer:
    """The data of a contiguous array, indexed without the test for negative indices."""
    if not array.flags.c_contiguous:
        raise TypeError(f"a loop needs a contiguous array, got one with strides {array.strides}")
    return array.ravel()


def as_rows(buffer: Floats, width: Width) -> Rows:
    """View a contiguous array as `Rows` of the given width."""
    return VectorRows(pointer(buffer).view(Vector), 0, len(width))


@machine_code(pointer, lambda array: types.CPointer(array.dtype) if array.layout == "C" else None)
@machine_code(as_rows, lambda buffer, width: _RowsType(width.count))
def _data(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, values[0]).data


def shifted(rows: Rows, count: int) -> Rows:
    """The rows that begin `count` numbers later."""
    return VectorRows(rows.numbers, rows.start + count, rows.width)


@machine_code(shifted, lambda rows, count: rows)
def _shifted(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(values[0], [count])


def prefetch(numbers: Pointer, position: int) -> None:
    """Ask for `numbers[position]` now, so that a later read need not wait for it."""


@machine_code(prefetch, lambda numbers, position: types.none)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    position = context.cast(builder, values[1], signature.args[1], types.intp)
    emit_prefetch(builder, builder.gep(values[0], [position]))
    return context.get_dummy_value()


def emit_prefetch(builder: Any, address: Any) -> None:
    """Start to read some data into the nearest cache. An address beyond an array does no harm."""
    flag = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), flag(0), flag(3), flag(1)])


def keep_loops_scalar() -> None:
    """Stop the compiler from vectorising the loops of the calling function.

    Beside explicit vectors, the loops over numbers are short and strided. LLVM would turn them into
    scatters, which are slow to compile and slow to run.
    """


@machine_code(keep_loops_scalar, lambda: types.none)
def _keep_loops_scalar(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("noimplicitfloat")
    return context.get_dummy_value()


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Where `rows[row]` or `rows[row, lane]` is, as a pointer to a number."""
    rows, index = signature.args[:2]
    if isinstance(index, types.BaseTuple):
        row, lane = (
            context.cast(builder, builder.extract_value(values[1], k), kind, types.intp)
            for k, kind in enumerate(index)
        )
    else:
        row = context.cast(builder, values[1], index, types.intp)
        lane = row.type(0)
    return builder.gep(values[0], [builder.add(builder.mul(row, row.type(rows.width)), lane)])


def _item_type(rows: Any, index: Any) -> Any:
    """The type of `rows[index]`, or None if `rows` is not of type `Rows`."""
    if not isinstance(rows, _RowsType):
        return None
    return types.float64 if isinstance(index, types.BaseTuple) else _LanesType(rows.width)


# These make `rows[i]`, `rows[i, lane]` and `rows + shift` valid in compiled code.
type_callable(operator.getitem)(lambda _: _item_type)
type_callable(operator.setitem)(
    lambda _: lambda rows, index, item: types.none if _item_type(rows, index) == item else None
)
type_callable(operator.add)(
    lambda _: lambda rows, shift: rows if isinstance(rows, _RowsType) else None
)
lower_builtin(operator.add, _RowsType, types.Integer)(_address)


@lower_builtin(operator.getitem, _RowsType, types.Any)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = context.get_value_type(signature.return_type)
    address = builder.bitcast(_address(context, builder, signature, values), item.as_pointer())
    return builder.load(address, align=8)


@lower_builtin(operator.setitem, _RowsType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values)
    builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=8)
    return context.get_dummy_value()
