"""The acquisition rule for an accurate model: the runs that lower its expected error most.

A run at x lowers the posterior variance at r by c(x, r)² / (c(x, x) + noise), with c the posterior
covariance. That does not depend on the run's value. So a whole batch is chosen greedily, each time
by the sum of this over some reference points r, after conditioning on the runs chosen before.
"""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.acquisition import Acquisition, References, Scores
from kernelgrid._regression.covariances.smooth import SmoothTerm
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.likelihood import JITTER
from kernelgrid._regression.process import Process
from kernelgrid._regression.solving import ValidatedProcess
from kernelgrid._surrogate.warps import Warp

_NEIGHBORS = 6
"""The left-out runs around a point that tell whether the errors there are larger than expected.
Fewer would make the weights as noisy as single residuals are."""
_LEAST_SLOPE = 0.03
"""Under the logarithm, an error counts by the square of the value, plus this share of its mean. So
the runs do not desert the places where the value is small."""
_ROUNDING_MARGIN = 30
"""A variance below this many times the jitter is rounding, and promises no gain."""


class VarianceFalls(Scores):
    """For one process: how much a run at each candidate would lower the weighted variances."""

    def __init__(
        self,
        process: Process,
        noise: float,
        candidates: Floats,
        references: Floats,
        weights: Floats,
        room: int,
    ) -> None:
        """`noise` is on the kernel's scale. At most `room` runs will be taken."""
        covariances = process.covariances(candidates, references)
        self._among = np.ascontiguousarray(covariances[:, : len(candidates)])
        self._across = covariances[:, len(candidates) :] * np.sqrt(weights)
        rounding = _ROUNDING_MARGIN * JITTER * np.sqrt(process.centres.size)
        self._floors = noise + rounding * process.kernel.diagonal(candidates)
        self._variances = self._among.diagonal().copy()
        self._squares = np.einsum("ij,ij->i", self._across, self._across)
        # Conditioning on k runs subtracts the products of the first k rows of these.
        self._left = np.empty((room, len(candidates)))
        self._right = np.empty((room, len(references)))
        self._taken = 0

    @property
    def values(self) -> Floats:
        return np.asarray(self._squares.clip(0) / (self._variances.clip(0) + self._floors))

    def take(self, candidate: int) -> None:
        left = self._left[: self._taken]
        right = self._right[: self._taken]
        spread = np.sqrt(max(self._variances[candidate], 0) + self._floors[candidate])
        column = (self._among[candidate] - left[:, candidate] @ left) / spread
        row = (self._across[candidate] - left[:, candidate] @ right) / spread
        products = self._across @ row - (right @ row) @ left
        self._squares += column * (column * (row @ row) - 2 * products)
        self._variances -= column**2
        self._left[self._taken] = column
        self._right[self._taken] = row
        self._taken += 1


@dataclass
class _SummedScores(Scores):
    """The sum of the scores of several processes."""

    parts: list[Scores]

    @property
    def values(self) -> Floats:
        return np.asarray(sum(part.values for part in self.parts))

    def take(self, candidate: int) -> None:
        for part in self.parts:
            part.take(candidate)


@dataclass(frozen=True)
class IntegratedVarianceReduction(Acquisition):
    """The fall in the mean square error of all outputs, in the user's units."""

    warp: Warp

    def scores(
        self, fitted: OutputProcesses, candidates: Floats, references: References, room: int
    ) -> Scores:
        weights = references.weights
        if not self.warp.is_linear:
            logs = fitted.regression.values(references.unit)
            squares = np.exp(2 * (logs - np.quantile(logs, 0.99, axis=0)).clip(max=0))
            weights = weights * ((squares / squares.mean(axis=0)).mean(axis=1) + _LEAST_SLOPE)
        points = fitted.axes.map(candidates)
        places = fitted.axes.map(references.unit)
        parts: list[Scores] = []
        for (group, fit), importance in zip(fitted.parts, fitted.importances(), strict=True):
            counted = importance * weights * _local_weights(fit, fitted.points, places)
            if len(group.rows) < fitted.size:
                counted = np.where(_is_defined(fitted, group.rows, places), counted, 0.0)
            noise = float(np.median(fit.noise))
            parts.append(VarianceFalls(fit.process, noise, points, places, counted, room))
        return _SummedScores(parts)


def _is_defined(fitted: OutputProcesses, rows: Ints, references: Floats) -> Bools:
    """Where an output that only some runs gave is likely to exist: the nearest run gave it."""
    from scipy.spatial import cKDTree

    used = np.flatnonzero(fitted.runs.is_used)
    return np.isin(used[cKDTree(fitted.points[used]).query(references)[1]], rows)


def _local_weights(fit: ValidatedProcess, runs: Floats, references: Floats) -> Floats:
    """Near each reference point, the squares of the left-out errors over the expected ones.

    The kernel alone cannot know where it does badly.
    """
    from scipy.spatial import cKDTree

    squares = (fit.residuals**2 / fit.variances[:, None]).mean(axis=1)
    signal = (1 - fit.noise / fit.variances).clip(0)
    ratios = 1 + signal * (squares / squares.mean().clip(1e-300) - 1)
    # Distances count most along the axes on which the function varies most.
    scales = np.sqrt(np.sqrt(fit.process.kernel.term(SmoothTerm).roughness()) + 1e-9)
    ranks = list(range(1, min(_NEIGHBORS, len(ratios)) + 1))
    nearest = cKDTree(runs[fit.rows] * scales).query(references * scales, ranks)[1]
    return np.asarray(ratios[nearest].mean(axis=1))
