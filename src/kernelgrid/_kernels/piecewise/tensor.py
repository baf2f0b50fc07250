"""A tensor product of splines with all its coefficients: the quickest form of a table.

A query finds its piece on each axis and touches only the few coefficients around it, however large
the table is. The vector lanes hold the functions of one piece, not different queries.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints, offsets_of
from kernelgrid._base.native.bindings import Binding
from kernelgrid._base.native.jit import bound, compiled, inlined
from kernelgrid._base.native.lanes import (
    Lanes,
    Pointer,
    Rows,
    Width,
    as_rows,
    lane_sum,
    pointer,
    row_buffer,
    shifted,
    uniform,
)
from kernelgrid._inputs.chart import PERIOD
from kernelgrid._kernels.piecewise.splines import SplineBasis, piece_at

MOST_TERMS = 8
"""The functions of a piece fill one vector of this many lanes, or of half as many."""
_BUCKETS_PER_PIECE = 4
"""So most buckets hold the start of one piece at most."""
_BATCH = 32
"""So many queries take each step together, which lets the processor overlap them."""
_AXIS_COST = 100
"""Finding a piece and its functions takes as long as this many multiply-adds."""

_AXIS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "column",  # Where its coordinates start in a point.
            "dim",
            "terms",
            "stride",  # From one of its coefficients to the next.
            "piece",  # The number of its first piece among those of all axes.
            "pieces",
            "bucket",  # Likewise.
            "buckets",
            "polynomials",  # The row of its first piece's constant terms.
        )
    ]
    + [("bucket_scale", np.float64)]
)


class SplineAxes(NamedTuple):
    """The splines of all axes, as plain arrays."""

    records: NDArray[np.void]
    starts: Floats
    """Where each piece begins. Each axis ends with an infinite entry."""
    offsets: Ints
    """For each piece, what it adds to the position of the first coefficient that it touches."""
    buckets: Ints
    """An axis is cut into equal buckets. For each, the last piece that starts in an earlier one."""
    polynomials: Floats
    """A row for each piece and power, with a lane for each function."""
    stencil: Ints
    """The positions that a query touches on all axes but the last two, from its first."""


def _polynomial_rows(polynomials: Floats, lanes: int) -> Floats:
    by_power = polynomials.transpose(0, 2, 1).reshape(-1, polynomials.shape[1])
    return np.pad(by_power, ((0, 0), (0, lanes - by_power.shape[1])))


def _flattened(bases: Sequence[SplineBasis], sizes: Sequence[int], lanes: int) -> SplineAxes:
    records = np.zeros(len(bases), _AXIS)
    records["dim"], records["terms"] = [b.dim for b in bases], [b.terms for b in bases]
    records["pieces"] = [len(basis.starts) for basis in bases]
    records["buckets"] = _BUCKETS_PER_PIECE * records["pieces"]
    records["stride"] = [math.prod(sizes[j + 1 :]) for j in range(len(bases))]
    records["column"] = offsets_of(records["dim"])[:-1]
    records["piece"] = offsets_of(records["pieces"] + 1)[:-1]
    records["bucket"] = offsets_of(records["buckets"] + 2)[:-1]
    records["polynomials"] = offsets_of(records["pieces"] * records["terms"])[:-1]
    offsets, buckets, stencil = [], [], np.zeros(1, dtype=np.int64)
    for axis, basis in zip(records, bases, strict=True):
        axis["bucket_scale"] = axis["buckets"] / (np.ptp(basis.starts) or 1.0)
        of_starts = ((basis.starts[1:] - basis.starts[0]) * axis["bucket_scale"]).astype(np.int64)
        buckets.append(of_starts.searchsorted(np.arange(axis["buckets"] + 2)))
        offsets.append(np.append(basis.first, 0) * axis["stride"])
    for axis in records[:-2]:
        stencil = np.add.outer(stencil, np.arange(axis["terms"]) * axis["stride"]).ravel()
    rows = np.vstack([_polynomial_rows(basis.polynomials, lanes) for basis in bases])
    aligned = row_buffer(len(rows), (0,) * lanes)[: rows.size].reshape(rows.shape)
    aligned[...] = rows
    return SplineAxes(
        records,
        np.concatenate([np.append(basis.starts, np.inf) for basis in bases]),
        np.concatenate(offsets),
        np.concatenate(buckets),
        aligned,
        stencil,
    )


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

    def _arguments(self, points: Floats, out: Floats, sloped: int = -1) -> tuple[Any, ...]:
        rows = row_buffer(_BATCH * len(self.bases), self._width)
        memory = rows, np.empty(len(self.axes.stencil)), np.empty(2 * _BATCH, np.int64)
        return self._width, self.axes, self.coefficients, sloped, *memory, points, out

    def add_values(self, points: Floats, out: Floats) -> None:
        """Add the values to `out`, of shape (points, outputs)."""
        _add_values(*self._arguments(np.ascontiguousarray(points), out))

    def bind_point(self) -> Binding:
        """The compiled call for the values at one point."""
        point, result = np.empty((1, self.axes.records["dim"].sum())), np.empty((1, self.outputs))
        call: Callable[[], int] = bound(_add_values, *self._arguments(point, result))
        return Binding(point, result, [call])

    def gradients(self, points: Floats) -> Floats:
        """The derivatives, with shape (points, outputs, unit coordinates)."""
        points = np.ascontiguousarray(points)
        out = np.empty((len(points), self.outputs, points.shape[1]))
        for j, axis in enumerate(self.axes.records):
            slopes, c = np.zeros(out.shape[:2]), axis["column"]
            _add_values(*self._arguments(points, slopes, j))
            if axis["dim"] == 1:
                out[..., c] = slopes
            else:  # The gradient of the angle is (-v, u).
                out[..., c] = slopes * (-points[:, c + 1, None] / np.pi)
                out[..., c + 1] = slopes * (points[:, c, None] / np.pi)
        return out


@inlined
def _tabulate(
    width: Width,
    axes: SplineAxes,
    j: int,
    is_sloped: bool,
    points: Floats,
    weights: Rows,
    firsts: Pointer,
) -> None:
    """For each point, write the functions of its piece on axis j, and add that piece's offset."""
    axis, coordinates, step = axes.records[j], pointer(points), points.shape[1]
    starts, offsets = pointer(axes.starts[axis.piece :]), pointer(axes.offsets[axis.piece :])
    buckets, terms = pointer(axes.buckets[axis.bucket :]), axis.terms
    polynomials = as_rows(axes.polynomials, width) + axis.polynomials
    origin, scale, last = starts[0], axis.bucket_scale, float(axis.buckets)
    column, is_circle = axis.column, axis.dim == 2
    for i in range(len(points)):
        x = coordinates[i * step + column]
        if is_circle:
            angle = math.atan2(coordinates[i * step + column + 1], x) / math.pi
            x = origin + (angle - origin) % PERIOD
        bucket = int(min(max(0.0, (x - origin) * scale), last))
        piece, candidates = buckets[bucket], buckets[bucket + 1] - buckets[bucket] + 1
        if candidates > 2:
            piece += piece_at(starts, piece, candidates, x)
        else:
            piece += starts[piece + 1] <= x
        weights[i, 0], firsts[_BATCH + i] = x - starts[piece], piece
        firsts[i] += offsets[piece]
    for i in range(len(points)):  # The loop above has left each distance and each piece here.
        rows, x = polynomials + firsts[_BATCH + i] * terms, weights[i, 0]
        weights[i] = _slopes(rows, terms, x) if is_sloped else _values(rows, terms, x)


