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
_RIM_SHARE = 0.25
"""The share of a wide draw that lies on the boundary of such a domain."""
_OVERSHOOT = 1.15
"""A wide draw on a box is stretched by this factor and cut off, so that some lie on its sides."""
_TAIL = 1e-3
"""A wide draw from a distribution ends where a tail has this probability."""

Draw = Callable[[Floats, bool], Floats]
"""From uniform numbers to points in the user's coordinates. If told to, it draws wide."""


def _widened(uniform: Floats) -> Floats:
    """Uniform numbers made denser towards 0 and 1, like Chebyshev's points."""
    return np.asarray((1 - _OVERSHOOT * np.cos(np.pi * uniform)) / 2).clip(0, 1)


def _drawer(item: Input) -> tuple[int, Draw]:
    """How many uniform numbers a point of an input takes, and the map from them."""
    domain = item.extent
    if isinstance(domain, Continuum) and domain.is_box and not item.measure:
        return item.dim, lambda u, wide: domain.place(2 * (_widened(u) if wide else u) - 1)
    if isinstance(domain, Continuum) and item.dim > 1 and not item.measure:
        inside, rim = (
            x[spatial_order(x)] for x in (domain.scatter(_POOL), domain.candidates(_POOL)[_POOL:])
        )

        def from_pool(u: Floats, wide: bool) -> Floats:
            unit = inside[(u[:, 0] * len(inside)).astype(np.int64)]
            if wide and len(rim):
                on_rim = u[:, 0] * len(inside) % 1 < _RIM_SHARE
                unit[on_rim] = rim[(u[on_rim, 0] * len(rim)).astype(np.int64)]
            return domain.place(unit)

        return 1, from_pool
    inverse, place = item.inverse_cdf()[0], _placer(item)
    can_widen = item.chart.unit_dim == 1 and not item.is_unordered
    return 1, lambda u, wide: place(
        inverse(_widened(u[:, 0]).clip(_TAIL, 1 - _TAIL) if wide and can_widen else u[:, 0])
    )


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

    def __call__(self, seed: int, start: int, count: int, *, wide: bool = False) -> Floats:
        """A run of one sequence. Drawn `wide`, its points favour the boundary and the tails."""
        from scipy.stats import qmc

        sequence = qmc.Sobol(int(self._edges[-1]), rng=np.random.default_rng(seed))
        uniform = sequence.random_base2((start + count).bit_length())[start : start + count]
        parts = np.split(uniform + 2.0 ** -(sequence.bits + 1), self._edges[:-1], axis=1)
        return np.hstack([draw(part, wide) for draw, part in zip(self._draws, parts, strict=True)])
