"""The Gaussian process of one output by which runs are chosen.

It is learned anew for every run and asked hundreds of times, so it is much lighter than a
regression's. For features t, with s = t·t' / d, offsets z = ρ (t - t') and r = |z|, the kernel is

    w₀ (1 + s) + w₁ s² + w₂ Π_c (1 - γ + γ exp(-z_c² / 2)) + w₃ (1 + √5 r + 5 r² / 3) exp(-√5 r).

The product is a Gaussian if the coupling γ is 1, and nears a sum over single inputs as γ falls.
Smooth functions take the first three terms, and are then found to many digits. The Matérn term is
for the others.
"""

import math
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._questions.optimum.scales import InputScale, ValueScale
from kernelgrid._regression.likelihood import cholesky

_PRIORS = np.array(
    [
        (-1.0, 2.0),  # log w₀
        (-2.0, 3.0),  # log w₁
        (-1.0, 3.0),  # log w₂
        (-1.0, 3.0),  # log w₃
        (-12.0, 6.0),  # The log of the variance of the noise. Most simulators have none.
        (0.0, 2.5),  # The bend of the values.
        (0.7, 0.5),  # The power of positive inputs: 1 leaves them, and 0 is the logarithm.
        (0.0, 2.5),  # The logit of γ.
    ]
)
"""The mean and the standard deviation of each normal prior. Values have the variance 1."""
_WEIGHTS = slice(0, 4)
_NOISE = 4
_BEND = 5
_POWER = 6
_COUPLING = 7
_RATES = slice(8, None)
_RATE = 1.5
_RATE_SPREAD = 1.0
"""The prior of each log ρ has the mean log(1.5 / √d), so that distances do not grow with d."""
_FARTHEST = 6.0
"""No hyperparameter goes more standard deviations from its prior's mean. Nothing then overflows."""
_FIRST_NOISE = -5.0
"""Learning starts from this much noise, since the likelihood is flat where there is none."""
_NUGGET = 1e-13
"""This share of the prior variance counts as noise, so that rounding does not steer the fit."""
_MOST_SQUEEZE = 0.5
"""The bend may squeeze the values that are sought by at most this. Gains among them would drown in
the doubt of the others, and all runs would go to far corners."""
_DISTINCT_SHARE = 0.7
"""Values get no bend if fewer than this share are distinct. The likelihood would grow without
bound by putting the pole at a repeated value."""
_LARGEST_SQUARE = 400.0
"""Larger squared offsets would give denormal numbers, which are slow."""
_STEP = 1e-6
"""That of the differences by the bend and the power."""
_ITERATIONS_ANEW = 40
_ITERATIONS_ONWARD = 12
_MOST_LEARNED = 100
"""Learning takes at most so many steps from the prior, so many from earlier hyperparameters, and so
many runs of evenly spaced ranks. That keeps the choice of a run below a second."""


class OutputSample(NamedTuple):
    """The runs of one output."""

    unit: Floats
    values: Floats
    noise: float | None
    """Its standard deviation in the user's units; None to learn it on the scale of the process."""
    sign: float = 0.0
    """1 if low values are sought, -1 if high ones are, and 0 if neither."""
    may_bend: bool = True


