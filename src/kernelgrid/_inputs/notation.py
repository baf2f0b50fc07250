"""How users write a coordinate, and the number that stands for it in an array of points."""

import contextlib
import datetime
import difflib
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, brief, real_array, unmasked
from kernelgrid._base.frames import is_column
from kernelgrid._inputs.quantities import in_units

TimeKind = Literal["date", "utc", "duration"]
"""Dates without a time zone, dates with one, or lengths of time."""

_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")
_TIME_KINDS = {
    "date": "dates without a time zone",
    "utc": "dates with a time zone",
    "duration": "durations",
}
_TRUTH_WORDS = {True: ("true", "yes", "on"), False: ("false", "no", "off")}
"""The names that a truth value stands for, in any case."""


class Notation:
    """Real numbers, which stand for themselves. This is the base of the other notations."""

    is_text = False
    """Whether files and templates hold something else than a number."""

    def read(self, values: object, what: str) -> Floats:
        """The numbers for an array of what a user wrote. Numbers are always accepted."""
        return real_array(values, what)

    def read_label(self, values: object, what: str) -> Floats:
        """The same, for the column of a frame or a file."""
        return self.read(values, what)

    def write(self, numbers: Floats) -> list[Any]:
        """What a user would write for each number, as a float, an int or text."""
        return list(numbers.tolist())


class ListedNumbers(Notation):
    """Numbers of which the whole ones are written without a decimal point, as a count must be."""

    def write(self, numbers: Floats) -> list[Any]:
        return [int(x) if x.is_integer() and abs(x) < 2**53 else x for x in numbers.tolist()]


class Names(Notation):
    """Names without an order. Each stands for its position in the list."""

    is_text = True

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._positions = {name: float(k) for k, name in enumerate(names)}

    def read(self, values: object, what: str) -> Floats:
        array = unmasked(values)
        if array.dtype.kind not in "bOSUT":
            return real_array(array, what)
        numbers = [self._position(item, what) for item in array.ravel().tolist()]
        return real_array(numbers, what).reshape(array.shape)

    def read_label(self, values: object, what: str) -> Floats:
        # A reader of CSV turns names such as "304" into numbers, which are then no positions.
        array = unmasked(values)
        by_number: dict[float, list[str]] = {}
        for name in self.names:
            with contextlib.suppress(ValueError):
                by_number.setdefault(float(name), []).append(name)
        if not by_number or array.dtype.kind not in "biufO":
            return self.read(array, what)
        may_be_position = not any(number.is_integer() for number in by_number)

        def name_of(item: Any) -> object:
            if not isinstance(item, Real | np.bool_) or item != item:
                return item
            # By way of its text, 0.1 in single precision is 0.1.
            number = float(str(item) if isinstance(item, np.floating) else item)
            text = str(item).removesuffix(".0")
            if len(names := by_number.get(number, [])) == 1 and abs(number) < 2**53:
                return names[0]
            return item if may_be_position or isinstance(item, bool | np.bool_) else text

        names = np.array([name_of(item) for item in array.flat], dtype=object)
        return self.read(names.reshape(array.shape), what)

    def _position(self, item: object, what: str) -> object:
        name = item.decode(errors="replace") if isinstance(item, bytes) else item
        if isinstance(item, bool | np.bool_):
            name = next((x for x in self.names if x.lower() in _TRUTH_WORDS[bool(item)]), item)
        if not isinstance(name, str):
            return name
        if name not in self._positions:
            nearest = difflib.get_close_matches(name, self.names, n=1, cutoff=0)[0]
            raise ValueError(
                f"{what} must be among {brief(list(self.names))}, got {brief(name)}. "
                f"The nearest is {nearest!r}."
            )
        return self._positions[name]

    def write(self, numbers: Floats) -> list[Any]:
        count = len(self.names)
        return [self.names[int(x)] if x in range(count) else x for x in numbers.tolist()]


