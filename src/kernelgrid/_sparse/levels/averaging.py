"""Means over one direction: its quadrature rules, and those of its basis functions."""

import dataclasses

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy, setup_lock
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._inputs.measure import Measure
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.basis import monomials
from kernelgrid._kernels.sums import KernelSum
from kernelgrid._sparse.levels.hierarchy import Hierarchy

_SAMPLE = 509
_FINE = 100
"""On more sites than this, a basis function's mean square is about its site's share."""


class Averaging:
    def __init__(
        self, domain: Domain, chart: Chart, hierarchy: Hierarchy, measure: Measure | None
    ) -> None:
        self._domain = domain
        self._chart = chart
        self._hierarchy = hierarchy
        self._measure = measure
        self._mean_squares: list[Floats] = []

    def rule(self, level: int, *, volume: bool = False) -> Rule:
        """Unit nodes that resolve a level, with weights for probability or for `volume`."""
        if self._measure and not volume:
            return self._measure.nodes, self._measure.weights
        own, sites = self._domain._chart, self._hierarchy.slot_count(level)
        nodes, weights = self._domain._quadrature(
            max(8 * sites, 1 << (8 + 3 * min(own.unit_dim, 2)))
        )
        points = own.from_unit(nodes)
        weights = weights * self._domain._stretch(points) if volume else weights / weights.sum()
        return nodes if own is self._chart else self._chart.to_unit(points), weights

    @lazy
    def _sample(self) -> Floats:
        """Points of equal probability."""
        nodes, weights = self.rule(0)
        marks = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
        order = (
            np.random.default_rng(0).permutation(len(nodes)) if nodes.shape[1] > 1 else slice(None)
        )
        return nodes[order][np.searchsorted(np.cumsum(weights[order]), marks)]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._sample[rng.permutation(count) % _SAMPLE]

    def mean_squares(self, level: int) -> Floats:
        """About the mean square of each basis function up to a level."""
        line = self._measure if self._chart.unit_dim == 1 else None
        with setup_lock():
            stages = self._hierarchy.stages(level)
            pairs = list(zip(stages, self._hierarchy.plans(level), strict=True))
            for stage, plan in pairs[len(self._mean_squares) :]:
                if len(stage.span.centres) and len(plan.members) > _FINE:
                    squares = np.full(len(stage.new_sites), 1 / len(plan.members))
                    if line:
                        squares = line.shares(stage.span.centres[:, 0], stage.new_sites[:, 0])
                elif line:  # A sample would miss the tails.
                    squares = line.weights @ stage.basis(line.nodes) ** 2
                else:
                    squares = (stage.basis(self._sample) ** 2).mean(axis=0)
                self._mean_squares.append(squares)
        return np.concatenate(self._mean_squares[: len(stages)])

    def integrals(self, level: int, *, volume: bool) -> Floats:
        """The integral of each basis function up to a level, at the cost of one solve a stage."""
        nodes, weights = self.rule(level, volume=volume)
        order = spatial_order(nodes)
        nodes, weights, parts = nodes[order], weights[order], []
        for stage in self._hierarchy.stages(level):
            span = stage.span
            # The kernel is symmetric, so the nodes can act as its centres.
            mirror = KernelSum(
                [dataclasses.replace(span, centres=nodes, exponents=span.exponents[:0])]
            )
            moments = [
                mirror(span.centres, weights[:, None])[:, 0],
                weights @ monomials(nodes, span.exponents),
            ]
            parts.append(stage.apply(np.concatenate(moments)[:, None])[:, 0])
        return np.concatenate(parts)
