"""Finding curves and fields in what a simulator wrote, each with the axis that it was printed on.

An output is a column of a table, of all its pages, or of the blocks of a history. One that is
printed as a single number holds at every site.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, brief
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import Found, Place, ProgramText, Result
from kernelgrid._simulators.sites import Loss, OutputAxis
from kernelgrid._simulators.tables import PrintedTable, across_empty_lines
from kernelgrid._simulators.units import is_unit

_COUNTERS = {"", "i", "j", "k", "n", "id", "no", "nr", "index", "row", "node", "point", "site"}
_COUNTERS |= {"step", "iter", "iteration", "inc", "increment", "elem", "element", "vertex"}
"""Whole numbers under these names count the rows, and are no coordinates."""

Pages = list[PrintedTable]
"""Tables of one kind, in the order in which they were printed."""


class PrintedCurve(NamedTuple):
    """The values of one output as they were printed."""

    points: Floats | None
    """A row for each value; None if no axis was printed."""
    values: Floats
    found: Found
    """The first value, and where it stands."""


class CurveReader:
    """Reads the outputs of one run from the files in its folder."""

    def __init__(
        self,
        folder: Path,
        result: str,
        names: list[str],
        places: Mapping[str, Place | None],
        axis: OutputAxis,
    ) -> None:
        """`places` may also have the axis' columns, or None if the program prints no axis."""
        self._folder = folder
        self._result = result
        self._names = names
        self._places = places
        self._axis = axis
        self._axis_names = [axis.names[c] for c in axis.varying]
        self._is_in_order = any(places.get(name, True) is None for name in axis.names)
        self._texts: dict[str, tuple[ProgramText, Pages]] = {}
        self._is_by_position = False

    def _text(self, file: str | None) -> tuple[ProgramText, Pages]:
        file = file or self._result
        if file not in self._texts:
            text = ProgramText(self._folder / file)
            self._texts[file] = text, across_empty_lines(text.tables)
        return self._texts[file]

    def sites(self) -> Floats:
        """If the axis has only the ends of a range: the sites that the first curve suggests."""
        outputs = self._outputs().items()
        output, curve = next((name, x) for name, x in outputs if isinstance(x, PrintedCurve))
        if curve.points is None:
            name = self._axis.names[0]
            raise RunError(
                f"{self._folder / curve.found.file} has no column {name!r} to take the sites from. "
                f"Give read.{name} = {{ column = ... }}, or list the sites as a cloud"
            )
        with self._naming(output, curve):
            return self._axis.sites_from(curve.points[:, 0])

    @contextmanager
    def _naming(self, name: str, curve: PrintedCurve) -> Iterator[None]:
        """Put the curve and its place before what the axis has to say of it."""
        try:
            yield
        except RunError as error:
            where = f"{self._folder / curve.found.file}, from line {curve.found.line}"
            raise RunError(f"{where}: {name} {error}") from None

    def result(self) -> Result:
        """All outputs at all sites."""
        outputs = self._outputs()
        size = len(self._axis.points)
        values = np.empty((size, len(self._names)))
        found, losses = [], {}
        for c, name in enumerate(self._names):
            output = outputs[name]
            if isinstance(output, Found):
                values[:, c] = output.value
                found.append(output)
                continue
            with self._naming(name, output):
                values[:, c], losses[name] = self._on_sites(output)
            found.append(output.found)
        return Result(found, self._is_by_position, values, losses)

    def _on_sites(self, curve: PrintedCurve) -> tuple[Floats, Loss]:
        if curve.points is not None:
            return self._axis.place(curve.points, curve.values)
        if len(curve.values) != len(self._axis.points):
            raise RunError(
                f"has {len(curve.values):,} rows and no column {self._axis_names[0]!r}; expected "
                f"that column, or a row for each of the {len(self._axis.points):,} sites"
            )
        return curve.values, Loss()

    def _outputs(self) -> dict[str, PrintedCurve | Found]:
        outputs: dict[str, PrintedCurve | Found] = {}
        for name in self._names:
            place = self._places.get(name)
            if output := self._at(name, place) if place else self._in_table(name):
                outputs[name] = output
        rest = [name for name in self._names if name not in outputs]
        text = self._text(None)[0] if rest else None
        labelled = [name for name in rest if text and text.has_label(name)]
        outputs |= {name: self._labelled(name) for name in labelled}
        has_curve = any(isinstance(output, PrintedCurve) for output in outputs.values())
        unnamed = [name for name in rest if name not in labelled]
        if text and unnamed and has_curve:  # The last numbers may be those of the other curves.
            raise RunError(
                f"no result was printed for {unnamed}: {text.path} has no such column or label"
                f"{text.offer()}. Name the outputs so, or give read.{unnamed[0]} a column"
            )
        if rest and not has_curve:
            # If all outputs have labels, one such as "y:" heads the numbers.
            return outputs | self._last_numbers(unnamed or rest)
        if not has_curve:
            raise RunError(
                f"each of {self._names} is read as one number, and so none is a curve over "
                f"{self._axis.names[0]}. For a curve, give read a column and no row"
            )
        return outputs

    def _in_table(self, name: str) -> PrintedCurve | Found | None:
        text, tables = self._text(None)
        return self._from_column(text, tables, name, Place(column=name))

    def _at(self, name: str, place: Place) -> PrintedCurve | Found:
        text, tables = self._text(place.file)
        blocks = [t for t in tables if place.after and place.after in t.heading and t.stamp]
        if place.pattern or (place.row and len(blocks) < 2):
            return text.at(name, place)
        if len(blocks) > 1:
            tables = blocks
        elif place.after:
            start = text.line_after(name, place.after) - 1
            tables = [t for t in tables if t.lines[0] > start and t.has(place.column)]
            tables = [table for table in tables if table.kind == tables[0].kind]
        output = self._from_column(text, tables, name, place)
        if isinstance(output, PrintedCurve) and len(blocks) < 2:
            matches = max(output.found.matches, text.count(place.after))
            return output._replace(found=output.found._replace(matches=matches))
        if output:
            return output
        raise RunError(f"{text.path} has no column {place.column!r} for {name}{text.offer()}")

    def _from_column(
        self, text: ProgramText, tables: Pages, name: str, place: Place
    ) -> PrintedCurve | Found | None:
        """The output in the last of the tables that have the place's column."""
        kinds: dict[object, Pages] = {}
        for table in tables:
            if table.has(place.column):
                kinds[table.kind] = [*kinds.pop(table.kind, []), table]
        # A table with the axis wins over one without it, and that over a single row.
        ranks = [
            (self._has_axis(pages[-1]), len(pages[-1].rows) > 1 or bool(pages[-1].stamp))
            for pages in kinds.values()
        ]
        best = [x for x, rank in zip(kinds.values(), ranks, strict=True) if rank == max(ranks)]
        if not best:
            return None
        pages = best[-1]
        if len(best) > 1 and (isinstance(place.column, int) or pages[-1].stamp):
            raise RunError(
                f"{text.path} has several tables with a column {place.column!r}, under "
                f"{brief([x[-1].kind[0] for x in best])}. Give read.{name} an after that tells "
                "them apart"
            )
        column = text.column_of(pages[-1], place.column)
        if not any(max(ranks)) and len(self._axis.points) > 1:
            return text.cell(pages[-1], -1, column, len(pages))
        return self._curve(text, pages, name, column, place.row)

    def _named_axis(self, table: PrintedTable) -> list[int] | None:
        """The columns that the study or the header gives for the axis."""
        for usual in (self._axis.names, "xyz" if 1 < len(self._axis.names) <= 3 else ""):
            columns = []
            for c in self._axis.varying if usual else ():
                place = self._places.get(self._axis.names[c])
                key = place.column if place else usual[c]
                if isinstance(key, int):
                    columns += table.columns_at(key)
                elif key not in self._names:
                    # T is seldom t, and X is x.
                    is_word = len(key) > 1 or usual == "xyz"
                    columns += table.columns_named(key, any_case=is_word)[:1]
            if len(columns) == len(self._axis_names):
                return columns
        return None

    @property
    def _axis_label(self) -> str:
        """What the program calls the axis of a curve."""
        place = self._places.get(self._axis.names[0])
        return str(place.column if place else self._axis.names[0])

    def _is_stamped_by_axis(self, table: PrintedTable) -> bool:
        return bool(table.stamp and table.stamp[0].casefold() == self._axis_label.casefold())

    def _has_axis(self, table: PrintedTable) -> bool:
        return self._named_axis(table) is not None or self._is_stamped_by_axis(table)

    def _curve(
        self, text: ProgramText, pages: Pages, name: str, column: int, row: int | None
    ) -> PrintedCurve:
        """A column with its axis. An axis that may have been printed is never passed over."""
        last = pages[-1]
        first = text.cell(last, 0, column, len(pages))
        in_order = PrintedCurve(None, last.rows[:, column], first._replace(how="in order"))
        if self._is_in_order:
            return in_order
        if not row and (named := self._named_axis(last)):
            return _joined(text, pages, named, column)
        if self._is_stamped_by_axis(last):
            return _history(text, pages, name, column, row)
        if given := [name for name in self._axis_names if name in self._places]:
            raise RunError(
                f"{text.path}, line {last.lines[0] + 1}: read.{given[0]} finds no column"
            )
        for columns, stands_first in () if row else self._possible_axes(last, column):
            curve = _joined(text, pages, columns, column)
            assert curve.points is not None
            is_axis = self._axis.resembles if stands_first else self._axis.has_all_sites
            if is_axis(curve.points):
                return curve
            if stands_first and self._axis.is_line and _is_sweep(curve.points[:, 0]):
                raise self._unnamed_axis(text, last.title(columns[0]), curve, str(columns[0] + 1))
        if self._axis.is_line and last.stamp and (row or len(last.rows) == 1):
            curve = _history(text, pages, name, column, row)
            assert curve.points is not None
            if self._axis.resembles(curve.points):
                return curve
            raise self._unnamed_axis(text, last.stamp[0], curve, f'"{last.stamp[0]}"')
        return in_order

    def _possible_axes(self, table: PrintedTable, column: int) -> Iterator[tuple[list[int], bool]]:
        """Columns that are no outputs, and whether they stand where an axis does: before those."""
        taken = {column, *(c for name in self._names for c in table.columns_named(name))}
        for name in self._names:
            if (place := self._places.get(name)) and not (place.pattern or place.row):
                taken |= set(table.columns_at(place.column))
        free = [c for c in range(table.width) if c not in taken]
        counters = [c for c in free if _is_counter(table, c)]
        if self._axis.is_line:
            yield from (([c], c < min(taken)) for c in free if c not in counters)
            # Sites that are whole numbers look like a count, perhaps in another order.
            yield from (([c], False) for c in counters if len(table.rows) == len(self._axis.points))
            return
        varying = self._axis.varying.tolist()
        for start in free:
            for offsets in (varying, range(len(varying))):
                columns = [start + offset for offset in offsets]
                if set(columns) <= set(free):
                    yield columns, start < min(taken)

    def _unnamed_axis(
        self, text: ProgramText, title: str, curve: PrintedCurve, column: str
    ) -> RunError:
        assert curve.points is not None
        (low, high), name = self._axis.ends, self._axis.names[0]
        return RunError(
            f"{text.path}, from line {curve.found.line}: {title} runs from "
            f"{curve.points.min():.7g} to {curve.points.max():.7g}, and {name} from {low:.7g} to "
            f"{high:.7g}, so the run does not reach the end, or that is not {name}. If it is, give "
            f"read.{name} = {{ column = {column} }}. If the rows are just the sites in order, give "
            f"read.{name} = false"
        )

    def _labelled(self, name: str) -> PrintedCurve | Found:
        """One number, or a history of lines such as "t = 0.1" and "y = 3"."""
        text = self._text(None)[0]
        entries = text.all_labelled(name)
        label = self._axis_label
        steps = text.all_labelled(label) if self._axis.is_line and len(entries) > 1 else []
        if len(steps) > 1 and entries[0].line >= steps[0].line:
            units = ({x.unit for x in part} for part in (entries, steps))
            if any(len(found) > 1 and any(map(is_unit, found)) for found in units):
                raise RunError(f"{text.path}: the unit of {name} or {label} changes within the run")
            lines = [entry.line for entry in entries]
            owners = np.searchsorted([step.line for step in steps], lines, side="right") - 1
            latest = {steps[k].value: x.value for k, x in zip(owners, entries, strict=True)}
            first = entries[0]._replace(how=f"by the label {label}")
            return PrintedCurve(np.array([*latest])[:, None], np.array([*latest.values()]), first)
        if len({entry.value for entry in entries}) > 1:
            raise RunError(
                f"{text.path} has {len(entries):,} values of {name}, and no {label} before each. "
                f"For a curve, name that label as in read.{self._axis.names[0]} = "
                f'{{ column = "time" }}. For the last value alone, give read.{name} a pattern'
            )
        return entries[-1]._replace(matches=len(entries))

    def _last_numbers(self, names: list[str]) -> dict[str, PrintedCurve | Found]:
        """Outputs without names: the last table with an axis in front, or all the last numbers."""
        self._is_by_position = True
        text, tables = self._text(None)
        last = text.last_numbers(None)
        count = len(self._axis.points) * len(names)
        if last and tables[-1].mentions([*self._axis_names, *names]):
            raise RunError(
                f"{text.path}, line {tables[-1].heading_line + 1}: the header does not have one "
                f"name for each of the {tables[-1].width} numbers in a row. Give read.{names[0]} a "
                "column"
            )
        if last and len(tables[-1].rows) > 1 and not self._is_in_order:
            table = tables[-1]
            axis = self._named_axis(table) or list(range(len(self._axis.names)))
            # SPICE's wrdata repeats the axis before each output.
            is_copy = (table.rows == table.rows[:, :1]).all(axis=0) & (table.width > 1 + len(names))
            columns = [c for c in range(table.width) if c not in axis and not is_copy[c]]
            if len(columns) == len(names) and self._may_have_axis(table, axis, len(last) == count):
                pages = [other for other in tables if other.kind == table.kind]
                return {
                    name: self._beside_first_columns(text, pages, axis, column)
                    for name, column in zip(names, columns, strict=True)
                }
        if len(last) != count:
            raise text.lack(names, count, len(last), "one for each site and output")
        values = np.array([entry.value for entry in last]).reshape(-1, len(names))
        return {
            name: PrintedCurve(None, values[:, c], last[c]._replace(how="in order"))
            for c, name in enumerate(names)
        }

    def _may_have_axis(self, table: PrintedTable, axis: list[int], fills_sites: bool) -> bool:
        """If the numbers are as many as the values, they may be just those, in wrapped lines."""
        if not fills_sites or self._named_axis(table):
            return True
        if not self._axis.is_line:
            return self._axis.resembles(table.rows[:, axis][:, self._axis.varying])
        t = table.rows[:, axis[0]]
        return _is_sweep(t) and bool(np.isclose(t[0], self._axis.ends, atol=0, rtol=1e-5).any())

    def _beside_first_columns(
        self, text: ProgramText, pages: Pages, axis: list[int], column: int
    ) -> PrintedCurve:
        if named := self._named_axis(pages[-1]):
            return _joined(text, pages, named, column)
        curve = _joined(text, pages, [axis[c] for c in self._axis.varying], column)
        assert curve.points is not None
        if self._axis.is_line and not self._axis.resembles(curve.points):
            raise self._unnamed_axis(text, pages[-1].title(0), curve, "1")
        return curve


