"""Checks on keys and their values: those of a TOML table, or the keywords that stand for one."""

import difflib
from collections.abc import Iterable
from typing import Any

from kernelgrid._base.arrays import brief


def checked_section(value: object, valid: list[str]) -> dict[str, Any]:
    """A TOML table, checked to have only `valid` keys."""
    if not isinstance(value, dict):
        raise ValueError(f"expected a table with keys among {valid}, got {brief(value)}")
    for key in value:
        if key not in valid:
            raise ValueError(f"the key {key!r} is unknown here. {suggestion(key, valid)}")
    return value


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that suggests the valid word most like `word`."""
    nearest = difflib.get_close_matches(word, list(valid), n=1, cutoff=0)[0]
    return f"The nearest valid one is {nearest!r}."


def checked_texts(value: object) -> list[str]:
    """The value, checked to be a list of nonempty strings."""
    if not (isinstance(value, list) and value and all(isinstance(v, str) and v for v in value)):
        raise ValueError(f'expected a list of texts such as ["a", "b"], got {brief(value)}')
    return value
