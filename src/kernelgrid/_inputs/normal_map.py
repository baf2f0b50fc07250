"""From independent standard normal numbers, the scores, to points under the inputs' measures.

Rare events and posteriors are sampled in the scores, where every input looks the same.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erf, gammainc, ndtr

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import line_coordinate, unit_points
from kernelgrid._inputs.domains.ball import BallGeometry
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.domains.simplex import SimplexGeometry, shares_from_cube
from kernelgrid._inputs.domains.sphere import SphereGeometry
from kernelgrid._inputs.drawing import placer
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._inputs.space import InputSpace

_RESOLVED_SITES = 1 << 12
"""An input without a closed form is drawn from its quadrature rule for this many sites."""


class _InputMap(NamedTuple):
    """From the scores of one input to its unit points."""

    width: int
    to_unit: Callable[[Floats], Floats]
    is_exact: bool = True
    """False if some thousands of nodes stand for a continuum."""


class NormalMap:
    """Maps standard normal scores, with `dim` columns, to points in the user's coordinates.

    Intervals with any distribution, boxes, periods, balls, spheres, simplices, choices and given
    sites are exact far into the tails, and near scores give near points. Regions, meshes and
    densities of several variables are `coarse`: one score picks a node of their rule.
    """

    def __init__(self, space: InputSpace, *, for_runs: bool = True) -> None:
        """Points `for_runs` keep to any given sites. A model can also be asked between those."""
        self._maps = [_input_map(item) for item in space.inputs]
        self._placers = [
            placer(item) if for_runs or item.extent.is_discrete else item.chart.from_unit
            for item in space.inputs
        ]
        edges = np.cumsum([0, *(entry.width for entry in self._maps)]).tolist()
        self.dim: int = edges[-1]
        self.columns = [slice(*edges[j : j + 2]) for j in range(len(space))]
        """The scores of each input."""
        self.coarse = [j for j, entry in enumerate(self._maps) if not entry.is_exact]
        """The inputs for which some thousands of nodes stand."""

    def __call__(self, scores: Floats) -> Floats:
        parts = zip(self._maps, self._placers, self.columns, strict=True)
        return np.hstack([place(entry.to_unit(scores[:, c])) for entry, place, c in parts])


def _input_map(item: Input) -> _InputMap:
    domain = item.extent
    if item.measure and item.chart.unit_dim == 1:
        quantile = item.measure.quantile_of_score()
        return _InputMap(1, lambda scores: quantile(scores[:, 0]))
    if item.measure is None and isinstance(domain, Continuum):

        def in_chart(unit: Floats) -> Floats:
            """A model may have chosen another chart than the domain's own."""
            return unit if item.chart is domain.chart else item.chart.to_unit(domain.place(unit))

        if domain.is_box:
            return _InputMap(item.dim, lambda scores: in_chart(erf(scores / np.sqrt(2))))
        if isinstance(domain, BallGeometry):
            return _InputMap(item.dim, lambda scores: in_chart(_into_ball(scores)))
        if isinstance(domain, SphereGeometry):
            return _InputMap(item.dim, lambda scores: in_chart(_onto_sphere(scores)))
        if isinstance(domain, SimplexGeometry):
            return _InputMap(
                domain.intrinsic_dim,
                lambda scores: item.chart.to_unit(shares_from_cube(ndtr(scores))),
            )
    nodes, weights = item.rule(_RESOLVED_SITES)
    if item.dim == 1 and not domain.is_discrete:
        return _along_line(item, nodes, weights)
    are_the_sites = isinstance(domain, SiteSet) and len(nodes) == len(domain.thinning.rows)
    return _InputMap(1, _among_nodes(nodes, weights), are_the_sites)


def _onto_sphere(scores: Floats) -> Floats:
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    pole = np.eye(scores.shape[1])[0]
    return np.asarray(np.where(lengths > 0, scores / lengths.clip(1e-300), pole))


def _into_ball(scores: Floats) -> Floats:
    """The share of the volume within a point's radius is the χ² probability of its scores."""
    dim = scores.shape[1]
    shares = gammainc(dim / 2, (scores**2).sum(axis=1, keepdims=True) / 2)
    return np.asarray(_onto_sphere(scores) * shares ** (1 / dim))


def _along_line(item: Input, nodes: Floats, weights: Floats) -> _InputMap:
    """On a range of sites or on a period, the distribution function is linear between nodes."""
    unit_dim = item.chart.unit_dim
    ends = np.array([-1.0, 1.0])
    if unit_dim == 1:
        ends = item.chart.to_unit(np.array([item.extent.lower, item.extent.upper]))[:, 0]
    order = np.argsort(line_coordinate(nodes))
    places = np.concatenate([ends[:1], line_coordinate(nodes)[order], ends[1:]])
    below = np.concatenate([[0.0], np.cumsum(weights[order]) - weights[order] / 2, [1.0]])
    return _InputMap(
        1, lambda scores: unit_points(np.interp(ndtr(scores[:, 0]), below, places), unit_dim)
    )


def _among_nodes(nodes: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    order = spatial_order(nodes)
    order = order[weights[order] > 0]
    edges = np.cumsum(weights[order])[:-1] / weights.sum()
    return lambda scores: nodes[order[np.searchsorted(edges, ndtr(scores[:, 0]))]]
