"""`kernelgrid fit`: from rows in any order to the axes and the array of a table."""

import argparse
import itertools
import math

import numpy as np

from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import Floats, Ints, positive_number
from kernelgrid._base.facade import wrap
from kernelgrid._base.memory import require_memory
from kernelgrid._cli.messages import say
from kernelgrid._cli.reading.reader import Reader
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._surrogate.metadata import Columns
from kernelgrid._tables.fitting import fit_table, table_axis

_SPARSEST = 0.2
"""Rows that fill less than this share of their product are taken to be scattered."""
_CLEAR = 30
"""Values are merged only if the gaps between the groups are this much wider than any group."""


def _merged(column: Floats, share: float, name: str) -> Floats:
    """A column in which the values that wander around one entry are made equal."""
    values, position, counts = np.unique(column, return_inverse=True, return_counts=True)
    gaps = np.diff(values)
    for limit in share * np.ptp(values) * np.array([1, 1e-2, 1e-4, 1e-8]):
        firsts = np.flatnonzero(np.append(True, gaps > limit))
        lasts = np.append(firsts[1:], len(values)) - 1
        width = (values[lasts] - values[firsts]).max()
        if 0 < _CLEAR * width < gaps[gaps > limit].min(initial=0 if len(firsts) == 1 else np.inf):
            group = np.repeat(np.arange(len(firsts)), lasts - firsts + 1)
            commonest = values[np.lexsort((counts, group))[lasts]]
            say(
                f"{name}: merged {len(values):,} values that differ by up to {width:.1g} "
                f"into {len(firsts):,} (--merge 0 keeps them)"
            )
            return np.asarray(commonest[group[position]])
    return column


def _array(
    places: Ints, values: Floats, size: int, lines: Ints, reader: Reader, average: bool
) -> Floats:
    """A row for each place in the product, with NaN where the table has none."""
    table = np.full((size, values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        table[places[rows], k] = column[rows]
        clashes = rows[table[places[rows], k] != column[rows]]
        if len(clashes) and not average:
            same = lines[rows[places[rows] == places[clashes[0]]]].tolist()
            raise ValueError(
                f"{reader.file}: the lines {same[:5]} give one point different values of "
                f"{reader.names[k - values.shape[1]]!r}. Add the --direction that tells "
                "them apart, or give --average."
            )
        if len(clashes):
            counts = np.bincount(places[rows], minlength=size)
            table[counts > 1, k] = (
                np.bincount(places[rows], column[rows], size)[counts > 1] / counts[counts > 1]
            )
    return table


def fit(options: argparse.Namespace) -> None:
    groups = [direction.split(",") for direction in options.direction]
    wanted = [
        name for group in [*groups, *(o.split(",") for o in options.output)] for name in group
    ]
    reader, edges = Reader(options.table, wanted, options), np.cumsum([0, *map(len, groups)])
    if len(set(reader.names)) < len(wanted):
        raise ValueError(
            f"each column may be used once and needs a name of its own; got {reader.names}"
        )
    rows, lines = reader.whole()
    reader.require_finite(rows[:, : edges[-1]], lines)
    reader.require_finite(np.where(np.isnan(rows), 0, rows), lines)

    for j in np.flatnonzero(np.isnan(rows).all(axis=0))[:1]:
        raise ValueError(f"{reader.file} has no number in the column {reader.names[j]!r}")

    axes, positions, jitter = {}, [], np.zeros(edges[-1])
    for start, stop in itertools.pairwise(edges):
        name, own = ",".join(reader.names[start:stop]), rows[:, start:stop]
        if stop - start == 1 and len(groups) > 1:
            own = _merged(own[:, 0], options.merge, name)[:, None]
            jitter[start] = np.abs(own - rows[:, start:stop]).max()
        sites, position = np.unique(own, axis=0, return_inverse=True)
        axes[name] = CloudGeometry(sites)
        positions.append(position.ravel())
    shape = [len(axis.points) for axis in axes.values()]
    if len(rows) < _SPARSEST * math.prod(shape):
        raise ValueError(
            f"the {len(rows):,} rows of {reader.file} form no product of the {shape} values of the "
            "directions. If they are scattered, make them one direction: --direction "
            f"{','.join(wanted[: edges[-1]])}. "
            "If the values wander, raise --merge."
        )
    values = rows[:, edges[-1] :]
    require_memory(
        40 * math.prod(shape) * values.shape[1], f"a table of shape {shape}", "Thin it out."
    )
    places = np.asarray(np.ravel_multi_index(positions, shape))
    table = _array(places, values, math.prod(shape), lines, reader, options.average)
    model = fit_table(
        GridSpace([table_axis(axis) for axis in axes.values()], list(axes)),
        table.reshape(shape) if values.shape[1] == 1 else table.reshape(*shape, -1),
        None if options.tol is None else positive_number(options.tol, "tol"),
        Columns(reader.names[: edges[-1]], reader.names[edges[-1] :]),
        jitter.tolist(),
    )
    surrogate = wrap(Surrogate, model)
    surrogate.save(options.out)
    say(f"{surrogate}\nEstimated relative error: {model.error_estimate:.1e}. Wrote {options.out}")
