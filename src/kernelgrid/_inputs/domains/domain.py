"""What the rest of the library needs of a domain."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.quadrature import Rule

PRODUCT_RULE_LIMIT = 6
"""The most dimensions in which a product of Gauss rules is used."""


class Domain(ABC):
    """The set that one direction ranges over.

    A subclass sets the attributes below, and derives from `Continuum` if sites may lie anywhere
    in it or from `SiteSet` if they are given.
    """

    _lower: Floats
    _upper: Floats
    """The corners of a box around the domain."""
    _chart: Chart
    _is_box = False
    """Whether the domain is all of that box, so that no further test is needed."""

    _kinds: ClassVar[dict[str, type["Domain"]]] = {}

    def __init_subclass__(cls) -> None:
        Domain._kinds.setdefault(cls.__name__, cls)

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self._lower)

    @property
    def _intrinsic_dim(self) -> int:
        """The paper's n: 1 for a curve and 2 for a surface, whatever space it lies in."""
        return self.dim

    def _contains(self, points: Floats, rounding: float) -> Bools:
        """Which points are inside, give or take a relative error of `rounding`."""
        lower, upper = self._padded_box(rounding)
        return np.asarray(((points >= lower) & (points <= upper)).all(axis=1))

    def _padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        width = 0.0 if self._chart.map == "log" else 2 * rounding * self._chart.radius
        return (
            self._lower - rounding * np.abs(self._lower) - width,
            self._upper + rounding * np.abs(self._upper) + width,
        )

    def _clip(self, points: Floats) -> Floats:
        """For each point, the nearest one of the domain."""
        return np.clip(points, self._lower, self._upper)

    @abstractmethod
    def _quadrature(self, count: int) -> Rule:
        """About `count` nodes or more, with weights for the volume, both in unit coordinates."""

    def _stretch(self, points: Floats) -> Floats | float:
        """The user's volume for each unit of volume, at some points."""
        if self._chart.map == "log":
            return np.asarray(self._chart.radius * points[:, 0])
        if self._intrinsic_dim == self._chart.unit_dim:
            return float(self._chart.radius.prod())
        return self._chart.unit_length**self._intrinsic_dim

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments as plain data: what is saved."""

    def _state(self) -> State:
        return {"kind": type(self).__name__, **self._arguments()}

    @classmethod
    def _from_arguments(cls, arguments: dict[str, Any]) -> "Domain":
        return cls(**arguments)

    @staticmethod
    def _restore(state: State) -> "Domain":
        arguments = {key: value for key, value in state.items() if key != "kind"}
        return Domain._kinds[state["kind"]]._from_arguments(arguments)


class Continuum(Domain):
    """A domain in which sites can be placed freely."""

    @property
    @abstractmethod
    def _unit_volume(self) -> float:
        """Length, area or volume in unit coordinates."""

    @property
    def _shape(self) -> Hashable:
        """Equal for domains that coincide in unit coordinates, which then share their sites."""
        return type(self), self.dim

    @abstractmethod
    def _scatter(self, count: int) -> Floats:
        """The first `count` points of a low-discrepancy sequence, in unit coordinates."""

    def _quadrature(self, count: int) -> Rule:
        """Equal weights, which is all that is affordable in many dimensions."""
        return self._scatter(4 * count), np.full(4 * count, self._unit_volume / (4 * count))

    def _rim(self, unit: Floats) -> Floats:
        """Points on the boundary, made from points inside; in unit coordinates."""
        return unit[:0]

    def _depth(self, unit: Floats) -> Floats:
        """A smooth function that is near 1 in the middle and vanishes on the boundary."""
        return np.ones(len(unit))

    def _candidates(self, count: int) -> Floats:
        """At least `count` points that fill the domain up to its boundary."""
        inner = self._scatter(count)
        on_rim = int(4 * count ** (1 - 1 / self._intrinsic_dim)) + 4
        return np.concatenate([inner, self._rim(inner[:on_rim])])

    def _place(self, unit: Floats) -> Floats:
        """Sites in the user's coordinates, never outside by a rounding error."""
        return self._clip(self._chart.from_unit(unit))


def halton(count: int, dim: int, skip: int = 0) -> Floats:
    """Halton points in (0, 1)^dim."""
    from scipy.stats import qmc

    sequence = qmc.Halton(dim, scramble=False)
    sequence.num_generated = 1 + skip  # `fast_forward` would compute the points that it skips.
    return np.asarray(sequence.random(count))
