"""The model of what one fidelity adds to the coarser ones.

At a level's runs, its difference from the mean of the level below is taken as

    r = Σ_i β_i h_i + δ + ε,    β_i ~ N(0, B_i),    δ ~ GP(0, A k),    ε ~ N(0, σ² + c).

The *regressors* h_i are known from the coarser levels, and c is the variance of those levels' error
at a run. The difference and the regressors are scaled to a mean square of about 1. A level may have
a single run, so A, σ², the B_i and the kernel k all have priors that come from the level below.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.covariance import TERMS, Covariance
from kernelgrid._regression.hyperparameters import Hyperparameters, flat_vector, starts
from kernelgrid._regression.learning import REFINING_ROWS, Advance, descend
from kernelgrid._regression.likelihood import TrainingColumns, cholesky
from kernelgrid._regression.solving import ValidatedProcess, inflation, solve

_NEW_SHARE = 0.1
"""A priori, δ has this share of the difference's mean square."""
_SPREADS = 2.0, 3.0, 2.0
"""The prior spreads of log A, log σ² and each log B_i."""
_TAILS = 4.0
"""Those priors are Student's with so many degrees of freedom, so that runs can overrule them."""
_LOG_LIMITS = -70.0, 12.0
"""The logarithms of the variances are cut to these, so that no step of the search overflows."""
_INHERITED_SPREAD = 0.6
"""A kernel's hyperparameters lie around those of the level below, with this share of the spread
that they have without one."""
_FEWEST_FOR_A_NEW_KERNEL = 4
"""From so many runs on, a kernel is also sought that owes nothing to the level below."""
_START_NOISE = 1e-3
"""That search starts with this noise, over the variance that the regressors leave."""
_DECAYS = {1: 14.0, 2: 9.0}
"""Few runs cannot teach a kernel that δ is a polynomial, so that is tried for these degrees. The
variance of each further degree is exp(−decay) times less, as far as rounding allows."""
_ODDS_AGAINST_A_POLYNOMIAL = 3.5
"""The logarithm of the prior odds."""
_SEARCH_ROWS = 300
_SEARCH_COLUMNS = 8
_STEPS = 50
_QUICK_STEPS = 20
"""Limits on the cost of the search. Refining on more rows takes the smaller number of steps."""
_MANY_RUNS = 40
"""From so many runs on, the left-out errors alone set the size of the error, as in a plain fit."""
_WEIGHT_OF_THE_PRIOR = 4.0
"""With fewer, the posterior of A counts as much as so many left-out runs."""
_INHERITED_RUNS = 20
"""An inherited kernel is overfitted about as little as one learned from so many more runs."""
_AMPLITUDE_GRID = np.linspace(-6.0, 12.0, 37)
"""The posterior of log A is summed at these distances from its mode."""
_VARIATION_POINTS = 128
"""So many reference points measure how much of a kernel is not its constant."""


class Differences(NamedTuple):
    """A level's scaled differences at its runs, for columns that share a kernel."""

    points: Floats
    values: Floats
    regressors: Floats
    """With the axes column, run and regressor."""
    known_variances: Floats
    """For each run: c, and the noise if the user gave it."""

    def take(self, rows: Ints, columns: int | None = None) -> "Differences":
        """Some runs, with the first columns or all."""
        values = self.values[rows, :columns]
        regressors = self.regressors[:columns, rows]
        return Differences(self.points[rows], values, regressors, self.known_variances[rows])


class Inheritance(NamedTuple):
    """What the level below leads one to expect."""

    vector: Floats
    """The hyperparameters of its kernel."""
    noise: float | None
    """The variance σ² on the scale of the difference; None if there is none to learn."""
    shares: Floats
    """The B_i."""


class DifferenceFit(NamedTuple):
    """The posterior of a difference."""

    fit: ValidatedProcess
    """That of δ. Its variances also allow for the doubt in the coefficients."""
    coefficients: Floats
    """The β_i (column) of each column (row)."""
    vector: Floats
    """The hyperparameters that the next level inherits."""


