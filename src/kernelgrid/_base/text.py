"""Formatting printed tables, and text for a spreadsheet's cells."""

import math
from collections.abc import Sequence


def format_table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Format rows in aligned columns. `align` has a "<" or ">" for each column."""
    widths = [max(len(row[k]) for row in rows) for k in range(len(align))]
    lines = []
    for row in rows:
        columns = zip(row, align, widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in columns).rstrip())
    return "\n".join(lines)


def format_directions(rows: list[tuple[str, ...]], alignments: str) -> str:
    """A table with a header and a row for each direction, cut short if there are many."""
    if len(rows) > 21:
        rows = [*rows[:16], ("...", *[""] * (len(alignments) - 1)), *rows[-3:]]
    return format_table(rows, alignments)


def safe_text(name: str) -> str:
    """The name on one line, with a quote in front if a spreadsheet would take it for a formula."""
    name = " ".join(name.split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def printable(text: str) -> str:
    """The text with an escape in place of each character that cannot be printed."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def without_formulas(name: str) -> str:
    """A user's name, kept from being read as a formula by Matplotlib."""
    return name.replace("$", r"\$")


def finite_or_none(number: float) -> float | None:
    """A number for JSON, which has no infinity or NaN."""
    return number if math.isfinite(number) else None
