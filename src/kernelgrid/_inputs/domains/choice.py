"""An input that takes one of a list of values: whole numbers, listed numbers, or names."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Bools, Floats, Ints, brief, finite_array
from kernelgrid._base.facade import public
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.cloud import SiteSet, Thinning
from kernelgrid._inputs.domains.domain import Domain, Membership
from kernelgrid._inputs.notation import ListedNumbers, Names
from kernelgrid._inputs.quadrature import Rule

MOST_VALUES = 100_000
"""A safety limit. So many values are better served by an interval."""
_SHOWN = 6
"""The most values that a description lists."""


class ChoiceGeometry(SiteSet):
    """A finite set of numbers, each with a probability. Names are held as their positions."""

    kind = "Choice"
    is_discrete = True

    def __init__(self, values: Iterable[Any], weights: ArrayLike | None = None) -> None:
        listed = _checked_values(values)
        self.names = tuple(map(str, listed)) if isinstance(listed[0], str) else None
        self.notation = Names(self.names) if self.names else ListedNumbers()
        numbers = range(len(listed)) if self.names else listed
        self.points = finite_array(numbers, "the values of a choice")[:, None]
        self.weights = _checked_weights(weights, len(listed))
        self.lower, self.upper = self.points.min(axis=0), self.points.max(axis=0)
        self.chart = Chart.of_box(self.lower, self.upper)
        self._ascending = np.sort(self.points[:, 0])
        if not self.names and len(self.thinning.rows) < len(listed):
            raise ValueError(
                "the values of a choice must differ by more than 1e-12 of their range, got "
                f"{brief(listed)}. Give their logarithms."
            )

    @property
    def format_version(self) -> int:
        return 2

    def _first_site(self, rows: Ints, unit: Floats) -> int:
        """The median."""
        return int(np.searchsorted(np.cumsum(self.weights[rows]), self.weights.sum() / 2))

    @lazy
    def thinning(self) -> Thinning:
        if not self.names:
            return super().thinning
        # No name is nearer to one than to another, so the likeliest comes first.
        spacing = 1 / self.chart.radius[0]
        return Thinning(np.argsort(-self.weights, kind="stable"), np.full(len(self.names), spacing))

    def _nearest(self, points: Floats) -> Floats:
        middles = self._ascending[:-1] / 2 + self._ascending[1:] / 2
        return np.asarray(self._ascending[np.searchsorted(middles, points)])

    def contains(self, points: Floats, rounding: float) -> Bools:
        nearest = self._nearest(points)
        return np.asarray(np.abs(points - nearest) <= 2 * rounding * np.abs(nearest))[:, 0]

    def membership(self, rounding: float) -> Membership:
        return Membership(values=self._ascending, slack=2 * rounding)

    def clip(self, points: Floats) -> Floats:
        return self._nearest(points)

    def quadrature(self, count: int) -> Rule:
        return self.chart.to_unit(self.points), np.ones(len(self.points))

    def probabilities(self, weights: Floats) -> Floats:
        return np.asarray(self.weights / self.weights.sum())

    def stretch(self, points: Floats) -> float:
        return 1.0

    def arguments(self) -> dict[str, Any]:
        values = list(self.names) if self.names else self.points[:, 0]
        return {"values": values, "weights": self.weights}

    def __repr__(self) -> str:
        values = self.notation.write(self.points[:, 0])
        shown = str(values)
        if len(values) > _SHOWN:
            shown = f"{len(values):,} values, {values[0]!r} to {values[-1]!r}"
        return f"Choice({shown}{', weighted' if np.ptp(self.weights) else ''})"


def _checked_values(values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
        raise TypeError(f"the values of a choice must be a list, got {brief(values)}")
    listed = [value for value, _ in zip(values, range(MOST_VALUES + 1), strict=False)]
    if not 1 <= len(listed) <= MOST_VALUES:
        raise ValueError(
            f"a choice needs 1 to {MOST_VALUES:,} values, got {brief(values)}. "
            "For more, use an interval."
        )
    if len({isinstance(value, str) for value in listed}) > 1 or any(map(np.ndim, listed)):
        raise ValueError(f"a choice must hold only numbers or only names, got {brief(values)}")
    distinct, counts = np.unique(np.array(listed), return_counts=True)
    if len(distinct) < len(listed):
        repeated = distinct[counts > 1].tolist()[0]
        raise ValueError(f"a choice lists {repeated!r} twice. List it once, with a larger weight.")
    return listed


def _checked_weights(weights: ArrayLike | None, count: int) -> Floats:
    array = finite_array(np.ones(count) if weights is None else weights, "the weights of a choice")
    if array.shape != (count,) or (array < 0).any() or not array.any():
        raise ValueError(
            f"a choice of {count:,} values needs as many weights, none negative and not all zero; "
            f"got {brief(weights)}"
        )
    return array


@public
class Choice(Domain[ChoiceGeometry], geometries=[ChoiceGeometry]):
    """An input that takes one of the listed values, and nothing between them.

    Parameters
    ----------
    values : sequence of numbers, or of names
        Numbers are ordered, so the surrogate can tell the value at one from those at others. Names
        have no order. In an array of points a name is its position in this list, while frames,
        dicts, files and templates hold the name.
    weights : array_like, optional
        How likely each value is, for means, variances and errors. By default all are equal.

    Notes
    -----
    A discrete SciPy distribution can stand for a choice. `integral` sums over the values. A name
    has no slope: its entry of a gradient is zero.

    Examples
    --------
    >>> Choice(["steel", "brass"], weights=[3, 1])
    Choice(['steel', 'brass'], weighted)
    """

    def __init__(self, values: Iterable[Any], weights: ArrayLike | None = None) -> None:
        super().__init__(ChoiceGeometry(values, weights))

    @property
    def values(self) -> tuple[Any, ...]:
        """The numbers or the names, as they were listed."""
        return tuple(self._inner.notation.write(self._inner.points[:, 0]))

    @property
    def weights(self) -> Floats:
        """The probability of each value."""
        return self._inner.probabilities(self._inner.weights)
