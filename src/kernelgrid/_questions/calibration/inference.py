"""The posterior of the parameters under a predictor: its samples and its highest point."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._questions.calibration.likelihood import Predictor
from kernelgrid._questions.calibration.tempering import Particles, tempered_sample

_CLIMBERS = 48
_GENERATIONS = 60
"""The highest point is sought by differential evolution, from so many of the best samples."""
_FARTHEST_SCORE = 8.0
"""Double precision holds no larger score's probability apart from 1."""


class Inference:
    """Samples in the scores of the prior, which `to_points` maps to the parameters."""

    def __init__(self, space: InputSpace, rng: np.random.Generator, *, for_runs: bool) -> None:
        self.space = space
        self.to_points = NormalMap(space, for_runs=for_runs)
        self._rng = rng

    def from_prior(self, count: int) -> Floats:
        """Some points."""
        return self.to_points(self._rng.standard_normal((count, self.to_points.dim)))

    def sample(
        self, predictor: Predictor, count: int, noise: Floats | None, exponent: float = 1.0
    ) -> Particles:
        """`noise` is as the predictor takes it."""

        def log_likelihood(scores: Floats) -> Floats:
            return predictor.assess(self.to_points(scores), noise).log_likelihood

        return tempered_sample(log_likelihood, self.to_points.dim, count, self._rng, exponent)

    def highest_point(self, predictor: Predictor, particles: Particles) -> Floats:
        """The mode of the posterior. Under a uniform prior, that is the least-squares fit."""
        from scipy.optimize import differential_evolution

        def depth(scores: Floats) -> Floats:
            points = self.to_points(scores.T)
            found = predictor.assess(points, predictor.given_noise)
            return -found.log_likelihood - self._log_prior(points)

        scores = np.unique(particles.scores, axis=0)
        found = differential_evolution(
            depth,
            [(-_FARTHEST_SCORE, _FARTHEST_SCORE)] * self.to_points.dim,
            maxiter=_GENERATIONS,
            tol=0,
            atol=1e-4,
            rng=self._rng,
            polish=False,
            init=np.resize(scores[np.argsort(depth(scores.T))], (_CLIMBERS, scores.shape[1])),
            updating="deferred",
            vectorized=True,
        )
        return np.asarray(self.to_points(found.x[None])[0])

    def _log_prior(self, points: Floats) -> Floats:
        """That of the distributions on lines, each on its direction's own scale."""
        total = np.zeros(len(points))
        unit = self.space.to_unit(points, "clip", ROUNDING)[0]
        for item, column in zip(self.space.inputs, self.space.unit_columns, strict=False):
            if item.measure and item.chart.unit_dim == 1:
                total += np.log(item.measure.density(unit[:, column]))
        return total
