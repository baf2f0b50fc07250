"""The names of outputs: those that a user gives, and those that labelled values bring along."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Values, brief, number_array
from kernelgrid._inputs import labels
from kernelgrid._inputs.labels import Column
from kernelgrid._inputs.names import positions_of, respelled
from kernelgrid._inputs.quantities import in_units
from kernelgrid._inputs.space import InputSpace
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

OutputNames = str | Sequence[str] | None
_NO_UNITS: Mapping[str, str] = MappingProxyType({})


def checked_output_names(outputs: object) -> list[str] | None:
    """The names in a user's `outputs`, which is one name, several, or None."""
    if outputs is None:
        return None
    is_several = isinstance(outputs, Iterable) and not isinstance(outputs, str)
    names = list(outputs) if is_several else [outputs]  # type: ignore[call-overload]
    is_text = all(isinstance(name, str) and name.strip() for name in names)
    if not names or not is_text or isinstance(outputs, set | frozenset):
        raise TypeError(
            f'outputs must be a name, or a list such as ["lift", "drag"]; got {brief(outputs)}'
        )
    if len(set(names)) < len(names):
        raise ValueError(f"each output needs a name of its own, got {brief(names)}")
    return [str(name) for name in names]


def miscount(names: Sequence[str] | None, shape: Shape) -> str | None:
    """What to say if there is not one name for each entry of a value of this shape."""
    if names is None or len(names) == math.prod(shape):
        return None
    value = f"has the shape {shape}" if shape else "is one number"
    return f"the outputs are named {brief(list(names))}, but a value {value}. Name each entry."


class NamedValues(NamedTuple):
    """An array of values, with the names and the units of its outputs as far as they are known."""

    values: Values
    names: list[str] | None
    units: Mapping[str, str] = {}

    def columns(
        self, inputs: list[str], points: object, *, keeps_inputs: bool
    ) -> ColumnNames | None:
        """All names for a model of these values at some `points`; None if there is none to keep.

        With `keeps_inputs`, the names of the inputs are worth keeping by themselves.
        """
        shape = self.values.shape[1:]
        if message := miscount(self.names, shape):
            raise ValueError(message)
        units = {**labels.checked_units(points, inputs, {}), **self.units}
        if self.names is None and not units and not keeps_inputs:
            return None
        return ColumnNames(inputs, self.names or ColumnNames.made_up(inputs, shape).outputs, units)


def _stacked(columns: Sequence[Column]) -> Values:
    """One column as it is, and several along a last axis."""
    arrays = [number_array(values, f"the output {label!r}") for label, values in columns]
    if len({array.shape for array in arrays}) != 1:
        shapes = {label: array.shape for (label, _), array in zip(columns, arrays, strict=True)}
        raise ValueError(f"the outputs must have one shape, got {brief(shapes)}")
    return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=-1)


def outputs_in(
    frame: object,
    names: list[str] | None,
    inputs: Sequence[str] = (),
    units: Mapping[str, str] = _NO_UNITS,
) -> NamedValues:
    """The named columns of a frame; without names, the only one beside those of the `inputs`."""
    columns = labels.labelled_columns(frame)
    if columns is None:
        raise TypeError(f"expected points and values, or one frame of both; got {brief(frame)}")
    spelled = respelled([label for label, _ in columns], inputs)
    others = [label for label in spelled if label not in inputs]
    if names is None and inputs and len(others) == 1 and isinstance(others[0], str):
        names = [others[0]]
    if names is None:
        raise ValueError(f"say with outputs= which of the columns {brief(others)} hold the values")
    chosen = labels.named_columns(columns, names)
    taken = [label for (label, _), name in zip(columns, spelled, strict=True) if name in inputs]
    for label, _ in chosen:
        if label in taken:
            raise ValueError(f"the column {label!r} cannot be both an input and an output")
    return _by_name(frame, columns, names, units)


def inputs_in(frame: object, space: InputSpace, outputs: list[str]) -> object:
    """The points in a frame that holds the outputs too.

    Named directions must all be there. Others take the remaining columns by position.
    """
    columns = labels.labelled_columns(frame) or []
    given = [label for label, _ in columns]
    if space.given_names is None:
        pairs = zip(columns, respelled(given, outputs), strict=True)
        return dict(column for column, name in pairs if name not in outputs)
    for j, name in enumerate(space.names):
        if not positions_of(name, given):
            labels.named_columns(columns, space.alone(j).coordinate_names())
    return frame