class _Conditioned:
    """Some differences under a covariance A K + D + H B Hᵀ, in which only H differs by column."""

    def __init__(self, data: Differences, matrix: Floats, noise: Floats, shares: Floats) -> None:
        """`matrix` is A K, `noise` the diagonal of D, and `shares` that of B."""
        from scipy.linalg import lapack

        lower = cholesky(matrix, noise)
        self.whitening = lapack.dtrtri(lower, lower=True)[0]
        self.whitened_regressors = self.whitening @ (data.regressors * np.sqrt(shares))
        left, strengths, right = np.linalg.svd(self.whitened_regressors, full_matrices=False)
        values = (self.whitening @ data.values).T
        along = np.einsum("jip,ji->jp", left, values) * strengths / (1 + strengths**2)
        self.standard_coefficients = np.einsum("jp,jpq->jq", along, right)
        """Each β_i over its prior standard deviation."""
        learned = strengths / np.sqrt(1 + strengths**2)
        self.covariances = np.eye(len(shares)) - np.einsum(
            "jpq,jp,jpr->jqr", right, learned**2, right
        )
        """Those of the `standard_coefficients`, for each column."""
        rest = values - np.einsum(
            "jip,jp->ji", self.whitened_regressors, self.standard_coefficients
        )
        self.solved = self.whitening.T @ rest.T
        """The inverse of the covariance times the values."""
        self.corrections = self.whitening.T @ (left * learned[:, None])
        """For each column the U for which that inverse is (A K + D)⁻¹ − U Uᵀ."""
        squares = (rest**2).sum() + (self.standard_coefficients**2).sum()
        volume = 2 * len(values) * np.log(lower.diagonal()).sum() + np.log1p(strengths**2).sum()
        self.misfit = float(squares + volume) / 2
        """Minus the logarithm of the likelihood."""

    def gradient_weights(self) -> Floats:
        """Twice the derivative of the `misfit` by the covariance."""
        factors = np.hstack([self.solved, *self.corrections])
        precision = self.whitening.T @ self.whitening
        return np.asfortranarray(self.solved.shape[1] * precision - factors @ factors.T)

    def left_out_variances(self) -> Floats:
        """For each run and column, that of its value given the other runs."""
        precisions = (self.whitening**2).sum(axis=0)
        corrected = precisions - (self.corrections**2).sum(axis=2)
        return np.asarray(1 / np.maximum(corrected, 1e-14 * precisions).T)


class _Prior(NamedTuple):
    """That of the parameters: a kernel's vector, and then log A, log σ² and each log B_i."""

    vector: Floats
    spread: float
    """That of the vector's entries. With 0 they are fixed."""
    logarithms: Floats
    variation: float
    """The kernel is divided by this, so that A is the variance of δ over the inputs."""
    learns_noise: bool

    def split(self, parameters: Floats) -> tuple[Floats, float, float, Floats]:
        """The vector, the factor of its kernel, σ² and the B_i."""
        variances = np.exp(parameters[len(self.vector) :].clip(*_LOG_LIMITS))
        noise = variances[1] if self.learns_noise else 0.0
        return parameters[: len(self.vector)], variances[0] / self.variation, noise, variances[2:]

    def penalty(self, parameters: Floats) -> tuple[float, Floats]:
        """Minus the logarithm of the density, and its gradient."""
        vector, logarithms = np.split(parameters, [len(self.vector)])
        spreads = np.repeat(_SPREADS, [1, 1, len(logarithms) - 2])
        normal = (vector - self.vector) / (self.spread or 1.0)
        heavy = (logarithms - self.logarithms) / spreads
        value = normal @ normal / 2 + (_TAILS + 1) / 2 * np.log1p(heavy**2 / _TAILS).sum()
        slopes = (_TAILS + 1) * heavy / (_TAILS + heavy**2) / spreads
        return float(value), np.concatenate([normal / (self.spread or 1.0), slopes])


def _likeliest(
    axes: Axes, data: Differences, prior: _Prior, start: Floats, steps: int, advance: Advance
) -> tuple[float, Floats]:
    """Minus the logarithm of the posterior at the best parameters near a start, and those."""
    terms = [kind.on_runs(axes, data.points) for kind in TERMS]

    def objective(parameters: Floats) -> tuple[float, Floats]:
        vector, amplitude, noise, shares = prior.split(parameters)
        hyperparameters = Hyperparameters(axes, vector)
        first, *others = (term.matrix(hyperparameters.named) for term in terms)
        matrix = amplitude * sum(others, first)
        given = _Conditioned(data, matrix, data.known_variances + noise, shares)
        weights = given.gradient_weights()
        # This is ½ Σ weights · matrix, in a form that does not cancel.
        by_diagonal = weights.diagonal() / 2
        squares = given.standard_coefficients**2 + given.covariances.diagonal(axis1=1, axis2=2)
        by_shares = (1 - squares).sum(axis=0) / 2
        by_scale = (data.values.size - (given.solved * data.values).sum()) / 2
        by_amplitude = by_scale - by_shares.sum() - by_diagonal @ (data.known_variances + noise)
        by_vector = np.zeros(len(vector))
        if prior.spread:
            weights *= amplitude
            by_vector = hyperparameters.gradient([term.gradient(weights) for term in terms])
        gradient = np.concatenate([by_vector, [by_amplitude, noise * by_diagonal.sum()], by_shares])
        penalty, slopes = prior.penalty(parameters)
        return given.misfit + penalty, gradient + slopes

    return descend(objective, start, steps, advance)


