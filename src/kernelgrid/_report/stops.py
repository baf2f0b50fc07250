"""The points at which a direction's slider stops, and along which its sections are drawn."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.simplex import SimplexGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.notation import Times
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._report.charts import Scale
from kernelgrid._report.wording import rounded, significant
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.sections import (
    GLOBE_AXES,
    is_globe,
    line_across,
    on_map,
    trace,
    widest_coordinates,
)

_ON_A_LINE = 41
"""The stops of one coordinate. Their number is odd, so that one lies in the middle."""
_ON_A_CURVE = 241
"""Those of a curve's axis, which has finer features. It is about one for each pixel."""
_OTHERWISE = 170
"""The most stops of a direction of several coordinates. Their dots fill a chart."""
_DAY = 86_400
_NAMED_TICKS = 6
"""So many names fit along an axis."""
_LISTED_VALUES = 20
"""The most values of a choice that are spelled out."""


class Stops(NamedTuple):
    """Some points of one direction, with their places in a chart."""

    label: str
    points: Floats
    texts: list[str]
    start: int
    """The one near the middle, at which the direction is held at first."""
    scales: list[Scale]
    """One for a curve, or two for a map."""
    places: Floats
    """For each point, its value on each scale."""
    is_discrete: bool = False


def text_of(item: Input, point: Floats) -> str:
    """A point of one direction, as a reader would write it."""
    written = item.notation.write(point)
    return ", ".join(significant(x, 5) if isinstance(x, float) else str(x) for x in written)


def range_of(item: Input) -> str:
    """Where a direction ranges, in a few words."""
    extent = item.extent
    if item.dim > 1:
        words = str(extent)
    elif isinstance(extent, ChoiceGeometry):
        words = ", ".join(text_of(item, point) for point in extent.points[:_LISTED_VALUES])
        words += ", …" * (len(extent.points) > _LISTED_VALUES)
    else:
        ends = text_of(item, extent.lower), text_of(item, extent.upper)
        words = " to ".join(ends) + (", periodic" if item.chart.map == "circle" else "")
    return words


def line_scale(label: str, item: Input, x: Floats) -> Scale:
    """The scale for some ascending values of one coordinate. Names and dates get named ticks."""
    scale = Scale.around(label, x, is_log=item.chart.map == "log")
    if isinstance(item.domain, ChoiceGeometry):
        ticks = x[:: 1 + len(x) // (_NAMED_TICKS + 1)]
    elif isinstance(item.notation, Times) and item.notation.is_text:
        step = _DAY if x[-1] - x[0] > 4 * _DAY else 1
        ticks = step * np.round((x[0] + np.array([0.2, 0.8]) * (x[-1] - x[0])) / step)
    else:
        return scale
    scale.named_ticks = [(tick, text_of(item, np.array([tick]))) for tick in ticks.tolist()]
    return scale


def _on_a_line(item: Input, count: int) -> Floats:
    bounds = None
    if item.measure and not item.chart.is_curved:  # The far tails would squeeze all the rest.
        sample = item.chart.from_unit(item.sample())
        bounds = sample.min(), sample.max()
    x = np.unique(line_across(item, count, bounds))
    if not item.extent.is_discrete and not item.notation.is_text:
        # Round numbers are easier to read, and lie within a twentieth of a step.
        x[1:-1] = [float(rounded(*pair)) for pair in zip(x[1:-1], np.diff(x) / 10, strict=False)]
    return x


def _spread_out(item: Input) -> Floats:
    """Points of a direction of several coordinates, of which successive ones are mostly near."""
    sample = item.sample()
    unit = sample[spatial_order(sample)][:: len(sample) // _OTHERWISE + 1]
    points = item.extent.clip(item.chart.from_unit(unit))
    if isinstance(item.domain, SimplexGeometry):  # No sample comes near the pure parts.
        return np.vstack([points, np.full(item.dim, 1 / item.dim), np.eye(item.dim)])
    return points


def stops_of(model: Model, j: int) -> Stops:
    item = model.space.inputs[j]
    columns = model.columns
    labels = [columns.label(name) for name in columns.inputs[model.space.column_slice(j)]]
    if item.dim == 1:
        count = _ON_A_CURVE if model.metadata.output_on == j else _ON_A_LINE
        places = points = _on_a_line(item, count)[:, None]
        scales = [line_scale(labels[0], item, points[:, 0])]
        start = (len(points) - 1) // 2
        if item.measure or item.extent.is_discrete:
            median = np.quantile(item.chart.from_unit(item.sample()), 0.5, method="lower")
            start = int(np.abs(points - median).argmin())
    elif isinstance(item.domain, SimplexGeometry) and item.dim == 2:
        points = trace(np.ones(2), 0, _ON_A_LINE)
        places = points[:, :1]
        scales = [Scale.around(labels[0], points[:, 0])]
        start = len(points) // 2
    else:
        points = _spread_out(item)
        start = int(
            np.argmin((((points - points.mean(axis=0)) / item.chart.radius) ** 2).sum(axis=1))
        )
        if is_globe(item.domain):
            places = on_map(item.domain, points)
            names = [f"{model.space.names[j]}: {angle} [°]" for angle in GLOBE_AXES]
        else:
            widest = widest_coordinates(item, np.ptp(points, axis=0))
            places = points[:, widest]
            names = [labels[c] for c in widest]
        scales = [Scale.around(name, x) for name, x in zip(names, places.T, strict=True)]
    label = labels[0] if item.dim == 1 else columns.label(model.space.names[j])
    texts = [text_of(item, point) for point in points]
    return Stops(label, points, texts, start, scales, places, item.extent.is_discrete)