def read_values(
    y: Any, names: list[str] | None, points: object = None, units: Mapping[str, str] = _NO_UNITS
) -> NamedValues:
    """A user's values. Columns go by the `names`, or if there are none, bring their own.

    An array that is itself a column of the dict `points` has that column's name. `units` has those
    that the outputs have already.
    """
    if isinstance(y, str):
        raise TypeError(f"expected values, got {y!r}. For a column, give outputs={y!r}.")
    columns = labels.labelled_columns(y)
    rows = _texts(labels.row_labels(y))
    # With one output, the labels of a series are those of the runs.
    if columns is None and (rows or len(names or ()) > 1):
        columns = labels.known_columns(y, names or rows)
    if columns is None:
        own = own_name(y) if getattr(y, "ndim", 1) == 1 else None
        found = {}
        for label, column in points.items() if isinstance(points, dict) else ():
            if column is y and isinstance(label, str) and np.ndim(y) == 1:
                own = [label]
                if unit := labels.unit_of(points, label, label):
                    found = {(names or own)[0]: unit}
        names = names or own
        values = number_array(in_units(y, names or [], {**found, **units}), "the values")
        return NamedValues(values, names, found)
    if names is not None:
        return _by_name(y, columns, names, units)
    own = _texts(label for label, _ in columns)
    found = labels.checked_units(y, own, {})
    values = _stacked([(label, in_units(x, _texts([label]), found)) for label, x in columns])
    if len(columns) == 1 and values.ndim == 1 and not isinstance(y, Mapping | np.ndarray):
        values = values[:, None]  # A frame of one column has always given values of the shape (1,).
    if len(set(own)) != math.prod(values.shape[1:]):
        return NamedValues(values, None)
    return NamedValues(values, own, found)


def _texts(given: Iterable[object]) -> list[str]:
    return [label for label in given if isinstance(label, str) and label]


def own_name(array: object) -> list[str] | None:
    """The name of a series or of a `DataArray`, if it has one."""
    name = getattr(array, "name", None)
    return [name] if isinstance(name, str) and name else None


def _by_name(
    source: Any, columns: Sequence[Column], names: list[str], units: Mapping[str, str]
) -> NamedValues:
    """The `columns` of a `source` in the order of the names, and in the `units` where given."""
    found_units = labels.checked_units(source, names, units)
    given = respelled([label for label, _ in columns], names)
    order = labels.arrange(given, [labels.find(given, [x]) for x in names], names, is_named=True)
    chosen = [
        (columns[k][0], in_units(columns[k][1], [name], {**found_units, **units}))
        for k, name in zip(order, names, strict=True)
    ]
    values = _stacked(chosen)
    if len(columns) == 1 and labels.row_labels(source) and not isinstance(source[0], Mapping):
        values = values[..., None]  # Rows of one entry are an array of one column.
    return NamedValues(values, names, found_units)


def in_output_order(y: Any, columns: ColumnNames | None, shape: Shape | None = None) -> Any:
    """Labelled values as an array in the order of the named outputs; any others as they are.

    `shape` is that of one value, if it is known.
    """
    if columns is None:
        return y
    names = columns.outputs
    labelled = labels.labelled_columns(y) or labels.known_columns(y, names)
    if not labelled:
        return in_units(y, names, columns.units)
    values = _by_name(y, labelled, names, columns.units).values
    if shape and values.shape[-len(shape) :] != shape and math.prod(shape) == len(names):
        return values.reshape(*values.shape[: values.ndim - (len(names) > 1)], *shape)
    return values


def with_outputs(model: Model, names: list[str] | None) -> Model:
    """The same model with names for its outputs, if there are any."""
    if names is None:
        return model
    if message := miscount(names, model.shape):
        raise ValueError(message)
    columns = model.columns._replace(outputs=names)
    return replace(model, metadata=replace(model.metadata, columns=columns))


def values_for(model: Model, y: object) -> Any:
    """True values to compare a model with, in the order of its outputs."""
    return in_output_order(y, model.metadata.columns, model.shape)
