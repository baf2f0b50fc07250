"""The columns that are fitted in place of the outputs.

A few outputs are each a column with its own hyperparameters. Many are replaced by their principal
components, which are few if the outputs are a field or a time series. Those are fitted in groups of
doubling size, since later ones are rougher and matter less. Outputs that lack values in different
runs have their own columns, so that each output uses all its values.
"""

import itertools
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._surrogate.approximant import CONSTANT
from kernelgrid._surrogate.tiny_outputs import is_tiny

FEW_OUTPUTS = 12
"""Up to this many outputs are fitted apart. It limits the cost."""
_GROUPS = (0, 1, 3, 7, 15, 31)
"""The first component of each group. The last group has all the rest."""
_ROUNDING = 1e-10
"""A component with less than this share of the first one's size is dropped."""
_FEW_PATTERNS = 4
"""Many outputs are split by the runs that they lack, into at most so many sets. With more patterns
of gaps than that, the gaps are filled from the other outputs."""
_RIDGES = np.logspace(0, -12, 25)
"""Gaps are filled with each of these ridges in turn, as shares of the largest eigenvalue."""


class KernelColumns(NamedTuple):
    """Some columns that share a kernel. Each has the variance 1."""

    rows: Ints
    """The runs at which they have values."""
    values: Floats
    outputs: Ints
    """The outputs to which they add."""
    mixing: Floats
    """What each column (row) adds to each of those outputs, after they are scaled."""
    are_components: bool = False


class OutputBasis(NamedTuple):
    """The outputs are `means + scales * (the sum of each group's values @ mixing)`."""

    groups: list[KernelColumns]
    means: Floats
    scales: Floats

    @classmethod
    def of(cls, outputs: Floats, are_components: bool = False) -> "OutputBasis":
        """The basis for outputs that have NaN for their gaps.

        If they `are_components` of a field already, they keep their sizes beside each other.
        """
        sizes = np.nanmax(np.abs(outputs), axis=0).clip(1e-300)
        means = np.nanmean(outputs / sizes, axis=0) * sizes
        spreads = np.nanstd(outputs / sizes, axis=0) * sizes
        varying = np.flatnonzero(spreads > CONSTANT * sizes)
        scales = np.where(spreads > CONSTANT * sizes, spreads, sizes)
        if are_components and len(varying):
            scales = np.full(len(scales), np.hypot.reduce(spreads) / np.sqrt(len(scales)))
            scaled = (outputs - means) / scales
            rows = np.flatnonzero(~np.isnan(scaled[:, 0]))
            return cls(_components(rows, scaled[np.ix_(rows, varying)], varying), means, scales)
        if len(varying) > FEW_OUTPUTS:
            # The rounding errors of a field's zeros must not become components.
            scales[is_tiny(scales)] = scales.max()
        return cls(_groups((outputs - means) / scales, varying), means, scales)

    @property
    def are_components(self) -> bool:
        return any(group.are_components for group in self.groups)

    def full_mixing(self, group: KernelColumns) -> Floats:
        """A group's mixing, with a column for every output."""
        mixing = np.zeros((len(group.mixing), len(self.means)))
        mixing[:, group.outputs] = group.mixing
        return mixing

    def noise_of(self, group: KernelColumns, noise: Floats) -> Floats:
        """For each of a group's runs, the variance in its columns of independent noise.

        `noise` has the outputs' standard deviations, with a row for each run or one for all.
        """
        unmixing = group.mixing / (group.mixing**2).sum(axis=1, keepdims=True)
        scaled = (noise[group.rows] if len(noise) > 1 else noise) / self.scales
        variances = np.nan_to_num(scaled[:, group.outputs]) ** 2 @ (unmixing**2).mean(axis=0)
        return np.broadcast_to(variances, len(group.rows))


def _groups(scaled: Floats, varying: Ints) -> list[KernelColumns]:
    """The groups for some of the scaled outputs."""
    has_value = ~np.isnan(scaled)
    if len(varying) <= FEW_OUTPUTS:
        return [
            KernelColumns(
                np.flatnonzero(rows), scaled[rows, k, None], np.array([k]), np.ones((1, 1))
            )
            for k, rows in zip(varying, has_value.T[varying], strict=True)
        ]
    rows = np.flatnonzero(has_value[:, varying].any(axis=1))
    values = scaled[np.ix_(rows, varying)]
    if np.isnan(values).any():
        sets = with_like_gaps(np.isnan(values))
        if len(sets) <= _FEW_PATTERNS:
            return [group for outputs in sets for group in _groups(scaled, varying[outputs])]
        values = completed(values)
    return _components(rows, values, varying)


def _components(rows: Ints, values: Floats, varying: Ints) -> list[KernelColumns]:
    """The groups for the principal components of some outputs, which have values in some rows."""
    left, strengths, right = np.linalg.svd(values, full_matrices=False)
    count = int((strengths > _ROUNDING * strengths[0]).sum())
    root = np.sqrt(len(rows))
    mixing = strengths[:count, None] * right[:count] / root
    edges = [*(first for first in _GROUPS if first < count), count]
    return [
        KernelColumns(rows, left[:, part] * root, varying, mixing[part], are_components=True)
        for part in itertools.starmap(slice, itertools.pairwise(edges))
    ]


def with_like_gaps(is_gap: Bools) -> list[Ints]:
    """The outputs (column) in sets that lack the same runs."""
    packed = np.ascontiguousarray(np.packbits(is_gap, axis=0).T)
    patterns = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    return np.split(np.argsort(patterns, kind="stable"), np.cumsum(np.bincount(patterns))[:-1])


def completed(values: Floats) -> Floats:
    """The values with each gap at its conditional mean, given the rest of its output.

    The outputs are taken as draws from one normal distribution over the runs, whose covariance is
    that of the filled values plus a ridge. The ridge falls step by step, which completes a matrix
    of low rank.
    """
    is_gap = np.isnan(values)
    if len(values) > values.shape[1]:  # The smaller covariance is the one that the data determine.
        return completed(values.T).T
    by_pattern = with_like_gaps(is_gap)
    filled = np.where(is_gap, 0.0, values)
    for ridge in _RIDGES.repeat(2):
        eigenvalues, vectors = np.linalg.eigh(filled @ filled.T)
        precision = vectors / (eigenvalues.clip(0) + ridge * eigenvalues[-1]) @ vectors.T
        for columns in by_pattern:
            if len(gaps := np.flatnonzero(is_gap[:, columns[0]])):
                pull = precision[gaps] @ filled[:, columns]
                filled[np.ix_(gaps, columns)] -= np.linalg.solve(
                    precision[np.ix_(gaps, gaps)], pull
                )
    return filled
