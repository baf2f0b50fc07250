"""The compiled mean and variance of a Gaussian process, for a tile of queries at a time.

A loop writes k, the kernel from the queries to each centre, as one row for each. The mean is then
αᵀk, and the variance is k(x, x) - |L⁻¹k|², by forward substitution in place. All three steps take
the centres in groups, as `_base/native/groups.py` explains. For the mean alone, `series.py` mostly
has a shorter way for the smooth term.

On exact runs the variance may be 1e-13 of k(x, x). So the solve needs double precision, and every
centre.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.groups import (
    GROUP,
    GROUPED_WIDTH,
    as_groups,
    in_groups,
    plus_product,
    plus_squared_distance,
)
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import (
    Lanes,
    Pointer,
    Rows,
    Width,
    as_rows,
    exponential,
    interpreted_tiles,
    lane_count,
    larger,
    magnitude,
    pointer,
    row_buffer,
    smaller,
    uniform,
    widened,
)
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.features import FeatureTerm
from kernelgrid._regression.covariances.smooth import SmoothTerm
from kernelgrid._regression.series import SmoothSeries, series_sum, tabulate_products

_PANEL = 96
"""A solve takes so many columns of its matrix at a time. Their rows stay in the nearest cache."""
_NETWORK_POINTS = 1000
"""A network takes so many points at a time, which keeps its hidden units in the cache."""
_VANISHED = 100.0
"""exp(-x) is far below rounding beyond this. A denormal number would be slow."""
_EXPONENTIAL = 20
_DIVISION = 8
"""These take about as long as so many multiply-adds."""


class PosteriorArrays(NamedTuple):
    """What turns the kernels into means and variances."""

    coefficients: Floats
    """The transpose of α, in groups."""
    triangles: Floats
    """A row from `packed_triangle` for L, and perhaps one for a further factor P, which adds
    |P⁻¹L⁻¹k|² to the variance. Without rows, no variance is computed."""
    floor: float
    """The share of the prior variance that is added to the variance."""


def packed_triangle(lower: Floats) -> Floats:
    """A lower triangular matrix in the order of a solve: panel by panel, and each in groups.

    A group ends with its diagonal block, if that is in the panel. The diagonal is inverted and the
    rest is negated, so that a solve only multiplies and adds.
    """
    parts = []
    for first in range(0, len(lower), _PANEL):
        panel = -lower[first:, first : first + _PANEL]
        np.fill_diagonal(panel, -1 / panel.diagonal())
        groups = in_groups(np.pad(panel, ((0, 0), (0, -panel.shape[1] % GROUP))))
        parts += [x[: GROUP * (k + 1)].ravel() for k, x in enumerate(groups[: _PANEL // GROUP])]
        parts.append(groups[_PANEL // GROUP :].ravel())
    return np.concatenate(parts)


class _ProductArrays(NamedTuple):
    """The smooth term and the local term, from any point to the centres."""

    sizes: Ints
    """The number of basis functions of each axis; negative for an axis of names."""
    polynomial_up_to: int
    """The highest degree that stays a polynomial beyond the ends of an axis."""
    factors: Floats
    """In groups: for each axis in turn, a centre's smooth factor in the plain basis."""
    centres: Floats
    """In groups, and times the rates."""
    rates: Floats
    """Those of the local term, over √2."""
    caps: Floats
    """The largest squared distance along each axis, in the units of the `centres`."""
    weight: float
    spectra: Floats
    """For each axis in turn, its spectrum in the plain basis, in groups."""
    series: SmoothSeries
    """If it has terms, it stands for the smooth term, and the kernels are the local term alone."""


