"""Writing results to standard output or to a file."""

import csv
import functools
import io
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from kernelgrid._base.arrays import Floats
from kernelgrid._base.files import replacing
from kernelgrid._base.text import safe_text
from kernelgrid._inputs.notation import Notation


@contextmanager
def writing(path: str | None) -> Iterator[Callable[[str], object]]:
    """Yield a function that writes to standard output, or to a file that appears when whole."""
    if path in (None, "-"):
        yield lambda text: sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
        return
    with replacing(str(path)) as file:
        yield lambda text: file.write(text.encode())


def csv_header(names: Sequence[str]) -> str:
    """A line of column names that is safe to open in a spreadsheet."""
    line = io.StringIO()
    safe = [safe_text(name) for name in names]
    # Some spreadsheets split at semicolons too, unless the cell is quoted.
    plain = not any(";" in name for name in safe)
    quoting: Any = csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
    csv.writer(line, lineterminator="\n", quoting=quoting).writerow(safe)
    return line.getvalue()


def csv_rows(rows: Floats, notations: Sequence[Notation] = ()) -> str:
    """Lines of numbers, with the shortest digits that read back exactly.

    The leading columns are written in their `notations`: as counts, names or dates.
    """
    notations = [*notations, *[Notation()] * (rows.shape[1] - len(notations))]
    columns = [
        map(_cell if notation.is_text else repr, notation.write(column))
        for notation, column in zip(notations, rows.T, strict=True)
    ]
    return "".join([",".join(cells) + "\n" for cells in zip(*columns, strict=True)])


@functools.lru_cache
def _cell(value: object) -> str:
    return csv_header([value]).rstrip("\n") if isinstance(value, str) else repr(value)


def csv_texts(cells: Sequence[tuple[str, bool]]) -> str:
    """Part of a line, from texts that are each marked as being a number or not."""
    texts = (text if is_number else safe_text(text) for text, is_number in cells)
    return ",".join('"' + t.replace('"', '""') + '"' if set(t) & set(',;"\t') else t for t in texts)
