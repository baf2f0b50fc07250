"""Runs that give a whole field: a value at every site of one input."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Values, show_point
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._study.calls import BadValuesError

_SAME_VALUE = 1e-9
"""Values at a repeated site may differ by this share of the largest: a solver's own rounding."""


class Field:
    """The sites on which a run gives its values, and the place of that input among the others."""

    def __init__(self, sites: SiteSet, label: str, position: int, names: list[str]) -> None:
        self.sites, self.position, self._label = sites, position, label
        self.names = names
        """One for each coordinate of a site."""
        self.size = len(sites.points)
        """The number of sites as the user lists them, with repeated and unused ones."""

    def position_without(self, positions: Sequence[int]) -> int:
        """Its position in a model that lacks some of the directions which a run takes."""
        return self.position - sum(j < self.position for j in positions)

    def on_sites(self, values: Any, points: Floats) -> Any:
        """What the runs at some points gave, unchecked, but carried to these sites if they have
        their own."""
        return values

    def checked(self, values: Values) -> Values:
        """Runs with one value for each row of sites; those of unused vertices become zero."""
        if values.shape[1:2] != (self.size,) and np.isnan(values).all():
            return values
        self.require_whole(values)
        return self._with_unused(values, 0.0)

    def with_gaps(self, values: Values) -> Values:
        """Whole fields with NaN at the unused vertices."""
        return self._with_unused(values, np.nan)

    def _with_unused(self, values: Values, filler: float) -> Values:
        """A mesh may list vertices that are part of no cell."""
        usable = self.sites.usable
        if len(usable) == self.size:
            return values
        used = np.full_like(values, filler)
        used[:, usable] = values[:, usable]
        return used

    def require_whole(self, values: Values) -> None:
        """Refuse runs without an entry for each row of sites, or with two values at one site."""
        if values.shape[1:2] != (self.size,):
            raise BadValuesError(
                f"with output_on, each run must give a value at each of the {self.size:,} sites of "
                f"{self._label}, in their order; got the shape {values.shape[1:]} for a run"
            )
        firsts, twins = self.sites.twins
        scale = np.fmax.reduce(np.abs(values[:, firsts]), axis=None, initial=0.0)
        clash = np.argwhere(np.abs(values[:, firsts] - values[:, twins]) > _SAME_VALUE * scale)
        if len(clash):
            first, twin = firsts[clash[0, 1]], twins[clash[0, 1]]
            raise BadValuesError(
                f"{self._label} has the site {show_point(self.sites.points[first])} "
                f"twice, as rows {first} and {twin}, and a run gives them different values. "
                "Average the two, or drop one."
            )
