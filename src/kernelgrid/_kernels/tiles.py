"""Running a compiled loop over tiles of queries, with the buffers that it needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.jit import bound
from kernelgrid._base.native.lanes import (
    SINGLE,
    WIDEST,
    Width,
    interpreted_tiles,
    row_buffer,
    widened,
)
from kernelgrid._kernels.flat import BasisRef, FlatBases
from kernelgrid._kernels.piecewise.splines import SplineBasis

_FEW_QUERIES = 3
"""Up to this many queries are quicker one by one than as a tile with idle lanes."""
_LARGEST_TILE_BYTES = 64 << 20
"""A safety limit on memory. If a tile's `other_rows` would need more, queries go one by one."""
_INITIAL_LOCAL_ROWS = 512
"""The rows that a local basis gets at first. Too few cost only a repeated tile, since the buffers
then grow."""


class Job(NamedTuple):
    """The call `loop(width, order, row_memory, list_memory, capacity, *arguments)`.

    The loop takes the queries listed in `order`, and returns how many it finished. It stops early
    at a tile that needs more than `capacity` basis rows.
    """

    loop: Callable[..., int]
    arguments: tuple[object, ...]
    extra_rows: int
    """The rows that the loop needs once, as for the coordinates and the sums of a tile."""
    copies: int = 1
    """How many times the loop needs the basis rows and the tiling's `other_rows`."""


def job_steps(order: Ints, flat: FlatBases, coefficients: Floats) -> float:
    """About how many steps the interpreter takes to tabulate the bases and sum their functions."""
    for_a_tile = 5 * len(flat.reals) + 5 * coefficients.size
    for_a_query = 10 + coefficients.shape[1] + (30 * len(flat.bases) if flat.has_pieces else 0)
    return float(interpreted_tiles(len(order)) * for_a_tile + len(order) * for_a_query)


def widen_job(width: Width, order: Ints, row_memory: Floats, *others: object) -> tuple[object, ...]:
    """The arguments of a job's loop, with tiles as wide as suits the interpreter."""
    width, row_memory = widened(width, row_memory, len(order))
    return width, order, row_memory, *others


def _rows(ref: BasisRef) -> int:
    """Enough rows for one query. A short spline on a circle meets its functions twice."""
    return len(ref.basis) + (ref.basis.terms if isinstance(ref.basis, SplineBasis) else 0)


class Tiling:
    """Runs jobs over some bases, and provides their buffers.

    How many translates reach a tile is not known in advance. So the number of basis rows starts
    from a guess, and doubles whenever a tile needs more.
    """

    def __init__(self, refs: Sequence[BasisRef], dense_rows: int = 1, other_rows: int = 0) -> None:
        """`dense_rows` counts the fixed basis rows, and `other_rows` the loop's working rows."""
        local = [ref for ref in refs if ref.lagrange is None]
        self._list_count = 1 + max((ref.target for ref in local), default=0)
        self._other_rows = other_rows
        scratch = max((_rows(ref) for ref in refs if ref.lagrange is not None), default=0)
        self._capacity = (
            dense_rows + scratch + sum(min(_rows(ref), _INITIAL_LOCAL_ROWS) for ref in local)
        )

    def _arguments(self, job: Job, width: Width, order: Ints, capacity: int) -> tuple[object, ...]:
        """The arguments of the job's loop, with new buffers."""
        row_memory = row_buffer(job.copies * (capacity + self._other_rows) + job.extra_rows, width)
        list_memory = np.empty(2 * capacity + self._list_count + 1, np.int64)
        return width, order, row_memory, list_memory, capacity, *job.arguments

    def run(self, job: Job, order: Ints, width: Width | None = None) -> None:
        """Do a job for the queries in `order`."""
        if width is None:
            too_large = 8 * len(WIDEST) * self._other_rows > _LARGEST_TILE_BYTES
            width = SINGLE if len(order) <= _FEW_QUERIES or too_large else WIDEST
        while True:
            capacity = self._capacity
            done = job.loop(*self._arguments(job, width, order, capacity))
            if done >= len(order):
                return
            order = order[done:]
            self._capacity = max(self._capacity, 2 * capacity)

    def bind(self, job: Job) -> Callable[[], int]:
        """Make a job for one query into a call with fixed buffers, which returns 0 if those are too
        small.
        """
        return bound(job.loop, *self._arguments(job, SINGLE, np.arange(1), self._capacity))
