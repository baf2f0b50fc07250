"""Runs that a study did not ask for: given by the user, or carried over from another study."""

from collections import Counter
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from kernelgrid._base.arrays import Floats, Values, brief, number_array
from kernelgrid._inputs.names import respelled
from kernelgrid._inputs.notation import Names
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.space import InputSpace
from kernelgrid._study.calls import Runs, checked_values, require_transformable
from kernelgrid._study.runs import FAILED, FINISHED, RunTable
from kernelgrid._study.shared import SharedStudy


def add(
    study: SharedStudy,
    points: object,
    values: object,
    units: Mapping[str, str] = MappingProxyType({}),
    *,
    skips_outside: bool = False,
) -> int:
    """Store runs at any points, as in `Study.add`. Returns how many were skipped as outside."""
    with study.session() as state:
        space, runs = state.design.space, state.runs
        x, batch_shape, rounding = read_points(space, points, None, units)
        field = state.design.field
        if field and batch_shape:
            values = field.on_sites(values, x)
        elif field:
            values = field.on_sites([values], x)[0]
        given = number_array(values, "values")
        if not len(x) and not given.size:
            return 0
        y = checked_values(
            given if batch_shape else [given], x.__getitem__, len(x), runs.shape, "add"
        )
        outside = space.to_unit(x, "nan", rounding)[1]
        if outside is not None and len(outside):
            if not skips_outside:
                raise ValueError(
                    f"run {outside[0]} of those to add: {space.fault(x[outside[0]], rounding)}. "
                    "Leave it out, or widen the direction."
                )
            x, y = np.delete(x, outside, axis=0), np.delete(y, outside, axis=0)
        if np.isfinite(y).any():
            y = field.checked(y) if field else y
            used = y[:, field.sites.usable] if field else y
            warp = state.goal.fixed_warp(y.shape[2 if field else 1 :])
            require_transformable(used, warp, x.__getitem__)
        is_new = _are_new(x, y, runs)
        state.add(x[is_new], y[is_new])
        return 0 if outside is None else len(outside)


def _are_new(points: Floats, values: Values, runs: RunTable) -> list[bool]:
    """Which runs the study lacks. Adding the same runs again, as a resumed call does, adds none."""

    def key(point: Floats, value: Values) -> bytes:
        is_failure = not np.isfinite(value).all()
        return point.tobytes() + (b"" if is_failure else np.asarray(value, complex).tobytes())

    ended = runs.having(FINISHED, FAILED)
    present = Counter(map(key, runs.points(ended), runs.values_with_gaps(ended)))
    found = []
    for run in map(key, points, values):
        found.append(present[run] <= 0)
        present[run] -= 1
    return found


def carried(source: SharedStudy, space: InputSpace) -> Runs:
    """The runs of a study that have values, in the coordinates of a space with the same inputs.

    A run at a name that the space lacks gets NaN there, and so counts as outside.
    """
    with source.session(write=False) as state:
        old = state.design.space
        ids = state.runs.with_values()
        values = state.runs.values_with_gaps(ids).reshape(-1, *state.runs.shape or ())
        runs = Runs(state.runs.points(ids), values)
    wanted = space.coordinate_names()
    names = respelled(old.coordinate_names(), wanted)
    if Counter(names) != Counter(wanted):
        raise ValueError(
            f"{source.file} has runs of the inputs {brief(names)}, which cannot be carried over to "
            f"{brief(wanted)}. Give the runs with a value for each input."
        )
    columns = []
    for name, notation in zip(wanted, space.notations, strict=True):
        column, before = runs.points[:, names.index(name)], old.notations[names.index(name)]
        if isinstance(notation, Names) or isinstance(before, Names):
            listed = notation.names if isinstance(notation, Names) else ()
            column = np.array(
                [listed.index(x) if x in listed else np.nan for x in before.write(column)]
            )
        columns.append(column)
    return Runs(np.column_stack(columns), runs.values)
