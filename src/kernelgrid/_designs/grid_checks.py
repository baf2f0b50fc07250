"""The check runs of an adaptive grid: how many it makes, and where they stand among its runs.

Unlike those of `kernelgrid check`, they are inside the budget and among the study's own runs.
"""

import math
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, finite_array
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._sparse.levels.space import GridSpace

_SHARE = 0.05
"""The share of a study's runs that are check runs."""
_FEWEST = 10
"""Fewer runs say little of a mean square."""
_MOST = 200
"""So many give the RMS to about a tenth, and more would change no decision."""
_LEAST_BUDGET = 100
"""A smaller budget has no check runs, as the fewest would take over a tenth of it."""


def can_check(space: GridSpace) -> bool:
    """Whether there are random points at which `f` may be run, and which no grid holds."""
    if Fidelities.of(space):  # They would be at the finest, and cost too much.
        return False
    is_free = [direction.has_free_sites for direction in space.directions]
    is_listed = [isinstance(item.extent, SiteSet) for item in space.inputs]
    return any(is_free) and bool(np.logical_or(is_free, is_listed).all())


def covers_inputs(space: GridSpace) -> bool:
    """Whether a check run may lie wherever the model may be asked."""
    extents = [item.extent for item in space.inputs]
    return all(extent.is_discrete or not isinstance(extent, SiteSet) for extent in extents)


def checks_within(budget: int) -> int:
    """How many of a budget's runs are set aside for checks."""
    return 0 if budget < _LEAST_BUDGET else int(np.clip(_SHARE * budget, _FEWEST, _MOST))


def checks_beside(points: int) -> int:
    """How many check runs a grid of so many points needs before it may stop at a tolerance."""
    return checks_within(max(math.ceil(points / (1 - _SHARE)), _LEAST_BUDGET))


class CheckRound(NamedTuple):
    """Points that are in no block, and the weight of each in a mean over the inputs' measure."""

    points: Floats
    weights: Floats

    def state(self) -> State:
        """The keys are part of the study file's format."""
        return {"checks": self.points, "weights": self.weights}

    @staticmethod
    def restore(state: State, dim: int) -> "CheckRound":
        weights = finite_array(state["weights"], "the weights of check runs").ravel()
        points = finite_array(state["checks"], "the check runs").reshape(len(weights), dim)
        return CheckRound(points, weights)


class CheckRuns:
    """The check runs among a study's runs. The others are the grid's points, in their order."""

    def __init__(self) -> None:
        self.rounds: dict[int, CheckRound] = {}
        """By their number among all rounds of the study."""
        self.ids = np.empty(0, dtype=np.int64)
        self.weights = np.empty(0)

    def __len__(self) -> int:
        return len(self.ids)

    def add(self, number: int, entry: CheckRound, grid_size: int) -> None:
        """Take a round that follows so many points of the grid."""
        self.rounds[number] = entry
        self.ids = np.append(self.ids, grid_size + len(self) + np.arange(len(entry.points)))
        self.weights = np.append(self.weights, entry.weights)

    def on_grid(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each run to a row for each point of the grid. It may be a view."""
        size = len(rows) - len(self)
        if not len(self) or self.ids[0] == size:
            return rows[:size]
        return np.delete(rows, self.ids, axis=0)

    def run_ids(self, positions: Ints) -> Ints:
        """The runs at some positions of the grid."""
        points_before = self.ids - np.arange(len(self))
        return positions + np.searchsorted(points_before, positions, side="right")

    def positions(self, ids: Ints) -> Ints:
        """The positions in the grid of those of some runs that are no check runs."""
        if not len(self):
            return ids
        ids = ids[~np.isin(ids, self.ids)]
        return ids - np.searchsorted(self.ids, ids)
