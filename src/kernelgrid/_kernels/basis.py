"""The functions that one level interpolates with: kernel translates and a few monomials."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.search.boxtree import BoxTree, box_tree
from kernelgrid._kernels.profile import Profile

_NEIGHBOR_SAMPLE = 16
"""The most centres whose neighbours are counted. A rough mean is enough, since it serves to
estimate costs and to size the preconditioner."""


def monomials(points: Floats, exponents: Ints) -> Floats:
    """The matrix of each monomial (column) at each point (row)."""
    powers = np.empty((exponents.max(initial=0) + 1, *points.T.shape))
    powers[0], powers[1:] = 1.0, points.T
    np.multiply.accumulate(powers, out=powers)
    values: Floats = powers[exponents[:, 0], 0]
    for c in range(1, points.shape[1]):
        values *= powers[exponents[:, c], c]
    return values.T


@dataclass(frozen=True, eq=False)
class KernelBasis:
    """Kernel translates followed by monomials, as functions of the unit coordinates u.

    There is a translate profile(|u - centre| / radius) for each centre, and a monomial u^e for each
    row e of `exponents`.
    """

    centres: Floats
    """They have shape (centres, dim), and are in `spatial_order`."""
    radius: float
    profile: Profile
    exponents: Ints
    """Each monomial comes after all its divisors."""

    def __len__(self) -> int:
        return len(self.centres) + len(self.exponents)

    @property
    def dim(self) -> int:
        return int(self.centres.shape[1])

    @property
    def without_trend(self) -> "KernelBasis":
        return replace(self, exponents=self.exponents[:0]) if len(self.exponents) else self

    @lazy
    def tree(self) -> BoxTree:
        """The search tree over the centres. If there are none, it holds a placeholder."""
        return box_tree(self.centres if len(self.centres) else np.zeros((1, self.dim)))

    @lazy
    def neighbors(self) -> float:
        """The mean number of centres within the radius of a centre, from a sample."""
        if not len(self.centres):
            return 0.0
        sample = self.centres[:: math.ceil(len(self.centres) / _NEIGHBOR_SAMPLE)]
        if self.dim == 1:
            x = self.centres[:, 0]
            inside = x.searchsorted(sample + self.radius) - x.searchsorted(sample - self.radius)
            return int(inside.sum()) / len(sample)
        return float(np.mean([(self.distances(c[None]) < self.radius).sum() for c in sample]))

    @property
    def terms(self) -> float:
        """About how many functions are nonzero at a point."""
        return self.neighbors + len(self.exponents)

    def distances(self, points: Floats) -> Floats:
        """The matrix of distances from each point (row) to each centre (column)."""
        squared = np.zeros((len(points), len(self.centres)))
        for c in range(self.dim):
            squared += np.subtract.outer(points[:, c], self.centres[:, c]) ** 2
        return np.sqrt(squared, out=squared)

    def translates(self, points: Floats) -> Floats:
        """The dense matrix of each kernel translate (column) at each point (row)."""
        return self.profile(self.distances(points) / self.radius)
