"""The tables of numbers among the lines that a program printed, and the names of their columns."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.names import plain_unit
from kernelgrid._readers.numerals import parse_number

_TOUCHING = re.compile(r"(?<=\d)(?=[+-]\d{0,20}\.\d)")
"""Where Fortran has left no room between two numbers."""
_PLAIN_ROW = re.compile(r"[\d\s.eE+-]*")
_NO_NUMBER = re.compile(r"\*{3,}|#?N/?A", re.IGNORECASE)
"""Fortran prints stars for a number that is too wide."""
_BRACKETS = re.compile(r"\[[^\[\]]{0,30}\]|\([^()]{0,30}\)")
_LISTED_NAMES = re.compile(r"\(([^()]*,[^()]*)\)")
"""CalculiX names the last columns in a sentence, as in "displacements (vx,vy,vz) for set"."""
_STAMP = re.compile(r"(?<!\w)([^\W\d]\w*)\s*[=:\s]\s*([+-]?\.?\d[\d.eEdD+-]*)\s*$")
_LONGEST_STAMP = 80
"""No more characters than this at the end of a heading are searched. It is a safety limit."""


def _cells(line: str) -> list[str]:
    return [cell.strip('"') for cell in re.split(r"[\s,;|]+", _TOUCHING.sub(" ", line)) if cell]


def numbers_of(line: str) -> list[float] | None:
    """The numbers of a line that holds nothing else."""
    if _PLAIN_ROW.fullmatch(line):
        try:
            return [float(cell) for cell in line.split()]
        except ValueError:  # Such as a rule, or Fortran's 1.5-100.
            pass
    numbers = []
    for cell in _cells(line):
        if "%" in cell or (number := parse_number(cell)) is None:
            return None
        numbers.append(number)
    return numbers


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """Successive lines with the same count of numbers."""

    heading: str
    """The line of text above them; empty if there is none, or if numbers lie between."""
    heading_line: int
    lines: list[int]
    """The line of each row. Lines count from 0."""
    rows: Floats
    first_row: str
    """As it was printed."""

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    @cached_property
    def headers(self) -> list[list[str]]:
        """The ways to read the heading as a name for each column. Brackets may hold units."""
        ways = []
        for text in (self.heading, _BRACKETS.sub("", self.heading)):
            for separator in (r"[\s,;|]+", r"[,;|\t]|\s{2,}"):
                cells = (cell.strip(' "') for cell in re.split(separator, text.lstrip(" #%!")))
                names = [cell for cell in cells if cell]
                ways.append(self._with_complex_parts(names) if text == self.heading else names)
        if self.stamp and (listed := _LISTED_NAMES.search(self.heading)):
            names = [name.strip() for name in listed[1].split(",")]
            ways = [[""] * (self.width - len(names)) + names]
        elif "=" in self.heading:
            return []
        return [names for names in ways if len(names) == self.width]

    def unit(self, column: int) -> str:
        """That in a heading such as "R [kohm]" or "R (kohm)". In "v(out)" there is none."""
        name = re.split(r"\s*\[| \(", self.headers[-1][column])[0] if self.headers else ""
        pattern = rf"(?<!\w){re.escape(name)}(?: ?\[| \()([^\])]{{1,30}})[\])]"
        return plain_unit(match[1]) if name and (match := re.search(pattern, self.heading)) else ""

    def _with_complex_parts(self, names: list[str]) -> list[str]:
        """SPICE prints a complex number as "re, im" under one name, or under the name twice."""
        cells = re.findall(r"\S+?,\t\S+|\S+", self.first_row)
        if len(cells) == len(names) < self.width:
            counts = [1 + ("\t" in cell) for cell in cells]
            names = [name for name, n in zip(names, counts, strict=True) for _ in range(n)]
        parts = []
        for name, group in itertools.groupby(names):
            count = len(list(group))
            parts += [f"{name}_re", f"{name}_im"] if count == 2 else [name] * count
        return parts

    @cached_property
    def stamp(self) -> tuple[str, float] | None:
        """The word and the number with which the heading ends, as in "and time 0.25"."""
        match = _STAMP.search(self.heading[-_LONGEST_STAMP:])
        number = parse_number(match[2]) if match else None
        return (match[1], number) if match and number is not None else None

    @property
    def kind(self) -> tuple[str, int]:
        """What the pages of one table have in common, and the blocks of one history."""
        heading = self.heading[: self.heading.rindex(self.stamp[0])] if self.stamp else self.heading
        words = [word for word in heading.split() if not word.strip(",").isdecimal()]
        return " ".join([*words, *(self.stamp or ())[:1]]), self.width

    def columns_named(self, name: str, *, any_case: bool = True) -> list[int]:
        """The columns with a name. Its exact spelling wins over another case."""
        for spelled in (str, str.casefold) if any_case else (str,):
            for names in self.headers:
                if found := [c for c, x in enumerate(names) if spelled(x) == spelled(name)]:
                    return found
        return []

    def columns_at(self, key: int | str) -> list[int]:
        """The columns with a name, or the one with a number: from 1, or from -1 for the last."""
        if isinstance(key, str):
            return self.columns_named(key)
        return [(key - (key > 0)) % self.width] if abs(key) <= self.width else []

    def mentions(self, names: Sequence[str]) -> bool:
        """Whether the heading has all of some names, even if its words are not one a column."""
        return {name.casefold() for name in names} <= set(_cells(self.heading.casefold()))

    def has(self, key: int | str) -> bool:
        return bool(self.columns_at(key))

    def title(self, column: int) -> str:
        """How messages speak of a column."""
        name = self.headers[0][column] if self.headers else ""
        return f"column {column + 1}" + (f" ({name})" if name else "")


def _rows(lines: Sequence[str]) -> Iterator[list[float] | None]:
    """The numbers of each line. Within a table, a cell that marks a missing one is NaN."""
    above = None
    for line in lines:
        row = numbers_of(line)
        if row is None and above and len(cells := _cells(line)) == len(above):
            marks = [bool(_NO_NUMBER.fullmatch(cell)) for cell in cells]
            filled = ("nan" if mark else cell for mark, cell in zip(marks, cells, strict=True))
            row = None if all(marks) else numbers_of(" ".join(filled))
        yield row
        above = row


def find_tables(lines: Sequence[str]) -> list[PrintedTable]:
    """All tables. Rules, empty lines and rows of units may lie between a heading and its rows."""
    tables = []
    heading_line = -1
    parsed = enumerate(_rows(lines))
    for width, group in itertools.groupby(parsed, lambda entry: len(entry[1] or ())):
        places, rows = zip(*group, strict=True)
        if width:
            heading = lines[heading_line] if heading_line >= 0 else ""
            first = lines[places[0]]
            tables.append(PrintedTable(heading, heading_line, list(places), np.array(rows), first))
            heading_line = -1
        else:
            texts = (k for k in reversed(places) if _has_words(lines[k]))
            heading_line = next(texts, -1)
    return tables


def _has_words(line: str) -> bool:
    return bool(_BRACKETS.sub("", line).strip(" \t-=+|,;#"))


def across_empty_lines(tables: Sequence[PrintedTable]) -> list[PrintedTable]:
    """The tables with the blocks that follow them after no text, as gnuplot's files have.

    A single row below a longer block stays apart, as it may be a total.
    """
    groups: list[list[PrintedTable]] = []
    for table in tables:
        first = groups[-1][0] if groups else None
        goes_on = first is not None and not table.heading and table.width == first.width
        if first and goes_on and (len(table.rows) > 1 or len(first.rows) == 1):
            groups[-1].append(table)
        else:
            groups.append([table])
    return [
        replace(
            group[0],
            lines=[line for table in group for line in table.lines],
            rows=np.vstack([table.rows for table in group]),
        )
        for group in groups
    ]
