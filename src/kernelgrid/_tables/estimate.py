"""The error of a table's model between the entries, and where entries are missing.

Splines are compared with a best guess between their sites. Any other direction is judged by holding
out some of its sites, and the values that fill the gaps by how far they move when the entries next
to them are held out too. Those two tests interpolate from fewer entries than the model has, so they
err on the high side.
"""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.levels.tailored.line import Line, LineFit
from kernelgrid._sparse.levels.tailored.mesh import element_squares
from kernelgrid._surrogate.tiny_outputs import is_rounding_noise, is_tiny
from kernelgrid._tables.between_sites import line_squares
from kernelgrid._tables.holdout import (
    COLUMNS,
    held_out_squares,
    sample_fibres,
    site_samples,
    whole_fibres,
)
from kernelgrid._tables.missing_cells import fill_missing_cells
from kernelgrid._tables.monotone import limited_net, net_middles
from kernelgrid._tables.survey import Survey
from kernelgrid._tables.table import Table

_TESTED_GAPS = 2000
"""The most missing cells that are filled a second time. It limits the cost."""
_REACH = 256
"""How many sites around a missing cell are searched for an entry to hold out."""


def _direction_squares(table: Table, survey: Survey, j: int, options: Options) -> Floats:
    """For each real output, the held-out mean square error along direction j, over the variance."""
    domain = table.domains[j]
    if domain.is_discrete or table.shape[j] == 1:  # Nothing lies between the entries.
        return np.zeros(table.outputs)
    sample = site_samples(domain)[-1]
    values, known = sample_fibres(table, survey, j, sample)
    # Filled values are smoother than data, but where a fibre has no data they are all there is.
    known |= ~known[1:].any(axis=(0, 1))
    return held_out_squares(domain, [options], domain.thinning.rows[sample], values, known)[0, :]


def noise_outputs(table: Table, survey: Survey) -> Bools:
    """Which real outputs are the rounding errors of others: tiny, and unpredictable."""
    norm = table.output_map.norm
    sizes = norm.pooled(np.maximum(np.abs(survey.low), np.abs(survey.high)))
    if norm.warp.is_logarithmic or not is_tiny(sizes).any():
        return np.zeros(len(sizes) * norm.parts, dtype=np.bool_)
    errors = [_direction_squares(table, survey, j, Options()) for j in range(len(table.shape))]
    longest = max(range(len(errors)), key=lambda j: table.shape[j] * errors[j].any())
    return np.tile(is_rounding_noise(sizes, norm.pooled(errors[longest])), norm.parts)


def _spline_squares(table: Table, survey: Survey, j: int, fit: LineFit, monotone: bool) -> Floats:
    """For each real output, the mean square error of the splines along direction j."""
    line = Line.of(table.domains[j], table.domains[j].thinning.rows)
    fibres = whole_fibres(table, survey, j)
    squares = []
    for start in range(0, table.outputs, COLUMNS):
        values = fibres[..., start : start + COLUMNS].reshape(len(fibres), -1)
        middles = (
            net_middles(limited_net(line, fit, values)) if monotone else line.middles(fit, values)
        )
        by_column = line_squares(line, values, middles)
        squares.append(by_column.reshape(fibres.shape[1], -1).mean(axis=0))
    return np.concatenate(squares)


def estimate_squares(
    space: GridSpace, table: Table, survey: Survey, fits: Sequence[LineFit | None], monotone: bool
) -> tuple[Floats, str | None]:
    """For each real output, the mean square error over the variance; and why any is NaN."""
    total, reason = np.zeros(table.outputs), None
    for j, (direction, fit) in enumerate(zip(space.directions, fits, strict=True)):
        assert direction.options is not None
        if fit:
            squares = _spline_squares(table, survey, j, fit, monotone)
        elif direction.hierarchy.is_piecewise:
            values = whole_fibres(table, survey, j)
            squares = element_squares(direction.hierarchy, values).mean(axis=0)
        else:
            squares = _direction_squares(table, survey, j, direction.options)
        if np.isnan(squares).any():
            reason = (
                f"{space.label(j)} has too few entries ({table.shape[j]}) to show what lies "
                "between them"
            )
        total += squares
    if len(survey.missing_cells):
        squares = _gap_squares(table, survey)
        if np.isnan(squares).any():
            reason = "too few entries lie around the gaps to judge the values that fill them"
        total += squares
    return total, reason


def _gap_squares(table: Table, survey: Survey) -> Floats:
    """What the filled cells add to the mean square error of the whole table, over the variance."""
    missing, outputs = survey.missing_cells, table.outputs
    if not (axes := table.ordered_axes):  # A gap among names has the mean, and an error of 1.
        return np.asarray(1 - survey.counts / table.size)
    tested = np.sort(np.random.default_rng(0).permutation(missing)[:_TESTED_GAPS])
    nearest = [_nearest_entries(table, survey, tested, j) for j in axes]
    hidden = np.unique(np.concatenate([entries[reached] for entries, reached in nearest]))
    is_emptied = np.bincount(hidden % outputs, minlength=outputs) >= survey.counts
    sparser = table.hiding(hidden[~is_emptied[hidden % outputs]])
    fill_missing_cells(sparser, Survey(sparser), only=tested)
    squares = ((sparser.cells(tested) - table.cells(tested)) / survey.scale[tested % outputs]) ** 2
    # A cell with no entry near it along any direction is a guess, however little it moves.
    is_reached = np.any([reached for _, reached in nearest], axis=0)
    squares[~is_reached] = np.maximum(squares[~is_reached], 1.0)
    counts = np.bincount(tested % outputs, minlength=outputs)
    means = np.bincount(tested % outputs, squares, outputs) / np.maximum(counts, 1)
    means[counts == 0] = squares.mean()
    return np.where(is_emptied, np.nan, means * (1 - survey.counts / table.size))


def _nearest_entries(table: Table, survey: Survey, places: Ints, j: int) -> tuple[Ints, Bools]:
    """For each missing cell, the nearest entry along direction j, and whether there is one."""
    from scipy.spatial import cKDTree

    shape = *table.shape, table.outputs
    unit = table.domains[j].unit_sites()
    indices = [index[:, None] for index in np.unravel_index(places, shape)]
    ranks = list(range(2, min(_REACH + 1, len(unit)) + 1))
    indices[j] = cKDTree(unit).query(unit[indices[j][:, 0]], ranks)[1]
    around = np.ravel_multi_index(indices, shape)
    is_entry = ~np.isin(around, survey.missing_cells)
    return around[np.arange(len(around)), is_entry.argmax(axis=1)], np.asarray(is_entry.any(axis=1))
