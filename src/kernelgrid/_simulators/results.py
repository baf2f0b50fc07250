"""Finding the outputs in what a simulator wrote.

An output is where the study file says. Otherwise it is read by its name, from a line such as
`y = 1.5` or from a column under that header. If no name is found, the last numbers are taken.
"""

import bisect
import itertools
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, brief
from kernelgrid._readers.numerals import parse_number
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.sites import Loss
from kernelgrid._simulators.tables import PrintedTable, find_tables, numbers_of
from kernelgrid._simulators.units import ATTACHED, is_unit, may_touch_a_number

LARGEST_RESULT = 1 << 26
"""The most bytes that are read from the end of a result. It is a safety limit."""
_LONGEST_VALUE = 80
"""No more characters than this after a label are looked at. It is a safety limit."""
_MOST_LABELS = 9
"""The most labels that are compared for one name. It limits the cost."""
_SHOWN_COLUMNS = 16

_NUMBER = re.compile(r"[+\-−]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_WORD = re.compile(r"[ \t]{0,3}[\[(]?((?:/ ?)?(?:[^\W\d]|[%°])[^\s,;=:\[\]()]*+)[\])]?+(?!\s*[=:])")
"""A word after a number, unless it is the next label."""


class Found(NamedTuple):
    """One number that was read, and where."""

    value: float
    file: str
    line: int
    """It counts from 1."""
    text: str
    unit: str = ""
    """The suffix of the number, or the unit in its column's heading. It may be any word."""
    matches: int = 1
    """How often its label, its table or the text before it was printed. The last is read."""
    how: str = ""
    """If it is the first of a curve: how the rows were matched with the sites."""


class Result(NamedTuple):
    """The numbers of one run."""

    found: list[Found]
    is_by_position: bool
    """Whether any was taken just for being last."""
    field: Floats | None = None
    """A row for each site. `found` then has the first number of each output."""
    losses: Mapping[str, Loss] = {}
    """For each output that is a curve or a field."""

    def numbers(self, factors: Sequence[float] | float = 1.0) -> list[float]:
        """All values, site after site, each times the factor of its output."""
        values = [entry.value for entry in self.found] if self.field is None else self.field
        return list(np.multiply(values, factors).ravel().tolist())


class Place(NamedTuple):
    """Where the study file says that an output is."""

    file: str | None = None
    after: str | None = None
    """Only what follows the last line with this text counts."""
    pattern: re.Pattern[str] | None = None
    row: int | None = None
    """Among the lines of numbers: from 1, or from -1 for the last. By default a number is in the
    last row, and a curve in all."""
    column: int | str = -1
    """Counted likewise, or by its name."""


def tail(path: Path, size: int) -> str:
    """The last `size` bytes of a file, as text."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read().decode(errors="replace")


class ProgramText:
    """A file that a simulator wrote."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise RunError(f"the simulator wrote no {path}")
        self.path = path
        # A page may begin with a form feed, which editors do not count as a line.
        text = tail(path, LARGEST_RESULT).removeprefix("\ufeff").replace("\f", " ")
        self._lines = text.splitlines()
        self._text = "\n".join(self._lines)

    @cached_property
    def tables(self) -> list[PrintedTable]:
        return find_tables(self._lines)

    @cached_property
    def _line_ends(self) -> list[int]:
        return list(itertools.accumulate(len(line) + 1 for line in self._lines))

    def _line_of(self, position: int) -> int:
        return bisect.bisect_right(self._line_ends, position)

    def found(self, value: float, line: int, matches: int = 1) -> Found:
        """The record of a number in a line, which counts from 0."""
        text = self._lines[line].strip()[:200]
        return Found(float(value), self.path.name, line + 1, text, matches=matches)

    def cell(self, table: PrintedTable, row: int, column: int, matches: int = 1) -> Found:
        """The record of a number in a table."""
        found = self.found(table.rows[row, column], table.lines[row], matches)
        return found._replace(unit=table.unit(column))

    def _value_at(self, start: int, stop: int | None = None, *, is_bare: bool = False) -> Found:
        """The number that begins at a position of the text, with its suffix unless it `is_bare`."""
        rest = self._text[start : stop or start + _LONGEST_VALUE].partition("\n")[0]
        token = re.split(r"[\s;]|,(?!\d)", rest.strip())[0]
        end = start + rest.index(token) + len(token)
        line = self._line_of(start)
        unit = ""
        # A percentage is a unit here, so that 5% and 5 % agree.
        value = None if "%" in token else parse_number(token.removesuffix(".") or token)
        if value is None:
            number = _NUMBER.match(token)
            unit = token[number.end() :].strip("[]()") if number else ""
            if not number or not may_touch_a_number(unit):
                raise RunError(f"{self.path}, line {line + 1}: expected a number, got {token!r}")
            value = parse_number(number[0])
            unit = ATTACHED + unit
        assert value is not None
        following = self._text[end : stop if is_bare else end + _LONGEST_VALUE].partition("\n")[0]
        following = "" if token.endswith(".") and "." in token[:-1] else following  # A full stop.
        while (word := _WORD.match(following)) and (not unit or is_unit(word[1])):
            touches = not unit and word.start(1) == 0
            unit += (ATTACHED if touches else " " if unit and word[1][0] != "/" else "") + word[1]
            following = following[word.end() :]
        return self.found(value, line)._replace(unit=unit.rstrip("."))

    def _labels(self, name: str) -> dict[str, list[int]]:
        """The labels that are most like a name, each with where its values begin.

        "T" comes before "t" or "max T".
        """
        starts: dict[tuple[str, str], list[int]] = {}
        for match in re.finditer(
            rf"(?i)(?<![\w/^*])({re.escape(name)})\s*[=:]\s*(?=[^\s;])", self._text
        ):
            before = self._text[max(0, match.start() - 40) : match.start()]
            word = re.search(r"(?<![\w.])([^\W\d]+)\.? $", before)
            is_own = word and not (is_unit(word[1]) and re.search(r"\d $", before[: word.start()]))
            starts.setdefault((word[1] if word and is_own else "", match[1]), []).append(
                match.end()
            )
        ranks = {label: (label[1] != name, label[0] != "") for label in starts}
        best = [label for label in starts if ranks[label] == min(ranks.values())]
        return {" ".join(label).strip(): starts[label] for label in best[:_MOST_LABELS]}

    def has_label(self, name: str) -> bool:
        return bool(self._labels(name))

    def labelled(self, name: str) -> Found | None:
        """The last value under the label that is most like the name."""
        labels = self._labels(name)
        found = [self._value_at(x[-1])._replace(matches=len(x)) for x in labels.values()]
        if len({(entry.value, entry.unit) for entry in found}) > 1:
            raise RunError(
                f"{self.path} has values for {list(labels)[:4]}, "
                f"and none for {name!r} alone. Name the output in full."
            )
        return found[0] if found else None

    def all_labelled(self, name: str) -> list[Found]:
        """All values under that label, in order."""
        starts = next(iter(self._labels(name).values())) if self.labelled(name) else []
        return [self._value_at(start) for start in starts]

    def column_of(self, table: PrintedTable, key: int | str) -> int:
        """The one column of a table that has a name or a number."""
        first, *others = table.columns_at(key)
        if any((table.rows[:, c] != table.rows[:, first]).any() for c in others):
            raise RunError(
                f"{self.path}, line {table.heading_line + 1}: {key!r} may mean any of "
                f"{[table.title(c) for c in (first, *others)]}. Name the output in full."
            )
        return first

    def last_row(self, names: Sequence[str]) -> list[Found] | None:
        """That of the last table with all the names, in the order of those."""
        text = self._text.casefold()
        if not all(re.sub("_(re|im)$", "", name.casefold()) in text for name in names):
            return None  # This spares a long log the search for tables.
        tables = [table for table in self.tables if all(map(table.has, names))]
        if not tables:
            return None
        last = tables[-1]
        return [self.cell(last, -1, self.column_of(last, name), len(tables)) for name in names]

    def last_numbers(self, count: int | None) -> list[Found]:
        """The last line if it has `count` numbers; otherwise all the lines of numbers at the
        end."""
        found: list[Found] = []
        for k in reversed(range(len(self._lines))):
            if (numbers := numbers_of(self._lines[k])) is None:
                break
            is_whole = len(numbers) == count and not found
            found += [self.found(number, k) for number in numbers[::-1]]
            if is_whole:
                break
        return found[::-1]

    def _start_of(self, name: str, after: str) -> int:
        if (start := self._text.rfind(after)) < 0:
            raise RunError(f"{self.path} lacks the text {after!r}, after which {name} is read")
        return start

    def line_after(self, name: str, after: str) -> int:
        """The line below the last with some text, after which the output `name` is read."""
        return self._line_of(self._start_of(name, after)) + 1

    def count(self, text: str | None) -> int:
        """How often an `after` text is there; 1 for none."""
        return self._text.count(text) if text else 1

    def at(self, name: str, place: Place) -> Found:
        """The number at a place that the study file gives."""
        if place.pattern:
            start = self._start_of(name, place.after) if place.after else 0
            matches = [match for match in place.pattern.finditer(self._text, start) if match[1]]
            if not matches:
                raise RunError(f"{self.path} has no match of {place.pattern.pattern!r} for {name}")
            count = max(len(matches), self.count(place.after))
            # A pattern that goes on behind its group has settled what stands there.
            is_bare = bool(self._text[matches[-1].end(1) : matches[-1].end()].strip())
            return self._value_at(*matches[-1].span(1), is_bare=is_bare)._replace(matches=count)
        first = self.line_after(name, place.after) if place.after else 0
        is_named = isinstance(place.column, str)
        rows = [
            (table, k)
            for table in self.tables
            if table.lines[0] >= first and (not is_named or table.has(place.column))
            for k in range(len(table.rows))
        ]
        row = place.row or -1
        if abs(row) <= len(rows):
            table, k = rows[row - (row > 0)]
            if table.has(place.column):
                column = self.column_of(table, place.column)
                return self.cell(table, k, column, self.count(place.after))
        raise RunError(
            f"{self.path} has no row {row} with a column {place.column!r} for {name}, "
            f"among its {len(rows):,} lines of numbers"
        )

    def offer(self) -> str:
        """The end of a message, with the names of the columns that there are."""
        headers = (table.headers[0] for table in self.tables if table.headers)
        names = list(dict.fromkeys(name for header in headers for name in header if name))
        return f". Its tables have the columns {names[:_SHOWN_COLUMNS]}" if names else ""

    def lack(self, names: Sequence[str], count: int, present: int, advice: str) -> RunError:
        """The error of a text that neither names some outputs nor ends in `count` numbers."""
        is_complex = any(table.has(f"{names[0]}_re") for table in self.tables)
        return RunError(
            f"no result was printed for {brief(list(names))}: {self.path} must end in {count:,} "
            f"{'numbers' if count > 1 else 'number'} after any lines of text, {advice}; it has "
            f"{present:,}{self.offer()}"
            + (f". To read both parts of {names[0]}, set complex = true" if is_complex else "")
        )

    def unplaced(self, names: list[str]) -> Result:
        """A number for each output without a place."""
        labelled = [self.labelled(name) for name in names]
        rest = [name for name, entry in zip(names, labelled, strict=True) if not entry]
        row = self.last_row(rest) if rest else []
        if row is not None:
            return Result([entry or row.pop(0) for entry in labelled], False)
        found = self.last_numbers(len(names))
        if len(found) != len(names):
            advice = f"or have lines such as '{rest[0]} = 1.5'"
            raise self.lack(rest, len(names), len(found), advice)
        return Result(found, True)


def read_result(
    folder: Path, result: str, names: list[str], places: Mapping[str, Place | None]
) -> Result:
    """A number for each name, from the `result` file in a run's folder and from their places."""
    placed = {
        name: ProgramText(folder / (place.file or result)).at(name, place)
        for name, place in places.items()
        if place
    }
    rest = [name for name in names if name not in placed]
    others = ProgramText(folder / result).unplaced(rest) if rest else Result([], False)
    found = iter(others.found)
    return Result([placed.get(name) or next(found) for name in names], others.is_by_position)