class ProductKernels:
    """The compiled loop for a covariance of product terms."""

    def __init__(self, kernel: Covariance, centres: Floats, coefficients: Floats) -> None:
        fields = kernel.export(centres)
        factors, dim = fields["factors"], centres.shape[1]
        series = SmoothSeries.of(factors, np.abs(fields["sizes"]), coefficients)
        spectra = [in_groups(x).ravel() for x in kernel.term(SmoothTerm).plain_spectra()]
        fields.update({name: in_groups(fields[name]) for name in ("factors", "centres")})
        self._whole = _ProductArrays(
            **fields, spectra=np.concatenate(spectra), series=SmoothSeries.none()
        )
        self._for_means = self._whole._replace(series=series) if series else self._whole
        smooth = series.cost if series else factors.size + centres.size
        local = len(centres) * (dim + _EXPONENTIAL) if fields["weight"] else 0
        self.cost = smooth + local
        """About the multiply-adds for the means at one point."""
        functions = factors.shape[1]
        self._rows = dim + functions + max(functions + GROUP, self._for_means.series.rows)

    def __call__(self, posterior: PosteriorArrays, points: Floats, out: Floats) -> None:
        """For each point, write the mean of each column, and then the variance if it is wanted."""
        arrays = self._whole if len(posterior.triangles) else self._for_means
        memory = _memory(posterior, self._rows)
        _of_products(GROUPED_WIDTH, memory, arrays, posterior, np.ascontiguousarray(points), out)


class _FeatureArrays(NamedTuple):
    """Some feature terms, from any point's learned coordinates to the centres."""

    sizes: Ints
    """The number of coordinates of each term."""
    centres: Floats
    """In groups: the coordinates of each term in turn."""
    weights: Floats


class FeatureKernels:
    """The compiled loop for a covariance of feature terms."""

    def __init__(self, terms: Sequence[FeatureTerm], centres: Floats) -> None:
        self._terms = terms
        features = [term.features(centres) for term in terms]
        sizes = np.array([z.shape[1] for z in features], dtype=np.int64)
        weights = np.array([term.weight for term in terms], dtype=np.float64)
        self._arrays = _FeatureArrays(sizes, in_groups(np.hstack(features)), weights)
        in_the_loop = len(centres) * int((sizes + _DIVISION).sum())
        self.cost = in_the_loop + sum(term.network.cost for term in terms)
        """About the multiply-adds for one point."""

    def __call__(self, posterior: PosteriorArrays, points: Floats, out: Floats) -> None:
        """For each point, write the mean of each column, and then the variance if it is wanted."""
        features = np.empty((len(points), self._arrays.centres.shape[1]))
        for start in range(0, len(points), _NETWORK_POINTS):
            rows = slice(start, start + _NETWORK_POINTS)
            features[rows] = np.hstack([term.features(points[rows]) for term in self._terms])
        memory = _memory(posterior, features.shape[1])
        _of_features(GROUPED_WIDTH, memory, self._arrays, posterior, features, out)


def _memory(posterior: PosteriorArrays, own_rows: int) -> Floats:
    """Rows for the kernels, for a group of means, and then for a loop's own use."""
    return row_buffer(posterior.coefficients.shape[1] + GROUP + own_rows, GROUPED_WIDTH)


@inlined
def _load(points: Floats, start: int, rows: Rows) -> None:
    """Write a row for each coordinate of a tile. Idle lanes repeat the last point."""
    for lane in range(lane_count(rows)):
        point = min(start + lane, len(points) - 1)
        for c in range(points.shape[1]):
            rows[c, lane] = points[point, c]


@inlined
def _tabulate(t: Lanes, size: int, polynomial_up_to: int, rows: Rows) -> None:
    """Write the plain Legendre polynomials, as `Axes.basis` continues them, or the indicators."""
    for k in range(-size):
        rows[k] = larger(1.0 - magnitude(t - k), 0.0)
    inside = smaller(larger(t, -1.0), 1.0)
    beyond = magnitude(t - inside)
    value = exact = uniform(rows, 1.0)
    before = exact_before = uniform(rows, 0.0)
    for k in range(size):
        rows[k] = exact if k <= polynomial_up_to else value * (1.0 + beyond * (k * (k + 1) / 2))
        a, b = (2 * k + 1) / (k + 1), k / (k + 1)
        value, before = a * inside * value - b * before, value
        if k < polynomial_up_to:
            exact, exact_before = a * t * exact - b * exact_before, exact


