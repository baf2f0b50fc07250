"""Runs that look for failure regions of which the regression knows nothing yet."""

import numpy as np
from scipy.spatial.distance import cdist

from kernelgrid._base.arrays import Floats
from kernelgrid._designs.candidates import CandidateSearch

_NEIGHBOURS = 12
"""A run that follows up another is one of the so many candidates nearest to that."""


class Explorer:
    """Takes candidates one by one, each far from all runs and from those taken before.

    Distances are in unit coordinates, each over its spread among the candidates.
    """

    def __init__(self, search: CandidateSearch, candidates: Floats, earlier: Floats) -> None:
        self._search = search
        self._candidates = candidates
        unit = search.unit(candidates)
        self._scales = unit.std(axis=0).clip(1e-12) if len(unit) else 1.0
        self._places = unit / self._scales
        self._clearances = self._distances(earlier).min(axis=1)
        self._taken: list[int] = []

    @property
    def taken(self) -> Floats:
        return self._candidates[self._taken]

    def take(self, near: Floats | None = None) -> None:
        """Take the loneliest candidate, if one is left: of all, or of those `near` a point."""
        rows = np.flatnonzero(self._clearances > 0)
        if not len(rows):
            return
        if near is not None:
            rows = rows[np.argsort(self._distances(near[None])[rows, 0])[:_NEIGHBOURS]]
        best = int(rows[np.argmax(self._clearances[rows])])
        self._taken.append(best)
        to_best = np.linalg.norm(self._places - self._places[best], axis=1)
        self._clearances = np.minimum(self._clearances, to_best)

    def _distances(self, points: Floats) -> Floats:
        return np.asarray(cdist(self._places, self._search.unit(points) / self._scales))
