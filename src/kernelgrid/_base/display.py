"""What a result shows of itself: sentences and tables, as text or as HTML for a notebook."""

from collections.abc import Sequence
from typing import NamedTuple

from kernelgrid._base.templates import render
from kernelgrid._base.text import format_table


class TextTable(NamedTuple):
    """A header and some rows. The first column has names, and the others mostly numbers."""

    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        return format_table(self.rows, "<" + ">" * (len(self.rows[0]) - 1))


Display = list[str | TextTable]
"""Sentences and tables, in the order in which they are shown."""


def as_text(blocks: Display) -> str:
    return "\n".join(map(str, blocks))


def as_html(blocks: Display) -> str:
    """All text is escaped."""
    return render(__package__, "display.html", blocks=blocks)
