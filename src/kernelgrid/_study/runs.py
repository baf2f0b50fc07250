"""The table of runs: each one's point, its status, its value or its error, and its duration."""

import math
import re
from typing import Protocol

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, Values
from kernelgrid._base.growing import grown
from kernelgrid._study.calls import Runs
from kernelgrid._surrogate.outputs import Shape

NEW, PENDING, FINISHED, FAILED, DROPPED = range(5)
"""A run is planned, then handed out, and then *settled*: it has finished or failed. One that is
only planned when its study changes the method is dropped, which settles it too."""


class Points(Protocol):
    """The points of a round: an array of shape (n, D), or what makes its rows on demand."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


def summary(error: str) -> str:
    """The last line of a traceback, without the module of the exception's class."""
    return re.sub(r"^(\w+\.)+(?=\w+: )", "", "".join(error.strip().splitlines()[-1:]))


class RunTable:
    """Runs in the order in which they were planned, round by round. A run's id is its row."""

    def __init__(self, dim: int, width: int) -> None:
        """Points have `dim` coordinates. Until a run has finished, a value is `width` zeros."""
        self.shape: Shape | None = None
        """That of one value, once a run has finished."""
        self.errors: dict[int, str] = {}
        self.round_starts = [0]
        """The first id of each round, and then the number of runs."""
        self.clock = 0
        """It ticks whenever values are stored."""
        self._dim = dim
        self._points: list[Points] = []
        self._partial: dict[int, Values] = {}
        """The values of the runs that failed in some outputs only, with NaN for those."""
        self._status = np.zeros(0, dtype=np.uint8)
        self._stored_at = np.zeros(0, dtype=np.int64)
        self._seconds = np.zeros(0)
        self._values: Values = np.zeros((0, width))

    @property
    def size(self) -> int:
        return self.round_starts[-1]

    @property
    def rounds(self) -> int:
        return len(self._points)

    @property
    def status(self) -> np.ndarray:
        return self._status[: self.size]

    @property
    def seconds(self) -> Floats:
        """How long each run took when it was last timed; NaN if it never was, as for a told one.

        The runs of one vectorised call share its time equally.
        """
        return self._seconds[: self.size]

    @property
    def values(self) -> Values:
        """A row for each run; zero where it has not finished. One complex value makes all so."""
        self._values = grown(self._values, self.size)
        return self._values[: self.size]

    def add_round(self, points: Points) -> None:
        """Add a new run at each of the points."""
        self._points.append(points)
        self.round_starts.append(self.size + len(points))
        self._status = grown(self._status, self.size)
        self._stored_at = grown(self._stored_at, self.size)
        self._seconds = grown(self._seconds, self.size)
        self._seconds[self.round_starts[-2] : self.size] = np.nan

    def points(self, ids: Ints) -> Floats:
        """The points of some runs, taken in stretches of consecutive ids within a round."""
        rounds = np.searchsorted(self.round_starts, ids, side="right") - 1
        breaks = np.flatnonzero((np.diff(ids) != 1) | (np.diff(rounds) != 0)) + 1
        parts = [np.empty((0, self._dim))]
        for start, stop in zip([0, *breaks], [*breaks, len(ids)], strict=True):
            if start < stop:
                first = int(ids[start]) - self.round_starts[rounds[start]]
                parts.append(self._points[rounds[start]][first : first + int(stop - start)])
        return np.concatenate(parts)

    def having(self, *statuses: int) -> Ints:
        """The runs that have one of the statuses."""
        return np.flatnonzero(np.any([self.status == status for status in statuses], axis=0))

    def with_values(self) -> Ints:
        """The finished runs, and the failed ones that gave some of their outputs."""
        partial = np.array(list(self._partial), dtype=np.int64)
        return np.union1d(self.having(FINISHED), partial[self.status[partial] == FAILED])

    def values_with_gaps(self, ids: Ints) -> Values:
        """A row for each of some runs, with NaN for the outputs that it has not given."""
        values = self.values[ids]
        for row in np.flatnonzero(self.status[ids] != FINISHED):
            values[row] = self._partial.get(int(ids[row]), np.nan)
        return values

    def finished(self) -> Runs:
        """The points and values of all finished runs."""
        ids = self.having(FINISHED)
        return Runs(self.points(ids), self.values[ids].reshape(-1, *self.shape or ()))

    def stored_since(self, clock: int) -> Ints:
        """The runs that got a value, or another value, after the clock showed this."""
        return np.flatnonzero(self._stored_at[: self.size] > clock)

    def settled(self, edges: Ints) -> Bools:
        """For the runs between each two successive ids, whether all are settled."""
        is_open = self.status[edges[0] : edges[-1]] < FINISHED
        open_before = np.concatenate([[0], np.cumsum(is_open)])
        return np.asarray(np.diff(open_before[edges - edges[0]]) == 0)

    def set_shape(self, shape: Shape) -> None:
        self.shape, self._values = shape, np.zeros((self.size, math.prod(shape)))

    def finish(self, ids: Ints, values: Values) -> None:
        self._clear_errors(ids)
        self.clock += 1
        self._values = self._values.astype(np.result_type(self._values, values), copy=False)
        self.values[ids] = values.reshape(len(ids), -1)
        self.status[ids], self._stored_at[ids] = FINISHED, self.clock

    def fail(self, run: int, error: str, partial: Values | None = None) -> None:
        """Mark a run as failed, unless it has finished. The finite ones of its outputs are kept."""
        if self.status[run] == FINISHED:
            return
        self.status[run] = FAILED
        self.errors[run] = error
        if partial is not None:
            self.clock += 1
            self._values = self._values.astype(np.result_type(self._values, partial), copy=False)
            self._partial[run] = np.where(np.isfinite(partial), partial, np.nan)

    def hand_out(self, ids: Ints) -> None:
        """Mark runs as pending, unless they have values already."""
        self._clear_errors(ids)
        self.status[ids[self.status[ids] != FINISHED]] = PENDING

    def drop_unbegun(self, count: int) -> None:
        """Drop those of the first runs that are only planned. A result may still revive one."""
        self.status[:count][self.status[:count] == NEW] = DROPPED

    def counts(self) -> list[int]:
        """How many runs are pending, finished and failed."""
        return list(np.bincount(self.status, minlength=DROPPED)[PENDING:DROPPED].tolist())

    def _clear_errors(self, ids: Ints) -> None:
        for run in ids[self.status[ids] == FAILED].tolist():
            del self.errors[run]
