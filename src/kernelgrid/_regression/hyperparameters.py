"""The hyperparameters of a regression as one vector, which is what the search moves.

The terms of the covariance name theirs, each with a normal prior. Most are a part that all axes
share plus a part of the axis's own, so that what one axis shows informs the others. The vector
holds the shared parts, the own parts of each axis in turn, and then the single numbers. All are in
standard deviations from their means, so the vector's prior is the standard normal. Study files
hold such vectors.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.covariance import TERMS, Covariance
from kernelgrid._regression.covariances.term import Named, Prior, bounded_exp

_NOISE_PRIOR = Prior(mean=-10, spread=8)
"""That of log λ, for the noise ratio λ. It spans exact runs and runs that are mostly noise."""
_PRIORS = {name: prior for kind in TERMS for name, prior in kind.priors.items()}
_PRIORS["log_noise"] = _NOISE_PRIOR
_BY_AXIS = {name: prior for name, prior in _PRIORS.items() if prior.own_spread}
_SINGLE = {name: prior for name, prior in _PRIORS.items() if not prior.own_spread}

_STARTS = (
    {
        "log_linear_variance": -2,
        "log_gaussian_variance": -6,
        "log_rate": 0.5,
        "log_local_weight": -6,
    },
    {
        "log_linear_variance": -4,
        "log_gaussian_variance": 1,
        "log_rate": -0.3,
        "log_local_weight": -14,
    },
)
"""Where the search starts, apart from the means. The likelihood often has one maximum at which the
polynomials lead, and one at which the Gaussians do."""
_STATIONARY = {
    "log_linear_variance": -25,
    "log_gaussian_variance": 8,
    "log_rate": -0.7,
    "log_local_weight": -3,
    "log_noise": -4,
}
"""These turn off the polynomials and the constant. The two Gaussians are much like a Matérn kernel.
"""
_USUAL_AXES = 8
"""With more axes than this, each starts with less effect, so that their product stays moderate."""


class Hyperparameters:
    """The named numbers that a vector stands for."""

    def __init__(self, axes: Axes, vector: Floats) -> None:
        self.axes = axes
        self.vector = vector
        parts = vector[: -len(_SINGLE)].reshape(-1, len(_BY_AXIS))
        self.named: dict[str, Any] = {}
        for (name, prior), part in zip(_BY_AXIS.items(), parts.T, strict=True):
            self.named[name] = prior.mean + prior.spread * part[0] + prior.own_spread * part[1:]
        for (name, prior), part in zip(_SINGLE.items(), vector[-len(_SINGLE) :], strict=True):
            self.named[name] = prior.mean + prior.spread * part

    @property
    def noise(self) -> float:
        """The noise ratio λ: the variance of the noise over that of the smooth term."""
        return float(bounded_exp(self.named["log_noise"]))

    def covariance(self) -> Covariance:
        return Covariance.of(self.axes, self.named)

    def gradient(self, parts: Iterable[Named]) -> Floats:
        """The gradient by the vector, of a sum whose parts have these derivatives by name."""
        by_name: dict[str, Any] = defaultdict(float)
        for part in parts:
            for name, derivative in part.items():
                by_name[name] += derivative
        by_axis = np.column_stack([by_name[name] for name in _BY_AXIS])
        shared = [prior.spread for prior in _BY_AXIS.values()] * by_axis.sum(axis=0)
        own = np.array([prior.own_spread for prior in _BY_AXIS.values()]) * by_axis
        single = [prior.spread * by_name[name] for name, prior in _SINGLE.items()]
        return np.concatenate([shared, own.ravel(), single])


def _vector_of(axes: Axes, named: Named) -> Floats:
    """The vector in which all axes have these values. Whatever is not named is at its mean."""
    shared, single = (
        [(named.get(name, prior.mean) - prior.mean) / prior.spread for name, prior in group.items()]
        for group in (_BY_AXIS, _SINGLE)
    )
    return np.concatenate([shared, np.zeros(len(_BY_AXIS) * len(axes)), single])


def log_crowding(axes: int) -> float:
    """By how much the logarithm of each axis's effect is lowered among so many."""
    return float(np.log(max(axes / _USUAL_AXES, 1)))


def stationary_start(axes: Axes) -> tuple[Floats, Ints, Ints]:
    """A vector for the sum of a Gaussian and a narrower one, and the entries that its search moves.

    Those are the shared rate and the noise, and then the own rate of each axis.
    """
    crowding = log_crowding(len(axes))
    vector = _vector_of(axes, _STATIONARY | {"log_rate": _STATIONARY["log_rate"] - crowding / 2})
    rates = list(_BY_AXIS).index("log_rate") + len(_BY_AXIS) * np.arange(len(axes) + 1)
    return vector, np.array([rates[0], len(vector) - 1]), rates[1:]


def flat_vector(axes: Axes, decay: float) -> Floats:
    """That of a kernel in which a product of polynomials of the total degree k has the variance
    exp(−k · decay), as in a very wide Gaussian."""
    named = {"log_linear_variance": -decay, "geometric_decay": decay, "algebraic_decay": 0}
    return _vector_of(axes, named | {"log_gaussian_variance": -80, "log_local_weight": -80})


def starts(axes: Axes, noise: float) -> list[Floats]:
    """The vectors from which to search, with this noise ratio."""
    crowding = log_crowding(len(axes))
    vectors = []
    for start in _STARTS:
        named = {**start, "log_noise": np.log(noise)}
        named["log_linear_variance"] -= crowding
        named["log_rate"] -= crowding / 2
        vectors.append(_vector_of(axes, named))
    return vectors
