"""The principal components of the fields of some runs, found without a second copy of them."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._combined.gaps import fill_gaps
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._regression.process import pieces
from kernelgrid._surrogate.approximant import CONSTANT

_ROUNDING = 1e-10
"""A component with less than this share of the first one's size is dropped."""


class Components:
    """Fields as their mean plus `fields(scores)`. A field's RMS is the norm of its scores.

    A gap is filled from the other runs. A value that hardly any run has is *masked*, and is zero.
    """

    def __init__(self, values: Floats) -> None:
        """`values` has a row for each run, with NaN for gaps. Its memory is taken over."""
        is_gap = np.isnan(values)
        rows = np.flatnonzero(~is_gap.all(axis=1))
        self.is_masked = len(values) - is_gap.sum(axis=0) < FEWEST_RUNS
        centred = values if len(rows) == len(values) else values[rows]
        centred[:, self.is_masked] = 0.0
        self._size = max(float(np.nanmax(centred)), -float(np.nanmin(centred)), 1e-300)
        """All numbers are held over this size, which keeps their squares in range."""
        centred /= self._size
        self.doubts = np.zeros(centred.shape[1])
        """For each value, the RMS error over the runs that filling its gaps has brought."""
        if np.isnan(centred).any():
            self.doubts = self._size * fill_gaps(centred)
        mean = centred.mean(axis=0)
        centred -= mean
        self.mean = self._size * mean
        self._centred = centred

        triangle = np.empty((0, len(rows)))
        for part in pieces(centred.shape[1], len(rows), len(rows)):
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, centred[:, part].T]), mode="r"))
        _, strengths, by_run = np.linalg.svd(triangle, full_matrices=False)
        strengths /= np.sqrt(centred.shape[1])
        is_kept = strengths > max(_ROUNDING * strengths[0], CONSTANT * np.sqrt(len(rows)))
        if is_kept.any():
            scores = by_run[is_kept].T * strengths[is_kept]
            self._unmixing = by_run[is_kept] / strengths[is_kept, None]
        else:
            scores = np.zeros((len(rows), 1))
            self._unmixing = scores.T
        self.scores = np.full((len(values), scores.shape[1]), np.nan)
        """A row for each run, which is NaN if the run has no value."""
        self.scores[rows] = self._size * scores

    def fields(self, scores: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """For each row of scores, some of the values of its field, without the mean."""
        return np.asarray(scores @ self._unmixing @ self._centred[:, columns])
