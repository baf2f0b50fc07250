"""Rows and their cells, and the names and units in a header."""

import csv
import datetime
import re

from kernelgrid._inputs.names import name_key
from kernelgrid._readers.numerals import readings

Cell = str | float | datetime.datetime | datetime.time | datetime.timedelta
"""A text file has only text. What a workbook holds as a number or a time is never parsed again."""
Row = str | list[Cell]
"""A line that is yet to be split, or the cells of a sheet's row."""

COMMENT_MARKS = "#%!/"
_COMMENTS = ("#", "%", "!", "//")
ERROR_CELL = re.compile(r"#(N/A|NV\b|[¡¿]?(DIV/0|[A-Z]+)[!?]|#{3,}([,;\t]|$))|Err:\d{3}")
"""What a spreadsheet shows for a failed formula. It starts no comment."""


def split(row: Row, delimiter: str) -> list[Cell]:
    """The cells of a row, without empty ones at its end."""
    cells: list[Cell]
    if isinstance(row, str):
        line = row.strip().replace("\t", " ") if delimiter == " " else row.rstrip("\n")
        try:
            texts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            texts = [line]
        cells = [text.strip() for text in texts]
    else:
        cells = list(row)
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _start(row: Row) -> str:
    """The text with which a row begins."""
    if isinstance(row, str):
        return row.strip().lstrip('"')
    return next((str(cell) for cell in row if cell != ""), "")


def is_blank(row: Row) -> bool:
    return not _start(row).strip(' \t;,|"\x1a')


def is_comment(row: Row) -> bool:
    text = _start(row)
    return text.startswith(_COMMENTS) and not ERROR_CELL.match(text)


def uncommented(row: Row) -> Row:
    if isinstance(row, str):
        return row.strip(" ").lstrip(COMMENT_MARKS)
    return [
        cell.lstrip(COMMENT_MARKS + " ") if isinstance(cell, str) else cell for cell in row[:1]
    ] + row[1:]


def is_rule(cells: list[Cell]) -> bool:
    """Whether a row is only a line of dashes, as under a Markdown header."""
    text = "".join(map(str, cells))
    return not text.strip("-=_+:| ") and max(len(str(cell)) for cell in cells) > 1


def is_number(cell: Cell) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, float)


def shown(cell: Cell) -> str:
    """A cell as text."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def key(cell: Cell) -> str:
    """What is compared of a cell that holds a name."""
    return name_key(shown(cell))
