"""The one reader of tables: it finds the layout, and streams the columns that are wanted."""

import argparse
import contextlib
import csv
import difflib
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._cli.output import safe_text
from kernelgrid._cli.reading.lines import read_lines
from kernelgrid._cli.reading.numerals import parse_number, readings
from kernelgrid._inputs.notation import Names, Notation

_SAMPLE, _LAYOUT_LINES = 2000, 200
"""How many of the first lines decide the decimal mark, and the layout. They limit the cost."""
_CHUNK_LINES, _CHUNK_BYTES = 1 << 15, 1 << 22
"""How much text is parsed at a time. They are limits on memory."""
_QUOTED_LINES = 100
"""How far beyond a chunk the end of a quoted cell is sought. It is a safety limit."""
_MOST_NUMBERS = 200_000_000
"""The most numbers in a table that is read whole. It is a safety limit."""
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%", "!", "//")
_ERROR_CELL = re.compile(r"#(N/A|NV\b|DIV/0!|[A-Z]+[!?]|#{3,}[,;\t])")
"""What a spreadsheet shows for a failed formula. It starts no comment."""
_MISSING_MARKS = ("", "na", "n/a", "#n/a")


def _key(name: str) -> str:
    """Names match whatever their case, their spaces, and a spreadsheet's leading quote."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("'")


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without empty ones at its end."""
    line = line.strip().replace("\t", " ") if delimiter == " " else line.rstrip("\n")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _is_data(line: str) -> bool:
    """Whether a line is neither empty nor a comment."""
    text = line.strip().lstrip('"')
    if not text.strip(' \t;,|"\x1a'):
        return False
    return not text.startswith(_COMMENTS) or bool(_ERROR_CELL.match(text))


class _Layout(NamedTuple):
    """How a file is laid out. Its rows of data begin at the line `start`, counted from 0."""

    delimiter: str
    header: list[str]
    start: int


class _SplitSample:
    """The first lines of a file, split by one candidate for the delimiter."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        self._delimiter = delimiter
        # A header may be written as a comment.
        self._rows = [_split(line.strip(" ").lstrip("#%!/"), delimiter) for line in lines]
        self._numeric = [sum(bool(readings(cell)) for cell in row) for row in self._rows]
        self._data = [k for k, line in enumerate(lines) if _is_data(line) and self._numeric[k]]

    def words(self) -> set[str]:
        """The cells of the rows without numbers, which might be names of columns."""
        return {cell for k, row in enumerate(self._rows) if not self._numeric[k] for cell in row}

    def layout_by_names(self, names: set[str]) -> _Layout | None:
        """Take as header the last row with all `names` before the data begin."""
        headers = [k for k, row in enumerate(self._rows) if names <= set(map(_key, row))]
        if not headers:
            return None
        first = next(
            (k for k in self._data if k > headers[0] and k not in headers), len(self._rows)
        )
        last = max(k for k in headers if k < first)
        return _Layout(self._delimiter, self._rows[last], last + 1)

    def layout_by_numbers(self, columns: list[int]) -> _Layout | None:
        """Find where the data begin, and take as header the nearest row above of equal width."""
        rows, data = self._rows, self._data
        if not data:
            return None
        full = [k for k in data if all(c < len(rows[k]) and readings(rows[k][c]) for c in columns)]
        # Rows with a missing cell may come before the first full one. Unlike a title, at least
        # half of such a row is numbers.
        width = len(rows[full[0]]) if full else 0
        mostly_numbers = [k for k in data if 2 * self._numeric[k] >= max(width, len(rows[k]))]
        start = min(full[:1] + mostly_numbers, default=data[0])
        above = [row for row in rows[:start] if len(row) == len(rows[start])]
        header = above[-1] if above else [""] * max(len(rows[k]) for k in data)
        return _Layout(self._delimiter, header, start)

    def numeric_share(self, start: int) -> float:
        """The share of numbers among the cells of the data from the line `start` on."""
        body = [k for k in self._data if k >= start]
        cells = sum(len(self._rows[k]) for k in body)
        return sum(self._numeric[k] for k in body) / max(1, cells)


class _TextColumn:
    """The numbers that stand for the names or the dates in a column."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._known: dict[str, float] = {}
        if isinstance(notation, Names):  # A name may come as it is, or as we write it.
            for spelling in (safe_text, str):
                self._known |= {spelling(name): float(k) for k, name in enumerate(notation.names)}

    def number(self, cell: str, what: str) -> float:
        if cell in self._known:
            return self._known[cell]
        return float(self._notation.read(np.array([cell], dtype=object), what)[0])


