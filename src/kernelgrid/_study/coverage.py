"""How much of the inputs' range the failed runs leave without data.

A run that fails by chance is surrounded by good ones, and the model bridges it. So it does a whole
plane of failures, as where a formula has 0/0. But where the simulator fails in a region, the model
can only guess. The share of that region is that of the points whose nearest run lies in it.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.space import ROUNDING, InputSpace

_SAMPLES = 1024
"""The points at which the share is measured, and the most failures whose neighbours are sought."""
_NEIGHBORS = 2
"""The nearest runs that are looked at around a failed one. On a line, that is one on each side."""
_BY_CHANCE = 1e-3
"""Failures form a region if independent ones would be neighbours so often with less probability."""
_CROWDED = 2.0
"""A few failures prove nothing in that way. They also form a region if most have a failed
neighbour, and that is this many times as common as chance would have it."""
_DRAWS, _COMPARED = 100, 48
"""The failures are compared with so many random sets of runs, of at most so many runs each."""
_UNUSUAL = 4.0
"""They lie together if their mean distance is so many standard deviations below those sets'."""


def uncovered_share(space: InputSpace, points: Floats, failed: Bools) -> float:
    """The probability of the region in which runs fail; zero if they fail here and there."""
    from scipy.spatial import cKDTree

    unit = space.to_unit(points, "extrapolate", ROUNDING)[0]
    sample = unit_sample(space, _SAMPLES)
    on_planes, lost = np.zeros_like(failed), np.zeros(_SAMPLES, dtype=np.bool_)
    for j, item in enumerate(space.inputs):
        if item.chart.unit_dim == 1:
            x, at = unit[:, space.unit_columns[j]], sample[:, space.unit_columns[j]]
            sites, is_dead = _dead_sites(x, failed)
            if item.extent.is_discrete:  # Here a single site has a probability of its own.
                lost |= np.isin(at, sites[is_dead])
            else:
                is_dead &= ~np.append(is_dead[1:], False) & ~np.append(False, is_dead[:-1])
                if len(space) > 1:  # A run that shares the coordinate with no other is no plane.
                    is_dead &= np.unique(x, return_counts=True)[1] > 1
            on_planes |= np.isin(x, sites[is_dead])
    unit, failed = unit[~on_planes], failed[~on_planes]
    if failed.sum() > 1:
        tree, failures = cKDTree(unit), np.flatnonzero(failed)

        def failed_neighbors(runs: Ints) -> Ints:
            ranks = list(range(2, min(_NEIGHBORS + 1, len(unit)) + 1))
            return np.asarray(failed[tree.query(unit[runs], ranks)[1]].sum(axis=1))

        counts = failed_neighbors(failures[:: 1 + len(failures) // _SAMPLES])
        lone = int(on_planes.sum()) if len(space) == 1 else 0  # On a line, a plane is one run.
        rate = (len(failures) + lone - 1) / (len(unit) + lone)
        if _form_a_region(counts, len(counts) + lone, rate):
            nearest = tree.query(sample)[1]
            lost |= failed[nearest] & (failed_neighbors(nearest) > 0)
        elif _lie_together(unit, failures):
            lost |= failed[tree.query(sample)[1]]
    return float(lost.mean())


def _dead_sites(x: Floats, failed: Bools) -> tuple[Floats, Bools]:
    """The values of one coordinate in rising order, and at which of them every run failed."""
    sites, position = np.unique(x, return_inverse=True)
    return sites, np.bincount(position, ~failed) == 0


def _form_a_region(counts: Ints, failures: int, rate: float) -> bool:
    """Whether failures, at this rate and with these counts of failed neighbours, are no chance."""
    from scipy.special import gammainc

    # Each pair of neighbours is met from both ends. By chance, their number is about Poisson.
    pairs, expected = counts.sum() / 2, _NEIGHBORS * failures * rate / 2
    if pairs and gammainc(pairs, expected) < _BY_CHANCE:
        return True
    return bool((counts > 0).sum() > failures / 2 and pairs >= _CROWDED * expected)


def _lie_together(unit: Floats, failures: Ints) -> bool:
    """Whether the failed runs are off centre, or nearer to each other than random runs.

    A design that avoids failures leaves only a few in their region, and those are no neighbours.
    """
    from scipy.spatial.distance import pdist
    from scipy.special import chdtrc

    # By chance, the squared shift of their mean, over its variance, is about chi-squared.
    shift = unit[failures].mean(axis=0) - unit.mean(axis=0)
    covariance = np.atleast_2d(np.cov(unit.T)) * (1 / len(failures) - 1 / len(unit))
    scaled, _, rank, _ = np.linalg.lstsq(covariance, shift)
    if rank and chdtrc(rank, shift @ scaled) < _BY_CHANCE:
        return True
    generator, count = np.random.default_rng(0), min(len(failures), _COMPARED)
    drawn = [pdist(generator.choice(unit, count, replace=False)).mean() for _ in range(_DRAWS)]
    found = pdist(unit[generator.choice(failures, count, replace=False)]).mean()
    return bool(found < np.mean(drawn) - _UNUSUAL * np.std(drawn))
