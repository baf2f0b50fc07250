"""What a run costs at each fidelity, and how much of its budget a study has spent."""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._study.runs import FINISHED, RunTable

_USUAL_RATIO = 8.0
"""Until it is measured, a level costs this many times the one before. Halving a mesh in three
dimensions does that, and a guess that is too high keeps the budget safe."""
_PULL_OF_THE_GUESS = 1e-6
_PULL_OF_THE_LAST_RATIO = 1e-3
"""The weights, beside 1 for a measured level, with which a ratio is drawn to that guess and to the
ratio before it. So a measurement decides where there is one, and else the last measured ratio."""
_SHORTEST = 1e-9
"""No run counts as quicker than so many seconds."""
_SLACK = 1e-9
"""The share by which rounding may pass a budget."""


@dataclass(frozen=True, eq=False)
class Costs:
    """The cost of a run at each combination of levels, and the state of the budget."""

    table: Floats
    """It has an axis for each fidelity."""
    spent: float
    """By the runs that count, with the expected cost of those that have not ended."""
    limit: float
    """The budget; infinite if only the number of runs is limited."""
    is_measured: bool

    @classmethod
    def of(
        cls, fidelities: Fidelities, runs: RunTable, counted: Ints, ended: Ints, limit: float | None
    ) -> "Costs":
        """Those of a study whose `counted` runs are paid from the budget.

        Only the durations of the `ended` runs are used. The study file keeps them, so a resumed
        study plans as the unbroken one would have.
        """
        levels = fidelities.levels(runs.points(counted))
        table = fidelities.given_costs
        is_measured = table is None
        timed = ended[np.isfinite(runs.seconds[ended])] if is_measured else ended[:0]
        if table is None:
            whole = timed[runs.status[timed] == FINISHED]  # A failure may be quick, or a timeout.
            whole_levels = fidelities.levels(runs.points(whole))
            table = _measured(fidelities.shape, whole_levels, runs.seconds[whole])
        each = np.where(np.isin(counted, timed), runs.seconds[counted], table[tuple(levels.T)])
        return cls(table, float(each.sum()), np.inf if limit is None else limit, is_measured)

    @property
    def left(self) -> float:
        """What further runs may cost together."""
        return max(self.limit * (1 + _SLACK) - self.spent, 0.0)

    def at(self, levels: Ints) -> Floats:
        """The cost of a run at each row of levels."""
        return np.asarray(self.table[tuple(np.asarray(levels).T)])


def is_affordable(cost: Floats, limit: float) -> Bools:
    """Whether each cost is within a budget, up to rounding."""
    return np.asarray(cost <= limit * (1 + _SLACK))


def _measured(shape: tuple[int, ...], levels: Ints, seconds: Floats) -> Floats:
    """The median seconds at each combination of levels, or where there is no run, a forecast.

    The forecast has a ratio for each step up in each fidelity. Without any run, all cost nothing
    to speak of, so that a study can begin.
    """
    combinations = np.indices(shape).reshape(len(shape), -1).T
    steps = [(k, level) for k, count in enumerate(shape) for level in range(1, count)]
    features = np.column_stack(
        [np.ones(len(combinations)), *(combinations[:, k] >= level for k, level in steps)]
    )
    numbers = np.ravel_multi_index(tuple(levels.T), shape)
    seen = np.unique(numbers)
    medians = np.array([np.median(seconds[numbers == number]) for number in seen]).clip(_SHORTEST)
    unknowns = np.eye(1 + len(steps))
    later = np.flatnonzero([level > 1 for _, level in steps]) + 1
    matrix = np.vstack(
        [
            features[seen],
            _PULL_OF_THE_GUESS * unknowns,
            _PULL_OF_THE_LAST_RATIO * (unknowns[later] - unknowns[later - 1]),
        ]
    )
    guesses = np.log([_SHORTEST, *[_USUAL_RATIO] * len(steps)])
    wanted = np.concatenate([np.log(medians), _PULL_OF_THE_GUESS * guesses, np.zeros(len(later))])
    table = np.exp(features @ np.linalg.lstsq(matrix, wanted)[0])
    table[seen] = medians
    return np.asarray(table.reshape(shape))