class Reader:
    """Reads some columns of a table as numbers, a piece at a time.

    `wanted` holds names, or column numbers from 1. They are followed by the `optional` columns
    that the file has, which are listed in `present`. `names` holds what the file calls them all.
    A column of names or dates needs an entry in `notations`, under the key by which it is wanted.
    """

    def __init__(
        self,
        path: str,
        wanted: Sequence[str],
        options: argparse.Namespace,
        optional: Sequence[str] = (),
        notations: Mapping[str, Notation] | None = None,
    ) -> None:
        self.file = "standard input" if path == "-" else path
        texts = {name: notation for name, notation in (notations or {}).items() if notation.is_text}
        self._numeric = [name for name in wanted if name not in texts]
        self._wanted, self._decimal = wanted, options.decimal
        self._missing_marks = {*_MISSING_MARKS, *(mark.strip().lower() for mark in options.missing)}
        self._missing_values = [v for mark in options.missing for v in readings(mark).values()]
        lines = read_lines(path, options.encoding, options.sheet)
        sample = self._take(lines, _SAMPLE)
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
        if given is not None and len(given) != 1:
            raise ValueError(f'--delimiter must be one character, "tab" or "space"; got {given!r}')
        given = "\t" if path.lower().endswith((".xlsx", ".xlsm")) else given
        self._delimiter, header, self._start = self._find_layout(
            sample, (given,) if given else _DELIMITERS
        )
        self._width, self._header = len(header), list(map(_key, header))
        self.present = [name for name in optional if self._header.count(_key(name)) == 1]
        self._columns = [self._column(name) for name in (*wanted, *self.present)]
        self._text_columns = {
            j: _TextColumn(texts[name])
            for j, name in enumerate((*wanted, *self.present))
            if name in texts
        }
        self.names = [header[c] or f"column{c + 1}" for c in self._columns]
        self._lines = itertools.chain(sample[self._start :], lines)
        cells = [c for line in sample[self._start :] if _is_data(line) for c in self._pick(line)]
        marks = [list(readings(c)) for c in cells if "," in c or "." in c]
        self._decimal = self._decimal or next(
            (fitting[0] for fitting in marks if len(fitting) == 1), None
        )

    @staticmethod
    def _take(lines: Iterator[str], count: int) -> list[str]:
        """The next `count` lines, or fewer if they are long."""
        taken, size = [], 0
        for line in itertools.islice(lines, count):
            taken.append(line)
            if (size := size + len(line)) > _CHUNK_BYTES:
                break
        return taken

    def _pick(self, line: str) -> list[str]:
        """The cells of a line in the wanted columns of numbers."""
        cells = _split(line, self._delimiter)
        columns = [c for j, c in enumerate(self._columns) if j not in self._text_columns]
        return [cells[c] for c in columns if c < len(cells)]

    def _find_layout(self, sample: list[str], delimiters: Sequence[str]) -> _Layout:
        """The layout under the delimiter that finds the wanted names and the most numbers."""
        named = {_key(name) for name in self._wanted if not name.isdecimal()}
        shares: list[float] = []
        layouts: list[_Layout] = []
        words: set[str] = set()
        for delimiter in delimiters:
            split = _SplitSample(sample[:_LAYOUT_LINES], delimiter)
            words |= split.words()
            if named:
                layout = split.layout_by_names(named)
            else:
                layout = split.layout_by_numbers([int(name) - 1 for name in self._numeric])
            if layout is not None:
                layouts.append(layout)
                # Rounding makes a near tie a tie, which goes to the earlier delimiter.
                shares.append(round(split.numeric_share(layout.start), 1))
        if not layouts:
            raise self._no_header_error(named - set(map(_key, words)), words)
        return layouts[shares.index(max(shares))]

    def _no_header_error(self, unseen: set[str], words: set[str]) -> ValueError:
        """The error for the `unseen` names, with a suggestion from the `words` of the file."""
        absent = [name for name in self._wanted if _key(name) in unseen]
        near = difflib.get_close_matches(absent[0], words, n=1) if absent else []
        hint = f" Did you mean {near[0]!r}?" if near else ""
        return ValueError(
            f"{self.file} has no header line with the columns "
            f"{absent or list(self._wanted)}, or no rows.{hint}"
            " Without a header, give columns by number from 1 (for eval, with --columns)."
        )

    def _column(self, name: str) -> int:
        """The position, from 0, of a column given by its name or its number."""
        if name.isdecimal():
            if not 1 <= int(name) <= self._width:
                raise ValueError(
                    f"{self.file} has the columns 1 to {self._width}, not {name}. Check "
                    "--delimiter."
                )
            return int(name) - 1
        places = [c + 1 for c, key in enumerate(self._header) if key == _key(name)]
        if len(places) > 1:
            raise ValueError(
                f"{self.file}, line {self._start}: the columns {places} are all named {name!r}. "
                "Give the one you mean by its number (for eval, with --columns)."
            )
        return places[0] - 1

    def __iter__(self) -> Iterator[tuple[Floats, Ints]]:
        """Pieces of values, with NaN for missing cells, and the line of each row."""
        first = self._start + 1
        while lines := self._take(self._lines, _CHUNK_LINES):
            if sum(line.count('"') for line in lines) % 2:  # A quoted cell runs on.
                for line in itertools.islice(self._lines, _QUOTED_LINES):
                    lines.append(line)
                    if line.count('"') % 2:
                        break
            values, numbers = self._parse_plain(lines) or self._parse(lines, first)
            is_missing = np.isin(values, self._missing_values)
            is_missing[:, list(self._text_columns)] = False
            values[is_missing] = np.nan
            yield values, first + numbers
            first += len(lines)

    def _parse_plain(self, lines: list[str]) -> tuple[Floats, Ints] | None:
        """The quick way, for lines that are nothing but plain numbers."""
        # Whole numbers read the same under any decimal mark.
        plain = self._decimal == "." or not any("." in line for line in lines)
        if plain and not self._text_columns and _is_data(lines[0]):
            with contextlib.suppress(ValueError):
                delimiter = None if self._delimiter == " " else self._delimiter
                values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
                if values.shape == (len(lines), self._width):
                    return values[:, self._columns], np.arange(len(lines))
        return None

    def _parse(self, lines: list[str], first: int) -> tuple[Floats, Ints]:
        """The values of any lines, cell by cell, and the position of each row among the lines."""
        rows, numbers, remaining = [], [], enumerate(lines)
        for k, line in remaining:
            if not _is_data(line):
                continue
            opens = line.lstrip().startswith('"') or f'{self._delimiter}"' in line
            while opens and line.count('"') % 2:
                more = next(remaining, None)
                if more is None:
                    raise ValueError(f"{self.file}, line {first + k}: a quote is never closed")
                line = f"{line.rstrip()} {more[1]}"
            cells = _split(line, self._delimiter)
            if list(map(_key, cells)) == self._header:
                continue
            spaced = self._delimiter == " "
            short = (
                len(cells) < self._width
                if spaced
                else line.count(self._delimiter) < max(self._columns)
            )
            if len(cells) > self._width or (short and self._delimiter != "\t"):
                raise ValueError(
                    f"{self.file}, line {first + k}: it has {len(cells)} columns, and the others "
                    f"{self._width}. Mend the line, or check --delimiter."
                )
            cells += [""] * (self._width - len(cells))
            rows.append([self._number(cells[c], first + k, j) for j, c in enumerate(self._columns)])
            numbers.append(k)
        return np.array(rows, dtype=float).reshape(-1, len(self._columns)), np.array(
            numbers, dtype=np.int64
        )

    def _number(self, cell: str, line: int, j: int) -> float:
        """The value of a cell. The first number with a decimal mark fixes it for the file."""
        if j in self._text_columns:
            try:
                return self._text_columns[j].number(cell, f"{self.where(line, j)}: the cell")
            except ValueError:
                if cell.lower() not in self._missing_marks:
                    raise
        if cell.lower() in self._missing_marks:
            return math.nan
        if self._decimal and (value := parse_number(cell, self._decimal)) is not None:
            return value
        options = readings(cell)
        if self._decimal is None and options:
            # Until a mark is known, 1.234 has a decimal point, but 1,234 is ambiguous.
            if "," not in cell or len(options) == 1:
                self._decimal = next(iter(options)) if "." in cell or "," in cell else None
                return next(iter(options.values()))
            fault = f"may be {options[',']:g} or {options['.']:g}. Give the mark with --decimal."
        elif options:
            fault = f"does not have the decimal mark {self._decimal!r}. Mend it, or give --decimal."
        elif cell.startswith("="):
            fault = "is a formula with no value. Open the file in a spreadsheet, and save it."
        else:
            fault = "is not a number. If it marks a missing value, give it to --missing."
        raise ValueError(f"{self.where(line, j)}: {cell[:40]!r} {fault}")

    def where(self, line: int, j: int) -> str:
        """The place of a cell in the wanted column j, for a message."""
        return f"{self.file}, line {line}, column {self.names[j]!r}"

    def require_finite(self, values: Floats, lines: Ints) -> None:
        """Raise at the first missing or infinite cell. `values` has the leading wanted columns."""
        for row, j in np.argwhere(~np.isfinite(values))[:1]:
            raise ValueError(
                f"{self.where(lines[row], j)}: expected a finite number. Fill it in, or "
                "drop the line."
            )

    def whole(self, most: int = _MOST_NUMBERS) -> tuple[Floats, Ints]:
        """All rows at once, up to `most` numbers."""
        pieces, size = [], 0
        for piece in self:
            pieces.append(piece)
            if (size := size + piece[0].size) > most:
                raise ValueError(f"{self.file} has more than {most:,} numbers, which is the limit")
        if not size:
            raise ValueError(f"{self.file} has no rows")
        return np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])
