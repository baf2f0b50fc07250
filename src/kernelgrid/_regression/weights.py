"""Runs with weights, which are the precisions of their values up to one factor."""

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.building import GivenRuns, without_copies


def weighted(given: GivenRuns, weights: Floats) -> tuple[GivenRuns, Ints]:
    """Runs with real values whose noise follows positive weights, and their places among the given.

    Equal runs become one with the sum of their weights, and the runs are sorted. So whole weights
    give the very same fit as repeated rows. But where runs are equal by chance, as replicates of a
    count are, each is an observation of the noise and stays.
    """
    count = len(weights)
    has_own_noise = given.noise is not None and len(given.noise) > 1
    keys = [given.unit, given.values.reshape(count, -1)]
    if has_own_noise:
        keys.append(np.asarray(given.noise))
    if not len(without_copies(given.unwarped())[1]):
        keys.append(np.arange(count)[:, None])
    _, kept, places = np.unique(np.hstack(keys), axis=0, return_index=True, return_inverse=True)
    weights = np.asarray(np.bincount(places.ravel(), weights), dtype=float)

    noise = np.asarray(given.noise)[kept] if has_own_noise else given.noise
    relative_noise = None
    if noise is not None and (weights != 1).any():
        noise = noise / np.sqrt(weights)[:, None]
    elif noise is None and np.ptp(weights):
        # Unlike a mean, the median is not decided by one extreme weight.
        relative_noise = np.median(weights) / weights
    merged = GivenRuns(given.unit[kept], given.values[kept], noise, given.request, relative_noise)
    return merged, kept
