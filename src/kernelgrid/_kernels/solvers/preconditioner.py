"""The preconditioner: a sparse triangular G for which G^T G approximates a kernel matrix's inverse.

In farthest-point order, each row of G conditions a site on its nearest predecessors. This is the
factorised sparse approximate inverse, or Vecchia's approximation.
"""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.jit import compiled
from kernelgrid._base.native.lanes import WIDE, as_rows, row_buffer, square_root, uniform
from kernelgrid._base.native.threads import in_parallel, thread_count
from kernelgrid._inputs.search.farthest import farthest_order
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers.solver import SINGULAR, IllConditionedError

_MOST_PREDECESSORS = 30
"""A site is conditioned on half as many sites as a support holds, but at most on this many. More
save iterations, but the set-up grows with their cube."""
_FEWEST_PREDECESSORS = 4
"""The lower limit, for supports that hold few sites on average. Their clusters still need some, and
so few cost little."""
_TASK_ENTRIES = 4000
"""About how many matrix entries per lane a thread takes at a time, so that they stay in the
cache."""
_FAR_AWAY = 1e100
"""A coordinate outside every support, whose square is still finite in floating point."""
_TILE = len(WIDE)


def inverse_factor(basis: KernelBasis) -> Any:
    """Compute G as a SciPy sparse array, with rows and columns in the order of the centres."""
    predecessors = int(np.clip(basis.neighbors / 2, _FEWEST_PREDECESSORS, _MOST_PREDECESSORS))
    pattern = _predecessors(basis.centres, predecessors)
    size, count = pattern.shape
    # Each row of G needs a small Cholesky factorisation. A tile does one in each vector lane.
    tiles = np.pad(pattern, ((0, -size % _TILE), (0, 0)), mode="edge").reshape(-1, _TILE, count)
    entries, scaled = np.empty(tiles.shape), basis.centres / basis.radius

    def run(start: int, stop: int) -> None:
        r = np.empty((stop - start, count * (count + 1) // 2, _TILE))
        work = row_buffer(count * basis.dim, WIDE)
        _distances(scaled, tiles[start:stop], work, r)
        _last_rows(basis.profile(r), work, entries[start:stop])

    in_parallel(run, len(tiles), _TILE * count**3, 2 + _TASK_ENTRIES // count**2)
    if not np.isfinite(entries).all():
        raise IllConditionedError(SINGULAR)
    return _sparse_matrix(pattern, entries.reshape(-1, count)[:size])


def _sparse_matrix(pattern: Ints, entries: Floats) -> Any:
    """The square CSR matrix with `entries` in the columns `pattern`, where those are not -1."""
    from scipy.sparse import csr_array

    kept = pattern >= 0
    starts = offsets_of(kept.sum(axis=1))
    index_type = np.int32 if starts[-1] < 2**31 else np.int64
    arrays = entries[kept], pattern[kept].astype(index_type), starts.astype(index_type)
    return csr_array(arrays, shape=(len(pattern), len(pattern)))


def _predecessors(centres: Floats, count: int) -> Ints:
    """A row for each site: its `count` nearest predecessors, padded with -1, and then itself."""
    from scipy.spatial import cKDTree

    order = farthest_order(centres, len(centres), start=0)[0]
    rank = np.argsort(order)
    pattern = np.full((len(centres), count + 1), -1)
    pattern[:, -1] = np.arange(len(centres))
    stop = len(centres)
    while stop > 1:
        # Most neighbours among the first `stop` sites precede those in its last quarter.
        start = stop * 3 // 4
        earlier, batch = np.flatnonzero(rank < stop), np.sort(order[start:stop])
        wanted = list(range(1, min(stop, count * 4 // 3 + 1) + 1))
        tree = cKDTree(centres[earlier], balanced_tree=False)
        near = earlier[tree.query(centres[batch], wanted, workers=thread_count())[1]]
        near[rank[near] >= rank[batch, None]] = -1
        first = np.argsort(near < 0, axis=1, kind="stable")[:, :count]
        pattern[batch, : first.shape[1]] = np.take_along_axis(near, first, axis=1)
        stop = start
    return pattern


@compiled(lambda centres, out: centres.shape[1] * out.size / 2)
def _distances(centres: Floats, tiles: Ints, work: Floats, out: Floats) -> None:
    """Write the lower triangle of the distances among the sites of each row of the pattern.

    Padding is placed far from all other sites, which decouples it from them.
    """
    count, dim, sites = tiles.shape[2], centres.shape[1], as_rows(work, WIDE)
    for t in range(len(tiles)):
        for lane in range(_TILE):
            for i in range(count):
                site = tiles[t, lane, i]
                for c in range(dim):
                    sites[i * dim + c, lane] = (
                        centres[site, c] if site >= 0 else _FAR_AWAY * (i + 1)
                    )
        triangle, k = as_rows(out[t], WIDE), 0
        for i in range(count):
            for j in range(i + 1):
                squared = uniform(sites, 0.0)
                for c in range(dim):
                    gap = sites[i * dim + c] - sites[j * dim + c]
                    squared += gap * gap
                triangle[k] = square_root(squared)
                k += 1


@compiled(lambda triangles, out: triangles.size * out.shape[2] / 8)
def _last_rows(triangles: Floats, work: Floats, out: Floats) -> None:
    """Factorise each small matrix as L L^T, and write the last row of the inverse of L.

    L overwrites the triangle, with its diagonal inverted.
    """
    count, solution = out.shape[2], as_rows(work, WIDE)
    for t in range(len(triangles)):
        factor = as_rows(triangles[t], WIDE)
        for i in range(count):
            row = factor + i * (i + 1) // 2
            for j in range(i + 1):
                other, value = factor + j * (j + 1) // 2, row[j]
                for m in range(j):
                    value -= row[m] * other[m]
                row[j] = value * other[j] if j < i else 1.0 / square_root(value)
        for i in range(count - 1, -1, -1):
            value = uniform(factor, 1.0 if i == count - 1 else 0.0)
            for m in range(i + 1, count):
                value -= factor[m * (m + 1) // 2 + i] * solution[m]
            solution[i] = value * factor[i * (i + 3) // 2]
            for lane in range(_TILE):
                out[t, lane, i] = solution[i, lane]
