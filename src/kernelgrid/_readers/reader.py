"""The one reader of tables: it gives the wanted columns their meanings, and streams them."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, brief
from kernelgrid._base.caller import option
from kernelgrid._inputs.names import name_and_unit, positions_of
from kernelgrid._readers.cells import (
    Cell,
    Row,
    is_blank,
    is_comment,
    key,
    shown,
    split,
)
from kernelgrid._readers.columns import (
    Categories,
    Column,
    Dates,
    Numbers,
    Spelling,
    guessed_column,
    known_column,
)
from kernelgrid._readers.finding import Wanted, find_table, sheets_of, take
from kernelgrid._readers.layout import (
    how_to_number,
)
from kernelgrid._readers.matrix import may_be_matrix
from kernelgrid._readers.omissions import Omissions
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._readers.rows import DataRow, RowChoice, Rows
from kernelgrid._readers.status import failure_pattern, how_to_choose, is_chosen, may_hold_status

_CHUNK_ROWS = 1 << 15
"""How many rows are parsed at a time. It is a limit on memory."""
_QUOTED_LINES = 100
"""How many lines a quoted cell may have. It is a safety limit."""
_MOST_NUMBERS = 200_000_000
"""The most numbers in a table that is read whole. It is a safety limit."""
_SENTINELS = [
    sign * x
    for sign in (-1, 1)
    for x in (99, 999, 999.9, 999.25, 9999, 9999.9, 99999, 999999, 1e20, 1e30, 1e38, 1e99)
]
_FAR = 10
"""One of those usual marks for a missing value brings a warning, if it is this many times farther
from the other values than they are spread."""


class Piece(NamedTuple):
    """Some rows: their values with NaN for missing cells, their lines, and if asked, their
    cells."""

    values: Floats
    lines: Ints
    cells: list[list[Cell]] | None = None


class Reader:
    """Reads some columns of a table as numbers, a piece at a time.

    The required columns are followed by the optional ones that the file has, which are listed in
    `present`. `names` holds what the file calls them all, and `units` their units.
    """

    def __init__(
        self,
        path: str,
        wanted: Wanted,
        options: ReadingOptions,
        *,
        on_guess: Callable[[str], None],
        on_omission: Callable[[str], None],
    ) -> None:
        """`on_guess` is told what was guessed of the layout, and `on_omission` of doubtful rows."""
        self._options = options
        self._on_omission = on_omission
        self._sheets = sheets_of(path, options)
        sheet, wanted, self._layout, self._matrix = find_table(self._sheets, wanted, options)
        self.file = sheet.name
        self._wanted = wanted
        sample = sheet.sample
        self.header, start = self._layout.header, self._layout.start
        self.present = [name for name in wanted.optional if len(self._places(name)) == 1]
        asked = [*wanted.required, *self.present]
        self.positions = [self._position(name) for name in asked]
        self.names, self.units = map(
            list, zip(*map(self._title, asked, self.positions), strict=True)
        )
        self._spelling = Spelling(options.decimal, options.missing)
        self._rest = itertools.chain(sample[start:], sheet.rest)
        self._above = sample[self._layout.header_row or 0 :][:1]
        self._where: dict[int, list[str]] = {}
        for name, _, value in (condition.partition("=") for condition in options.where):
            self._where.setdefault(self._position(name.strip()), []).append(value)
        self._sampled = self._split(sample[start:])
        self._chosen = list(filter(self._is_chosen, self._sampled)) or self._sampled
        self.columns = self._meanings(asked)
        roles = [name in wanted.inputs for name in wanted.required if wanted.knows_roles]
        self._inputs = [j for j, is_input in enumerate(roles) if is_input]
        outputs = [j for j, is_input in enumerate(roles) if not is_input and asked[j] != "id"]
        self._outputs = outputs if wanted.knows_roles else None
        for guess in self._guesses(sample):
            on_guess(f"{self.file}: {guess}.")
        hidden = Omissions()
        hidden.add("read {lines}, which the sheet hides", (r for r in sheet.hidden if r > start))
        for notice in (*hidden.notices(self.file), *self._doubts()):
            on_omission(notice)

    def _places(self, name: str) -> list[int]:
        """The columns that a name finds, apart from those that are exactly another wanted one."""
        others = {*self._wanted.required, *self._wanted.optional} - {name}
        return positions_of(name, [None if title in others else title for title in self.header])

    def _position(self, name: str) -> int:
        """That of a column, from 0, by its name or its number."""
        if name.isdecimal():
            if not 1 <= int(name) <= len(self.header):
                raise ValueError(
                    f"{self.file} has the columns 1 to {len(self.header)}, not {name}. Check "
                    f"{option('delimiter')}."
                )
            return int(name) - 1
        places = [c + 1 for c in self._places(name)]
        if not places:
            raise ValueError(f"{self.file} has no column {name!r} among {self.header}")
        if len(places) > 1:
            raise ValueError(
                f"{self.file}, line {(self._layout.header_row or 0) + 1}: the columns {places} "
                f"are all named {name!r}. Give the one you mean by its number {how_to_number()}."
            )
        return places[0] - 1

    def _title(self, asked: str, c: int) -> tuple[str, str]:
        """The name and the unit of a column. One that was asked for in full keeps its whole
        name."""
        title, units = self.header[c], self._layout.units
        name, unit = (
            (title, "") if asked.isdecimal() or key(asked) == key(title) else name_and_unit(title)
        )
        return name or f"column{c + 1}", units[c] if units and units[c] else unit

    def _numbered(
        self, rows: Sequence[Row], first: int, more: Iterator[Row]
    ) -> Iterator[tuple[int, Row]]:
        """Rows with their lines. A quoted cell may run on over further rows, even `more` ones."""
        remaining, delimiter = iter(rows), self._layout.delimiter
        self._next_line = first
        for row in remaining:
            line, self._next_line = self._next_line, self._next_line + 1
            opens = isinstance(row, str) and '"' in row and not is_comment(row)
            opens = opens and (str(row).lstrip().startswith('"') or f'{delimiter}"' in row)
            while opens and row.count('"') % 2:
                following = next(remaining, None) or next(more, None)
                if following is None or self._next_line - line > _QUOTED_LINES:
                    raise ValueError(f"{self.file}, line {line}: a quote is never closed")
                row, self._next_line = f"{str(row).rstrip()} {following}", self._next_line + 1
            yield line, row

    def _rows(
        self, rows: Sequence[Row], first: int, more: Iterator[Row]
    ) -> Iterator[tuple[int, Row]]:
        numbered = self._numbered(rows, first, more)
        return self._matrix.unfolded(self.file, numbered) if self._matrix else numbered

    def _split(self, sample: list[Row]) -> list[list[Cell]]:
        """The cells of the first rows of data."""
        rows: list[list[Cell]] = []
        with contextlib.suppress(ValueError):  # The sample may end within a quoted cell.
            for _, row in self._rows(sample, 1, iter(())):
                if not is_blank(row) and not is_comment(row):
                    rows.append(split(row, self._layout.delimiter))
        return rows

    def _sample_of(self, c: int, rows: list[list[Cell]] | None = None) -> list[Cell]:
        """The first cells of a column, by default in the rows that are chosen."""
        return [row[c] if c < len(row) else "" for row in rows or self._chosen]

    def _is_chosen(self, cells: list[Cell]) -> bool:
        return is_chosen(cells, self._where, self._spelling.decimal)

    def _status_columns(self) -> list[int]:
        """Those that may say how a run went, and of which the user has said nothing."""
        if self._options.all_rows or self._outputs == []:
            return []
        used = {*self._where, *(self.positions if self._wanted.knows_roles else ())}
        return [c for c in range(len(self.header)) if c not in used]

    def _row_choice(self) -> RowChoice:
        failures = {c: x for c in self._status_columns() if (x := failure_pattern(self.header[c]))}
        return RowChoice(self._options.all_rows, self._is_chosen, failures, self._outputs)

    def _doubts(self) -> Iterator[str]:
        for c in self._status_columns():
            if may_hold_status(title := self.header[c], cells := self._sample_of(c)):
                yield (
                    f"{self.file}: {title!r} holds {brief(list(dict.fromkeys(map(shown, cells))))}"
                    f", and all count alike. If some mark failed runs, give {how_to_choose(title)}."
                )

    def decimal_of(self, others: list[int]) -> str | None:
        """The file's decimal mark, for which the `others` among its columns may be asked too."""
        spelling = Spelling(self._spelling.decimal, [])
        spelling.settle([self._sample_of(c) for c in others])
        return spelling.decimal

    def _meanings(self, asked: list[str]) -> list[Column]:
        """Each column's kind, and the decimal mark, from the first rows of data."""
        cells = [self._sample_of(c) for c in self.positions]
        columns: list[Column] = []
        for name, column in zip(asked, cells, strict=True):
            arguments = column, self._spelling, self._options.dates
            if name not in self._wanted.inputs:
                columns.append(Numbers(self._spelling, may_be_missing=True))
            elif notation := self._wanted.inputs[name]:
                columns.append(known_column(notation, *arguments))
            else:
                columns.append(
                    guessed_column(*arguments, may_be_missing=not self._wanted.knows_roles)
                )
        numeric = [j for j, column in enumerate(columns) if isinstance(column, Numbers)]
        self._spelling.settle([self._sample_of(self.positions[j], self._sampled) for j in numeric])
        for j in numeric if self._layout.delimiter != "," else ():
            if text := self._spelling.doubtful(cells[j]):
                raise ValueError(
                    f"{self.file}, column {self.names[j]!r}: {text!r} may be {float(text):g} or "
                    f"{text.replace('.', '')}. Give the decimal mark with {option('decimal')}."
                )
        if self._layout.header_row is None and self._wanted.inputs and may_be_matrix(self._sampled):
            warnings.warn(
                f"the first row of {self.file} is taken as data, but looks like the top of a "
                "two-way table. If it is, name the two directions and the output, and give "
                f"{option('matrix', True)}.",
                RuntimeWarning,
                stacklevel=1,
            )
        return columns

    def _guesses(self, sample: list[Row]) -> Iterator[str]:
        layout, options = self._layout, self._options
        if sample and not isinstance(sample[0], str):
            yield "reading this sheet"
        elif layout.delimiter not in (",", " ") and not options.delimiter and len(self.header) > 1:
            yield f"the columns are parted by {layout.delimiter!r}"
        top = layout.start if layout.header_row is None else layout.header_row
        if titles := [
            k + 1 for k in range(top) if not is_blank(sample[k]) and not is_comment(sample[k])
        ]:
            yield f"passed over the text above the table, up to line {titles[-1]}"
        if layout.header_row is None and not self._wanted.knows_roles:
            yield "no header was found, so the first row is taken as data"
        if self._matrix:
            yield f"{self.header[0]} runs down the side, and {self.header[1]} across the top"
        if layout.units is not None:
            yield f"the row under the header holds units, {layout.units}"
        if self._spelling.decimal == "," and not options.decimal:
            yield "the decimal mark is a comma"
        for name, asked, column in zip(
            self.names, self._wanted.required, self.columns, strict=False
        ):
            if isinstance(column, Dates):
                yield from column.calendar.guesses(name)
            elif isinstance(column, Categories) and self._wanted.inputs[asked] is None:
                yield f"{name} holds names" + (
                    ", so it is a choice" if self._wanted.knows_roles else ""
                )

    def pieces(self, *, with_empty: bool = False, with_cells: bool = False) -> Iterator[Piece]:
        """All rows of data. `with_empty` keeps those that lack inputs, and empty ones."""
        layout, first = self._layout, self._layout.start + 1
        separators = sum(row.count(layout.delimiter) for row in self._above if isinstance(row, str))
        rows = Rows(
            self.file,
            layout,
            self.positions,
            self.columns,
            self.names,
            choice := self._row_choice(),
            separators if with_empty and not self._where else None,
        )
        is_text = [not isinstance(column, Numbers) for column in self.columns]
        may_be_plain = not (
            any(is_text) or with_cells or self._matrix or self._where or choice.failures
        )
        count = 0
        with contextlib.closing(self._sheets):
            while chunk := take(self._rest, _CHUNK_ROWS):
                values = self._plain(chunk) if may_be_plain and not rows.is_holding else None
                if values is None:
                    found = [
                        x for pair in self._rows(chunk, first, self._rest) for x in rows.read(*pair)
                    ]
                    piece, first = self._piece(found, with_cells), self._next_line
                else:
                    piece, first = Piece(values, first + np.arange(len(chunk))), first + len(chunk)
                if rows.faults:
                    raise ValueError("\n".join(rows.faults.values()))
                rows.add_to_sums(values)
                is_missing = np.isin(piece.values, self._spelling.missing_values)
                piece.values[is_missing & ~np.array(is_text)] = np.nan
                count += len(piece.lines)
                yield self._with_inputs(piece, rows.omissions, keeps_all=with_empty)
        if self._where and not count:
            held = {
                self.header[c]: brief(
                    sorted({shown(x) for row in self._sampled for x in row[c : c + 1]})
                )
                for c in self._where
            }
            raise ValueError(
                f"{self.file} has no row with {' and '.join(self._options.where)}: "
                + "; ".join(f"{title} holds {cells}" for title, cells in held.items())
            )
        for notice in rows.finish():
            self._on_omission(notice)

    def _with_inputs(self, piece: Piece, omissions: Omissions, *, keeps_all: bool) -> Piece:
        """Name the rows that lack an input, and leave them out unless it `keeps_all`."""
        lacks = np.isnan(piece.values[:, self._inputs])
        is_empty = np.isnan(piece.values).all(axis=1) & keeps_all
        for j, is_lacking in zip(self._inputs, lacks.T, strict=True):
            lines = piece.lines[is_lacking & ~is_empty].tolist()
            omissions.add(f"left out {{lines}}, for lack of {self.names[j]}", lines)
        is_whole = ~lacks.any(axis=1)
        return piece if keeps_all else Piece(piece.values[is_whole], piece.lines[is_whole])

    def _piece(self, rows: list[DataRow], with_cells: bool) -> Piece:
        values = np.array([row.values for row in rows], dtype=float).reshape(-1, len(self.columns))
        lines = np.array([row.line for row in rows], dtype=np.int64)
        return Piece(values, lines, [row.cells for row in rows] if with_cells else None)

    def _plain(self, rows: list[Row]) -> Floats | None:
        """The quick way, for lines that are nothing but plain numbers."""
        if not isinstance(rows[0], str) or is_blank(rows[0]):
            return None
        lines, delimiter = cast(list[str], rows), self._layout.delimiter
        # Whole numbers read the same under any decimal mark.
        if self._spelling.decimal == "." or not any("." in line for line in lines):
            with contextlib.suppress(ValueError):
                values = np.loadtxt(
                    lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2
                )
                if values.shape == (len(lines), len(self.header)):
                    return values[:, self.positions]
        return None

    def where(self, line: int, j: int) -> str:
        """The place of a cell in the wanted column j, for a message."""
        return f"{self.file}, line {line}, column {self.names[j]!r}"

    def require_finite(self, values: Floats, lines: Ints) -> None:
        """Raise at the first missing or infinite cell. `values` has the leading wanted columns."""
        for row, j in np.argwhere(~np.isfinite(values))[:1]:
            raise ValueError(
                f"{self.where(lines[row], j)}: expected a finite number. Fill it in, or drop "
                "the line."
            )

    def whole(self) -> tuple[Floats, Ints]:
        """All rows at once. A likely mark of a missing value gets a warning."""
        pieces, size = [], 0
        for piece in self.pieces():
            pieces.append(piece)
            if (size := size + piece.values.size) > _MOST_NUMBERS:
                raise ValueError(
                    f"{self.file} has more than {_MOST_NUMBERS:,} numbers, which is the limit"
                )
        if not size:
            raise ValueError(f"{self.file} has no rows")
        values, lines = (np.concatenate([piece[k] for piece in pieces]) for k in (0, 1))
        for j, name in enumerate((*self._wanted.required, *self.present)):
            may_be_output = name not in self._wanted.inputs or not self._wanted.knows_roles
            if may_be_output and name != "id" and isinstance(self.columns[j], Numbers):
                self._warn_of_sentinels(values[:, j], lines, j)
        return values, lines

    def identified(self, values: Floats, lines: Ints, *keys: list[str]) -> tuple[Floats, Ints]:
        """The rows that have all the columns of one of some `keys`. The others are named."""
        names = [*self._wanted.required, *self.present]
        keys = tuple(key for key in keys if set(key) <= set(names))
        gaps = [np.isnan(values[:, list(map(names.index, key))]).any(axis=1) for key in keys]
        is_lost = np.all(gaps, axis=0)
        lack = " and ".join(", ".join(key) for key in keys)
        lost = Omissions()
        lost.add(f"left out {{lines}}, for gaps in {lack}", lines[is_lost].tolist())
        for notice in lost.notices(self.file):
            if is_lost.all():
                raise ValueError(f"{notice} No row is left.")
            self._on_omission(notice)
        return values[~is_lost], lines[~is_lost]

    def _warn_of_sentinels(self, column: Floats, lines: Ints, j: int) -> None:
        is_mark = np.isin(column, _SENTINELS)
        others = column[~is_mark & np.isfinite(column)]
        if is_mark.any() and len(others) > 1:
            distances = np.abs(column - column.clip(others.min(), others.max()))
            is_alone = (column < 0) & (others.min() >= 0) & (column < -(_FAR**2) / 2)
            for row in np.flatnonzero(is_mark & ((distances > _FAR * np.ptp(others)) | is_alone))[
                :1
            ]:
                warnings.warn(
                    f"{self.where(lines[row], j)}: {column[row]:g} is far from all other "
                    "values, and is taken as one. If it marks a missing value, give "
                    f"{option('missing', column[row])}.",
                    RuntimeWarning,
                    stacklevel=1,
                )
