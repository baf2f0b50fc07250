"""From hyperparameters and runs to a process, with its errors on each run when that is left out.

Up to some thousands of runs, each is a centre. Beyond that a subset stands for all, in the
approximation of Snelson and Ghahramani (2006), whose cost is linear in the number of runs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.local import LocalTerm
from kernelgrid._regression.learning import REFINING_ROWS, Advance
from kernelgrid._regression.likelihood import JITTER, TrainingColumns, cholesky, jitter
from kernelgrid._regression.process import Process, pieces

_ALL_CENTRES = 5000
"""Up to this many runs, each is a centre. It limits the cost, which is cubic."""
_OPERATIONS = 4e11
_FEWEST_CENTRES = 2000
_MOST_CENTRES = 4000
"""The centres of many runs are as many as keep runs × centres² below the first, within the others.
"""
_CANDIDATES = 8000
"""The runs from which centres are chosen."""
_EXPLAINED = 1e-3
"""No more centres are chosen once they explain every candidate to this share of the noise."""
_JUDGED_ROWS = 4000
"""Of many runs, so many are left out in turn."""
_NEGLIGIBLE = 3e-3
"""Parts of the kernel are dropped if their variance is below this share of that of a left-out run.
That makes queries faster, and moves them by far less than the model's error."""
_OVERFITTING = 12.0
"""Left-out errors are too small, as the hyperparameters saw every run. So their mean square is
multiplied by 1 + c·d/n, for d axes and n degrees of freedom. This is c."""
_WEIGHT_OF_THE_SIGNAL = 16.0
"""In the amplitude of the errors, that of the fitted signal counts as much as up to so many
left-out runs. It decides where none of those is like a query."""
_UNCHECKED = 1.5
"""The signal's amplitude counts so many times, as no run checks the degrees that the design hides.
"""
_LEAST_CHECKED = 1e-12
"""Left-out runs that are met exactly count as having this share of the signal's amplitude."""
_LUCKY_JUDGES = 80.0
"""Learned coordinates are kept because they did well at m unseen runs, and most of their error lies
in few places. So the mean square is multiplied by 1 + c/m. This is c."""
_REPRODUCED = 1e-5
"""Runs without noise must be met to this many standard deviations."""
_LEAST_WEIGHT = 1e-7
_NARROWINGS = (1, 8, 64)
"""If they are not, a local term of this weight is tried. Its lengths are the runs' spacing over
each of these in turn."""
_NOISE_STEP = 0.1
"""The factor by which a noise that was learned on fewer runs is lowered, while that is likelier."""


