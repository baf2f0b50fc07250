"""The panels of an answer as a Matplotlib figure."""

import math
from typing import Any

import numpy as np

from kernelgrid._base.extras import require
from kernelgrid._base.text import without_formulas
from kernelgrid._questions.answer import Panel, Series

_ACROSS = 3
"""The most panels in a row."""
_PANEL_INCHES = 4.2, 3.2


def figure_of(panels: list[Panel]) -> Any:
    """A new figure with axes for each panel."""
    columns = min(max(len(panels), 1), _ACROSS)
    rows = max(math.ceil(len(panels) / columns), 1)
    size = np.multiply(_PANEL_INCHES, [columns, rows])
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, place)
        for k, series in enumerate(panel.series):
            _draw(ax, series, color=f"C{k}", label=without_formulas(series.label) or None)
        ax.set_title(without_formulas(panel.title), fontsize="medium")
        ax.set_xlabel(without_formulas(panel.x_label))
        ax.set_ylabel(without_formulas(panel.y_label))
        if names := panel.x_names:
            ax.set_xticks(range(len(names)), list(map(without_formulas, names)))
            ax.set_xlim(-0.5, len(names) - 0.5)
        if panel.has_log_x:
            ax.set_xscale("log")
        if panel.has_log_y:
            ax.set_yscale("log")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
    return figure


def _draw(ax: Any, series: Series, **style: Any) -> None:
    match series.kind:
        case "line":
            ax.plot(series.x, series.y, **style)
        case "steps":
            ax.step(series.x, series.y, where="post", **style)
        case "points":
            ax.scatter(series.x, series.y, s=10, alpha=0.6, linewidths=0, **style)
        case "marker":
            ax.scatter(series.x, series.y, s=140, marker="*", zorder=3, **style)
        case "band":
            ax.fill_between(series.x, series.y, series.upper, alpha=0.25, linewidth=0, **style)
        case "bars":
            ax.vlines(series.x, series.y, series.upper, alpha=0.25, linewidth=8, **style)
        case "threshold":
            ax.vlines(series.x, 0, 1, transform=ax.get_xaxis_transform(), linestyle="--", **style)
