"""Reading the points that a user passes: arrays by position, and anything labelled by name."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, brief, real_array, unmasked
from kernelgrid._base.frames import is_column
from kernelgrid._inputs import labels
from kernelgrid._inputs.labels import Column
from kernelgrid._inputs.names import respelled
from kernelgrid._inputs.notation import Times
from kernelgrid._inputs.quantities import in_units, is_quantity
from kernelgrid._inputs.space import ROUNDING, InputSpace


class Batch(NamedTuple):
    """Points of shape (m, D), as numbers."""

    points: Floats
    shape: tuple[int, ...]
    """How the user arranged them: (m,), or () for one point, or whatever a dict broadcasts to."""
    rounding: float
    """The relative size of a rounding error in them."""


def read_points(
    space: InputSpace,
    x: object,
    aliases: Sequence[str] | None = None,
    units: Mapping[str, str] = MappingProxyType({}),
) -> Batch:
    """The points in `x`. `aliases` has a further name for each column, such as that in a file.

    A column that has a unit must have the one that `units` gives for its name, unless it is a
    quantity, which is converted.
    """
    names = aliases or space.coordinate_names()
    columns = labels.labelled_columns(x)
    if columns is None and not isinstance(x, np.ndarray):
        columns = labels.known_columns(x, names, _known_names(space, aliases))
    if columns is None:
        return _read_array(space, in_units(x, names, units))
    units = {**labels.checked_units(x, names, units), **units}
    return _read_columns(space, select_columns(space, columns, aliases, units))


def _rounding_of(x: object) -> float:
    dtype = getattr(x, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    return ROUNDING


def _read_array(space: InputSpace, x: object) -> Batch:
    if space.dim == 1 and space.has_text_or_times and is_column(x):
        array = space.notations[0].read_label(x, repr(space.coordinate_names()[0]))
    elif not space.has_text_or_times:
        array = real_array(x, "the points")
    elif isinstance(x, list | tuple) and not (x and hasattr(x[0], "shape")):
        array = np.array(x, dtype=object)  # NumPy would turn the numbers beside a name into text.
    else:
        array = unmasked(x)
    shape: tuple[int, ...]
    if array.ndim == 2 and array.shape[1] == space.dim:
        shape = (len(array),)
    elif array.ndim <= 1 and (array.size in (0, space.dim) or space.dim == 1):
        shape = () if array.size == space.dim else (array.size,)
        array = array.reshape(-1, space.dim)
    else:
        transposed = array.ndim == 2 and array.shape[0] == space.dim
        raise ValueError(
            f"expected points of shape (m, {space.dim}) or one point of shape ({space.dim},), with "
            f"the coordinates of {brief(space.names)} side by side; got shape {array.shape}."
            + (" Try the transpose." if transposed else "")
        )
    if array.dtype != np.float64:
        parts = zip(space.notations, array.T, space.coordinate_names(), strict=True)
        array = np.column_stack([notation.read(part, repr(name)) for notation, part, name in parts])
    return Batch(array, shape, _rounding_of(x))


def _known_names(space: InputSpace, aliases: Sequence[str] | None) -> list[str]:
    return [*space.coordinate_names(), *space.names, *(aliases or ())]


def select_columns(
    space: InputSpace,
    columns: Sequence[Column],
    aliases: Sequence[str] | None,
    units: Mapping[str, str],
) -> list[Any]:
    """The values for each coordinate of the space. Columns that it does not need are ignored."""
    given = respelled([label for label, _ in columns], _known_names(space, aliases))
    names, dims = space.coordinate_names(), [item.dim for item in space.inputs]
    flat: list[Column] = []
    for label, (_, values) in zip(given, columns, strict=True):
        j = space.names.index(label) if label in space.names else None
        if j is None or dims[j] == 1:
            flat.append((label, values))
        else:
            flat += zip(names[space.column_slice(j)], _split(space, j, values), strict=True)
    given = [label for label, _ in flat]
    shown = aliases or names
    found = [labels.find(given, pair) for pair in zip(shown, names, strict=True)]
    is_named = bool(space.given_names) or any(x.extent.coordinate_names for x in space.inputs)
    order = labels.arrange(given, found, shown, is_named=is_named)
    return [in_units(flat[k][1], [name], units) for k, name in zip(order, shown, strict=True)]


def _split(space: InputSpace, j: int, values: Any) -> list[Any]:
    """The coordinates of a direction that was given whole, along the last axis."""
    dim = space.inputs[j].dim
    alone = space.alone(j)
    columns = labels.labelled_columns(values)
    if columns := columns or labels.known_columns(values, alone.coordinate_names()):
        return select_columns(alone, columns, None, {})
    array = values if hasattr(values, "dims") or is_quantity(values) else unmasked(values)
    if array.dtype.kind == "O" and array.ndim == 1:  # A frame's column of lists.
        array = unmasked(array.tolist())
    if array.shape[-1:] != (dim,):
        raise ValueError(
            f"{space.label(j)} needs its {dim} coordinates along the last axis, got the shape "
            f"{array.shape}. Or give them apart, as {alone.coordinate_names()}."
        )
    return [array[..., c] for c in range(dim)]


def _read_columns(space: InputSpace, columns: Sequence[Any]) -> Batch:
    names = space.coordinate_names()
    # Times stay as they came, since an array does not show whether they could have had a zone.
    pairs = zip(space.notations, columns, strict=True)
    columns = [x if isinstance(notation, Times) else unmasked(x) for notation, x in pairs]
    parts = zip(space.notations, columns, names, strict=True)
    numbers = [notation.read_label(column, repr(name)) for notation, column, name in parts]
    try:
        numbers = list(np.broadcast_arrays(*numbers))
    except ValueError:
        shapes = {name: array.shape for name, array in zip(names, numbers, strict=True)}
        raise ValueError(
            f"the coordinates must have one length, or shapes that broadcast; got {brief(shapes)}. "
            "For all their combinations, use on_product."
        ) from None
    points = np.stack(numbers, axis=-1).reshape(-1, space.dim)
    return Batch(points, numbers[0].shape, max(map(_rounding_of, columns)))
