"""Noise whose size varies with the inputs.

The logarithm of its variance is a sum of one function for each of a few axes: a cubic, or a number
for each name. It is fitted to the left-out residuals, whose variance is the noise's plus the
model's own. A replicate leaves a residual that is nearly all noise, and so counts most.
"""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.records import Record
from kernelgrid._regression.axes import Axes

FEWEST_RUNS = 40
"""A variance from fewer runs is uncertain by more than a fifth, which hides any trend."""
_POLYNOMIALS = 4
_PRECISION = 0.5
"""The coefficients of the polynomials up to degree 3 have a normal prior with this precision."""
_EVIDENCE = 7.0
"""An axis is taken if it raises the log likelihood by this, plus the logarithm of the number of
axes, plus one half for each coefficient. Constant normal noise does so in under one fit of 500."""
_MOST_AXES = 5
_MOST_ROWS = 4000
"""These limit the cost."""
_STEPS = 25
"""Fisher scoring takes at most so many steps, each of which changes no logarithm by more than 2."""


@dataclass(frozen=True, eq=False)
class NoiseProfile(Record):
    """The variance of the noise as a function, over its mean at the runs."""

    along: list[int]
    """The axes on which it depends."""
    coefficients: Floats
    """The constant, and then those of each of these axes."""
    limits: Floats
    """The least and the largest logarithm at the runs. It stays between them."""

    def __call__(self, axes: Axes, points: Floats) -> Floats:
        logs = _regressors(axes, points, self.along) @ self.coefficients
        return np.asarray(np.exp(logs.clip(*self.limits)))


def _regressors(axes: Axes, points: Floats, along: list[int]) -> Floats:
    columns = [np.ones((len(points), 1))]
    for c in along:
        if axes.names[c]:
            columns.append(axes.basis(c, points[:, c], int(axes.names[c])))
        else:
            columns.append(axes.basis(c, points[:, c].clip(-1, 1), _POLYNOMIALS)[:, 1:])
    return np.hstack(columns)


def _fitted(
    regressors: Floats, squares: Floats, others: Floats, factors: Floats
) -> tuple[float, Floats]:
    """The log posterior and the coefficients, for residuals of the variance others + noise."""
    coefficients = np.zeros(regressors.shape[1])
    precisions = np.full(len(coefficients), _PRECISION)
    precisions[0] = 1e-6
    for _ in range(_STEPS):
        noise = factors * np.exp(regressors @ coefficients)
        shares = noise / (others + noise)
        slopes = regressors.T @ (shares * (squares / (others + noise) - 1)) / 2
        information = regressors.T * (shares**2 / 2) @ regressors + np.diag(precisions)
        step = np.linalg.solve(information, slopes - precisions * coefficients)
        change = np.abs(regressors @ step).max()
        coefficients += step / max(1.0, change / 2)
        if change < 1e-2:
            break
    variances = others + factors * np.exp(regressors @ coefficients)
    misfit = np.sum(np.log(variances) + squares / variances) + precisions @ coefficients**2
    return float(-misfit / 2), coefficients


def noise_profile(
    axes: Axes, points: Floats, squares: Floats, others: Floats, factors: Floats
) -> NoiseProfile | None:
    """The profile of the noise; None if the runs do not show that it varies.

    The residual of each run has one of the `squares`. Its variance is one of the `others`, plus the
    noise times one of the `factors`.
    """
    rows = slice(None, None, 1 + len(points) // _MOST_ROWS)
    size = squares.mean().clip(1e-300)
    observed = squares[rows] / size, others[rows] / size, factors[rows]
    along: list[int] = []
    best, coefficients = _fitted(_regressors(axes, points[rows], along), *observed)
    while len(along) < _MOST_AXES:
        trials = []
        for c in np.setdiff1d(np.flatnonzero(axes.scales), along).tolist():
            value, fitted = _fitted(_regressors(axes, points[rows], [*along, c]), *observed)
            trials.append((value - (len(fitted) - len(coefficients)) / 2, value, c, fitted))
        winner = max(trials, key=lambda trial: trial[0], default=None)
        if winner is None or winner[0] < best + _EVIDENCE + np.log(len(axes)):
            break
        _, best, c, coefficients = winner
        along.append(c)
    if not along:
        return None
    logs = _regressors(axes, points, along) @ coefficients
    shift = np.log(np.exp(logs).mean())
    coefficients[0] -= shift
    return NoiseProfile(along, coefficients, np.array([logs.min(), logs.max()]) - shift)
