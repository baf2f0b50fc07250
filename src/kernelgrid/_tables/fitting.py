"""The public `from_table`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Floats, positive_number
from kernelgrid._inputs.domains.cloud import Cloud
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._inputs.space import Space
from kernelgrid._sparse.design import surrogate_of
from kernelgrid._sparse.evaluate.product import on_product
from kernelgrid._sparse.levels.direction import Direction, Options
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import PointMaker
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._study.goal import Goal
from kernelgrid._study.state import Engine
from kernelgrid._surrogate.model import Surrogate
from kernelgrid._tables.missing_cells import fill_missing_cells
from kernelgrid._tables.table import PIECE, Survey, Table
from kernelgrid._tables.tuning import in_logarithm, tuned

_SAMPLE = 2000


def from_table(
    directions: Iterable[Any] | Mapping[str, Any], values: ArrayLike, *, tol: float | None = None
) -> Surrogate:
    """Build a surrogate of values on a product of given sites.

    Parameters
    ----------
    directions : list or dict
        For each leading axis of `values`, its sites in the order of that axis: an array, a `Cloud`
        or a `Mesh`, or a `Direction` on one of those. A kernel, support and trend that are not
        given are chosen by their errors on held-out sites, as is a logarithmic scale for an axis
        that spans decades. Those errors make the model's `error_estimate`.
    values : array_like, shape (n_1, ..., n_d, ...)
        NaN and masked entries are gaps, which are filled from the entries around them. A
        memory-mapped array is read piece by piece.
    tol : float, optional
        Keep only the blocks needed for this RMS error on the table, relative to the standard
        deviation of the worst output. Without it every entry is reproduced. `model.table` has the
        compression and the error that was measured.

    Examples
    --------
    >>> model = from_table({"t": [0, 2, 1], "p": [10, 20]}, [[0, 0], [20, 40], [10, 20]])
    >>> float(model([1.5, 15]).round(9))
    22.5
    """
    tol = None if tol is None else positive_number(tol, "tol")
    space = Space(_with_clouds(directions))
    table, survey = _read(space, values)
    chosen, holdout = zip(
        *(tuned(d, table, survey, j) for j, d in enumerate(space.directions)), strict=True
    )
    space = space.replaced(chosen)
    if [direction.domain for direction in chosen] != table.domains:
        table, survey = _read(space, values)
    if tol is None:
        sparse = SparseGrid(space.as_given(), sum(h.depth for h in space.hierarchies))
        sparse._require_room(table.outputs)
        model = sparse._fit_values(_entries(table, sparse._grid, 0), None)
        error = largest = None
    else:
        model, error, largest = _compress(space, table, survey, tol)
    if np.isfinite(holdout).all() or error is not None:
        model._facts["error_estimate"] = math.hypot(error or 0, *filter(math.isfinite, holdout))
    gaps = len(survey.gaps)
    model._facts["table"] = {
        "entries": table.size,
        "gaps": gaps,
        "error": error,
        "max_error": largest,
    }
    return model


def _read(space: Space, values: ArrayLike) -> tuple[Table, Survey]:
    table = Table(space, [space.given_sites(j, "a table") for j in range(len(space))], values)
    survey = Survey(table)
    fill_missing_cells(table, survey)
    return table, survey


def _with_clouds(directions: Any) -> Any:
    def convert(item: Any) -> Any:
        if isinstance(item, Direction):
            return item
        domain: Any = item if isinstance(item, Domain) else Cloud(item)
        # Over more than twelve decades, the lowest sites are distinct only in the logarithm.
        other = in_logarithm(domain, Options()) if isinstance(domain, Cloud) else None
        return other if other and len(other._thinning.rows) > len(domain._thinning.rows) else domain

    if isinstance(directions, Mapping):
        return {name: convert(item) for name, item in directions.items()}
    return (
        [convert(item) for item in directions] if isinstance(directions, Iterable) else directions
    )


def _entries(table: Table, grid: Grid, first: int) -> Floats:
    """The table's values at the grid's points from `first` on."""
    size, step = grid.samples.size, max(1, PIECE // (table.outputs + len(table.shape)))
    positions = PointMaker(
        grid.samples, [np.arange(float(sum(s)))[:, None] for s in grid.samples.sizes]
    )
    values = np.empty((size - first, table.outputs))
    for start in range(first, size, step):
        sites = positions(start, min(start + step, size)).T.astype(np.int64)
        values[start - first : start - first + step] = table.read(list(sites))
    return values.reshape(-1, *table.output_shape)


def _compress(
    space: Space, table: Table, survey: Survey, tol: float
) -> tuple[Surrogate, float, float]:
    """Grow a grid until it meets `tol`: first on a sample of the table, and then on all of it."""
    engine, done = Engine(space, Goal(max_points=table.size), None), 0
    rng = np.random.default_rng(0)
    sample = [
        rng.integers(n, size=max(16, min(_SAMPLE, PIECE // table.outputs))) for n in table.shape
    ]
    points = np.hstack(
        [d._points[d._thinning.rows[s]] for d, s in zip(table.domains, sample, strict=True)]
    )
    truth, bar = table.read(sample, filled=False), tol
    while True:
        engine.record(np.arange(done, engine.ledger.size), _entries(table, engine.grid, done))
        done, model = engine.ledger.size, surrogate_of(engine)
        misses = (model(points, outside="extrapolate").reshape(truth.shape) - truth) / survey.scale
        known = np.maximum((~np.isnan(truth)).sum(axis=0), 1)
        sampled = np.sqrt(np.nansum(misses**2, axis=0) / known).max()
        more = engine.plan_now(done // 8)
        if sampled <= bar or not more:
            error, largest = _true_errors(model, table, survey)
            if error <= tol or not more:
                return model, error, largest
            bar = sampled * tol / error


def _true_errors(model: Surrogate, table: Table, survey: Survey) -> tuple[float, float]:
    """The RMS and the largest error over the standard deviation, for the worst output."""
    squares, largest = np.zeros(table.outputs), 0.0
    for ranges, sites in table.slabs():
        pairs = zip(table.domains, ranges, strict=True)
        sets = [d._chart.to_unit(d._points[d._thinning.rows[r]]) for d, r in pairs]
        values = on_product(model.grid._grid, model._surpluses, sets).reshape(-1, table.outputs)
        misses = np.nan_to_num((values - table.read(sites, filled=False)) / survey.scale)
        squares, largest = squares + (misses**2).sum(axis=0), max(largest, np.abs(misses).max())
    return float(np.sqrt(squares / survey.counts).max()), float(largest)