def _is_sweep(t: Floats) -> bool:
    steps = np.diff(t)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _is_counter(table: PrintedTable, column: int) -> bool:
    numbers = table.rows[:, column]
    if not table.headers or not table.headers[0][column]:
        return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())
    name = table.headers[0][column].casefold().strip(".#")
    return name in _COUNTERS and bool((numbers == numbers.round()).all())


def _joined(text: ProgramText, pages: Pages, axis: list[int], column: int) -> PrintedCurve:
    """The last table with the pages before it. One that repeats a point is an earlier table."""
    seen = set(map(tuple, pages[-1].rows[:, axis].tolist()))
    start = len(pages) - 1
    while start:
        points = list(map(tuple, pages[start - 1].rows[:, axis].tolist()))
        # A page may end between the two rows of a jump.
        is_cut = points[-1] == tuple(pages[start].rows[0, axis])
        if seen.intersection(points[:-1] if is_cut else points):
            break
        seen.update(points)
        start -= 1
    rows = np.vstack([page.rows for page in pages[start:]])
    repeats = 1 + -(-start // (len(pages) - start))
    first = text.cell(pages[start], 0, column, repeats)
    how = f"by {' and '.join(pages[-1].title(c) for c in axis)}"
    return PrintedCurve(rows[:, axis], rows[:, column], first._replace(how=how))


def _history(
    text: ProgramText, blocks: Pages, name: str, column: int, row: int | None
) -> PrintedCurve:
    """One number from each block, at the time in its heading."""
    sizes = {len(block.rows) for block in blocks}
    if (row is None and max(sizes) > 1) or abs(row or 1) > min(sizes):
        raise RunError(
            f"{text.path}, line {blocks[0].heading_line + 1}: each block of {name} has "
            f"{max(sizes) if row is None else min(sizes):,} rows. Say which is meant, as in "
            f'read.{name} = {{ after = "{blocks[0].kind[0]}", row = 1, column = {column + 1} }}'
        )
    k = row - (row > 0) if row else 0
    stamps = [block.stamp for block in blocks if block.stamp]
    values = np.array([block.rows[k, column] for block in blocks])
    first = text.cell(blocks[0], k, column)._replace(how=f"by the {stamps[0][0]} above")
    return PrintedCurve(np.array([[number] for _, number in stamps]), values, first)
