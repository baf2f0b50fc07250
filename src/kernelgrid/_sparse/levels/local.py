"""Levels whose sites were chosen from the values, so that a study keeps them with its rounds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated

from kernelgrid._base.arrays import Floats
from kernelgrid._base.records import Record, Stored
from kernelgrid._sparse.levels.piecewise import Splines, checked_degree
from kernelgrid._sparse.levels.space import GridSpace


@dataclass(frozen=True, eq=False)
class LocalLevel(Record):
    """The unit sites that a level adds to a direction, and the degree of its splines."""

    direction: int
    level: int
    sites: Floats
    degree: Annotated[int, Stored(read=checked_degree)]

    def moved(self, direction: int) -> "LocalLevel":
        """The same level, in a space where its direction has another position."""
        return replace(self, direction=direction)


def with_levels(space: GridSpace, levels: Iterable[LocalLevel]) -> GridSpace:
    """The space in which these levels take the place of any others from there on."""
    directions = list(space.directions)
    for added in levels:
        j = added.direction
        directions[j] = directions[j].bisected(added.level, added.sites, Splines(added.degree))
    return space if directions == list(space.directions) else space.replaced(directions)
