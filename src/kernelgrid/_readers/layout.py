"""Where a table begins: its delimiter, its header, its units and its first row of data."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kernelgrid._base.arrays import brief
from kernelgrid._base.caller import option, worded
from kernelgrid._inputs.names import name_and_unit, plain_unit, positions_of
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
from kernelgrid._readers.dates import is_value

DELIMITERS = ("\t", ";", ",", "|", " ")
LAYOUT_ROWS = 200
"""How many of the first rows decide the layout. It limits the cost."""
_WIDEST_ALIGNED = 200
"""The most columns whose names are matched by their positions. It limits the cost."""
MISSING_MARKS = ("", "na", "n/a", "#n/a")


class SheetLayout(NamedTuple):
    """How a file is laid out. Rows count from 0."""

    delimiter: str
    header: list[str]
    """Empty names if there is none."""
    header_row: int | None
    start: int
    units: list[str] | None = None
    """Those in a row of their own."""


class NoLayoutError(ValueError):
    """A file or a sheet lacks the wanted columns."""


class SplitSample:
    """The first rows of a file, split by one candidate for the delimiter."""

    def __init__(self, rows: Sequence[Row], delimiter: str) -> None:
        self._lines, self.delimiter = rows, delimiter
        # A header may be written as a comment.
        self.rows = [split(uncommented(row), delimiter) for row in rows]
        self._values = [sum(map(is_value, row)) for row in self.rows]
        self.data = [k for k, row in enumerate(rows) if self._values[k] and not is_comment(row)]

    def _titles(self, k: int, names: Sequence[str] = ()) -> list[str]:
        """Row k as a header. In a table that is aligned by spaces, a name may have spaces too."""
        titles, line = list(map(shown, self.rows[k])), self._lines[k]
        below = next((j for j in self.data if j > k and self._values[j] > self._values[k]), None)
        if self.delimiter != " " or not isinstance(line, str) or below is None:
            return titles
        ways = _groupings(str(uncommented(line)).strip(), line, str(self._lines[below]), names)
        fitting = (way for way in ways if len(way) == len(self.rows[below]) < len(titles))
        return next(fitting, titles)

    def by_names(self, names: Sequence[str]) -> SheetLayout | None:
        """Take as header the last row with all `names` before the data begin."""
        words = {word for name in names for word in key(name_and_unit(name)[0]).split()}
        likely = (
            k
            for k, row in enumerate(self.rows)
            if all(w in key(" ".join(map(shown, row))) for w in words)
        )
        headers = [k for k in likely if all(positions_of(n, self._titles(k, names)) for n in names)]
        if not headers:
            return None
        first = next((k for k in self.data if k > headers[0] and k not in headers), len(self.rows))
        last = max(k for k in headers if k < first)
        return self._below(last, self._titles(last, names))

    def _below(self, k: int, header: list[str]) -> SheetLayout:
        """The layout with the header in row k, past any rules and a row of units."""
        layout = SheetLayout(self.delimiter, header, k, k + 1)
        for j in range(k + 1, len(self.rows)):
            if self.rows[j] and is_rule(self.rows[j]):
                layout = layout._replace(start=j + 1)
            elif layout.units is None and self._has_units(j):
                cells = self._titles(j)
                fits = len(cells) == len(header) or (
                    self.delimiter != " " and len(cells) < len(header)
                )
                units = [*map(plain_unit, cells), *[""] * len(header)] if fits else []
                layout = layout._replace(start=j + 1, units=units[: len(header)])
            elif self.rows[j]:
                break
        return layout

    def _has_units(self, k: int) -> bool:
        """Whether row k has words, and no values, where the next row of data has numbers."""
        below = next((self.rows[j] for j in self.data if j > k), [])
        above_numbers = [
            cell for cell, value in zip(self.rows[k], below, strict=False) if is_number(value)
        ]
        words = [c for c in above_numbers if key(c) not in (*MISSING_MARKS, "1", "nan")]
        is_bracketed = any(shown(cell)[:1] in ("[", "(") for cell in words)
        has_values = self._values[k] > sum(key(cell) == "1" for cell in self.rows[k]) * (
            len(words) > 1
        )
        is_formula = any(shown(cell).startswith(("=", "#")) for cell in words)
        return (
            bool(words)
            and not (has_values or is_formula)
            and (is_bracketed or not is_comment(self._lines[k]))
        )

    def by_numbers(self, columns: list[int]) -> SheetLayout | None:
        """Find where the data begin, and take as header the nearest row above of equal width."""
        rows, data = self.rows, self.data
        if not data:
            return None
        full = [k for k in data if all(c < len(rows[k]) and is_number(rows[k][c]) for c in columns)]
        # Rows with a missing cell may come before the first full one. Unlike a title, at least
        # half of such a row is numbers.
        width = len(rows[full[0]]) if full else 0
        mostly_numbers = [k for k in data if 2 * self._values[k] >= max(width, len(rows[k]))]
        start = min(full[:1] + mostly_numbers, default=data[0])
        above = [
            k
            for k in range(start)
            if len(self._titles(k)) == len(rows[start]) and not is_rule(rows[k])
        ]
        if not above:
            return SheetLayout(self.delimiter, [""] * max(len(rows[k]) for k in data), None, start)
        if len(above) > 1 and above[-2] + 1 == above[-1] and _look_like_units(rows[above[-1]]):
            return self._below(above[-2], self._titles(above[-2]))._replace(start=start)
        return SheetLayout(self.delimiter, self._titles(above[-1]), above[-1], start)

    def by_shape(self) -> SheetLayout | None:
        """Take as header the row of words above the data that is about as wide as most of them."""
        rows = self.rows
        if not self.data:
            return None
        width = Counter(len(rows[k]) for k in self.data).most_common(1)[0][0]
        values = Counter(self._values[k] for k in self.data).most_common(1)[0][0]
        start = next((k for k in self.data if self._begins_data(k, width, values)), self.data[-1])
        above = [k for k in range(start) if self._may_be_header(k, values)]
        # Words of a title, parted by spaces, may be any number. A header's are as many as the data.
        fitting = [k for k in above if len(self._titles(k)) == width]
        if self.delimiter != " ":
            wide = [k for k in above if len(self._titles(k)) >= width]
            fitting = [k for k in wide if not is_comment(self._lines[k])] or wide
        if not fitting:
            return self.by_numbers([])
        k = fitting[-1]
        if len(fitting) > 1 and self._are_header_and_units(fitting[-2], k):
            k = fitting[-2]
        return self._below(k, self._titles(k))

    def _begins_data(self, k: int, width: int, values: int) -> bool:
        """Whether row k is like most data. A line such as "Date:,2024-01-31" has words below it."""
        following = [j for j in range(k + 1, len(self.rows)) if self.rows[j]][:1]
        return (
            len(self.rows[k]) >= width
            and 2 * self._values[k] > values
            and not self._has_units(k)
            and (
                is_number(self.rows[k][0])
                or all(self._values[j] or len(self.rows[j]) < width for j in following)
            )
        )

    def _may_be_header(self, k: int, values: int) -> bool:
        """A header may have a number among its names, but it is no row of data with gaps."""
        row = self.rows[k]
        if not row or is_rule(row):
            return False
        has_gaps = any(key(cell) in (*MISSING_MARKS, "nan") for cell in row)
        is_wordy = 2 * self._values[k] < values and not is_number(row[0]) and not has_gaps
        return not self._values[k] or is_wordy or self._has_units(k)

    def _are_header_and_units(self, upper: int, lower: int) -> bool:
        """Two rows of words may also be a title, or a row of groups, and then the header."""
        if any(row and not is_rule(row) for row in self.rows[upper + 1 : lower]):
            return False
        titles, below = self._titles(upper), self._titles(lower)
        if any(name_and_unit(title)[1] for title in below if title[:1] not in "[("):
            return False
        is_whole = all(titles[1:]) and len(set(titles)) == len(titles)
        return _look_like_units(self.rows[lower]) or (is_whole and self.delimiter != " ")

    def merit(self, layout: SheetLayout) -> tuple[float, bool]:
        """About the share of values among the cells of the data; and whether a header splits
        too."""
        body = [k for k in self.data if k >= layout.start]
        share = sum(self._values[k] for k in body) / max(1, sum(len(self.rows[k]) for k in body))
        return round(share, 1), layout.header_row is not None and len(layout.header) > 1

    def likely_header(self) -> list[str]:
        """The widest row of words above the data, for a message."""
        first = self.data[0] if self.data else len(self.rows)
        rows = [self._titles(k) for k in range(first) if self.rows[k] and not is_rule(self.rows[k])]
        width = len(self.rows[first]) if self.data else None
        return max([row for row in rows if len(row) == width] or rows, key=len, default=[])


def _look_like_units(cells: list[Cell]) -> bool:
    return any(
        shown(cell)[:1] in ("[", "(") or shown(cell) == "-" or "/" in shown(cell) for cell in cells
    )


def _groupings(text: str, line: str, data: str, names: Sequence[str]) -> Iterator[list[str]]:
    """Ways to group the words of a header that is aligned by spaces above a line of `data`."""
    yield re.split(r"\s{2,}|\t", text)
    known = "".join(f"{re.escape(name)}(?!\\S)|" for name in sorted(names, key=len, reverse=True))
    yield re.findall(rf"(?i)(?:{known}\S+)(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?", text)
    # Each word belongs to the column that it is nearest to.
    spans = [match.span() for match in re.finditer(r"\S+", data)][:_WIDEST_ALIGNED]
    groups: list[list[str]] = [[] for _ in spans]
    for word in list(re.finditer(r"[^\s#]+", line))[: 4 * _WIDEST_ALIGNED]:
        gaps = [max(start - word.end(), word.start() - stop) for start, stop in spans]
        groups[gaps.index(min(gaps))].append(word[0])
    if re.search(r"\S {2,}\S", data):
        yield [" ".join(group) for group in groups if group]


def how_to_number() -> str:
    """Where the caller can give the numbers of columns."""
    return worded(python="(with columns=)", command_line="(for eval, with --columns)")


def find_whole_layout(file: str, sample: Sequence[Row], delimiters: Sequence[str]) -> SheetLayout:
    """The layout under the delimiter that finds the most values, when no column is known."""
    found = []
    for delimiter in delimiters:
        part = SplitSample(sample[:LAYOUT_ROWS], delimiter)
        if layout := part.by_shape():
            share, has_header = part.merit(layout)
            found.append(((has_header, share), layout, part))
    if not found:
        raise NoLayoutError(f"{file} has no rows of numbers")
    best, layout, part = max(found, key=lambda entry: entry[0])
    if layout.header_row is not None:
        return layout
    rivals = [other for merit, other, _ in found if merit == best and other.delimiter == ","]
    if len(layout.header) == 1 and rivals and len(rivals[0].header) > 1:
        raise NoLayoutError(
            f"{file} has no header, and its commas may part columns or be within numbers. "
            f"Give {option('delimiter', ',')} or {option('decimal', ',')}."
        )
    words = part.rows[layout.start - 1] if layout.start else []
    if len(words) > 1 and layout.delimiter != " " and not is_comment(sample[layout.start - 1]):
        raise NoLayoutError(
            f"{file}, line {layout.start}: it has {len(words)} names, and the rows below it have "
            f"{len(layout.header)} cells. Mend it, or give columns by number from 1 "
            f"{how_to_number()}."
        )
    return layout


def find_layout(
    file: str,
    sample: Sequence[Row],
    wanted: Sequence[str],
    numeric: Sequence[str],
    delimiters: Sequence[str],
) -> SheetLayout:
    """The layout under the delimiter that finds the `wanted` names and the most values.

    Columns are wanted by name or by number from 1. The `numeric` ones should hold numbers.
    """
    names = [name for name in wanted if not name.isdecimal()]
    splits = [SplitSample(sample[:LAYOUT_ROWS], delimiter) for delimiter in delimiters]
    found = []
    for part in splits:
        layout = part.by_names(names) if names else part.by_numbers([int(n) - 1 for n in numeric])
        found += [(part.merit(layout), layout)] if layout else []
    if found:
        return max(found, key=lambda pair: pair[0])[1]
    if all(map(is_blank, sample)) or not names:
        raise NoLayoutError(f"{file} has no rows of numbers")
    best = max(
        splits,
        key=lambda part: (part.merit(SheetLayout("", [], None, 0)), len(part.likely_header())),
    )
    titles = [title for title in best.likely_header() if title]
    absent = [name for name in names if not positions_of(name, titles)] or names
    near = difflib.get_close_matches(absent[0], titles, n=1)
    raise NoLayoutError(
        f"{file} has no header line with the columns {absent}."
        + (
            f" Its columns seem to be {brief(titles) if len(titles) > 40 else titles}."
            if titles
            else ""
        )
        + (f" Did you mean {near[0]!r}?" if near else "")
        + f" Without a header, give columns by number from 1 {how_to_number()}."
    )
