"""The map between a user's values and the real numbers that a method approximates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, State, Values, whole_number
from kernelgrid._surrogate.warps import IDENTITY, Warp

Shape = tuple[int, ...]

_LIMIT_ROUNDING = 1e-9
"""A value that passes its limit by more than this share of its size is an extrapolation."""
_LEAST_WEIGHT = 1e-100
"""It makes a pattern of errors that is zero everywhere an even one."""


class ErrorNorm(NamedTuple):
    """How the errors in an approximant's outputs make up those that the user is told."""

    parts: int = 1
    """The outputs are this many runs of equal length, whose squares are pooled: the sites of a
    field, and the real and the imaginary part."""
    warp: Warp = IDENTITY

    def pooled(self, squares: Floats) -> Floats:
        """The mean over the parts, along the last axis."""
        if self.parts == 1:
            return squares
        return np.asarray(squares.reshape(*squares.shape[:-1], self.parts, -1).mean(axis=-2))

    def in_user_units(
        self, errors: Floats, sample: Floats, pattern: Floats | None = None
    ) -> Floats:
        """Errors over the standard deviation, from those of the outputs and a sample of them.

        An error δ in a warped value is an error of about δ times the warp's slope. The errors are
        taken to be in proportion to the `pattern` on the sample, or else the same everywhere.
        """
        if self.warp.is_linear:
            return errors
        by_output = sample.reshape(len(sample) * self.parts, -1)
        values = self.warp.invert_in_range(by_output).reshape(sample.shape)
        weights = np.ones_like(sample) if pattern is None else pattern**2 + _LEAST_WEIGHT
        size = self.pooled(np.mean(weights * self.warp.slope(values) ** 2, axis=0))
        size /= self.pooled(weights.mean(axis=0))
        spread = self.pooled(values.var(axis=0))
        varies = (spread > 0) & np.isfinite(errors)
        delta = errors[varies] * np.sqrt(self.pooled(sample.var(axis=0)))[varies]
        converted = errors.copy()
        converted[varies] = delta * np.sqrt(size[varies] / spread[varies])
        return converted


@dataclass(frozen=True, eq=False)
class OutputMap:
    """A value of some shape as a row of real numbers: warped, or its two parts in turn."""

    shape: Shape
    is_complex: bool = False
    warp: Warp = IDENTITY
    limits: Floats | None = None
    """The least and the largest value of each output (column), in the user's units, if the method
    keeps within those. Holding values to them removes its rounding errors."""

    @staticmethod
    def of(values: Values, warp: Warp = IDENTITY) -> "OutputMap":
        """The map for values that have a row for each point."""
        return OutputMap(values.shape[1:], np.iscomplexobj(values), warp)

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
        return ErrorNorm(2 if self.is_complex else 1, self.warp)

    @property
    def is_plain(self) -> bool:
        """Whether the user's values are the approximant's outputs as they are."""
        return not self.is_complex and self.warp.is_linear and self.limits is None

    @property
    def format_version(self) -> int:
        """The oldest version of the files that can hold such values."""
        return max(1 if self.is_plain else 2, self.warp.format_version)

    def encode(self, values: Values) -> Floats:
        """Rows of `width` numbers, for values that the warp takes. It may be a view."""
        rows = values.reshape(-1, self.count)
        if self.is_complex:
            rows = np.where(np.isnan(rows), complex(np.nan, np.nan), rows)
            return np.hstack([rows.real, rows.imag])
        return self.warp.apply(rows)

    def untransformed(self, rows: Floats) -> Floats:
        """The same layout in the user's units. The rows are overwritten."""
        self.warp.invert(rows)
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
        kind = {"complex": True} if self.is_complex else {}
        limits = {} if self.limits is None else {"limits": self.limits}
        return {"shape": self.shape, **kind, **self.warp.state(), **limits}

    @staticmethod
    def restore(state: State) -> "OutputMap":
        shape = tuple(whole_number(size, "an output's size", 1) for size in state["shape"])
        limits = state["limits"].reshape(2, math.prod(shape)) if "limits" in state else None
        warp = Warp.restore(state, math.prod(shape))
        return OutputMap(shape, bool(state.get("complex")), warp, limits)
