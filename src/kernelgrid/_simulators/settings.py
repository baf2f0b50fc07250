"""The keys of a `Simulator`, which are those of [simulator] in a study's TOML file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kernelgrid._base.arrays import brief, positive_number, whole_number
from kernelgrid._base.keys import checked_section, checked_texts
from kernelgrid._inputs.names import plain_unit, respelled
from kernelgrid._inputs.space import InputSpace
from kernelgrid._simulators.bridge import Bridge
from kernelgrid._simulators.command import STDOUT, Command, Program, split_words
from kernelgrid._simulators.results import Place
from kernelgrid._simulators.runner import Runner
from kernelgrid._simulators.sites import OutputAxis
from kernelgrid._study.field import Field
from kernelgrid._surrogate.value_layout import ValueLayout

_OF_COMMAND = [
    "command",
    "template",
    "files",
    "stdin",
    "result",
    "read",
    "fail_on",
    "partial",
    "suffixes",
]
_OF_BRIDGE = ["umbridge", "model", "config"]


class SimulatorSettings:
    """A simulator as it was described, checked as far as that needs no directions."""

    def __init__(
        self,
        table: object,
        outputs: list[str],
        is_complex: bool,
        home: Path,
        folder: Path | None,
        units: Mapping[str, str],
    ) -> None:
        """The paths in the `table` are relative to `home`. `folder` is for the runs, if given."""
        self.table = checked_section(table, [*_OF_COMMAND, *_OF_BRIDGE, "timeout", "retries"])
        self.outputs = outputs
        self.is_complex = is_complex
        self.folder = folder
        self.units = units
        """By name, for the inputs and the outputs that were given one."""
        self.begun_in: Path | None = None
        """Where a first run lies that was made for its sites, before the study."""
        timeout = self.table.get("timeout")
        self._timeout = None if timeout is None else positive_number(timeout, "timeout")
        self._tries = 1 + whole_number(self.table.get("retries", 0), "retries")
        if ("command" in self.table) == ("umbridge" in self.table):
            raise ValueError("expected either command or umbridge")
        self._may_stop_short = self.table.get("partial", False)
        if not isinstance(self._may_stop_short, bool):
            raise ValueError(f"partial must be true or false, got {brief(self._may_stop_short)}")
        self._program = None if "umbridge" in self.table else self._read_program(home)

    def _read_program(self, home: Path) -> Program:
        table = self.table
        return Program(
            home,
            _steps(table["command"]),
            _texts(table, "template"),
            _texts(table, "files"),
            _text(table, "stdin"),
            _text(table, "result") or STDOUT,
            _places(table.get("read", {})),
            _texts(table, "fail_on"),
            _sizes(table.get("suffixes", {})),
        )

    def units_for(self, inputs: list[str]) -> dict[str, str]:
        """The units, each of which must be that of one of these inputs or of an output."""
        return named_units(self.units, [*inputs, *self.outputs])

    def runner(
        self,
        folder: Path,
        space: InputSpace,
        inputs: list[str],
        field: Field | None,
        axis_names: list[str] | None = None,
    ) -> Runner:
        """What makes the runs of one study in `folder`.

        `inputs` names the columns of `space`, and `axis_names` those of the field if not its own.
        """
        layout = run_layout(self.outputs, self.is_complex, field)
        limits = self._timeout, self._tries
        if self._program is None:
            url, name = self.table["umbridge"], self.table.get("model")
            return Bridge(url, name, self.table.get("config", {}), len(inputs), layout, *limits)
        axis = None
        if field:
            names = axis_names or field.names
            axis = OutputAxis.of(field.sites, names, may_stop_short=self._may_stop_short)
        elif self._may_stop_short:
            raise ValueError("partial is for curves, and so needs output_on")
        places = _respelled(self._program.places, layout.columns, axis.names if axis else [])
        columns = zip(layout.columns, np.repeat(self.outputs, 1 + self.is_complex), strict=True)
        units = {column: self.units[name] for column, name in columns if name in self.units}
        program = replace(self._program, places=places, units=units)
        return Command(program, folder, space, inputs, layout, axis, *limits)


def run_layout(outputs: list[str], is_complex: bool, field: Field | None) -> ValueLayout:
    """What one run gives: its outputs, at each site if there is a field."""
    sites = (field.size,) if field else ()
    return ValueLayout(outputs, (*sites, len(outputs)) if len(outputs) > 1 else sites, is_complex)


def checked_unit(unit: object, outputs: list[str]) -> dict[str, str]:
    """The value of the key unit, which is one for all outputs, or a table of them by name."""
    table = dict.fromkeys(outputs, unit) if isinstance(unit, str) else {} if unit is None else unit
    if not isinstance(table, dict) or not all(
        isinstance(x, str) for x in (*table, *table.values())
    ):
        raise ValueError(
            f'unit must be a text such as "mm", or one for each name; got {brief(unit)}'
        )
    return named_units({name: plain_unit(x) for name, x in table.items()}, outputs, is_whole=False)


def named_units(
    units: Mapping[str, str], names: list[str], *, is_whole: bool = True
) -> dict[str, str]:
    """The units under the names as these are spelt. If the list `is_whole`, no other may occur."""
    table = dict(zip(map(str, respelled(list(units), names)), units.values(), strict=True))
    checked = checked_section(table, names) if is_whole else table
    return {name: unit for name, unit in checked.items() if unit}


def _sizes(table: object) -> dict[str, float]:
    if not isinstance(table, dict):
        raise ValueError(f"suffixes must be a table such as {{ M = 1e-3 }}, got {brief(table)}")
    return {str(x): positive_number(size, f"suffixes.{x}") for x, size in table.items()}


def _text(entry: dict[str, Any], key: str) -> str | None:
    value = entry.get(key)
    if value is not None and not isinstance(value, str):
        raise ValueError(f"{key} must be text, got {brief(value)}")
    return value


def _texts(entry: dict[str, Any], key: str) -> list[str]:
    """The value of a key that takes one text or a list of them."""
    value = entry.get(key, [])
    return checked_texts([value] if isinstance(value, str) else value) if value != [] else []


def _steps(command: object) -> list[list[str]]:
    """A text or a list of words is one step. A list of lists is several."""
    has_steps = isinstance(command, list) and any(isinstance(item, list) for item in command)
    steps = command if isinstance(command, list) and has_steps else [command]
    return [checked_texts(split_words(step) if isinstance(step, str) else step) for step in steps]


def _places(table: object) -> dict[str, Place | None]:
    """The entries of read. Whether their names exist shows only with the directions."""
    section = checked_section(table, list(table) if isinstance(table, dict) else [])
    return {name: None if x is False else _place(name, x) for name, x in section.items()}


def _place(name: str, given: object) -> Place:
    entry = checked_section(given, list(Place._fields))
    if ("pattern" in entry) == bool(entry.keys() & {"row", "column"}):
        raise ValueError(f"read.{name} needs either a pattern, or a row and a column")
    row = entry.get("row", -1)
    column = entry.get("column", -1)
    if type(row) is not int or type(column) not in (int, str) or not row or not column:
        raise ValueError(
            f"rows and columns count from 1, or back from -1; got {row!r} and {column!r}"
        )
    pattern = _pattern(text) if (text := _text(entry, "pattern")) else None
    return Place(_text(entry, "file"), _text(entry, "after"), pattern, entry.get("row"), column)


def _respelled(
    places: Mapping[str, Place | None], outputs: list[str], axis: list[str]
) -> dict[str, Place | None]:
    """The places under the names of the outputs, and of the coordinates of a field's axis."""
    names = [*outputs, *axis]
    table = dict(zip(respelled(list(places), names), places.values(), strict=True))
    checked = checked_section(table, names)
    for name, place in checked.items():
        if name in outputs and place is None:
            raise ValueError(f"read.{name} = false is only for the axis of a curve or a field")
        if name in axis and place and place != Place(column=place.column):
            raise ValueError(
                f"read.{name} takes only a column, or false: the axis stands beside each output"
            )
    return checked


def _pattern(text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(text, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"the pattern {text!r} is no regular expression: {error}") from None
    if pattern.groups != 1:
        raise ValueError(f"the pattern {text!r} needs one group for the number, as in 'CL *(\\S+)'")
    return pattern
