"""Running a compiled loop over tiles of queries, with the buffers that it needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Ints
from kernelgrid._base.native.jit import bound
from kernelgrid._base.native.lanes import SINGLE, WIDE, Width, row_buffer
from kernelgrid._kernels.packing import BasisRef

_FEW = 3
"""Up to this many queries are quicker one by one than as a tile with idle lanes."""
_LARGEST_TILE = 64 << 20
"""Bytes of fixed rows above which queries go one by one."""


class Job(NamedTuple):
    """The call `loop(width, order, rows, lists, capacity, *arguments)`.

    `rows` holds `tables` tables, each with the loop's other rows, and `spare` more. The loop
    returns the number of queries that it finished.
    """

    loop: Callable[..., int]
    arguments: tuple[object, ...]
    spare: int
    tables: int = 1


class Tiling:
    """The size of one loop's table, which grows when a tile turns out to need more."""

    def __init__(self, uses: Sequence[BasisRef], dense_rows: int = 1, other_rows: int = 0) -> None:
        local = [use for use in uses if use.lagrange is None]
        self._lists = 1 + max((use.target for use in local), default=0)
        self._other_rows = other_rows
        scratch = max((len(use.span) for use in uses if use.lagrange is not None), default=0)
        self._capacity = dense_rows + scratch + sum(min(len(use.span), 512) for use in local)

    def _arguments(self, job: Job, width: Width, order: Ints, capacity: int) -> tuple[object, ...]:
        rows = row_buffer(job.tables * (capacity + self._other_rows) + job.spare, width)
        lists = np.empty(2 * capacity + self._lists + 1, np.int64)
        return width, order, rows, lists, capacity, *job.arguments

    def run(self, job: Job, order: Ints, width: Width | None = None) -> None:
        """Do a job for the queries in `order`."""
        if width is None:
            too_tall = 8 * len(WIDE) * self._other_rows > _LARGEST_TILE
            width = SINGLE if len(order) <= _FEW or too_tall else WIDE
        while True:
            capacity = self._capacity
            done = job.loop(*self._arguments(job, width, order, capacity))
            if done >= len(order):
                return
            order = order[done:]
            self._capacity = max(self._capacity, 2 * capacity)

    def bind(self, job: Job) -> Callable[[], int]:
        """A job for one query, with buffers of its own. It returns 0 if those are too small."""
        return bound(job.loop, *self._arguments(job, SINGLE, np.arange(1), self._capacity))
