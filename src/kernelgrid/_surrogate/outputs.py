"""The map between a user's values and the real numbers that a method approximates."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State, Values, brief, whole_number

Shape = tuple[int, ...]
Transform = Literal["log"] | None

_LIMIT_ROUNDING = 1e-9
"""A value that passes its limit by more than this share of its size is an extrapolation."""
_TINY = 1e-11
"""Rounding errors are about 1e-16 of a simulator's numbers, which may be far above its outputs."""


def checked_transform(transform: object) -> Transform:
    if transform is None:
        return None
    if not isinstance(transform, str) or transform != "log":
        raise ValueError(f'transform must be "log" or None, got {brief(transform)}')
    return "log"


def first_misfit(values: Values, transform: Transform) -> int | None:
    """The first row with a finite value that the transform does not take, if there is one."""
    if transform is None:
        return None
    misfits = np.isfinite(values) & ((values.real <= 0) | (values.imag != 0))
    rows = np.flatnonzero(misfits.any(axis=tuple(range(1, values.ndim))))
    return int(rows[0]) if len(rows) else None


def misfit_message(value: Values, where: str) -> str:
    """What to say of the row that `first_misfit` found."""
    numbers = np.ravel(value)
    number = numbers[first_misfit(numbers, "log")]
    return (
        f'transform="log" needs positive real values, got {number} {where}. Leave the transform '
        "out, or add a constant to the output."
    )


def is_tiny(sizes: Floats) -> Bools:
    """Which outputs are so small beside the largest that they may be its rounding errors."""
    return np.asarray((sizes > 0) & (sizes < _TINY * sizes.max()))


class ErrorNorm(NamedTuple):
    """How the errors in an approximant's outputs make up those that the user is told."""

    parts: int = 1
    """The outputs are this many runs of equal length, whose squares are pooled: the sites of a
    field, and the real and the imaginary part."""
    of_logarithm: bool = False
    """Whether the user's values are the exponentials of the outputs."""

    def pooled(self, squares: Floats) -> Floats:
        """The mean over the parts, along the last axis."""
        if self.parts == 1:
            return squares
        return np.asarray(squares.reshape(*squares.shape[:-1], self.parts, -1).mean(axis=-2))

    def in_user_units(self, errors: Floats, sample: Floats) -> Floats:
        """Errors over the standard deviation, from those of the outputs and a sample of them.

        An error δ in the logarithm is an error of about δ times the value.
        """
        if not self.of_logarithm:
            return errors
        by_part = sample.reshape(len(sample), self.parts, -1)
        values = np.exp(by_part - by_part.max(axis=(0, 1))).reshape(sample.shape)
        size, spread = self.pooled(np.mean(values**2, axis=0)), self.pooled(values.var(axis=0))
        varies = (spread > 0) & np.isfinite(errors)
        delta = errors[varies] * np.sqrt(self.pooled(sample.var(axis=0)))[varies]
        converted = errors.copy()
        converted[varies] = delta * np.sqrt(size[varies] / spread[varies])
        return converted


@dataclass(frozen=True, eq=False)
class OutputMap:
    """A value of some shape as a row of real numbers: its logarithm, or its two parts in turn."""

    shape: Shape
    is_complex: bool = False
    transform: Transform = None
    limits: Floats | None = None
    """The least and the largest value of each output (column), in the user's units, if the method
    keeps within those. Holding values to them removes its rounding errors."""

    @staticmethod
    def of(values: Values, transform: Transform = None) -> "OutputMap":
        """The map for values that have a row for each point."""
        return OutputMap(values.shape[1:], np.iscomplexobj(values), transform)

    @property
    def count(self) -> int:
        """The number of the user's outputs."""
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        """The number of the approximant's outputs."""
        return self.count * self.norm.parts

    @property
    def norm(self) -> ErrorNorm:
        return ErrorNorm(2 if self.is_complex else 1, self.transform == "log")

    @property
    def format_version(self) -> int:
        """The oldest version of the files that can hold such values."""
        return 2 if self.is_complex or self.transform or self.limits is not None else 1

    def encode(self, values: Values) -> Floats:
        """Rows of `width` numbers, for values that the transform takes. It may be a view."""
        rows = values.reshape(-1, self.count)
        if self.is_complex:
            rows = np.where(np.isnan(rows), complex(np.nan, np.nan), rows)
            return np.hstack([rows.real, rows.imag])
        return np.log(rows) if self.transform else rows

    def untransformed(self, rows: Floats) -> Floats:
        """The same layout in the user's units. The rows are overwritten."""
        if self.transform:
            with np.errstate(over="ignore"):
                np.exp(rows, out=rows)
        if self.limits is not None:
            slack = _LIMIT_ROUNDING * np.abs(self.limits).max(axis=0)
            held = rows.clip(*self.limits)
            np.copyto(rows, held, where=np.abs(held - rows) <= slack)
        return rows

    def joined(self, rows: Floats) -> Values:
        """Complex numbers from the two halves of the last axis, if the values are complex."""
        if not self.is_complex:
            return rows
        real, imaginary = np.split(rows, 2, axis=-1)
        return np.asarray(real + 1j * imaginary)

    def state(self) -> State:
        """Its entries in the model file. Those that version 1 lacks are left out if they can be."""
        news = {"complex": self.is_complex, "transform": self.transform}
        limits = {} if self.limits is None else {"limits": self.limits}
        return {"shape": self.shape, **{key: x for key, x in news.items() if x}, **limits}

    @staticmethod
    def restore(state: State) -> "OutputMap":
        shape = tuple(whole_number(size, "an output's size", 1) for size in state["shape"])
        limits = state["limits"].reshape(2, math.prod(shape)) if "limits" in state else None
        transform = checked_transform(state.get("transform"))
        return OutputMap(shape, bool(state.get("complex")), transform, limits)
