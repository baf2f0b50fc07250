"""Quasi-random points at which a function can be run."""

from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._inputs.space import InputSpace

_POOL = 1 << 15
"""The points of a ball, a sphere or a region from which runs are drawn."""

Draw = Callable[[Floats], Floats]
"""From uniform numbers to points in the user's coordinates."""


def _drawer(item: Input) -> tuple[int, Draw]:
    """How many uniform numbers a point of an input takes, and the map from them."""
    domain = item.extent
    if isinstance(domain, Continuum) and domain.is_box and not item.measure:
        return item.dim, lambda uniform: domain.place(2 * uniform - 1)
    if isinstance(domain, Continuum) and item.dim > 1 and not item.measure:
        pool = domain.scatter(_POOL)
        pool = domain.place(pool[spatial_order(pool)])
        return 1, lambda uniform: pool[(uniform[:, 0] * len(pool)).astype(np.int64)]
    inverse, place = item.inverse_cdf()[0], _placer(item)
    return 1, lambda uniform: place(inverse(uniform[:, 0]))


def _placer(item: Input) -> Callable[[Floats], Floats]:
    """From unit points to those of the user. Given sites are the only places for a run."""
    from scipy.spatial import cKDTree

    domain = item.extent
    if isinstance(domain, Continuum):
        return domain.place
    assert isinstance(domain, SiteSet)
    sites = domain.points[domain.thinning.rows]
    tree = cKDTree(item.chart.to_unit(sites))
    return lambda unit: sites[tree.query(unit)[1]]


class Drawing:
    """Scrambled Sobol points under the inputs' measures, in the user's coordinates."""

    def __init__(self, space: InputSpace) -> None:
        widths, self._draws = zip(*map(_drawer, space.inputs), strict=True)
        self._edges = np.cumsum(widths)

    def __call__(self, seed: int, count: int) -> Floats:
        """The first points of one sequence."""
        from scipy.stats import qmc

        sequence = qmc.Sobol(int(self._edges[-1]), rng=np.random.default_rng(seed))
        uniform = sequence.random_base2((count - 1).bit_length())[:count]
        parts = np.split(uniform + 2.0 ** -(sequence.bits + 1), self._edges[:-1], axis=1)
        return np.hstack([draw(part) for draw, part in zip(self._draws, parts, strict=True)])
