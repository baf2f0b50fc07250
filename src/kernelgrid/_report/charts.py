"""Charts as numbers in pixels, which the template writes as SVG.

The page's script moves the sections, so they cannot be pictures from Matplotlib.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._report.wording import rounded

ACROSS = 54.0, 308.0
UP = 182.0, 6.0
"""Where the two axes begin and end, in a picture of 320 by 216 pixels."""
_TICKS = 6
"""The most gaps between ticks."""
_MARGIN = 0.04
"""The share of a range that is left free at either end."""
_BINS = 36
"""The bars of a histogram, each some pixels wide."""
_MOST_DOTS = 1000
"""More dots than this only hide each other."""
_SHADES = 48
"""The colours of a map. The eye tells hardly more apart."""
_NARROW = 1e4
"""A range is narrow if it is this many times its width from zero."""
_FLAT = 1e-9
"""A range of less than this share of its size is drawn as that of a constant."""


@dataclass
class Scale:
    """One axis of a chart."""

    label: str
    low: float
    high: float
    is_log: bool = False
    named_ticks: Sequence[tuple[float, str]] = ()
    """Values with their text, in place of round numbers."""

    @classmethod
    def around(
        cls, label: str, values: Floats, *, is_log: bool = False, margin: float = _MARGIN
    ) -> "Scale":
        """The scale that holds some values with a margin. A logarithmic one spans a decade."""
        kept = values[np.isfinite(values) & ((values > 0) | (not is_log))]
        low, high = (float(kept.min()), float(kept.max())) if kept.size else (1.0, 1.0)
        if is_log and high > 10 * low:
            factor = (high / low) ** margin
            return cls(label, low / factor, high * factor, is_log=True)
        size = max(abs(low), abs(high))
        room = margin * (high - low) if high - low > _FLAT * size else _MARGIN * (size or 1.0)
        return cls(label, low - room, high + room)

    @classmethod
    def from_zero(cls, label: str, values: Floats) -> "Scale":
        """The scale for bars of these heights."""
        return cls(label, 0.0, (1 + _MARGIN) * float(values.max()))

    def shares(self, values: Floats) -> Floats:
        """From 0 at the low end to 1 at the high one."""
        if self.is_log:
            return np.log(np.maximum(values, 1e-300) / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    @property
    def _offset(self) -> float:
        """What is taken off the ticks of a narrow range far from zero, to keep them short."""
        width = self.high - self.low
        if self.named_ticks or abs(self.low) < _NARROW * width:
            return 0.0
        return round(self.low, -math.floor(math.log10(width)) - 1)

    @property
    def title(self) -> str:
        return f"{self.label}, less {self._offset:.15g}" if self._offset else self.label

    @property
    def ends(self) -> list[str]:
        """The two ends as text, with digits enough to tell them apart."""
        return [
            rounded(end, (self.high - self.low) / 100, least=2) for end in (self.low, self.high)
        ]

    def ticks(self) -> Sequence[tuple[float, str]]:
        if self.named_ticks:
            return self.named_ticks
        if self.is_log:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            if len(powers) < 3:
                near = np.outer(10.0 ** np.arange(powers.start - 1, powers.stop), [1, 2, 5]).ravel()
                return [(x, f"{x:g}") for x in near.tolist() if self.low <= x <= self.high]
            return [(10.0**k, f"{10.0**k:g}") for k in powers[:: 1 + len(powers) // (_TICKS + 1)]]
        least = (self.high - self.low) / _TICKS
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= least)
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(k * step, f"{round((k * step - self._offset) / step, 3) * step:g}") for k in steps]


def _pixels(scale: Scale, values: Floats, ends: tuple[float, float]) -> list[float]:
    shares = np.nan_to_num(scale.shares(np.asarray(values, dtype=float))).clip(-9, 9)
    return list((ends[0] + (ends[1] - ends[0]) * shares).round(1).tolist())


class Layer(NamedTuple):
    """A part of a chart that has a colour of its own."""

    name: str
    kind: str
    """A "line", "points", "crosses", a "marker", a "band" or a "run"; or between pairs of
    points, dashed "limits" or broad "spans"."""
    points: list[tuple[float, float]]


@dataclass
class Graph:
    """Two scales, and marks that are each a list of points in pixels."""

    title: str
    x: Scale
    y: Scale
    marks: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """By kind: an "area", a "guide", a "line", "dots", or "bars" between pairs of points."""
    colours: Sequence[str] = ()
    """Those of the dots, if they have any."""
    series: list[Layer] = field(default_factory=list)
    """They lie behind the marks, and those with a name are in the legend."""

    key: Scale | None = None
    """What the colours of the dots or the cells stand for."""
    cells: dict[str, list[tuple[float, float, float, float]]] = field(default_factory=dict)
    """By colour, the left, right, lower and upper edges of the rectangles of a map."""
    across: ClassVar = ACROSS
    up: ClassVar = UP

    @property
    def palette(self) -> str:
        """The colours of the key, from its low end to its high one."""
        return ", ".join(map(colour, np.linspace(0, 1, _TICKS)))

    def add_series(self, name: str, x: Floats, y: Floats, kind: str = "line") -> None:
        shown = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        if kind in ("points", "crosses"):
            shown = shown[:: 1 + len(shown) // _MOST_DOTS]
        pixels = _pixels(self.x, x[shown], ACROSS), _pixels(self.y, y[shown], UP)
        self.series.append(Layer(name, kind, list(zip(*pixels, strict=True))))

    def add(self, kind: str, x: Floats, y: Floats) -> "Graph":
        pixels = _pixels(self.x, x, ACROSS), _pixels(self.y, y, UP)
        self.marks[kind] = list(zip(*pixels, strict=True))
        return self

    def ticks(self, axis: str) -> list[tuple[float, str]]:
        """Those of "x" or "y", in pixels."""
        scale, ends = (self.x, ACROSS) if axis == "x" else (self.y, UP)
        ticks = scale.ticks()
        pixels = _pixels(scale, np.array([value for value, _ in ticks]), ends)
        return [(pixel, text) for pixel, (_, text) in zip(pixels, ticks, strict=True)]


def colour(share: float) -> str:
    """From dark blue at 0 to yellow at 1. The page's script has the same formula."""
    share = min(max(share, 0.0), 1.0)
    return f"hsl({250 - 195 * share:.0f} 75% {28 + 32 * share:.0f}%)"


