"""What an acquisition rule provides, and the greedy choice of a batch by its scores."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._regression.fitting import OutputProcesses


class References(NamedTuple):
    """A sample of the inputs' measure, for rules that integrate over it."""

    unit: Floats
    weights: Floats
    """Each is 1, or 0 where runs are likely to fail."""


class Scores(ABC):
    """What a run at each of some candidates is worth, while a batch is being chosen."""

    @property
    @abstractmethod
    def values(self) -> Floats:
        """One for each candidate. More is better, and only their order matters."""

    @abstractmethod
    def take(self, candidate: int) -> None:
        """Allow for a run at this candidate, whose value is not known yet."""


class Acquisition(ABC):
    """A rule that says what a further run is worth.

    It knows nothing of domains, failed runs or budgets: the search gives it candidates, and takes
    the best of those that are allowed. Its scores must depend on its arguments alone, so that a
    resumed study repeats an unbroken one.
    """

    @abstractmethod
    def scores(
        self, fitted: OutputProcesses, candidates: Floats, references: References, room: int
    ) -> Scores:
        """The scores of some unit points, of which at most `room` will be taken."""


def choose(scores: Scores, is_open: Bools, forced: int, count: int) -> Ints:
    """Up to `count` open candidates, after allowing for runs at the first `forced` ones."""
    is_open = is_open.copy()
    is_open[:forced] = False
    for candidate in range(forced):
        scores.take(candidate)
    chosen: list[int] = []
    while len(chosen) < count and is_open.any():
        choices = np.flatnonzero(is_open)
        best = int(choices[np.argmax(scores.values[choices])])
        scores.take(best)
        is_open[best] = False
        chosen.append(best)
    return np.array(chosen, dtype=np.int64)
