"""What is known of each run. A run's id is the position of its point in the grid."""

import math
import re

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._sparse.structure.incremental import grown
from kernelgrid._study.calls import Shape

NEW, PENDING, FINISHED, FAILED = range(4)


def summary(error: str) -> str:
    """The last line of a traceback, without the module of the exception's class."""
    return re.sub(r"^(\w+\.)+(?=\w+: )", "", "".join(error.strip().splitlines()[-1:]))


class RunTable:
    def __init__(self, width: int) -> None:
        """Until a run has finished, a value counts as `width` zeros."""
        self.size = 0
        self.shape: Shape | None = None
        self.errors: dict[int, str] = {}
        self._status = np.zeros(0, dtype=np.uint8)
        self._values = np.zeros((0, width))

    @property
    def status(self) -> np.ndarray:
        return self._status[: self.size]

    @property
    def values(self) -> Floats:
        """A row for each run; zero where it has not finished."""
        self._values = grown(self._values, self.size)
        return self._values[: self.size]

    def extend(self, size: int) -> None:
        self.size, self._status = size, grown(self._status, size)

    def having(self, *statuses: int) -> Ints:
        return np.flatnonzero(np.isin(self.status, statuses))

    def settled(self, offsets: Ints) -> Bools:
        """For each stretch of runs, whether all have finished or failed."""
        open_ = np.concatenate([[0], np.cumsum(self.status[offsets[0] : offsets[-1]] < FINISHED)])
        return np.asarray(np.diff(open_[offsets - offsets[0]]) == 0)

    def set_shape(self, shape: Shape) -> None:
        self.shape, self._values = shape, np.zeros((self.size, math.prod(shape)))

    def finish(self, ids: Ints, values: Floats) -> None:
        for run in ids[self.status[ids] == FAILED].tolist():
            del self.errors[run]
        self.values[ids], self.status[ids] = values.reshape(len(ids), -1), FINISHED

    def fail(self, run: int, error: str) -> None:
        """A value that is there already stays."""
        if self.status[run] != FINISHED:
            self.status[run], self.errors[run] = FAILED, error

    def hand_out(self, ids: Ints) -> None:
        for run in ids[self.status[ids] == FAILED].tolist():
            del self.errors[run]
        self.status[ids[self.status[ids] != FINISHED]] = PENDING
