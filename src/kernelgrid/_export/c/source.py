"""Filling the runtime with sizes and arrays.

In the runtime, the markers `@header`, `@sizes` and `@arrays` are replaced. The lines from
`@if a b` to `@end` are kept if the model has the feature a or b. Such parts may be nested.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_PER_LINE = 4
_LINES_PER_PIECE = 1 << 12
"""So many lines of numbers are formatted at a time. It is a limit on memory."""
_OPTIONAL = re.compile(r"(?ms)^ */\* @if ([\w ]+) \*/\n((?:(?!@if).)*?)^ */\* @end \*/\n")
"""An optional part that has no other inside it."""
_STRUCT = re.compile(r"typedef struct \{(.*?)\} (\w+);", re.DOTALL)


class Structs(NamedTuple):
    """An array of one of the runtime's types. Each record has at least the fields of that."""

    kind: str
    records: Sequence[Any] | NDArray[np.void]


Array = NDArray[Any] | Structs


def _number(x: float) -> str:
    """The shortest literal that gives the same number."""
    return repr(x).replace("inf", "HUGE_VAL")


class Source:
    """The C file of one model."""

    def __init__(
        self, features: set[str], sizes: Mapping[str, object], arrays: Mapping[str, Array]
    ) -> None:
        """`sizes` become macros. `arrays` are NumPy's or `Structs`, and may point to others."""
        runtime = files(__package__).joinpath("runtime.c").read_text(encoding="utf-8")
        while _OPTIONAL.search(runtime):
            runtime = _OPTIONAL.sub(lambda m: m[2] if features & set(m[1].split()) else "", runtime)
        runtime = re.sub(r"\n{3,}", "\n\n", runtime)
        macros = "\n".join(f"#define KG_{name} {value}" for name, value in sizes.items())
        self._head, self._tail = runtime.replace("/* @sizes */", macros).split("/* @arrays */\n")
        uncommented = re.sub(r"(?s)/\*.*?\*/", "", self._head)
        self._fields = {
            kind: re.findall(r"(\w+)[,;]", body) for body, kind in _STRUCT.findall(uncommented)
        }
        self._definitions: list[tuple[str, NDArray[Any] | list[str]]] = []
        for name, value in arrays.items():
            self._define(value, f"kg_{name}")

    @property
    def numbers(self) -> int:
        """How many the arrays hold."""
        return sum(len(items) for _, items in self._definitions)

    def _define(self, value: Array, name: str) -> str:
        """Add the definition of an array, after those that it points to. C has no empty arrays."""
        items: NDArray[Any] | list[str]
        if isinstance(value, Structs):
            kind = value.kind
            items = [self._struct(kind, record) for record in value.records]
            items = items or ["{" + ", ".join("0" for _ in self._fields[kind]) + "}"]
        else:
            items = value.ravel() if value.size else np.zeros(1, value.dtype)
            kind = "double" if items.dtype.kind == "f" else "int"
        name = name or f"kg_array{len(self._definitions)}"
        self._definitions.append((f"static const {kind} {name}[]", items))
        return name

    def _struct(self, kind: str, record: Any) -> str:
        return "{" + ", ".join(self._value(record[field]) for field in self._fields[kind]) + "}"

    def _value(self, value: Any) -> str:
        if isinstance(value, Structs | np.ndarray):
            return self._define(value, "")
        if isinstance(value, Mapping):
            return self._struct(value["type"], value)
        return _number(value.item() if isinstance(value, np.generic) else value)

    def pieces(self, header: str) -> Iterator[str]:
        """The text, a part at a time, given the name of the header's file."""
        yield self._head.replace("@header", header)
        for declaration, items in self._definitions:
            yield f"{declaration} = {{\n"
            if isinstance(items, list):
                yield "".join(f"    {item},\n" for item in items)
            else:
                yield from _lines_of(items)
            yield "};\n"
        yield self._tail


def _lines_of(numbers: NDArray[Any]) -> Iterator[str]:
    per_line = _PER_LINE if numbers.dtype.kind == "f" else 4 * _PER_LINE
    step = per_line * _LINES_PER_PIECE
    for start in range(0, len(numbers), step):
        texts = list(map(_number, numbers[start : start + step].tolist()))
        lines = (", ".join(texts[k : k + per_line]) for k in range(0, len(texts), per_line))
        yield "".join(f"    {line},\n" for line in lines)
