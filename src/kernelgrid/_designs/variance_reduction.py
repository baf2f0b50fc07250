"""The acquisition rule for an accurate model: the runs that lower its expected error most.

A run at x lowers the posterior variance at r by c(x, r)² / (c(x, x) + noise), with c the posterior
covariance. That does not depend on the run's value. So a whole batch is chosen greedily, each time
by the sum of this over some reference points r, after conditioning on the runs chosen before.
"""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.acquisition import Acquisition, References, Scores
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.likelihood import JITTER
from kernelgrid._regression.process import Process
from kernelgrid._regression.solving import ValidatedProcess

_NEIGHBORS = 6
"""The left-out runs around a point that tell whether the errors there are larger than expected.
Fewer would make the weights as noisy as single residuals are."""
_LEAST_SLOPE = 0.03
"""Under a warp, an error counts by the square of its effect on the value, plus this share of the
mean of that. So the runs do not desert the places where the value is small."""
_STRAY = 0.01
"""This share of the predictions at either end counts no more than the next one does."""
_ROUNDING_MARGIN = 30
"""A variance below this many times the jitter is rounding, and promises no gain."""


class VarianceFalls(Scores):
    """For one process: how much a run at each candidate would lower the weighted variances."""

    def __init__(
        self,
        process: Process,
        noise: Floats | float,
        candidates: Floats,
        references: Floats,
        weights: Floats,
        room: int,
    ) -> None:
        """The `noise` at the candidates is on the kernel's scale. At most `room` are taken."""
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
    def variances(self) -> Floats:
        """The posterior one at each candidate, on the kernel's scale."""
        return self._variances.clip(0)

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
class SummedScores(Scores):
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

    def scores(
        self, fitted: OutputProcesses, candidates: Floats, references: References, room: int
    ) -> Scores:
        effects = squared_effects(fitted, references.unit)
        points = fitted.axes.map(candidates)
        places = fitted.axes.map(references.unit)
        parts: list[Scores] = []
        for (group, fit), importance in zip(fitted.parts, fitted.importances(), strict=True):
            counted = importance * references.weights * effects[:, group.outputs].mean(axis=1)
            counted *= _local_weights(fit, fitted.points, places)
            if len(group.rows) < fitted.size:
                counted = np.where(_is_defined(fitted, group.outputs, places), counted, 0.0)
            usual_noise = np.median(fit.noise / fit.process.relative_noise(fitted.points[fit.rows]))
            noise = usual_noise * fit.process.relative_noise(points)
            parts.append(VarianceFalls(fit.process, noise, points, places, counted, room))
        return SummedScores(parts)


def squared_effects(fitted: OutputProcesses, unit: Floats) -> Floats:
    """At some points, the weight in the user's units of each output's squared error."""
    warp = fitted.runs.warp
    if warp.is_linear:
        return np.broadcast_to(1.0, (len(unit), len(fitted.basis.means)))
    predicted = fitted.regression.values(unit)
    usual = predicted.clip(*np.quantile(predicted, [_STRAY, 1 - _STRAY], axis=0))
    slopes = np.nan_to_num(warp.unbounded.inverse_slope(usual)) * np.ones(predicted.shape)
    squares = (slopes / slopes.max(axis=0).clip(1e-300)) ** 2
    effects = squares / squares.mean(axis=0).clip(1e-300) + _LEAST_SLOPE
    if warp.unbounded != warp:  # Beyond a bound, only a share of an error is felt.
        deviations = fitted.regression.uncertainties(unit)
        whole = warp.unbounded.spread(predicted, deviations).clip(1e-300)
        effects *= np.nan_to_num(warp.spread(predicted, deviations) / whole).clip(max=1) ** 2
    return np.asarray(effects)


def _is_defined(fitted: OutputProcesses, outputs: Ints, references: Floats) -> Bools:
    """Where an output that only some runs gave is likely to exist: the nearest run gave it."""
    from scipy.spatial import cKDTree

    used = np.flatnonzero(fitted.runs.is_known)
    nearest = used[cKDTree(fitted.points[used]).query(references)[1]]
    return np.asarray(~np.isnan(fitted.runs.known[np.ix_(nearest, outputs)]).all(axis=1))


def _local_weights(fit: ValidatedProcess, runs: Floats, references: Floats) -> Floats:
    """Near each reference point, the squares of the left-out errors over the expected ones.

    The kernel alone cannot know where it does badly.
    """
    from scipy.spatial import cKDTree

    squares = (fit.residuals**2 / fit.variances[:, None]).mean(axis=1)
    signal = (1 - fit.noise / fit.variances).clip(0)
    ratios = 1 + signal * (squares / squares.mean().clip(1e-300) - 1)
    # Distances count most along the axes on which the function varies most.
    scales = np.sqrt(np.sqrt(fit.process.kernel.roughness()) + 1e-9)
    ranks = list(range(1, min(_NEIGHBORS, len(ratios)) + 1))
    nearest = cKDTree(runs[fit.rows] * scales).query(references * scales, ranks)[1]
    return np.asarray(ratios[nearest].mean(axis=1))
