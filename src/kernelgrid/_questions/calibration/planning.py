"""The runs of a calibration: an even first round, then rounds from a widened posterior."""

import math

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._designs.greedy import fewest_to_judge, lacking_at_first
from kernelgrid._designs.rule import Planning
from kernelgrid._questions.calibration.component_process import whitening_of
from kernelgrid._questions.calibration.emulator import Emulator
from kernelgrid._questions.calibration.inference import PILOT_SAMPLES, Inference
from kernelgrid._questions.calibration.measurements import FlatObservations
from kernelgrid._questions.calibration.readout import Readout

_FIRST_SHARE = 0.3
"""This share of the budget is spread over the prior, so that every mode has runs near it."""
_ROUND_SHARE = 0.07
"""A later round has this share of the budget. The runs close in from round to round."""
_SHARING = 2
"""With several workers, about so many rounds are open at a time."""
_EXPONENT = 1 / 3
"""Runs follow the likelihood to this power, as if the noise had three times its variance. So they
surround the posterior, and also go where only the fit's error makes a match possible."""
_PARTICLES_PER_RUN = 4
_MOST_PARTICLES = 4096
"""A round is chosen among so many samples for each of its runs, up to the second number."""


def next_points(planning: Planning, observations: FlatObservations, seed: int) -> Floats:
    """A round, once there are runs to tell the shape of a value."""
    runs = planning.runs
    share = _ROUND_SHARE / (_SHARING if planning.is_shared else 1)
    count = planning.round_of(math.ceil(share * planning.budget))
    readout = Readout(runs, observations)
    if len(readout.points) < fewest_to_judge(runs.space):
        return planning.search.spread(runs.all_points, count)
    emulator = Emulator(runs.space, readout, observations)
    rng = np.random.default_rng([seed, len(runs.all_points)])
    inference = Inference(runs.space, rng, for_runs=True)
    wanted = int(np.clip(_PARTICLES_PER_RUN * count, PILOT_SAMPLES, _MOST_PARTICLES))
    size = 1 << (wanted - 1).bit_length()
    noise = emulator.given_noise
    particles = None if noise is None else inference.sample(emulator, size, noise, _EXPONENT)
    if particles is None or inference.misses(emulator, particles):
        # The noise is held fixed, as a power of the likelihood with a free one has no peak.
        noise = inference.apparent_noise(emulator)
        particles = inference.sample(emulator, size, noise, _EXPONENT)
    candidates = inference.to_points(particles.scores[np.argsort(-particles.log_likelihoods)])
    candidates = candidates[planning.search.are_new(candidates, runs.all_points)]
    chosen = candidates[:0]
    if len(candidates):
        unit = planning.search.unit
        chosen = candidates[_far_apart(unit(candidates), unit(runs.all_points), count)]
    # Among given sites, all that fit may have had their run.
    others = planning.search.spread(np.vstack([runs.all_points, chosen]), count - len(chosen))
    return np.vstack([chosen, others])


def first_round(planning: Planning) -> int:
    """The size of a round that is spread over the prior; 0 once none is needed."""
    first = int(_FIRST_SHARE * planning.budget)
    return lacking_at_first(planning, first, fewest_to_judge(planning.runs.space))


def _far_apart(candidates: Floats, earlier: Floats, count: int) -> list[int]:
    """The first candidate, and then each time the farthest one from all points so far.

    Distances are Mahalanobis', so that the runs span a thin posterior in every direction.
    """
    from scipy.spatial import cKDTree

    whitening = whitening_of(candidates)
    whitened = candidates @ whitening
    distances = cKDTree(earlier @ whitening).query(whitened)[0]
    chosen = [0]
    while len(chosen) < min(count, len(candidates)):
        distances = np.minimum(distances, np.linalg.norm(whitened - whitened[chosen[-1]], axis=1))
        distances[chosen] = -1.0
        chosen.append(int(distances.argmax()))
    return chosen
