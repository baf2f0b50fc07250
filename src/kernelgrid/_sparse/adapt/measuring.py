"""Measuring an interpolant's error on runs that lie off its grid.

Most of that error tends to lie in a small part of the inputs' range, which a dozen plain random
runs miss. So the runs are an importance sample. From a large pool of points under the inputs'
measure, they are drawn more often where the error is expected, and are weighted to undo that. Their
weighted mean square is unbiased whether or not the expectation was right.

The constants were chosen on the tuning problems of `benchmarks/estimate.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._sparse.adapt.energies import ROUNDING
from kernelgrid._surrogate.outputs import ErrorNorm

POOL = 4096
"""Check runs are drawn from so many points, which resolve a region of a thousandth of the range."""
_EVEN_SHARE = 0.5
"""This share of the chances is spread evenly, so that no run has a weight above its inverse."""
LEAST_MOVE = 1e-12
"""A move below this share of an output's size is mostly rounding, and draws no runs."""
_SAFETY = 1.3
"""The factor on a measured error. The RMS of a few runs is more often too low than too high."""
_WORTH_OF_SURPLUSES = 5
"""Where the runs show less error than the surpluses do, the latter count as so many runs."""
_MOST_LOWERED = 0.03
"""The runs lower an estimate to no less than this share. They may all have missed a small region
in which the surpluses have seen an error."""


class CheckSample(NamedTuple):
    """Runs that an interpolant does not pass through. The arrays have a row for each."""

    unit: Floats
    values: Floats
    """They are laid out as the interpolant's outputs, with NaN where a run lacks one."""
    weights: Floats
    may_lower: bool
    """False if there is an error that the runs cannot meet, as between given sites."""

    def errors(self, predicted: Floats, variance: Floats, norm: ErrorNorm) -> Floats:
        """For each output, the RMS residual over the root of the interpolant's `variance`.

        An interpolant that has missed a feature varies too little. So the variance counts as no
        less than the mean square residual, up to the variance of the runs themselves.
        """
        is_known = ~np.isnan(self.values)
        values = np.where(is_known, self.values, predicted).astype(variance.dtype)
        weights = self.weights[:, None] * is_known / is_known.sum(axis=0).clip(1)
        residuals = values - predicted
        residuals[np.abs(residuals) <= ROUNDING * np.abs(values)] = 0
        squares = norm.pooled((weights * residuals**2).sum(axis=0))
        of_runs = norm.pooled(values.var(axis=0))
        variance = np.maximum(variance, np.minimum(squares, of_runs))
        variance = np.where(variance > 0, variance, squares)
        return np.asarray(np.sqrt(squares / np.where(variance > 0, variance, 1)), dtype=np.float64)

    def warped_errors(self, predicted: Floats, sample: Floats, norm: ErrorNorm) -> Floats:
        """The `errors` in the user's units. `sample` has the interpolant at random points."""
        is_known = ~np.isnan(self.values)
        rows = np.vstack([np.where(is_known, self.values, predicted), predicted, sample])
        by_output = rows.reshape(len(rows) * norm.parts, -1)
        rows = norm.warp.invert_in_range(by_output).reshape(rows.shape)
        values, predicted, sample = np.split(rows, [len(predicted), 2 * len(predicted)])
        unwarped = self._replace(values=np.where(is_known, values, np.nan))
        return unwarped.errors(predicted, norm.pooled(sample.var(axis=0)), norm)

    def combined(
        self, expected: Floats, measured: Floats, extent: Floats, norm: ErrorNorm
    ) -> Floats:
        """One estimate from the errors that the surpluses suggest and those of these runs.

        An error that the runs have met is there, so the higher measurement stands. A lower one may
        have missed something: for n runs, it has the weight n / (n + k) in a geometric mean. If
        the error is expected in a region whose probability is `extent`, as beside a singularity,
        n is at most the number of the pool's points in there.
        """
        measured = _SAFETY * measured
        if not self.may_lower:
            return np.asarray(np.maximum(expected, measured))
        counts = norm.pooled((~np.isnan(self.values)).sum(axis=0).astype(np.float64))
        counts = np.minimum(counts, POOL * extent)
        weight = counts / (counts + _WORTH_OF_SURPLUSES)
        mean = measured**weight * expected ** (1 - weight)
        return np.asarray(np.maximum(measured, np.maximum(mean, _MOST_LOWERED * expected)))


def importance(moves: Sequence[Floats], sizes: Floats, norm: ErrorNorm) -> Floats:
    """For each point, its chance of being drawn over the mean chance.

    The error is expected where the interpolant, whose outputs have these `sizes`, has made its
    latest `moves`. All outputs and all moves count alike.
    """
    sizes = np.tile(np.where(sizes > 0, sizes, 1), norm.parts)
    shares = []
    for move in moves:
        squares = norm.pooled((move / sizes) ** 2) + LEAST_MOVE**2
        shares.append((squares / squares.mean(axis=0)).mean(axis=1))
    return np.asarray(_EVEN_SHARE + (1 - _EVEN_SHARE) * np.mean(shares, axis=0))


def importance_sample(chances: Floats, count: int, seed: int) -> tuple[Ints, Floats]:
    """So many distinct positions, by systematic sampling, and their Horvitz-Thompson weights."""
    probabilities = chances * (count / chances.sum())
    while probabilities.max() > 1:  # What a sure position cannot take goes to the others.
        is_sure = probabilities >= 1
        left = (count - is_sure.sum()) / chances[~is_sure].sum()
        probabilities = np.where(is_sure, 1.0, chances * left)
    # Like chances form a stratum. They are rounded, so that rounding errors change no order.
    order = np.argsort(np.round(np.log2(chances)), kind="stable")
    marks = np.arange(count) + np.random.default_rng(seed).random()
    chosen = order[np.searchsorted(np.cumsum(probabilities[order]), marks)]
    return chosen, count / (len(chances) * probabilities[chosen])
