"""Draws the charts of the benchmarks page from its own tables, so that the two always agree."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

DOCS = Path(__file__).parent.parent / "docs"
MARKERS = "osD^"


def first_table(heading):
    """The rows of the first table under a heading, each by column."""
    page = (DOCS / "benchmarks.md").read_text("utf-8")
    text = re.search(r"(^\|.*\n)+", page[page.index(f"# {heading}\n") :], re.MULTILINE)[0]
    header, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def ratio_in(cell):
    """A cell's number, or the one in its brackets. An empty cell has none."""
    return float(cell.rpartition("(")[2].rstrip(")") or "nan")


def draw(ax, title, heading, label, columns, *, is_speed):
    """One line of dots for each row of a table of ratios. The side on which we lose is shaded."""
    rows = first_table(heading)
    for column, marker in zip(columns, MARKERS, strict=False):
        ratios = [ratio_in(row[column]) for row in rows]
        ax.semilogx(ratios, np.arange(len(rows)), marker, label=column, alpha=0.85)
    low, high = min(ax.get_xlim()[0], 0.6), max(ax.get_xlim()[1], 1.7)
    ax.axvspan(*((low, 1) if is_speed else (1, high)), color="0.9", zorder=0)
    ax.set_yticks(range(len(rows)), [label.format_map(row) for row in rows])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(
        "our speed over the peer's: right is better"
        if is_speed
        else "our error over the peer's: left is better"
    )
    ax.set_title(title, pad=40)
    ax.grid(axis="y", color="0.85", linewidth=0.5)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        ncols=2,
        frameon=False,
        columnspacing=0.6,
        handletextpad=0,
    )


CHARTS = {
    "accuracy": [
        (
            "Regressions, beside the best of three peers",
            "Problem by problem",
            "{Problem}",
            ["Given, 100 exact", "Given, 300 noisy", "Chosen, 100 exact", "Chosen, 300 noisy"],
        ),
        (
            "Grids, beside Tasmanian",
            "Problem by problem",
            "{Problem}",
            ["Grid of 1,000", "Grid of 5,000"],
        ),
    ],
    "speed": [
        (
            "Sparse grids, beside Tasmanian's local cubic",
            "Speed of sparse grids",
            "{Inputs} inputs",
            ["Build", "Queries"],
        ),
        (
            "Table lookups, beside cubics",
            "Table lookups",
            "{Axes × entries}",
            ["Over interpn", "Over SciPy"],
        ),
    ],
}

if __name__ == "__main__":
    for name, panels in CHARTS.items():
        figure, axes = plt.subplots(1, len(panels), figsize=(10.5, 4.8), layout="constrained")
        for ax, panel in zip(axes, panels, strict=True):
            draw(ax, *panel, is_speed=name == "speed")
        figure.savefig(DOCS / "images" / f"{name}.png", dpi=90)
