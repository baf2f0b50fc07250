"""The lines of a text file or a spreadsheet, in whatever encoding it was saved."""

import csv
import io
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from kernelgrid._base.decoding import as_text

LONGEST_LINE = 1 << 20
"""A line must have fewer characters than this. It is a safety limit."""
LARGEST_WORKBOOK = 1 << 29
"""The most bytes in an unpacked .xlsx file. It is a safety limit."""


class _NoSuchSheetError(ValueError):
    """The workbook is readable, but lacks the sheet that was asked for."""


def read_lines(name: str, encoding: str | None = None, sheet: str | None = None) -> Iterator[str]:
    """The lines of a file, or of standard input for "-". A sheet comes as tab-separated lines."""
    source: Any = nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb")  # noqa: SIM115
    with source as file:
        if file.peek(4).startswith(b"PK\x03\x04"):
            # This is the signature of a zip archive, which an .xlsx file is.
            yield from _sheet_lines(name, file, sheet)
            return
        try:
            text = as_text(file, encoding)
        except LookupError:
            raise ValueError(f"--encoding {encoding} is unknown; try utf-8 or cp1252") from None
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
            if len(line) == LONGEST_LINE or "\0" in line:
                raise ValueError(
                    f"{name}, line {number}: expected text in lines of under {LONGEST_LINE:,} "
                    "characters. Save it as CSV or .xlsx, or give --encoding."
                )
            yield line


def _sheet_lines(name: str, file: Any, sheet: str | None) -> Iterator[str]:
    import openpyxl

    packed = io.BytesIO(file.read(LARGEST_WORKBOOK))
    try:
        archive = zipfile.ZipFile(packed)
        if sum(member.file_size for member in archive.infolist()) > LARGEST_WORKBOOK:
            raise ValueError(f"it unpacks to more than {LARGEST_WORKBOOK >> 20} MiB")
        # A program that writes formulas leaves their values empty or zero, and sets this flag.
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        book = openpyxl.load_workbook(packed, read_only=True, data_only=not stale)
        if sheet is not None and sheet not in book.sheetnames:
            raise _NoSuchSheetError(f"{name} has the sheets {book.sheetnames}, not {sheet!r}")
        page = book[sheet] if sheet else book.worksheets[0]
        page.reset_dimensions()
        for row in page.iter_rows(values_only=True):
            line = io.StringIO()
            cells = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
            csv.writer(line, delimiter="\t", lineterminator="\t\n").writerow(cells)
            yield line.getvalue()
    except _NoSuchSheetError:
        raise
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise ValueError(
            f"cannot read {name} as an .xlsx file: {error}. Save it as CSV."
        ) from error