class ValidatedProcess(NamedTuple):
    """A process, and how it predicts some runs that it has not seen."""

    process: Process
    rows: Ints
    residuals: Floats
    """For each of those rows and each column: the value less its prediction from the other runs."""
    variances: Floats
    """For each row, the variance that the residual should have on the kernel's scale."""
    noise: Floats
    """The part of that which is noise."""
    freedom: float
    """The effective number of parameters: the trace of the map from the values to the mean."""
    signal: Floats
    """For each column, the square of the mean's norm in the kernel's native space."""
    noise_variances: Floats = np.empty(0)
    """For each column, the mean variance of the noise."""
    reference_variances: Floats = np.empty(0)
    """For each point of a sample of the inputs' measure and each column, that of the error."""

    @property
    def rms(self) -> float:
        """That of the residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def residual_variances(self) -> Floats:
        """Those that the model expects of the residuals, with the noise."""
        return np.outer(self.variances, self.process.amplitudes)

    def reproduces(self, data: TrainingColumns) -> bool:
        """Whether it passes through the runs, if they have no noise."""
        if not data.is_exact:
            return True
        return bool(np.abs(self.process.values(data.points) - data.values).max() < _REPRODUCED)


def solve(
    kernel: Covariance,
    ratio: float,
    data: TrainingColumns,
    references: Floats,
    advance: Advance,
    unseen: Ints | None = None,
) -> ValidatedProcess:
    """The posterior of some columns with this noise ratio, and its errors at the `references`.

    `unseen` are the rows, if any, that had no part in learning the kernel.
    """
    if kernel.is_plain:
        kernel = _truncated(kernel, data, ratio)
        if data.is_exact and len(data.points) <= _ALL_CENTRES:
            kernel = _reproducing(kernel, data)
    if len(data.points) > _ALL_CENTRES:
        fit = _with_fewer_centres(kernel, data, ratio, advance)
    else:
        matrix = kernel(data.points, data.points)
        if len(matrix) > REFINING_ROWS and data.noise is None:
            ratio = _lowered(matrix, data, ratio)
        fit = _with_all_centres(kernel, matrix, data, ratio)
    variances = fit.process.variances(references)
    usual_variance = float(variances.mean())
    squares = fit.residuals**2 / fit.variances[:, None]
    if unseen is None:
        amplitudes = _amplitudes(fit, usual_variance) * inflation(len(kernel.axes), fit.freedom)
        noise_amplitudes = squares.mean(axis=0) * inflation(len(kernel.axes), len(data.points))
    else:  # The unseen runs are few, and may all have missed what is hardest to predict.
        honest = np.isin(fit.rows, unseen)
        amplitudes = np.maximum(*(_amplitudes(fit, usual_variance, x) for x in (honest, None)))
        amplitudes *= 1 + _LUCKY_JUDGES / honest.sum()
        noise_amplitudes = squares[honest].mean(axis=0)
    process = replace(fit.process, amplitudes=amplitudes)
    noise = (
        ratio * noise_amplitudes
        if data.noise is None
        else np.full_like(amplitudes, data.known_noise)
    )
    return fit._replace(
        process=process,
        noise_variances=noise,
        reference_variances=process.error_variances(references, variances),
    )


def inflation(axes: int, freedom: float) -> float:
    """The factor by which left-out squares are too small, as the hyperparameters saw every run."""
    return 1 + _OVERFITTING * axes / min(max(freedom, 1), REFINING_ROWS)


def _amplitudes(
    fit: ValidatedProcess, usual_variance: float, counts: Bools | None = None
) -> Floats:
    """For each column, the factor from the posterior variances to those of the errors.

    A left-out run measures it by its squared residual over its variance v. But on a factorial or a
    sweep, the other runs fix that run far better than they fix a query, whose variance is V on
    average. So it has the weight v / (v + V). What remains is the amplitude of the signal itself,
    which is its squared norm over its degrees of freedom (MacKay, 1992).
    """
    weights = fit.variances / (fit.variances + usual_variance)
    if counts is not None:
        weights = np.where(counts, weights, 0.0)
    weights += 1e-300
    left_out = np.average(fit.residuals**2 / fit.variances[:, None], axis=0, weights=weights)
    of_signal = _UNCHECKED * fit.signal / max(fit.freedom, 1e-9)
    doubt = _WEIGHT_OF_THE_SIGNAL * usual_variance / (usual_variance + fit.variances.mean())
    share = doubt / (doubt + weights.sum())
    # The mean is geometric, since the two are many digits apart where rounding limits the fit.
    return np.asarray(left_out.clip(_LEAST_CHECKED * of_signal) ** (1 - share) * of_signal**share)


def left_out_residuals(kernel: Covariance, data: TrainingColumns, ratio: float) -> Floats:
    """For each run and column, the value less its prediction from the other runs."""
    return _with_all_centres(kernel, kernel(data.points, data.points), data, ratio).residuals


def _truncated(kernel: Covariance, data: TrainingColumns, ratio: float) -> Covariance:
    """Runs without noise must be reproduced, which may take every part of the kernel."""
    if data.noise is not None and not data.noise.all():
        return kernel.truncated(JITTER * _NEGLIGIBLE)
    if len(data.points) > _ALL_CENTRES:
        return kernel.truncated(_NEGLIGIBLE * ratio * len(kernel.axes) / len(data.points))
    lower = cholesky(kernel(data.points, data.points), data.noise_variances(ratio))
    left_out = (1 / _inverse_diagonal(lower) - data.noise_variances(ratio)).clip(JITTER)
    return kernel.truncated(_NEGLIGIBLE * float(np.quantile(left_out, 0.1)))


def _reproducing(kernel: Covariance, data: TrainingColumns) -> Covariance:
    """The kernel; or if it cannot pass through the runs, one with a narrow local term that can.

    Rough values can make the amplitude so large that the jitter passes for their noise.
    """
    from scipy.linalg import cho_solve

    spacing = len(data.points) ** (-1 / len(kernel.axes))
    weight = max(kernel.term(LocalTerm).weight, _LEAST_WEIGHT)
    trial = kernel
    for narrowing in (*_NARROWINGS, 0):
        matrix = trial(data.points, data.points)
        coefficients = cho_solve((cholesky(matrix, np.zeros(len(matrix))), True), data.values)
        if np.abs(matrix @ coefficients - data.values).max() < _REPRODUCED:
            return trial
        rates = np.full(len(kernel.axes), narrowing / spacing)
        trial = kernel.with_term(LocalTerm(kernel.axes, rates, weight))
    return kernel


def _inverse_diagonal(lower: Floats) -> Floats:
    from scipy.linalg import lapack

    return np.asarray((lapack.dtrtri(lower, lower=True)[0] ** 2).sum(axis=0))


def _lowered(matrix: Floats, data: TrainingColumns, ratio: float) -> float:
    """What fewer runs could not tell from noise may be signal in all of them."""
    from scipy.linalg import solve_triangular

    def cost(ratio: float) -> float:
        lower = cholesky(matrix, data.noise_variances(ratio))
        squares = (solve_triangular(lower, data.values, lower=True) ** 2).sum(axis=0)
        return float(np.log(squares).mean() / 2 + np.log(lower.diagonal()).mean())

    least = cost(ratio)
    while ratio > JITTER and (trial := cost(ratio * _NOISE_STEP)) < least:
        ratio *= _NOISE_STEP
        least = trial
    return ratio


def _with_all_centres(
    kernel: Covariance, matrix: Floats, data: TrainingColumns, ratio: float
) -> ValidatedProcess:
    from scipy.linalg import cho_solve

    noise = data.noise_variances(ratio)
    lower = cholesky(matrix, noise)
    coefficients = cho_solve((lower, True), data.values)
    variances = 1 / _inverse_diagonal(lower)
    process = Process(kernel, data.points, coefficients, np.empty(0), noise)
    vars(process)["lower"] = lower
    residuals = coefficients * variances[:, None]
    added = noise + jitter(len(noise)) * matrix.diagonal()
    freedom = float(np.sum(1 - added / variances))
    signal = (coefficients * (data.values - added[:, None] * coefficients)).sum(axis=0).clip(0)
    rows = np.arange(len(noise))
    return ValidatedProcess(process, rows, residuals, variances, noise, freedom, signal)


def _centres(kernel: Covariance, data: TrainingColumns, noise: float) -> Floats:
    """Each is the candidate that those before explain least: a Cholesky's pivots."""
    from scipy.linalg import lapack

    candidates = data.shuffled().points[:_CANDIDATES]
    matrix = np.empty((len(candidates),) * 2)
    for rows in pieces(len(matrix), len(matrix), 1000):
        matrix[rows] = kernel(candidates[rows], candidates)
    tolerance = max(_EXPLAINED * noise, 100 * JITTER * matrix.diagonal().max())
    _, pivots, rank, _ = lapack.dpstrf(matrix.T, tolerance, lower=True, overwrite_a=True)
    most = np.clip(np.sqrt(_OPERATIONS / len(data.points)), _FEWEST_CENTRES, _MOST_CENTRES)
    return np.asarray(candidates[pivots[: max(1, min(rank, int(most)))] - 1])


