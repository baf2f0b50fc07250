"""Reading a user's `observed` and `sigma`: arrays, dicts, curves and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, brief, real_array
from kernelgrid._inputs import labels
from kernelgrid._inputs.labels import Column
from kernelgrid._inputs.names import respelled
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.quantities import in_units
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.calibration.measurements import Measurements
from kernelgrid._questions.question import Subject
from kernelgrid._sparse.field import GridField

_NO_CONDITIONS = np.empty((1, 0))


def read_measurements(observed: Any, sigma: Any, subject: Subject) -> Measurements:
    """The measurements, with all checked that can be before a run is made."""
    reader = _MeasurementReader(subject)
    columns = labels.labelled_columns(observed) or labels.labelled_entries(observed)
    if columns := columns or labels.known_columns(observed, reader.outputs):
        if isinstance(sigma, str):
            [(label, sigma)] = labels.named_columns(columns, [sigma])
            columns = [column for column in columns if column[0] != label]
        found = reader.of_columns(columns, observed)
    elif isinstance(observed, tuple) and len(observed) == 2 and hasattr(observed[1], "__len__"):
        found = reader.of_curve(*observed)
    else:
        found = reader.of_array(observed)
    if np.isinf(found.values).any() or np.isnan(found.values).all():
        raise ValueError(
            f"observed must have finite numbers, with NaN for any gaps; got {brief(observed)}"
        )
    if len(found.known_inputs) == len(reader.space):
        raise ValueError(
            f"observed has a column for each of the inputs {brief(reader.names)}, which leaves no "
            "parameter. Drop the columns of those that are to be found."
        )
    if subject.model:
        found.observations(subject.model.shape)
    return found if sigma is None else found._replace(sigma=_read_sigma(sigma, found, reader))


class _MeasurementReader:
    """Knows the inputs of a subject, with the direction of its field among them."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.space = subject.space
        self.axis = subject.model.metadata.output_on if subject.model else None
        """The position of the direction along which a run gives a curve or a field."""
        if isinstance(subject.field, GridField):
            self.axis = subject.field.position
            inputs = list(self.space.inputs)
            names = list(self.space.names)
            inputs.insert(self.axis, subject.field.alone.inputs[0])
            names.insert(self.axis, subject.field.alone.names[0])
            self.space = InputSpace(inputs, names)
        self.names = (
            subject.model.columns.inputs if subject.model else self.space.coordinate_names()
        )
        self.outputs = list(subject.outputs or ())
        self._units = subject.model.units if subject.model else {}

    def numbers(
        self, values: object, outputs: list[int] | None, what: str, *, is_difference: bool = False
    ) -> Floats:
        """Values of some outputs or of all, in the units of those."""
        names = [self.outputs[k] for k in outputs] if outputs and self.outputs else self.outputs
        return real_array(in_units(values, names, self._units, is_difference=is_difference), what)

    def _at_own_sites(self, values: Floats, outputs: list[int] | None) -> Measurements:
        """Measurements that name no place: a field's are at its sites."""
        if self.axis is None:
            return Measurements(values, None, outputs, [], _NO_CONDITIONS)
        model, field = self.subject.model, self.subject.field
        sites = model.field_sites if model else field.sites if field else None
        assert sites is not None
        count = len(sites.points)
        if count not in values.shape[: 1 if outputs else 2]:
            raise ValueError(
                f"observed has the shape {values.shape}, and {self.space.label(self.axis)} has "
                f"{count:,} sites. Give a value for each, or a tuple (sites, values) with your own."
            )
        return Measurements(values, None, outputs, [self.axis], sites.points)

    def of_array(self, observed: object) -> Measurements:
        return self._at_own_sites(self.numbers(observed, None, "observed"), None)

    def of_curve(self, sites: object, values: object) -> Measurements:
        if self.axis is None:
            raise ValueError(
                "observed is a pair (sites, values), and there is no output_on to say of which "
                "direction. For a Surrogate, name it, as in {'time': sites, 'height': values}. "
                "Give two replicates as a list."
            )
        if columns := labels.labelled_columns(values) or labels.known_columns(values, self.outputs):
            return self.of_columns([(self.space.names[self.axis], sites), *columns], values)
        conditions = self._places(self.axis, sites)
        array = self.numbers(values, None, "the values in observed")
        if len(conditions) not in array.shape[:2]:
            raise ValueError(
                f"observed has {len(conditions)} sites, and values of the shape {array.shape}. "
                "Give one value for each site."
            )
        return Measurements(array, None, None, [self.axis], conditions)

    def of_columns(self, columns: Sequence[Column], frame: object) -> Measurements:
        space = self.space
        known = [*self.names, *space.names, *self.outputs]
        labels.checked_units(frame, known, self._units)
        spelled = respelled([label for label, _ in columns], known)
        left = dict(zip(spelled, (values for _, values in columns), strict=True))
        if len(left) < len(columns):
            raise ValueError(f"observed has a column twice among {brief(spelled)}; keep one")
        places = {}
        for j, name in enumerate(space.names):
            own = {key: left.pop(key) for key in {name, *self._names_of(j)} if key in left}
            if own:
                places[j] = self._places(j, own)
        self._require_conditions(list(places))
        outputs = self._output_positions(list(left))
        arrays = [
            self.numbers(left[label], [k], f"{label!r} in observed")
            for label, k in zip(left, outputs, strict=True)
        ]
        if any(array.ndim > 1 for array in arrays):
            shapes = [array.shape for array in arrays]
            raise ValueError(f"each output in observed is a number or a list; got {brief(shapes)}")
        if not places and self.axis is None:
            return self._at_own_sites(_padded(arrays), outputs)
        lengths = {array.size for array in arrays}
        if len(lengths) > 1 or any(len(x) not in (1, *lengths) for x in places.values()):
            raise ValueError(
                f"the columns {brief(spelled)} of observed must have one length. Put NaN for what "
                "was not measured."
            )
        values = _padded(arrays)
        if not places:
            return self._at_own_sites(values, outputs)
        rows = [np.broadcast_to(x, (len(values), x.shape[1])) for x in places.values()]
        return Measurements(values, None, outputs, list(places), np.hstack(rows))

    def _names_of(self, j: int) -> list[str]:
        return self.names[self.space.column_slice(j)]

    def _places(self, j: int, given: object) -> Floats:
        """Points of direction j, which must lie inside it."""
        alone = self.space.alone(j)
        points, _, rounding = read_points(alone, given, self._names_of(j), self._units)
        outside = alone.to_unit(points, "nan", rounding)[1]
        if outside is not None and len(outside):
            raise ValueError(
                f"row {outside[0]} of observed: {alone.fault(points[outside[0]], rounding)}. Leave "
                "that row out, or widen the direction."
            )
        return points

    def _require_conditions(self, known_inputs: list[int]) -> None:
        others = [self.space.names[j] for j in known_inputs if j != self.axis]
        if others and not self.subject.model:
            raise ValueError(
                f"observed has a column for the input {others[0]!r}, so each trial of the "
                "parameters would take a run for each row. Build a model with approximate, and "
                "calibrate that; or let f give the values for all rows at once."
            )
        if others and self.axis is not None and self.axis not in known_inputs:
            raise ValueError(f"observed needs a column for {self.space.label(self.axis)} too")

    def _output_positions(self, keys: list[object]) -> list[int]:
        """One column may have any name, if there is one output and that has no name."""
        subject = self.subject
        is_nameless = subject.outputs is None or list(subject.outputs) == ["value"]
        if not keys:
            raise ValueError(
                f"observed has no column for an output. The outputs are {brief(subject.outputs)}."
            )
        has_place = subject.model or self.axis is not None
        if is_nameless and has_place and len(keys) == 1 and isinstance(keys[0], str):
            return [0]
        try:
            return [subject.output_position(key) for key in keys]
        except ValueError as error:
            raise ValueError(
                f"each column of observed must name an output or one of the inputs "
                f"{brief(self.names)}: {error}"
            ) from None


