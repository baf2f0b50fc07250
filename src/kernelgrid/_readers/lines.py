"""The lines of a text file, in whatever encoding it was saved."""

import io
from collections.abc import Generator

from kernelgrid._base.caller import option
from kernelgrid._base.decoding import as_text

LONGEST_LINE = 1 << 20
"""A line must have fewer characters than this. It is a safety limit."""


def read_lines(file: io.BufferedReader, name: str, encoding: str | None = None) -> Generator[str]:
    try:
        text = as_text(file, encoding)
    except LookupError:
        raise ValueError(
            f"{option('encoding', encoding)} is unknown; try utf-8 or cp1252"
        ) from None
    try:
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
            if len(line) == LONGEST_LINE or "\0" in line:
                raise ValueError(
                    f"{name}, line {number}: expected text in lines of under {LONGEST_LINE:,} "
                    "characters, with no zero bytes. Save it as CSV or .xlsx, or give "
                    f"{option('encoding')}."
                )
            yield line
    finally:
        if not file.closed:
            text.detach()  # The file is its opener's to close.