class _Kernel:
    """The kernel between two sets of features, with the parts that its derivatives need."""

    def __init__(self, left: Floats, right: Floats, rates: Floats, hyperparameters: Floats) -> None:
        self.weights = np.exp(hyperparameters[_WEIGHTS])
        self.coupling = 1 / (1 + math.exp(-hyperparameters[_COUPLING]))
        by_feature = [np.ascontiguousarray((features * rates).T) for features in (left, right)]
        self.offsets = by_feature[0][:, :, None] - by_feature[1][:, None, :]
        squares = self.offsets**2
        self.factors = np.exp(-0.5 * np.minimum(squares, _LARGEST_SQUARE))
        self.factors *= self.coupling
        self.factors += 1 - self.coupling
        root = np.sqrt(5 * np.minimum(squares.sum(axis=0), _LARGEST_SQUARE))
        decay = np.exp(-root)
        self.matern_pull = 5 / 3 * (1 + root) * decay
        """Minus the Matérn term's derivative by an offset, over that offset."""
        self.products = left @ right.T / left.shape[1]
        matern = (1 + root + root**2 / 3) * decay
        self.terms = np.array(
            [1 + self.products, self.products**2, self.factors.prod(axis=0), matern]
        )
        self.matrix = (self.weights @ self.terms.reshape(4, -1)).reshape(root.shape)

    def gradient(self, by_matrix: Floats, features: Floats) -> tuple[Floats, float, Floats, Floats]:
        """For a kernel of some features with themselves, the derivatives of ½ Σ by_matrix × matrix.

        They are by the log weights, by the logit of γ, by the scaled features ρ t within the
        offsets, and by the features within s.
        """
        linear, quadratic, smooth, matern = self.weights
        by_weights = self.weights * (self.terms.reshape(4, -1) @ by_matrix.ravel()) / 2
        by_product = smooth * by_matrix * self.terms[2]
        constant_shares = (1 - self.coupling) / self.factors
        by_coupling = (1 - self.coupling) * len(self.factors) - constant_shares.sum(axis=0)
        pulls = (constant_shares - 1) * by_product - matern * by_matrix * self.matern_pull
        by_products = by_matrix * (linear + 2 * quadratic * self.products)
        return (
            by_weights,
            float(np.vdot(by_product, by_coupling)) / 2,
            np.einsum("cij,cij->ic", pulls, self.offsets),
            by_products @ features / features.shape[1],
        )


def _noise_variances(runs: OutputSample, scale: ValueScale, hyperparameters: Floats) -> Floats:
    if runs.noise is None:
        return np.full(len(runs.values), math.exp(hyperparameters[_NOISE]))
    return (runs.noise * scale.slope(runs.values)) ** 2


class _NegativeLogDensity:
    """Minus the log posterior of the hyperparameters, as a function of their standard scores."""

    def __init__(self, inputs: InputScale, runs: OutputSample) -> None:
        self._inputs = inputs
        self._runs = runs
        dim = runs.unit.shape[1]
        rates = np.tile([math.log(_RATE / math.sqrt(dim)), _RATE_SPREAD], (dim, 1))
        self.means, self.spreads = np.vstack([_PRIORS, rates]).T
        if not runs.may_bend or len(np.unique(runs.values)) < _DISTINCT_SHARE * len(runs.values):
            self.spreads[_BEND] = 1e-9

    def _scaled(self, hyperparameters: Floats, shift: float) -> tuple[Floats, Floats, float]:
        """The values, the variances of their noise, and the log of the scale's Jacobian."""
        values = self._runs.values
        scale = ValueScale.of(values, hyperparameters[_BEND] + shift)
        jacobian = float(np.log(scale.slope(values) * scale.width).sum())
        return scale.forward(values), _noise_variances(self._runs, scale, hyperparameters), jacobian

    def __call__(self, scores: Floats) -> tuple[float, Floats]:
        from scipy.linalg import lapack

        inputs, runs = self._inputs, self._runs
        hyperparameters = self.means + self.spreads * scores
        rates = np.exp(hyperparameters[_RATES])[inputs.coordinates]
        features = inputs.features(runs.unit, hyperparameters[_POWER])
        values, noise, jacobian = self._scaled(hyperparameters, 0.0)
        kernel = _Kernel(features, features, rates, hyperparameters)
        lower = cholesky(kernel.matrix, noise + _NUGGET * kernel.weights.sum())
        solved = lapack.dpotrs(lower, values, lower=True)[0]
        value = values @ solved / 2 + np.log(lower.diagonal()).sum() - jacobian

        # The derivative of the value by the kernel matrix is half of `by_matrix`.
        inverse = lapack.dtrtri(lower, lower=True)[0]
        by_matrix = inverse.T @ inverse - np.outer(solved, solved)
        by_noise = by_matrix.diagonal() / 2
        gradient = np.zeros(len(scores))
        by_weights, by_coupling, by_scaled, by_features = kernel.gradient(by_matrix, features)
        gradient[_WEIGHTS] = by_weights + _NUGGET * kernel.weights * by_noise.sum()
        gradient[_COUPLING] = by_coupling
        if runs.noise is None:
            gradient[_NOISE] = by_noise @ noise
        by_offsets = by_scaled * rates
        gradient[_RATES] = np.bincount(inputs.coordinates, (by_offsets * features).sum(axis=0))
        bent, bent_noise, bent_jacobian = self._scaled(hyperparameters, _STEP)
        change = solved @ (bent - values) + by_noise @ (bent_noise - noise)
        gradient[_BEND] = (change - bent_jacobian + jacobian) / _STEP
        if inputs.has_power:
            moved = inputs.features(runs.unit, hyperparameters[_POWER] + _STEP)
            gradient[_POWER] = np.vdot(by_features + by_offsets, moved - features) / _STEP
        return float(value + scores @ scores / 2), gradient * self.spreads + scores


