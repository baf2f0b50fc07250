"""Learning the settings of a regression, by the largest posterior probability.

Each column of the values is taken as a Gaussian process with the covariance A (K + λ N). K is the
kernel. The diagonal N holds ones, or the known variances of the noise over their mean. Known noise
fixes the amplitude A. Otherwise each column has the likeliest.

All large products go through SciPy's BLAS. NumPy has its own, and the idle threads of one slow the
other down.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.settings import Settings, Slopes, basis_size, starts

JITTER = 1e-14
"""The share that is added to a diagonal against rounding, times the root of its length."""
_NOISE_PULL, _ROWS_FOR_PULL = 1.5, 200
"""In many inputs, high interactions can pass for noise and fit it. So the prior of a small λ grows
like this power of it, or like the rows over the second number if that is less.
`benchmarks/samples.py` tunes both."""
_START_NOISE = 1e-3
"""The variance of the noise from which a search starts, over that of the values."""
_SEARCH_ROWS, _SEARCH_STEPS = 300, 60
"""The search from each start uses at most so many rows and steps."""
REFINING_ROWS, _REFINING_STEPS = 1200, 30
"""With more rows, the best settings are refined on up to so many, in so many steps."""
_MOST_PAIRS = 3e7
"""A limit on memory: the axes times the square of the rows."""
_CONVERGED = 1e-3
"""The search ends when a step gains less than this in the logarithm of the probability."""


class Data(NamedTuple):
    """Points in the coordinates of the axes, and columns of values with mean zero."""

    points: Floats
    values: Floats
    noise: Floats | None
    """The variance at each point, if it is known."""

    def take(self, rows: Ints | slice) -> "Data":
        return Data(
            self.points[rows],
            self.values[rows],
            self.noise if self.noise is None else self.noise[rows],
        )

    @property
    def has_known_noise(self) -> bool:
        """Whether the noise fixes the amplitude, which it does not if it is zero."""
        return self.noise is not None and bool(self.noise.any())

    @property
    def usual_noise(self) -> float:
        """The λ from which a search starts."""
        return (
            float(self.noise.mean())
            if self.noise is not None and self.noise.any()
            else _START_NOISE
        )

    def noise_variances(self, ratio: float) -> Floats:
        """The diagonal λ N."""
        if self.noise is None:
            return np.full(len(self.points), ratio)
        return ratio * self.noise / max(self.noise.mean(), 1e-300)

    def shuffled(self) -> "Data":
        """The rows in an order that does not depend on the one in which they came."""
        order = np.lexsort([*self.values.T[:1], *self.points.T])
        return self.take(order[np.random.default_rng(0).permutation(len(order))])


def cholesky(matrix: Floats, noise: Floats) -> Floats:
    """The lower factor of a kernel matrix with the noise, and as much jitter as it needs."""
    from scipy.linalg import lapack

    jitter = JITTER * np.sqrt(len(matrix)) * matrix.diagonal()
    while True:
        shifted = np.array(matrix.T, order="F")
        np.fill_diagonal(shifted, matrix.diagonal() + noise + jitter)
        factor, failed = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
        if not np.isfinite(jitter := 30 * jitter + 1e-300).all():
            raise ValueError("the kernel matrix of a regression is not finite")


class Posterior:
    """Minus the logarithm of the posterior probability of the settings, with its gradient."""

    def __init__(self, axes: Axes, data: Data) -> None:
        self._axes, self._data, columns = axes, data, list(enumerate(data.points.T))
        self._mean_noise = 0.0 if data.noise is None else float(data.noise.mean())
        self._bases = [np.asfortranarray(axes.basis(c, t, basis_size(axes, c))) for c, t in columns]
        self._squares = np.array([axes.squared_distances(c, t, t).ravel() for c, t in columns]).T

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        from scipy.linalg import blas, lapack

        settings, data = Settings(self._axes, vector), self._data
        kernel, (rows, columns) = settings.covariance, data.values.shape
        factors = [
            blas.dgemm(1.0, blas.dgemm(1.0, basis, spectrum), basis, trans_b=True)
            for basis, spectrum in zip(self._bases, kernel.spectra, strict=True)
        ]
        smooth = factors[0].copy(order="F")
        for factor in factors[1:]:
            smooth *= factor
        exponents = blas.dgemv(-0.5, self._squares, kernel.rates**2).clip(-100)
        local = kernel.weight * np.exp(exponents, out=exponents).reshape(rows, rows).T
        noise = data.noise_variances(settings.noise)
        lower = cholesky(smooth + local, noise)
        solved = lapack.dpotrs(lower, data.values, lower=True)[0]
        squares = (solved * data.values).sum(axis=0).clip(1e-300)
        amplitudes = squares / rows
        if data.has_known_noise:
            amplitudes[:] = self._mean_noise / settings.noise
        value = (squares / amplitudes + rows * np.log(amplitudes)).sum() / 2
        value += columns * np.log(lower.diagonal()).sum()

        # The derivative of the value by the matrix is half of `by_matrix`.
        by_matrix = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
        by_matrix = blas.dsyrk(-1.0, solved / np.sqrt(amplitudes), columns, by_matrix, lower=True)
        by_matrix += np.tril(by_matrix, -1).T
        by_noise = by_matrix.diagonal() @ noise / 2
        if data.has_known_noise:
            by_noise += (squares / amplitudes - rows).sum() / 2
        smooth *= by_matrix
        local *= by_matrix
        by_spectra = []
        for basis, factor in zip(self._bases, factors, strict=True):
            with np.errstate(all="ignore"):
                others = blas.dgemm(0.5, np.divide(smooth, factor, out=factor), basis)
            by_spectra.append(blas.dgemm(1.0, basis, np.nan_to_num(others), trans_a=True))
        if data.noise is None:
            pull = min(_NOISE_PULL, rows / _ROWS_FOR_PULL)
            value += pull * np.log1p(1 / settings.noise)
            by_noise -= pull / (1 + settings.noise)
        by_rates = blas.dgemv(-0.5, self._squares, local.T.ravel(), trans=True) * kernel.rates**2
        gradient = settings.gradient(Slopes(by_spectra, by_rates, local.sum() / 2, by_noise))
        return float(value + vector @ vector / 2), gradient + vector


def _descend(
    posterior: Posterior, start: Floats, steps: int, advance: Callable[[int], object]
) -> tuple[float, Floats]:
    from scipy.optimize import minimize

    # SciPy's tolerance is relative to the value, so a large constant makes it an absolute one.
    def shifted(vector: Floats) -> tuple[float, Floats]:
        advance(1)
        value, gradient = posterior(vector)
        return value + 1e7, gradient

    options = {"maxiter": steps, "maxfun": 3 * steps // 2, "ftol": _CONVERGED / 1e7, "maxcor": 30}
    found = minimize(shifted, start, jac=True, method="L-BFGS-B", options=options)
    return float(found.fun), found.x


def learn(
    axes: Axes, data: Data, advance: Callable[[int], object], earlier: Floats | None = None
) -> Floats:
    """The likeliest vector of settings, from scratch or near an `earlier` one.

    `advance` is told of each step.
    """
    data, most = data.shuffled(), int(np.sqrt(_MOST_PAIRS / len(axes)))
    if earlier is None:
        posterior = Posterior(axes, data.take(slice(min(_SEARCH_ROWS, most))))
        vectors = starts(axes, data.usual_noise)
        found = [_descend(posterior, start, _SEARCH_STEPS, advance) for start in vectors]
        if len(data.points) <= min(_SEARCH_ROWS, most):
            return min(found, key=lambda pair: pair[0])[1]
    posterior = Posterior(axes, data.take(slice(min(REFINING_ROWS, most))))
    if earlier is None:
        earlier = min(found, key=lambda pair: posterior(pair[1])[0])[1]
    return _descend(posterior, earlier, _REFINING_STEPS, advance)[1]
