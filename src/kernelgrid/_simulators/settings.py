"""The keys of a `Simulator`, which are those of [simulator] in a study's TOML file."""

import re
from pathlib import Path
from typing import Any

from kernelgrid._base.arrays import brief, positive_number, whole_number
from kernelgrid._base.keys import checked_section, checked_texts
from kernelgrid._inputs.names import respelled
from kernelgrid._inputs.space import InputSpace
from kernelgrid._simulators.bridge import Bridge
from kernelgrid._simulators.command import STDOUT, Command, Program, split_words
from kernelgrid._simulators.results import Place
from kernelgrid._simulators.runner import Runner
from kernelgrid._study.field import Field
from kernelgrid._surrogate.value_layout import ValueLayout

_OF_COMMAND = ["command", "template", "files", "stdin", "result", "read", "fail_on"]
_OF_BRIDGE = ["umbridge", "model", "config"]


class SimulatorSettings:
    """A simulator as it was described, checked as far as that needs no directions."""

    def __init__(
        self, table: object, outputs: list[str], is_complex: bool, home: Path, folder: Path | None
    ) -> None:
        """The paths in the `table` are relative to `home`. `folder` is for the runs, if given."""
        self.table = checked_section(table, [*_OF_COMMAND, *_OF_BRIDGE, "timeout", "retries"])
        self.outputs = outputs
        self.is_complex = is_complex
        self.folder = folder
        timeout = self.table.get("timeout")
        self._timeout = None if timeout is None else positive_number(timeout, "timeout")
        self._tries = 1 + whole_number(self.table.get("retries", 0), "retries")
        if ("command" in self.table) == ("umbridge" in self.table):
            raise ValueError("expected either command or umbridge")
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
            _places(table.get("read", {}), run_layout(self.outputs, self.is_complex, None).columns),
            _texts(table, "fail_on"),
        )

    def runner(
        self, folder: Path, space: InputSpace, inputs: list[str], field: Field | None
    ) -> Runner:
        """What makes the runs of one study in `folder`. `inputs` names the columns of `space`."""
        layout = run_layout(self.outputs, self.is_complex, field)
        limits = self._timeout, self._tries
        if self._program is None:
            url, name = self.table["umbridge"], self.table.get("model")
            return Bridge(url, name, self.table.get("config", {}), len(inputs), layout, *limits)
        if self._program.places and layout.count > len(layout.columns):
            raise ValueError(
                "read gives one number for each output, and a field has one at each site"
            )
        return Command(self._program, folder, space, inputs, layout, *limits)


def run_layout(outputs: list[str], is_complex: bool, field: Field | None) -> ValueLayout:
    """What one run gives: its outputs, at each site if there is a field."""
    sites = (field.size,) if field else ()
    return ValueLayout(outputs, (*sites, len(outputs)) if len(outputs) > 1 else sites, is_complex)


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


def _places(table: object, columns: list[str]) -> dict[str, Place]:
    if isinstance(table, dict):
        table = dict(zip(respelled(list(table), columns), table.values(), strict=True))
    places = {}
    for name, given in checked_section(table, columns).items():
        entry = checked_section(given, list(Place._fields))
        if ("pattern" in entry) == bool(entry.keys() & {"row", "column"}):
            raise ValueError(f"read.{name} needs either a pattern, or a row and a column")
        row, column = (entry.get(key, -1) for key in ("row", "column"))
        if type(row) is not int or type(column) is not int or not row * column:
            raise ValueError(
                f"rows and columns count from 1, or back from -1; got {row} and {column}"
            )
        pattern = _pattern(text) if (text := _text(entry, "pattern")) else None
        places[name] = Place(_text(entry, "file"), _text(entry, "after"), pattern, row, column)
    return places


def _pattern(text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(text, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"the pattern {text!r} is no regular expression: {error}") from None
    if pattern.groups != 1:
        raise ValueError(f"the pattern {text!r} needs one group for the number, as in 'CL *(\\S+)'")
    return pattern
