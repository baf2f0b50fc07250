"""Choosing a direction's kernel, support, trend and scale by the errors on held-out sites."""

import dataclasses
import math

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.domains.cloud import CloudGeometry, LogCloudGeometry, SiteSet
from kernelgrid._kernels.families import Wendland
from kernelgrid._kernels.solvers import DENSE_LIMIT, IllConditionedError
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._tables.table import Survey, Table

_SITES, _COLUMNS = 400, 256
"""The size of the sample of the table on which options are tried. It limits the cost of tuning.
`benchmarks/data.py` measures its effect."""
_CLEAR_GAIN = 0.95
"""Options replace those listed before them only if their error is below this share, so that a
near tie goes to the smoother one. `benchmarks/data.py` measures its effect."""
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
"""Wendland's k, the overlap and the trend of each candidate, from smooth to rough.
`benchmarks/data.py` measures its effect."""
_NARROW_OVERLAPS = {1: 8.0, 2: 8.0, 3: 5.0, 4: 4.0}
"""The largest overlap on many sites, by dimension; the last serves all higher ones. The number
of neighbours grows like the overlap to the power of the dimension. `benchmarks/data.py` measures
its effect."""
_FEWEST_SITES = 4
"""Fewer sites leave too few to hold out, or to judge their spacing."""
_LOG_RATIO = 10
"""A logarithmic scale is tried only for sites that span this factor. `benchmarks/data.py`
measures its effect."""
_FOLDS, _FEW_FOLDS, _MANY_SITES = 6, 3, 100
"""The sites are dealt into `_FOLDS` folds. From `_MANY_SITES` on, only `_FEW_FOLDS` of them are
held out, to save time. `benchmarks/data.py` measures its effect."""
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
    return LogCloudGeometry(domain.points) if widest[0] < widest[1] else None


def tuned(
    direction: GridDirection, table: Table, survey: Survey, j: int
) -> tuple[GridDirection, float]:
    """The best direction, and its error on held-out sites; NaN if it has too few."""
    given, domain = direction.options, table.domains[j]
    assert given is not None
    if table.shape[j] < _FEWEST_SITES:
        return direction, np.nan if table.shape[j] > 1 else 0.0
    candidates, domains = [given], [domain]
    if not (given.kernel and (given.overlap or given.neighbors)):
        candidates = _candidates(given, table.shape[j], domain.intrinsic_dim)
        domains += filter(None, [in_logarithm(domain, given)])
    points = domain.points[domain.thinning.rows]
    samples = _site_samples(domain, points)
    scores = np.ones(len(domains) * len(candidates))
    for sample in samples:
        values, known = _columns(table, survey, j, sample)
        site_sets = [scaled.chart.to_unit(points[sample]) for scaled in domains]
        squares = np.concatenate(
            [_holdout(candidates, sites, values, known) for sites in site_sets]
        )
        scores *= np.sqrt(squares.mean(axis=1)) + _ROUNDING
    best = _clear_winner(scores, _CLEAR_GAIN ** len(samples))
    scale, k = divmod(best, len(candidates))
    # The reported error is that of the last sample, which is the densest.
    return GridDirection.on(domains[scale], candidates[k]), float(np.sqrt(squares[best].max()))


def _site_samples(domain: SiteSet, points: Floats) -> list[Ints]:
    """The sites on which to judge: a thinned set, and for a large set also one dense patch."""
    samples = [np.arange(min(len(points), _SITES))]
    if len(points) > 2 * _SITES:
        unit = domain.chart.to_unit(points)
        squared_distances = ((unit - unit[0]) ** 2).sum(axis=1)
        samples.append(np.sort(np.argsort(squared_distances)[:_SITES]))
    return samples


def _clear_winner(scores: Floats, factor: float) -> int:
    """The position of the best score, where a later one must beat the best so far by `factor`."""
    best = 0
    for k in range(1, len(scores)):
        if scores[k] < factor * scores[best]:
            best = k
    return best


def _columns(table: Table, survey: Survey, j: int, sample: Ints) -> tuple[Floats, Bools]:
    """Entries in standard deviations by site, fibre and output; and which are not missing."""
    rng, shape = np.random.default_rng(j), (*table.shape[:j], 1, *table.shape[j + 1 :])
    count = min(table.size // table.shape[j], math.ceil(_COLUMNS / table.outputs))
    fibres = np.unravel_index(rng.choice(table.size // table.shape[j], count, replace=False), shape)
    sites = [np.tile(s, len(sample)) for s in fibres]
    sites[j] = np.repeat(sample, count)
    outputs = rng.permutation(table.outputs)[:_COLUMNS]
    values = ((table.read(sites) - survey.mean) / survey.scale)[:, outputs]
    known = ~np.isnan(table.read(sites, filled=False)[:, outputs])
    return values.reshape(len(sample), count, -1), known.reshape(len(sample), count, -1)


def _holdout(candidates: list[Options], sites: Floats, values: Floats, known: Bools) -> Floats:
    """The mean square error by candidate and output. The outermost sites are always kept."""
    inner = np.setdiff1d(np.arange(len(sites)), [*sites.argmin(axis=0), *sites.argmax(axis=0)])
    inner = inner[np.lexsort(sites[inner].T)]
    stride, columns = min(len(inner), _FOLDS), values.reshape(len(sites), -1)
    squares, counts = np.zeros((len(candidates), values.shape[2])), np.zeros(values.shape[2])
    for fold in range(stride if len(sites) < _MANY_SITES else _FEW_FOLDS):
        held = inner[fold::stride]
        kept = np.setdiff1d(np.arange(len(sites)), held)
        cloud = CloudGeometry(sites[kept])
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
    return squares / np.maximum(counts, 1) if counts.any() else np.full_like(squares, np.nan)
