"""Sections through a model: what the plots and the report draw, apart from how they draw it."""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._base.normal import BAND
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.sphere import SphereGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.space import Outside
from kernelgrid._surrogate.model import Model

GLOBE_AXES = ("longitude", "latitude")
"""The horizontal and the vertical axis of a globe's map."""


def drawn(values: Values, outputs: int | slice) -> Floats:
    """Some outputs of values that have a row for each point. Complex ones give their modulus."""
    columns = np.reshape(values, (len(values), -1))[:, outputs]
    return np.asarray(np.abs(columns) if np.iscomplexobj(columns) else columns)


def output_label(model: Model, output: int) -> str:
    """What is `drawn` of an output in the flat list, with its unit if it has one."""
    columns = model.columns
    name = columns.label(columns.outputs[output])
    return f"modulus of {name}" if model.outputs.is_complex else name


def line_across(item: Input, count: int, bounds: tuple[float, float] | None = None) -> Floats:
    """The values of a choice, or points across a range, evenly spaced on its own scale."""
    if isinstance(item.domain, ChoiceGeometry):
        return np.sort(item.domain.points[:, 0])
    low, high = bounds or (item.extent.lower[0], item.extent.upper[0])
    spaced = np.geomspace if item.chart.map == "log" else np.linspace
    return spaced(low, high, count)


def widest_coordinates(item: Input, widths: Floats) -> list[int]:
    """The two coordinates over which an input is drawn, given the width of each to be shown."""
    return sorted(np.argsort(-widths / item.chart.radius, kind="stable")[:2].tolist())


def is_globe(domain: object) -> TypeGuard[SphereGeometry]:
    """Whether a domain is drawn as a map, over the `GLOBE_AXES`."""
    return isinstance(domain, SphereGeometry) and domain.dim == 3


def on_map(globe: SphereGeometry, points: Floats) -> Floats:
    """The places of points along the `GLOBE_AXES`, in degrees."""
    latitude, longitude = globe.to_latlon(points)
    return np.column_stack([longitude, latitude])


def trace(blend: Floats, part: int, count: int) -> Floats:
    """Mixtures in which one share goes from 0 to 1, while the others keep the proportions that
    they have in a blend, or equal ones if it has none of them. This is Cox's direction."""
    pure = np.eye(len(blend))[part]
    others = blend * (1 - pure)
    if others.sum() <= 0:
        others = 1 - pure
    return np.linspace(others / others.sum(), pure, count)


class Section:
    """One output of a model as a function of the `chosen` directions, with the others held.

    `held` is a point of all coordinates, and `output` a position in the flat list. The methods
    take an array of points for each chosen direction, and give a real number for each row.
    """

    def __init__(
        self, model: Model, chosen: Sequence[int], held: Floats, output: int, outside: Outside
    ) -> None:
        self.space = model.space
        self.chosen = chosen
        self._model = model
        self.held = held
        self._output = output
        self._outside: Outside = outside

    def values(self, *coordinates: Floats) -> Floats:
        return drawn(self._model.values(self._points(coordinates), self._outside), self._output)

    def band(self, *coordinates: Floats) -> Floats | None:
        """The lower and the upper end (row) of the 95% band, if the model has uncertainties."""
        if not self._model.approximant.has_uncertainties:
            return None
        spreads = self._model.uncertainty(self._points(coordinates), self._outside)
        widths = BAND * drawn(spreads, self._output)
        (formula,) = self._model.outputs.warp.of_output(self._output).formulas
        ends = self.values(*coordinates) + np.outer([-1, 1], widths)
        return np.asarray(ends.clip(formula.low, formula.high))

    def _points(self, coordinates: Sequence[Floats]) -> Floats:
        points = np.tile(self.held, (len(coordinates[0]), 1))
        for j, block in zip(self.chosen, coordinates, strict=True):
            points[:, self.space.column_slice(j)] = block.reshape(len(points), -1)
        return points
