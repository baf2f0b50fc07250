"""Tables for people to read."""

from collections.abc import Sequence


def format_table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Rows in aligned columns. `align` has a "<" or ">" for each."""
    widths = [max(len(row[k]) for row in rows) for k in range(len(align))]
    return "\n".join(
        "  ".join(f"{cell:{a}{w}}" for cell, a, w in zip(row, align, widths, strict=True)).rstrip()
        for row in rows
    )
