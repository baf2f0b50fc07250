"""Integrals and the analysis of variance, from the surpluses and one-directional quadrature.

Each direction's basis is made orthonormal in hierarchical order, starting with the constant. That
is a triangular map along the fibres, so the coefficients stay on the grid. Their squares then sum
to the mean square, and each belongs to the directions in which its function is not the constant.

Only coarse levels are orthonormalised outright, which is quadratic in their size. A fibre's fine
levels are projected on the coarse ones by quadrature, and what remains counts as one coefficient.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.memory import require_memory
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.structure.fibres import map_fibres
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import Layout, PointMaker

_PIECE = 1 << 21
"""The most numbers in a temporary array. It is a limit on memory."""
_COARSE = 80
"""Levels count as coarse while they have at most this many functions together. It limits the
cost of the QR factorisation."""


def _by_slot(
    layout: Layout, numbers: Sequence[Floats], data: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Pieces of `data`, each with the number that every direction has for its rows."""
    maker = PointMaker(layout, [column[:, None] for column in numbers])
    step = max(1, _PIECE // (len(numbers) + data.shape[1]))
    for start in range(0, layout.size, step):
        yield maker(start, min(start + step, layout.size)), data[start : start + step]


def integrate(grid: Grid, surpluses: Floats, *, volume: bool) -> Floats:
    """Each output's integral over the volume, or else its mean under the inputs' distributions."""
    pairs = zip(grid.space.directions, grid.tops, strict=True)
    integrals = [direction.averaging.integrals(top, volume=volume) for direction, top in pairs]
    pieces = [
        factors.prod(axis=1) @ piece
        for factors, piece in _by_slot(grid.slots, integrals, surpluses)
    ]
    return np.asarray(np.sum(pieces, axis=0))


class _Orthonormal:
    """One direction, with its levels up to `cut` made orthonormal."""

    def __init__(self, direction: GridDirection, top: int, cut: int) -> None:
        self._hierarchy = direction.hierarchy
        self._nodes, weights = direction.averaging.rule(top)
        self._roots = np.sqrt(weights)[:, None]
        self.extra = int(not self._hierarchy.starts_constant)
        """1 if the constant is put in front of the basis."""
        basis = self._hierarchy.basis(self._nodes, cut)
        weighted = self._roots * basis
        self._q, r = np.linalg.qr(np.hstack([self._roots, weighted]) if self.extra else weighted)
        self._q[:, 0] *= np.sign(r[0, 0])  # So that the constant stays as it is.
        r[0] *= np.sign(r[0, 0])
        self._count = basis.shape[1]
        self._r = np.zeros((self._count + self.extra, self._count))
        self._r[: len(r)] = r[:, self.extra :]

    def _fine(self, matrix: Floats, level: int) -> Iterator[tuple[slice, Floats]]:
        """The weighted values of the fine levels alone, some columns at a time."""
        step = max(8, _PIECE // len(self._nodes))
        for start in range(0, matrix.shape[1], step):
            fine = matrix[:, start : start + step].copy()
            fine[: self._count] = 0.0
            yield (
                slice(start, start + step),
                self._roots * self._hierarchy.evaluate(self._nodes, fine, level),
            )

    def project(self, matrix: Floats, level: int) -> Floats:
        """Orthonormal coefficients on the coarse levels; the fine surpluses stay as they are."""
        count = min(len(matrix), self._count)
        coarse = self._r[: count + self.extra, :count] @ matrix[:count]
        if len(matrix) > count:
            for columns, values in self._fine(matrix, level):
                coarse[: self._q.shape[1], columns] += self._q.T @ values
        return np.concatenate([coarse, matrix[count:]])

    def condense(self, matrix: Floats, level: int) -> Floats:
        """Replace the fine surpluses by the norm of what `project` left of them."""
        first = self._count + self.extra
        if len(matrix) > first:
            for columns, values in self._fine(matrix[self.extra :], level):
                values -= self._q @ (self._q.T @ values)
                matrix[first:, columns] = 0.0
                matrix[first, columns] = np.linalg.norm(values, axis=0)
        return matrix


def _cuts(grid: Grid) -> list[int]:
    """The last coarse level of each direction. No block may be fine in two."""
    counts = np.cumsum(grid.slots.size_array, axis=1)
    cuts = np.maximum((counts <= _COARSE).sum(axis=1) - 1, 0)
    axes, levels = grid.indices.axes, grid.indices.levels.copy()
    # A block may stay fine in its largest fine direction. The cuts rise to cover its other levels.
    fine_counts = np.where(levels > cuts[axes], counts[axes, levels], 0)
    levels[np.arange(len(axes)), np.argmax(fine_counts, axis=1)] = 0
    np.maximum.at(cuts, axes.ravel(), levels.ravel())
    return list(map(int, np.minimum(cuts[:-1], grid.tops)))


def variances(
    grid: Grid, surpluses: Floats, *, pairs: bool
) -> tuple[Floats, Floats, Floats, Floats | None]:
    """For each output: the variance, its first-order and total part for each direction (row), and
    if asked for, its second-order part for each two.

    The surpluses are overwritten.
    """
    cuts = _cuts(grid)
    bases = [
        _Orthonormal(direction, top, cut)
        for direction, top, cut in zip(grid.space.directions, grid.tops, cuts, strict=True)
    ]
    sizes = [
        [counts[0] + basis.extra, *counts[1:]]
        for counts, basis in zip(grid.slots.sizes, bases, strict=True)
    ]
    require_memory(
        int(16 * surpluses.shape[1] * Layout(grid.indices, sizes).count(float)),
        "the analysis of variance of this grid",
        "Directions whose level 0 is one site, as by default, need far less.",
    )
    layout, data = grid.slots, surpluses
    for j, basis in enumerate(bases):
        if basis.extra:
            target = layout.resized(j, sizes[j])
            layout, data = target, map_fibres(layout, data, j, basis.project, target)
        else:
            map_fibres(layout, data, j, basis.project, unrefined=False)
    for j, basis in enumerate(bases):
        if cuts[j] < grid.tops[j]:
            map_fibres(layout, data, j, basis.condense, unrefined=False)

    variance = np.zeros(data.shape[1])
    first, total = np.zeros((2, len(bases), data.shape[1]))
    second = np.zeros((len(bases), *first.shape)) if pairs else None
    # In each direction, function 0 is the constant and every other one varies.
    nonconstant = [np.sign(np.arange(float(sum(counts)))) for counts in sizes]
    for varies, piece in _by_slot(layout, nonconstant, data):
        orders = varies.sum(axis=1)
        squares = np.where(orders[:, None] > 0, piece, 0.0) ** 2
        variance += squares.sum(axis=0)
        total += varies.T @ squares
        first += varies[orders == 1].T @ squares[orders == 1]
        if second is not None:
            left, right = np.nonzero(varies[orders == 2])[1].reshape(-1, 2).T
            np.add.at(second, (left, right), squares[orders == 2])
            np.add.at(second, (right, left), squares[orders == 2])
    return variance, first, total, second
