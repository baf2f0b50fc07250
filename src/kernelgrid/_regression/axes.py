"""The coordinates that a regression works in, and the basis functions on each.

Every unit coordinate is an *axis*, so a direction of several coordinates has a product of kernels
too. An axis is stretched until the data fill about [-1, 1], and has Legendre polynomials there. An
axis of names holds their positions, and has an indicator for each.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from kernelgrid._base.arrays import Bools, Floats, State, finite_array
from kernelgrid._inputs.space import InputSpace

_MARGIN = 0.15
"""An axis reaches this share of the data's range beyond them, as far as the domain does."""
_CONSTANT = 1e-12
"""A unit coordinate that varies less than this in the data is constant."""
POLYNOMIAL_UP_TO = 3
"""Beyond the ends of an axis, polynomials of a higher degree go on as straight lines. They would
otherwise explode."""


@dataclass(frozen=True, eq=False)
class Axes:
    """The map t = (u - centre) * scale of each unit coordinate u."""

    centres: Floats
    scales: Floats
    """Zero for a coordinate that the data do not vary, so that it has no effect."""
    names: Floats
    """For an axis of names, their number; otherwise zero."""

    @classmethod
    def of(cls, space: InputSpace, unit: Floats) -> "Axes":
        """The axes for runs at some unit points."""
        low, high = unit.min(axis=0), unit.max(axis=0)
        varies, margin = high - low > _CONSTANT, _MARGIN * (high - low)
        low, high = (
            np.minimum(low, (low - margin).clip(-1)),
            np.maximum(high, (high + margin).clip(max=1)),
        )
        centres, scales = (low + high) / 2, varies / np.where(varies, (high - low) / 2, 1)
        names = np.zeros(space.unit_dim)
        for item, c in zip(space.inputs, space.unit_columns, strict=False):
            if item.is_unordered and varies[c]:
                names[c] = item.extent.upper[0] + 1
                centres[c], scales[c] = -1.0, item.chart.radius[0]
        return cls(centres, scales, names)

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def is_named(self) -> Bools:
        return self.names > 0

    def map(self, unit: Floats, columns: slice = slice(None)) -> Floats:
        """The axes' coordinates of unit points, which may have only some of the columns."""
        t = (unit - self.centres[columns]) * self.scales[columns]
        return np.where(self.is_named[columns], t.round(), t)

    def basis(self, c: int, t: Floats, count: int, order: int = 0) -> Floats:
        """The first functions (column) of axis c, or a derivative by the unit coordinate.

        The polynomials have mean square 1 on [-1, 1].
        """
        if self.names[c]:
            return np.equal.outer(t, np.arange(count)) * float(order == 0)
        degrees, inside = np.arange(count), t.clip(-1, 1)
        norms = np.sqrt(2 * degrees + 1)
        values = _legendre(inside, count, order)
        if len(outside := np.flatnonzero(t != inside)):
            ends, slopes = (
                _legendre(inside[outside], count, 0),
                _legendre(inside[outside], count, 1),
            )
            straight = ends + (t - inside)[outside, None] * slopes if order == 0 else slopes
            values[outside] = straight * (order <= 1)
            low = min(count, POLYNOMIAL_UP_TO + 1)
            values[outside, :low] = _legendre(t[outside], low, order)
        return np.asarray(values * (norms * self.scales[c] ** order))

    def squared_distances(self, c: int, t: Floats, others: Floats) -> Floats:
        """Along axis c, from each of t (row) to each of the others. Two names are 1 apart."""
        squares = np.subtract.outer(t, others)
        np.square(squares, out=squares)
        return np.minimum(squares, 1.0) if self.names[c] else squares

    def state(self) -> State:
        return {"centres": self.centres, "scales": self.scales, "names": self.names}

    @classmethod
    def restore(cls, state: State, dim: int) -> "Axes":
        keys = "centres", "scales", "names"
        return cls(*(np.array(finite_array(state[key], key)).reshape(dim) for key in keys))


def _legendre(t: Floats, count: int, order: int) -> Floats:
    values = legendre.legvander(t, count - 1)
    if order == 0:
        return np.asarray(values)
    derivatives = legendre.legder(np.eye(count), order)
    return np.asarray(values[:, : len(derivatives)] @ derivatives)
