"""The probability that a model passes its limit, with all that makes it uncertain."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._base.normal import BAND
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._questions.probability.limit import LimitState
from kernelgrid._questions.probability.sampling import WeightedScores, adapted_mixture

_SAMPLE = 1 << 17
"""With so many points the sampling error of a probability of 1e-6 is below 1%."""
_WITH_ERRORS = 1 << 13
"""The model's error, which costs far more than its value, is taken at so many of them."""
_ADAPTING_SAMPLE = 4096
_ADAPTATIONS = 3
"""The mixture adapts to so many samples of this size."""


class Estimate(NamedTuple):
    """A probability, and the sample that gave it."""

    value: float
    sampling_error: float
    """Half the width of its 95% interval if the model were exact."""
    doubtful_failures: float
    doubtful_successes: float
    """The probabilities of the points that fail, or do not, by less than the model's 95% band."""
    sample: WeightedScores
    points: Floats
    fails: Bools
    """For each point of the sample, whether the model passes the limit."""

    @property
    def interval(self) -> tuple[float, float]:
        """The model's errors are taken to have one sign everywhere, which is the worst case."""
        low = self.value - np.hypot(self.doubtful_failures, self.sampling_error)
        high = self.value + np.hypot(self.doubtful_successes, self.sampling_error)
        return max(float(low), 0.0), min(float(high), 1.0)


def estimate(state: LimitState, mapping: NormalMap, seed: int) -> Estimate:
    """By importance sampling of the failures and of what may be one."""
    rng = np.random.default_rng(seed)

    def log_chance(scores: Floats) -> Floats:
        return np.asarray(log_ndtr(state.standard_excess(mapping(scores))))

    mixture = adapted_mixture(log_chance, mapping.dim, _ADAPTING_SAMPLE, _ADAPTATIONS, rng)
    scores, weights = mixture.sample(_SAMPLE, rng)
    sample = WeightedScores(scores, weights / weights.sum())
    points = mapping(scores)
    excess = state.excess(points)
    fails = excess > 0
    value = min(float(sample.weights @ fails), 1.0)
    # This holds for independent points, and Sobol points do better.
    deviation = np.linalg.norm(sample.weights * (fails - value))

    few = slice(_WITH_ERRORS)
    is_doubtful = np.abs(excess[few]) < BAND * state.errors(points[few])
    doubts = np.where(is_doubtful, sample.first(_WITH_ERRORS).weights, 0.0)
    return Estimate(
        value,
        float(BAND * deviation),
        float(doubts @ fails[few]),
        float(doubts @ ~fails[few]),
        sample,
        points,
        fails,
    )
