"""The errors of interpolating along one direction of a table, on sites that are held out."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.domains.cloud import CloudGeometry, PeriodicCloudGeometry, SiteSet
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._tables.survey import Survey
from kernelgrid._tables.table import Table

_SITES, COLUMNS = 400, 256
"""The size of the sample of the table on which errors are measured. It limits the cost."""
_LINE_COLUMNS, _NUMBERS = 96, 1 << 17
"""A line is judged on all its sites, so it has fewer columns; and fewer still if the sample would
have more than this many numbers."""
_FOLDS, _FEW_FOLDS, _MANY_SITES = 6, 3, 100
"""The sites are dealt into `_FOLDS` folds. From `_MANY_SITES` on, only `_FEW_FOLDS` of them are
held out, to save time."""


def site_samples(domain: SiteSet) -> list[Ints]:
    """The sites on which to judge: a thinned set, and for a large set also one dense patch."""
    rows = domain.thinning.rows
    samples = [np.arange(min(len(rows), _SITES))]
    if len(rows) > 2 * _SITES:
        unit = domain.unit_sites()
        squared_distances = ((unit - unit[0]) ** 2).sum(axis=1)
        samples.append(np.sort(np.argsort(squared_distances)[:_SITES]))
    return samples


def sample_fibres(table: Table, survey: Survey, j: int, sample: Ints) -> tuple[Floats, Bools]:
    """Entries in standard deviations by site, fibre and output; and which are not missing."""
    rng, shape = np.random.default_rng(j), (*table.shape[:j], 1, *table.shape[j + 1 :])
    columns = min(_LINE_COLUMNS if table.domains[j].dim == 1 else COLUMNS, _NUMBERS / len(sample))
    count = min(table.size // table.shape[j], math.ceil(columns / table.outputs))
    fibres = np.unravel_index(rng.choice(table.size // table.shape[j], count, replace=False), shape)
    sites = [np.tile(s, len(sample)) for s in fibres]
    sites[j] = np.repeat(sample, count)
    values = (table.read(sites) - survey.mean) / survey.scale
    known = ~np.isnan(table.read(sites, filled=False))
    return values.reshape(len(sample), count, -1), known.reshape(len(sample), count, -1)


def whole_fibres(table: Table, survey: Survey, j: int) -> Floats:
    """The entries of `sample_fibres` at all sites."""
    return sample_fibres(table, survey, j, np.arange(table.shape[j]))[0]


def held_out_squares(
    domain: SiteSet, candidates: Sequence[Options], rows: Ints, values: Floats, known: Bools
) -> Floats:
    """The mean square error by candidate and output; NaN where no entry can be held out.

    `values` are at some `rows` of the domain's points. The outermost of those are always kept,
    as the model never extrapolates either.
    """
    sites = domain.points[rows]
    is_patch = not np.array_equal(rows, domain.thinning.rows[: len(rows)])
    wraps = isinstance(domain, PeriodicCloudGeometry) and not is_patch
    if not wraps:
        sites = domain.chart.to_unit(sites)
    outermost = [] if wraps else [*sites.argmin(axis=0), *sites.argmax(axis=0)]
    inner = np.setdiff1d(np.arange(len(sites)), outermost)
    inner = inner[np.lexsort(sites[inner].T)]
    stride, columns = min(len(inner), _FOLDS), values.reshape(len(sites), -1)
    squares, counts = np.zeros((len(candidates), values.shape[2])), np.zeros(values.shape[2])
    for fold in range(stride if len(sites) < _MANY_SITES else _FEW_FOLDS):
        held = inner[fold::stride]
        kept = np.setdiff1d(np.arange(len(sites)), held)
        period = np.append(domain.lower, domain.upper)
        cloud = PeriodicCloudGeometry(sites[kept], period) if wraps else CloudGeometry(sites[kept])
        counts += known[held].sum(axis=(0, 1))
        for k, options in enumerate(candidates):
            chosen = dataclasses.replace(options, warmup=0, distribution=None)
            hierarchy = GridDirection.on(cloud, chosen).hierarchy
            top = hierarchy.depth - 1
            try:
                surpluses = hierarchy.hierarchize(columns[kept[cloud.thinning.rows]], top)
                predictions = hierarchy.evaluate(cloud.chart.to_unit(sites[held]), surpluses, top)
            except IllConditionedError:
                squares[k] = np.inf
                continue
            errors = (predictions - columns[held]).reshape(known[held].shape)
            squares[k] += (errors**2 * known[held]).sum(axis=(0, 1))
    return np.asarray(squares / np.where(counts > 0, counts, np.nan))
