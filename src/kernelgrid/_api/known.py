"""Runs that exist already: a pair, a frame, or another study's file."""

import os
import warnings

from kernelgrid._api.methods import read_study
from kernelgrid._base.arrays import brief
from kernelgrid._inputs.labels import checked_units, labelled_columns
from kernelgrid._inputs.names import respelled
from kernelgrid._study.adding import add, carried
from kernelgrid._study.calls import Runs
from kernelgrid._study.provenance import name_columns, stored_columns
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.naming import inputs_in, outputs_in, read_values


def add_known(study: SharedStudy, known: object) -> None:
    """Add the runs of `known`, as far as they are inside."""
    if isinstance(known, str | os.PathLike):
        known = _runs_of_file(study, read_study(known))
    pair = (known.points, known.values) if isinstance(known, Runs) else known
    if labelled_columns(pair) is not None:
        pair = (pair, None)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"known must be a pair (x, y), a frame or a study file, got {brief(known)}")
    if outside := add_labelled(study, *pair, skips_outside=True):
        message = f"{outside:,} of the known runs lie outside the directions, and are left out"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def add_labelled(study: SharedStudy, x: object, y: object, *, skips_outside: bool = False) -> int:
    """Add runs whose columns go by the study's names, and keep the names and units they bring.

    Without `y`, the frame `x` holds the values too. Returns how many were skipped as outside.
    """
    with study.session() as state:
        stored = stored_columns(study)
        space = state.design.space
        inputs = space.coordinate_names()
        names = stored.outputs if stored else None
        source = x if y is None else y
        units = dict(stored.units) if stored else {}
        named = outputs_in(x, names, (), units) if y is None else read_values(y, names, x, units)
        if y is None:
            x = inputs_in(x, space, named.names or [])
        units |= checked_units(x, inputs, units) | dict(named.units)
        values = named.values
        if state.runs.shape == (1,) and labelled_columns(source) is not None:
            values = values.reshape(-1, 1)
        outside = add(study, x, values, units, skips_outside=skips_outside)
        if stored:
            name_columns(study, stored._replace(units=units))
        elif named.names:
            name_columns(study, ColumnNames(inputs, named.names, units))
    return outside


def _runs_of_file(study: SharedStudy, source: SharedStudy) -> object:
    """The runs of another study, whose outputs must be this one's if both have names."""
    runs = carried(source, study.state.design.space)
    ours, theirs = stored_columns(study), stored_columns(source)
    if theirs is None or source.state.design.field or not len(runs.values):
        return runs
    if ours is None:
        inputs = study.state.design.space.coordinate_names()
        name_columns(study, ColumnNames(inputs, theirs.outputs, theirs.units))
    elif respelled(theirs.outputs, ours.outputs) != ours.outputs:
        raise ValueError(f"{source.file} has the outputs {theirs.outputs}, not {ours.outputs}")
    return runs
