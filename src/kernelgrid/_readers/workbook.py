"""The typed cells of an .xlsx file's sheets."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from kernelgrid._base.caller import option
from kernelgrid._readers.cells import Cell

SIGNATURE = b"PK\x03\x04"
"""That of a zip archive, which an .xlsx file is."""
LARGEST_WORKBOOK = 1 << 29
"""The most bytes in an unpacked .xlsx file. It is a safety limit."""

_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": b"http://schemas.openxmlformats.org/officeDocument/2006/relationships",
}
"""The strict format differs from the usual one in the names of these namespaces."""
_CALCULATED = re.compile(rb"<(?:\w+:)?calcPr\b[^>]*>")
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcMode="manual"')
_MOST_CELLS = 1 << 25
"""The most cells of a sheet, with the empty ones to the left of others. It is a safety limit."""
_ZEROS = ("", 0.0, datetime.time(), datetime.timedelta())
"""What the saved value of a formula is before it is calculated, in each format of a cell."""

Cells = dict[tuple[int, int], Cell]
"""Cells by their row and their column, which count from 1."""


@contextmanager
def _explaining(name: str) -> Iterator[None]:
    """openpyxl raises errors of any kind for a damaged file, and warns of parts that we ignore."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(
            f"cannot read {name} as an .xlsx file: {error}. Save it as CSV."
        ) from error


def _without_strict_names(archive: zipfile.ZipFile) -> io.BytesIO:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for member in archive.namelist():
            data = archive.read(member)
            for strict, usual in _STRICT.items():
                data = data.replace(strict, usual)
            copy.writestr(member, data)
    return packed


def _typed(value: object) -> Cell:
    if isinstance(value, datetime.datetime | datetime.time | datetime.timedelta):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else " ".join(str(value).split())


class Workbook:
    """An .xlsx file. A formula without a saved value comes as its text, which is no number."""

    def __init__(self, file: io.BufferedReader, name: str) -> None:
        import openpyxl

        self._name, packed = name, io.BytesIO(file.read(LARGEST_WORKBOOK))
        with _explaining(name):
            archive = zipfile.ZipFile(packed)
            if sum(member.file_size for member in archive.infolist()) > LARGEST_WORKBOOK:
                raise ValueError(f"it unpacks to more than {LARGEST_WORKBOOK >> 20} MiB")
            settings = archive.read("xl/workbook.xml")
            packed = _without_strict_names(archive) if next(iter(_STRICT)) in settings else packed
            self._archive = zipfile.ZipFile(packed)
            self._book = openpyxl.load_workbook(packed, read_only=True)
        calculation = _CALCULATED.search(settings)
        self._is_calculated = bool(calculation and not _NOT_CALCULATED.search(calculation[0]))

    def sheets(self, wanted: str | None) -> list[str]:
        """The sheets to look at: the one that is wanted, or all visible ones that have cells."""
        pages = self._book.worksheets
        names = [
            p.title
            for p in pages
            if p.title == wanted or (wanted is None and p.sheet_state == "visible")
        ]
        if not names:
            hidden = f"and none is visible. Give {option('sheet')}."
            asked = hidden if wanted is None else f"not {wanted!r}"
            raise ValueError(f"{self._name} has the sheets {[p.title for p in pages]}, {asked}")
        return names

    def rows(self, sheet: str) -> tuple[list[list[Cell]], list[int]]:
        """The rows of a sheet, and the numbers of the hidden ones that hold something."""
        with _explaining(self._name):
            markup = self._archive.read(self._book[sheet]._worksheet_path)  # noqa: SLF001
            parser = self._parser(sheet, markup, has_values=True)
            cells: Cells = {
                (r, cell["column"]): _typed(cell["value"])
                for r, row in parser.parse()
                for cell in row
                if cell["value"] is not None
            }
            if re.search(rb"<(\w+:)?f[ >/]", markup):
                self._mark_unsaved(cells, self._parser(sheet, markup, has_values=False))
            rows: list[list[Cell]] = [[] for _ in range(max(cells, default=[0])[0])]
            merged = parser.merged_cells.mergeCell if parser.merged_cells else []
            size = 0
            for (r, c), cell in chain(cells.items(), _merged_down(cells, merged, len(rows))):
                lacking = max(c - len(rows[r - 1]), 0)
                if (size := size + lacking) > _MOST_CELLS:
                    raise ValueError(f"the sheet {sheet!r} spans more than {_MOST_CELLS:,} cells")
                rows[r - 1] += [""] * lacking
                rows[r - 1][c - 1] = cell
        marked = {
            r for r, row in parser.row_dimensions.items() if row.get("hidden") in ("1", "true")
        }
        return rows, [r for r, row in enumerate(rows, 1) if row and str(r) in marked]

    def _parser(self, sheet: str, markup: bytes, *, has_values: bool) -> Any:
        """openpyxl's own, which is not public. Its public rows are filled up to the last cell
        that has a style, and do not say whether they are hidden."""
        from openpyxl.worksheet._reader import WorkSheetParser

        book = self._book
        strings = book[sheet]._shared_strings  # noqa: SLF001
        formats = book._date_formats, book._timedelta_formats  # noqa: SLF001
        return WorkSheetParser(io.BytesIO(markup), strings, has_values, book.epoch, *formats)

    def _mark_unsaved(self, cells: Cells, parser: Any) -> None:
        """A program that writes formulas leaves their values empty, or makes them all zero."""
        formulas = {
            (r, cell["column"]): str(getattr(cell["value"], "text", cell["value"]))
            for r, row in parser.parse()
            for cell in row
            if cell["data_type"] == "f"
        }
        counts = Counter(c for _, c in formulas)
        with_values = {c for r, c in formulas if cells.get((r, c), "") not in _ZEROS}
        for (r, c), formula in formulas.items():
            is_blank = cells.get((r, c), "") == "" and not (self._is_calculated and '""' in formula)
            is_all_zero = c not in with_values and (counts[c] > 1 or not with_values)
            if is_blank or (is_all_zero and not self._is_calculated):
                cells[r, c] = formula if formula.startswith("=") else f"={formula}"


def _merged_down(cells: Cells, ranges: Any, height: int) -> Iterator[tuple[tuple[int, int], Cell]]:
    """A cell that is merged down its column stands for each of its rows."""
    for left, top, _, bottom in (merged.bounds for merged in ranges):
        if (top, left) in cells:
            yield from (((r, left), cells[top, left]) for r in range(top, min(bottom, height) + 1))