def histogram(label: str, values: Floats, *, is_log: bool) -> Graph:
    """The share of some values in each of equal bins. It leaves out the farthest thousandths."""
    x = Scale.around(label, np.quantile(values, [0.001, 0.999]), is_log=is_log)
    edges = (np.geomspace if x.is_log else np.linspace)(x.low, x.high, _BINS + 1)
    shares = 100 * np.histogram(values, edges)[0] / len(values)
    y = Scale.from_zero("probability of each bin [%]", shares)
    outline = np.concatenate([[0], shares.repeat(2), [0]])
    return Graph(f"Distribution of {label}", x, y).add("area", edges.repeat(2), outline)


def _edges(scale: Scale, centres: Floats, ends: tuple[float, float]) -> list[float]:
    """In pixels, those of cells around some ascending values, which together fill an axis."""
    pixels = np.array(_pixels(scale, centres, ends))
    return [ends[0], *((pixels[1:] + pixels[:-1]) / 2).round(1).tolist(), ends[1]]


def coloured_map(chart: Graph, x: Floats, y: Floats, values: Floats) -> Graph:
    """Fill a chart that has a key with the values at each x (row) and y (column)."""
    assert chart.key is not None
    across = _edges(chart.x, x, ACROSS)
    up = _edges(chart.y, y, UP)
    shades = np.round(_SHADES * np.nan_to_num(chart.key.shares(values)))
    for i, column in enumerate(shades):
        changes = [0, *(np.flatnonzero(np.diff(column)) + 1), len(column)]
        for start, stop in itertools.pairwise(changes):
            cell = across[i], across[i + 1], up[start], up[stop]
            chart.cells.setdefault(colour(column[start] / _SHADES), []).append(cell)
    return chart


def parity(title: str, label: str, predicted: Floats, actual: Floats, *, is_log: bool) -> Graph:
    both = np.concatenate([predicted, actual])
    x, y = (
        Scale.around(f"{kind} {label}", both, is_log=is_log) for kind in ("actual", "predicted")
    )
    ends = np.array([x.low, x.high])
    step = 1 + len(actual) // _MOST_DOTS
    return (
        Graph(title, x, y).add("guide", ends, ends).add("dots", actual[::step], predicted[::step])
    )
