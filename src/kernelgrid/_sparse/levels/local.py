"""Levels whose sites were chosen from the values, so that a study keeps them with its rounds."""

from collections.abc import Iterable
from typing import NamedTuple

from kernelgrid._base.arrays import Floats, State, finite_array, whole_number
from kernelgrid._sparse.levels.piecewise import Splines
from kernelgrid._sparse.levels.space import GridSpace


class LocalLevel(NamedTuple):
    """The unit sites that a level adds to a direction, and the degree of its splines."""

    direction: int
    level: int
    sites: Floats
    degree: int

    def state(self) -> State:
        return self._asdict()

    @staticmethod
    def restore(state: State) -> "LocalLevel":
        j, level = (whole_number(state[key], f"a round's {key}") for key in ("direction", "level"))
        sites = finite_array(state["sites"], "a round's sites")
        return LocalLevel(j, level, sites, whole_number(state["degree"], "a degree", 1, 15))


def with_levels(space: GridSpace, levels: Iterable[LocalLevel]) -> GridSpace:
    """The space in which these levels take the place of any others from there on."""
    directions = list(space.directions)
    for j, level, sites, degree in levels:
        directions[j] = directions[j].bisected(level, sites, Splines(degree))
    return space if directions == list(space.directions) else space.replaced(directions)
