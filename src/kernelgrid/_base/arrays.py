"""Array types, and the checks that turn what users pass into them.

In each check, `what` is the name by which the error message refers to the value.
"""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.frames import column_array, without_na

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Values = NDArray[Any]
"""A function's values in the user's terms: float64, or complex128."""
Bools = NDArray[np.bool_]
State = dict[str, Any]
"""What is saved of an object: nested dicts and lists of numbers, text and arrays."""

EPSILON = float(np.finfo(np.float64).eps)

_BRIEF_LENGTH = 80
"""The most characters of a value that an error message quotes."""


def unmasked(value: object) -> NDArray[Any]:
    """`value` as a plain array, with NaN for what is masked or missing, also in nested lists."""
    if isinstance(value, list | tuple) and _holds_masks(value):
        return np.array([unmasked(item) for item in value])
    if (array := column_array(value)) is None:
        array = np.asanyarray(value)
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "biufcO":
        return np.where(np.ma.getmaskarray(array), np.nan, array.data)
    return without_na(np.asarray(array))


def _holds_masks(items: Sequence[Any]) -> bool:
    """Whether nested lists hold a masked array. They are searched one depth at a time."""
    while kinds := set(map(type, items)):
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            return True
        if not any(issubclass(kind, list | tuple) for kind in kinds):
            break
        items = [inner for item in items if isinstance(item, list | tuple) for inner in item]
    return False


def number_array(value: object, what: str, kind: str = "numbers") -> NDArray[Any]:
    """`value` as float64, or as complex128 if it has imaginary parts. Masks become NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        array = unmasked(value)
        if array.dtype.kind == "O":
            array = array.astype(np.complex128)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be an array of {kind}, got {brief(value)}") from error
    if array.dtype.kind == "c":
        if has_imaginary_part(array).any():
            return np.asarray(array, dtype=np.complex128)
        array = array.real
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} must be an array of {kind}, got {brief(value)}")
    return np.asarray(array, dtype=np.float64)


def has_imaginary_part(array: NDArray[Any]) -> Bools:
    """A NaN has none, whatever its second half holds."""
    return np.asarray((array.imag != 0) & ~np.isnan(array.real))


def real_array(value: object, what: str) -> Floats:
    """`value` as float64. Masked entries become NaN; text and imaginary parts are refused."""
    array = number_array(value, what, "real numbers")
    if array.dtype.kind == "c":
        raise ValueError(
            f"{what} must be real, got the complex number {array[has_imaginary_part(array)][0]}. "
            "Give the real and imaginary parts as separate numbers."
        )
    return array


def finite_array(value: object, what: str) -> Floats:
    """A read-only float64 copy of `value`, which must be finite throughout."""
    array = real_array(value, what).copy()
    bad = ~np.isfinite(array)
    if bad.any():
        where = f" at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{what} must be finite, got {array[bad].flat[0]}{where}")
    array.flags.writeable = False
    return array


def finite_number(value: object, what: str) -> float:
    """`value` as a float, which must be one finite real number."""
    array = finite_array(value, what)
    if array.ndim:
        raise ValueError(f"{what} must be one number, got {brief(value)}")
    return float(array)


def positive_number(value: object, what: str) -> float:
    number = finite_number(value, what)
    if number <= 0:
        raise ValueError(f"{what} must be positive, got {number:g}")
    return number


def whole_number(value: object, what: str, least: int = 0, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`. A float such as 3.0 passes; a bool does not."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and least <= number <= most:
            return int(number)
    limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise ValueError(f"{what} must be a whole number {limits}, got {brief(value)}")


def point_set(value: object, what: str) -> Floats:
    """Finite points of shape (n, dim), from an array of that shape or of shape (n,)."""
    points = finite_array(value, what)
    if points.ndim not in (1, 2) or points.size == 0:
        raise ValueError(
            f"{what} must have shape (n,) or (n, dim) with at least one point, "
            f"got shape {points.shape}"
        )
    return points.reshape(len(points), -1)


def ragged_range(counts: Ints) -> Ints:
    """The concatenation of `arange(count)` for each count."""
    starts: Ints = counts.cumsum() - counts
    return np.arange(counts.sum()) - starts.repeat(counts)


def offsets_of(counts: Ints | list[int]) -> Ints:
    """Where each of several consecutive runs starts, and where the last one ends."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, out=offsets[1:], dtype=np.int64)
    return offsets


def positions_in_runs(offsets: Ints, runs: Ints) -> Ints:
    """The positions of the entries of some runs in turn, given the `offsets_of` all runs."""
    starts = offsets[runs]
    sizes = offsets[runs + 1] - starts
    edges = offsets_of(sizes)
    return np.asarray((starts - edges[:-1]).repeat(sizes) + np.arange(edges[-1]))


def end_to_end(arrays: Iterable[NDArray[Any]], dtype: type = np.float64) -> NDArray[Any]:
    """The entries of some arrays, or of none, in one flat array."""
    return np.concatenate([np.empty(0, dtype), *arrays], axis=None)


def at_each_site(points: Floats, sites: Floats, column: int) -> Floats:
    """Each of the points with each of the sites in turn, whose coordinates go in at a column."""
    before, after = np.split(points.repeat(len(sites), axis=0), [column], axis=1)
    return np.hstack([before, np.tile(sites, (len(points), 1)), after])


def brief(value: object) -> str:
    """The `repr` of a value on one short line, for an error message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= _BRIEF_LENGTH else text[: _BRIEF_LENGTH - 3] + "..."


def show_point(point: Floats) -> str:
    """A point with all its digits, so that it can be pasted into a call."""
    return str(np.asarray(point).tolist())