class Times(Notation):
    """Dates as seconds since 1970-01-01 00:00, in UTC if they have a zone; durations as seconds."""

    def __init__(self, kind: TimeKind) -> None:
        if kind not in _TIME_KINDS:
            raise ValueError(f"a kind of time must be one of {list(_TIME_KINDS)}, got {kind!r}")
        self.kind, self.is_text = kind, kind != "duration"

    def read(self, values: object, what: str) -> Floats:
        if self.kind == "duration":
            values = in_units(values, [what], {what: "s"})
        array = unmasked(values)
        if array.dtype.kind in "Mm":
            # NumPy's dates cannot have a zone, and so may be in UTC. A frame's column can.
            if array.dtype.kind == "M" and self.kind == "utc" and is_column(values):
                raise ValueError(
                    f"{what} must be {_TIME_KINDS['utc']}, got a column without one. Give it its "
                    "zone, with tz_localize in pandas or replace_time_zone in polars."
                )
            if (array.dtype.kind == "m") != (self.kind == "duration"):
                raise ValueError(f"{what} must be {_TIME_KINDS[self.kind]}, got {brief(values)}")
            return np.asarray((array if array.dtype.kind == "m" else array - _EPOCH) / _SECOND)
        if array.dtype.kind not in "OUT":
            return real_array(array, what)
        numbers = [self._seconds(item, what) for item in array.ravel().tolist()]
        return real_array(numbers, what).reshape(array.shape)

    def _seconds(self, item: Any, what: str) -> object:
        if isinstance(item, np.datetime64 | np.timedelta64):
            return float(self.read(item, what))
        if isinstance(item, str):
            with contextlib.suppress(ValueError):
                item = datetime.datetime.fromisoformat(item.strip())
        kind = _kind_of(item)
        if kind is None and not isinstance(item, str):
            return item
        if item != item:  # The missing date of pandas.
            return np.nan
        if kind != self.kind:
            example = {"date": "2024-05-31T12:00", "utc": "2024-05-31T12:00Z"}.get(self.kind)
            advice = f" Write them as {example}." if example else ""
            raise ValueError(f"{what} must be {_TIME_KINDS[self.kind]}, got {brief(item)}.{advice}")
        return _as_seconds(item)

    def as_array(self, numbers: Floats) -> NDArray[Any]:
        """NumPy's dates or durations for some numbers, to the microsecond."""
        durations = np.round(numbers * 1e6).astype("timedelta64[us]")
        return durations if self.kind == "duration" else _EPOCH + durations

    def write(self, numbers: Floats) -> list[Any]:
        if self.kind == "duration":
            return super().write(numbers)
        zone = "Z" if self.kind == "utc" else ""
        texts = np.datetime_as_string(self.as_array(numbers)).tolist()
        return ["nan" if text == "NaT" else text.removesuffix(".000000") + zone for text in texts]


def _kind_of(item: object) -> TimeKind | None:
    if isinstance(item, datetime.timedelta | datetime.time | np.timedelta64):
        return "duration"
    if isinstance(item, datetime.date | np.datetime64):
        return "date" if getattr(item, "tzinfo", None) is None else "utc"
    return None


def _as_seconds(item: datetime.date | datetime.time | datetime.timedelta) -> float:
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, datetime.time):
        return 3600 * item.hour + 60 * item.minute + item.second + item.microsecond / 1e6
    if not isinstance(item, datetime.datetime):
        item = datetime.datetime.combine(item, datetime.time())
    return (item if item.tzinfo else item.replace(tzinfo=datetime.UTC)).timestamp()


def time_kind(values: object) -> TimeKind | None:
    """The kind of times that an array holds, going by its first entry; None for anything else."""
    try:
        array = unmasked(values)
    except (TypeError, ValueError):
        return None
    return _kind_of(array.flat[0]) if array.size and array.dtype.kind in "MmO" else None
