"""Deriving what a file holds of a record, and the checks on reading it, from the record's fields.

A record is a dataclass or a named tuple. Each field is one entry of its state, in the order of the
fields, and the field's annotation says how the entry is checked when it is read:

- `int` is a whole number of at least 0, and `float` is a finite number.
- `Floats` is a finite array, which comes back read-only, and `Ints` is an array of whole numbers.
- `bool`, `str` and a `Literal` must be just that.
- `list[X]` and `X | None` are checked as X is.
- Any other class is nested. If it has a `state` and a `restore`, those are used.

`Annotated[X, Stored(...)]` departs from that. Renaming or reordering fields changes the file
format, so a renamed field keeps its old key.

>>> from typing import NamedTuple
>>> class Count(NamedTuple):
...     missing: Annotated[int, Stored(key="gaps")]
>>> to_state(Count(3))
{'gaps': 3}
>>> from_state(Count, {"gaps": 3})
Count(missing=3)
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from kernelgrid._base.arrays import (
    Floats,
    Ints,
    State,
    brief,
    finite_array,
    finite_number,
    whole_number,
)

T = TypeVar("T")
Reader = Callable[[Any, str], Any]
"""Checks and converts an entry. The second argument is what an error message calls the entry."""


def _whole_array(entry: Any, what: str) -> Ints:
    array = np.asarray(entry)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{what} must be an array of whole numbers, got {brief(entry)}")
    return array.astype(np.int64)


_READERS: dict[Any, Reader] = {
    int: whole_number,
    float: finite_number,
    Floats: finite_array,
    Ints: _whole_array,
}


@dataclass(frozen=True)
class Stored:
    """How a field is stored, where its name and its type do not say it all."""

    key: str | None = None
    """The key in the file, if it is not the field's name."""
    read: Reader | None = None
    """What replaces the check that the type implies."""
    optional: bool = False
    """Whether the entry is left out while the field has its default, which must be no array."""


class _Field(NamedTuple):
    """A field of a record, with all that decides how it is stored."""

    name: str
    key: str
    kind: Any
    default: Any
    stored: Stored


class Record:
    """A base that gives a dataclass the `state` and the `restore` that its fields imply."""

    def state(self) -> State:
        """What a file holds of the record."""
        return to_state(self)

    @classmethod
    def restore(cls, state: State) -> Self:
        """The record whose `state` this is."""
        return from_state(cls, state)


def to_state(record: Any, without: tuple[str, ...] = ()) -> State:
    """The entries of a record's fields, apart from those that are named in `without`."""
    state = {}
    for field in _fields(record.__class__):
        value = getattr(record, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        if field.name not in without and not (field.stored.optional and is_default):
            state[field.key] = _written(value)
    return state


def from_state(cls: type[T], state: State, **given: Any) -> T:
    """The record with these entries. The fields that are `given` are not read.

    If the record has a method `check_restored`, that is called last, to refuse fields that do not
    go together.
    """
    values = dict(given)
    for field in _fields(cls):  # type: ignore[arg-type]
        if field.name in given or (field.stored.optional and field.key not in state):
            continue
        read = field.stored.read or functools.partial(_read, field.kind)
        values[field.name] = read(state[field.key], field.key)
    record = cls(**values)
    if hasattr(record, "check_restored"):
        record.check_restored()
    return record


@functools.cache
def _fields(cls: type) -> list[_Field]:
    """The fields that the class's constructor takes."""
    hints = get_type_hints(cls, include_extras=True)
    fields = []
    for name, parameter in inspect.signature(cls).parameters.items():
        kind = hints[name]
        stored = Stored()
        if get_origin(kind) is Annotated:
            kind, stored = get_args(kind)
        fields.append(_Field(name, stored.key or name, kind, parameter.default, stored))
    return fields


def _written(value: Any) -> Any:
    """The entry for a field's value."""
    if hasattr(value, "state"):
        return value.state()
    if is_dataclass(value) or hasattr(value, "_fields"):
        return to_state(value)
    if isinstance(value, list):
        return [_written(item) for item in value]
    return value


def _read(kind: Any, entry: Any, what: str) -> Any:
    """The value of a field of this type, from its entry."""
    if kind in _READERS:
        return _READERS[kind](entry, what)
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin in (Union, UnionType):
        (present,) = set(arguments) - {NoneType}
        return None if entry is None else _read(present, entry, what)
    if origin is Literal:
        if entry not in arguments:
            raise ValueError(f"{what} must be one of {arguments}, got {brief(entry)}")
        return entry
    if kind in (bool, str):
        return _of_type(kind, entry, what)
    if origin is list:
        return [_read(arguments[0], item, what) for item in _of_type(list, entry, what)]
    state = _of_type(dict, entry, what)
    return kind.restore(state) if hasattr(kind, "restore") else from_state(kind, state)


def _of_type(expected: type[T], entry: Any, what: str) -> T:
    if not isinstance(entry, expected):
        raise ValueError(f"{what} must be a {expected.__name__}, got {brief(entry)}")
    return entry
