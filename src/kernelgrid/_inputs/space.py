"""The product of all inputs: their names and columns, and the way from users' points to units."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import (
    EPSILON,
    Bools,
    Floats,
    Ints,
    State,
    brief,
    offsets_of,
)
from kernelgrid._base.native.jit import bound, compiled
from kernelgrid._base.native.lanes import pointer
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.domain import restore_geometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.measure import Measure
from kernelgrid._inputs.names import position_of, respelled
from kernelgrid._inputs.notation import Names, Notation, Times

Outside = Literal["raise", "nan", "clip", "extrapolate"]

T = TypeVar("T")

ROUNDING = 4 * EPSILON
"""The relative error that a few operations in double precision leave in a user's coordinate."""

_OUTSIDE = get_args(Outside)
_MOST_DIRECTIONS = 1000
"""A safety limit. Files hold the number of a direction in 16 bits."""
_FAR = 1e150
"""Coordinates are cut to this before they are clipped, so that their squares stay finite."""
_LEAST_IN_LOGARITHM = -1.5
"""If a model has chosen the logarithm of an input, its user may still ask at zero or below. So it
extrapolates only down to this unit coordinate, a quarter of the range's decades below the range."""
_ROWS_AT_A_TIME = 64
"""The loop goes down one column of so many points, which stay in the cache for the next."""

_COLUMN_CHART = np.dtype(
    [
        ("least", np.float64),  # The bounds with room for rounding: beyond them is outside.
        ("most", np.float64),
        ("lower", np.float64),  # The exact bounds, to which a coordinate is moved.
        ("upper", np.float64),
        ("centre", np.float64),
        ("radius", np.float64),
        ("is_log", np.int64),
        ("unit_column", np.int64),
    ]
)
"""What the compiled loop needs to know of one column of the users' points."""


def check_outside(outside: object) -> None:
    if not isinstance(outside, str) or outside not in _OUTSIDE:
        raise ValueError(f"outside must be one of {list(_OUTSIDE)}, got {brief(outside)}")


def direction_label(names: Sequence[str] | None, j: int) -> str:
    """How messages speak of direction j."""
    return f"direction {j}" if names is None else f"direction {names[j]!r}"


def check_names(names: Sequence[object] | None, count: int) -> None:
    """Refuse too few or too many directions, and names that are not text."""
    if not 1 <= count <= _MOST_DIRECTIONS:
        raise ValueError(f"expected 1 to {_MOST_DIRECTIONS} directions, got {count}")
    if not all(isinstance(name, str) for name in names or ()):
        raise TypeError(f"the names of directions must be text, got {brief(tuple(names or ()))}")


