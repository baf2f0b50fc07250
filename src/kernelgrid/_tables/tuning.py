"""Choosing how to interpolate along each direction of a table.

A line gets splines, perhaps in the logarithm. Other sites get the kernel, the support and the trend
with the least error on held-out sites, or elements if that kernel rings.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.domains.cloud import CloudGeometry, LogCloudGeometry, SiteSet
from kernelgrid._kernels.families import Wendland
from kernelgrid._kernels.solvers import DENSE_LIMIT
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.tailored.directions import may_ring, without_ringing
from kernelgrid._sparse.levels.tailored.line import CLEAR_GAIN, Line, LineFit
from kernelgrid._tables.holdout import (
    COLUMNS,
    held_out_squares,
    sample_fibres,
    site_samples,
    whole_fibres,
)
from kernelgrid._tables.survey import Survey
from kernelgrid._tables.table import Table

_CLEAR_GAIN = 0.95
"""Options replace those listed before them only if their error is below this share, so that a near
tie goes to the smoother one."""
_CANDIDATES = (
    (3, None, "auto"),
    (2, 24, 3),
    (1, 48, 3),
    (1, 48, 2),
    (1, 48, 1),
    (1, 6, 1),
    (0, 128, 1),
    (0, 128, 0),
    (0, 8, 0),
)
"""Wendland's k, the overlap and the trend of each candidate, from smooth to rough."""
_NARROW_OVERLAPS = {1: 8.0, 2: 8.0, 3: 5.0, 4: 4.0}
"""The largest overlap on many sites, by dimension; the last serves all higher ones. The number of
neighbours grows like the overlap to the power of the dimension."""
_FEWEST_SITES = 4
"""Fewer sites leave too few to hold out, or to judge their spacing."""
_LOG_RATIO = 10
"""A logarithmic scale is tried only for sites that span this factor. Over a shorter span the
logarithm is nearly linear, and would gain little."""
_ROUNDING = 1e-12
"""This is added to each error, so that rounding does not decide between exact candidates."""


def _candidates(given: Options, count: int, dim: int) -> list[Options]:
    """The options to try on `count` sites, from smooth to rough. What the user chose stays."""
    # On many sites a wide support is expensive.
    wide = count <= DENSE_LIMIT or dim == 1
    narrow = _NARROW_OVERLAPS.get(dim, _NARROW_OVERLAPS[4])
    options = []
    for k, overlap, trend in _CANDIDATES:
        if given.kernel is not None and given.kernel != Wendland(k) and overlap is not None:
            continue
        support = overlap if overlap is None or wide else min(overlap, narrow)
        options.append(
            dataclasses.replace(
                given,
                kernel=given.kernel or Wendland(k),
                overlap=given.overlap or (None if given.neighbors else support and float(support)),
                trend=trend if given.trend == "auto" else given.trend,  # type: ignore[arg-type]
            )
        )
    return list(dict.fromkeys(options))


def in_logarithm(domain: SiteSet, options: Options) -> LogCloudGeometry | None:
    """The same sites, if they are spread more evenly in the logarithm."""
    if type(domain) is not CloudGeometry or domain.dim > 1 or options.distribution:
        return None
    x = np.unique(domain.points)
    if len(x) < _FEWEST_SITES or not 0 < _LOG_RATIO * x[0] <= x[-1]:
        return None
    widest = [np.diff(scaled).max() / np.ptp(scaled) for scaled in (np.log(x), x)]
    return LogCloudGeometry(domain.points, domain.time) if widest[0] < widest[1] else None


class Tuned(NamedTuple):
    """A direction of a table, and its splines if it has some."""

    direction: GridDirection
    fit: LineFit | None = None


def tuned(direction: GridDirection, table: Table, survey: Survey, j: int) -> Tuned:
    """The direction with the levels that suit the table. What the user chose stays."""
    if not direction.has_default_levels or table.shape[j] == 1:
        return Tuned(_with_best_kernel(direction, table, survey, j))
    if direction.is_line:
        return _with_best_splines(direction, table, survey, j)
    best = _with_best_kernel(direction, table, survey, j)
    if may_ring(direction):
        best = without_ringing(best, _fibre_columns(table, survey, j))
    return Tuned(best)


def _fibre_columns(table: Table, survey: Survey, j: int) -> Floats:
    """Some fibres along direction j as columns, for some of the outputs."""
    values = whole_fibres(table, survey, j)
    outputs = np.random.default_rng(j).permutation(table.outputs)[:COLUMNS]
    return values[..., outputs].reshape(len(values), -1)


def _with_best_splines(direction: GridDirection, table: Table, survey: Survey, j: int) -> Tuned:
    domain, values = table.domains[j], _fibre_columns(table, survey, j)
    assert direction.options is not None
    fit = Line.of(domain, domain.thinning.rows).fit(values)
    if other := in_logarithm(domain, direction.options):
        in_log = Line.of(other, domain.thinning.rows).fit(values)
        if in_log.square + _ROUNDING**2 < CLEAR_GAIN * fit.square:
            direction, fit = GridDirection.on(other, direction.options), in_log
    return Tuned(direction.with_splines(fit.degree, fit.breaks), fit)


def _with_best_kernel(
    direction: GridDirection, table: Table, survey: Survey, j: int
) -> GridDirection:
    """The direction with the options that do best on held-out sites."""
    given, domain = direction.options, table.domains[j]
    assert given is not None
    is_settled = given.kernel and (given.overlap or given.neighbors)
    if table.shape[j] < _FEWEST_SITES or domain.is_discrete or is_settled:
        return direction
    candidates = _candidates(given, table.shape[j], domain.intrinsic_dim)
    domains = [domain, *filter(None, [in_logarithm(domain, given)])]
    samples, scores = site_samples(domain), np.ones(len(domains) * len(candidates))
    outputs = np.random.default_rng(j).permutation(table.outputs)[:COLUMNS]
    for sample in samples:
        values, known = sample_fibres(table, survey, j, sample)
        values, known = values[..., outputs], known[..., outputs]
        rows = domain.thinning.rows[sample]
        squares = np.concatenate(
            [held_out_squares(scaled, candidates, rows, values, known) for scaled in domains]
        )
        scores *= np.sqrt(np.nansum(squares, axis=1) / len(outputs)) + _ROUNDING
    scale, k = divmod(_clear_winner(scores, _CLEAR_GAIN ** len(samples)), len(candidates))
    return GridDirection.on(domains[scale], candidates[k])


def _clear_winner(scores: Floats, factor: float) -> int:
    """The position of the best score, where a later one must beat the best so far by `factor`."""
    best = 0
    for k in range(1, len(scores)):
        if scores[k] < factor * scores[best]:
            best = k
    return best
