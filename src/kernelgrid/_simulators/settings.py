"""The [simulator] table of a study's TOML file."""

import re
from pathlib import Path
from typing import Any

from kernelgrid._base.arrays import brief, positive_number, whole_number
from kernelgrid._base.keys import checked_section, checked_texts
from kernelgrid._inputs.space import InputSpace
from kernelgrid._simulators.bridge import Bridge
from kernelgrid._simulators.command import STDOUT, Command, Program, split_words
from kernelgrid._simulators.results import Place
from kernelgrid._simulators.simulators import Simulator
from kernelgrid._surrogate.value_layout import ValueLayout

_OF_COMMAND = ["command", "template", "files", "stdin", "result", "read", "fail_on"]
_OF_BRIDGE = ["umbridge", "model", "config"]


def make_simulator(
    table: object,
    folder: Path,
    space: InputSpace,
    inputs: list[str],
    outputs: ValueLayout,
    timeout: float | None,
    retries: int | None,
) -> Simulator:
    """Its runs get folders in `folder`. A `timeout` or `retries` overrides that of the table."""
    entry = checked_section(table, [*_OF_COMMAND, *_OF_BRIDGE, "timeout", "retries"])
    limit = entry.get("timeout") if timeout is None else timeout
    limit = None if limit is None else positive_number(limit, "timeout")
    tries = 1 + whole_number(entry.get("retries", 0) if retries is None else retries, "retries")
    if ("command" in entry) == ("umbridge" in entry):
        raise ValueError("expected either command or umbridge")
    if "umbridge" in entry:
        url, name, config = entry["umbridge"], entry.get("model"), entry.get("config", {})
        return Bridge(url, name, config, len(inputs), outputs, limit, tries)
    program = Program(
        _steps(entry["command"]),
        _texts(entry, "template"),
        _texts(entry, "files"),
        _text(entry, "stdin"),
        _text(entry, "result") or STDOUT,
        _places(entry.get("read", {}), outputs),
        _texts(entry, "fail_on"),
    )
    return Command(program, folder, space, inputs, outputs, limit, tries)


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


def _places(table: object, outputs: ValueLayout) -> dict[str, Place]:
    places = {}
    for name, given in checked_section(table, outputs.columns).items():
        if outputs.count > len(outputs.columns):
            raise ValueError(
                "read gives one number for each output, and a field has one at each site"
            )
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