class InputSpace:
    """The inputs of a model side by side. It reads users' points, and maps them to unit ones."""

    def __init__(self, inputs: Sequence[Input], names: Sequence[str] | None = None) -> None:
        check_names(names, len(inputs))
        self.inputs = tuple(inputs)
        self.given_names = None if names is None else tuple(names)
        self.names = self.given_names or tuple(f"x{j}" for j in range(len(inputs)))
        self.columns = offsets_of([item.dim for item in inputs])
        self.unit_columns = offsets_of([item.chart.unit_dim for item in inputs])
        self.dim, self.unit_dim = int(self.columns[-1]), int(self.unit_columns[-1])
        self._not_boxes = [
            (j, item.domain)
            for j, item in enumerate(inputs)
            if item.domain and not item.domain.is_box
        ]
        self.has_text_or_times = any(isinstance(item.notation, Names | Times) for item in inputs)
        self.is_box = not self._not_boxes
        self._charts: dict[float, NDArray[np.void]] = {}
        self._require_distinct_columns()

    def __len__(self) -> int:
        return len(self.inputs)

    def alone(self, j: int) -> "InputSpace":
        """The space of input j, under its name."""
        return InputSpace([self.inputs[j]], [self.names[j]])

    def coordinate_names(self) -> list[str]:
        """A name for each column: its own, or that of its input, numbered if that has several."""
        names: list[str] = []
        for name, item in zip(self.names, self.inputs, strict=True):
            numbered = [name] if item.dim == 1 else [f"{name}_{c}" for c in range(item.dim)]
            names += item.extent.coordinate_names or numbered
        return names

    def _require_distinct_columns(self) -> None:
        """Refuse a column whose own name is also that of another column or of a direction."""
        for j, item in enumerate(self.inputs):
            for name in item.extent.coordinate_names or ():
                if name in self.names or self.coordinate_names().count(name) > 1:
                    raise ValueError(
                        f"{self.label(j)} has a part {name!r}, and so is a direction or another "
                        "column named. Rename one of them."
                    )

    @property
    def notations(self) -> list[Notation]:
        """How users write each column."""
        return [item.notation for item in self.inputs for _ in range(item.dim)]

    @property
    def format_version(self) -> int:
        """The oldest version of the files that can hold these inputs."""
        return max(item.extent.format_version for item in self.inputs)

    def state(self) -> State:
        """The inputs and their names, as a file holds them if there are no levels."""
        inputs = [
            {**item.state(), "distribution": item.measure and item.measure.state()}
            for item in self.inputs
        ]
        return {"names": self.given_names and list(self.given_names), "inputs": inputs}

    @staticmethod
    def restore(state: State) -> "InputSpace":
        inputs = []
        for entry in state["inputs"]:
            domain, chart = restore_geometry(entry["domain"]), Chart.restore(entry["chart"])
            if domain.chart.unit_dim != chart.unit_dim or domain.dim != len(chart.centre):
                raise ValueError("a direction's chart does not match its domain")
            saved = entry["distribution"]
            measure = Measure.restore(saved, chart.unit_dim) if saved else None
            inputs.append(Input(domain, chart, domain, measure))
        if state["names"] and len(set(state["names"])) != len(inputs):
            raise ValueError("the names do not match the directions")
        return InputSpace(inputs, state["names"])

    def bounds(self) -> tuple[Floats, Floats]:
        """The corners of a box around the space."""
        extents = [item.extent for item in self.inputs]
        return np.hstack([e.lower for e in extents]), np.hstack([e.upper for e in extents])

    def position(self, key: object) -> int:
        """Where the direction with a name or a number is."""
        return position_of(key, self.names, "directions")

    def in_order(self, items: Iterable[T] | Mapping[str, T], what: str) -> list[T]:
        """One item for each direction, from a list or by name."""
        if isinstance(items, Mapping):
            by_name = dict(zip(respelled(list(items), self.names), items.values(), strict=True))
            if set(by_name) != set(self.names):
                raise ValueError(f"expected a {what} for each of {self.names}, got {tuple(items)}")
            return [by_name[name] for name in self.names]
        listed = list(items)
        if len(listed) != len(self):
            raise ValueError(
                f"expected a {what} for each of {len(self)} directions, got {len(listed)}"
            )
        return listed

    def label(self, j: int) -> str:
        """How messages speak of direction j."""
        return direction_label(self.given_names, j)

    def column_slice(self, j: int) -> slice:
        """The columns of direction j."""
        return slice(self.columns[j], self.columns[j + 1])

    def unit_slice(self, j: int) -> slice:
        """The columns of direction j in unit coordinates."""
        return slice(self.unit_columns[j], self.unit_columns[j + 1])

    def column_charts(self, rounding: float) -> NDArray[np.void]:
        """For each column, its bounds with room for this relative error, and its chart."""
        if rounding not in self._charts:
            records = np.empty(self.dim, _COLUMN_CHART)
            for j, item in enumerate(self.inputs):
                domain, chart, part = item.domain, item.chart, records[self.column_slice(j)]
                huge = np.full(item.dim, np.finfo(float).max)
                padded = domain.padded_box(rounding + domain.precision) if domain else (-huge, huge)
                part["least"], part["most"] = padded
                part["lower"], part["upper"] = (domain.lower, domain.upper) if domain else padded
                part["centre"], part["radius"] = chart.centre, chart.radius
                part["is_log"] = chart.map == "log"
                part["unit_column"] = self.unit_columns[j] + np.arange(item.dim)
            self._charts[rounding] = records
        return self._charts[rounding]

    def to_unit(
        self, points: Floats, outside: Outside, rounding: float, first_row: int = 0
    ) -> tuple[Floats, Ints | None]:
        """Unit coordinates, and the rows that have no answer (they get harmless coordinates)."""
        if not points.flags.carray:
            points = points.copy()
        unit = np.empty((len(points), self.unit_dim))
        within = np.empty(len(points), dtype=np.bool_)
        if _map_boxes(points, self.column_charts(rounding), unit, within) and self.is_box:
            return unit, None
        with np.errstate(all="ignore"):
            for j, domain in self._not_boxes:
                within &= domain.contains(
                    points[:, self.column_slice(j)], rounding + domain.precision
                )
                if domain.chart.is_curved:
                    unit[:, self.unit_slice(j)] = domain.chart.to_unit(
                        points[:, self.column_slice(j)]
                    )
            if within.all():
                return unit, None
            rows = np.flatnonzero(~within)
            if outside == "raise":
                raise ValueError(
                    f"point {first_row + rows[0]}: {self.fault(points[rows[0]], rounding)}. "
                    'Pass outside="nan", "clip" or "extrapolate" to accept such points.'
                )
            if outside != "nan":
                unit[rows] = self._map_outside(points[rows], outside == "clip", rounding)
                rows = rows[~np.isfinite(unit[rows]).all(axis=1)]
        unit[rows] = 0.0
        return unit, rows

    def bind_charts(self, point: Floats, unit: Floats) -> Callable[[], int]:
        """`to_unit` for a box and a batch of one point. The call says whether that is inside."""
        return bound(_map_boxes, point, self.column_charts(ROUNDING), unit, np.empty(1, np.bool_))

    def _map_outside(self, points: Floats, clip: bool, rounding: float) -> Floats:
        parts = []
        for j, item in enumerate(self.inputs):
            x = points[:, self.column_slice(j)].copy()
            if item.domain and (clip or item.is_unordered):
                inside = item.domain.contains(x, rounding + item.domain.precision)
                moved = ~inside & ~np.isnan(x).any(axis=1)
                # Nothing lies between names or beyond them, and none is the nearest.
                x[moved] = (
                    np.nan if item.is_unordered else item.domain.clip(x[moved].clip(-_FAR, _FAR))
                )
            if item.chart.map == "log" and item.extent.chart.map != "log":
                x = np.maximum(x, item.chart.from_unit(np.array([_LEAST_IN_LOGARITHM])))
            parts.append(item.chart.to_unit(x))
        return np.hstack(parts)

    def fault(self, point: Floats, rounding: float = ROUNDING) -> str:
        """Why a point is not inside."""
        for j, item in enumerate(self.inputs):
            x, domain = point[self.column_slice(j)], item.domain
            if not np.isfinite(x).all() or (
                domain and not domain.contains(x[None], rounding + domain.precision)[0]
            ):
                break
        fault = "not finite"
        if domain and np.isfinite(x).all():
            reason = domain.why_outside(x)
            fault = f"outside {domain}: {reason}" if reason else f"outside {domain}"
        return f"{item.notation.write(x)} in {self.label(j)} is {fault}"


@compiled(lambda points: 2 * points.size)
def _map_boxes(points: Floats, charts: NDArray[np.void], unit: Floats, within: Bools) -> bool:
    """Apply the charts, mark the points within the bounding boxes, and say whether all are."""
    coordinates, step = pointer(points), points.shape[1]
    units, unit_step = pointer(unit), unit.shape[1]
    everywhere = True
    for i in range(len(within)):
        within[i] = True
    for start in range(0, len(points), _ROWS_AT_A_TIME):
        rows = range(start, min(start + _ROWS_AT_A_TIME, len(points)))
        for c in range(len(charts)):
            chart = charts[c]
            lower, upper, centre, radius = chart.lower, chart.upper, chart.centre, chart.radius
            is_log, unit_column = chart.is_log, chart.unit_column
            for i in rows:
                x = coordinates[i * step + c]
                if not lower <= x <= upper:
                    if not chart.least <= x <= chart.most:
                        within[i] = everywhere = False
                    x = min(max(x, lower), upper)
                if is_log:
                    # NumPy's logarithm can differ in the last bit, and that of `math` needs x > 0.
                    x = math.log(x) if x > 0 else np.log(x)
                units[i * unit_step + unit_column] = (x - centre) / radius
    return everywhere