@inlined
def _values(rows: Rows, terms: int, x: float) -> Lanes:
    """The polynomials with a row of coefficients for each power."""
    value = rows[terms - 1]
    for power in range(terms - 2, -1, -1):
        value = value * x + rows[power]
    return value


@inlined
def _slopes(rows: Rows, terms: int, x: float) -> Lanes:
    slope = uniform(rows, 0.0)
    for power in range(terms - 1, 0, -1):
        slope = slope * x + rows[power] * power
    return slope


@inlined
def _combination(rows: Rows, stride: int, weights: Rows, terms: int) -> Lanes:
    """The sum of vectors that lie `stride` apart, each times one lane of `weights[0]`."""
    total = rows[0] * weights[0, 0]
    for k in range(1, terms):
        total += shifted(rows, k * stride)[0] * weights[0, k]
    return total


@inlined
def _contract(
    width: Width, axes: SplineAxes, corner: Rows, weights: Rows, products: Pointer
) -> Lanes:
    """Sum over all axes but the last, which runs along the lanes. The one before it runs along the
    innermost loop, and the others along the stencil."""
    inner, stencil = len(axes.records) - 2, pointer(axes.stencil)
    terms, stride = axes.records[inner].terms, axes.records[inner].stride
    along, total = weights + inner * _BATCH, uniform(weights, 0.0)
    if terms == len(width):  # The compiler unrolls this loop.
        for a in range(len(axes.stencil)):
            row = shifted(corner, stencil[a])
            total += _combination(row, stride, along, len(width)) * products[a]
    else:
        for a in range(len(axes.stencil)):
            total += _combination(shifted(corner, stencil[a]), stride, along, terms) * products[a]
    return total


@inlined
def _multiply_out(axes: SplineAxes, weights: Rows, products: Pointer) -> None:
    """Write the weight of each position of the stencil."""
    count, products[0] = 1, 1.0
    for j in range(len(axes.records) - 2):
        terms = axes.records[j].terms
        for a in range(count - 1, -1, -1):
            product = products[a]
            for k in range(terms):
                products[a * terms + k] = product * weights[j * _BATCH, k]
        count *= terms


@compiled(lambda axes, out: out.size * (20 * len(axes.stencil) + 20 * len(axes.records)), seconds=3)
def _add_values(
    width: Width,
    axes: SplineAxes,
    coefficients: Floats,
    sloped: int,
    row_memory: Floats,
    product_memory: Floats,
    list_memory: Ints,
    points: Floats,
    out: Floats,
) -> int:
    """Add the spline to `out`, or its derivative along the axis `sloped` if there is one such."""
    dim, (outputs, size) = len(axes.records), coefficients.shape
    weights, products = as_rows(row_memory, width), pointer(product_memory)
    firsts, results, corners = pointer(list_memory), pointer(out), as_rows(coefficients, width)
    for start in range(0, len(points), _BATCH):
        batch = points[start : start + _BATCH]
        for i in range(len(batch)):
            firsts[i] = 0
        for j in range(dim):
            _tabulate(width, axes, j, j == sloped, batch, weights + j * _BATCH, firsts)
        for i in range(len(batch)):
            _multiply_out(axes, weights + i, products)
            for o in range(outputs):
                corner = shifted(corners, o * size + firsts[i])
                row = (
                    _contract(width, axes, corner, weights + i, products) if dim > 1 else corner[0]
                )
                results[(start + i) * outputs + o] += lane_sum(
                    row * weights[(dim - 1) * _BATCH + i]
                )
    return len(points)
