"""Mixtures: shares that are not negative and sum to 1."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, brief, whole_number
from kernelgrid._base.facade import public
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.domain import MIN_DEPTH, Continuum, Domain, Membership
from kernelgrid._inputs.quadrature import Rule, gauss_panels, simplex_rule

MOST_PARTS = 20
"""The quadrature is tested up to here, and a grid already needs a minute to choose its trends."""

_ROUNDED_SHARE = 5e-4
"""Each share may add this to the error of the sum, as it does if it is rounded to three decimals.
Two decimals are not allowed for, since a forgotten part of 1% would then go unnoticed."""

_LINE_NODES = 8
"""The Gauss nodes in each panel of the rule for two parts."""

_MOST_GAUSS_PARTS = 4
"""With more parts, a product of Gauss rules gives one share too few values to resolve a kink."""

_OVERSAMPLING = 4
"""Scattered nodes converge more slowly than Gauss rules, so there are this many times as many."""

_HIGHEST_POWER = 4
"""Scattered nodes are weighted to integrate each share exactly up to this power."""


def shares_from_cube(cube: Floats) -> Floats:
    """Map (0, 1)^n onto the mixtures of n + 1 parts, preserving measure.

    Each part in turn takes a fraction of what is left. With k parts still to come, that fraction
    has the distribution Beta(1, k).
    """
    to_come = np.arange(cube.shape[1], 0, -1)
    left = np.cumprod(cube ** (1 / to_come), axis=1)
    return -np.diff(left, axis=1, prepend=1.0, append=0.0)


@functools.lru_cache(maxsize=2)
def _calibrated_rule(parts: int, count: int) -> Rule:
    """Scattered shares, with the probabilities nearest to equal ones that are exact for quadratics
    and for low powers of single shares."""
    shares = _sobol_shares(parts, count)
    pairs = list(itertools.combinations(range(parts), 2))
    powers = range(2, _HIGHEST_POWER + 1)
    monomials = np.vstack(
        [*(shares[:, i] * shares[:, k] for i, k in pairs), *(shares.T**p for p in powers)]
    )
    # These are the moments of the Dirichlet distribution whose parameters are all 1.
    exact = np.concatenate(
        [
            np.full(len(pairs), 1 / (parts * (parts + 1))),
            *(np.full(parts, 1 / math.comb(parts - 1 + p, p)) for p in powers),
        ]
    )
    multipliers = np.linalg.solve(monomials @ monomials.T, exact - monomials.mean(axis=1))
    return shares, 1 / count + multipliers @ monomials


def _sobol_shares(parts: int, count: int) -> Floats:
    from scipy.stats import qmc

    sequence = qmc.Sobol(parts - 1, rng=np.random.default_rng(0))
    return shares_from_cube(sequence.random_base2((count - 1).bit_length())[:count])


def _checked_names(parts: object) -> tuple[str, ...] | None:
    """The names that a user gave for the parts; None for anything else, such as a count."""
    if isinstance(parts, str | bytes | Set | Mapping):
        raise TypeError(
            "the parts of a simplex must be their number or a list of their names, such as "
            f'["cement", "sand", "water"]; got {brief(parts)}'
        )
    if not isinstance(parts, Iterable):
        return None
    names = list(parts)
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise TypeError(
            f"the names of a simplex's parts must be text, got {brief(names)}. For parts without "
            "names, give their number."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"the parts of a simplex need distinct names, got {brief(names)}")
    return tuple(map(str, names))


class SimplexGeometry(Continuum):
    """A simplex. Each share has a unit coordinate, so that no part is special, and a function of
    a few shares is one of a few coordinates."""

    kind = "Simplex"

    def __init__(self, parts: int | Iterable[str]) -> None:
        self.coordinate_names = _checked_names(parts)
        given = parts if self.coordinate_names is None else len(self.coordinate_names)
        count = whole_number(given, "the number of a simplex's parts", 2, MOST_PARTS)
        self.lower = np.zeros(count)
        self.upper = np.ones(count)
        self.chart = Chart(np.full(count, 0.5), np.full(count, 0.5), "simplex")

    @property
    def format_version(self) -> int:
        return 4

    @property
    def intrinsic_dim(self) -> int:
        return self.dim - 1

    @property
    def unit_volume(self) -> float:
        volume = math.sqrt(self.dim) / math.factorial(self.intrinsic_dim)
        return volume / self.chart.unit_length**self.intrinsic_dim

    def _sum_slack(self, rounding: float) -> float:
        """How far from 1 the sum of the shares may be."""
        return self.dim * (_ROUNDED_SHARE + rounding)

    def padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        # A share that is computed as 1 less all the others has the rounding errors of them all.
        return self.lower - self.dim * rounding, self.upper + self._sum_slack(rounding)

    def contains(self, points: Floats, rounding: float) -> Bools:
        sums_to_one = np.abs(points.sum(axis=1) - 1) <= self._sum_slack(rounding)
        return np.asarray(super().contains(points, rounding) & sums_to_one)

    def membership(self, rounding: float) -> Membership:
        return Membership(slack=self._sum_slack(rounding))

    def why_outside(self, point: Floats) -> str:
        total = float(point.sum())
        if abs(total / 100 - 1) <= self.dim * 10 * _ROUNDED_SHARE:
            return f"the shares sum to {total:.6g} and look like percent, so divide them by 100"
        if abs(total - 1) > self._sum_slack(0.0):
            return (
                f"the shares sum to {total:.6g} and not to 1, so add the part that is missing or "
                "divide them by their sum"
            )
        return "a share is negative"

    def clip(self, points: Floats) -> Floats:
        """The nearest mixture lowers all shares by one amount, and none below zero."""
        shifted = points - points.max(axis=1, keepdims=True)
        largest_first = -np.sort(-shifted, axis=1)
        amounts = (largest_first.cumsum(axis=1) - 1) / np.arange(1, self.dim + 1)
        return np.asarray(np.maximum(shifted - amounts.max(axis=1, keepdims=True), 0.0))

    def place(self, unit: Floats) -> Floats:
        """A part that is absent has a share of exactly zero."""
        shares = np.maximum(self.chart.from_unit(unit), 0.0)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def scatter(self, count: int) -> Floats:
        return self.chart.to_unit(_sobol_shares(self.dim, count))

    def quadrature(self, count: int) -> Rule:
        if self.dim == 2:
            first, weights = gauss_panels(np.linspace(0, 1, count // _LINE_NODES + 1), _LINE_NODES)
            shares = np.hstack([first, 1 - first])
        elif self.dim <= _MOST_GAUSS_PARTS:
            side = math.ceil(count ** (1 / self.intrinsic_dim))
            shares, weights = simplex_rule(self.intrinsic_dim, side)
        else:
            shares, weights = _calibrated_rule(self.dim, _OVERSAMPLING * count)
        return self.chart.to_unit(shares), weights * self.unit_volume

    def population(self, count: int) -> Rule:
        """In a Gauss rule, one share has only a few values, which would be all its quantiles."""
        return self.scatter(count), np.full(count, self.unit_volume / count)

    def depth(self, unit: Floats) -> Floats:
        return np.asarray(np.maximum(self.dim * self.place(unit).min(axis=1), MIN_DEPTH))

    def rim(self, unit: Floats) -> Floats:
        """The pure parts, the even blends of two, and each point less some of its least parts."""
        pure = np.eye(self.dim)
        first, second = np.triu_indices(self.dim, 1)
        shares = self.place(unit)
        ranks = shares.argsort(axis=1).argsort(axis=1)
        absent = 1 + np.arange(len(shares)) % max(self.dim - 2, 1)
        on_faces = np.where(ranks < absent[:, None], 0.0, shares)
        return self.chart.to_unit(np.vstack([pure, pure[first] + pure[second], on_faces]))

    def arguments(self) -> dict[str, Any]:
        return {"parts": list(self.coordinate_names) if self.coordinate_names else self.dim}

    def __repr__(self) -> str:
        return f"Simplex({self.arguments()['parts']!r})"


@public
class Simplex(Domain[SimplexGeometry], geometries=[SimplexGeometry]):
    """A mixture: shares that are not negative and sum to 1. A point has all the shares.

    All mixtures are equally likely, and a Sobol index is that of the mixture as a whole. Shares
    that were rounded to three decimals or more are accepted, and are divided by their sum.

    No share can change alone. So a derivative by a share is that of adding some of that part and
    dividing all shares by their new sum. The difference of two entries of a gradient is the slope
    of replacing one part by the other. For any step d whose entries sum to zero, ``gradient @ d``
    and ``d @ hessian @ d`` are the first and second derivatives along d.

    Parameters
    ----------
    parts : int or list of str
        The number of parts, from 2 to 20, or their names, which then name the columns.

    Examples
    --------
    >>> mortar = Simplex(["cement", "sand", "water"])
    >>> mortar.dim, mortar.names
    (3, ('cement', 'sand', 'water'))
    """

    def __init__(self, parts: int | Iterable[str]) -> None:
        super().__init__(SimplexGeometry(parts))

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of the parts, if they have any."""
        return self._inner.coordinate_names
