"""What a column means: each kind turns a cell into the number that stands for it."""

import math
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.caller import option
from kernelgrid._base.text import safe_text
from kernelgrid._inputs.notation import Names, Notation, Times, time_kind
from kernelgrid._readers.cells import ERROR_CELL, Cell, is_number, key, shown
from kernelgrid._readers.dates import Calendar, is_value, may_be_time
from kernelgrid._readers.layout import MISSING_MARKS
from kernelgrid._readers.numerals import parse_number, readings

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_WHOLE = re.compile(r"[+-]?[1-9]\d*")
_WITH_SUFFIX = re.compile(r"[+-]?[\d.,]+ ?(\D*)")
_DASHES = ("-", "--", "---", "–", "—")


def is_void(cell: Cell) -> bool:
    """Whether a cell has a dash or a spreadsheet's error, which stands where a value is lacking."""
    return isinstance(cell, str) and (cell in _DASHES or bool(ERROR_CELL.fullmatch(cell)))


class CellError(ValueError):
    """A cell that its column cannot take. The message goes on from the cell's text."""


class Spelling:
    """How one file writes its numbers and its missing cells."""

    def __init__(self, decimal: str | None, missing: Sequence[str]) -> None:
        self.decimal = decimal
        self.missing_marks = {*MISSING_MARKS, *(mark.strip().lower() for mark in missing)}
        self.missing_values = [value for mark in missing for value in readings(mark).values()]

    def is_missing(self, cell: Cell) -> bool:
        return isinstance(cell, str) and cell.lower() in self.missing_marks

    def settle(self, columns: Sequence[Sequence[Cell]]) -> None:
        """Take the decimal mark from the first cell of a sample that only one mark fits."""
        texts = (c for row in zip(*columns, strict=True) for c in row if isinstance(c, str))
        marks = (list(readings(text)) for text in texts if "," in text or "." in text)
        self.decimal = self.decimal or next((mark[0] for mark in marks if len(mark) == 1), None)

    def doubtful(self, column: Sequence[Cell]) -> str | None:
        """With no decimal mark settled: a cell like 1.500 that may well mean thousands.

        It does beside whole numbers that all stay below 1,000, if it has a zero at its end, which
        they would have too; or if they are far larger.
        """
        texts = [cell for cell in column if isinstance(cell, str)]
        dotted = [text for text in texts if _THOUSANDS.fullmatch(text)]
        whole = [abs(int(text)) for text in texts if len(text) < 20 and _WHOLE.fullmatch(text)]
        if self.decimal or not dotted or not whole or max(whole) >= 1000:
            return None
        is_dwarfed = max(whole) > 10 * max(abs(float(text)) for text in dotted)
        return next((text for text in dotted if is_dwarfed or text.endswith("0")), None)


class Column(ABC):
    """A kind of column."""

    notation = Notation()

    @abstractmethod
    def number(self, cell: Cell) -> float:
        """NaN for a missing cell. One that does not belong is a `CellError`."""


class Numbers(Column):
    """Numbers, under the file's decimal mark. The first cell that shows that mark fixes it."""

    def __init__(self, spelling: Spelling, *, may_be_missing: bool) -> None:
        self._spelling, self._may_be_missing = spelling, may_be_missing

    def number(self, cell: Cell) -> float:
        spelling = self._spelling
        if not isinstance(cell, str):
            if isinstance(cell, float):
                return cell
            raise CellError("is a date or a time, where a number is expected.")
        if cell.lower() in spelling.missing_marks:
            return math.nan
        if spelling.decimal and (value := parse_number(cell, spelling.decimal)) is not None:
            return value
        options = readings(cell)
        if spelling.decimal is None and options:
            # Until a mark is known, 1.234 has a decimal point, but 1,234 is ambiguous.
            if "," not in cell or len(options) == 1:
                spelling.decimal = next(iter(options)) if "." in cell or "," in cell else None
                return next(iter(options.values()))
            raise CellError(
                f"may be {options[',']:g} or {options['.']:g}. "
                f"Give the mark with {option('decimal')}."
            )
        if options:
            raise CellError(
                f"does not have the decimal mark {spelling.decimal!r}. "
                f"Mend it, or give {option('decimal')}."
            )
        is_mark = self._may_be_missing and not any(map(str.isdigit, cell))
        advice = (
            f"If it marks a missing value, give it to {option('missing')}."
            if is_mark
            else "Mend it, or drop the line."
        )
        raise CellError(f"is not a number. {advice}")


