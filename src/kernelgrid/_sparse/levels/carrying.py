"""Carrying a field from the sites of a coarse mesh to those of a fine one."""

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.tailored.directions import may_ring, without_ringing


class SiteTransfer:
    """Interpolates on one direction's given sites, and evaluates at other points.

    It is the same linear map for all fields, so what it gives is as smooth in the other inputs as
    what it gets.
    """

    def __init__(self, source: GridDirection, targets: Floats) -> None:
        assert isinstance(source.domain, SiteSet)
        self.size = len(source.domain.points)
        if not source.is_line and may_ring(source):  # Rough values show whether any would.
            rough = np.random.default_rng(0).normal(size=(len(source.rows), 1))
            source = without_ringing(source, rough)
        self._source = source
        self._unit = source.chart.to_unit(targets)
        source.hierarchy.stages(source.hierarchy.depth - 1)

    def __call__(self, field: Values) -> Values:
        """From a row for each site to one for each target. A gap spoils its whole output."""
        if np.iscomplexobj(field):
            return self(field.real) + 1j * self(field.imag)
        hierarchy, top = self._source.hierarchy, self._source.hierarchy.depth - 1
        rows = np.asarray(field[self._source.rows], dtype=np.float64).reshape(-1, field[0].size)
        is_whole = np.isfinite(rows).all(axis=0)
        surpluses = hierarchy.hierarchize(np.where(is_whole, rows, 0.0), top)
        carried = np.where(is_whole, hierarchy.evaluate(self._unit, surpluses, top), np.nan)
        return carried.reshape(len(carried), *field.shape[1:])
