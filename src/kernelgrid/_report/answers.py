"""The panels of an answer as the charts of a page."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._questions.answer import Panel, Series
from kernelgrid._report.charts import Graph, Scale


def _joined(arrays: list[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *map(np.ravel, arrays)])


def graph_of(panel: Panel) -> Graph:
    """A chart whose scales hold all series."""
    across = [series.x for series in panel.series]
    up = [series.y for series in panel.series]
    up += [series.upper for series in panel.series if series.upper is not None]
    x = Scale.around(panel.x_label, _joined(across), is_log=panel.has_log_x)
    if names := panel.x_names:
        x = Scale(panel.x_label, -0.5, len(names) - 0.5, named_ticks=list(enumerate(names)))
    y = Scale.around(panel.y_label, _joined(up), is_log=panel.has_log_y)
    graph = Graph(panel.title, x, y)
    for series in panel.series:
        _add(graph, series)
    return graph


def _add(graph: Graph, series: Series) -> None:
    x = np.ravel(series.x)
    y = np.ravel(series.y)
    name = series.label
    match series.kind:
        case "threshold":
            ends = np.tile([graph.y.low, graph.y.high], len(x))
            graph.add_series(name, x.repeat(2), ends, "limits")
        case "band":
            assert series.upper is not None
            graph.add_series(name, np.append(x, x[::-1]), np.append(y, series.upper[::-1]), "band")
        case "bars":
            assert series.upper is not None
            graph.add_series(name, x.repeat(2), np.column_stack([y, series.upper]).ravel(), "spans")
        case "steps":
            graph.add_series(name, x.repeat(2)[1:], y.repeat(2)[:-1], "line")
        case _:
            graph.add_series(name, x, y, series.kind)
