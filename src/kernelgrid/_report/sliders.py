"""The charts of a model's sections, and the numbers with which the page's sliders move them."""

from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._combined.runs_behind import is_curve_axis, runs_behind
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._report.charts import UP, Graph, Scale, colour
from kernelgrid._report.stops import Stops, stops_of
from kernelgrid._report.tabulation import tabulated
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.sections import Section, drawn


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
        self.at_start = drawn(model.values(self._held[None], "clip"), slice(outputs))[0]

    def _along(self, j: int, k: int) -> tuple[Floats, Floats]:
        """Output k at the stops of direction j, and the two ends (row) of its band."""
        section = Section(self._model, [j], self._held, k, "clip")
        values = section.values(self.stops[j].points)
        band = section.band(self.stops[j].points)
        return values, np.array([values, values]) if band is None else band

    def charts(
        self, k: int, label: str, directions: list[int], sample: Floats
    ) -> tuple[Scale, list[SectionChart]]:
        """The sections of output k. Their one scale also holds a `sample` of its values."""
        cuts = [self._along(j, k) for j in directions]
        ends = [band.ravel() for _, band in cuts]
        is_log = self._model.outputs.warp.of_output(k).is_logarithmic
        scale = Scale.around(label, np.concatenate([sample, *ends]), is_log=is_log)
        pairs = zip(directions, cuts, strict=True)
        charts = [SectionChart(j, _chart(self.stops[j], scale, *cut)) for j, cut in pairs]
        for j, chart in charts:
            if is_curve_axis(self._model, j):
                chart.title += ", with runs in grey"
                sites, curves = runs_behind(self._model, j, k)
                for curve in curves:
                    chart.add_series("", sites, curve, "run")
        return scale, charts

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
            "outputs": self._outputs,
            "parts": outputs.norm.parts,
            "warps": [outputs.warp.of_output(k).formulas[0].state() for k in range(self._outputs)],
            "texts": [stops.texts for stops in self.stops],
            "up": UP,
        }


def _chart(stops: Stops, scale: Scale, values: Floats, band: Floats) -> Graph:
    title = f"Along {stops.label}"
    x = stops.places[:, 0]
    if len(stops.scales) == 2:
        title = f"Over {stops.label}, from {scale.low:.3g} (blue) to {scale.high:.3g} (yellow)"
        colours = list(map(colour, scale.shares(values)))
        return Graph(title, stops.scales[0], stops.scales[1], colours=colours).add(
            "dots", x, stops.places[:, 1]
        )
    chart = Graph(title, stops.scales[0], scale)
    lower, upper = band
    if (lower < upper).any() and stops.is_discrete:
        chart.add("bars", x.repeat(2), band.T.ravel())
    elif (lower < upper).any():
        chart.add("area", np.append(x, x[::-1]), np.append(upper, lower[::-1]))
    return chart.add("dots" if stops.is_discrete or len(x) == 1 else "line", x, values)
