"""Filling the gaps in the fields of some runs from the other runs."""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._regression.columns import completed, with_like_gaps

_MOSTLY_THERE = 0.25
"""The values that at most this share of the runs lack are completed together. That converges
slowly for the rarer ones, which are predicted from those instead."""
_RIDGES = np.logspace(0, -12, 13)
"""The ridges of such a prediction to choose from, as shares of the largest eigenvalue."""


def fill_gaps(values: Floats) -> Floats:
    """Fill in place an array with a row for each run. Returns the RMS error of each rare column."""
    is_gap = np.isnan(values)
    shares = is_gap.mean(axis=0)
    is_common = shares <= max(_MOSTLY_THERE, np.quantile(shares, _MOSTLY_THERE))
    common = values[:, is_common]
    means = np.nanmean(common, axis=0)
    common -= means
    if shares[is_common].any() and np.nan_to_num(common).any():
        common = completed(common)
    np.nan_to_num(common, copy=False)
    values[:, is_common] = common + means
    doubts = np.zeros(len(shares))
    rare = np.flatnonzero(~is_common)
    if not len(rare):
        return doubts
    gram = common @ common.T
    for alike in with_like_gaps(is_gap[:, rare]):
        columns = rare[alike]
        lacks = is_gap[:, columns[0]]
        known = values[np.ix_(~lacks, columns)]
        predicted, misses = _ridge_regression(gram[:, ~lacks], lacks, known)
        values[np.ix_(lacks, columns)] = predicted
        doubts[columns] = np.sqrt(lacks.mean() * np.mean(misses**2, axis=0))
    return doubts


def _ridge_regression(gram: Floats, lacks: Bools, known: Floats) -> tuple[Floats, Floats]:
    """The values of the runs that lack them, and the left-out misses of the others.

    The ridge is the one with the least misses. The constant is not shrunk.
    """
    count = len(known)
    contrasts = np.linalg.qr(np.ones((count, 1)), mode="complete")[0][:, 1:]
    eigenvalues, vectors = np.linalg.eigh(contrasts.T @ gram[~lacks] @ contrasts)
    basis = contrasts @ vectors
    projected = basis.T @ known
    trials = []
    for ridge in _RIDGES:
        inverse = 1 / (eigenvalues.clip(0) + ridge * max(eigenvalues[-1], 1e-100))
        weights = basis * inverse @ projected
        trials.append((weights, weights / (basis**2 @ inverse)[:, None]))
    weights, misses = min(trials, key=lambda trial: np.sum(trial[1] ** 2))
    constant = (known - gram[~lacks] @ weights).mean(axis=0)
    return constant + gram[lacks] @ weights, misses
