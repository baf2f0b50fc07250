"""Uniform grids on an interval or a box."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._sparse.levels.placement.placement import Free


class UniformGrids(Free):
    """The paper's uniform grids: 2, 3, 5, 9, ... sites along each side."""

    def __init__(self, domain: Continuum, refinement: float | None) -> None:
        super().__init__(domain, refinement or 0.5)
        self._split = round(1 / self.refinement)
        if self._split < 2 or abs(self._split * self.refinement - 1) > 1e-9:
            raise ValueError(
                f"uniform grids are nested only if refinement is 1/2, 1/3, ..., got {refinement}. "
                'Use sites="halton" or "farthest" for other values.'
            )

    def _steps(self, stage: int) -> int:
        """The number of cells along a side; 0 stands for the midpoint alone."""
        return int(self._split**stage)

    def count(self, stage: int) -> int:
        return int((self._steps(stage) + 1) ** self.dim)

    def new_sites(self, sites: Floats, stage: int) -> Floats:
        steps = self._steps(stage)
        if steps == 0:
            return np.zeros((1, self.dim))
        nodes = np.indices((steps + 1,) * self.dim).reshape(self.dim, -1).T
        if stage:
            before = self._steps(stage - 1)
            old = nodes % (steps // before) == 0 if before else 2 * nodes == steps
            nodes = nodes[~old.all(axis=1)]
        return np.asarray((2 * nodes - steps) / steps)

    def _cells(self, sites: Floats) -> float:
        return float(max(1, round(len(sites) ** (1 / self.dim)) - 1) ** self.dim)

    def fill_distance(self, sites: Floats) -> float:
        return float(math.sqrt(self.dim) / self._cells(sites) ** (1 / self.dim))


class Dyadic(UniformGrids):
    """The midpoint, then 3, 5, 9, ... sites along each side."""

    def _steps(self, stage: int) -> int:
        return int(2 * self._split ** (stage - 1)) if stage else 0
