"""The coordinates that a regression works in, and the basis functions on each.

Every unit coordinate is an *axis*, so a direction of several coordinates has a product of kernels
too. An axis is stretched until the data and the bulk of the measure fill about [-1, 1], and has
Legendre polynomials there. An axis of names holds their positions, and has an indicator for each.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from kernelgrid._base.arrays import (
    Bools,
    Floats,
    Ints,
    State,
    finite_array,
    offsets_of,
    whole_number,
)
from kernelgrid._inputs.space import InputSpace

_MARGIN = 0.15
"""An axis reaches this share of the data's range beyond them, as far as the domain does."""
_TAIL = 0.005
_FARTHEST = 0.7
_FEW_RUNS = 30
"""An axis also takes in all but this tail of the input's measure, since a kernel can only doubt
what lies on its axis. But a long axis has few polynomials for the data. So it reaches no more than
the second number times their range beyond them, or with n runs the third over n times."""
_CONSTANT = 1e-12
"""A unit coordinate that varies less than this in the data is constant."""
_CUBIC = 3


@dataclass(frozen=True, eq=False)
class Axes:
    """The map t = (u - centre) * scale of each unit coordinate u."""

    centres: Floats
    scales: Floats
    """Zero for a coordinate that the data do not vary, so that it has no effect."""
    names: Floats
    """For an axis of names, their number; otherwise zero."""
    polynomial_up_to: int = _CUBIC
    """Beyond the ends of an axis, polynomials of a higher degree go on as straight lines. They
    would otherwise explode."""

    @classmethod
    def of(cls, space: InputSpace, unit: Floats) -> "Axes":
        """The axes for runs at some unit points. Beyond them, a model goes on straight."""
        least = unit.min(axis=0)
        most = unit.max(axis=0)
        ranges = most - least
        bulk = np.hstack(
            [np.quantile(x.sample(), [_TAIL, 1 - _TAIL], axis=0) for x in space.inputs]
        )
        bulk += _TAIL * np.outer([-2, 2], bulk[1] - bulk[0])  # This reaches a range's own ends.
        reach = max(_FARTHEST, _FEW_RUNS / len(unit)) * ranges
        low = np.minimum(least - _MARGIN * ranges, np.maximum(bulk[0], least - reach))
        high = np.maximum(most + _MARGIN * ranges, np.minimum(bulk[1], most + reach))
        low = np.minimum(least, low.clip(min=-1))
        high = np.maximum(most, high.clip(max=1))
        varies = ranges > _CONSTANT
        centres = (low + high) / 2
        scales = np.divide(2, high - low, out=np.zeros(len(ranges)), where=varies)
        names = np.zeros(space.unit_dim)
        for item, c in zip(space.inputs, space.unit_columns, strict=False):
            if item.is_unordered and varies[c]:
                names[c] = item.extent.upper[0] + 1
                centres[c], scales[c] = -1.0, item.chart.radius[0]
        return cls(centres, scales, names, polynomial_up_to=1)

    def with_cubics(self) -> "Axes":
        """The same axes for a function that is known to be a cubic, also beyond their ends."""
        return replace(self, polynomial_up_to=_CUBIC)

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def is_named(self) -> Bools:
        return self.names > 0

    def map(self, unit: Floats, columns: slice = slice(None)) -> Floats:
        """The axes' coordinates of unit points, which may have only some of the columns."""
        t = (unit - self.centres[columns]) * self.scales[columns]
        return np.where(self.is_named[columns], t.round(), t)

    @property
    def indicator_offsets(self) -> Ints:
        """Where the columns of each axis begin in `with_indicators`, and then their number."""
        return offsets_of(self.names.clip(min=1).astype(np.int64).tolist())

    def with_indicators(self, points: Floats) -> Floats:
        """Some points, with a column for each name in the place of each axis of names."""
        if not self.is_named.any():
            return points
        return np.hstack(
            [
                self.basis(c, t, int(self.names[c])) if self.names[c] else t[:, None]
                for c, t in enumerate(points.T)
            ]
        )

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
            low = min(count, self.polynomial_up_to + 1)
            values[outside, :low] = _legendre(t[outside], low, order)
        return np.asarray(values * (norms * self.scales[c] ** order))

    def squared_distances(self, c: int, t: Floats, others: Floats) -> Floats:
        """Along axis c, from each of t (row) to each of the others. Two names are 1 apart."""
        squares = np.subtract.outer(t, others)
        np.square(squares, out=squares)
        return np.minimum(squares, 1.0) if self.names[c] else squares

    def state(self) -> State:
        state: State = {"centres": self.centres, "scales": self.scales, "names": self.names}
        if self.polynomial_up_to != _CUBIC:
            state["polynomial_up_to"] = self.polynomial_up_to
        return state

    @classmethod
    def restore(cls, state: State, dim: int) -> "Axes":
        keys = "centres", "scales", "names"
        centres, scales, names = (np.array(finite_array(state[k], k)).reshape(dim) for k in keys)
        degree = whole_number(state.get("polynomial_up_to", _CUBIC), "a degree", 1, _CUBIC)
        return cls(centres, scales, names, degree)


def _legendre(t: Floats, count: int, order: int) -> Floats:
    values = legendre.legvander(t, count - 1)
    if order == 0:
        return np.asarray(values)
    derivatives = legendre.legder(np.eye(count), order)
    return np.asarray(values[:, : len(derivatives)] @ derivatives)