def _variation(kernel: Covariance, references: Floats) -> float:
    """The variance over the inputs that a draw from the kernel has on average."""
    matrix = kernel(references[:_VARIATION_POINTS], references[:_VARIATION_POINTS])
    return float(max(matrix.diagonal().mean() - matrix.mean(), 1e-12))


def _unexplained(data: Differences) -> float:
    """About the variance that the regressors leave, for the start of a search."""
    freedom = len(data.points) - data.regressors.shape[2]
    if freedom < 2:
        return _NEW_SHARE
    pairs = zip(data.regressors, data.values.T, strict=True)
    squares = [((y - h @ np.linalg.lstsq(h, y)[0]) ** 2).sum() for h, y in pairs]
    return float(max(np.mean(squares) / freedom, 1e-24))


class _Hypothesis(NamedTuple):
    """One kind of δ, and where the search for its parameters starts."""

    prior: _Prior
    start: Floats
    handicap: float = 0.0
    """It is added to minus the logarithm of the posterior."""


def _hypotheses(
    axes: Axes, data: Differences, inherited: Inheritance, references: Floats
) -> Iterator[_Hypothesis]:
    """A kernel like that of the level below, any kernel, and a polynomial of a low degree."""
    runs = len(data.points)
    unexplained = _unexplained(data)
    noise = float(np.clip(inherited.noise or 0.0, 1e-24, 1.0))
    logarithms = np.log([_NEW_SHARE, noise, *inherited.shares])

    def start(vector: Floats, noise: float) -> Floats:
        return np.concatenate([vector, np.log([unexplained, noise]), logarithms[2:]])

    def variation(vector: Floats) -> float:
        return _variation(Hyperparameters(axes, vector).covariance(), references)

    vector = inherited.vector
    learns_noise = inherited.noise is not None
    like_below = _Prior(vector, _INHERITED_SPREAD, logarithms, variation(vector), learns_noise)
    yield _Hypothesis(like_below, start(vector, noise))
    if runs >= _FEWEST_FOR_A_NEW_KERNEL:
        vector = starts(axes, _START_NOISE)[0]
        plain = _Prior(np.zeros(len(vector)), 1.0, logarithms, variation(vector), learns_noise)
        yield _Hypothesis(plain, start(vector, _START_NOISE * unexplained))
    for degree, decay in _DECAYS.items():
        terms = [math.comb(len(axes) + k - 1, k) for k in range(degree + 1)]
        if sum(terms) + 2 <= runs < _MANY_RUNS and not axes.is_named.any():
            vector = flat_vector(axes, decay)
            of_the_degree = terms[-1] * math.exp(-degree * decay)
            polynomial = _Prior(vector, 0.0, logarithms, of_the_degree, learns_noise)
            # That kernel gives the lower degrees a needlessly wide prior, which must not count.
            width = sum(count * (degree - k) * decay / 2 for k, count in enumerate(terms))
            yield _Hypothesis(polynomial, start(vector, noise), _ODDS_AGAINST_A_POLYNOMIAL - width)


def _learn(
    axes: Axes,
    data: Differences,
    inherited: Inheritance,
    references: Floats,
    advance: Advance,
    is_quick: bool,
) -> tuple[_Prior, Floats]:
    """The likeliest parameters, and their prior. The rows must be in a random order."""
    few = data.take(np.arange(len(data.points))[:_SEARCH_ROWS], _SEARCH_COLUMNS)
    steps = _QUICK_STEPS if is_quick else _STEPS
    found = []
    for prior, start, handicap in _hypotheses(axes, few, inherited, references):
        misfit, parameters = _likeliest(axes, few, prior, start, steps, advance)
        found.append((misfit + handicap, parameters, prior))
    _, parameters, prior = min(found, key=lambda entry: entry[0])
    if len(data.points) > _SEARCH_ROWS and not is_quick:
        more = data.take(np.arange(len(data.points)), _SEARCH_COLUMNS)
        parameters = _likeliest(axes, more, prior, parameters, _QUICK_STEPS, advance)[1]
    return prior, parameters


