"""Finding the table in a file: which sheet holds the wanted columns, and in which layout."""

import contextlib
import io
import itertools
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

from kernelgrid._base.caller import option
from kernelgrid._inputs.notation import Notation
from kernelgrid._readers.cells import Row, is_number
from kernelgrid._readers.layout import (
    DELIMITERS,
    NoLayoutError,
    SheetLayout,
    find_layout,
    find_whole_layout,
)
from kernelgrid._readers.lines import read_lines
from kernelgrid._readers.matrix import Matrix, find_matrix
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._readers.workbook import SIGNATURE, Workbook

_SAMPLE = 2000
"""How many of the first rows decide the decimal mark and each column's kind. It limits the cost."""
_CHUNK_BYTES = 1 << 22
"""How much text is parsed at a time. It is a limit on memory."""
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class Wanted(NamedTuple):
    """The columns to read, by their names or by their numbers from 1. With none, all are."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    inputs: Mapping[str, Notation | None] = {}
    """Those that hold inputs, each with its notation, or None to have that guessed. All others hold
    numbers that may be missing."""
    may_be_matrix: bool = False
    knows_roles: bool = True
    """If not, any of the `inputs` may as well be an output."""


class Sheet(NamedTuple):
    """A text file, or one sheet of a workbook."""

    name: str
    sample: list[Row]
    """Its first rows."""
    rest: Iterator[Row]
    hidden: list[int]
    """The lines that it hides."""


class FoundTable(NamedTuple):
    """Where a table is, and its columns to read."""

    sheet: Sheet
    wanted: Wanted
    layout: SheetLayout
    matrix: Matrix | None = None
    """Its top row, if it is a two-way table."""


def take(rows: Iterator[Row], count: int) -> list[Row]:
    """The next `count` rows, or fewer if they are long."""
    taken, size = [], 0
    for row in itertools.islice(rows, count):
        taken.append(row)
        if (size := size + len(row)) > _CHUNK_BYTES:
            break
    return taken


def sheets_of(path: str, options: ReadingOptions) -> Generator[Sheet]:
    """A text, or each sheet that may be meant. The file stays open until this is closed."""
    name = "standard input" if path == "-" else path
    with contextlib.ExitStack() as stack:
        opened = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        file = cast(io.BufferedReader, opened)
        if file.peek(4).startswith(SIGNATURE):
            book = Workbook(file, name)
            for title in book.sheets(options.sheet):
                listed, hidden = book.rows(title)
                rows = iter(listed)
                yield Sheet(f"{name}, sheet {title!r}", take(rows, _SAMPLE), rows, hidden)
        else:
            lines = stack.enter_context(
                contextlib.closing(read_lines(file, name, options.encoding))
            )
            yield Sheet(name, take(lines, _SAMPLE), lines, [])


def find_table(sheets: Iterable[Sheet], wanted: Wanted, options: ReadingOptions) -> FoundTable:
    """That of the first sheet which has the wanted columns."""
    given = _DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if given is not None and len(given) != 1:
        raise ValueError(
            f'{option("delimiter")} must be one character, "tab" or "space"; got {given!r}'
        )
    errors = []
    for sheet in sheets:
        is_text = not sheet.sample or isinstance(sheet.sample[0], str)
        delimiters = (given,) if given and is_text else DELIMITERS[: None if is_text else 1]
        try:
            if wanted.required:
                return _with_columns(sheet, delimiters, wanted, is_matrix=options.matrix)
            return _with_all_columns(sheet, delimiters, options)
        except NoLayoutError as error:
            errors.append(error)
    raise errors[0]


def _with_columns(
    sheet: Sheet, delimiters: Sequence[str], wanted: Wanted, *, is_matrix: bool
) -> FoundTable:
    required = wanted.required
    numeric = [n for n in required if not getattr(wanted.inputs.get(n), "is_text", False)]
    if is_matrix and not wanted.may_be_matrix:
        raise ValueError(
            f"{option('matrix', True)} needs a name for each of two directions and one output"
        )
    matrix = find_matrix(sheet.sample, delimiters) if wanted.may_be_matrix else None
    # A corner such as temp\pressure is surer than a header, which may be a title's words.
    if not (is_matrix or (matrix and matrix.names_both(required))):
        try:
            layout = find_layout(sheet.name, sheet.sample, required, numeric, delimiters)
            return FoundTable(sheet, wanted, layout)
        except NoLayoutError as error:
            if matrix is None:
                raise
            if is_number(matrix.corner):
                raise NoLayoutError(
                    f"{error} If one direction runs across its top, give {option('matrix', True)}."
                ) from None
    if matrix is None:
        raise NoLayoutError(f"{sheet.name} has no top row of numbers above rows of as many")
    layout = SheetLayout(matrix.delimiter, matrix.titles(required), matrix.row, matrix.row + 1)
    return FoundTable(sheet, wanted, layout, matrix)


def _with_all_columns(
    sheet: Sheet, delimiters: Sequence[str], options: ReadingOptions
) -> FoundTable:
    """A table of which nothing is known. All its columns become wanted."""
    matrix = find_matrix(sheet.sample, delimiters)
    named = matrix.names_in_corner() if matrix else None
    if named or options.matrix:
        asked = [*(named or ("side", "top")), "value"]
        wanted = Wanted(asked, (), dict.fromkeys(asked), True, knows_roles=False)
        return _with_columns(sheet, delimiters, wanted, is_matrix=True)
    if options.decimal == "," and len(delimiters) > 1:
        # Commas then part the columns only where the numbers are quoted.
        is_quoted = any('"' in row for row in sheet.sample if isinstance(row, str))
        delimiters = [mark for mark in delimiters if mark != "," or is_quoted]
    layout = find_whole_layout(sheet.name, sheet.sample, delimiters)
    if matrix and layout.header_row is None and not is_number(matrix.corner):
        raise NoLayoutError(
            f"{sheet.name} has no header, and line {matrix.row + 1} looks like the top of a "
            f"two-way table. If it is, give {option('matrix', True)}."
        )
    asked = [str(c + 1) for c in range(len(layout.header))]
    return FoundTable(sheet, Wanted(asked, (), dict.fromkeys(asked), knows_roles=False), layout)
