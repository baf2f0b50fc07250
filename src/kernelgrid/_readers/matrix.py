"""A two-way table: one axis down its side, and the other across its top."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from kernelgrid._inputs.names import name_and_unit
from kernelgrid._readers.cells import (
    Cell,
    Row,
    is_blank,
    is_comment,
    is_number,
    key,
    shown,
    split,
)
from kernelgrid._readers.layout import LAYOUT_ROWS, SplitSample
from kernelgrid._readers.numerals import readings

_FEWEST_ACROSS = 2


class Matrix(NamedTuple):
    """The top row of such a table, and where it is."""

    delimiter: str
    row: int
    corner: Cell
    top: list[Cell]

    def _corner_parts(self) -> tuple[list[str], list[str]]:
        """The titles in the corner, and the keys of their names."""
        parts = [part.strip() for part in re.split(r"\\|/(?![^\[(]*[\])])", shown(self.corner))]
        return parts, [key(name_and_unit(part)[0]) for part in parts]

    def names_in_corner(self) -> list[str] | None:
        """Those of the side and the top, if a backslash parts them."""
        titles = self._corner_parts()[0]
        names = [name_and_unit(title)[0] for title in titles]
        return names if "\\" in shown(self.corner) and len(names) == 2 and all(names) else None

    def names_both(self, names: Sequence[str]) -> bool:
        """Whether the corner has the first two of these names, and no other."""
        return sorted(self._corner_parts()[1]) == sorted(map(key, names[:2]))

    def titles(self, names: Sequence[str]) -> list[str]:
        """The names of the side, the top and the values. The corner may name the first two."""
        parts, named = self._corner_parts()
        side, top = (
            names[:2][::-1]
            if named[0] == key(names[1]) or named[1:] == [key(names[0])]
            else names[:2]
        )
        return [*(parts if named == [key(side), key(top)] else (side, top)), names[2]]

    def unfolded(self, file: str, rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
        """A row of three cells for each value in some numbered rows. Other rows pass as they
        are."""
        for number, row in rows:
            cells = split(row, self.delimiter)
            # Where spaces part the cells, nothing shows which one a short row lacks.
            is_short = (
                isinstance(row, str) and self.delimiter == " " and len(cells) <= len(self.top)
            )
            if is_blank(row) or is_comment(row):
                yield number, row
            elif not is_number(cells[0]):
                yield number, cells
            elif is_short or any(map(is_number, cells[len(self.top) + 1 :][:1])):
                raise ValueError(
                    f"{file}, line {number}: it has {len(cells) - 1} values, and the top row of "
                    f"this two-way table has {len(self.top)}. Mend the line. If the file is no "
                    "such table, check the names of the columns."
                )
            else:
                values = cells[1:] + [""] * len(self.top)
                yield from (
                    (number, [cells[0], *pair]) for pair in zip(self.top, values, strict=False)
                )


def find_matrix(sample: Sequence[Row], delimiters: Sequence[str]) -> Matrix | None:
    """The first row of numbers beside a corner, with rows of as many values below it."""
    for part in (SplitSample(sample[:LAYOUT_ROWS], delimiter) for delimiter in delimiters):
        for k, below in zip(part.data, part.data[1:], strict=False):
            row, width = part.rows[k], max(len(part.rows[j]) for j in part.data if j >= below)
            if part.delimiter == " " and len(row) == width - 1:
                row = ["", *row]
            if len(row) > _FEWEST_ACROSS and all(map(is_number, row[1:])):
                if len(row) <= width and is_number(part.rows[below][0]):
                    return Matrix(part.delimiter, k, row[0], row[1:])
                break
    return None


def may_be_matrix(rows: Sequence[Sequence[Cell]]) -> bool:
    """Whether some rows of numbers, with no header, look like a matrix with a number in its corner.

    The top row and the side then each rise or fall, and the corner is no part of both.
    """

    def is_sorted(cells: Sequence[Cell]) -> bool:
        x = [next(iter(readings(shown(cell)).values())) for cell in cells]
        return len(set(x)) == len(x) and x in (sorted(x), sorted(x, reverse=True))

    if len(rows) < 3 or len(rows[0]) < 4 or not all(rows):
        return False
    top, side = rows[0], [row[0] for row in rows]
    if not all(map(is_number, [*top, *side])):
        return False
    is_corner = not is_sorted(side) or shown(top[0]) in ("0", str(len(top) - 1))
    return is_corner and is_sorted(top[1:]) and is_sorted(side[1:])
