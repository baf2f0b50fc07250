"""Which rows of a table are data: not comments, rules, summaries or footers."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kernelgrid._base.caller import option
from kernelgrid._readers.cells import (
    Cell,
    Row,
    is_blank,
    is_comment,
    is_number,
    is_rule,
    key,
    shown,
    split,
    uncommented,
)
from kernelgrid._readers.columns import Categories, CellError, Column, Numbers
from kernelgrid._readers.dates import may_be_time
from kernelgrid._readers.layout import SheetLayout

_SUMMARY = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|summe|gesamt|average|avg\.?|mean|mittelwert):?"
)
_STATISTIC = re.compile(r"(?i)(min(imum)?|max(imum)?|median|count|std\.?( ?dev)?|stdev|sd)\.?:?")
"""These also name cases, so they mark a summary only beside another, or in a row that is no
data."""
_SAME_SUM = 2e-3
"""A total or a mean may be rounded by this share."""
_MOST_HELD = 1000
"""No footer has more rows. It is a limit on memory."""
_SHOWN_LINES = 8

_REASONS = {
    "comment": "they begin with a comment's mark. If they are data, give {all_rows}",
    "summary": "they sum up the rows above. If they are data, give {all_rows}",
    "footer": "they are no rows of the table",
}


class DataRow(NamedTuple):
    """A row's line, the numbers of its wanted columns, and all its cells."""

    line: int
    values: list[float]
    cells: list[Cell]


class _Held(NamedTuple):
    """A row that is left out if no data follow it. Without a reason, it is an empty one."""

    line: int
    reason: str | None
    row: DataRow