def _padded(arrays: Sequence[Floats]) -> Floats:
    """A column for each array, with gaps below those that have fewer replicates."""
    table = np.full((max(array.size for array in arrays), len(arrays)), np.nan)
    for column, array in zip(table.T, arrays, strict=True):
        column[: array.size] = array
    return table


def _read_sigma(sigma: Any, found: Measurements, reader: _MeasurementReader) -> Floats:
    """A standard deviation for each of the values; NaN at their gaps."""
    shape = found.values.shape
    if isinstance(sigma, Mapping):
        array = _sigma_by_output(sigma, found, reader)
    elif columns := labels.known_columns(sigma, reader.outputs):
        array = _sigma_by_output(dict(columns), found, reader)
    elif isinstance(sigma, bool):
        raise TypeError(f"sigma must be a standard deviation, got {sigma}")
    else:
        array = reader.numbers(sigma, found.outputs, "sigma", is_difference=True)
        is_by_row = found.known_inputs or found.outputs
        if is_by_row and len(shape) == 2 and array.shape == shape[:1] != shape[1:]:
            array = array[:, None]
    try:
        array = np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"sigma has the shape {array.shape}, and the measurements have {shape}. Give one "
            "number, one for each output, or one for each measurement."
        ) from None
    is_gap = np.isnan(found.values)
    is_bad = ~is_gap & ~((array > 0) & np.isfinite(array))
    if is_bad.any():
        raise ValueError(
            f"sigma must be positive and finite, got {array[is_bad].flat[0]}. Leave it out to have "
            "it inferred."
        )
    return np.where(is_gap, np.nan, array)


def _sigma_by_output(
    sigma: Mapping[Any, Any], found: Measurements, reader: _MeasurementReader
) -> Floats:
    subject = reader.subject
    given = {subject.output_position(key): value for key, value in sigma.items()}
    outputs = found.outputs or range(len(subject.outputs) if subject.outputs else len(given))
    if missing := [k for k in outputs if k not in given]:
        name = subject.outputs[missing[0]] if subject.outputs else missing[0]
        raise ValueError(f"sigma has no entry for the output {name!r}. Give one for each, or none.")
    arrays = [reader.numbers(given[k], [k], "sigma", is_difference=True) for k in outputs]
    rows = found.values.size // len(arrays)
    if not rows * len(arrays) == found.values.size or any(x.size not in (1, rows) for x in arrays):
        raise ValueError(
            "sigma needs one number for each output, or one for each of its measurements; got "
            f"{brief(sigma)} for measurements of the shape {found.values.shape}"
        )
    table = np.column_stack([np.broadcast_to(x.ravel(), rows) for x in arrays])
    return table.reshape(found.values.shape)