class Dates(Column):
    """Dates or durations, as seconds."""

    def __init__(self, spelling: Spelling, notation: Times, calendar: Calendar) -> None:
        self._spelling = spelling
        self.notation = notation
        self.calendar = calendar
        self._seconds = Numbers(spelling, may_be_missing=False)
        self._last: tuple[Cell, float] = "", math.nan

    def number(self, cell: Cell) -> float:
        if cell == self._last[0] or self._spelling.is_missing(cell):
            return self._last[1] if cell == self._last[0] else math.nan
        if not self.notation.is_text and is_number(cell):
            return self._seconds.number(cell)
        try:
            time = self.calendar.parse(shown(cell)) if isinstance(cell, str | float) else cell
            self._last = cell, float(self.notation.read(np.array([time], dtype=object), "it")[0])
        except (ValueError, OverflowError) as error:
            raise CellError(str(error).removeprefix("it ")) from None
        return self._last[1]


class Categories(Column):
    """Names, as their positions in a list. Without a list, they are numbered as they come."""

    def __init__(self, spelling: Spelling, names: Names | None) -> None:
        self._spelling, self._given = spelling, names
        self._positions: dict[str, float] = {}
        self._spellings: dict[str, str] = {}
        """The first spelling of each new name, whatever its case."""
        for written in (safe_text, str):  # A name may come as we write it.
            self._positions |= {
                written(n): float(k) for k, n in enumerate(names.names if names else ())
            }

    def knows(self, cell: Cell) -> bool:
        return shown(cell) in self._positions

    @property
    def notation(self) -> Names:  # type: ignore[override]
        return self._given or Names(list(self._positions))

    def number(self, cell: Cell) -> float:
        if not self.knows(cell):
            if self._spelling.is_missing(cell):
                return math.nan
            if ERROR_CELL.fullmatch(shown(cell)):
                raise CellError("is no name.")
            if self._given:
                try:
                    self._given.read(np.array([shown(cell)], dtype=object), "it")
                except ValueError as error:
                    raise CellError(f"is unknown: {error}") from None
            self._positions[shown(cell)] = float(len(self._positions))
            if (twin := self._spellings.setdefault(key(cell), shown(cell))) != shown(cell):
                warnings.warn(
                    f"{twin!r} and {shown(cell)!r} are taken as two names. If they are one, spell "
                    "them alike.",
                    RuntimeWarning,
                    stacklevel=1,
                )
        return self._positions[shown(cell)]


def known_column(
    notation: Notation, cells: Sequence[Cell], spelling: Spelling, order: str | None
) -> Column:
    """The column for an input that has this notation. `cells` is a sample of it."""
    if isinstance(notation, Names):
        return Categories(spelling, notation)
    if isinstance(notation, Times):
        return Dates(spelling, notation, Calendar(cells, order))
    return Numbers(spelling, may_be_missing=False)


def guessed_column(
    cells: Sequence[Cell], spelling: Spelling, order: str | None, *, may_be_missing: bool
) -> Column:
    """The column of which a sample has these cells."""
    filled = [cell for cell in cells if not spelling.is_missing(cell)]
    values = [cell for cell in filled if not is_void(cell)]
    if all(map(is_value, values)):
        filled = values  # Among names, a dash is one too.
    times = [cell for cell in filled if may_be_time(cell) and not is_number(cell)]
    if 2 * len(times) > len(filled):
        calendar = Calendar(times, order)
        try:
            kind = time_kind([calendar.parse(x) if isinstance(x, str) else x for x in times[:1]])
        except ValueError:
            kind = "date"  # Reading the cell will say what is wrong with it.
        return Dates(spelling, Times(kind or "date"), calendar)
    # Numbers with one unit, such as 300K, and formulas are mistakes, and no names.
    suffixes = {match and match[1] for match in (_WITH_SUFFIX.fullmatch(shown(c)) for c in filled)}
    are_words = 2 * sum(is_number(c) or shown(c)[:1] in "=#" for c in filled) < len(filled)
    if are_words and (len(suffixes) > 1 or None in suffixes):
        return Categories(spelling, None)
    return Numbers(spelling, may_be_missing=may_be_missing)
