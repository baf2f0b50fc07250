"""The coordinates in which a search moves, and the way back into the domains."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Continuum, Geometry
from kernelgrid._inputs.space import InputSpace

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

_STEPS = 1e-3, 0.5
"""Random steps from a point have lengths between these shares of the search box."""
_NEIGHBOURS = 2
"""For each coordinate of a site, so many of the nearest other sites are its neighbours."""


class SearchBox(NamedTuple):
    """The part of the unit coordinates to which a search keeps."""

    lower: Floats
    upper: Floats


class _Sites:
    """The only places that one input may take."""

    def __init__(self, domain: SiteSet) -> None:
        self.points = domain.points[domain.thinning.rows]
        self.unit = domain.chart.to_unit(self.points)

    @cached_property
    def tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(self.unit)


class SearchSpace:
    """The unit coordinates of the inputs' extents, side by side."""

    def __init__(self, space: InputSpace, *, at_sites: bool) -> None:
        """A run must lie `at_sites` of a cloud or a mesh, while a model also holds between them."""
        self.space = space
        self._extents = [item.extent for item in space.inputs]
        self._sites = {
            j: _Sites(extent)
            for j, extent in enumerate(self._extents)
            if isinstance(extent, SiteSet) and (at_sites or extent.is_discrete)
        }
        widths = np.diff(space.unit_columns)
        self.is_discrete = np.repeat([j in self._sites for j in range(len(space))], widths)
        self.is_named = np.repeat([item.is_unordered for item in space.inputs], widths)
        self.box = SearchBox(*np.hstack([_unit_corners(extent) for extent in self._extents]))
        self._shaped = [
            j
            for j, extent in enumerate(self._extents)
            if not extent.is_box and j not in self._sites
        ]

    def unit(self, points: Floats) -> Floats:
        parts = np.split(points, self.space.columns[1:-1], axis=1)
        return np.hstack([e.chart.to_unit(x) for e, x in zip(self._extents, parts, strict=True)])

    def points(self, unit: Floats, *, snaps: bool = True) -> Floats:
        """The nearest points of the domains. Unless it `snaps`, they may lie between the sites."""
        return np.hstack([self._place(j, unit, snaps) for j in range(len(self.space))])

    def _place(self, j: int, unit: Floats, snaps: bool) -> Floats:
        extent = self._extents[j]
        part = unit[:, self.space.unit_slice(j)]
        if j in self._sites and (snaps or self.space.inputs[j].is_unordered):
            return np.asarray(self._sites[j].points[self._sites[j].tree.query(part)[1]])
        points = extent.chart.from_unit(part)
        if isinstance(extent, Continuum) and extent.membership(0.0) is not None:
            return extent.clip(points)  # A regular shape is quick, and takes up rounding too.
        if j not in self._sites and (is_outside := ~extent.contains(points, 0.0)).any():
            points[is_outside] = extent.clip(points[is_outside])
        return points

    def projected(self, unit: Floats, *, snaps: bool = True) -> Floats:
        """The same as `points`, in unit coordinates. It is quick where the inputs are boxes."""
        unit = unit.clip(*self.box)
        for j in [*self._shaped, *(self._sites if snaps else ())]:
            placed = self._place(j, unit, snaps)
            unit[:, self.space.unit_slice(j)] = self._extents[j].chart.to_unit(placed)
        return unit

    def uniform(self, box: SearchBox, count: int, rng: np.random.Generator) -> Floats:
        """Random points of a box, moved into the domains."""
        return self.projected(rng.uniform(box.lower, box.upper, size=(count, len(box.lower))))

    def around(
        self, centre: Floats, box: SearchBox, count: int, rng: np.random.Generator
    ) -> Floats:
        """Random points near one, at all scales. Some have another site in a discrete input."""
        lengths = np.exp(rng.uniform(np.log(_STEPS[0]), np.log(_STEPS[1]), (count, 1)))
        steps = lengths * (box.upper - box.lower) * rng.standard_normal((count, len(centre)))
        unit = centre + np.where(self.is_named, 0.0, steps)
        for j, sites in self._sites.items():
            rows = np.flatnonzero(rng.random(count) < 1 / (1 + len(self._sites)))
            unit[rows, self.space.unit_slice(j)] = rng.choice(sites.unit, len(rows))
        return self.projected(unit.clip(*box))

    def neighbours(self, centre: Floats) -> Floats:
        """The points that differ from one by a name, or by a step to a near site."""
        found = [np.empty((0, len(centre)))]
        for j, sites in self._sites.items():
            columns = self.space.unit_slice(j)
            count = len(sites.unit)
            if not self.space.inputs[j].is_unordered:
                count = min(count, 1 + _NEIGHBOURS * sites.unit.shape[1])
            rows = np.atleast_1d(sites.tree.query(centre[columns], count)[1])[1:]
            found.append(np.tile(centre, (len(rows), 1)))
            found[-1][:, columns] = sites.unit[rows]
        return np.vstack(found)


def _unit_corners(extent: Geometry) -> Floats:
    if extent.chart.is_curved:
        return np.outer([-1.0, 1.0], np.ones(extent.chart.unit_dim))
    return extent.chart.to_unit(np.array([extent.lower, extent.upper]))