class Rows:
    """Turns rows into numbers, one after the other, and keeps a list of those that it leaves
    out."""

    def __init__(
        self,
        file: str,
        layout: SheetLayout,
        positions: Sequence[int],
        columns: Sequence[Column],
        names: Sequence[str],
        *,
        takes_all: bool,
        empty_separators: int | None,
    ) -> None:
        """An empty line with `empty_separators` is a row of missing cells; with None, none is."""
        self._file, self._delimiter, self._width = file, layout.delimiter, len(layout.header)
        self._header = list(map(key, layout.header))
        self._wanted, self._names = list(zip(positions, columns, strict=True)), names
        self._others = sorted(
            set(range(self._width)) - {c for c, x in self._wanted if not isinstance(x, Categories)}
        )
        needed = [c for c, column in self._wanted if not isinstance(column, Categories)]
        self._last_wanted = max(needed or positions)
        """A row may end early only after this column, as it does where it has no remark."""
        numeric = [j for j, column in enumerate(columns) if isinstance(column, Numbers)]
        self._summand = numeric[-1] if numeric else -1
        """The wanted column in which a total is recognised: the last that holds numbers."""
        self._takes_all, self._empty_separators = takes_all, empty_separators
        self._held: list[_Held] = []
        self._left_out: dict[str, list[int]] = defaultdict(list)
        self._counts: dict[str, int] = defaultdict(int)
        self._labels: set[str] = set()
        """The words of summaries that have proved to be labels of data."""
        self._sum, self._summed, self._ends_in_number = 0.0, 0, True

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def _leave_out(self, line: int, reason: str) -> None:
        self._counts[reason] += 1
        if len(self._left_out[reason]) < _SHOWN_LINES:
            self._left_out[reason].append(line)

    def _numbers(self, line: int, row: Row, cells: list[Cell]) -> DataRow:
        extra, is_spaced = cells[self._width :], isinstance(row, str) and self._delimiter == " "
        # A note may stand beside the table, as long as it cannot be a cell that was pushed there.
        is_note = (
            not isinstance(row, str)
            or extra[:1] == [""]
            or (self._ends_in_number and not any(map(is_number, extra[:1])))
        )
        is_short = len(cells) < self._width and isinstance(row, str) and self._delimiter != "\t"
        if (extra and not is_note) or (
            is_short and (is_spaced or row.count(self._delimiter) < self._last_wanted)
        ):
            raise ValueError(
                f"{self._file}, line {line}: it has {len(cells)} columns, and the others "
                f"{self._width}. Mend the line, or check {option('delimiter')}."
            )
        cells = cells + [""] * (self._width - len(cells))
        values: list[float] = []
        try:
            for c, column in self._wanted:
                values.append(column.number(cells[c]))
        except CellError as error:
            where = f"{self._file}, line {line}, column {self._names[len(values)]!r}"
            raise ValueError(f"{where}: {shown(cells[c])[:40]!r} {error}") from None
        return DataRow(line, values, cells)

    def _would_be_data(self, cells: list[Cell]) -> bool:
        """Whether the columns of numbers have numbers. This changes no column."""
        numeric = [c for c, column in self._wanted if not isinstance(column, Categories)]
        return (
            bool(numeric)
            and max(numeric) < len(cells) <= self._width
            and all(is_number(cells[c]) or may_be_time(cells[c]) for c in numeric)
        )

    def _is_footer(self, cells: list[Cell]) -> bool:
        """Whether a row begins with words, and has too few values to be data with a mistake."""
        first = next(cell for cell in cells if cell != "")
        if is_number(first) or may_be_time(first) or shown(first).startswith(("#", "=")):
            return False
        if any(isinstance(x, Categories) and x.knows(first) for _, x in self._wanted):
            return False
        values = sum(is_number(cell) or may_be_time(cell) for cell in cells[: self._width])
        is_named = shown(first).endswith(":") or bool(
            _SUMMARY.fullmatch(shown(first)) or _STATISTIC.fullmatch(shown(first))
        )
        return not values or (is_named and not self._would_be_data(cells))

    def _summary_word(self, cells: list[Cell]) -> str | None:
        is_beside = any(held.reason == "summary" for held in self._held[-1:])
        for c in self._others:
            if c < len(cells) and isinstance(cell := cells[c], str) and cell not in self._labels:
                is_name = any(
                    k == c and isinstance(x, Categories) and x.knows(cell) for k, x in self._wanted
                )
                if (
                    _SUMMARY.fullmatch(cell) or (is_beside and _STATISTIC.fullmatch(cell))
                ) and not is_name:
                    return cell
        return None

    def _adds_up(self, cells: list[Cell]) -> bool:
        """Whether a row's cell is the sum or the mean of those since the last summary."""
        c, column = self._wanted[self._summand]
        if (
            self._summed < 2
            or c >= len(cells)
            or not is_number(cells[c])
            or isinstance(column, Categories)
        ):
            return False
        value = column.number(cells[c])
        return any(
            math.isclose(value, x, rel_tol=_SAME_SUM) for x in (self._sum, self._sum / self._summed)
        )

    def read(self, line: int, row: Row) -> Iterator[DataRow]:
        """The rows of data that this row settles: some that were held, and perhaps itself."""
        if is_blank(row):
            is_row = (
                not isinstance(row, str) or row.count(self._delimiter) == self._empty_separators
            )
            if is_row and self._empty_separators is not None:
                yield from self._hold(
                    _Held(line, None, DataRow(line, [math.nan] * len(self._wanted), []))
                )
            return
        cells = split(row, self._delimiter)
        if is_comment(row):
            bare = split(uncommented(row), self._delimiter)
            if not (self._would_be_data(cells) or self._would_be_data(bare)):
                return
            if not self._takes_all:
                self._leave_out(line, "comment")
                return
            cells = cells if self._would_be_data(cells) else bare
        if not cells or (
            isinstance(cells[-1], str) and not cells[-1][-1].isdigit() and is_rule(cells)
        ):
            return
        if (
            len(cells) == self._width
            and key(cells[-1]) == self._header[-1]
            and list(map(key, cells)) == self._header
        ):
            return
        if not self._takes_all and self._summary_word(cells):
            if self._adds_up(cells) or not self._would_be_data(cells):
                self._leave_out(line, "summary")
                self._sum, self._summed = 0.0, 0
            else:
                yield from self._hold(_Held(line, "summary", DataRow(line, [], cells)))
            return
        if self._is_footer(cells):
            yield from self._hold(_Held(line, "footer", DataRow(line, [], cells)))
            return
        yield from self._release()
        yield self._counted(self._numbers(line, row, cells))

    def _counted(self, row: DataRow) -> DataRow:
        self._sum, self._summed = self._sum + row.values[self._summand], self._summed + 1
        self._ends_in_number = (
            not isinstance(last := row.cells[self._width - 1], str) or last[-1:].isdigit()
        )
        return row

    def _hold(self, held: _Held) -> Iterator[DataRow]:
        self._held.append(held)
        if len(self._held) > _MOST_HELD and held.reason:
            yield from self._release()

    def _release(self) -> Iterator[DataRow]:
        """Data follow, so what was held was no end of the table."""
        held, self._held = self._held, []
        for line, reason, row in held:
            if reason is None:
                yield row
                continue
            if reason == "summary":
                self._labels.add(self._summary_word(row.cells) or "")
            yield self._counted(self._numbers(line, row.cells, row.cells))

    def finish(self) -> Iterator[str]:
        """At the end of the file: what to say of the rows that were left out."""
        for held in self._held:
            if held.reason:
                self._leave_out(held.line, held.reason)
        for reason, lines in self._left_out.items():
            more = self._counts[reason] - len(lines)
            listed = ", ".join(map(str, sorted(lines))) + (f" and {more:,} more" if more else "")
            yield (
                f"{self._file}: left out the line{'s' * (len(lines) > 1)} {listed}, as "
                f"{_REASONS[reason].format(all_rows=option('all_rows', True))}."
            )
        for label in sorted(self._labels - {""}):
            yield (
                f"{self._file}: the rows with {label!r} are taken as data, since more data follow."
            )