@inlined
def _smooth(arrays: _ProductArrays, group: int, bases: Rows) -> Lanes:
    """The smooth term from each query to a group of centres."""
    factors, sizes = pointer(arrays.factors), pointer(arrays.sizes)
    zeros = uniform(as_groups(bases), 0.0)
    product = zeros + 1.0
    place = GROUP * group * arrays.factors.shape[1]
    for c in range(len(arrays.sizes)):
        size = abs(sizes[c])
        product *= plus_product(zeros, factors, place, bases, size)
        place += GROUP * size
        bases = bases + size
    return product


@inlined
def _gaussian(arrays: _ProductArrays, group: int, at: Rows) -> Lanes:
    """The local term without its weight, from each query to a group of centres."""
    centres, sizes, dim = pointer(arrays.centres), pointer(arrays.sizes), len(arrays.sizes)
    squares = zeros = uniform(as_groups(at), 0.0)
    for c in range(dim):
        place = GROUP * (group * dim + c)
        if sizes[c] > 0:
            squares = plus_squared_distance(squares, centres, place, at + c, 1)
        else:
            own = plus_squared_distance(zeros, centres, place, at + c, 1)
            squares += smaller(own, arrays.caps[c])
    return exponential(-1.0 * smaller(squares, _VANISHED))


