"""Means over one direction: its quadrature rules, and those of its basis functions."""

import dataclasses

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy, setup_lock
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.basis import monomials
from kernelgrid._kernels.sums import KernelSum
from kernelgrid._sparse.levels.hierarchy import Hierarchy

_FINE = 100
"""On more sites than this, a basis function's mean square is estimated by the probability that its
site is the nearest, which needs no solve. `benchmarks/accuracy.py` tunes it.
"""


class Averaging:
    """Integrals of one direction's basis functions and of their squares, level by level."""

    def __init__(self, input: Input, hierarchy: Hierarchy) -> None:
        self._input, self._hierarchy = input, hierarchy
        self._mean_squares: list[Floats] = []

    def rule(self, level: int, *, volume: bool = False) -> Rule:
        """Unit nodes that resolve a level, with weights for probability or for `volume`."""
        return self._input.rule(self._hierarchy.slot_count(level), volume=volume)

    @lazy
    def sample(self) -> Floats:
        """Unit points of equal probability."""
        return self._input.sample(self._hierarchy.slot_count(0))

    def mean_squares(self, level: int) -> Floats:
        """About the mean square of each basis function up to a level."""
        line_measure = self._input.measure if self._input.chart.unit_dim == 1 else None
        with setup_lock():
            stages = self._hierarchy.stages(level)
            pairs = list(zip(stages, self._hierarchy.specs(level), strict=True))
            for stage, spec in pairs[len(self._mean_squares) :]:
                if len(stage.basis.centres) and len(spec.members) > _FINE:
                    squares = np.full(len(stage.new_sites), 1 / len(spec.members))
                    if line_measure:
                        squares = line_measure.shares(
                            stage.basis.centres[:, 0], stage.new_sites[:, 0]
                        )
                elif line_measure:  # A sample would miss the tails.
                    squares = line_measure.weights @ stage.lagrange_at(line_measure.nodes) ** 2
                else:
                    squares = (stage.lagrange_at(self.sample) ** 2).mean(axis=0)
                self._mean_squares.append(squares)
        return np.concatenate(self._mean_squares[: len(stages)])

    def integrals(self, level: int, *, volume: bool) -> Floats:
        """The integral of each basis function up to a level, at the cost of one solve a stage."""
        nodes, weights = self.rule(level, volume=volume)
        order = spatial_order(nodes)
        nodes, weights, parts = nodes[order], weights[order], []
        for stage in self._hierarchy.stages(level):
            basis = stage.basis
            # The kernel is symmetric, so the nodes can act as its centres.
            at_nodes = KernelSum(
                [dataclasses.replace(basis, centres=nodes, exponents=basis.exponents[:0])]
            )
            moments = [
                at_nodes(basis.centres, weights[:, None])[:, 0],
                weights @ monomials(nodes, basis.exponents),
            ]
            parts.append(stage.apply(np.concatenate(moments)[:, None])[:, 0])
        return np.concatenate(parts)
