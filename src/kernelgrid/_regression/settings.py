"""The numbers that a regression learns, their prior, and the kernel that they stand for.

The spectrum of an axis is that of the kernel

    1 + Σ_k s_k P_k(x) P_k(y) + a exp(-(ρ (x - y))² / 2),   log s_k = α - β (k - 1) - γ log k + e_k

scaled to a mean variance of 1. The sum learns how smooth the function is along the axis, and only
its first five degrees have an e_k. For names the kernel is 1 + exp(α) [x = y]. The local term has
the rates ρ times one common factor.

Each of these ten numbers is a part that all axes share plus a part of the axis's own. A vector of
settings holds both in standard deviations of their normal priors, and then three more numbers for
the local term and the noise. `benchmarks/samples.py` tunes the priors and the starts.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kernelgrid._base.arrays import Floats
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariance import Covariance

# The order is α, β, γ, e_1 to e_5, log a and log ρ.
_MEAN = np.array([-3, 1, 2, 0, 0, 0, 0, 0, -2, 0.5])
_SHARED = np.array([3, 1.4, 2, 0.5, 0.5, 0.5, 0.5, 0.5, 4, 1])
_OWN = np.array([4, 0.8, 1.5, 0.8, 0.8, 0.8, 0.8, 0.8, 3, 1])
_LOG_A, _LOG_RHO = 8, 9
# These are for the logarithms of w, of the local term's factor on the rates, and of the noise.
_REST_MEAN, _REST_SPREAD = np.array([-5.5, 1, -10]), np.array([4.2, 0.7, 8])

_STARTS = ((-2, -6, 0.5, -6), (-4, 1, -0.3, -14))
"""The α, log a, log ρ and log w from which the search starts: the sum leads in the first, and the
Gaussian in the second."""
_USUAL_AXES = 8
"""With more axes than this, each starts with less effect."""
_DEGREES = {1: 96, 2: 64}
_DEGREE = 33
"""The polynomials on an axis. Data can resolve more of them if there are only one or two axes."""
_LOG_LIMITS = -100.0, 25.0
"""A safety limit on what is exponentiated."""


def starts(axes: Axes, noise: float) -> list[Floats]:
    """The settings from which to search, with this variance of the noise."""
    found, crowding = [], np.log(max(len(axes) / _USUAL_AXES, 1))
    for alpha, log_a, log_rho, log_weight in _STARTS:
        shared = _MEAN.copy()
        shared[[0, _LOG_A, _LOG_RHO]] = alpha - crowding, log_a, log_rho - crowding / 2
        rest = (np.array([log_weight, _REST_MEAN[1], np.log(noise)]) - _REST_MEAN) / _REST_SPREAD
        found.append(np.concatenate([(shared - _MEAN) / _SHARED, np.zeros(10 * len(axes)), rest]))
    return found


def basis_size(axes: Axes, c: int) -> int:
    if axes.names[c] or not axes.scales[c]:
        return max(int(axes.names[c]), 1)
    return _DEGREES.get(int(np.count_nonzero(axes.scales)), _DEGREE)


def _exp(x: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(x, *_LOG_LIMITS)))


@functools.cache
def _tables(count: int) -> tuple[Floats, Floats, Floats]:
    """For so many polynomials: the projection on them from Gauss nodes, the squared distances of
    those nodes, and the derivatives of each log s_k by the first eight numbers.
    """
    nodes, weights = legendre.leggauss(2 * count)
    degrees = np.arange(1, count)
    norms = np.sqrt(2 * np.arange(count) + 1)
    projection = legendre.legvander(nodes, count - 1) * norms * weights[:, None] / 2
    slopes = np.column_stack([degrees**0, 1 - degrees, -np.log(degrees), np.eye(count - 1, 5)])
    return projection, np.subtract.outer(nodes, nodes) ** 2, slopes


def _projected(matrix: Floats, projection: Floats) -> Floats:
    """By SciPy's BLAS, for the reason that `learning.py` gives."""
    from scipy.linalg.blas import dgemm

    return np.asarray(dgemm(1.0, projection, dgemm(1.0, matrix.T, projection), trans_a=True))


class _Spectrum:
    """The spectrum of one axis, from its ten numbers, with what its gradient needs."""

    def __init__(self, numbers: Floats, count: int, is_named: bool) -> None:
        projection, squares, self._slopes = _tables(1 if is_named else count)
        self._by_numbers = np.zeros((10, count, count)) if is_named else None
        if self._by_numbers is not None:
            self._by_numbers[0] = _exp(numbers[0]) * np.eye(count)
            matrix, self._trace = 1 + self._by_numbers[0], 1 + _exp(numbers[0])
            self._mean_variance = np.eye(count) / count
        else:
            self._sums = _exp(self._slopes @ numbers[:_LOG_A])
            exponents = -_exp(2 * numbers[_LOG_RHO]) / 2 * squares
            gaussian = _exp(numbers[_LOG_A]) * _exp(exponents)
            self._gaussian = _projected(gaussian, projection)
            self._by_rate = _projected(2 * exponents * gaussian, projection)
            matrix = self._gaussian + np.diag([1, *self._sums])
            self._trace, self._mean_variance = np.trace(matrix), np.eye(count)
        self.matrix: Floats = matrix / self._trace

    def gradient(self, by_matrix: Floats) -> Floats:
        """The gradient by the ten numbers, from that by the matrix."""
        unscaled = (by_matrix - (by_matrix * self.matrix).sum() * self._mean_variance) / self._trace
        if self._by_numbers is not None:
            return np.asarray((self._by_numbers * unscaled).sum(axis=(1, 2)))
        by_sums = unscaled.diagonal()[1:] * self._sums @ self._slopes
        return np.append(by_sums, [(unscaled * m).sum() for m in (self._gaussian, self._by_rate)])


class Slopes(NamedTuple):
    """The derivatives of some function of a kernel and its noise."""

    spectra: list[Floats]
    log_rates: Floats
    log_weight: float
    log_noise: float


class Settings:
    """The kernel and the noise that a vector of settings stands for."""

    def __init__(self, axes: Axes, vector: Floats) -> None:
        self.vector, parts = vector, vector[:-3].reshape(-1, 10)
        numbers = _MEAN + _SHARED * parts[0] + _OWN * parts[1:]
        log_weight, log_factor, log_noise = _REST_MEAN + _REST_SPREAD * vector[-3:]
        self._spectra = [
            _Spectrum(numbers[c], basis_size(axes, c), axes.is_named[c]) for c in range(len(axes))
        ]
        rates = _exp(numbers[:, _LOG_RHO] + log_factor)
        matrices = [spectrum.matrix for spectrum in self._spectra]
        self.covariance = Covariance(axes, matrices, rates, float(_exp(log_weight)))
        self.noise = float(_exp(log_noise))
        """The variance of the noise, over that of the smooth term."""

    def gradient(self, slopes: Slopes) -> Floats:
        """The gradient by the vector."""
        pairs = zip(self._spectra, slopes.spectra, strict=True)
        by_numbers = np.array([spectrum.gradient(by_matrix) for spectrum, by_matrix in pairs])
        by_numbers[:, _LOG_RHO] += slopes.log_rates
        rest = _REST_SPREAD * [slopes.log_weight, slopes.log_rates.sum(), slopes.log_noise]
        return np.concatenate([_SHARED * by_numbers.sum(axis=0), (_OWN * by_numbers).ravel(), rest])
