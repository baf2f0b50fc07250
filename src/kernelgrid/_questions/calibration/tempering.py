"""Sequential Monte Carlo with tempering, for a standard normal prior.

The likelihood's exponent rises from 0 in steps. After each, the particles are resampled and moved.
The moves follow a mixture of normal distributions that is fitted to the particles, so they suit
each mode and each piece of a curved ridge, and carry particles between modes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.drawing import SobolSequence

LogLikelihood = Callable[[Floats], Floats]

_KEPT_SHARE = 0.5
"""A step of the exponent leaves this share of the particles effective, as is usual."""
_MOST_STEPS = 200
"""A safety limit. A posterior that is a millionth of the prior in 10 inputs takes about half."""
_MOST_CLUSTERS = 16
_PARTICLES_PER_AXIS = 8
"""The mixture has a cluster for so many particles times the axes plus one, up to the first number.
"""
_CLUSTERING_STEPS = 4
_WIDENING = 1.3
"""The clusters' variances are widened by this factor, so that they overlap and cover the tails."""
_RENEWAL = 0.7
_MOST_MOVES = 12
"""Moves go on until the particles have forgotten this share of their places, or so many times."""
_FINAL_ROUNDS = 3
"""After the last resampling, the particles are renewed so many times."""
_USUAL_ACCEPTANCE = 0.3
"""The length of the local moves is tuned so that this share is accepted."""


class Particles(NamedTuple):
    """Equally weighted scores, with the logarithm of the likelihood at each."""

    scores: Floats
    log_likelihoods: Floats

    def at(self, rows: Ints) -> "Particles":
        return Particles(self.scores[rows], self.log_likelihoods[rows])


def tempered_sample(
    log_likelihood: LogLikelihood,
    dim: int,
    count: int,
    rng: np.random.Generator,
    exponent: float = 1.0,
) -> Particles:
    """A sample of the prior times the likelihood to the `exponent`. `count` is a power of two."""
    scores = ndtri(SobolSequence(dim, int(rng.integers(1 << 32))).take(count))
    particles = Particles(scores, log_likelihood(scores))
    if not np.isfinite(particles.log_likelihoods).any():
        raise ValueError(
            "there are no values to compare with the measurements at any of the parameters that "
            "were tried. Narrow the directions to where the function works."
        )
    mover = _Mover(log_likelihood, rng)
    reached = 0.0
    for _ in range(_MOST_STEPS):
        is_possible = np.isfinite(particles.log_likelihoods)
        particles = particles.at(np.flatnonzero(is_possible))
        falls = particles.log_likelihoods - particles.log_likelihoods.max()
        step = _next_step(falls, exponent - reached)
        is_last = step == exponent - reached
        reached += step
        below = np.cumsum(np.exp(step * falls))
        rows = np.searchsorted(below, (np.arange(count) + rng.random()) / count * below[-1])
        particles = particles.at(rng.permutation(rows))
        for _ in range(_FINAL_ROUNDS if is_last else 1):
            particles = mover.renewed(particles, reached)
        if is_last:
            return particles
    raise ValueError(
        "the measurements fix the parameters more finely than they can be sampled. Narrow the "
        "directions, or give a larger sigma."
    )


def _next_step(falls: Floats, most: float) -> float:
    """The rise of the exponent, for log-likelihoods less their largest."""
    from scipy.optimize import brentq

    def surplus(log_step: float) -> float:
        weights = np.exp(np.exp(log_step) * falls)
        return float(weights.sum() ** 2 / (weights**2).sum() / len(falls) - _KEPT_SHARE)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, np.log(-0.1 / falls.min()), np.log(most), xtol=1e-3)))


