"""`kernelgrid fit`: from rows in any order to the model of a table, or to a regression."""

import argparse
import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, positive_number
from kernelgrid._base.memory import require_memory
from kernelgrid._cli.messages import say
from kernelgrid._cli.tables import open_reader
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.cloud import CloudGeometry, PeriodicCloudGeometry, SiteSet
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.names import positions_of
from kernelgrid._inputs.notation import Names, Notation, Times
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.space import InputSpace
from kernelgrid._readers.numerals import parse_number
from kernelgrid._readers.reader import Reader, Wanted
from kernelgrid._regression.samples import RowNames, fit_samples
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import describe
from kernelgrid._surrogate.storage import write_model
from kernelgrid._surrogate.warps import warp_named
from kernelgrid._tables.fitting import fit_table, table_axis
from kernelgrid._tables.tuning import in_logarithm

_SPARSEST = 0.2
"""Rows that fill less than this share of their product are taken to be scattered.
It is a safety limit against a table that is nearly all missing cells."""
_SKEWED = 0.2
"""A column over decades is taken in the logarithm if its median is below this share of its top."""
_CLEAR = 30
"""Values are merged only if the gaps between the groups are this much wider than any group,
so that a finely spaced axis is not mistaken for jitter."""
_MERGE_FACTORS = (1, 1e-2, 1e-4, 1e-8)
"""Ever smaller multiples of --merge are tried, since some true spacings may lie below it."""


class _Kind(NamedTuple):
    """What the values of a direction are: numbers, times or names, perhaps on a period."""

    notation: Notation
    period: tuple[float, ...] | None
    """Its two ends, or its length alone."""

    def domain(self, sites: Floats) -> SiteSet:
        """The domain of some distinct sites, which ascend."""
        if isinstance(self.notation, Names):
            return ChoiceGeometry(self.notation.names)
        time = self.notation.kind if isinstance(self.notation, Times) else None
        if self.period is None:
            return CloudGeometry(sites, time)
        ends = self.period if len(self.period) == 2 else (sites.min(), sites.min() + self.period[0])
        return PeriodicCloudGeometry(sites, ends, time)


def _kinds(
    reader: Reader, inputs: list[str], edges: list[int], options: argparse.Namespace
) -> list[_Kind]:
    """That of each direction. Direction j has the columns from `edges[j]` up to `edges[j + 1]`."""
    periods = {}
    for given in options.period:
        name, _, ends = given.rpartition("=")
        numbers = [parse_number(end) for end in re.split("[,:]", ends)]
        places = positions_of(name, inputs) or positions_of(name, reader.names[: len(inputs)])
        if len(places) != 1 or None in numbers or len(numbers) > 2:
            raise ValueError(
                f"--period must be like {inputs[0]}=0,360 for one of {inputs}, got {given!r}"
            )
        periods[places[0]] = tuple(end for end in numbers if end is not None)
    kinds = []
    for start, stop in itertools.pairwise(edges):
        for c in range(start, stop):
            notation = reader.columns[c].notation
            is_special = c in periods or isinstance(notation, Names | Times)
            if (is_special and stop - start > 1) or (c in periods and isinstance(notation, Names)):
                raise ValueError(
                    f"{reader.names[c]} has names, times or a period. Those need a --direction of "
                    "their own, and names have no period."
                )
        kinds.append(_Kind(notation, periods.get(start)))
    return kinds


def _merged(column: Floats, share: float, name: str) -> Floats:
    """A column in which the values that differ only by jitter are made equal."""
    values, position, counts = np.unique(column, return_inverse=True, return_counts=True)
    gaps = np.diff(values)
    for limit in share * np.ptp(values) * np.array(_MERGE_FACTORS):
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
    places: Ints, values: Floats, size: int, lines: Ints, reader: Reader, *, average: bool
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
                "them apart, or give --average or --noise."
            )
        if len(clashes):
            counts = np.bincount(places[rows], minlength=size)
            table[counts > 1, k] = (
                np.bincount(places[rows], column[rows], size)[counts > 1] / counts[counts > 1]
            )
    return table


def _read_rows(reader: Reader, inputs: int) -> tuple[Floats, Ints]:
    """All rows and their line numbers. Only outputs may be missing, and no column entirely."""
    if len(set(reader.names)) < len(reader.names):
        raise ValueError(
            f"each column may be used once and needs a name of its own; got {reader.names}"
        )
    rows, lines = reader.whole()
    reader.require_finite(rows[:, :inputs], lines)
    reader.require_finite(np.where(np.isnan(rows), 0, rows), lines)
    empty = np.flatnonzero(np.isnan(rows).all(axis=0))
    if len(empty):
        raise ValueError(f"{reader.file} has no number in the column {reader.names[empty[0]]!r}")
    return rows, lines