def _expected_amplitude(
    data: Differences, matrix: Floats, prior: _Prior, parameters: Floats
) -> float:
    """The posterior mean of the kernel's factor. Few runs leave it far above the mode."""
    few = data.take(np.arange(len(data.points)), _SEARCH_COLUMNS)
    position = len(prior.vector)
    amplitudes = []
    costs = []
    for shift in _AMPLITUDE_GRID:
        trial = parameters.copy()
        trial[position] += shift
        _, amplitude, noise, shares = prior.split(trial)
        misfit = _Conditioned(few, amplitude * matrix, few.known_variances + noise, shares).misfit
        # δ is a part of the difference, and so can hardly be larger than that.
        excess = max(trial[position], 0.0)
        amplitudes.append(amplitude)
        costs.append(misfit + prior.penalty(trial)[0] + excess**2 / 2)
    return float(np.average(amplitudes, weights=np.exp(min(costs) - np.array(costs))))


def fit_difference(
    axes: Axes,
    data: Differences,
    inherited: Inheritance,
    references: Floats,
    reference_regressors: Floats,
    advance: Advance,
    *,
    is_quick: bool,
) -> DifferenceFit:
    """The posterior, with its error at the `references`, where the regressors are given too."""
    is_few = len(data.points) < _MANY_RUNS
    order = TrainingColumns(data.points, data.values, None).shuffled_rows()
    some = data.take(order[:REFINING_ROWS])
    prior, parameters = _learn(axes, some, inherited, references, advance, is_quick)
    vector, amplitude, noise, shares = prior.split(parameters)
    kernel = Hyperparameters(axes, vector).covariance()
    some = data if is_few else some
    matrix = kernel(some.points, some.points)
    if is_few:
        amplitude = _expected_amplitude(data, matrix, prior, parameters)
    given = _Conditioned(some, amplitude * matrix, some.known_variances + noise, shares)
    coefficients = given.standard_coefficients * np.sqrt(shares)

    rest = data.values - np.einsum("jip,jp->ij", data.regressors, coefficients)
    diagonal = (data.known_variances + noise).clip(1e-200)
    columns = TrainingColumns(data.points, rest, None, diagonal / diagonal.mean())
    fit = solve(kernel, diagonal.mean() / amplitude, columns, references, advance)
    fit = fit._replace(noise_variances=np.full(rest.shape[1], noise))
    if is_few:
        # The runs see the regressors only as far as δ cannot imitate them.
        across = given.whitening @ (amplitude * kernel(data.points, references))
        unseen = reference_regressors * np.sqrt(shares) - across.T @ given.whitened_regressors
        doubts = (unseen @ given.covariances * unseen).sum(axis=2).mean(axis=1).clip(0)
        fit = _with_doubt(fit, given, amplitude, doubts, references)
    return DifferenceFit(fit, coefficients, vector if prior.spread else inherited.vector)


def _with_doubt(
    fit: ValidatedProcess, given: _Conditioned, amplitude: float, doubts: Floats, references: Floats
) -> ValidatedProcess:
    """The fit of few runs, with errors that do not take the coefficients for known.

    The `doubts` are the mean variances that those add to each column.
    """
    variances = given.left_out_variances()
    residuals = given.solved * variances
    count = len(residuals)
    squares = (residuals**2 / variances).sum(axis=0)
    factors = (squares + _WEIGHT_OF_THE_PRIOR) / (count + _WEIGHT_OF_THE_PRIOR)
    factors *= inflation(len(fit.process.kernel.axes), count + _INHERITED_RUNS)
    at_references = fit.process.variances(references)
    amplitudes = factors * (amplitude + doubts / at_references.mean())
    process = replace(fit.process, amplitudes=amplitudes)
    return fit._replace(
        process=process,
        residuals=residuals,
        variances=(factors * variances / amplitudes).mean(axis=1),
        reference_variances=process.error_variances(references, at_references),
    )
