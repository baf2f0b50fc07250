"""The charts of a model's sections, and the numbers with which the page's sliders move them."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._combined.runs_behind import is_curve_axis, runs_behind
from kernelgrid._inputs.drawing import latin_hypercube
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._report.charts import UP, Graph, Scale, colour, coloured_map
from kernelgrid._report.stops import Stops, stops_of
from kernelgrid._report.tabulation import tabulated
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.sections import Section, drawn

_CORNERS = 256
"""The settings with all sliders at an end that are tried, to find how far an output can go."""
_WIDENINGS = np.array([0, 1 / 27, 1 / 9, 1 / 3, 1])
"""The shares of the way to that extreme by which either end of the sections' scale can move."""
_FINEST = 1e-6
"""The sliders show no digit below this share of an output's standard deviation."""


class SectionChart(NamedTuple):
    """The chart of one output along one direction."""

    direction: int
    chart: Graph


class Sliders:
    """The first outputs of a model along each direction, with the others at their first stops."""

    def __init__(self, model: Model, outputs: int) -> None:
        self._model = model
        self._outputs = outputs
        self.stops: list[Stops] = [stops_of(model, j) for j in range(len(model.space))]
        self._held = np.hstack([stops.points[stops.start] for stops in self.stops])
        corners = latin_hypercube([stops.points[[0, -1]] for stops in self.stops], _CORNERS)
        self._at_corners = drawn(model.values(corners, "clip"), slice(outputs))

    def _along(self, j: int, k: int) -> tuple[Floats, Floats]:
        """Output k at the stops of direction j, and the two ends (row) of its band."""
        section = Section(self._model, [j], self._held, k, "clip")
        values = section.values(self.stops[j].points)
        band = section.band(self.stops[j].points)
        return values, np.array([values, values]) if band is None else band

    def charts(
        self, k: int, label: str, directions: list[int], sample: Floats
    ) -> tuple[list[Scale], list[SectionChart]]:
        """The scales that the sections of output k can take, and the sections on the first.

        That one just holds them. The last holds a `sample` of the output too, and its extremes.
        """
        model = self._model
        cuts = [self._along(j, k) for j in directions]
        runs = {j: runs_behind(model, j, k) for j in directions if is_curve_axis(model, j)}
        shown = [band.ravel() for _, band in cuts] + [curves.ravel() for _, curves in runs.values()]
        is_log = model.outputs.warp.of_output(k).is_logarithmic
        scale = Scale.around(label, np.concatenate(shown), is_log=is_log)
        charts = {
            j: _chart(self.stops[j], scale, *cut) for j, cut in zip(directions, cuts, strict=True)
        }
        for j, (sites, curves) in runs.items():
            charts[j].title += ", with runs in grey"
            for curve in curves:
                charts[j].add_series("", sites, curve, "run")
        scales = _widened(scale, np.append(sample, self._at_corners[:, k]))
        return scales, [SectionChart(*item) for item in charts.items()]

    def map_over(self, k: int, label: str, pair: tuple[int, int]) -> Graph | None:
        """Output k over two directions; None unless each has one axis."""
        first, second = (self.stops[j] for j in pair)
        if any(len(stops.scales) > 1 or len(stops.points) < 2 for stops in (first, second)):
            return None
        shape = len(first.points), len(second.points)
        rows, columns = np.indices(shape).reshape(2, -1)
        section = Section(self._model, pair, self._held, k, "clip")
        values = section.values(first.points[rows], second.points[columns]).reshape(shape)
        is_log = self._model.outputs.warp.of_output(k).is_logarithmic
        title = f"Over {first.label} and {second.label}, which interact"
        if len(self.stops) > 2:
            title += ", with the others in the middle"
        key = Scale.around(label, values, is_log=is_log, margin=0.0)
        chart = Graph(title, _filled(first), _filled(second), key=key)
        return coloured_map(chart, first.places[:, 0], second.places[:, 0], values)

    def script_data(self, source: Model) -> dict[str, Any] | None:
        """What `sliders.js` needs of a model on these directions; None if that is too much."""
        space = source.space
        outputs = source.outputs
        sets = [
            space.alone(j).to_unit(stops.points, "clip", ROUNDING)[0]
            for j, stops in enumerate(self.stops)
        ]
        tables = tabulated(source, sets, self._outputs)
        return tables and {
            **tables,
            "parts": outputs.norm.parts,
            "warps": [outputs.warp.of_output(k).formulas[0].state() for k in range(self._outputs)],
            "texts": [stops.texts for stops in self.stops],
            "up": UP,
        }


def _filled(stops: Stops) -> Scale:
    """The scale of a direction on a map. Names get cells of equal width, and a range no margin."""
    x = stops.places[:, 0]
    room = np.diff(x).min() / 2 if stops.is_discrete and not stops.scales[0].is_log else 0.0
    return replace(stops.scales[0], low=x[0] - room, high=x[-1] + room)


def _widened(scale: Scale, values: Floats) -> list[Scale]:
    """A scale and ever wider ones, of which the last holds all of some values."""
    values = np.append(values, [scale.low, scale.high])
    whole = Scale.around(scale.label, values, is_log=scale.is_log)
    ends = np.array([scale.low, scale.high])
    widest = np.array([whole.low, whole.high])
    steps = _WIDENINGS[:, None]
    moved = ends * (widest / ends) ** steps if scale.is_log else ends + (widest - ends) * steps
    pairs = dict.fromkeys(itertools.product(*moved.T.tolist()))
    scales = [Scale(scale.label, low, high, scale.is_log) for low, high in pairs]
    return sorted(scales, key=lambda wider: np.ptp(scale.shares(np.array([wider.low, wider.high]))))


def readout(error: float, spread: float, scales: list[Scale]) -> dict[str, Any]:
    """What `sliders.js` needs to show an output that has this RMS error, which may be NaN."""
    error = float(f"{error:.1g}")
    resolution = np.fmax(error, _FINEST * spread)
    return {
        "error": f"± {error:g}" if error > _FINEST * spread else "",
        "place": math.floor(math.log10(resolution)) if 0 < resolution < np.inf else None,
        "isLog": scales[0].is_log,
        "scales": [
            {
                "low": scale.low,
                "high": scale.high,
                "title": scale.title,
                "ends": scale.ends,
                "ticks": Graph("", scale, scale).ticks("y"),
            }
            for scale in scales
        ],
    }


def _chart(stops: Stops, scale: Scale, values: Floats, band: Floats) -> Graph:
    title = f"Along {stops.label}"
    x = stops.places[:, 0]
    if len(stops.scales) == 2:
        title = f"Over {stops.label}"
        colours = list(map(colour, scale.shares(values)))
        return Graph(title, stops.scales[0], stops.scales[1], colours=colours, key=scale).add(
            "dots", x, stops.places[:, 1]
        )
    chart = Graph(title, stops.scales[0], scale)
    lower, upper = band
    if (lower < upper).any() and stops.is_discrete:
        chart.add("bars", x.repeat(2), band.T.ravel())
    elif (lower < upper).any():
        chart.add("area", np.append(x, x[::-1]), np.append(upper, lower[::-1]))
    return chart.add("dots" if stops.is_discrete or len(x) == 1 else "line", x, values)
