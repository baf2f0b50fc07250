"""Finding the outputs in what a simulator wrote.

An output is where the study file says. Otherwise it is read by its name, from a line such as
`y = 1.5` or from a column under that header. If no name is found, the last numbers are taken.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from kernelgrid._readers.numerals import parse_number
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.units import is_unit

LARGEST_RESULT = 1 << 26
"""The most bytes that are read from the end of a result. It is a safety limit."""
_LONGEST_VALUE = 80
"""No more characters than this after a label are looked at. It is a safety limit."""

_TOUCHING = re.compile(r"(?<=\d)(?=[+-]\d{0,20}\.\d)")
"""Where Fortran has left no room between two numbers."""
_NUMBER = re.compile(r"[+\-−]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_BRACKETS = re.compile(r"\[[^\[\]]{0,30}\]|\([^()]{0,30}\)")
_WORD = re.compile(r" ?[\[(]?([^\s,;=:\[\]()]+)[\])]?(\s*[=:])?")


class Found(NamedTuple):
    """One number that was read, and where."""

    value: float
    file: str
    line: int
    """It counts from 1."""
    text: str
    unit: str = ""


class Result(NamedTuple):
    """The numbers of one run."""

    found: list[Found]
    is_by_position: bool
    """Whether any was taken just for being last."""


class Place(NamedTuple):
    """Where the study file says that an output is."""

    file: str | None = None
    after: str | None = None
    """Only what follows the last line with this text counts."""
    pattern: re.Pattern[str] | None = None
    row: int = -1
    """Among the lines of numbers: from 1, or from -1 for the last."""
    column: int = -1


def tail(path: Path, size: int) -> str:
    """The last `size` bytes of a file, as text."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read().decode(errors="replace")


def _cells(line: str) -> list[str]:
    return [cell for cell in re.split(r"[\s,;|]+", _TOUCHING.sub(" ", line)) if cell]


def _numbers(line: str) -> list[float] | None:
    """The numbers of a line that holds nothing else."""
    numbers = [None if "%" in cell else parse_number(cell) for cell in _cells(line)]
    return None if None in numbers else [number for number in numbers if number is not None]


