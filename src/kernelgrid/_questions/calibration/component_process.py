"""A small Gaussian process for the principal components of many outputs.

A calibration fits some dozens of these, to runs that crowd along thin and oblique ridges. The
regression of `from_samples` takes a hundred times as long, and its lengths follow the inputs' own
axes. Here the kernel is k(x, y) = (1 + |(x - y) A|²)^(-p), with a full matrix A that all components
share. Each component has its own variance and its own noise.
"""

import numpy as np
from scipy.spatial.distance import cdist

from kernelgrid._base.arrays import Floats

_POWER = 3.0
"""The p of the rational quadratic kernel. It is analytic, and forgives more than a Gaussian."""
_FIRST_SCALE = 0.15
"""Learning starts from this multiple of the A that whitens the runs' points."""
_PRIOR_WIDTH = 0.3
"""The entries of A have a normal prior of this width around that start."""
_LOG_NOISE = np.log(1e-13), np.log(1e2)
_FIRST_LOG_NOISE = np.log(1e-5)
_NOISE_RATIOS = np.exp(np.linspace(*_LOG_NOISE, 31))
"""The variance of the noise over that of the kernel: its limits, its start, and the values among
which each component chooses."""
_LEARNING_STEPS = 40
_OPTIMISM = 4.0
"""Errors of left-out runs are too small, as A was learned from them too. So their mean square is
multiplied by 1 + c·d/n, for d axes and n runs. This is c."""


class ComponentProcess:
    """The posterior mean and variance of some centred columns."""

    def __init__(self, points: Floats, columns: Floats) -> None:
        count, dim = points.shape
        self._centre = points.mean(axis=0)
        whitening = whitening_of(points)
        self._metric = whitening @ _learned_metric((points - self._centre) @ whitening, columns)
        self._features = (points - self._centre) @ self._metric
        eigenvalues, self._vectors = np.linalg.eigh(self._kernel(points))
        eigenvalues = eigenvalues.clip(0)
        rotated = self._vectors.T @ columns
        spectra = eigenvalues + _NOISE_RATIOS[:, None]
        costs = count * np.log(((1 / spectra) @ rotated**2).clip(1e-300))
        costs += np.log(spectra).sum(axis=1, keepdims=True)
        self._inverse_spectra = 1 / spectra[costs.argmin(axis=0)].T
        self._coefficients = self._vectors @ (rotated * self._inverse_spectra)
        precisions = self._vectors**2 @ self._inverse_spectra
        self._amplitudes = (self._coefficients**2 / precisions).mean(axis=0)
        self._amplitudes *= 1 + _OPTIMISM * dim / count

    def _kernel(self, points: Floats) -> Floats:
        squares = cdist((points - self._centre) @ self._metric, self._features, "sqeuclidean")
        return np.asarray((1 + squares) ** -_POWER)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean of each column at some points, and the variance of its error."""
        kernel = self._kernel(points)
        explained = (kernel @ self._vectors) ** 2 @ self._inverse_spectra
        return kernel @ self._coefficients, (1 - explained).clip(
            _NOISE_RATIOS[0]
        ) * self._amplitudes


def whitening_of(points: Floats) -> Floats:
    """The symmetric matrix that gives some points the identity as their covariance.

    Along a direction in which they do not vary, it is as along their widest one.
    """
    centred = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    widest = variances[-1] or 1.0
    return np.asarray(
        axes / np.sqrt(np.where(variances > 1e-14 * widest, variances, widest)) @ axes.T
    )


def _learned_metric(points: Floats, columns: Floats) -> Floats:
    """The most probable A, if all columns had one variance. So the large ones decide."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import minimize

    count, dim = points.shape
    start = _FIRST_SCALE * np.eye(dim)
    if not columns.any():
        return start
    columns = columns / np.abs(columns).max()
    identity = np.eye(count)

    def cost(vector: Floats) -> tuple[float, Floats]:
        """Minus twice the log-posterior, n log tr(YᵀK⁻¹Y) + log det K + prior, and its gradient."""
        metric = vector[:-1].reshape(dim, dim)
        noise = np.exp(vector[-1])
        features = points @ metric
        base = 1 / (1 + cdist(features, features, "sqeuclidean"))
        kernel = base**_POWER
        lower = np.linalg.cholesky(kernel + (noise + count * 1e-14) * identity)
        root = solve_triangular(lower, identity, lower=True, check_finite=False)
        inverse = root.T @ root
        solved = inverse @ columns
        fit = ((root @ columns) ** 2).sum()
        by_kernel = inverse - count / fit * solved @ solved.T
        by_squares = -_POWER * by_kernel * kernel * base
        by_features = 4 * (by_squares.sum(axis=1)[:, None] * features - by_squares @ features)
        shift = (metric - start) / _PRIOR_WIDTH
        by_metric = points.T @ by_features + 2 * shift / _PRIOR_WIDTH
        value = count * np.log(fit) + 2 * np.log(lower.diagonal()).sum() + (shift**2).sum()
        return float(value), np.append(by_metric, noise * by_kernel.trace())

    def in_even_units(vector: Floats) -> tuple[float, Floats]:
        value, gradient = cost(vector * units)
        return value, gradient * units

    units = np.append(np.full(dim * dim, _FIRST_SCALE / 4), 1.0)
    found = minimize(
        in_even_units,
        np.append(start, _FIRST_LOG_NOISE) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * dim**2 + [_LOG_NOISE],
        options={"maxiter": _LEARNING_STEPS, "ftol": 1e-6},
    )
    return np.asarray((found.x * units)[:-1].reshape(dim, dim))
