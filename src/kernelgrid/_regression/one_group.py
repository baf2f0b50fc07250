"""The plain fit of the columns that share a kernel, with noise that may vary."""

from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.normal import MEDIAN_ABSOLUTE
from kernelgrid._regression import noise
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.hyperparameters import Hyperparameters
from kernelgrid._regression.learning import Advance, learn, learn_stationary
from kernelgrid._regression.likelihood import TrainingColumns
from kernelgrid._regression.solving import ValidatedProcess, solve

_MOSTLY_NOISE = 0.4
"""Runs are noisy if the noise makes up this share of a usual left-out variance."""
_PARTLY_NOISE = 0.1
"""A profile is sought from this share on, as a fit with constant noise follows the loudest runs."""
_PASSES = 2
"""The profile and the fit improve each other so many times. Constant noise blurs the quiet parts,
so the first profile is too flat."""
_WORSE = 1.25
"""A profile is dropped if the left-out RMS error grows by more than this factor. Then the runs are
exact, and the function is rough in some places. A smaller growth only undoes an overfit."""
_FEW_PER_AXIS = 25
_FEW_RUNS = 300
_POOR = 0.1
"""A stationary kernel is tried with fewer runs than the first two, and a left-out error above the
third. There the ten hyperparameters of each axis are mostly guesses."""
_FLATTERY = 10.0
_MOST_FLATTERY = 1.4
"""The full kernel has far more hyperparameters, which flatter its left-out error. So the stationary
one may have √(1 + c·d/n) times that error, for d axes and n runs. These are c and the limit."""


def fit_group(
    axes: Axes,
    data: TrainingColumns,
    vector: Floats,
    references: Floats,
    advance: Advance,
    *,
    learns: bool,
) -> tuple[ValidatedProcess, Floats]:
    """The fit with a vector of hyperparameters, and the vector.

    A fit that `learns` may take another vector: a simpler one, or one for noise that varies.
    """

    def solved(data: TrainingColumns, vector: Floats) -> ValidatedProcess:
        hyperparameters = Hyperparameters(axes, vector)
        return solve(hyperparameters.covariance(), hyperparameters.noise, data, references, advance)

    first = solved(data, vector)
    runs = len(data.points)
    is_few = runs < min(_FEW_PER_AXIS * len(axes), _FEW_RUNS) and not axes.is_named.any()
    if learns and is_few and not data.is_exact and first.rms > _POOR:
        simpler = learn_stationary(axes, data, advance)
        rival = solved(data, simpler)
        allowance = min(np.sqrt(1 + _FLATTERY * len(axes) / runs), _MOST_FLATTERY)
        if _is_noisy(rival) and rival.rms < allowance * first.rms:
            first = rival
            vector = simpler
    if data.noise is not None:
        return _with_profile(first, _profile_of_known(axes, data)), vector
    if len(data.points) < noise.FEWEST_RUNS or data.values.shape[1] > 1:
        return first, vector
    if not _is_noisy(first, _PARTLY_NOISE):
        return first, vector
    fit = first
    relearned = vector
    for _ in range(_PASSES):
        if (profile := _profile_of_residuals(fit, data)) is None:
            return first, vector
        weighted = data.with_relative_noise(profile(axes, data.points))
        if learns and fit is first:
            relearned = learn(axes, weighted, advance, vector)
        fit = _with_profile(solved(weighted, relearned), profile)
    if fit.rms > _WORSE * first.rms or not _is_noisy(fit):
        return first, vector
    return fit, relearned


def _is_noisy(fit: ValidatedProcess, share: float = _MOSTLY_NOISE) -> bool:
    return bool(np.median(fit.noise / fit.variances) > share)


def _with_profile(fit: ValidatedProcess, profile: noise.NoiseProfile | None) -> ValidatedProcess:
    return fit._replace(process=replace(fit.process, profile=profile))


def _profile_of_residuals(
    fit: ValidatedProcess, data: TrainingColumns
) -> noise.NoiseProfile | None:
    squares = fit.residuals[:, 0] ** 2
    # The median is not swayed by the loud runs, which a constant noise cannot explain.
    amplitude = np.median(squares / fit.variances) / MEDIAN_ABSOLUTE**2
    of_model = amplitude * (fit.variances - fit.noise).clip(0)
    factors = data.noise_variances(1.0)[fit.rows]
    axes = fit.process.kernel.axes
    return noise.noise_profile(axes, data.points[fit.rows], squares, of_model, factors)


def _profile_of_known(axes: Axes, data: TrainingColumns) -> noise.NoiseProfile | None:
    """That of variances which the user gave for each run, for the noise between the runs."""
    assert data.noise is not None
    if not data.noise.all() or not np.ptp(data.noise):
        return None
    none = np.zeros(len(data.noise))
    return noise.noise_profile(axes, data.points, data.noise, none, none + 1)
