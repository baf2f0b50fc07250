"""The feature term: w / (1 + |z(s) - z(t)|²), for coordinates z that were learned from the runs.

A response that is rough in the given inputs is often smooth in others: along an oblique ridge, or
across a front that bends. The coordinates are a network with one hidden layer,

    z(x) = x L + tanh(x W + x² Q + b) A,

where x has the coordinate of each axis of numbers, and an indicator for each name. The kernel is
the rational quadratic, a mixture of Gaussians of all lengths, so it suits a kink as well as a wave.
The term is no product over the axes, and its moments must be sampled.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from kernelgrid._base.arrays import Floats, State, finite_array
from kernelgrid._base.records import Record
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.term import Term

_HIDDEN_UNIT = 60
_COORDINATE = 40
"""NumPy's passes over a hidden unit, and over an input or an output of the network, take about as
long as so many multiply-adds in a compiled loop."""


@dataclass(frozen=True, eq=False)
class Network(Record):
    """The map z. The first index of each matrix runs over what it takes."""

    linear: Floats
    """L"""
    slopes: Floats
    """W"""
    curvatures: Floats
    """Q"""
    offsets: Floats
    """b"""
    mixing: Floats
    """A"""

    @classmethod
    def of_linear(cls, linear: Floats) -> "Network":
        """The map without hidden units."""
        inputs, features = linear.shape
        none = np.empty((inputs, 0))
        return cls(linear, none, none, np.empty(0), np.empty((0, features)))

    def check_restored(self) -> None:
        inputs, features = self.linear.shape
        (units,) = self.offsets.shape
        shapes = self.slopes.shape, self.curvatures.shape, self.mixing.shape
        if shapes != ((inputs, units), (inputs, units), (units, features)):
            raise ValueError("the layers of a regression's coordinates do not match")

    @property
    def cost(self) -> int:
        """About as long as so many multiply-adds in a compiled loop take, for one point."""
        return _HIDDEN_UNIT * len(self.offsets) + _COORDINATE * sum(self.linear.shape)

    def _hidden(self, x: Floats) -> Floats:
        return np.tanh(x @ self.slopes + x**2 @ self.curvatures + self.offsets)

    def __call__(self, x: Floats) -> Floats:
        return x @ self.linear + self._hidden(x) @ self.mixing

    def derivative(self, x: Floats, inputs: tuple[int, ...]) -> Floats:
        """That of z by each of some inputs in turn, by the formula of Faà di Bruno."""
        hidden = self._hidden(x)

        def of_argument(by: tuple[int, ...]) -> Floats | float:
            if len(by) == 1:
                bend = 2 * np.outer(x[:, by[0]], self.curvatures[by[0]])
                return np.asarray(self.slopes[by[0]] + bend)
            return 2 * self.curvatures[by[0]] if by == (by[0], by[0]) else 0.0

        total = sum(
            _tanh_derivative(len(blocks))(hidden) * math.prod(map(of_argument, blocks))
            for blocks in _partitions(inputs)
        )
        return np.asarray(total @ self.mixing + (self.linear[inputs[0]] if len(inputs) == 1 else 0))


def _tanh_derivative(order: int) -> Polynomial:
    """That of tanh, as a polynomial in tanh itself."""
    polynomial = Polynomial([0, 1])
    for _ in range(order):
        polynomial = polynomial.deriv() * Polynomial([1, 0, -1])
    return polynomial


def _partitions(items: tuple[int, ...]) -> Iterator[list[tuple[int, ...]]]:
    """Every way to split some items into blocks. Equal items count as different ones."""
    if not items:
        yield []
        return
    for blocks in _partitions(items[1:]):
        yield [items[:1], *blocks]
        for k, block in enumerate(blocks):
            yield [*blocks[:k], items[:1] + block, *blocks[k + 1 :]]


def squared_distances(left: Floats, right: Floats) -> Floats:
    """Those from each row of one array to each row of another, in their own precision."""
    if left.shape[1] == 1:
        squares = left - right.T
        return np.asarray(np.square(squares, out=squares))
    centre = right.mean(axis=0)
    left = left - centre
    right = right - centre
    squares = left @ (-2 * right.T)
    squares += (left**2).sum(axis=1)[:, None]
    squares += (right**2).sum(axis=1)
    return np.asarray(np.maximum(squares, 0, out=squares))


def rational_quadratic(left: Floats, right: Floats) -> Floats:
    """1 / (1 + r²) for the distances r between the rows of two arrays."""
    denominators = squared_distances(left, right)
    denominators += 1
    return np.reciprocal(denominators, out=denominators)


@dataclass(frozen=True, eq=False)
class FeatureTerm(Term):
    """A stationary kernel in the coordinates of a network."""

    axes: Axes
    network: Network
    weight: float

    def features(self, points: Floats) -> Floats:
        return self.network(self.axes.with_indicators(points))

    def __call__(self, s: Floats, t: Floats) -> Floats:
        return self.derivative(s, self.prepared(t), [])

    def diagonal(self, t: Floats) -> Floats:
        return np.full(len(t), self.weight)

    def prepared(self, centres: Floats) -> list[Floats]:
        return [self.features(centres)]

    def derivative(self, points: Floats, prepared: list[Floats], orders: list[int]) -> Floats:
        """The term is F(r²) with F = 1 / (1 + r²), so Faà di Bruno's formula applies again."""
        (centres,) = prepared
        x = self.axes.with_indicators(points)
        z = self.network(x)
        kernel = rational_quadratic(z, centres)
        if not any(orders):
            kernel *= self.weight
            return kernel
        if np.any(self.axes.is_named & (np.array(orders) > 0)):
            return np.zeros_like(kernel)

        def of_squared_distance(by: tuple[int, ...]) -> Floats:
            """The derivative of |z|² - 2 z·centre, by Leibniz's rule."""
            of_norm = np.zeros(len(x))
            for is_left in itertools.product([False, True], repeat=len(by)):
                left = tuple(itertools.compress(by, is_left))
                right = tuple(itertools.compress(by, np.logical_not(is_left)))
                pair = (self.network.derivative(x, part) if part else z for part in (left, right))
                of_norm += np.einsum("ij,ij->i", *pair)
            return of_norm[:, None] - 2 * self.network.derivative(x, by) @ centres.T

        inputs = tuple(np.repeat(self.axes.indicator_offsets[:-1], orders).tolist())
        total = sum(
            math.factorial(len(blocks))
            * (-kernel) ** len(blocks)
            * math.prod(map(of_squared_distance, blocks))
            for blocks in _partitions(inputs)
        )
        return np.asarray(self.weight * np.prod(self.axes.scales**orders) * kernel * total)

    def slopes(self, points: Floats, prepared: list[Floats]) -> Iterator[Floats]:
        (centres,) = prepared
        x = self.axes.with_indicators(points)
        z = self.network(x)
        by_square = -self.weight * rational_quadratic(z, centres) ** 2
        scales = np.where(self.axes.is_named, 0.0, self.axes.scales)
        for scale, column in zip(scales, self.axes.indicator_offsets, strict=False):
            slopes = 2 * scale * self.network.derivative(x, (int(column),))
            yield by_square * (np.einsum("ij,ij->i", slopes, z)[:, None] - slopes @ centres.T)

    def state(self) -> State:
        return {"network": self.network.state(), "weight": self.weight}

    @classmethod
    def restore(cls, state: State, axes: Axes) -> Self:
        network = Network.restore(state["network"])
        if len(network.linear) != axes.indicator_offsets[-1]:
            raise ValueError("a kernel does not match its inputs")
        return cls(axes, network, float(finite_array(state["weight"], "a weight")))
