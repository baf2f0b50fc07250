"""The columns that are fitted in place of the outputs.

A few outputs are each a column with its own hyperparameters. Many are replaced by their principal
components, which are few if the outputs are a field or a time series. Those are fitted in groups of
doubling size, since later ones are rougher and matter less.
"""

import itertools
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._surrogate.approximant import CONSTANT
from kernelgrid._surrogate.tiny_outputs import is_tiny

_FEW_OUTPUTS = 12
"""Up to this many outputs are fitted apart. It limits the cost."""
_GROUPS = (0, 1, 3, 7, 15, 31)
"""The first component of each group. The last group has all the rest."""
_ROUNDING = 1e-10
"""A component with less than this share of the first one's size is dropped."""


class OutputBasis(NamedTuple):
    """The outputs are `means + scales * (values @ mixing)`. Each column has the variance 1."""

    values: Floats
    mixing: Floats
    means: Floats
    scales: Floats
    groups: list[slice]

    @classmethod
    def of(cls, outputs: Floats) -> "OutputBasis":
        sizes = np.abs(outputs).max(axis=0).clip(1e-300)
        means, spreads = (
            (outputs / sizes).mean(axis=0) * sizes,
            (outputs / sizes).std(axis=0) * sizes,
        )
        varying = np.flatnonzero(spreads > CONSTANT * sizes)
        scales = np.where(spreads > CONSTANT * sizes, spreads, sizes)
        if len(varying) <= _FEW_OUTPUTS:
            mixing = np.equal.outer(varying, np.arange(len(scales))).astype(float)
            groups = [slice(k, k + 1) for k in range(len(varying))]
            return cls(((outputs - means) / scales)[:, varying], mixing, means, scales, groups)
        # The rounding errors of a field's zeros must not become components.
        scales[is_tiny(scales)] = scales.max()
        left, strengths, right = np.linalg.svd((outputs - means) / scales, full_matrices=False)
        count, root = int((strengths > _ROUNDING * strengths[0]).sum()), np.sqrt(len(outputs))
        edges = [*(first for first in _GROUPS if first < count), count]
        groups = list(itertools.starmap(slice, itertools.pairwise(edges)))
        mixing = strengths[:count, None] * right[:count] / root
        mixing[:, spreads <= CONSTANT * sizes] = 0.0
        return cls(left[:, :count] * root, mixing, means, scales, groups)

    @property
    def are_components(self) -> bool:
        return bool(np.count_nonzero(self.mixing) > len(self.mixing))

    def noise_of(self, group: slice, noise: Floats) -> Floats:
        """For each run, the variance in a group's columns, of independent noise in the outputs.

        `noise` has its standard deviations, with a row for each run or one for all.
        """
        unmixing = self.mixing[group] / (self.mixing[group] ** 2).sum(axis=1, keepdims=True)
        variances = (noise / self.scales) ** 2 @ (unmixing**2).mean(axis=0)
        return np.broadcast_to(variances, len(self.values))
