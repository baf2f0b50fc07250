"""Sums of basis functions at many points, without a matrix."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.dots import dot, dot_pair
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import WIDEST, Width, as_rows, pointer
from kernelgrid._base.native.threads import in_parallel
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.flat import Basis, BasisRef, FlatBases, flatten
from kernelgrid._kernels.tabulation import OUT_OF_ROWS, as_term_lists, load_tile, tabulate
from kernelgrid._kernels.tiles import Job, Tiling, job_steps, widen_job

KERNEL_COST = 15
"""The cost of one kernel value, in multiply-adds."""
_TILES_PER_TASK = 1 << 10
"""The most tiles that a thread takes at a time, so that threads finish together."""


class KernelSum:
    """Evaluates linear combinations of the functions of several bases, numbered consecutively."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self.offsets = offsets_of([len(basis) for basis in bases])
        """Where the coefficients of each basis start, and where the last ones end."""
        refs = [
            BasisRef(basis, column=0, target=0, shift=int(self.offsets[s]))
            for s, basis in enumerate(bases)
        ]
        self._flat = flatten(refs)
        self._tiling = Tiling(refs)
        self._terms = sum(basis.terms for basis in bases)

    def __call__(self, points: Floats, coefficients: Floats, order: Ints | None = None) -> Floats:
        """Evaluate a sum at each point (row) for each column of `coefficients`.

        The coefficients may stop at the end of any basis; the later bases are then left out.
        `order` is the `spatial_order` of the points, if it is known.
        """
        count = np.searchsorted(self.offsets, len(coefficients))
        used = self._flat._replace(bases=self._flat.bases[:count])
        points, coefficients = np.array(points, order="C"), np.ascontiguousarray(coefficients)
        queue = spatial_order(points) if order is None else order
        columns = coefficients.shape[1]
        out = np.empty((len(points), columns))

        job = Job(_sum, (used, points, coefficients, out), extra_rows=points.shape[1] + 2)

        def run(start: int, stop: int) -> None:
            self._tiling.run(job, queue[start * len(WIDEST) : stop * len(WIDEST)], WIDEST)

        cost = len(WIDEST) * self._terms * (KERNEL_COST + columns)
        in_parallel(run, -(-len(points) // len(WIDEST)), cost, _TILES_PER_TASK)
        return out


@compiled(job_steps, seconds=4, widen=widen_job)
def _sum(
    width: Width,
    order: Ints,
    row_memory: Floats,
    list_memory: Ints,
    capacity: int,
    flat: FlatBases,
    points: Floats,
    coefficients: Floats,
    out: Floats,
) -> int:
    """Write the sums at the points in `order` to `out`. This is the loop of a `Job`."""
    basis_rows, lists = as_rows(row_memory, width), as_term_lists(list_memory, capacity)
    sums = basis_rows + capacity
    tile = sums + 2
    columns = coefficients.shape[1]
    for start in range(0, len(order), len(width)):
        count = load_tile(width, points, order, start, tile)
        end = tabulate(flat, tile, basis_rows, lists, 1)
        if end == OUT_OF_ROWS:
            return start
        terms = (lists.function, lists.rows, 1, end)
        for k in range(0, columns - 1, 2):
            sums[0], sums[1] = dot_pair(pointer(coefficients), k, 1, columns, terms, basis_rows)
            for lane in range(count):
                result = pointer(out[order[start + lane]])
                result[k], result[k + 1] = sums[0, lane], sums[1, lane]
        if columns & 1:
            sums[0] = dot(pointer(coefficients), columns - 1, columns, terms, basis_rows)
            for lane in range(count):
                out[order[start + lane], columns - 1] = sums[0, lane]
    return len(order)
