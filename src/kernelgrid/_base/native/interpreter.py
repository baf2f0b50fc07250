"""Running a loop as plain Python, which for a small job is far quicker than compiling it.

A loop without lanes gives the same bits both ways, if it writes a square as a product and takes its
logarithms from `math`. A loop with lanes agrees to rounding, since the compiler fuses its products
and sums. An interpreted loop cannot index a pointer beyond the array that it came from.
"""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats


class Vector(np.ndarray[Any, np.dtype[np.float64]]):
    """The interpreter's `Lanes`. It is a value, as a number is: `a += b` makes a new vector."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__


class VectorRows:
    """The interpreter's `Rows`, which begin at `start` in a flat array.

    A row of one lane is a number, whose arithmetic is ten times as quick as an array's.
    """

    __slots__ = ("numbers", "start", "width")

    def __init__(self, numbers: Floats, start: int, width: int) -> None:
        self.numbers = numbers
        self.start = start
        self.width = width

    def __add__(self, rows: int) -> "VectorRows":
        return VectorRows(self.numbers, self.start + rows * self.width, self.width)

    def _place(self, index: int | tuple[int, int]) -> int | slice:
        if isinstance(index, tuple):
            row, lane = index
            return self.start + row * self.width + lane
        first = self.start + index * self.width
        return first if self.width == 1 else slice(first, first + self.width)

    def __getitem__(self, index: int | tuple[int, int]) -> Any:
        place = self._place(index)
        return self.numbers[place].copy() if isinstance(place, slice) else self.numbers[place]

    def __setitem__(self, index: int | tuple[int, int], item: Any) -> None:
        self.numbers[self._place(index)] = item


@functools.cache
def _record_type(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Record", names)


def _with_attributes(argument: Any) -> Any:
    """Turn arrays of records into lists of named tuples, as loops read fields as attributes."""
    if isinstance(argument, np.ndarray) and (names := argument.dtype.names):
        # Reals stay NumPy's, which divide by zero and overflow as compiled ones do.
        columns = [argument[name] for name in names]
        fields = [column if column.dtype.kind == "f" else column.tolist() for column in columns]
        return list(map(_record_type(names), *fields))
    if hasattr(argument, "_fields"):
        return argument._make(map(_with_attributes, argument))
    return argument


def interpret(function: Callable[..., Any], arguments: Sequence[object]) -> Any:
    """Call the Python function of a loop. Like machine code, it gives no warning of a NaN."""
    with np.errstate(all="ignore"):
        return function(*map(_with_attributes, arguments))
