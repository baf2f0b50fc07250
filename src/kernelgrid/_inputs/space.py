"""The product of all directions: their names, their columns, and the door for queries."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from kernelgrid._base.arrays import (
    EPSILON,
    Bools,
    Floats,
    Ints,
    brief,
    offsets_of,
    real_array,
    show_point,
)
from kernelgrid._base.native.jit import bound, compiled
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._sparse.levels.direction import Direction, Distribution, DomainLike

DirectionLike = Direction | DomainLike | Distribution
Directions = Iterable[DirectionLike] | Mapping[str, DirectionLike]
Outside = Literal["raise", "nan", "clip", "extrapolate"]

T = TypeVar("T")

_OUTSIDE = get_args(Outside)
_MOST_DIRECTIONS = 1000


def check_outside(outside: object) -> None:
    if not isinstance(outside, str) or outside not in _OUTSIDE:
        raise ValueError(f"outside must be one of {list(_OUTSIDE)}, got {brief(outside)}")


def rounding_of(x: object) -> float:
    """The relative size of a rounding error in what a user passed."""
    dtype = getattr(x, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    return 4 * EPSILON


class Space:
    def __init__(self, directions: Directions) -> None:
        if isinstance(directions, Direction | Domain | str) or not isinstance(directions, Iterable):
            raise TypeError(
                f"directions must be a list or a dict, got {brief(directions)}. "
                "Put a single direction in a list."
            )
        self.named = isinstance(directions, Mapping)
        items: list[tuple[str, Any]] = (
            list(directions.items())
            if isinstance(directions, Mapping)
            else [(f"x{j}", direction) for j, direction in enumerate(directions)]
        )
        self.names = tuple(name for name, _ in items)
        if not 1 <= len(items) <= _MOST_DIRECTIONS:
            raise ValueError(f"expected 1 to {_MOST_DIRECTIONS} directions, got {len(items)}")
        if not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"the names of directions must be text, got {brief(self.names)}")
        self.directions = tuple(self._as_direction(j, item) for j, (_, item) in enumerate(items))
        self.hierarchies = tuple(direction._hierarchy for direction in self.directions)
        self.columns = offsets_of([direction.dim for direction in self.directions])
        self.unit_columns = offsets_of([d._chart.unit_dim for d in self.directions])
        self.dim, self.unit_dim = int(self.columns[-1]), int(self.unit_columns[-1])
        self._shaped = [
            (j, d._domain)
            for j, d in enumerate(self.directions)
            if d._domain and not d._domain._is_box
        ]
        self.is_box = not self._shaped
        self._charts: dict[float, Floats] = {}

    def _as_direction(self, j: int, item: Any) -> Direction:
        try:
            return item if isinstance(item, Direction) else Direction(item)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self.label(j)}: {error}") from None

    def __len__(self) -> int:
        return len(self.directions)

    def as_given(self) -> Directions:
        return (
            dict(zip(self.names, self.directions, strict=True)) if self.named else self.directions
        )

    def position(self, key: object) -> int:
        """Where the direction with a name or a number is."""
        if isinstance(key, str) and key in self.names:
            return self.names.index(key)
        if isinstance(key, int | np.integer) and 0 <= key < len(self):
            return int(key)
        raise ValueError(
            f"expected one of the directions {brief(self.names)} or its position, got {brief(key)}"
        )

    def replaced(self, directions: Iterable[Direction]) -> "Space":
        """Other directions under the same names."""
        return Space(dict(zip(self.names, directions, strict=True)) if self.named else directions)

    def given_sites(self, j: int, purpose: str) -> SiteSet:
        direction = self.directions[j]
        if not isinstance(direction._domain, SiteSet) or direction._options is None:
            raise ValueError(
                f"{purpose} needs given sites, but {self.label(j)} is {direction}. "
                "Give its sites as a Cloud or a Mesh."
            )
        return direction._domain

    def in_order(self, items: Iterable[T] | Mapping[str, T], what: str) -> list[T]:
        """One item for each direction, from a list or by name."""
        if isinstance(items, Mapping):
            if set(items) != set(self.names):
                raise ValueError(f"expected a {what} for each of {self.names}, got {tuple(items)}")
            return [items[name] for name in self.names]
        listed = list(items)
        if len(listed) != len(self):
            raise ValueError(
                f"expected a {what} for each of {len(self)} directions, got {len(listed)}"
            )
        return listed

    def label(self, j: int) -> str:
        return f"direction {self.names[j]!r}" if self.named else f"direction {j}"

    def column_slice(self, j: int) -> slice:
        """The columns of direction j."""
        return slice(self.columns[j], self.columns[j + 1])

    def unit_slice(self, j: int) -> slice:
        return slice(self.unit_columns[j], self.unit_columns[j + 1])

    @contextmanager
    def naming_errors(self, j: int) -> Iterator[None]:
        """Name the direction in a solver's error; a shared hierarchy does not know it."""
        try:
            yield
        except IllConditionedError as error:
            raise IllConditionedError(f"{self.label(j)}: {error}") from None

    def read_points(self, x: object) -> tuple[Floats, bool]:
        """Points of shape (m, D), and whether `x` was one unbatched point."""
        points = real_array(x, "the points")
        if points.ndim == 2 and points.shape[1] == self.dim:
            return points, False
        if points.ndim <= 1 and (points.size in (0, self.dim) or self.dim == 1):
            return points.reshape(-1, self.dim), points.size == self.dim
        transposed = points.ndim == 2 and points.shape[0] == self.dim
        raise ValueError(
            f"expected points of shape (m, {self.dim}) or one point of shape ({self.dim},), with "
            f"the coordinates of {brief(self.names)} side by side; got shape {points.shape}."
            + (" Try the transpose." if transposed else "")
        )

    def _chart_table(self, rounding: float) -> Floats:
        """For each column: the bounds with and without slack, the chart, and its unit column."""
        if rounding not in self._charts:
            rows = []
            for j, direction in enumerate(self.directions):
                domain, chart = direction._domain, direction._chart
                huge = np.full(direction.dim, np.finfo(float).max)
                padded = domain._padded_box(rounding) if domain else (-huge, huge)
                box = (domain._lower, domain._upper) if domain else padded
                log = np.full(direction.dim, chart.map == "log")
                target = self.unit_columns[j] + np.arange(direction.dim)
                rows.append(
                    np.column_stack([*padded, *box, chart.centre, chart.radius, log, target])
                )
            self._charts[rounding] = np.concatenate(rows)
        return self._charts[rounding]

    def to_unit(
        self, points: Floats, outside: Outside, rounding: float, first_row: int = 0
    ) -> tuple[Floats, Ints | None]:
        """Unit coordinates, and the rows that have no answer (they get harmless coordinates)."""
        if not points.flags.carray:
            points = points.copy()
        unit = np.empty((len(points), self.unit_dim))
        within = np.empty(len(points), dtype=np.bool_)
        if _map_boxes(points, self._chart_table(rounding), unit, within) and self.is_box:
            return unit, None
        with np.errstate(all="ignore"):
            for j, domain in self._shaped:
                within &= domain._contains(points[:, self.column_slice(j)], rounding)
                if domain._chart.is_curved:
                    unit[:, self.unit_slice(j)] = domain._chart.to_unit(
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
        return bound(_map_boxes, point, self._chart_table(4 * EPSILON), unit, np.empty(1, np.bool_))

    def _map_outside(self, points: Floats, clip: bool, rounding: float) -> Floats:
        parts = []
        for j, direction in enumerate(self.directions):
            own = points[:, self.column_slice(j)].copy()
            if clip and direction._domain:
                moved = ~direction._domain._contains(own, rounding) & ~np.isnan(own).any(axis=1)
                own[moved] = direction._domain._clip(own[moved].clip(-1e150, 1e150))
            parts.append(direction._chart.to_unit(own))
        return np.hstack(parts)

    def fault(self, point: Floats, rounding: float = 4 * EPSILON) -> str:
        """Why a point is not inside."""
        for j, direction in enumerate(self.directions):
            own, domain = point[self.column_slice(j)], direction._domain
            if not np.isfinite(own).all() or (
                domain and not domain._contains(own[None], rounding)[0]
            ):
                break
        fault = f"outside {domain}" if np.isfinite(own).all() else "not finite"
        return f"{show_point(own)} in {self.label(j)} is {fault}"


@compiled
def _map_boxes(points: Floats, charts: Floats, unit: Floats, within: Bools) -> bool:
    """Apply the charts, mark the points within the bounding boxes, and say whether all are."""
    everywhere = True
    for i in range(len(points)):
        inside = True
        for c in range(len(charts)):
            x = points[i, c]
            inside &= (x >= charts[c, 0]) & (x <= charts[c, 1])
            x = min(max(x, charts[c, 2]), charts[c, 3])
            x = np.log(x) if charts[c, 6] else x
            unit[i, int(charts[c, 7])] = (x - charts[c, 4]) / charts[c, 5]
        within[i] = inside
        everywhere &= inside
    return everywhere
