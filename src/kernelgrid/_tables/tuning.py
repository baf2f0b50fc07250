"""Choosing a direction's kernel, support and trend by the errors on sites that are held out."""

import dataclasses

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._direction.direction import Direction, Options
from kernelgrid._direction.solvers import DENSE_LIMIT, IllConditionedError
from kernelgrid._geometry.cloud import Cloud
from kernelgrid._geometry.kernels import Wendland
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
                overlap=given.overlap or (None if given.neighbors else support),
                trend=trend if given.trend == "auto" else given.trend,  # type: ignore[arg-type]
            )
        )
    return list(dict.fromkeys(options))


def tuned(direction: Direction, table: Table, survey: Survey, j: int) -> Direction:
    given, domain = direction._options, table.domains[j]
    assert given is not None
    candidates = _candidates(given, table.shape[j], domain._intrinsic_dim)
    if table.shape[j] < 4 or (given.kernel and (given.overlap or given.neighbors)):
        return direction
    unit = domain._chart.to_unit(domain._points[domain._thinning.rows])
    # A large set is judged as a whole, thinned, and also at its full density in one patch.
    samples = [np.arange(min(len(unit), _SITES))]
    if len(unit) > 2 * _SITES:
        samples.append(np.sort(np.argsort(((unit - unit[0]) ** 2).sum(axis=1))[:_SITES]))
    scores = np.ones(len(candidates))
    for sample in samples:
        values, known = _columns(table, survey, j, sample)
        scores *= _holdout_errors(candidates, unit[sample], values, known) + 1e-12
    best = 0
    for k in range(1, len(candidates)):
        best = k if scores[k] < _CLEAR_GAIN ** len(samples) * scores[best] else best
    return Direction(domain, **candidates[best].chosen())


def _columns(table: Table, survey: Survey, j: int, sample: Ints) -> tuple[Floats, np.ndarray]:
    """Some fibres at the sampled sites, in standard deviations; and which entries are no gaps."""
    rng, shape = np.random.default_rng(j), (*table.shape[:j], 1, *table.shape[j + 1 :])
    count = min(table.size // table.shape[j], -(-_COLUMNS // table.outputs))
    fibres = np.unravel_index(rng.choice(table.size // table.shape[j], count, replace=False), shape)
    sites = [np.tile(s, len(sample)) for s in fibres]
    sites[j] = np.repeat(sample, count)
    outputs = rng.permutation(table.outputs)[:_COLUMNS]
    values = ((table.read(sites) - survey.mean) / survey.scale)[:, outputs]
    known = ~np.isnan(table.read(sites, filled=False)[:, outputs])
    return values.reshape(len(sample), -1), known.reshape(len(sample), -1)


def _holdout_errors(
    candidates: list[Options], sites: Floats, values: Floats, known: np.ndarray
) -> Floats:
    """For each candidate, the RMS error of a cross-validation that keeps the outermost sites."""
    inner = np.setdiff1d(np.arange(len(sites)), [*sites.argmin(axis=0), *sites.argmax(axis=0)])
    inner = inner[np.lexsort(sites[inner].T)]
    stride = min(len(inner), 6)
    squares = np.zeros(len(candidates))
    for fold in range(stride if len(sites) < 100 else 3):
        held = inner[fold::stride]
        kept = np.setdiff1d(np.arange(len(sites)), held)
        cloud = Cloud(sites[kept])
        for k, options in enumerate(candidates):
            chosen = dataclasses.replace(options, warmup=0, distribution=None).chosen()
            hierarchy = Direction(cloud, **chosen)._hierarchy
            top = hierarchy.depth - 1
            try:
                surpluses = hierarchy.hierarchize(values[kept[cloud._thinning.rows]], top)
                guesses = hierarchy.evaluate(cloud._chart.to_unit(sites[held]), surpluses, top)
                squares[k] += ((guesses - values[held]) ** 2)[known[held]].sum()
            except IllConditionedError:
                squares[k] = np.inf
    return np.sqrt(squares / values.size)
