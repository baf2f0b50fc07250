"""What the samples of a posterior show: its modes, and what the measurements leave open."""

import itertools
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.space import ROUNDING, InputSpace

_NEIGHBOURS = 15
"""Samples belong to one mode if a chain of so many nearest neighbours links them."""
_RESCALINGS = 3
"""So many times, each axis is scaled by the usual step to a neighbour. Else the tails of narrow
modes, which lie far apart along the other axes, would be each other's neighbours."""
_LEAST_MODE = 0.01
"""A mode with a smaller share of the samples is not named."""
_UNDETERMINED = 0.7
"""A parameter is undetermined if it keeps this share of the prior's standard deviation."""
_LOOSE = 0.1
_TIED = 0.5
"""One that keeps the first share is tied, if the others would fix it to within the second share of
what is left."""
_OPEN = 0.5
"""Tied parameters are determined only in combination, if one of them keeps this share."""
_ON_A_BOUND = 0.1
"""The best fit is on a bound if it lies within so many of the posterior's standard deviations."""


class Diagnosis(NamedTuple):
    """Parameters are given by the positions of their directions."""

    modes: list[Ints]
    """The samples of each mode, the largest first."""
    undetermined: list[int]
    combined: list[int]
    """Those that are determined only in combination with others."""
    on_a_bound: list[int]
    wrapping: list[int]
    """The determined ones that have samples at both ends of their period."""

    @staticmethod
    def of(space: InputSpace, samples: Floats, prior: Floats, best: Floats) -> "Diagnosis":
        """The spreads are those within the largest mode, as two sharp modes leave nothing open."""
        unit, prior_unit = (space.to_unit(x, "clip", ROUNDING)[0] for x in (samples, prior))
        is_discrete = [item.extent.is_discrete for item in space.inputs]
        modes = _modes(unit, ~np.repeat(is_discrete, np.diff(space.unit_columns)))
        main = unit[modes[0]]
        spreads = samples[modes[0]].std(axis=0)
        kept = np.empty(len(space))
        tied = []
        for j in range(len(space)):
            own = space.unit_slice(j)
            variance = main[:, own].var(axis=0).sum()
            kept[j] = np.sqrt(variance / prior_unit[:, own].var(axis=0).sum().clip(1e-300))
            others = np.delete(main, own, axis=1)
            if kept[j] > _LOOSE and _unexplained(main[:, own], others) < _TIED**2 * variance:
                tied.append(j)
        combined = tied if len(tied) > 1 and kept[tied].max() > _OPEN else []
        alone = [j for j in range(len(space)) if j not in combined]
        determined = [j for j in alone if kept[j] <= _UNDETERMINED]
        return Diagnosis(
            modes=modes,
            undetermined=[j for j in alone if j not in determined],
            combined=combined,
            on_a_bound=[j for j in determined if _is_on_a_bound(space, j, best, spreads)],
            wrapping=[j for j in determined if _wraps(space, j, samples[modes[0]])],
        )


def _modes(unit: Floats, is_continuous: Bools) -> list[Ints]:
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import cKDTree

    distinct, places = np.unique(unit[:, is_continuous], axis=0, return_inverse=True)
    if len(distinct) <= _NEIGHBOURS:
        return [np.arange(len(unit))]
    scaled = distinct / distinct.std(axis=0).clip(1e-300)
    for _ in range(_RESCALINGS):
        some = scaled[:: 1 + len(scaled) // 256]
        steps = scaled[cKDTree(scaled).query(some, _NEIGHBOURS + 1)[1][:, 1:]] - some[:, None]
        scaled = scaled / np.median(np.abs(steps), axis=(0, 1)).clip(1e-6)
    nearest = cKDTree(scaled).query(scaled, _NEIGHBOURS + 1)[1].ravel()
    starts = np.arange(len(distinct)).repeat(_NEIGHBOURS + 1)
    links = coo_array((np.ones(len(starts)), (starts, nearest)), shape=(len(distinct),) * 2)
    labels = csgraph.connected_components(links, directed=False)[1][places.ravel()]
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    count = max(1, int((sizes >= _LEAST_MODE * len(unit)).sum()))
    return [np.flatnonzero(labels == k) for k in order[:count]]


def _unexplained(values: Floats, others: Floats) -> float:
    """The variance of some columns that a quadratic in the `others` leaves."""
    scaled = (others - others.mean(axis=0)) / others.std(axis=0).clip(1e-12)
    products = (a * b for a, b in itertools.combinations_with_replacement(scaled.T, 2))
    terms = np.column_stack([np.ones(len(values)), scaled, *products])
    terms = terms[:, : len(values) // 4]  # More would explain anything.
    misses = values - terms @ np.linalg.lstsq(terms, values)[0]
    return float(misses.var(axis=0).sum())


def _is_on_a_bound(space: InputSpace, j: int, best: Floats, spreads: Floats) -> bool:
    """Whether a small step along one of its coordinates leaves direction j."""
    item = space.inputs[j]
    if item.extent.is_discrete or item.intrinsic_dim < item.dim:
        return False
    own = space.column_slice(j)
    steps = np.diag(_ON_A_BOUND * spreads[own])
    stepped = best[own] + np.vstack([steps, -steps])
    return not item.extent.contains(stepped, ROUNDING).all()


def _wraps(space: InputSpace, j: int, samples: Floats) -> bool:
    """Whether direction j is periodic, and the samples are in its first and its last tenth."""
    item = space.inputs[j]
    shares = (samples[:, space.column_slice(j)] - item.extent.lower) / item.chart.radius[0]
    return bool(item.chart.map == "circle" and shares.min() < 0.1 and shares.max() > 0.9)
