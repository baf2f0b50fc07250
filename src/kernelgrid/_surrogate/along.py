"""Sobol indices along one direction: over the others at each of its sites, and for all together.

With V_j(s) a part of the variance at the site s, the index of the whole curve is E V_j(s) / E V(s).
So a site counts by how much the other directions change the value there (Lamboni, Monod and
Makowski, 2011).
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, at_each_site
from kernelgrid._base.memory import require_memory
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._surrogate.approximant import CONSTANT, Approximant, Variances
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.results import Sobol
from kernelgrid._surrogate.sampling import Sampler

_ON_A_RANGE = 101
"""The sites across a range that has none of its own."""
MOST_SAMPLED_SITES = 256
"""Indices that must be sampled are found at no more sites than this. It limits the cost."""
_ROUGH_ACCURACY = 0.5
"""What the sampler is asked for. It aims at a fiftieth of that, unless the model is slow."""
_PILOT = 256
_MATTERS = 0.3
"""The standard error is that of the sites which have this share of the largest standard deviation,
on so many points."""


class Along(NamedTuple):
    """The indices along a direction."""

    indices: Sobol
    spreads: Floats
    """For each output, the RMS over the sites of its standard deviation."""


def _sites(item: Input, most: int | None) -> Floats:
    """The user's own sites in their order, as far as there may be so many; or else some others."""
    domain = item.extent
    if isinstance(domain, SiteSet):
        is_all = most is None or len(domain.points) <= most
        return domain.points if is_all else domain.points[np.sort(domain.thinning.rows[:most])]
    count = min(_ON_A_RANGE, most or _ON_A_RANGE)
    if item.dim == 1 and not item.measure:
        spaced = np.geomspace if item.chart.map == "log" else np.linspace
        return np.asarray(spaced(domain.lower, domain.upper, count))
    sample = item.sample()
    sample = sample[np.linspace(0, len(sample) - 1, count).astype(np.int64)]
    return domain.clip(item.chart.from_unit(sample))


def _weights(item: Input, unit: Floats) -> Floats:
    """For each site, the probability that it is the nearest."""
    from scipy.spatial import cKDTree

    nodes, weights = item.rule(len(unit))
    return np.asarray(np.bincount(cKDTree(unit).query(nodes)[1], weights, len(unit)))


class _AtSites:
    """A model's values in the user's units at all of some sites, as a function of the rest."""

    def __init__(self, model: Approximant, outputs: OutputMap, j: int, sites: Floats) -> None:
        others = [k for k in range(len(model.space)) if k != j]
        self.space = InputSpace([model.space.inputs[k] for k in others])
        self.outputs = len(sites) * model.outputs
        self.cost = len(sites) * model.cost
        self.exact_moments = np.tile(model.exact_moments, len(sites))
        self._model = model
        self._map = outputs
        self._column = model.space.unit_columns[j]
        self._sites = sites

    def values(self, unit: Floats) -> Floats:
        points = at_each_site(unit, self._sites, self._column)
        return self._map.untransformed(self._model.values(points)).reshape(len(unit), -1)

    def variances(self, *, pairs: bool) -> tuple[Variances, float]:
        """The sampled analysis, and its standard error."""
        pilot = self.values(unit_sample(self.space, _PILOT))
        spreads = np.hypot.reduce(pilot - pilot.mean(axis=0)).reshape(len(self._sites), -1)
        wanted = (spreads >= _MATTERS * spreads.max(axis=0)).ravel()
        sampler = Sampler(self, OutputMap((self.outputs,)), volume=False, wanted=wanted)
        return sampler.variance_parts(_ROUGH_ACCURACY, pairs=pairs)


def sobol_along(
    model: Approximant,
    outputs: OutputMap,
    j: int,
    pairs: bool,
    most_sampled: int,
) -> Along:
    """The indices along direction j. They are exact if the method and the warp allow it."""
    space = model.space
    if len(space) == 1:
        raise ValueError(
            f"along={space.names[j]!r} leaves no direction to share the variance. Leave along out."
        )
    item = space.inputs[j]

    def in_unit(sites: Floats) -> Floats:
        return space.alone(j).to_unit(sites, "clip", ROUNDING)[0]

    sites = _sites(item, None)
    parts = None
    error = 0.0
    if outputs.warp.is_linear and model.exact_moments.all():
        size = 64 * len(space) ** (1 + pairs) * len(sites) * outputs.width
        require_memory(size, "the indices at all sites", "Use fewer outputs, or no pairs.")
        parts = model.variances_at(j, in_unit(sites), pairs=pairs)
    if parts is None:
        sites = _sites(item, most_sampled)
        parts, error = _AtSites(model, outputs, j, in_unit(sites)).variances(pairs=pairs)

    layout = len(sites), outputs.norm.parts, outputs.count
    scale = parts.scale.reshape(layout).max(axis=(0, 1))
    weights = _weights(item, in_unit(sites))

    def by_site(part: Floats) -> Floats:
        """In one unit for all sites, with the two parts of a complex value summed."""
        split = part.reshape(*part.shape[:-1], *layout)
        return np.asarray((split * (parts.scale.reshape(layout) / scale) ** 2).sum(axis=-2))

    def shares(part: Floats, *, is_whole: bool) -> Floats:
        above, below = by_site(part), by_site(parts.variance)
        if is_whole:
            above, below = weights @ above, weights @ below
        ratios = above / np.where(below > CONSTANT**2, below, np.inf)
        return np.asarray(ratios.reshape((*ratios.shape[:-1], *outputs.shape)))

    def indices(*, is_whole: bool) -> Sobol:
        return Sobol(
            space.names[:j] + space.names[j + 1 :],
            shares(parts.first, is_whole=is_whole),
            shares(parts.total, is_whole=is_whole),
            None if parts.second is None else shares(parts.second, is_whole=is_whole),
            error,
            by_site=indices(is_whole=False) if is_whole else None,
            sites=sites[:, 0].copy() if item.dim == 1 else sites.copy(),
        )

    return Along(indices(is_whole=True), scale * np.sqrt(weights @ by_site(parts.variance)))
