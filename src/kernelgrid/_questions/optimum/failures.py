"""Where runs fail: a Gaussian process classifier in Laplace's approximation.

The best design often lies at the edge of a failing region. A regression of the outcomes would need
short lengths for the step there, while the log odds can be smooth, and so carry the edge beyond the
runs. See Rasmussen and Williams, *Gaussian Processes for Machine Learning*, algorithm 3.1.
"""

import itertools

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._questions.optimum.scales import InputScale
from kernelgrid._questions.optimum.search_space import SearchSpace

_AMPLITUDES = 1.0, 1e2, 1e4, 1e6
_LOCAL_SHARES = 1e-3, 1.0
"""The kernel is a ((1 + s)² + b exp(-4 r²)), where s and r² are the features' mean product and mean
squared offset. The likeliest pair (a, b) of these is taken. A small a means chance failures."""
_NEWTON_STEPS = 30
_CONVERGED = 1e-3
"""Newton's method ends when no log odds change by more than this."""


class FailureClassifier:
    """The log odds that a run fails."""

    def __init__(self, space: SearchSpace, finished: Floats, failed: Floats) -> None:
        unit = np.vstack([finished, failed])
        has_failed = np.repeat([0.0, 1.0], [len(finished), len(failed)])
        self._inputs = InputScale(space, unit)
        self._features = self._inputs.features(unit, 1.0)
        fits = {
            pair: _laplace(self._kernel(self._features, *pair), has_failed)
            for pair in itertools.product(_AMPLITUDES, _LOCAL_SHARES)
        }
        self._pair = max(fits, key=lambda pair: fits[pair][0])
        self._coefficients = fits[self._pair][1]

    def _kernel(self, features: Floats, amplitude: float, local_share: float) -> Floats:
        from scipy.spatial.distance import cdist

        dim = features.shape[1]
        quadratic = (1 + features @ self._features.T / dim) ** 2
        local = np.exp(-4 / dim * cdist(features, self._features, "sqeuclidean"))
        return np.asarray(amplitude * (quadratic + local_share * local))

    def log_odds(self, unit: Floats) -> Floats:
        return self._kernel(self._inputs.features(unit, 1.0), *self._pair) @ self._coefficients


def _laplace(kernel: Floats, outcomes: Floats) -> tuple[float, Floats]:
    """The log evidence for a kernel matrix, and the coefficients of the most probable log odds."""
    from scipy.linalg import cho_solve, cholesky
    from scipy.special import expit, log_expit

    odds = np.zeros(len(outcomes))
    for _ in range(_NEWTON_STEPS):
        chances = expit(odds)
        roots = np.sqrt(chances * (1 - chances))
        lower = cholesky(np.eye(len(odds)) + roots[:, None] * kernel * roots, lower=True)
        target = roots**2 * odds + outcomes - chances
        coefficients = target - roots * cho_solve((lower, True), roots * (kernel @ target))
        earlier = odds
        odds = kernel @ coefficients
        if np.abs(odds - earlier).max() < _CONVERGED:
            break
    likelihood = log_expit((2 * outcomes - 1) * odds).sum()
    evidence = likelihood - coefficients @ odds / 2 - np.log(lower.diagonal()).sum()
    return float(evidence), coefficients
