"""Sites on a line or a period that go into chosen gaps."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import PERIOD, line_coordinate, unit_points
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._sparse.levels.placement.placement import Free


def gap_edges(sites: Floats) -> Floats:
    """The ascending `line_coordinate`s between which the gaps lie.

    They go once around a period, and out to the ends of a line.
    """
    x = np.sort(line_coordinate(sites))
    return np.append(x, x[0] + PERIOD) if sites.shape[1] == 2 else np.union1d(x, [-1.0, 1.0])


def middles(edges: Floats, dim: int) -> Floats:
    """The unit point in the middle of each gap."""
    return unit_points((edges[:-1] + edges[1:]) / 2, dim)


class Bisecting(Free):
    """After the stages that exist: the `chosen` sites, and then the middles of the widest gaps."""

    def __init__(self, domain: Continuum, counts: list[int], chosen: Floats) -> None:
        super().__init__(domain, None)
        self._made, self._chosen = counts, chosen

    def _first_counts(self) -> list[int]:
        return [*self._made, self._made[-1] + len(self._chosen)]

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        if len(self._chosen) and stage == len(self._made):
            return self._chosen
        grown = sites
        while (wanted := self.count(stage) - len(grown)) > 0:
            edges = gap_edges(grown)
            widths = np.diff(edges).round(14)
            widest = np.argsort(-widths, kind="stable")[:wanted]
            widest = widest[widths[widest] > widths.max() / 2]
            grown = np.vstack([grown, middles(edges, sites.shape[1])[widest]])
        return grown[len(sites) :]
