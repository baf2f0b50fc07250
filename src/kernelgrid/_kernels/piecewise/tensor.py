"""A tensor product of splines with all its coefficients: the quickest form of a table.

A query finds its piece on each axis and touches only the few coefficients around it, however large
the table is. `tensor_loops.py` has the compiled loops.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, offsets_of
from kernelgrid._base.native.bindings import Binding
from kernelgrid._base.native.jit import bound
from kernelgrid._base.native.lanes import aligned, row_buffer
from kernelgrid._kernels.piecewise.buckets import PieceIndex
from kernelgrid._kernels.piecewise.splines import SplineBasis
from kernelgrid._kernels.piecewise.tensor_loops import (
    AXIS,
    BATCH,
    SplineAxes,
    add_line_values,
    add_spline_values,
)

MOST_TERMS = 8
"""The functions of a piece fill one vector of this many lanes, or of half as many."""
_AXIS_COST = 100
"""Finding a piece and its functions takes as long as this many multiply-adds."""
_LARGE_STENCIL = 16
"""From this size of stencil on, as with four axes, reading coefficients takes most of the time."""
_CACHED_NUMBERS = 200_000
"""About what a core's own cache holds. Copies of the coefficients beyond it would be slower."""


def _padded(polynomials: Floats, lanes: int) -> Floats:
    """The coefficients by piece, power and function, with zeros to fill a square for each piece."""
    missing = (0, lanes - polynomials.shape[1])
    return np.pad(polynomials.transpose(0, 2, 1), ((0, 0), missing, missing))


def _flattened(bases: Sequence[SplineBasis], sizes: Sequence[int], lanes: int) -> SplineAxes:
    records = np.zeros(len(bases), AXIS)
    records["dim"] = [basis.dim for basis in bases]
    records["terms"] = [basis.terms for basis in bases]
    records["stride"] = [math.prod(sizes[j + 1 :]) for j in range(len(bases))]
    records["column"] = offsets_of(records["dim"])[:-1]
    offsets, squares = [], []
    for axis, basis in zip(records, bases, strict=True):
        # The index gives a number to the end of each axis too.
        offsets.append(np.append(basis.first, 0) * axis["stride"])
        squares += [_padded(basis.polynomials, lanes), np.zeros((1, lanes, lanes))]
    stencil = np.zeros(1, dtype=np.int64)
    for axis in records[:-2]:
        stencil = np.add.outer(stencil, np.arange(axis["terms"]) * axis["stride"]).ravel()
    index = PieceIndex.of([basis.starts for basis in bases])
    return SplineAxes(records, index, np.concatenate(offsets), aligned(np.vstack(squares)), stencil)


class TensorSpline:
    """The spline through values on a product of sites, as a function of unit points."""

    def __init__(
        self, bases: Sequence[SplineBasis], sites: Sequence[Floats], values: Floats
    ) -> None:
        """`values` has an axis for each basis, with its sites ascending, and one for outputs."""
        self.bases, self.outputs = bases, values.shape[-1]
        for basis, x in zip(bases, sites, strict=True):
            # Each solve moves its axis to the end, so the outputs end up in front. On a circle the
            # last pieces touch the first coefficients, which are therefore repeated.
            solved = basis.factorized(x).solve(values.reshape(len(x), -1))
            wrapped = np.arange(basis.first.max() + basis.terms) % len(basis)
            values = solved.T.take(wrapped, axis=1).reshape(*values.shape[1:], -1)
        self._width = (0,) * (MOST_TERMS // (2 if all(b.terms <= 4 for b in bases) else 1))
        self.axes = _flattened(bases, values.shape[1:], len(self._width))
        self.coefficients = np.zeros((self.outputs, values[0].size + len(self._width)))
        """A row for each output, with zeros at its end for the idle lanes to read."""
        self.coefficients[:, : values[0].size] = values.reshape(self.outputs, -1)
        self.cost = self.outputs * math.prod(b.terms for b in bases) + _AXIS_COST * len(bases)
        """Multiply-adds for one query."""
        self._for_queries = self._by_last_piece(values) or (self.axes, self.coefficients)
        self._line = self._summed_polynomials() if len(bases) == 1 == self.outputs else None

    def _by_last_piece(self, values: Floats) -> tuple[SplineAxes, Floats] | None:
        """The axes and coefficients, copied for each piece of the last axis, if that is quicker.

        Each vector that a query reads then fills one cache line, and does not straddle two.
        """
        *others, last = self.bases
        lanes, sizes = len(self._width), values.shape[1:-1]
        count = self.outputs * len(last.first) * math.prod(sizes) * lanes
        if len(self.axes.stencil) < _LARGE_STENCIL or count > _CACHED_NUMBERS:
            return None
        touched = np.minimum(last.first[:, None] + np.arange(lanes), values.shape[-1] - 1)
        copies = np.moveaxis(values[..., touched], -2, 1)
        by_copy = replace(last, first=np.arange(len(last.first)) * copies[0, 0].size)
        axes = _flattened([*others, by_copy], [*sizes, lanes], lanes)
        return axes, aligned(copies.reshape(self.outputs, -1))

    def _summed_polynomials(self) -> Floats:
        """For one axis and one output: the spline's own polynomial on each piece (row)."""
        (basis,) = self.bases
        touched = self.coefficients[0, basis.first[:, None] + np.arange(basis.terms)]
        summed = np.einsum("pf,pfk->pk", touched, basis.polynomials)
        return aligned(np.pad(summed, ((0, 0), (0, len(self._width) - basis.terms))))

    def _call(self, points: Floats, out: Floats, sloped: int = -1) -> tuple[Any, ...]:
        """The loop that adds the values, or those of a derivative, followed by its arguments."""
        if self._line is not None and sloped < 0:
            return add_line_values, self._width, self.axes, self._line, points, out
        rows = row_buffer(BATCH * len(self.bases), self._width)
        products = np.empty(2 * (len(self.axes.stencil) + len(self._width)))
        memory = rows, products, np.empty(2 * BATCH, np.int64)
        spline = self._width, *self._for_queries, sloped
        return add_spline_values, *spline, *memory, points, out

    def add_values(self, points: Floats, out: Floats) -> None:
        """Add the values to `out`, of shape (points, outputs)."""
        loop, *arguments = self._call(np.ascontiguousarray(points), out)
        loop(*arguments)

    def bind_point(self) -> Binding:
        """The compiled call for the values at one point."""
        point, result = np.empty((1, self.axes.records["dim"].sum())), np.empty((1, self.outputs))
        call: Callable[[], int] = bound(*self._call(point, result))
        return Binding(point, result, [call])

    def gradients(self, points: Floats) -> Floats:
        """The derivatives, with shape (points, outputs, unit coordinates)."""
        points = np.ascontiguousarray(points)
        out = np.empty((len(points), self.outputs, points.shape[1]))
        for j, axis in enumerate(self.axes.records):
            slopes, c = np.zeros(out.shape[:2]), axis["column"]
            loop, *arguments = self._call(points, slopes, j)
            loop(*arguments)
            if axis["dim"] == 1:
                out[..., c] = slopes
            else:  # The gradient of the angle is (-v, u).
                out[..., c] = slopes * (-points[:, c + 1, None] / np.pi)
                out[..., c + 1] = slopes * (points[:, c, None] / np.pi)
        return out
