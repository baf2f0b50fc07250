"""Calling a user's function, and making sure of what comes back."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import (
    Floats,
    Ints,
    Values,
    brief,
    number_array,
    show_point,
    unmasked,
)
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import in_output_order, miscount
from kernelgrid._surrogate.outputs import Shape
from kernelgrid._surrogate.warps import Warp

Function = Callable[[Any], ArrayLike | Mapping[str, ArrayLike]]

_BATCH_NUMBERS, _BATCH_POINTS = 1 << 19, 1 << 16
"""The most numbers and points in a batch, which bound the memory that `f` needs."""
_FIRST_BATCH, _BATCH_GROWTH = 3, 16
"""Batches start small and grow by at most this factor, so that a mistake in `f` shows early."""
_ERRATIC, _ERRATIC_POINTS = 0.5, 6
"""Values are erratic if the error is this large, with so many points for each coordinate."""
_ONE_POINT_HINT = "If f takes one point at a time, pass vectorized=False."


class BadValuesError(ValueError):
    """Values that cannot be right, however often the run is repeated."""


class WrongShapeError(BadValuesError):
    """Values that do not have one row of the usual shape for each point."""


def _counted(count: int) -> str:
    return "1 point" if count == 1 else f"{count} points"


def checked_values(
    values: object, point_at: Callable[[int], Floats], count: int, shape: Shape | None, source: str
) -> Values:
    """Real or complex values of shape (count, *shape). They may still be NaN or infinite."""
    try:
        raw = unmasked(values)
    except ValueError:
        raw = np.empty(0, dtype=object)
    if raw.ndim == 0 and count == 1:
        raw = raw[None]
    if shape and raw.shape == (count,) and raw.dtype.kind in "fc" and np.isnan(raw).all():
        return np.full((count, *shape), np.nan)  # One NaN marks a failed run, whatever the shape.
    if raw.shape[:1] != (count,) or raw.size == 0 or shape not in (None, raw.shape[1:]):
        expected = (
            f"({count},) or ({count}, ...)" if shape is None else f"{(count, *shape)}, as before"
        )
        got = f"shape {raw.shape}" if raw.dtype.kind != "O" else brief(values)
        raise WrongShapeError(
            f"{source} gave {got} for {_counted(count)}, starting at {show_point(point_at(0))}; "
            f"expected {expected}. The first axis must count the points."
        )
    try:
        if raw.dtype.kind == "O" and any(item is None for item in raw.flat):
            raise ValueError("the value is None. Is a `return` missing?")
        return number_array(raw, "the value")
    except ValueError as error:
        raise BadValuesError(f"{source} at {show_point(point_at(0))}: {error}") from None


def require_transformable(
    values: Values, warp: Warp, point_at: Callable[[int], Floats], note: str = ""
) -> None:
    """Refuse finite values that the warp does not take. `note` ends the message."""
    if (row := warp.first_misfit(values)) is not None:
        where = f"at {show_point(point_at(row))}"
        raise BadValuesError(f"{warp.misfit_message(values[row], where)}{note}")


def _parts(values: Values) -> list[Floats]:
    return [values.real, values.imag] if np.iscomplexobj(values) else [values]


def require_finite(values: Values, point_at: Callable[[int], Floats], source: str) -> None:
    if all(np.isfinite([part.min(), part.max()]).all() for part in _parts(values)):
        return
    rows = values.reshape(len(values), -1)
    row = int(np.argmin(np.isfinite(rows).all(axis=1)))
    raise ValueError(
        f"{source} gave {rows[row][~np.isfinite(rows[row])][0]} at {show_point(point_at(row))}; "
        "expected finite numbers. Keep the domain clear of such points."
    )


def call(f: Function, points: Floats, vectorized: bool) -> object:
    """Call `f` on a copy, which it may change."""
    return f(points.copy()) if vectorized else [f(points[0].copy())]


def _by_name(f: Function, columns: ColumnNames, points: Floats) -> Any:
    """Call `f`, and put a labelled result in the order of the outputs."""
    return in_output_order(f(points), columns)


class Runs:
    """Finished runs, as `points` and `values`: the `runs` of a study, or of an exception."""

    def __init__(self, points: Floats | Callable[[], Floats], values: Floats) -> None:
        self._points, self.values = points, values

    @property
    def points(self) -> Floats:
        return self._points() if callable(self._points) else self._points

    def attach_to(self, error: BaseException) -> None:
        vars(error)["runs"] = self
        if len(self.values):
            error.add_note(f"The exception's `runs` holds {self}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Runs, (self.points, self.values)

    def __repr__(self) -> str:
        return f"the `points` and `values` of {len(self.values):,} finished runs"


class CheckedFunction:
    """Calls `f` so that a function written for one point cannot pass for a vectorised one.

    Such a function reads the rows of a batch as coordinates. A batch never has exactly `dim` rows,
    and the first two differ in length, so a function of one point returns the wrong length.
    """

    def __init__(
        self,
        f: Function,
        dim: int,
        vectorized: bool,
        numbered: bool = False,
        *,
        outputs: list[str] | None = None,
        units: Mapping[str, str] | None = None,
        counts_outputs: bool = False,
    ) -> None:
        """If `numbered`, `f` gets each run's id as one more coordinate.

        Labelled results go by the names of the `outputs`, and quantities get their `units`. A study
        sees to it that each entry of a value has a name; where there is no study, `counts_outputs`
        has that done here.
        """
        if not callable(f):
            raise TypeError(f"f must be a function or a Simulator, got {brief(f)}")
        self.f: Function = f
        if outputs is not None:
            self.f = partial(_by_name, f, ColumnNames([], outputs, dict(units or {})))
        self.vectorized = vectorized
        self.numbered = numbered
        self._counted_outputs = outputs if counts_outputs else None
        self.shape: Shape | None = None
        self._dim = dim
        self._lengths: set[int] = set()

    def batch_size(self, available: int, limit: int = _BATCH_POINTS) -> int:
        """How many of the `available` points to pass next; after the first two, `limit` at most."""
        if not self.vectorized:
            return 1
        if self._lengths:
            numbers = max(self._dim, math.prod(self.shape or ()))
            most = min(
                _BATCH_POINTS, max(4, _BATCH_NUMBERS // numbers), _BATCH_GROWTH * max(self._lengths)
            )
            most = min(most, limit if len(self._lengths) > 1 else max(limit, _FIRST_BATCH))
        else:
            most = min(_FIRST_BATCH, available // 2)
        size = max(1, min(available, most))
        while size > 1 and (size == self._dim or self._lengths == {size}):
            size -= 1
        self._lengths.add(size)
        return size

    def split(self, ids: Ints) -> list[Ints]:
        """The parts in which to repeat a batch that raised. None is square."""
        halves = np.array_split(ids, 2)
        return [
            p
            for half in halves
            for p in (self.split(half) if len(half) == self._dim > 1 else [half])
        ]

    def __call__(self, points: Floats) -> Floats:
        try:
            result = call(self.f, points, self.vectorized)
        except Exception as error:
            self.annotate(error, points)
            raise
        return self.checked(result, points)

    def advice(self, model: Model, points: int) -> str | None:
        """What to say if a model of `f` is erratic, and `f` may be one for a single point.

        A function like x / norm(x) keeps the shape of a batch, and shows only in its values.
        """
        alike = self.vectorized and model.shape == self.shape == (self._dim,) and self._dim > 1
        if alike and points >= _ERRATIC_POINTS * self._dim and model.error_estimate > _ERRATIC:
            return (
                f"f gives a value for each coordinate, and they are erratic: the estimated error "
                f"is {model.error_estimate:.1f}. {_ONE_POINT_HINT} Otherwise it needs more points."
            )
        return None

    def annotate(self, error: BaseException, points: Floats) -> None:
        """Add a note to an error of `f` that says where it was called."""
        where = f"{len(points)} points, starting at " if len(points) > 1 else ""
        hint = f" {_ONE_POINT_HINT}" if self.vectorized and self.shape is None else ""
        error.add_note(f"f was called on {where}{show_point(points[0, : self._dim])}.{hint}")

    def checked(self, result: object, points: Floats) -> Floats:
        """The values in what `f` returned for some points. Their shape is remembered."""
        try:
            values = checked_values(result, points.__getitem__, len(points), self.shape, "f")
        except WrongShapeError as error:
            if self.vectorized:
                raise WrongShapeError(f"{error} {_ONE_POINT_HINT}") from None
            raise
        if message := miscount(self._counted_outputs, values.shape[1:]):
            raise BadValuesError(message)
        self.shape = values.shape[1:]
        return values
