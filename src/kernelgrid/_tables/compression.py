"""Keeping only the blocks of a table's grid that a tolerance needs.

The planner grows a grid as it would for a function. Here the true error can be measured: first on
a sample of the table, and when that is good enough, on all of it.
"""

from collections.abc import Iterator

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._sparse.adapt.observations import Observations
from kernelgrid._sparse.adapt.planner import Planner
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.fitting import interpolant
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._tables.survey import Survey
from kernelgrid._tables.table import PIECE, Table

_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 2000
"""The size of the sample. It only decides when the whole table is worth a pass."""
_GROWTH = 8
"""A round adds at least one point for this many, so the model is at most about that share larger
than it need be, and the number of fits grows with the logarithm of its size."""


def _growing_interpolants(space: GridSpace, table: Table) -> Iterator[GridApproximant]:
    """Interpolants on ever larger grids, until the planner has no more blocks."""
    planner, seen = Planner(space), Observations(table.outputs, table.output_map.norm)
    indices, values = IndexSet.root(len(space)), np.empty((0, table.outputs))
    while True:
        spec = GridSpec(space, indices)
        spec.require_room(table.outputs)
        values = np.concatenate([values, table.at_points(spec.grid, len(values))])
        yield interpolant(spec, values.copy(), progress=False)
        seen.absorb(spec.grid, np.arange(len(indices)), values, np.zeros(len(values), dtype=bool))
        chosen = planner.choose(spec.grid, seen, len(values) // _GROWTH, table.size - len(values))
        planner.depths.warn()
        if chosen is None:
            return
        indices = indices.joined(chosen.blocks)


def compress(
    space: GridSpace, table: Table, survey: Survey, tol: float
) -> tuple[GridApproximant, Floats, float]:
    """The first interpolant that meets `tol`, or the last; with each output's RMS error, and the
    largest error. The survey is in the user's units.
    """
    rng = np.random.default_rng(0)
    count = max(_FEWEST_SAMPLES, min(_MOST_SAMPLES, PIECE // table.outputs))
    sample = [rng.integers(n, size=count) for n in table.shape]
    pairs = zip(table.domains, sample, strict=True)
    points = np.hstack([d.unit_sites()[sites] for d, sites in pairs])
    outputs = table.output_map
    truth = outputs.untransformed(table.read(sample, filled=False))
    known = np.maximum((~np.isnan(truth)).sum(axis=0), 1)
    sample_tol = tol
    for approximant in _growing_interpolants(space, table):
        values = outputs.untransformed(approximant.values(points))
        squares = np.nansum(((values - truth) / survey.scale) ** 2, axis=0) / known
        sampled = np.sqrt(outputs.norm.pooled(squares)).max()
        if sampled <= sample_tol:
            error, largest = _true_errors(approximant, table, survey)
            if error.max() <= tol:
                return approximant, error, largest
            # The sample understated the error, so its tolerance shrinks by the same factor.
            sample_tol = sampled * tol / error.max()
    return approximant, *_true_errors(approximant, table, survey)


def _true_errors(
    approximant: GridApproximant, table: Table, survey: Survey
) -> tuple[Floats, float]:
    """Each output's RMS error, and the largest error of any, over the standard deviation."""
    outputs = table.output_map
    unit_sites = [domain.unit_sites() for domain in table.domains]
    squares = np.zeros(table.outputs)
    largest = 0.0
    for ranges, sites in table.slabs():
        sets = [unit[r] for unit, r in zip(unit_sites, ranges, strict=True)]
        values = outputs.untransformed(approximant.on_product(sets).reshape(-1, table.outputs))
        truth = outputs.untransformed(table.read(sites, filled=False))
        errors = np.nan_to_num((values - truth) / survey.scale) ** 2
        squares += errors.sum(axis=0)
        largest = max(largest, outputs.norm.pooled(errors).max())
    return np.sqrt(outputs.norm.pooled(squares / survey.counts)), float(np.sqrt(largest))
