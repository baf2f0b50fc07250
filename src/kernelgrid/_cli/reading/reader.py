"""The one reader of tables: it finds the layout, and streams the columns that are wanted."""

import argparse
import contextlib
import csv
import difflib
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._cli.reading.lines import read_lines
from kernelgrid._cli.reading.numerals import parse_number, readings

_SAMPLE, _CHUNK_LINES, _CHUNK_BYTES = 2000, 1 << 15, 1 << 22
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%", "!", "//")
_ERROR_CELL = re.compile(r"#(N/A|NV\b|DIV/0!|[A-Z]+[!?]|#{3,}[,;\t])")
"""What a spreadsheet shows for a failed formula. It starts no comment."""
_GAPS = ("", "na", "n/a", "#n/a")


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


class Reader:
    """`wanted` are names, or column numbers from 1. Those of `optional` that are `present` follow.

    `names` has what the file calls them.
    """

    def __init__(
        self,
        path: str,
        wanted: Sequence[str],
        options: argparse.Namespace,
        optional: Sequence[str] = (),
    ) -> None:
        self.file = "standard input" if path == "-" else path
        self._wanted, self._decimal = wanted, options.decimal
        self._gaps = {*_GAPS, *(mark.strip().lower() for mark in options.missing)}
        self._gap_values = [v for mark in options.missing for v in readings(mark).values()]
        lines = read_lines(path, options.encoding, options.sheet)
        sample = self._take(lines, _SAMPLE)
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
        if given is not None and len(given) != 1:
            raise ValueError(f'--delimiter must be one character, "tab" or "space"; got {given!r}')
        given = "\t" if path.lower().endswith((".xlsx", ".xlsm")) else given
        header = self._find_layout(sample, (given,) if given else _DELIMITERS)
        self._width, self._header = len(header), list(map(_key, header))
        self.present = [name for name in optional if self._header.count(_key(name)) == 1]
        self._columns = [self._column(name) for name in (*wanted, *self.present)]
        self.names = [header[c] or f"column{c + 1}" for c in self._columns]
        self._lines = itertools.chain(sample[self._start :], lines)
        cells = [
            c for line in sample[self._start :] if self._is_data(line) for c in self._pick(line)
        ]
        marks = [list(readings(c)) for c in cells if "," in c or "." in c]
        self._decimal = self._decimal or next((own[0] for own in marks if len(own) == 1), None)

    @staticmethod
    def _take(lines: Iterator[str], count: int) -> list[str]:
        taken, size = [], 0
        for line in itertools.islice(lines, count):
            taken.append(line)
            if (size := size + len(line)) > _CHUNK_BYTES:
                break
        return taken

    def _is_data(self, line: str) -> bool:
        text = line.strip().lstrip('"')
        return bool(text.strip(' \t;,|"\x1a')) and (
            not text.startswith(_COMMENTS) or bool(_ERROR_CELL.match(text))
        )

    def _pick(self, line: str) -> list[str]:
        cells = _split(line, self._delimiter)
        return [cells[c] if c < len(cells) else "" for c in self._columns]

    def _find_layout(self, sample: list[str], delimiters: Sequence[str]) -> list[str]:
        """Choose the delimiter that finds the names and the most numbers. Returns the header."""
        named = {_key(name) for name in self._wanted if not name.isdecimal()}
        layouts: list[tuple[float, int, str, list[str], int]] = []
        seen: set[str] = set()
        for delimiter in delimiters:
            rows = [_split(line.strip(" ").lstrip("#%!/"), delimiter) for line in sample[:200]]
            numeric = [sum(bool(readings(cell)) for cell in row) for row in rows]
            data = [k for k, row in enumerate(rows) if self._is_data(sample[k]) and numeric[k]]
            heads = [k for k, row in enumerate(rows) if named <= set(map(_key, row))]
            seen.update(cell for k, row in enumerate(rows) if not numeric[k] for cell in row)
            if named and heads:
                first = next((k for k in data if k > heads[0] and k not in heads), len(rows))
                head = max(k for k in heads if k < first)
                header, start = rows[head], head + 1
            elif not named and data:
                places = [int(name) - 1 for name in self._wanted]
                full = [
                    k
                    for k in data
                    if all(c < len(rows[k]) and readings(rows[k][c]) for c in places)
                ]
                # Rows with a gap may come before the first full one, but a title may not.
                width = len(rows[full[0]]) if full else 0
                start = min(
                    full[:1] + [k for k in data if 2 * numeric[k] >= max(width, len(rows[k]))]
                    or data
                )
                above = [row for row in rows[:start] if len(row) == len(rows[start])]
                header = above[-1] if above else [""] * max(len(rows[k]) for k in data)
            else:
                continue
            body = [k for k in data if k >= start]
            share = sum(numeric[k] for k in body) / max(1, sum(len(rows[k]) for k in body))
            layouts.append((round(share, 1), -len(layouts), delimiter, header, start))
        if not layouts:
            absent = [name for name in self._wanted if _key(name) in named - set(map(_key, seen))]
            near = difflib.get_close_matches(absent[0], seen, 1) if absent else []
            raise ValueError(
                f"{self.file} has no header line with the columns "
                f"{absent or list(self._wanted)}, or no rows."
                + (f" Did you mean {near[0]!r}?" if near else "")
                + " Without a header, give columns by number from 1 (for eval, with --columns)."
            )
        _, _, self._delimiter, header, self._start = max(layouts)
        return header

    def _column(self, name: str) -> int:
        if name.isdecimal():
            if not 1 <= int(name) <= self._width:
                raise ValueError(
                    f"{self.file} has the columns 1 to {self._width}, not {name}. Check "
                    "--delimiter."
                )
            return int(name) - 1
        places = [c + 1 for c, own in enumerate(self._header) if own == _key(name)]
        if len(places) > 1:
            raise ValueError(
                f"{self.file}, line {self._start}: the columns {places} are all named {name!r}. "
                "Give the one you mean by its number (for eval, with --columns)."
            )
        return places[0] - 1

    def __iter__(self) -> Iterator[tuple[Floats, Ints]]:
        """Pieces of values, with NaN for gaps, and the line of each row."""
        first = self._start + 1
        while lines := self._take(self._lines, _CHUNK_LINES):
            if sum(line.count('"') for line in lines) % 2:  # A quoted cell runs on.
                for line in itertools.islice(self._lines, 100):
                    lines.append(line)
                    if line.count('"') % 2:
                        break
            values, numbers = self._parse_plain(lines) or self._parse(lines, first)
            values[np.isin(values, self._gap_values)] = np.nan
            yield values, first + numbers
            first += len(lines)

    def _parse_plain(self, lines: list[str]) -> tuple[Floats, Ints] | None:
        """The quick way, for lines that are nothing but plain numbers."""
        # Whole numbers read the same under any decimal mark.
        plain = self._decimal == "." or not any("." in line for line in lines)
        if plain and self._is_data(lines[0]):
            with contextlib.suppress(ValueError):
                delimiter = None if self._delimiter == " " else self._delimiter
                values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
                if values.shape == (len(lines), self._width):
                    return values[:, self._columns], np.arange(len(lines))
        return None

    def _parse(self, lines: list[str], first: int) -> tuple[Floats, Ints]:
        rows, numbers, remaining = [], [], enumerate(lines)
        for k, line in remaining:
            if not self._is_data(line):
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
        if cell.lower() in self._gaps:
            return math.nan
        if self._decimal and (value := parse_number(cell, self._decimal)) is not None:
            return value
        options = readings(cell)
        if self._decimal is None and options:
            if (
                "," not in cell or len(options) == 1
            ):  # 1.234 is what it seems, unless commas say otherwise.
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
        return f"{self.file}, line {line}, column {self.names[j]!r}"

    def require_finite(self, values: Floats, lines: Ints) -> None:
        """For the first of the wanted columns, which must have no gaps."""
        for row, j in np.argwhere(~np.isfinite(values))[:1]:
            raise ValueError(
                f"{self.where(lines[row], j)}: expected a finite number. Fill it in, or "
                "drop the line."
            )

    def whole(self, most: int = 200_000_000) -> tuple[Floats, Ints]:
        """All rows at once, up to `most` numbers."""
        pieces, size = [], 0
        for piece in self:
            pieces.append(piece)
            if (size := size + piece[0].size) > most:
                raise ValueError(f"{self.file} has more than {most:,} numbers, which is the limit")
        if not size:
            raise ValueError(f"{self.file} has no rows")
        return np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])
