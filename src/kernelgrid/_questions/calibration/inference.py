"""The posterior of the parameters under a predictor: its samples and its highest point."""

from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._questions.calibration.likelihood import Predictor, is_plausible
from kernelgrid._questions.calibration.tempering import Particles, tempered_sample

PILOT_SAMPLES = 256
"""So many make a rough posterior."""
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

    def apparent_noise(self, predictor: Predictor) -> Floats:
        """The variance s² of each group, as the residuals of a rough posterior show it."""
        pilot = self.sample(predictor, PILOT_SAMPLES, None)
        return np.asarray(np.median(predictor.assess(self.to_points(pilot.scores), None).noise, 0))

    def misses(self, predictor: Predictor, particles: Particles) -> bool:
        """Whether the noise is known, and cannot explain the residuals of any of the particles."""
        if not predictor.observations.is_noise_known:
            return False
        found = predictor.assess(self.to_points(particles.scores), predictor.given_noise)
        return not is_plausible(found.chi_square.min(), len(predictor.observations.values))

    def posterior(self, predictor: Predictor, count: int) -> tuple[Floats, Floats]:
        """Samples of the parameters, and the highest point.

        If the function cannot fit the data, the likelihood favours the points that the model knows
        least, as its error there excuses the misfit. So the noise is then raised to the apparent
        s², and the likelihood to the power s². That changes nothing where the model is exact.
        """
        noise = predictor.given_noise
        exponent = 1.0
        particles = self.sample(predictor, count, noise)
        if self.misses(predictor, particles):
            noise = self.apparent_noise(predictor).clip(min=1)
            exponent = float(noise[0])
            particles = self.sample(predictor, count, noise, exponent)

        def depth(scores: Floats) -> Floats:
            points = self.to_points(scores.T)
            log_likelihood = predictor.assess(points, noise).log_likelihood
            return -exponent * log_likelihood - self._log_prior(points)

        return self.to_points(particles.scores), self._lowest_point(depth, particles)

    def _lowest_point(self, depth: Callable[[Floats], Floats], particles: Particles) -> Floats:
        """`depth` takes the scores of a point in each column, as SciPy gives them."""
        from scipy.optimize import differential_evolution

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
