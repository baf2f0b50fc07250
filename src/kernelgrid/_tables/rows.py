"""A table that comes as a row for each point: finding its axes, and each row's place on them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kernelgrid._base.arrays import Floats, Ints, Values
from kernelgrid._base.caller import worded
from kernelgrid._base.memory import require_memory
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.cloud import CloudGeometry, PeriodicCloudGeometry, SiteSet
from kernelgrid._inputs.domains.fidelity import FidelityGeometry
from kernelgrid._inputs.notation import Names, Notation, Times
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._tables.fitting import table_axis

DEFAULT_MERGE = 1e-4
"""Axis values this close, relative to the range, may be one. It allows for jitter in the fifth
digit."""
SAME_SITE = 1e-6
"""Coordinates that agree to this share of the axis are the same, also in single precision."""
_SPARSEST = 0.2
"""Rows that fill less than this share of their product are taken to be scattered.
It is a safety limit against a table that is nearly all missing cells."""
_CLEAR = 30
"""Values are merged only if the gaps between the groups are this much wider than any group,
so that a finely spaced axis is not mistaken for jitter."""
_MERGE_FACTORS = (1, 1e-2, 1e-4, 1e-8)
"""Ever smaller multiples of the share are tried, since some true spacings may lie below it."""


class ColumnGroup(NamedTuple):
    """The columns of one direction, which hold numbers, times or names, perhaps on a period."""

    name: str
    columns: slice
    notation: Notation
    period: tuple[float, ...] | None = None
    """Its two ends, or its length alone."""
    shares: tuple[str, ...] | None = None
    """The names of the columns, if they are the shares of a mixture."""
    fidelity: FidelityGeometry | None = None
    """Its values in their order, if the column says how finely each run was made."""

    def domain(self, sites: Floats) -> SiteSet:
        """The domain of some distinct sites, which ascend."""
        if isinstance(self.notation, Names):
            return ChoiceGeometry(self.notation.names)
        time = self.notation.kind if isinstance(self.notation, Times) else None
        if self.period is None:
            return CloudGeometry(sites, time)
        ends = self.period if len(self.period) == 2 else (sites.min(), sites.min() + self.period[0])
        return PeriodicCloudGeometry(sites, ends, time)


class NamedRows(NamedTuple):
    """Points and their values, with a row for each, and what messages call them."""

    points: Floats
    values: Values
    """It has a column for each output."""
    columns: ColumnNames
    source: str
    word: str
    numbers: Ints
    """With the `word`, as in "line 7" or "row 0"."""


class RowsOnAxes(NamedTuple):
    """The axes of a table, and where on them each of some rows lies."""

    axes: dict[str, SiteSet]
    positions: list[Ints]
    """For each axis, the position of each row among its sites."""
    jitter: list[float] | None = None
    """For each coordinate, how far its values were moved to form the axis."""

    @property
    def shape(self) -> list[int]:
        return [len(axis.points) for axis in self.axes.values()]

    @property
    def scattered_because(self) -> str | None:
        """Why the rows are no table, if they are none."""
        count = len(self.positions[0])
        if count >= _SPARSEST * math.prod(self.shape):
            return None
        return f"the {count:,} rows form no product of the {self.shape} values of the directions"

    def space(self) -> GridSpace:
        return GridSpace([table_axis(axis) for axis in self.axes.values()], list(self.axes))


def find_axes(
    points: Floats, groups: list[ColumnGroup], merge: float, on_merge: Callable[[str], None]
) -> RowsOnAxes:
    """The axes that the points themselves form. `on_merge` is told of values that are made one."""
    axes, positions = {}, []
    jitter = np.zeros(points.shape[1])
    for group in groups:
        given = own = points[:, group.columns]
        if given.shape[1] == 1 and len(groups) > 1 and not isinstance(group.notation, Names):
            own = _merged(given[:, 0], merge, group.name, on_merge)[:, None]
            jitter[group.columns] = np.abs(own - given).max()
        sites, position = np.unique(own, axis=0, return_inverse=True)
        axes[group.name] = group.domain(sites)
        positions.append(position.ravel())
    return RowsOnAxes(axes, positions, jitter.tolist())


def place_on(space: GridSpace, rows: NamedRows) -> RowsOnAxes:
    """The places of rows on given axes. Each row must lie at a site of each."""
    axes, positions = {}, []
    for j, name in enumerate(space.names):
        axes[name] = axis = space.given_sites(j, "a table")
        own = rows.points[:, space.column_slice(j)]
        distances, nearest = KDTree(axis.points).query(own)
        slack = SAME_SITE * np.ptp(axis.points, axis=0).max()
        for row in np.flatnonzero(distances > slack)[:1]:
            raise ValueError(
                f"{rows.source}, {rows.word} {rows.numbers[row]}: "
                f"{space.inputs[j].notation.write(own[row])} is no site of {space.label(j)}. Leave "
                "it out, or give the directions as a list of the columns' names."
            )
        positions.append(nearest)
    return RowsOnAxes(axes, positions)


def _merged(column: Floats, share: float, name: str, on_merge: Callable[[str], None]) -> Floats:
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
            remedy = worded(python="giving the axis its sites", command_line="--merge 0")
            on_merge(
                f"{name}: merged {len(values):,} values that differ by up to {width:.1g} "
                f"into {len(firsts):,} ({remedy} keeps them)"
            )
            return np.asarray(commonest[group[position]])
    return column


def entries(rows: NamedRows, placement: RowsOnAxes, *, average: bool) -> Values:
    """The values with an axis for each direction, and one more if there are several outputs.

    Where no row gives a value, it is NaN. Rows that differ at one point are averaged or refused.
    """
    shape, outputs = placement.shape, rows.values.shape[1]
    size = math.prod(shape)
    require_memory(40 * size * outputs, f"a table of shape {shape}", "Thin it out.")
    places = np.asarray(np.ravel_multi_index(placement.positions, shape))
    table = np.full((size, outputs), np.nan, dtype=rows.values.dtype)
    for k, column in enumerate(rows.values.T):
        filled = np.flatnonzero(~np.isnan(column))
        table[places[filled], k] = column[filled]
        clashes = filled[table[places[filled], k] != column[filled]]
        if len(clashes) and not average:
            same = rows.numbers[filled[places[filled] == places[clashes[0]]]].tolist()
            advice = worded(
                python="Add the direction that tells them apart, or use from_samples.",
                command_line="Add the --direction that tells them apart, or give --average or "
                "--noise.",
            )
            raise ValueError(
                f"{rows.source}: the {rows.word}s {same[:5]} give one point different values of "
                f"{rows.columns.outputs[k]!r}. {advice}"
            )
        if len(clashes):
            counts = np.bincount(places[filled], minlength=size)
            sums = np.bincount(places[filled], column[filled], size)
            table[counts > 1, k] = sums[counts > 1] / counts[counts > 1]
    return table.reshape(shape) if outputs == 1 else table.reshape(*shape, -1)
