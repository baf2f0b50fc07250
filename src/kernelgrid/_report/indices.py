"""The Sobol indices as the page lists and draws them."""

from typing import NamedTuple

import numpy as np

from kernelgrid._report.charts import Graph, Scale
from kernelgrid._report.stops import Stops
from kernelgrid._surrogate.results import Sobol

_BARS = 15
"""The most Sobol indices of one output."""
_PAIRS = 5
"""The most pairs of directions for one output."""
_LINES = 5
"""The most indices that are drawn along a curve. The page has a colour for each."""
_CAUSES = 3
"""The most directions that the summary names for one output."""
_MATTERS = 0.01
"""A direction matters if it has this share of the variance, and a pair if it has a tenth of it."""


class Pair(NamedTuple):
    """Two directions, and the share of the variance that they explain only together."""

    directions: tuple[int, int]
    label: str
    share: float


class Shares:
    """A model's Sobol indices, one output at a time, from the largest down."""

    def __init__(self, indices: Sobol, directions: list[int], stops: list[Stops]) -> None:
        """The `indices` are those of some `directions`, and the `stops` those of all."""
        self._directions = directions
        self._labels = [stops[j].label for j in directions]
        self._by_site = indices.by_site
        count = len(directions)
        self.first, self.total = (x.reshape(count, -1) for x in (indices.first, indices.total))
        second = indices.second
        self._second = None if second is None else second.reshape(count, count, -1)

    def _order(self, k: int) -> list[int]:
        return list(np.argsort(-self.total[:, k], kind="stable").tolist())

    def directions(self, k: int) -> list[int]:
        """The most important first."""
        return [self._directions[j] for j in self._order(k)]

    def rows(self, k: int) -> list[tuple[str, float, float]]:
        if k >= self.total.shape[1]:
            return []
        first, total = self.first[:, k].clip(0, 1), self.total[:, k].clip(0, 1)
        return [(self._labels[j], first[j], total[j]) for j in self._order(k)[:_BARS]]

    def along(self, k: int, axis: Stops) -> Graph | None:
        """The total indices of the first directions along the axis of a curve."""
        by_site = self._by_site
        if by_site is None or by_site.sites is None or len(axis.scales) > 1:
            return None
        order = np.argsort(by_site.sites)
        order = order[:: 1 + len(order) // (2 * len(axis.points))]
        totals = by_site.total.reshape(len(self._labels), len(by_site.sites), -1)[:, order, k]
        scale = Scale.around("share, with others", np.array([0.0, 1.0]))
        chart = Graph(f"Sobol indices along {axis.label}", axis.scales[0], scale)
        for j in self._order(k)[:_LINES]:
            chart.add_series(self._labels[j], by_site.sites[order], totals[j].clip(0, 1))
        return chart

    def causes(self, k: int) -> list[tuple[str, float]]:
        """The few directions that matter most, with their total indices."""
        return [(label, total) for label, _, total in self.rows(k)[:_CAUSES] if total >= _MATTERS]

    def pairs(self, k: int) -> list[Pair]:
        """The largest ones that matter."""
        if self._second is None:
            return []
        left, right = np.triu_indices(len(self._labels), 1)
        shares = self._second[left, right, k]
        largest = [p for p in np.argsort(-shares)[:_PAIRS] if shares[p] >= _MATTERS / 10]
        return [
            Pair(
                (self._directions[left[p]], self._directions[right[p]]),
                f"{self._labels[left[p]]} and {self._labels[right[p]]}",
                shares[p],
            )
            for p in largest
        ]
