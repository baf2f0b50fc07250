"""Directions that are given as the names of columns, and take their domains from the rows."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from kernelgrid._base.arrays import Floats, brief, unmasked
from kernelgrid._base.caller import worded
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.simplex import SimplexGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.labels import checked_units, labelled_columns, named_columns
from kernelgrid._inputs.names import positions_of
from kernelgrid._inputs.notation import Names, Notation, Times, time_kind
from kernelgrid._inputs.quantities import in_units
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.levels.options import Options
from kernelgrid._tables.rows import ColumnGroup
from kernelgrid._tables.tuning import in_logarithm

_SKEWED = 0.2
"""A column over decades is taken in the logarithm if its median is below this share of its top."""


def are_column_names(directions: object) -> TypeGuard[Sequence[str]]:
    """Whether a user's directions are a list such as ["lat,lon", "day"]."""
    is_list = isinstance(directions, list | tuple) and bool(directions)
    return is_list and all(isinstance(item, str) for item in directions)  # type: ignore[attr-defined]


def column_groups(
    names: list[str],
    sizes: list[int],
    notations: list[Notation],
    periods: Mapping[int, tuple[float, ...]],
) -> list[ColumnGroup]:
    """Directions that take so many of the columns in turn. `periods` go by the column."""
    groups = []
    for start, stop in itertools.pairwise([0, *itertools.accumulate(sizes)]):
        for c in range(start, stop):
            is_special = c in periods or isinstance(notations[c], Names | Times)
            is_circular_choice = c in periods and isinstance(notations[c], Names)
            if (is_special and stop - start > 1) or is_circular_choice:
                direction = worded(python="direction", command_line="--direction")
                raise ValueError(
                    f"{names[c]} has names, times or a period. Those need a {direction} of their "
                    "own, and names have no period."
                )
        name = ",".join(names[start:stop])
        groups.append(ColumnGroup(name, slice(start, stop), notations[start], periods.get(start)))
    return groups


class InputColumns(NamedTuple):
    """The columns of a frame that hold the inputs: as numbers, and grouped into directions."""

    names: list[str]
    points: Floats
    groups: list[ColumnGroup]

    @staticmethod
    def of(frame: object, directions: Sequence[str]) -> "InputColumns":
        """Each direction is the name of a column, or several joined by commas."""
        columns = labelled_columns(frame)
        if columns is None:
            raise TypeError(
                f"the directions {brief(directions)} name columns, and so need a frame; got "
                f"{brief(frame)}. For an array, give each direction's domain."
            )
        labels = [label for label, _ in columns]
        parts = [
            [name] if positions_of(name, labels) else [part.strip() for part in name.split(",")]
            for name in directions
        ]
        names = [name for part in parts for name in part]
        if len(set(names)) < len(names):
            raise ValueError(f"each column may be used once, got {brief(names)}")
        units = checked_units(frame, names, {})
        chosen = zip(names, named_columns(columns, names), strict=True)
        arrays = [unmasked(in_units(values, [name], units)) for name, (_, values) in chosen]
        if any(array.ndim != 1 or array.shape != arrays[0].shape for array in arrays):
            shapes = {name: array.shape for name, array in zip(names, arrays, strict=True)}
            raise ValueError(f"the columns must be lists of one length, got {brief(shapes)}")
        notations, numbers = zip(*map(_as_numbers, names, arrays), strict=True)
        groups = column_groups(names, list(map(len, parts)), list(notations), {})
        return InputColumns(names, np.column_stack(numbers), groups)


def _as_numbers(name: str, column: Any) -> tuple[Notation, Floats]:
    """The notation that a column's entries show, and their numbers. A missing one is NaN."""
    notation = Notation()
    if column.dtype.kind in "MmOUT":
        is_filled = np.array([item is not None and item == item for item in column], dtype=bool)
        filled = column[is_filled]
        if kind := time_kind(filled):
            notation = Times(kind)
        elif len(filled) and all(isinstance(item, str) for item in filled):
            notation = Names(list(dict.fromkeys(map(str, filled))))
        numbers = np.full(len(column), np.nan)
        numbers[is_filled] = notation.read(filled, repr(name))
        return notation, numbers
    return notation, notation.read(column, repr(name))


def scattered_space(points: Floats, groups: list[ColumnGroup]) -> InputSpace:
    """The space that the finite ones of some points span."""
    finite = points[np.isfinite(points).all(axis=1)]
    if not len(finite):
        raise ValueError(f"no row has a value for each of {[group.name for group in groups]}")
    inputs = []
    for group in groups:
        try:
            inputs.append(_scattered_input(finite[:, group.columns], group))
        except ValueError as error:
            raise ValueError(f"direction {group.name!r}: {error}") from None
    return InputSpace(inputs, [group.name for group in groups])


def _scattered_input(points: Floats, group: ColumnGroup) -> Input:
    """The range of one column, in the logarithm if that suits it; or the cloud of several."""
    if group.fidelity:
        return Input.on(group.fidelity)
    if group.shares:
        return Input.on(SimplexGeometry(group.shares))
    cloud = group.domain(np.unique(points, axis=0))
    is_special = group.period or isinstance(group.notation, Names | Times)
    if cloud.dim > 1 or not cloud.is_box or is_special:
        return Input.on(cloud)
    is_log = in_logarithm(cloud, Options()) and np.median(points) < _SKEWED * points.max()
    return Input.on(IntervalGeometry(points.min(), points.max(), log=bool(is_log)))
