"""One input of a model: where it ranges, how it maps to unit coordinates, and its measure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, State, brief
from kernelgrid._base.facade import unwrap
from kernelgrid._inputs.chart import PERIOD, Chart, line_coordinate
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.domain import Continuum, Domain, Geometry
from kernelgrid._inputs.measure import (
    Measure,
    choice_of,
    is_discrete,
    is_distribution,
    measure_on,
    support_of,
)
from kernelgrid._inputs.notation import Names, Notation, time_kind
from kernelgrid._inputs.quadrature import Rule, line_rule
from kernelgrid._inputs.search.boxtree import spatial_order

_NODES_PER_SITE = 8
"""Quadrature nodes for each site of the functions to integrate. The tests of moments against
closed forms set this, and the least numbers of nodes."""
_LEAST_ON_A_LINE, _LEAST_OTHERWISE = 1 << 11, 1 << 14
_FINE_ON_A_LINE, _FINE_OTHERWISE = 1 << 13, 1 << 15
"""Random points are drawn from the rule for this many sites. Its steps in probability are then
below the sampling error of a quantile."""
_SAMPLE = 509
"""The size of an input's sample. It is prime, so that it falls into no pattern with the sites."""


@dataclass(frozen=True, eq=False)
class Input:
    """A domain, a chart and a measure. It knows nothing of the method that will use it."""

    domain: Geometry | None
    """None if no point counts as outside."""
    chart: Chart
    extent: Geometry
    """Where means are taken and pictures drawn: the domain or, without one, the given sites."""
    measure: Measure | None = None
    """None for the domain's uniform measure."""

    @classmethod
    def on(cls, domain: Geometry, measure: Measure | None = None) -> "Input":
        """The input with the domain's own chart."""
        return cls(domain, domain.chart, domain, measure)

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.chart.centre)

    @property
    def intrinsic_dim(self) -> int:
        """The paper's n: 1 for a curve and 2 for a surface, whatever space it lies in."""
        return self.domain.intrinsic_dim if self.domain else self.dim

    @property
    def notation(self) -> Notation:
        """How users write the coordinates."""
        return self.extent.notation

    @property
    def is_unordered(self) -> bool:
        """Whether the coordinate only numbers some names, so that distances mean nothing."""
        return isinstance(self.notation, Names)

    def rule(self, sites: int, *, volume: bool = False, to_draw: bool = False) -> Rule:
        """Unit nodes that resolve functions of that many sites, and their weights.

        The weights are probabilities, or with `volume` parts of the user's length, area or volume.
        With `to_draw`, the nodes are to serve as random points.
        """
        if self.measure and not volume:
            return self.measure.nodes, self.measure.weights
        chart = self.extent.chart
        least = _LEAST_ON_A_LINE if chart.unit_dim == 1 else _LEAST_OTHERWISE
        make_rule = self.extent.population if to_draw else self.extent.quadrature
        nodes, weights = make_rule(max(_NODES_PER_SITE * sites, least))
        points = chart.from_unit(nodes)
        weights = (
            weights * self.extent.stretch(points) if volume else self.extent.probabilities(weights)
        )
        return nodes if chart is self.chart else self.chart.to_unit(points), weights

    def probabilities(self, edges: Floats) -> Floats:
        """On a line or a circle: about the probability between successive `line_coordinate`s."""
        if self.measure is None:
            return np.diff(edges) / 2
        nodes = line_coordinate(self.measure.nodes)
        order = np.argsort(nodes)
        below = np.cumsum(self.measure.weights[order]) - self.measure.weights[order] / 2
        turns = np.floor((edges + 1) / PERIOD) if self.chart.unit_dim == 2 else 0
        within = np.interp(edges - PERIOD * turns, [-1, *nodes[order], 1], [0, *below, 1])
        return np.asarray(np.diff(turns + within).clip(0))

    def rule_between(self, sites: Floats, *, volume: bool) -> Rule:
        """As `rule`, on a line or a circle, for functions that are smooth between the sites."""
        if self.measure and not volume:
            return self.measure.rule_between(line_coordinate(sites))
        if not isinstance(self.extent, Continuum):  # The rule of given sites follows them anyway.
            return self.rule(len(sites), volume=volume)
        nodes, weights = line_rule(line_coordinate(sites), self.chart.unit_dim)
        stretch = self.extent.stretch(self.chart.from_unit(nodes))
        return nodes, weights * stretch if volume else weights / weights.sum()

    def sample(self, sites: int = 0) -> Floats:
        """A fixed set of unit points of equal probability, from the `rule` for that many sites."""
        nodes, weights = self.rule(sites, to_draw=True)
        if nodes.shape[1] > 1:  # The nodes of a product rule come in rows, which would show.
            order = np.random.default_rng(0).permutation(len(nodes))
            nodes, weights = nodes[order], weights[order]
        return nodes[np.searchsorted(np.cumsum(weights), (np.arange(_SAMPLE) + 0.5) / _SAMPLE)]

    def inverse_cdf(self, *, volume: bool = False) -> tuple[Callable[[Floats], Floats], float]:
        """A map of uniform numbers to unit points that follow the measure, and its total mass.

        Near numbers give near points, which quasi-Monte Carlo needs to converge quickly.
        """
        is_line = self.chart.unit_dim == 1
        if self.measure and is_line and not volume:
            return self.measure.inverse_cdf(), 1.0
        sites = _FINE_ON_A_LINE if is_line else _FINE_OTHERWISE
        nodes, weights = self.rule(sites, volume=volume, to_draw=True)
        order = spatial_order(nodes)
        nodes, below = nodes[order], np.cumsum(weights[order])
        return lambda u: nodes[np.searchsorted(below, u * below[-1])], float(below[-1])

    def state(self) -> State:
        """The domain and the chart, as files hold them."""
        return {"domain": self.domain.state() if self.domain else None, "chart": self.chart.state()}


def checked_domain(domain: object) -> Geometry:
    """The geometry of a public domain, or of a pair of bounds."""
    if isinstance(domain, Domain):
        geometry: Geometry = unwrap(domain)
        return geometry
    if (
        isinstance(domain, tuple | list | np.ndarray)
        and np.shape(np.array(domain, object)) == (2,)
        and not (isinstance(domain[0], str) or time_kind(domain))
    ):
        return IntervalGeometry(*domain)
    raise TypeError(
        "a direction must be a Direction, a domain such as Interval, Box, Ball or Cloud, or a "
        f"pair (low, high); got {brief(domain)}. For a list of sites or dates, use Cloud; "
        "for names or allowed values, Choice."
    )


def checked_input(domain: object, distribution: Any = None) -> Input:
    """The input for what a user gave. A distribution alone stands for its support."""
    if not is_distribution(domain):
        geometry = checked_domain(domain)
    elif distribution is None:
        if is_discrete(domain):
            return Input.on(choice_of(domain))
        geometry, distribution = support_of(domain), domain
    else:
        raise ValueError("got two distributions; give a domain and one, or just one")
    return Input.on(geometry, None if distribution is None else measure_on(geometry, distribution))
