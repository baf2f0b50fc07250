"""How probable some hyperparameters are, given the runs.

Each column of the values is taken as a Gaussian process with the covariance A (K + λ N). K is the
kernel. The diagonal N holds ones, or the variances of the noise over their mean. Known noise
fixes the amplitude A. Otherwise each column has the likeliest.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.covariance import TERMS
from kernelgrid._regression.hyperparameters import Hyperparameters

JITTER = 1e-14
"""The share that is added to a diagonal against rounding, times the root of its length."""
_NOISE_PULL = 1.5
_ROWS_FOR_PULL = 200
"""In many inputs, high interactions can pass for noise and fit it. So the prior of the noise ratio
has the further factor (1 + 1/λ)^(-a), with a = min(1.5, n/200) for n runs."""


class TrainingColumns(NamedTuple):
    """Points in the coordinates of the axes, and the columns of values that share one kernel."""

    points: Floats
    values: Floats
    """Each column has the mean 0 and the variance 1."""
    noise: Floats | None
    """The variance at each point, if it is known."""
    relative_noise: Floats | None = None
    """If it is unknown but not constant: the variances up to one factor, usually about 1."""

    def take(self, rows: Ints | slice) -> "TrainingColumns":
        noise, relative = (
            None if x is None else x[rows] for x in (self.noise, self.relative_noise)
        )
        return TrainingColumns(self.points[rows], self.values[rows], noise, relative)

    def with_relative_noise(self, factors: Floats) -> "TrainingColumns":
        """The same runs, with the unknown variance of each times a factor."""
        return self._replace(relative_noise=factors / factors.mean() * self.noise_variances(1.0))

    @property
    def known_noise(self) -> float:
        """The mean variance of the noise; zero if it is unknown. Otherwise it fixes A."""
        return 0.0 if self.noise is None else float(self.noise.mean())

    def noise_variances(self, ratio: float) -> Floats:
        """The diagonal λ N."""
        if self.noise is None and self.relative_noise is not None:
            return ratio * self.relative_noise
        if self.noise is None:
            return np.full(len(self.points), ratio)
        return ratio * self.noise / max(self.noise.mean(), 1e-300)

    def shuffled_rows(self) -> Ints:
        """The rows in an order that does not depend on the one in which they came."""
        order = np.lexsort([*self.values.T[:1], *self.points.T])
        return order[np.random.default_rng(0).permutation(len(order))]

    def shuffled(self) -> "TrainingColumns":
        return self.take(self.shuffled_rows())

    @property
    def is_exact(self) -> bool:
        """Whether the runs are known to have no noise."""
        return self.noise is not None and not self.noise.any()


def jitter(rows: int) -> float:
    """The share that is added to the diagonal of a kernel matrix of so many rows."""
    return float(JITTER * np.sqrt(rows))


def cholesky(matrix: Floats, noise: Floats) -> Floats:
    """The lower factor of a kernel matrix with the noise, and as much jitter as it needs."""
    from scipy.linalg import lapack

    shift = jitter(len(matrix)) * matrix.diagonal()
    while True:
        shifted = np.array(matrix.T, order="F")
        np.fill_diagonal(shifted, matrix.diagonal() + noise + shift)
        factor, failed = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
        if not np.isfinite(shift := 30 * shift + 1e-300).all():
            raise ValueError("the kernel matrix of a regression is not finite")


class NegativeLogPosterior:
    """Minus the logarithm of the probability of a vector of hyperparameters, with its gradient."""

    def __init__(self, axes: Axes, data: TrainingColumns) -> None:
        self._axes = axes
        self._data = data
        self._terms = [kind.on_runs(axes, data.points) for kind in TERMS]

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        from scipy.linalg import blas, lapack

        data = self._data
        rows, columns = data.values.shape
        hyperparameters = Hyperparameters(self._axes, vector)
        ratio = hyperparameters.noise
        first, *others = (term.matrix(hyperparameters.named) for term in self._terms)
        noise = data.noise_variances(ratio)
        lower = cholesky(sum(others, first), noise)
        solved = lapack.dpotrs(lower, data.values, lower=True)[0]
        squares = (solved * data.values).sum(axis=0).clip(1e-300)
        amplitudes = squares / rows
        if data.known_noise:
            amplitudes[:] = data.known_noise / ratio
        value = (squares / amplitudes + rows * np.log(amplitudes)).sum() / 2
        value += columns * np.log(lower.diagonal()).sum()

        # The derivative of the value by the matrix is half of these weights.
        weights = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
        weights = blas.dsyrk(-1.0, solved / np.sqrt(amplitudes), columns, weights, lower=True)
        weights += np.tril(weights, -1).T
        by_log_noise = weights.diagonal() @ noise / 2
        if data.known_noise:
            by_log_noise += (squares / amplitudes - rows).sum() / 2
        if data.noise is None:
            pull = min(_NOISE_PULL, rows / _ROWS_FOR_PULL)
            value += pull * np.log1p(1 / ratio)
            by_log_noise -= pull / (1 + ratio)
        parts = [*(term.gradient(weights) for term in self._terms), {"log_noise": by_log_noise}]
        return float(value + vector @ vector / 2), hyperparameters.gradient(parts) + vector
