"""A best guess of the values between the sites of a line, against which splines can be judged.

Each run of a few sites around a gap predicts its middle by a polynomial, whose last Newton terms
say how far that can be trusted. The predictions are averaged by that trust, as in a WENO scheme.
So the guess has a high order where the data are smooth, and looks away from a jump.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats

LONGEST = 10
"""The most sites in a stencil: two more than a piece of the highest spline depends on."""
_PREVIOUS_TERM = 0.1
"""The last term can vanish by symmetry, so this share of the term before counts as error too."""
_NOISE_RUNS, _NOISE_QUANTILE, _OF_NORMAL = 400, 0.3, 0.385
"""Noise is measured on at most so many runs of sites, by this quantile of the differences' sizes.
For a standard normal variable that has the last value."""
FEWEST_FOR_NOISE = 10
"""On fewer sites, noise cannot be told from a function that they barely resolve."""
_ZERO = 1e-11
"""A difference below this, in standard deviations, is zero but for floating-point errors."""
_LEVEL = 0.5
_LEVEL_ORDERS = 3
"""Differences have levelled off if they keep this share of their size over so many last orders."""
_SPREAD, _OWN = 2.0, 0.1
"""The squared error of a guess is these multiples of the predictions' variance, and of their mean
squared error. The second keeps the error above zero where the predictions agree by chance."""
_ROUNDING = 1e-14
"""The least error of a prediction, in standard deviations."""


class Guess(NamedTuple):
    """For each gap (row) and column: the value in its middle, and the squared error of that."""

    values: Floats
    squares: Floats
    noise: Floats
    """For each column, the variance of what no polynomial explains."""
    evident_noise: Floats
    """For each column, the variance of what no higher order would explain either."""


def _noise(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The variance that the noise may have, and that which it evidently has.

    The usual size of the differences of any order is no less than the noise. Those of a smooth
    function go on falling with the order, and those of noise level off.
    """
    if len(x) < FEWEST_FOR_NOISE:
        return np.zeros(y.shape[1]), np.zeros(y.shape[1])
    usual = []
    for order in range(2, min(LONGEST, len(x) - 2)):
        runs = np.linspace(0, len(x) - order - 1, min(len(x) - order, _NOISE_RUNS)).astype(np.int64)
        stencils = runs[:, None] + np.arange(order + 1)
        local = (x[stencils] - x[runs, None]) / (x[runs + order] - x[runs])[:, None]
        weights = 1 / (local[:, :, None] - local[:, None] + np.eye(order + 1)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        sizes = np.abs(np.einsum("rk,rkc->rc", weights, y[stencils]))
        usual.append(np.quantile(sizes, _NOISE_QUANTILE, axis=0))
    variances = (np.array(usual) / _OF_NORMAL) ** 2
    is_level = usual[-1] > _LEVEL * usual[-1 - _LEVEL_ORDERS]
    # Values that were rounded to a few digits have low differences that are often exactly zero.
    nonzero = np.where(variances > _ZERO**2, variances, variances[-1])
    return variances.min(axis=0), np.where(is_level, nonzero.min(axis=0), 0)


class _Stencil(NamedTuple):
    """The polynomials of one size and position around some gaps, in the middles of those."""

    gaps: slice
    values: Floats
    squares: Floats
    """The squared errors that their last terms suggest."""


def _stencils(x: Floats, y: Floats) -> Iterator[_Stencil]:
    """All of them. Each comes from a shorter one, by a step of Newton's interpolation."""
    middles, chords = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    differences = np.diff(y, axis=0) / np.diff(x)[:, None]
    # Entry k of these lists is for the stencil that starts k sites before its gap.
    values, terms, products = [chords], [np.diff(y, axis=0) / 2], [-((np.diff(x) / 2) ** 2)]
    for size in range(3, min(LONGEST, len(x)) + 1):
        differences = np.diff(differences, axis=0) / (x[size - 1 :] - x[: 1 - size])[:, None]
        shorter, count = (values, terms, products), len(differences)
        values, terms, products = [], [], []
        for k in range(size - 1):
            # The site that is added is the stencil's first, or for k = 0 its last.
            value, term, product = (part[k - 1][1:] if k else part[0][:-1] for part in shorter)
            gaps, added = slice(k, k + count), x[:count] if k else x[size - 1 :]
            terms.append(product[:, None] * differences)
            values.append(value + terms[-1])
            products.append(product * (middles[gaps] - added))
            squares = terms[-1] ** 2 + (_PREVIOUS_TERM * term) ** 2
            yield _Stencil(gaps, values[-1], squares)
        if size == 3:
            yield _Stencil(slice(None), chords, _chord_error(y, terms) ** 2)


def guess_middles(x: Floats, y: Floats) -> Guess:
    """`x` ascends and has at least three sites. `y` has a row for each, in standard deviations."""
    noise, evident_noise = _noise(x, y)
    # The smallest error in a gap may be an accident, so none counts as less than the second.
    smallest, second = np.full((2, *y[1:].shape), np.inf)
    for gaps, _, squares in _stencils(x, y):
        second[gaps] = np.minimum(second[gaps], np.maximum(smallest[gaps], squares))
        smallest[gaps] = np.minimum(smallest[gaps], squares)
    total, mean, variance, counts = np.zeros((4, *y[1:].shape))
    for gaps, values, squares in _stencils(x, y):  # This is Welford's update.
        weights = 1 / (np.maximum(squares, second[gaps]) + noise + _ROUNDING**2)
        total[gaps] += weights
        share, step = weights / total[gaps], values - mean[gaps]
        mean[gaps] += share * step
        variance[gaps] = (1 - share) * (variance[gaps] + share * step**2)
        counts[gaps] += 1
    return Guess(mean, _SPREAD * variance + _OWN * counts / total, noise, evident_noise)


def _chord_error(y: Floats, bulges: list[Floats]) -> Floats:
    """The error of linear interpolation: the larger bulge of the two parabolas around a gap.

    Next to close sites a parabola is wild, so the error is no more than the values nearby vary.
    """
    bulge, change = np.zeros((2, *y[1:].shape))
    steps = np.abs(np.diff(y, axis=0))
    bulge[:-1], change[:-1] = np.abs(bulges[0]), steps[1:]
    bulge[1:], change[1:] = (
        np.maximum(bulge[1:], np.abs(bulges[1])),
        np.maximum(change[1:], steps[:-1]),
    )
    return np.asarray(np.minimum(bulge, np.maximum(change, steps) / 2))
