"""The names of outputs: those that a user gives, and those that labelled values bring along."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Values, brief, number_array
from kernelgrid._inputs import labels
from kernelgrid._inputs.labels import Column
from kernelgrid._inputs.names import positions_of, respelled
from kernelgrid._inputs.space import InputSpace
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

OutputNames = str | Sequence[str] | None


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


def outputs_in(frame: object, names: list[str] | None, inputs: Sequence[str] = ()) -> NamedValues:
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
    for label, _ in chosen:
        if label not in others:
            raise ValueError(f"the column {label!r} cannot be both an input and an output")
    values = _stacked(chosen)
    return NamedValues(values, names, labels.checked_units(frame, names, {}))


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


def read_values(y: object, names: list[str] | None, points: object = None) -> NamedValues:
    """A user's values. Columns go by the `names`, or if there are none, bring their own.

    An array that is itself a column of the dict `points` has that column's name.
    """
    if isinstance(y, str):
        raise TypeError(f"expected values, got {y!r}. For a column, give outputs={y!r}.")
    columns = labels.labelled_columns(y)
    if columns is None:
        values = number_array(y, "the values")
        for label, column in points.items() if isinstance(points, dict) else ():
            if column is y and isinstance(label, str) and values.ndim == 1:
                unit = labels.unit_of(points, label, label)
                names = names or [label]
                return NamedValues(values, names, {names[0]: unit} if unit else {})
        return NamedValues(values, names or (own_name(y) if values.ndim == 1 else None))
    if names is not None:
        return NamedValues(_arranged(columns, names), names, labels.checked_units(y, names, {}))
    # A frame of one column has always given values of the shape (1,).
    is_array = not isinstance(y, Mapping | np.ndarray)
    values = number_array(y, "the values") if is_array else _stacked(columns)
    own = [label for label, _ in columns if isinstance(label, str) and label]
    if len(set(own)) != math.prod(values.shape[1:]):
        return NamedValues(values, None)
    return NamedValues(values, own, labels.checked_units(y, own, {}))


def own_name(array: object) -> list[str] | None:
    """The name of a series or of a `DataArray`, if it has one."""
    name = getattr(array, "name", None)
    return [name] if isinstance(name, str) and name else None


def _arranged(columns: Sequence[Column], names: Sequence[str]) -> Values:
    given = respelled([label for label, _ in columns], names)
    found = [labels.find(given, [name]) for name in names]
    return _stacked([columns[k] for k in labels.arrange(given, found, names, is_named=True)])


def in_output_order(y: Any, columns: ColumnNames | None, shape: Shape | None = None) -> Any:
    """Labelled values as an array in the order of the named outputs; any others as they are.

    `shape` is that of one value, if it is known.
    """
    labelled = labels.labelled_columns(y) or labels.labelled_entries(y)
    if columns is None or not labelled:
        return y
    names = columns.outputs
    if labels.labelled_columns(y) is None and not set(names) & set(
        respelled([label for label, _ in labelled], names)
    ):
        return y  # These labels may as well be those of many runs.
    labels.checked_units(y, names, columns.units)
    values = _arranged(labelled, names)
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