def learned(inputs: InputScale, runs: OutputSample, start: Floats | None, *, anew: bool) -> Floats:
    """The most probable hyperparameters, from a start, from the prior if `anew`, or from both."""
    from scipy.optimize import Bounds, minimize

    if len(runs.values) > _MOST_LEARNED:
        ranks = np.linspace(0, len(runs.values) - 1, _MOST_LEARNED).round().astype(np.int64)
        rows = np.argsort(runs.values, kind="stable")[ranks]
        runs = runs._replace(unit=runs.unit[rows], values=runs.values[rows])
    density = _NegativeLogDensity(inputs, runs)
    if not np.ptp(runs.values):
        return np.asarray(density.means)
    lower = np.full(len(density.means), -_FARTHEST)
    upper = -lower
    if runs.sign:
        (lower if runs.sign > 0 else upper)[_BEND] = -runs.sign * _MOST_SQUEEZE / _PRIORS[_BEND, 1]
    attempts = [] if start is None else [(start, _ITERATIONS_ONWARD)]
    if anew or start is None:
        first = density.means.copy()
        first[_NOISE] = _FIRST_NOISE
        attempts.append((first, _ITERATIONS_ANEW))
    ends = [
        minimize(
            density,
            ((hyperparameters - density.means) / density.spreads).clip(lower, upper),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower, upper),
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5, "maxls": 8},
        )
        for hyperparameters, iterations in attempts
    ]
    return np.asarray(density.means + density.spreads * min(ends, key=lambda end: end.fun).x)


class SearchProcess:
    """The posterior of one output. Its means and deviations are on its own `scale`."""

    def __init__(self, inputs: InputScale, runs: OutputSample, hyperparameters: Floats) -> None:
        self.hyperparameters = hyperparameters
        self.scale = ValueScale.of(runs.values, hyperparameters[_BEND])
        self._inputs = inputs
        self._weights = np.exp(hyperparameters[_WEIGHTS])
        self._rates = np.exp(hyperparameters[_RATES])[inputs.coordinates]
        self._features = inputs.features(runs.unit, hyperparameters[_POWER])
        self._values = self.scale.forward(runs.values)
        self._noise = _noise_variances(runs, self.scale, hyperparameters)
        self.noise = math.sqrt(np.median(self._noise))
        """The usual standard deviation of the noise, relative to that of the values."""
        self._solve()

    def _kernel(self, features: Floats) -> Floats:
        return np.asarray(
            _Kernel(features, self._features, self._rates, self.hyperparameters).matrix
        )

    def _solve(self) -> None:
        from scipy.linalg import lapack

        noise = self._noise + _NUGGET * self._weights.sum()
        self._lower = cholesky(self._kernel(self._features), noise)
        self._solved = lapack.dpotrs(self._lower, self._values, lower=True)[0]

    def believe(self, unit: Floats, shift: float) -> None:
        """Allow for runs without a value, as if each gave the mean plus `shift` deviations."""
        means, deviations = self.predict(unit)
        self._values = np.append(self._values, means + shift * deviations)
        self._noise = np.append(self._noise, np.full(len(unit), self.noise**2))
        features = self._inputs.features(unit, self.hyperparameters[_POWER])
        self._features = np.vstack([self._features, features])
        self._solve()

    def predict(self, unit: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, without the noise."""
        from scipy.linalg import lapack

        features = self._inputs.features(unit, self.hyperparameters[_POWER])
        kernel = self._kernel(features)
        whitened = lapack.dtrtrs(self._lower, kernel.T, lower=True)[0]
        squares = (features**2).sum(axis=1) / features.shape[1]
        linear, quadratic, smooth, matern = self._weights
        prior = linear * (1 + squares) + quadratic * squares**2 + smooth + matern
        variances = np.maximum(prior - (whitened**2).sum(axis=0), 1e-15 * prior)
        return kernel @ self._solved, np.sqrt(variances)
