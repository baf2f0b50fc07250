"""What makes one design better than another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints


class OutputBound(NamedTuple):
    """One side of a constraint."""

    output: int
    bound: float
    sign: float
    """1 if the output may be at most the bound, and -1 if it must be at least that."""


@dataclass(frozen=True)
class Criteria:
    """An objective and limits. Its methods take a row of flat outputs for each design.

    The criteria have *terms*, in which less is better: first the cost, which is the objective times
    its sign, and then for each limit the excess over it.
    """

    output: int
    sign: float
    """1 to minimize, and -1 to maximize."""
    limits: tuple[OutputBound, ...]

    @property
    def outputs(self) -> list[int]:
        """The output of each term."""
        return [self.output, *(limit.output for limit in self.limits)]

    @property
    def signs(self) -> Floats:
        return np.array([self.sign, *(limit.sign for limit in self.limits)])

    @property
    def bounds(self) -> Floats:
        return np.array([0.0, *(limit.bound for limit in self.limits)])

    def terms(self, values: Floats) -> Floats:
        return np.asarray(self.signs * (values[:, self.outputs] - self.bounds))


def spreads_of(terms: Floats) -> Floats:
    """For each column, a positive measure of how much it varies, which ignores a few extremes."""
    quartile_range = np.subtract(*np.quantile(terms, [0.75, 0.25], axis=0))
    whole_range = np.ptp(terms, axis=0)
    return np.where(quartile_range > 0, quartile_range, np.where(whole_range > 0, whole_range, 1.0))


def violations(terms: Floats, spreads: Floats) -> Floats:
    """How far each design is from meeting all limits; zero if it does."""
    return np.asarray(np.linalg.norm(terms[:, 1:].clip(min=0) / spreads[1:], axis=1))


def ranking(terms: Floats, spreads: Floats) -> Ints:
    """The feasible designs by their cost, and then the others by their violation."""
    return np.lexsort([terms[:, 0], violations(terms, spreads)])
