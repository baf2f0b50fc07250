"""Which rows count: those that the user chooses by a column, and those of runs that went well."""

import math
import re
from collections.abc import Mapping, Sequence

from kernelgrid._base.caller import worded
from kernelgrid._readers.cells import Cell, key
from kernelgrid._readers.numerals import readings

_FAILURE = (
    r"(fail(ed|ure)?|error|diverged|crash(ed)?|aborted|killed|cancell?ed|time(d.?)?out|invalid"
    r"|(not?|non|un).?(ok|converge(d|nce)))\b.*"
)
_FAILURE_BY_TITLE = {
    r"converged|success(ful)?|ok|valid": rf"{_FAILURE}|false|no?|0(\.0)?",
    r"failed|diverged": r"true|y(es)?|1(\.0)?",
    r"(exit|return).?(code|status)": r"-?[1-9]\d*(\.0)?",
    r"(.*[ _]|run|job)?(status|state|outcome|convergence)": _FAILURE,
}
"""The titles of the columns that say how a run went, each with the cells that say it failed."""
_ANY_FAILURE = re.compile(_FAILURE)


def failure_pattern(title: str) -> re.Pattern[str] | None:
    """What marks a failed run in a column of this title; None if it holds no status."""
    fitting = (x for name, x in _FAILURE_BY_TITLE.items() if re.fullmatch(name, key(title)))
    return next(map(re.compile, fitting), None)


def may_hold_status(title: str, sample: Sequence[Cell]) -> bool:
    """Whether a column may mark failed runs in a way that is not certain."""
    cells = set(map(key, set(sample)))
    if pattern := failure_pattern(title):
        return len(cells - {""}) > 1 and not any(map(pattern.fullmatch, cells))
    return any(map(_ANY_FAILURE.fullmatch, cells))


def how_to_choose(title: str) -> str:
    return worded(python=f"where={{{title!r}: ...}}", command_line=f"--where {title}=VALUE")


def is_chosen(
    cells: Sequence[Cell], where: Mapping[int, Sequence[str]], decimal: str | None
) -> bool:
    """Whether each of some columns has one of its values: the same text, or the same number."""
    for c, values in where.items():
        cell = cells[c] if c < len(cells) else ""
        number = _number(cell, decimal) if isinstance(cell, str) else cell
        texts = {key(cell), key(cell).removesuffix(" 00:00:00")}
        if not any(key(x) in texts or _number(x, ".") == number for x in values):
            return False
    return True


def _number(text: str, decimal: str | None) -> float:
    """Under the given mark if that fits, or else under the other. NaN if it is no number."""
    options = readings(text)
    return options.get(decimal or ".", next(iter(options.values()), math.nan))
