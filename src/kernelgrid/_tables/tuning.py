"""Choosing a direction's kernel, support, trend and scale by the errors on held-out sites."""

import dataclasses

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.domains.cloud import CloudGeometry, LogCloudGeometry, SiteSet
from kernelgrid._kernels.families import Wendland
from kernelgrid._kernels.solvers import DENSE_LIMIT, IllConditionedError
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._tables.table import Survey, Table

_SITES, _COLUMNS = 400, 256
"""The size of the sample of the table on which options are tried."""
_CLEAR_GAIN = 0.95
"""Options replace those listed before them only if their error is below this share."""


def _candidates(given: Options, count: int, dim: int) -> list[Options]:
    """From smooth to rough. What the user chose stays."""
    # On many sites a wide support is dear.
    wide = count <= DENSE_LIMIT or dim == 1
    narrow = {1: 8.0, 2: 8.0, 3: 5.0}.get(dim, 4.0)
    table = [
        (3, None, "auto"),
        (2, 24, 3),
        (1, 48, 3),
        (1, 48, 2),
        (1, 48, 1),
        (1, 6, 1),
        (0, 128, 1),
        (0, 128, 0),
        (0, 8, 0),
    ]
    options = []
    for k, overlap, trend in table:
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
    if len(x) < 4 or not 0 < 10 * x[0] <= x[-1]:
        return None
    widest = [np.diff(own).max() / np.ptp(own) for own in (np.log(x), x)]
    return LogCloudGeometry(domain.points) if widest[0] < widest[1] else None


def tuned(
    direction: GridDirection, table: Table, survey: Survey, j: int
) -> tuple[GridDirection, float]:
    """The best direction, and its error on held-out sites; NaN if it has too few."""
    given, domain = direction.options, table.domains[j]
    assert given is not None
    if table.shape[j] < 4:
        return direction, np.nan if table.shape[j] > 1 else 0.0
    candidates, domains = [given], [domain]
    if not (given.kernel and (given.overlap or given.neighbors)):
        candidates = _candidates(given, table.shape[j], domain.intrinsic_dim)
        domains += filter(None, [in_logarithm(domain, given)])
    points = domain.points[domain.thinning.rows]
    # A large set is judged as a whole, thinned, and also at its full density in one patch.
    samples = [np.arange(min(len(points), _SITES))]
    if len(points) > 2 * _SITES:
        unit = domain.chart.to_unit(points)
        samples.append(np.sort(np.argsort(((unit - unit[0]) ** 2).sum(axis=1))[:_SITES]))
    scores = np.ones(len(domains) * len(candidates))
    for sample in samples:
        values, known = _columns(table, survey, j, sample)
        sites = [own.chart.to_unit(points[sample]) for own in domains]
        squares = np.concatenate([_holdout(candidates, own, values, known) for own in sites])
        scores *= np.sqrt(squares.mean(axis=1)) + 1e-12
    best = 0
    for k in range(1, len(scores)):
        best = k if scores[k] < _CLEAR_GAIN ** len(samples) * scores[best] else best
    scale, k = divmod(best, len(candidates))
    return GridDirection.on(domains[scale], candidates[k]), float(np.sqrt(squares[best].max()))


def _columns(table: Table, survey: Survey, j: int, sample: Ints) -> tuple[Floats, Bools]:
    """Entries in standard deviations by site, fibre and output; and which of them are no gaps."""
    rng, shape = np.random.default_rng(j), (*table.shape[:j], 1, *table.shape[j + 1 :])
    count = min(table.size // table.shape[j], -(-_COLUMNS // table.outputs))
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
    stride, columns = min(len(inner), 6), values.reshape(len(sites), -1)
    squares, counts = np.zeros((len(candidates), values.shape[2])), np.zeros(values.shape[2])
    for fold in range(stride if len(sites) < 100 else 3):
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
                guesses = hierarchy.evaluate(cloud.chart.to_unit(sites[held]), surpluses, top)
            except IllConditionedError:
                squares[k] = np.inf
                continue
            misses = (guesses - columns[held]).reshape(known[held].shape)
            squares[k] += (misses**2 * known[held]).sum(axis=(0, 1))
    return squares / np.maximum(counts, 1) if counts.any() else squares + np.nan
