"""Adaptive importance sampling in standard normal scores, by the cross-entropy method.

The sampling density is a mixture. Its wide normals about the origin find the failure regions and
bound the weights, and its unit normals move into the regions (Kurtz and Song, 2013).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.drawing import SobolSequence

_WIDTHS = 1.0, 1.6, 2.6
"""Those of the normals about the origin. With the last, 3% of the points lie beyond a plane that
has the probability 1e-6."""
_DEFENSIVE_SHARE = 0.25
"""The normals about the origin keep this share of an adapted mixture."""
_CENTRES = 12
"""The normals that move. Several of them share a region that is curved."""
_EFFECTIVE_SIZE = 80
"""The weights are tempered until so many points count. Fewer would give noisy centres, and lose the
lesser regions."""
_EM_STEPS = 3
"""The centres need not converge, as any mixture gives an unbiased estimate."""


class WeightedScores(NamedTuple):
    """A sample. The sum of the weights in an event estimates its probability."""

    scores: Floats
    weights: Floats

    def first(self, count: int) -> "WeightedScores":
        """A smaller sample."""
        return WeightedScores(self.scores[:count], self.weights[:count] * len(self.weights) / count)


class NormalMixture(NamedTuple):
    """Round normal distributions, each with a centre (row), a width and a share."""

    centres: Floats
    widths: Floats
    shares: Floats

    @classmethod
    def around(cls, centres: Floats, shares: Floats) -> "NormalMixture":
        """Unit normals at some centres, perhaps none, beside the wide ones."""
        count = len(_WIDTHS)
        shares = np.append(
            np.full(count, _DEFENSIVE_SHARE / count), shares * (1 - _DEFENSIVE_SHARE)
        )
        return cls(
            np.vstack([np.zeros((count, centres.shape[1])), centres]),
            np.append(_WIDTHS, np.ones(len(centres))),
            shares / shares.sum(),
        )

    def sample(self, count: int, rng: np.random.Generator) -> WeightedScores:
        """Scrambled Sobol points. The `count` is a power of two."""
        dim = self.centres.shape[1]
        uniform = SobolSequence(dim + 1, int(rng.integers(1 << 62))).take(count)
        parts = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[:, 0])
        scores = self.centres[parts] + self.widths[parts, None] * ndtri(uniform[:, 1:])
        exponents = -_squared_distances(scores, self.centres) / (2 * self.widths**2)
        exponents += (scores**2).sum(axis=1, keepdims=True) / 2 - dim * np.log(self.widths)
        return WeightedScores(scores, 1 / (count * np.exp(exponents.clip(max=600)) @ self.shares))


def adapted_mixture(
    log_chance: Callable[[Floats], Floats],
    dim: int,
    count: int,
    steps: int,
    rng: np.random.Generator,
) -> NormalMixture:
    """A mixture near the standard normal density times a chance, after `steps` samples."""
    mixture = NormalMixture.around(np.empty((0, dim)), np.empty(0))
    for _ in range(steps):
        scores, weights = mixture.sample(count, rng)
        masses = tempered(np.log(weights) + log_chance(scores), _EFFECTIVE_SIZE)
        counts = masses > 1e-6 * masses.max()
        mixture = _fitted_mixture(scores[counts], masses[counts], rng)
    return mixture


def tempered(logarithms: Floats, size: float) -> Floats:
    """The highest power up to 1 of some weights that has this effective size, with the sum 1.

    If hardly any point fails, this shares the weight among those that come nearest to failing.
    """
    logarithms = logarithms - logarithms.max()

    def weights(log_power: float) -> Floats:
        return np.asarray(softmax(np.exp(log_power) * logarithms))

    low, high = -500.0, 0.0
    while high - low > 0.05:
        middle = (low + high) / 2
        if size * (weights(middle) ** 2).sum() <= 1:
            low = middle
        else:
            high = middle
    return weights(low if high < 0 else 0.0)


def _fitted_mixture(scores: Floats, masses: Floats, rng: np.random.Generator) -> NormalMixture:
    """Expectation maximisation from the start of k-means++, which reaches the small regions too."""
    centres = scores[[np.argmax(masses)]]
    for _ in range(_CENTRES - 1):
        odds = np.sqrt(masses) * _squared_distances(scores, centres).min(axis=1) ** 2 + 1e-300
        centres = np.vstack([centres, scores[rng.choice(len(scores), p=odds / odds.sum())]])
    shares = np.ones(_CENTRES)
    for _ in range(_EM_STEPS):
        memberships = softmax(np.log(shares) - _squared_distances(scores, centres) / 2, axis=1)
        memberships = memberships * masses[:, None] + 1e-300
        shares = memberships.sum(axis=0)
        centres = memberships.T @ scores / shares[:, None]
    # The root favours the lesser regions, whose shares are the least certain.
    return NormalMixture.around(centres, np.sqrt(shares) / np.sqrt(shares).sum())


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    squares = (points**2).sum(axis=1, keepdims=True) + (centres**2).sum(axis=1)
    return np.asarray((squares - 2 * points @ centres.T).clip(0))
