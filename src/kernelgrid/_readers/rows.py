"""Which rows of a table are data: not comments, rules, summaries, footers or failed runs."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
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
from kernelgrid._readers.columns import Categories, CellError, Column, Numbers, is_void
from kernelgrid._readers.dates import is_value
from kernelgrid._readers.layout import SheetLayout
from kernelgrid._readers.omissions import SHOWN_LINES, Omissions
from kernelgrid._readers.status import how_to_choose

_SUMMARY = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|summe|gesamt|average|avg\.?|mean|mittelwert):?"
)
_STATISTIC = re.compile(r"(?i)(min(imum)?|max(imum)?|median|count|std\.?( ?dev)?|stdev|sd)\.?:?")
"""These also name cases, so they mark a summary only beside another, or in a row that is no
data."""
_LABEL = re.compile(r"\D{2,}|[^\x00-\x7f]")
"""A word in any language that may stand before a summary. A letter or "run 7" does not."""
_SAME_SUM = 2e-3
"""Behind one of the known words, a total or a mean may be rounded by this share."""
_ROUNDING = 0.6
"""Behind any other, it may be off by this much of its last digit, as the rows are rounded too."""
_FEWEST_SUMMED = 3
"""A row may well be the sum or the mean of fewer rows by chance, as in 1, 2, 3."""
_MOST_HELD = 1000
"""No footer has more rows. It is a limit on memory."""

_REASONS = {
    "comment": "they begin with a comment's mark. If they are data, give {all_rows}",
    "summary": "they sum up the rows above. If they are data, give {all_rows}",
    "footer": "they are no rows of the table",
}


class RowChoice(NamedTuple):
    """What decides whether a row counts, beyond its form."""

    takes_all: bool
    is_chosen: Callable[[list[Cell]], bool]
    failures: dict[int, re.Pattern[str]]
    """For each column that says how a run went, the cells that say it failed."""
    outputs: list[int] | None
    """Those among the wanted columns; None if any may be one."""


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
        choice: RowChoice,
        empty_separators: int | None,
    ) -> None:
        """An empty line with `empty_separators` is a row of missing cells; with None, none is."""
        self._file, self._delimiter, self._width = file, layout.delimiter, len(layout.header)
        self._titles = layout.header
        self._header = list(map(key, layout.header))
        self._wanted, self._names = list(zip(positions, columns, strict=True)), names
        self._of_values = [c for c, column in self._wanted if not isinstance(column, Categories)]
        """The places of the wanted columns that hold numbers or times."""
        self._others = sorted(set(range(self._width)) - set(self._of_values))
        self._last_wanted = max(self._of_values or positions)
        """A row may end early only after this column, as it does where it has no remark."""
        self._numeric = [j for j, column in enumerate(columns) if isinstance(column, Numbers)]
        self._choice = choice
        self._empty_separators = empty_separators
        self._held: list[_Held] = []
        self.omissions = Omissions()
        self.faults: dict[str, str] = {}
        """For each kind of bad cell, the message about the first."""
        self._labels: set[str] = set()
        """The words of summaries that have proved to be labels of data."""
        self._leading: set[str] = set()
        """The words with which rows of data begin."""
        self._sums = np.zeros((2, len(self._numeric)))
        """For each column of numbers, their sum and their count since the last summary."""
        self._unsummed: list[list[float]] = []
        self._follows_summary = False
        self._is_summed_up = False
        """Whether the last rows of data have had a summary that is beyond doubt."""
        self._ends_in_number = True

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def _leave_out(self, line: int, reason: str) -> None:
        why = _REASONS[reason].format(all_rows=option("all_rows", True))
        self.omissions.add(f"left out {{lines}}, as {why}", [line])

    def _numbers(self, line: int, row: Row, cells: list[Cell]) -> DataRow:
        """A cell that cannot be read becomes NaN, and is noted."""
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
        values = [math.nan] * len(self._wanted)
        for j, (c, column) in enumerate(self._wanted):
            try:
                values[j] = column.number(cells[c])
            except CellError as error:
                self._note(line, self._names[j], shown(cells[c]), str(error))
        return DataRow(line, values, cells)

    def _note(self, line: int, name: str, text: str, fault: str) -> None:
        if is_void(text):
            self.omissions.add(f"left out {name} in {{lines}}, where it is {text!r}", [line])
            return
        if text.startswith("="):
            fault = "is a formula with no value. Open the file in a spreadsheet, and save it."
        kind = re.sub(r"\d+", "0", f"{name} {text} {fault}")
        if len(self.faults) < SHOWN_LINES:
            where = f"{self._file}, line {line}, column {name!r}"
            self.faults.setdefault(kind, f"{where}: {text[:40]!r} {fault}")

    def _peek(self, cells: list[Cell]) -> list[float]:
        """The numbers of a row that may be no data, with NaN for all else."""
        values = [math.nan] * len(self._wanted)
        for j in self._numeric:
            c, column = self._wanted[j]
            with contextlib.suppress(CellError, IndexError):
                values[j] = column.number(cells[c])
        return values

    def _would_be_data(self, cells: list[Cell]) -> bool:
        """Whether the columns of numbers have numbers. This changes no column."""
        return (
            bool(self._of_values)
            and self._last_wanted < len(cells) <= self._width
            and all(is_value(cells[c]) for c in self._of_values)
        )

    def _is_footer(self, cells: list[Cell]) -> bool:
        """Whether a row begins with words, and has too few values to be data with a mistake."""
        first = next(cell for cell in cells if cell != "")
        if is_value(first) or shown(first).startswith(("#", "=")):
            return False
        if any(isinstance(x, Categories) and x.knows(first) for _, x in self._wanted):
            return False
        values = sum(map(is_value, cells[: self._width]))
        is_named = shown(first).endswith(":") or bool(
            _SUMMARY.fullmatch(shown(first)) or _STATISTIC.fullmatch(shown(first))
        )
        return not values or (is_named and not self._would_be_data(cells))

    def _summary_word(self, cells: list[Cell]) -> str | None:
        for c in self._others:
            if c < len(cells) and isinstance(cell := cells[c], str) and cell not in self._labels:
                is_name = any(
                    k == c and isinstance(x, Categories) and x.knows(cell) for k, x in self._wanted
                )
                if (
                    _SUMMARY.fullmatch(cell)
                    or (self._follows_summary and _STATISTIC.fullmatch(cell))
                ) and not is_name:
                    return cell
        return None

    def add_to_sums(self, values: Floats | None = None) -> None:
        """Count the rows that were read, and the `values` of any that were read elsewhere."""
        own = np.reshape(self._unsummed, (-1, len(self._wanted)))
        numbers = (own if values is None else np.vstack([own, values]))[:, self._numeric]
        with np.errstate(all="ignore"):
            self._sums += np.nansum(numbers, axis=0), (~np.isnan(numbers)).sum(axis=0)
        self._unsummed = []

    def _adds_up(self, cells: list[Cell], *, is_named: bool) -> bool:
        """Whether a row has the sums or the means of those since the last summary.

        If it `is_named` as a summary, its last column of numbers is enough.
        """
        self.add_to_sums()
        values = self._peek(cells)
        matches = []
        for j, total, count in zip(self._numeric, *self._sums.tolist(), strict=True):
            value = values[j]
            if math.isfinite(value) and count >= (2 if is_named else _FEWEST_SUMMED):
                digit = 10.0 ** min(int(Decimal(f"{value:.12g}").as_tuple().exponent), 0)
                slack = _SAME_SUM * abs(value) if is_named else _ROUNDING * digit
                matches.append(min(abs(value - total), abs(value - total / count)) <= slack)
        return bool(matches) and all(matches[-1:] if is_named else matches)

    def _new_label(self, cells: list[Cell]) -> str | None:
        """The word with which a row begins, unless rows of data have begun with it."""
        first = next(cell for cell in cells if cell != "")
        is_word = isinstance(first, str) and _LABEL.fullmatch(first) and not is_void(first)
        return (
            str(first) if is_word and first not in self._leading and not is_number(first) else None
        )

    def _is_summary(self, cells: list[Cell]) -> bool | None:
        """None if that shows only at the end of the table."""
        if self._summary_word(cells):
            return self._adds_up(cells, is_named=True) or not self._would_be_data(cells) or None
        # Among inputs alone, the means are just the centre of a design.
        is_point = self._choice.outputs == [] and self._would_be_data(cells)
        if is_point or not self._new_label(cells):
            return False
        if self._adds_up(cells, is_named=False):
            return None if self._leading else True
        return None if self._is_summed_up and not self._leading else False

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
            if not self._choice.takes_all:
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
        is_summary = not self._choice.takes_all and self._is_summary(cells)
        self._follows_summary = is_summary is not False
        if is_summary:
            self._leave_out(line, "summary")
            self.add_to_sums()
            self._is_summed_up |= bool(self._sums.any())
            self._sums[:] = 0
        elif is_summary is None or self._is_footer(cells):
            reason = "summary" if is_summary is None else "footer"
            yield from self._hold(_Held(line, reason, DataRow(line, [], cells)))
        else:
            yield from self._release()
            yield from self._data(line, row, cells)

    def _data(self, line: int, row: Row, cells: list[Cell]) -> Iterator[DataRow]:
        """The row, if it is chosen, without the outputs if its run has failed."""
        self._is_summed_up = False
        if len(self._leading) < _MOST_HELD and (label := self._new_label(cells)):
            self._leading.add(label)
        if not self._choice.is_chosen(cells):
            self._unsummed.append(self._peek(cells))
            return
        data = self._numbers(line, row, cells)
        self._unsummed.append(list(data.values))
        last = data.cells[self._width - 1]
        self._ends_in_number = not isinstance(last, str) or last[-1:].isdigit()
        for c, failure in self._choice.failures.items():
            if failure.fullmatch(key(data.cells[c])):
                yield from self._of_failed_run(data, self._titles[c])
                return
        yield data

    def _of_failed_run(self, row: DataRow, title: str) -> Iterator[DataRow]:
        """It loses its outputs. Where those are not known it goes whole, unless it has gaps."""
        outputs = self._choice.outputs
        done = "left out the results in"
        if outputs is not None:
            for j in outputs:
                row.values[j] = math.nan
            yield row
        elif any(math.isnan(row.values[j]) for j in self._numeric):
            done = "kept, with their gaps,"
            yield row
        self.omissions.add(
            f"{done} {{lines}}, which {title!r} marks as failed. {how_to_choose(title)} chooses "
            f"rows, and {option('all_rows', True)} takes all as they are",
            [row.line],
        )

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
                label = self._summary_word(row.cells) or self._new_label(row.cells) or ""
                self._labels.add(label)
                self.omissions.add(
                    "{lines} may hold sums or means. They are taken as data, as more follow",
                    [line],
                )
            yield from self._data(line, row.cells, row.cells)

    def finish(self) -> Iterator[str]:
        """At the end of the file: what to say of the rows that were left out."""
        for held in self._held:
            if held.reason:
                self._leave_out(held.line, held.reason)
        return self.omissions.notices(self._file)
