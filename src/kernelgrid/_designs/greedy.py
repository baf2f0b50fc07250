"""The rule of `approximate`: an even first round, then the runs that an acquisition scores best."""

import math
from dataclasses import dataclass

import numpy as np

from kernelgrid._designs.acquisition import Acquisition
from kernelgrid._designs.quick_fit import quick_fit
from kernelgrid._designs.rule import Planning, Proposal, RunRule
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.fitting import FEWEST_RUNS

_FIRST_SHARE = 0.25
_FIRST_PER_AXIS = 2, 10
"""The first round has this share of the budget, within these multiples of the axes plus one. It is
spread evenly, so that the first fit has seen the whole domain."""
_GROWTH = 0.25
_LARGEST_ROUND = 512
"""The rounds that are open at one time add this share to the runs, and one has at most so many. A
smaller share would take more fits, each of which has little news."""
SHARING = 3
"""With several workers, about so many rounds are open at a time."""


def fewest_to_judge(space: InputSpace) -> int:
    """The number of finished runs from which a fit says something of its own error."""
    return _FIRST_PER_AXIS[0] * (space.unit_dim + 1) + FEWEST_RUNS


def lacking_at_first(planning: Planning, first: int, fewest: int) -> int:
    """The size of a round that does not wait for values; 0 once none is needed.

    Such rounds go on until `first` runs are planned and `fewest` have finished.
    """
    runs = planning.runs
    made = len(runs.all_points)
    if runs.finished >= fewest and made >= first:
        return 0
    failed = runs.ended - runs.finished
    return planning.round_of(max(first, fewest + failed) - made)


def round_size(planning: Planning, made: int) -> int:
    """That of the round which follows so many runs."""
    growth = math.ceil(_GROWTH * made / (SHARING if planning.is_shared else 1))
    return min(planning.round_of(growth), _LARGEST_ROUND)


@dataclass(frozen=True)
class GreedyRule(RunRule):
    """Rounds that grow with the study, each chosen point by point from one fit."""

    acquisition: Acquisition

    def propose(self, planning: Planning) -> Proposal | None:
        runs = planning.runs
        fewest, most = np.multiply(_FIRST_PER_AXIS, runs.space.unit_dim + 1)
        first = int(np.clip(_FIRST_SHARE * planning.budget, fewest, most))
        if lacking := lacking_at_first(planning, first, fewest_to_judge(runs.space)):
            return Proposal(planning.search.spread(runs.all_points, lacking))
        fitted, notes = quick_fit(runs.space, runs.to_plan(), planning.notes)
        # The final fit has the last word, so that `is_met` agrees once all runs have ended. It
        # also learns coordinates, and so may be good enough where a rough quick one is not.
        is_met = planning.is_good_enough(fitted)
        if not len(runs.open_points) and (is_met or fitted.is_rough):
            is_met = planning.is_good_enough(None)
        if is_met:
            return None
        count = round_size(planning, len(runs.all_points))
        points = planning.search.best(
            self.acquisition, fitted, runs.all_points, runs.open_points, runs.failed_points, count
        )
        return Proposal(points, notes)