class _NormalMixture:
    """One normal distribution for each cluster of some points."""

    def __init__(self, points: Floats, rng: np.random.Generator) -> None:
        dim = points.shape[1]
        count = int(np.clip(len(points) // (_PARTICLES_PER_AXIS * (dim + 1)), 1, _MOST_CLUSTERS))
        # The number varies, as a plain posterior is served best by few, and a curved one by many.
        labels = _k_means(points, int(rng.integers(count // 2, count)) + 1, rng)
        clusters = [points[labels == k] for k in np.unique(labels)]
        clusters = [x for x in clusters if len(np.unique(x[:, 0])) > dim + 1] + [points]
        sizes = np.array([len(x) for x in clusters], dtype=float)
        sizes[-1] = len(points) / len(clusters)
        self._weights = sizes / sizes.sum()
        self._means = np.array([x.mean(axis=0) for x in clusters])
        covariances = np.array([np.atleast_2d(np.cov(x.T)) for x in clusters])
        covariances += np.eye(dim) * (1e-13 * covariances + 1e-24)
        self._roots = np.linalg.cholesky(_WIDENING * covariances)
        self._inverse_roots = np.linalg.inv(self._roots)

    def log_parts(self, points: Floats) -> Floats:
        """For each cluster (row) and point, the logarithm of its part in the density."""
        whitened = (points - self._means[:, None]) @ self._inverse_roots.transpose(0, 2, 1)
        log_sizes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        heights = np.log(self._weights) - log_sizes
        return np.asarray(heights[:, None] - (whitened**2).sum(axis=2) / 2)

    def step(
        self, points: Floats, log_parts: Floats, lengths: Floats, rng: np.random.Generator
    ) -> Floats:
        """A move that is reversible for the mixture: a Crank-Nicolson step in a point's cluster.

        A length of 1 gives an independent point, of any cluster.
        """
        odds = np.where(lengths == 1, np.log(self._weights)[:, None], log_parts)
        chosen = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
        shocks = np.einsum("nij,nj->ni", self._roots[chosen], rng.standard_normal(points.shape))
        kept = np.sqrt(1 - lengths**2)[:, None] * (points - self._means[chosen])
        return np.asarray(self._means[chosen] + kept + lengths[:, None] * shocks)


def _k_means(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The cluster of each point, by a few of Lloyd's steps."""
    from scipy.cluster.vq import vq

    scaled = (points - points.mean(axis=0)) / points.std(axis=0).clip(1e-300)
    labels = vq(scaled, scaled[rng.choice(len(points), count, replace=False)])[0]
    for _ in range(_CLUSTERING_STEPS):
        centres = np.array([scaled[labels == k].mean(axis=0) for k in np.unique(labels)])
        labels = vq(scaled, centres)[0]
    return np.asarray(labels)


class _Mover:
    """Metropolis-Hastings moves, of which half are local. It tunes their length as it goes."""

    def __init__(self, log_likelihood: LogLikelihood, rng: np.random.Generator) -> None:
        self._log_likelihood = log_likelihood
        self._rng = rng
        self._length = 0.5

    def renewed(self, particles: Particles, exponent: float) -> Particles:
        """The particles after enough moves that leave the tempered posterior as it is."""
        rng = self._rng
        scores = particles.scores.copy()
        levels = particles.log_likelihoods.copy()
        mixture = _NormalMixture(scores, rng)
        parts = mixture.log_parts(scores)

        def log_weights(x: Floats, log_likelihoods: Floats, log_parts: Floats) -> Floats:
            posterior = exponent * log_likelihoods - (x**2).sum(axis=1) / 2
            return np.asarray(posterior - logsumexp(log_parts, axis=0))

        weights = log_weights(scores, levels, parts)
        memory = np.ones(len(scores))
        for _ in range(_MOST_MOVES):
            is_local = rng.random(len(scores)) < 0.5
            lengths = np.where(is_local, self._length, 1.0)
            tried = mixture.step(scores, parts, lengths, rng)
            tried_levels = self._log_likelihood(tried)
            tried_parts = mixture.log_parts(tried)
            tried_weights = log_weights(tried, tried_levels, tried_parts)
            moves = -rng.exponential(size=len(scores)) < tried_weights - weights
            scores[moves] = tried[moves]
            levels[moves] = tried_levels[moves]
            weights[moves] = tried_weights[moves]
            parts[:, moves] = tried_parts[:, moves]
            memory[moves] *= np.sqrt(1 - lengths[moves] ** 2)
            self._length *= np.exp(moves[is_local].mean() - _USUAL_ACCEPTANCE)
            self._length = min(self._length, 0.95)
            if memory.mean() < 1 - _RENEWAL:
                break
        return Particles(scores, levels)
