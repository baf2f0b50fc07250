"""A small Gaussian process that is quick to learn, for choices that must come before the fit.

Its covariance is A (K + λ I), where K is the product over the axes c of

    1 + Σ_k exp(α_c - β_c (k - 1)) P_k(x) P_k(y)

with the Legendre polynomials P_k. Like the regression, it finds idle inputs, sums and polynomials.
What is too rough for it passes for noise.
"""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.hyperparameters import log_crowding
from kernelgrid._regression.likelihood import cholesky

_DEGREES = 16
_DEGREES_BY_AXES = {1: 48, 2: 32}
"""The polynomials on an axis. Data can resolve more if there are only one or two axes."""
_MEANS = np.array([-3.0, 1.5])
_SHARED_SPREADS = np.array([2.0, 1.0])
_OWN_SPREADS = np.array([3.0, 1.0])
"""The normal priors of α and β. Each is a part that all axes share plus one of the axis's own."""
_NOISE_MEAN = -10.0
_NOISE_SPREAD = 8.0
"""The normal prior of log λ."""
_LARGEST_LOG = 3.0
"""No polynomial's variance has a larger logarithm, which keeps the product in range."""
_STEPS = 25
"""The search ends after so many values of the likelihood. A choice needs no more digits."""


class PilotProcess:
    """The process on some runs, of which the first `learning` set its hyperparameters.

    A vector of those has the shared parts of α and β, the own parts of each axis, and log λ. All
    are in standard deviations from their means.
    """

    def __init__(self, space: InputSpace, unit: Floats, learning: int) -> None:
        axes = Axes.of(space, unit)
        points = axes.map(unit)
        varying = np.flatnonzero(axes.scales).tolist()
        degrees = _DEGREES_BY_AXES.get(len(varying), _DEGREES)
        self._learning = slice(learning)
        self._rows = len(unit)
        self._bases = []
        self._decays = []
        """For each axis and basis function, the factor of β. Names have none."""
        for c in varying:
            if axes.is_named[c]:
                self._bases.append(axes.basis(c, points[:, c], int(axes.names[c])))
                self._decays.append(np.zeros(int(axes.names[c])))
            else:
                self._bases.append(axes.basis(c, points[:, c], degrees + 1)[:, 1:].copy())
                self._decays.append(np.arange(float(degrees)))
        self._means = _MEANS - [log_crowding(len(varying)), 0]

    def _variances(self, vector: Floats) -> list[Floats]:
        """For each axis, those of its basis functions."""
        parts = vector[:-1].reshape(-1, 2)
        by_axis = self._means + _SHARED_SPREADS * parts[0] + _OWN_SPREADS * parts[1:]
        return [
            np.exp((alpha - beta * decays).clip(-100, _LARGEST_LOG))
            for (alpha, beta), decays in zip(by_axis, self._decays, strict=True)
        ]

    def _factor(self, c: int, variances: Floats, rows: slice) -> Floats:
        basis = self._bases[c][rows]
        factor = basis * variances @ basis.T
        factor += 1
        return np.asarray(factor)

    @staticmethod
    def _noise(vector: Floats) -> float:
        return float(np.exp(np.clip(_NOISE_MEAN + _NOISE_SPREAD * vector[-1], -100, 100)))

    def _inverted(self, matrix: Floats, vector: Floats) -> tuple[Floats, float]:
        """For a kernel matrix K: R with RᵀR = (K + λ I)⁻¹, and log det (K + λ I)."""
        from scipy.linalg import lapack

        lower = cholesky(matrix, np.full(len(matrix), self._noise(vector)))
        return lapack.dtrtri(lower, lower=True)[0], float(2 * np.log(lower.diagonal()).sum())

    def inverse_root(self, vector: Floats) -> tuple[Floats, float]:
        """For all runs: R with RᵀR = (K + λ I)⁻¹, and log det (K + λ I)."""
        matrix = np.ones((self._rows, self._rows))
        for c, variances in enumerate(self._variances(vector)):
            matrix *= self._factor(c, variances, slice(None))
        return self._inverted(matrix, vector)

    def _cost(self, vector: Floats, values: Floats) -> tuple[float, Floats]:
        """Minus the logarithm of the posterior probability, for each column; and its gradient."""
        rows, columns = values.shape
        variances = self._variances(vector)
        factors = [self._factor(c, s, self._learning) for c, s in enumerate(variances)]
        matrix = factors[0].copy()
        for factor in factors[1:]:
            matrix *= factor
        root, log_determinant = self._inverted(matrix, vector)
        whitened = root @ values
        amplitudes = (whitened**2).mean(axis=0).clip(1e-300)
        cost = (rows * np.log(amplitudes).mean() + log_determinant + vector @ vector) / 2

        # The derivative of the cost by the matrix is half of these weights.
        solved = root.T @ whitened / np.sqrt(columns * amplitudes)
        weights = root.T @ root - solved @ solved.T
        by_noise = _NOISE_SPREAD * self._noise(vector) * np.trace(weights) / 2
        matrix *= weights
        by_axis = np.empty((len(factors), 2))
        for c, factor in enumerate(factors):
            basis = self._bases[c][self._learning]
            by_factor = np.divide(matrix, factor, out=factor, where=factor != 0)
            by_logs = (by_factor @ basis * basis).sum(axis=0) * variances[c] / 2
            by_axis[c] = by_logs.sum(), -by_logs @ self._decays[c]
        shared = _SHARED_SPREADS * by_axis.sum(axis=0)
        gradient = np.concatenate([shared, (_OWN_SPREADS * by_axis).ravel(), [by_noise]])
        return float(cost), gradient + vector

    def learn(self, values: Floats) -> Floats:
        """The likeliest vector for some columns with the mean 0 and the variance 1."""
        from scipy.optimize import minimize

        start = np.zeros(2 * len(self._bases) + 3)
        options = {"maxfun": _STEPS, "ftol": 1e-4}
        arguments = (values[self._learning],)
        found = minimize(self._cost, start, arguments, jac=True, method="L-BFGS-B", options=options)
        return np.asarray(found.x)
