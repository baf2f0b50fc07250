"""Sums of kernel translates and monomials at many points, without a matrix."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.dots import dot, dot_pair
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import WIDE, Width, as_rows, pointer
from kernelgrid._base.native.threads import in_parallel
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.packing import BasisRef, FlatBases, pack
from kernelgrid._kernels.tabulation import FULL, as_lists, load_tile, tabulate
from kernelgrid._kernels.tiles import Job, Tiling


class KernelSum:
    """The functions of several spans, one after the other."""

    def __init__(self, spans: Sequence[KernelBasis]) -> None:
        self.offsets = offsets_of([len(span) for span in spans])
        uses = [BasisRef(span, 0, 0, shift=int(self.offsets[s])) for s, span in enumerate(spans)]
        self._pack = pack(uses)
        self._tiling = Tiling(uses)
        self._terms = sum(span.neighbors + len(span.exponents) for span in spans)

    def __call__(self, points: Floats, coefficients: Floats, order: Ints | None = None) -> Floats:
        """One sum for each column of `coefficients`, whose rows cover the first spans whole.

        `order` is the `spatial_order` of the points, if it is known.
        """
        count = np.searchsorted(self.offsets, len(coefficients))
        used = self._pack._replace(spans=self._pack.spans[:count])
        points, coefficients = np.array(points, order="C"), np.ascontiguousarray(coefficients)
        queue = spatial_order(points) if order is None else order
        columns = coefficients.shape[1]
        out = np.empty((len(points), columns))

        job = Job(_sum, (used, points, coefficients, out), points.shape[1] + 2)

        def run(start: int, stop: int) -> None:
            self._tiling.run(job, queue[start * len(WIDE) : stop * len(WIDE)], WIDE)

        cost = len(WIDE) * self._terms * (15 + columns)
        in_parallel(run, -(-len(points) // len(WIDE)), cost, 1 << 10)
        return out


@compiled
def _sum(
    width: Width,
    order: Ints,
    rows: Floats,
    buffer: Ints,
    capacity: int,
    pack: FlatBases,
    points: Floats,
    coefficients: Floats,
    out: Floats,
) -> int:
    table, lists = as_rows(rows, width), as_lists(buffer, capacity)
    sums = table + capacity
    tile = sums + 2
    columns = coefficients.shape[1]
    for start in range(0, len(order), len(width)):
        count = load_tile(width, points, order, start, tile)
        end = tabulate(pack, tile, table, lists, 1)
        if end == FULL:
            return start
        terms = (lists.function, lists.rows, 1, end)
        for k in range(0, columns - 1, 2):
            sums[0], sums[1] = dot_pair(pointer(coefficients), k, 1, columns, terms, table)
            for lane in range(count):
                result = pointer(out[order[start + lane]])
                result[k], result[k + 1] = sums[0, lane], sums[1, lane]
        if columns & 1:
            sums[0] = dot(pointer(coefficients), columns - 1, columns, terms, table)
            for lane in range(count):
                out[order[start + lane], columns - 1] = sums[0, lane]
    return len(order)
