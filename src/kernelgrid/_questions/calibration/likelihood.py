"""The likelihood of measurements under normal noise and a model's correlated error.

A residual is a prediction less a measurement, over that measurement's scale. The residuals of a
group have the covariance s² I + Σ_k v_k b_k b_kᵀ, with orthonormal patterns b_k of the model's
error. If the noise is known, s is 1. Otherwise it is the likeliest level at each point, which
without any error of the model is the same as integrating over s with Jeffreys' prior 1/s.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from kernelgrid._base.arrays import Floats
from kernelgrid._questions.calibration.measurements import FlatObservations

RARE = 1e-3
"""A fit misses the data if noise alone would miss them so less often than this."""
_LEAST_NOISE = 1e-6
"""An inferred noise is at least this share of the largest measurement. Exact data would otherwise
have a likelihood without bound."""
_NOISE_STEPS = 4
"""The steps of MacKay's fixed-point iteration for s². One is exact if the model has no error."""


class Residuals(NamedTuple):
    """Those of one group, at some points (row), in subspaces (column) of one variance each."""

    squares: Floats
    variances: Floats
    """That of the model's error, along each dimension of a subspace."""
    counts: Floats
    """The dimensions of each subspace."""

    @staticmethod
    def of(
        along: Floats,
        variances: Floats,
        rest: Floats | float,
        rest_variance: Floats | float,
        size: int,
    ) -> "Residuals":
        """From the coordinates `along` the patterns, and the sum of squares of the `rest`."""
        count, patterns = along.shape
        return Residuals(
            np.column_stack([along**2, np.broadcast_to(rest, count)]),
            np.column_stack(
                [np.broadcast_to(variances, along.shape), np.broadcast_to(rest_variance, count)]
            ),
            np.append(np.ones(patterns), size - patterns),
        )

    def likeliest_noise(self) -> Floats:
        """The variance s² for each point."""
        noise = (self.squares.sum(axis=1) / self.counts.sum()).clip(_LEAST_NOISE**2)
        for _ in range(_NOISE_STEPS):
            shares = noise[:, None] / (noise[:, None] + self.variances)
            noise = (self.squares * shares**2).sum(axis=1) / (shares @ self.counts)
            noise = noise.clip(_LEAST_NOISE**2)
        return np.asarray(noise)


class Assessment(NamedTuple):
    """How well some points (row) explain the measurements."""

    log_likelihood: Floats
    chi_square: Floats
    error: Floats
    """The sum of the variances of the model's error, in the units of the residuals."""
    noise: Floats
    """The variance s² for each group (column)."""

    @staticmethod
    def of(groups: Sequence[Residuals], noise: Floats | None) -> "Assessment":
        """Without the `noise` of each group, the likeliest is taken."""
        count = len(groups[0].squares)
        if noise is None:
            noise = np.column_stack([group.likeliest_noise() for group in groups])
        noise = np.broadcast_to(noise, (count, len(groups)))
        chi_square, log_determinant, error = np.zeros((3, count))
        for group, level in zip(groups, noise.T, strict=True):
            totals = level[:, None] + group.variances
            chi_square += (group.squares / totals).sum(axis=1)
            log_determinant += np.log(totals) @ group.counts
            error += group.variances @ group.counts
        return Assessment(-(chi_square + log_determinant) / 2, chi_square, error, noise)


class Predictor(ABC):
    """Stands in for the function at the measurements. Its points have only the parameters."""

    observations: FlatObservations

    @abstractmethod
    def predict(self, points: Floats) -> Floats:
        """For each point, a row with a value for each observation, in the user's units."""

    @abstractmethod
    def assess(self, points: Floats, noise: Floats | None) -> Assessment:
        """With the variance s² for each group, or with None for the likeliest."""

    @property
    def given_noise(self) -> Floats | None:
        """The `noise` that the user's `sigma` means."""
        return np.ones(1) if self.observations.is_noise_known else None


def is_plausible(chi_square: float, count: int) -> bool:
    """Whether noise alone may well give so many measurements this χ²."""
    return bool(chdtrc(count, chi_square) > RARE)
