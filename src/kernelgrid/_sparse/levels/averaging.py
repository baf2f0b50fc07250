"""Means over one direction: its quadrature rules, and those of its basis functions."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy, setup_lock
from kernelgrid._inputs.chart import line_coordinate
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.piecewise import Splines
from kernelgrid._sparse.levels.recipe import StageSpec
from kernelgrid._sparse.levels.stage import Stage

_FINE = 100
"""On more sites than this, a basis function's mean square is estimated by the probability that its
site is the nearest, which needs no solve."""


class Averaging:
    """Integrals of one direction's basis functions and of their squares, level by level."""

    def __init__(self, input: Input, hierarchy: Hierarchy) -> None:
        self._input, self._hierarchy = input, hierarchy
        self._mean_squares: Floats = np.empty(0)
        """For each slot of the levels that have been asked for."""

    def branched(self, hierarchy: Hierarchy, level: int) -> "Averaging":
        """That of a hierarchy which is the same below a level. What is known of those is kept."""
        other = Averaging(self._input, hierarchy)
        kept = self._mean_squares[: hierarchy.slot_count(level - 1)]
        vars(other).update(sample=self.sample, _mean_squares=kept)
        return other

    def rule(self, level: int, *, volume: bool = False) -> Rule:
        """Unit nodes that resolve a level, with weights for probability or for `volume`."""
        if isinstance(self._hierarchy.specs(level)[-1].pieces, Splines):
            return self._input.rule_between(self._hierarchy.sites(level), volume=volume)
        return self._input.rule(self._hierarchy.slot_count(level), volume=volume)

    @lazy
    def sample(self) -> Floats:
        """Unit points of equal probability."""
        return self._input.sample(self._hierarchy.slot_count(0))

    def mean_squares(self, level: int) -> Floats:
        """About the mean square of each basis function up to a level."""
        count = self._hierarchy.slot_count(level)
        if len(self._mean_squares) < count:
            with setup_lock():
                stages, specs = self._hierarchy.stages(level), self._hierarchy.specs(level)
                known, end = [self._mean_squares], 0
                for stage, spec in zip(stages, specs, strict=True):
                    end += len(stage.new_sites)
                    if end > len(self._mean_squares):
                        sites = self._hierarchy.sites(level)[spec.positions]
                        known.append(self._of_stage(stage, spec, sites))
                self._mean_squares = np.concatenate(known)
        return self._mean_squares[:count].copy()

    def _of_stage(self, stage: Stage, spec: StageSpec, sites: Floats) -> Floats:
        """About the mean square of each basis function of a stage on these sites."""
        line_measure = self._input.measure if self._input.chart.unit_dim == 1 else None
        is_fine = len(spec.members) > max(_FINE, len(spec.exponents))
        if isinstance(spec.pieces, Splines) or (is_fine and line_measure):
            return self._shares(sites, stage.new_sites)
        if is_fine:
            return np.full(len(stage.new_sites), 1 / len(spec.members))
        if line_measure:  # A sample would miss the tails.
            return np.asarray(line_measure.weights @ stage.lagrange_at(line_measure.nodes) ** 2)
        return np.asarray((stage.lagrange_at(self.sample) ** 2).mean(axis=0))

    def _shares(self, sites: Floats, chosen: Floats) -> Floats:
        """On a line or a circle: the probability that each `chosen` site is the nearest."""
        x = np.sort(line_coordinate(sites))
        middles = (x[1:] + x[:-1]) / 2
        ends = (x[[-1, 0]] + x[[0, -1]]) / 2 + [-1, 1] if sites.shape[1] == 2 else [-1, 1]
        shares = self._input.probabilities(np.concatenate([ends[:1], middles, ends[1:]]))
        return np.asarray(shares[x.searchsorted(line_coordinate(chosen))])

    def integrals(self, level: int, *, volume: bool) -> Floats:
        """The integral of each basis function up to a level, at the cost of one solve a stage."""
        nodes, weights = self.rule(level, volume=volume)
        order = spatial_order(nodes)
        nodes, weights, stages = nodes[order], weights[order], self._hierarchy.stages(level)
        return np.concatenate([stage.integrals(nodes, weights) for stage in stages])
