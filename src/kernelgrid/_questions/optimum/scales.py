"""The scales on which the search's process sees inputs and values. Each has one hyperparameter.

Engineering formulas are often products of powers, which are flat in the logarithms of both.
"""

import math
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._questions.optimum.search_space import SearchSpace

_NARROWEST = 0.05
"""No coordinate is stretched more than 1 over this times as much as the one that varies most."""


class ValueScale(NamedTuple):
    """g(u) = log(1 + (e^b - 1) u) / b, where u goes from 0 to 1 over the values, and b is the bend.

    It is the logarithm of the distance from a pole: below the values if b > 0, and above them if
    b < 0. Beyond the values it goes on straight. Its results are standardised.
    """

    least: float
    width: float
    bend: float
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def of(cls, values: Floats, bend: float) -> "ValueScale":
        least = float(values.min())
        width = float(values.max()) - least or abs(least) or 1.0
        plain = cls(least, width, bend or 1e-12)  # The formula has a removable singularity at 0.
        bent = plain.forward(values)
        mean = float(bent.sum()) / len(bent)
        deviation = math.sqrt((bent - mean) @ (bent - mean) / len(bent))
        return plain._replace(mean=mean, deviation=deviation or 1.0)

    def forward(self, values: Floats) -> Floats:
        shares = (values - self.least) / self.width
        within = shares.clip(0, 1)
        growth = math.expm1(self.bend)
        bent = np.log1p(growth * within) + (shares - within) * growth / (1 + growth * within)
        return np.asarray((bent / self.bend - self.mean) / self.deviation)

    def slope(self, values: Floats) -> Floats:
        within = ((values - self.least) / self.width).clip(0, 1)
        growth = math.expm1(self.bend)
        return np.asarray(
            growth / (self.bend * self.width * self.deviation) / (1 + growth * within)
        )

    def backward(self, scaled: Floats) -> Floats:
        bent = scaled * self.deviation + self.mean
        within = bent.clip(0, 1)
        rise = np.expm1(self.bend * within)
        shares = (rise + (bent - within) * self.bend * (1 + rise)) / math.expm1(self.bend)
        return np.asarray(self.least + self.width * shares)


class InputScale:
    """From unit points to features that fill about [-1, 1] at some runs.

    Positive inputs get a Box-Cox transform with one common power. A name has an indicator.
    """

    def __init__(self, search_space: SearchSpace, runs: Floats) -> None:
        space = search_space.space
        self._named = search_space.is_named
        self._offsets = np.zeros(space.unit_dim)
        """A positive input is a multiple of its unit coordinate plus this; zero for any other."""
        self._names: list[Floats] = []
        for j, item in enumerate(space.inputs):
            extent = item.extent
            if item.is_unordered:
                self._names.append(extent.chart.to_unit(np.arange(extent.upper[0] + 1)))
            elif extent.chart.map == "linear":
                offsets = extent.chart.centre / extent.chart.radius
                self._offsets[space.unit_slice(j)] = np.where(extent.lower > 0, offsets, 0.0)
        self._positive = np.flatnonzero(self._offsets)
        self._ends = np.array([runs.min(axis=0), runs.max(axis=0)])
        widths = self._ends[1] - self._ends[0]
        narrowest = _NARROWEST * (widths[~self._named].max(initial=0.0) or 1.0)
        self._ends[1] += (narrowest - widths).clip(min=0)
        counts = [len(names) for names in self._names]
        self.coordinates = np.append(
            np.flatnonzero(~self._named), np.repeat(np.flatnonzero(self._named), counts)
        )
        """For each feature, the unit coordinate that it comes from."""

    @property
    def has_power(self) -> bool:
        return bool(len(self._positive))

    def features(self, unit: Floats, power: float) -> Floats:
        from scipy.special import boxcox

        rows = np.concatenate([self._ends, unit])
        if self.has_power:
            ratios = 1 + rows[:, self._positive] / self._offsets[self._positive]
            rows[:, self._positive] = boxcox(np.maximum(ratios, 1e-16), power)
        features = (rows[2:] - rows[0]) * (2 / (rows[1] - rows[0])) - 1
        if not self._names:
            return np.asarray(features)
        columns = zip(unit.T[self._named], self._names, strict=True)
        indicators = [np.abs(column[:, None] - names) < 1e-9 for column, names in columns]
        return np.hstack([features[:, ~self._named], *indicators])
