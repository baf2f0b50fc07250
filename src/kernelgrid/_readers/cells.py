"""Rows and their cells, and the names and units in a header."""

import csv
import datetime
import re
import unicodedata

from kernelgrid._readers.numerals import readings

Cell = str | float | datetime.datetime | datetime.time | datetime.timedelta
"""A text file has only text. What a workbook holds as a number or a time is never parsed again."""
Row = str | list[Cell]
"""A line that is yet to be split, or the cells of a sheet's row."""

COMMENT_MARKS = "#%!/"
_COMMENTS = ("#", "%", "!", "//")
_ERROR_CELL = re.compile(r"#(N/A|NV\b|DIV/0!|[A-Z]+[!?]|#{3,}([,;\t]|$))")
"""What a spreadsheet shows for a failed formula. It starts no comment."""
_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\((.*)\)|,\s*(\S+)|\s/\s*(\S+))")
_LONGEST_NAME = 200
"""A longer cell is not searched for a unit. It is a safety limit."""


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
    return text.startswith(_COMMENTS) and not _ERROR_CELL.match(text)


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


def key(name: Cell) -> str:
    """Names match whatever their case, their spaces, and a spreadsheet's leading quote."""
    return " ".join(unicodedata.normalize("NFKC", shown(name)).casefold().split()).lstrip("'")


def name_and_unit(title: str) -> tuple[str, str]:
    """The two parts of "temp [K]", "temp (K)", "temp, K" or "temp / K"."""
    match = _WITH_UNIT.fullmatch(title) if len(title) < _LONGEST_NAME else None
    return (match[1], plain_unit(match[match.lastindex or 0])) if match else (title, "")


def plain_unit(cell: Cell) -> str:
    """A unit without its brackets; empty for the marks of a pure number."""
    text = shown(cell).strip()
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    return "" if text in ("-", "–", "1") else text


def positions_of(name: str, header: list[str]) -> list[int]:
    """The columns with a name; or if there is none, those with that name and a unit."""
    exact = [c for c, title in enumerate(header) if key(title) == key(name)]
    return exact or [
        c for c, title in enumerate(header) if key(name_and_unit(title)[0]) == key(name)
    ]