@inlined
def _smooth_diagonal(arrays: _ProductArrays, bases: Rows, scratch: Rows) -> Lanes:
    """The smooth term between each query and itself: the product of bᵀS b over the axes."""
    spectra, groups = pointer(arrays.spectra), as_groups(scratch)
    product = uniform(bases, 1.0)
    place = 0
    for c in range(len(arrays.sizes)):
        size = abs(arrays.sizes[c])
        for group in range((size + GROUP - 1) // GROUP):
            groups[group] = plus_product(uniform(groups, 0.0), spectra, place, bases, size)
            place += GROUP * size
        total = uniform(bases, 0.0)
        for k in range(size):
            total += bases[k] * scratch[k]
        product *= total
        bases = bases + size
    return product


@inlined
def _solve_group(triangle: Pointer, place: int, rows: Rows) -> Lanes:
    """Solve with the diagonal block at a place, and give the sum of the squares of the solution."""
    squares = uniform(rows, 0.0)
    for j in range(GROUP):
        solved = rows[j] * triangle[place + GROUP * j + j]
        rows[j] = solved
        squares += solved * solved
        for i in range(j + 1, GROUP):
            rows[i] += triangle[place + GROUP * j + i] * solved
    return squares


@inlined
def _substitute(triangle: Pointer, rows: Rows, count: int) -> Lanes:
    """Solve with a `packed_triangle` in place, and give the sum of the squares of the solution."""
    groups = as_groups(rows)
    squares = uniform(rows, 0.0)
    place = 0
    for panel in range(0, count, _PANEL):
        for first in range(panel, count, GROUP):
            group, known = first // GROUP, min(first - panel, _PANEL)
            groups[group] = plus_product(groups[group], triangle, place, rows + panel, known)
            place += GROUP * known
            if known < _PANEL:
                squares += _solve_group(triangle, place, rows + first)
                place += GROUP * GROUP
    return squares


@inlined
def _conclude(
    posterior: PosteriorArrays, kernels: Rows, prior: Lanes, start: int, out: Floats
) -> None:
    """Write a tile's results from its kernels, which are overwritten, and its prior variances."""
    centres, solves = posterior.coefficients.shape[1], len(posterior.triangles)
    columns = out.shape[1] - min(solves, 1)
    count = min(lane_count(kernels), len(out) - start)
    results = kernels + centres
    groups = as_groups(results)
    coefficients = pointer(posterior.coefficients)
    for first in range(0, columns, GROUP):
        zeros = uniform(groups, 0.0)
        groups[0] = plus_product(zeros, coefficients, first * centres, kernels, centres)
        for column in range(first, min(first + GROUP, columns)):
            for lane in range(count):
                out[start + lane, column] = results[column - first, lane]
    if solves:
        results[0] = prior
        for k in range(solves):
            sign = 1.0 if k else -1.0
            results[0] += sign * _substitute(pointer(posterior.triangles[k]), kernels, centres)
        results[0] = larger(results[0], 0.0) + posterior.floor * prior
        for lane in range(count):
            out[start + lane, columns] = results[0, lane]


def _steps(posterior: PosteriorArrays, points: Floats, out: Floats) -> float:
    """About how many steps the interpreter takes."""
    for_a_centre = 5 * points.shape[1] + 40 * len(posterior.triangles)
    for_a_tile = posterior.coefficients.shape[1] * for_a_centre
    return float(interpreted_tiles(len(points)) * for_a_tile + points.size + out.size)


def _widen(
    width: Width,
    memory: Floats,
    arrays: object,
    posterior: PosteriorArrays,
    points: Floats,
    out: Floats,
) -> tuple[object, ...]:
    return *widened(width, memory, len(points)), arrays, posterior, points, out


@compiled(_steps, seconds=3, widen=_widen)
def _of_products(
    width: Width,
    memory: Floats,
    arrays: _ProductArrays,
    posterior: PosteriorArrays,
    points: Floats,
    out: Floats,
) -> None:
    dim, functions = points.shape[1], arrays.factors.shape[1]
    sizes = pointer(arrays.sizes)
    kernels = as_rows(memory, width)
    groups = as_groups(kernels)
    at = kernels + (posterior.coefficients.shape[1] + GROUP)
    bases = at + dim
    scratch = bases + functions
    has_series = len(arrays.series.lengths) > 0
    for start in range(0, len(points), len(width)):
        _load(points, start, at)
        first = 0
        for c in range(dim):
            _tabulate(at[c], sizes[c], arrays.polynomial_up_to, bases + first)
            at[c] = at[c] * arrays.rates[c]
            first += abs(sizes[c])
        for group in range(len(arrays.factors)):
            if has_series:
                groups[group] = uniform(groups, 0.0)
            else:
                groups[group] = _smooth(arrays, group, bases)
        if arrays.weight:
            for group in range(len(arrays.centres)):
                groups[group] += arrays.weight * _gaussian(arrays, group, at)
        prior = uniform(kernels, arrays.weight)
        if len(posterior.triangles):
            prior += _smooth_diagonal(arrays, bases, scratch)
        _conclude(posterior, kernels, prior, start, out)
        if has_series:
            tabulate_products(arrays.series, bases, scratch)
            for column in range(out.shape[1]):
                at[0] = series_sum(arrays.series, column, scratch)
                for lane in range(min(len(width), len(out) - start)):
                    out[start + lane, column] += at[0, lane]


# This compiles in two seconds. But it waits longer, so that sampling a model's moments, which is
# part of many a small job, needs no compiler.
@compiled(_steps, seconds=10, widen=_widen)
def _of_features(
    width: Width,
    memory: Floats,
    arrays: _FeatureArrays,
    posterior: PosteriorArrays,
    points: Floats,
    out: Floats,
) -> None:
    dim = points.shape[1]
    centres = pointer(arrays.centres)
    kernels = as_rows(memory, width)
    groups = as_groups(kernels)
    at = kernels + (posterior.coefficients.shape[1] + GROUP)
    prior = uniform(kernels, 0.0)
    for term in range(len(arrays.weights)):
        prior += arrays.weights[term]
    for start in range(0, len(points), len(width)):
        _load(points, start, at)
        for group in range(len(arrays.centres)):
            total = uniform(groups, 0.0)
            first = 0
            for term in range(len(arrays.weights)):
                ones = uniform(groups, 1.0)
                place, size = GROUP * (group * dim + first), arrays.sizes[term]
                denominator = plus_squared_distance(ones, centres, place, at + first, size)
                total += arrays.weights[term] / denominator
                first += size
            groups[group] = total
        _conclude(posterior, kernels, prior, start, out)