def _find_axes(
    rows: Floats, names: list[str], edges: list[int], kinds: list[_Kind], merge: float
) -> tuple[dict[str, SiteSet], list[Ints], Floats]:
    """Each direction's sites, each row's position among them, and each input's jitter.

    Direction j has the columns from `edges[j]` up to `edges[j + 1]`.
    """
    axes, positions, jitter = {}, [], np.zeros(edges[-1])
    several_directions = len(edges) > 2
    for (start, stop), kind in zip(itertools.pairwise(edges), kinds, strict=True):
        name, points = ",".join(names[start:stop]), rows[:, start:stop]
        if stop - start == 1 and several_directions and not isinstance(kind.notation, Names):
            points = _merged(points[:, 0], merge, name)[:, None]
            jitter[start] = np.abs(points - rows[:, start:stop]).max()
        sites, position = np.unique(points, axis=0, return_inverse=True)
        axes[name] = kind.domain(sites)
        positions.append(position.ravel())
    return axes, positions, jitter


def _table(
    positions: list[Ints],
    shape: list[int],
    values: Floats,
    lines: Ints,
    reader: Reader,
    options: argparse.Namespace,
) -> Floats:
    """The values with an axis for each direction, and one more if there are several outputs."""
    size = math.prod(shape)
    require_memory(40 * size * values.shape[1], f"a table of shape {shape}", "Thin it out.")
    places = np.asarray(np.ravel_multi_index(positions, shape))
    table = _array(places, values, size, lines, reader, average=options.average)
    return table.reshape(shape) if values.shape[1] == 1 else table.reshape(*shape, -1)


def _scattered_input(points: Floats, kind: _Kind) -> Input:
    """The range of one column, in the logarithm if that suits it; or the cloud of several."""
    cloud = kind.domain(np.unique(points, axis=0))
    if cloud.dim > 1 or not cloud.is_box or kind.period or isinstance(kind.notation, Names | Times):
        return Input.on(cloud)
    is_log = in_logarithm(cloud, Options()) and np.median(points) < _SKEWED * points.max()
    return Input.on(IntervalGeometry(points.min(), points.max(), log=bool(is_log)))


def _regression(
    rows: Floats,
    lines: Ints,
    edges: list[int],
    columns: ColumnNames,
    kinds: list[_Kind],
    options: argparse.Namespace,
    reason: str,
) -> Model:
    if options.tol is not None or options.monotone:
        raise ValueError(
            f"--tol and --monotone need a table to interpolate, but {reason}. Leave them out."
        )
    say(f"Fitting by regression, as {reason}.")
    points, values = np.split(rows, [edges[-1]], axis=1)
    parts = list(itertools.starmap(slice, itertools.pairwise(edges)))
    space = InputSpace(
        [_scattered_input(points[:, part], kind) for part, kind in zip(parts, kinds, strict=True)],
        [",".join(columns.inputs[part]) for part in parts],
    )
    noise = None if options.noise is None or math.isnan(options.noise) else options.noise
    values = values[:, 0] if values.shape[1] == 1 else values
    batch = read_points(space, points)
    return fit_samples(
        space,
        batch,
        values,
        noise,
        warp_named(options.transform),
        None,
        RowNames("line", lines),
        columns,
    )


def fit(options: argparse.Namespace) -> None:
    """Read a table with a row for each point, fit it, and save the model."""
    groups = [direction.split(",") for direction in options.direction]
    inputs = [name for group in groups for name in group]
    outputs = [name for group in options.output for name in group.split(",")]
    dim = len(inputs)
    may_be_matrix = (len(groups), dim, len(outputs)) == (2, 2, 1) and not any(
        map(str.isdecimal, inputs)
    )
    reader = open_reader(
        options, Wanted(inputs + outputs, (), dict.fromkeys(inputs), may_be_matrix)
    )
    rows, lines = _read_rows(reader, dim)

    warp = warp_named(options.transform)
    if (row := warp.first_misfit(rows[:, dim:])) is not None:
        raise ValueError(
            warp.misfit_message(rows[row, dim:], f"in {reader.file}, line {lines[row]}")
        )

    edges = [0, *itertools.accumulate(map(len, groups))]
    units = {name: unit for name, unit in zip(reader.names, reader.units, strict=True) if unit}
    columns, kinds = (
        ColumnNames(reader.names[:dim], reader.names[dim:], units),
        _kinds(reader, inputs, edges, options),
    )
    if options.noise is not None:
        model = _regression(rows, lines, edges, columns, kinds, options, "--noise was given")
    else:
        axes, positions, jitter = _find_axes(rows, reader.names, edges, kinds, options.merge)
        shape = [len(axis.points) for axis in axes.values()]
        if len(rows) < _SPARSEST * math.prod(shape):
            reason = (
                f"the {len(rows):,} rows form no product of the {shape} values of the directions "
                "(if a table's values wander, raise --merge)"
            )
            model = _regression(rows, lines, edges, columns, kinds, options, reason)
        else:
            say(f"Interpolating, as the rows form a table of shape {shape}. --noise smooths.")
            model = fit_table(
                GridSpace([table_axis(axis) for axis in axes.values()], list(axes)),
                _table(positions, shape, rows[:, dim:], lines, reader, options),
                None if options.tol is None else positive_number(options.tol, "tol"),
                warp_named(options.transform),
                columns,
                jitter.tolist(),
                monotone=options.monotone,
            )
    write_model(options.out, model)
    say(f"{describe(model)}\nWrote {options.out}")
