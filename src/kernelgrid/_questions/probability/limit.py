"""What counts as a failure, and what a model believes of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._surrogate.warps import Warp

_SURE = 1e100
"""A limit on a number of standard deviations, which keeps its square finite."""


class FailureLimit(NamedTuple):
    """A value fails if it is less than `below` or more than `above`. One may be infinite."""

    below: float
    above: float

    @property
    def ends(self) -> Floats:
        """The one or two that are finite."""
        return np.array([end for end in self if math.isfinite(end)])

    def excess(self, values: Floats) -> Floats:
        """How far each value is beyond the limit. It is negative for a safe one."""
        return np.maximum(values - self.above, self.below - values)

    def is_passed_by(self, values: Floats) -> Bools:
        return self.excess(values) > 0

    def clear_of(self, values: Floats) -> "FailureLimit":
        """A limit that parts these values in the same way, and equals none.

        A count or a clipped output can be exactly at its limit, where a fit would pass by chance.
        So such an end moves halfway to the next value beyond.
        """
        below, above = self
        step = np.diff(np.unique(values)).min()
        if below in values:
            below = (below + max(values[values < below], default=below - step)) / 2
        if above in values:
            above = (above + min(values[values > above], default=above + step)) / 2
        return FailureLimit(float(below), float(above))

    def warped(self, warp: Warp) -> "FailureLimit":
        """The limit for the warped values. An end beyond the warp's range becomes infinite."""
        ends = np.array(self)
        inside = warp.invert(np.zeros(1))
        is_beyond = warp.misfits(ends) | np.isinf(ends)
        warped = warp.apply(np.where(is_beyond, inside, ends))
        warped[is_beyond] = np.where(ends > inside, np.inf, -np.inf)[is_beyond]
        # All warped values beyond a bound stand for that bound, which does not pass itself.
        outermost = warp.invert(np.array([-np.inf, np.inf]))
        return FailureLimit(*np.where(ends == outermost, [-np.inf, np.inf], warped).tolist())

    def __str__(self) -> str:
        sides = zip(self._fields, self, strict=True)
        return " or ".join(f"{side} {end:.12g}" for side, end in sides if math.isfinite(end))


@dataclass(frozen=True)
class LimitState:
    """A model of one output with its limit, both perhaps warped. It takes the user's points."""

    limit: FailureLimit
    values: Callable[[Floats], Floats]
    errors: Callable[[Floats], Floats]
    """The standard deviation of each value's error. It costs far more than the value."""

    def excess(self, points: Floats) -> Floats:
        return self.limit.excess(self.values(points))

    def standard_excess(self, points: Floats) -> Floats:
        """The excess in standard deviations: the chance of a failure is Φ of this."""
        excess = self.excess(points)
        errors = self.errors(points)
        with np.errstate(over="ignore"):
            ratios = (excess / errors.clip(1e-300)).clip(-_SURE, _SURE)
        return np.where((excess == 0) & (errors == 0), -_SURE, ratios)  # An exact tie is safe.