def _with_fewer_centres(
    kernel: Covariance, data: TrainingColumns, ratio: float, advance: Advance
) -> ValidatedProcess:
    from scipy.linalg import blas, cho_solve, solve_triangular

    noise = data.noise_variances(ratio)
    centres = _centres(kernel, data, float(np.median(noise)))
    count, columns = len(centres), data.values.shape[1]
    prior = Process(kernel, centres, np.zeros((count, columns)), np.empty(0), np.zeros(count))
    normal, right = np.eye(count, order="F"), np.zeros((count, columns))
    # What the centres leave unexplained at a run counts as further noise.
    spreads = kernel.diagonal(data.points)
    for rows in pieces(len(noise), count, 2000):
        whitened = prior.whitened(data.points[rows])
        unexplained = spreads[rows] - np.einsum("ij,ij->j", whitened, whitened)
        spreads[rows] = noise[rows] + np.maximum(unexplained, 100 * JITTER * spreads[rows])
        whitened /= np.sqrt(spreads[rows])
        normal = blas.dsyrk(1.0, whitened, 1.0, normal, lower=True, overwrite_c=True)
        right += blas.dgemm(1.0, whitened, data.values[rows] / np.sqrt(spreads[rows, None]))
        advance(1)
    precision = cholesky(normal + np.tril(normal, -1).T, np.zeros(count))
    weights = cho_solve((precision, True), right)
    coefficients = solve_triangular(prior.lower, weights, lower=True, trans="T")

    judged = np.sort(np.random.default_rng(0).permutation(len(noise))[:_JUDGED_ROWS])
    whitened = prior.whitened(data.points[judged])
    leverages = (solve_triangular(precision, whitened, lower=True) ** 2).sum(axis=0)
    kept = (1 - leverages / spreads[judged]).clip(1e-9)
    residuals = (data.values[judged] - whitened.T @ weights) / kept[:, None]
    process = replace(prior, coefficients=coefficients, precision=precision)
    variances = spreads[judged] / kept
    freedom = count - float(_inverse_diagonal(precision).sum())
    signal = (weights**2).sum(axis=0)
    return ValidatedProcess(process, judged, residuals, variances, noise[judged], freedom, signal)
