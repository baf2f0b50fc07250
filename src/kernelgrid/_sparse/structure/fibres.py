"""Applying a one-directional linear map along every fibre of a sparse grid.

A *fibre* is the blocks that differ only in their level in one direction. Fibres that reach the same
level are copied side by side into a matrix, a cache-sized piece at a time, so that the map is a
matrix product or a solve with many right-hand sides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import Pointer, pointer
from kernelgrid._sparse.structure.layout import Layout

Transform = Callable[[Floats, int], Floats]
"""Maps a matrix of fibres, given the top level that they reach. It may work in place."""

_PIECE = 1 << 16
"""The numbers in one matrix, which should stay in the cache."""
_FEWEST_COLUMNS = 97
"""Long fibres still go this many columns at a time, since a solve is cheaper for many."""
_LARGEST_PIECE = 1 << 23
"""The most numbers in a matrix of such long fibres, unless one column has more. It bounds the
working memory."""


class Bundle(NamedTuple):
    """Where some fibres with the same levels are in a flat array.

    As a matrix, they have a row for each entry of their direction. Each fibre has a column for each
    combination of entries of the other directions.
    """

    starts: Ints
    """(fibres, levels): where each block starts."""
    sizes: Ints
    """The rows that each level adds."""
    inner: Ints
    """For each fibre, how many of its columns are adjacent in the array."""
    columns: Ints
    """Where each fibre's columns start in the matrix."""


def bundle(layout: Layout, j: int, blocks: Ints, levels: range) -> Bundle:
    """Locate fibres along direction j in a layout.

    `blocks` has a row for each fibre and a column for each of `levels`. The first of those levels
    must not be empty.
    """
    sizes = layout.size_array[j, levels.start : levels.stop]
    first = blocks[:, 0]
    widths = (layout.offsets[first + 1] - layout.offsets[first]) // sizes[0]
    starts = np.ascontiguousarray(layout.offsets[blocks])
    return Bundle(starts, sizes, layout.extent(first, j), offsets_of(widths))


def _column_ranges(fibres: Bundle, data: Floats, rows: int = 0) -> list[tuple[int, int]]:
    """The ranges of columns to take at a time, for matrices of at least `rows` rows."""
    rows, total = max(rows, int(fibres.sizes.sum())), int(fibres.columns[-1]) * data.shape[1]
    # An odd width keeps the rows of a matrix out of each other's cache sets.
    step = max(_PIECE // rows, min(_FEWEST_COLUMNS, _LARGEST_PIECE // rows)) | 1
    return [(start, min(start + step, total)) for start in range(0, total, step)]


def _gather(fibres: Bundle, data: Floats, start: int, stop: int) -> Floats:
    """Copy the columns `start:stop` of the fibres' matrix out of `data`."""
    matrix = np.empty((fibres.sizes.sum(), stop - start))
    _copy(fibres, data, _fibre_at(fibres, data, start), start, matrix, to_matrix=True)
    return matrix


def transfer(
    source: Bundle, data: Floats, target: Bundle, out: Floats, transform: Transform, level: int
) -> None:
    """Write `transform(matrix, level)` to the target, for the matrix of the source."""
    for start, stop in _column_ranges(source, data, int(target.sizes.sum())):
        matrix = np.ascontiguousarray(transform(_gather(source, data, start, stop), level))
        _copy(target, out, _fibre_at(target, out, start), start, matrix, to_matrix=False)


def map_fibres(
    layout: Layout,
    data: Floats,
    j: int,
    transform: Transform,
    target: Layout | None = None,
    *,
    unrefined: bool = True,
    out: Floats | None = None,
) -> Floats:
    """Apply `transform(matrix, top level)` along direction j of `data`, of shape (size, outputs).

    The work is in place, unless a `target` gives direction j other sizes. Fibres that have only
    level 0 are passed over if `unrefined` is off.
    """
    if out is None:
        out = data if target is None else np.empty((target.size, data.shape[1]))
    for group in layout.indices.fibres(j, unrefined=unrefined):
        blocks = group[layout.offsets[group[:, 0] + 1] > layout.offsets[group[:, 0]]]
        levels = range(group.shape[1])
        source = bundle(layout, j, blocks, levels)
        into = source if target is None else bundle(target, j, blocks, levels)
        transfer(source, data, into, out, transform, levels[-1])
    return out


def _fibre_at(fibres: Bundle, data: Floats, column: int) -> int:
    """The fibre to which a column of the matrix belongs."""
    return int(fibres.columns.searchsorted(column // data.shape[1], side="right")) - 1


@inlined
def _move(
    flat: Pointer, at: int, step: int, entries: Pointer, entry: int, count: int, to_matrix: bool
) -> None:
    """Copy `count` numbers, which are `step` apart in `flat` and adjacent in `entries`."""
    if to_matrix:
        for c in range(count):
            entries[entry + c] = flat[at + c * step]
    else:
        for c in range(count):
            flat[at + c * step] = entries[entry + c]


@compiled(lambda matrix: matrix.size)
def _copy(
    fibres: Bundle, data: Floats, fibre: int, start: int, matrix: Floats, to_matrix: bool
) -> None:
    """Copy the columns from `start` on between `data` and `matrix`, in either direction.

    `fibre` is the one to which column `start` belongs.
    """
    outputs, width = data.shape[1], matrix.shape[1]
    flat, entries = pointer(data), pointer(matrix)
    done = 0
    while done < width:
        inner = fibres.inner[fibre] * outputs
        skipped = start + done - fibres.columns[fibre] * outputs
        count = min(width - done, fibres.columns[fibre + 1] * outputs - start - done)
        first_outer, first_inner = divmod(skipped, inner) if skipped else (0, 0)
        row = 0
        for level in range(len(fibres.sizes)):
            size = fibres.sizes[level]
            for i in range(size):
                at = fibres.starts[fibre, level] * outputs + (first_outer * size + i) * inner
                entry, k = (row + i) * width + done, first_inner
                if inner == 1:
                    _move(flat, at, size, entries, entry, count, to_matrix)
                    continue
                left = count
                while left:
                    run = min(left, inner - k)
                    _move(flat, at + k, 1, entries, entry, run, to_matrix)
                    at, k, entry, left = at + size * inner, 0, entry + run, left - run
            row += size
        done += count
        fibre += 1