class _Text:
    """A file that a simulator wrote."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise RunError(f"the simulator wrote no {path}")
        self.path, self._lines = path, tail(path, LARGEST_RESULT).splitlines()
        self._text = "\n".join(self._lines)

    def _found(self, value: float, line: int, unit: str = "") -> Found:
        return Found(value, self.path.name, line + 1, self._lines[line].strip()[:200], unit)

    def _value_at(self, start: int, stop: int | None = None) -> Found:
        """The number that begins at a position of the text, with any unit."""
        rest = self._text[start : stop or start + _LONGEST_VALUE].partition("\n")[0].strip()
        token = re.split(r"[\s;]|,(?!\d)", rest)[0]
        line, unit = self._text.count("\n", 0, start), ""
        # A percentage is a unit here, so that 5% and 5 % agree.
        value = None if "%" in token else parse_number(token.removesuffix(".") or token)
        if value is None:
            number = _NUMBER.match(token)
            unit = token[number.end() :].strip("[]()") if number else ""
            if not number or not is_unit(unit, is_attached=True):
                raise RunError(f"{self.path}, line {line + 1}: expected a number, got {token!r}")
            value, unit = parse_number(number[0]), f"_{unit}"
        elif (word := _WORD.match(rest, len(token))) and not word[2]:
            unit = word[1].rstrip(".") if is_unit(word[1].rstrip("."), is_attached=False) else ""
        assert value is not None
        return self._found(value, line, unit)

    def labelled(self, name: str) -> Found | None:
        """The last value under the label that is most like the name: "T" before "t" or "max T"."""
        starts: dict[tuple[str, str], int] = {}
        for match in re.finditer(
            rf"(?i)(?<![\w/^*])({re.escape(name)})\s*[=:]\s*(?=[^\s;])", self._text
        ):
            before = self._text[max(0, match.start() - 40) : match.start()]
            word = re.search(r"(?<![\w.])([^\W\d]+)\.? $", before)
            is_own = word and not (
                is_unit(word[1], is_attached=False) and re.search(r"\d $", before[: word.start()])
            )
            starts[word[1] if word and is_own else "", match[1]] = match.end()
        ranks = {label: (label[1] != name, label[0] != "") for label in starts}
        best = [label for label in starts if ranks[label] == min(ranks.values())]
        found = [self._value_at(starts[label]) for label in best[:9]]
        if len({(entry.value, entry.unit) for entry in found}) > 1:
            raise RunError(
                f"{self.path} has values for {[' '.join(label).strip() for label in best[:4]]}, "
                f"and none for {name!r} alone. Name the output in full."
            )
        return found[0] if found else None

    def table(self, names: Sequence[str]) -> list[list[Found]] | None:
        """The rows below the last header with all the names, in the order of those."""
        wanted = [name.casefold() for name in names]
        for top in reversed(range(len(self._lines))):
            line = self._lines[top].casefold()
            if not all(name in line for name in wanted) or "=" in line:
                continue
            for header in self._headers(self._lines[top]):
                keys = [cell.casefold() for cell in header]
                columns = [
                    header.index(n) if n in header else keys.index(k) if k in keys else -1
                    for n, k in zip(names, wanted, strict=True)
                ]
                if -1 not in columns and (rows := self._rows_below(top, len(header))):
                    return [[self._found(row[c], k) for c in columns] for k, row in rows]
        return None

    @staticmethod
    def _headers(line: str) -> list[list[str]]:
        """The ways to split a header: with its brackets, and without them as units."""
        ways = []
        for text in (line, _BRACKETS.sub("", line)):
            for separator in (r"[\s,;|]+", r"[,;|\t]|\s{2,}"):
                cells = (cell.strip(' "') for cell in re.split(separator, text.lstrip(" #%!")))
                ways.append([cell for cell in cells if cell])
        return ways

    def _rows_below(self, top: int, width: int) -> list[tuple[int, list[float]]]:
        rows: list[tuple[int, list[float]]] = []
        for k in range(top + 1, len(self._lines)):
            if not rows and not _BRACKETS.sub("", self._lines[k]).strip(" \t-=+|,;#"):
                continue  # A rule, or a row of units.
            numbers = _numbers(self._lines[k])
            if numbers is None or len(numbers) != width:
                break
            rows.append((k, numbers))
        return rows

    def last_numbers(self, count: int | None) -> list[Found]:
        """The last line if it has `count` numbers; otherwise all the lines of numbers at the
        end."""
        found: list[Found] = []
        for k in reversed(range(len(self._lines))):
            if (numbers := _numbers(self._lines[k])) is None:
                break
            is_whole = len(numbers) == count and not found
            found += [self._found(number, k) for number in numbers[::-1]]
            if is_whole:
                break
        return found[::-1]

    def at(self, name: str, place: Place) -> Found:
        """The number at a place that the study file gives."""
        start = self._text.rfind(place.after) if place.after else 0
        if start < 0:
            raise RunError(
                f"{self.path} lacks the text {place.after!r}, after which {name} is read"
            )
        if place.pattern:
            matches = [match for match in place.pattern.finditer(self._text, start) if match[1]]
            if not matches:
                raise RunError(f"{self.path} has no match of {place.pattern.pattern!r} for {name}")
            return self._value_at(*matches[-1].span(1))
        first = self._text.count("\n", 0, start) + bool(place.after)
        rows = [
            (k, row) for k in range(first, len(self._lines)) if (row := _numbers(self._lines[k]))
        ]
        try:
            k, row = rows[place.row - (place.row > 0)]
            return self._found(row[place.column - (place.column > 0)], k)
        except IndexError:
            raise RunError(
                f"{self.path} has no row {place.row} with a column {place.column} for {name}, "
                f"among its {len(rows):,} lines of numbers"
            ) from None

    def unplaced(self, names: list[str], count: int) -> Result:
        """`count` numbers for outputs without a place. A field has them all at each site."""
        is_field = count > len(names)
        labelled = [None] if is_field else [self.labelled(name) for name in names]
        if None not in labelled:
            return Result([entry for entry in labelled if entry], False)
        rest = names if is_field else [n for n, x in zip(names, labelled, strict=True) if not x]
        rows = self.table(rest)
        if rows and not is_field:
            return Result([entry or rows[-1].pop(0) for entry in labelled], False)
        found = (
            [entry for row in rows for entry in row]
            if rows
            else self.last_numbers(None if is_field else count)
        )
        if len(found) != count:
            advice = (
                "one for each site and output"
                if is_field
                else f"or have lines such as '{rest[0]} = 1.5'"
            )
            raise RunError(
                f"{self.path} must end in {count:,} {'numbers' if count > 1 else 'number'} "
                f"after any lines of text, {advice}; it has {len(found):,}, and ends "
                f"{self._text.strip()[-80:]!r}"
            )
        return Result(found, not rows)


def read_result(
    folder: Path, result: str, names: list[str], count: int, places: Mapping[str, Place]
) -> Result:
    """The `count` results of a run, from the `result` file in its folder and from their places."""
    placed = {
        name: _Text(folder / (place.file or result)).at(name, place)
        for name, place in places.items()
    }
    rest = [name for name in names if name not in placed]
    found, is_by_position = (
        _Text(folder / result).unplaced(rest, count - len(placed)) if rest else ([], False)
    )
    return Result(
        [placed.get(name) or found.pop(0) for name in names] if placed else found, is_by_position
    )
