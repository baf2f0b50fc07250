"""The typed cells of an .xlsx file's sheets."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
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
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\b[^>]*\bref="([A-Z]+\d+:[A-Z]+\d+)"')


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
            self._values, self._formulas = (
                openpyxl.load_workbook(packed, read_only=True, data_only=flag)
                for flag in (True, False)
            )
        calculation = _CALCULATED.search(settings)
        self._is_calculated = bool(calculation and not _NOT_CALCULATED.search(calculation[0]))

    def sheets(self, wanted: str | None) -> list[str]:
        """The sheets to look at: the one that is wanted, or all visible ones that have cells."""
        pages = self._values.worksheets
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

    def rows(self, sheet: str) -> list[list[Cell]]:
        with _explaining(self._name):
            page = self._values[sheet]
            page.reset_dimensions()
            rows = [[_typed(value) for value in row] for row in page.iter_rows(values_only=True)]
            markup = self._archive.read(page._worksheet_path)  # noqa: SLF001 (no public way)
            if re.search(rb"<(\w+:)?f[ >/]", markup):
                self._mark_unsaved(rows, self._formulas[sheet])
            _fill_merged(rows, markup)
        return rows

    def _mark_unsaved(self, rows: list[list[Cell]], page: Any) -> None:
        """A program that writes formulas leaves their values empty, or makes them all zero."""
        page.reset_dimensions()
        formulas = {
            (r, c): str(getattr(cell.value, "text", cell.value))
            for r, row in enumerate(page.iter_rows())
            for c, cell in enumerate(row)
            if cell.data_type == "f"
        }
        counts = Counter(c for _, c in formulas)
        with_values = {c for r, c in formulas if rows[r][c] not in ("", 0.0)}
        for (r, c), formula in formulas.items():
            is_blank = rows[r][c] == "" and not (self._is_calculated and '""' in formula)
            is_all_zero = c not in with_values and (counts[c] > 1 or not with_values)
            if is_blank or (is_all_zero and not self._is_calculated):
                rows[r][c] = formula if formula.startswith("=") else f"={formula}"


def _fill_merged(rows: list[list[Cell]], markup: bytes) -> None:
    """A cell that is merged down its column stands for each of its rows."""
    from openpyxl.utils import range_boundaries

    for reference in _MERGED.findall(markup):
        left, top, _, bottom = (int(edge or 0) for edge in range_boundaries(reference.decode()))
        if top <= len(rows) and left <= len(rows[top - 1]):
            for row in rows[top:bottom]:
                row += [""] * (left - len(row))
                row[left - 1] = rows[top - 1][left - 1]
