"""The warp in which an output with a limit is fitted."""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Values
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.probability.limit import FailureLimit
from kernelgrid._regression.warp_choice import best_warp, candidate_warps
from kernelgrid._surrogate.warps import Formula, Logarithm, Warp

_GAPS = np.geomspace(0.005, 2, 14)
"""The origins that are tried lie so many times the range of the values beyond its ends."""


@dataclass(frozen=True)
class ShiftedLogarithm(Logarithm):
    """The logarithm of the distance from an `origin`.

    A margin of safety is often a capacity less a product of uncertain factors, and is then nearly
    linear in this. Only the fits behind a probability have it, so no file holds it.
    """

    origin: float = 0.0

    def apply(self, values: Floats) -> Floats:
        return super().apply(values - self.origin)

    def invert(self, rows: Floats) -> Floats:
        return np.add(super().invert(rows), self.origin, out=rows)

    def slope(self, values: Floats) -> Floats:
        return super().slope(values - self.origin)

    def misfits(self, values: Values) -> Bools:
        return super().misfits(values - self.origin)

    @property
    def formulas(self) -> list[Formula]:
        raise TypeError("a shifted logarithm cannot be saved or exported")


def warp_reaching(limit: FailureLimit, space: InputSpace, unit: Floats, values: Floats) -> Warp:
    """The best of the warps that take both the values and the limit.

    The plain logarithm would rule out a failure of a margin that has been positive in all runs.
    """
    both = np.append(values, limit.ends)
    gaps = _GAPS * np.ptp(both)
    candidates = [
        *candidate_warps(values),
        *(ShiftedLogarithm(1, float(origin)) for origin in both.min() - gaps),
        *(ShiftedLogarithm(-1, float(origin)) for origin in both.max() + gaps),
    ]
    reaching = [warp for warp in candidates if not warp.misfits(both).any()]
    return best_warp(space, unit, values[:, None], reaching)
