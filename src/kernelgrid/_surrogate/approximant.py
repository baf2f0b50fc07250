"""The seam between a surrogate and the method that made it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, State
from kernelgrid._base.native.bindings import Binding
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.families import Kernel


class Variances(NamedTuple):
    """The analysis of variance. The last axis runs over the outputs.

    The variance and its parts are in units of `scale` squared, which keeps them in range.
    """

    scale: Floats
    variance: Floats
    first: Floats
    """For each input, the part that it explains alone."""
    total: Floats
    """For each input, the part in which it takes any share."""


class Approximant(ABC):
    """A function of unit coordinates with a flat list of real outputs.

    It never changes, and may be called from several threads at once. It checks nothing: `Model`
    reads users' points, deals with those outside, applies the chain rule and shapes the results.
    Unit points have the shape (m, space.unit_dim). A method overrides the abstract members, and
    those others that it can do better.
    """

    space: InputSpace
    outputs: int

    @property
    @abstractmethod
    def cost(self) -> float:
        """About the multiply-adds for one point, which decides whether threads pay."""

    @abstractmethod
    def add_values(self, unit: Floats, out: Floats) -> None:
        """Add the values to `out`, of shape (m, outputs)."""

    @abstractmethod
    def gradients(self, unit: Floats) -> Floats:
        """The gradients, with shape (m, outputs, unit coordinates)."""

    @abstractmethod
    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        """Add a partial derivative to `out`. Each input has an order for each unit coordinate."""

    @abstractmethod
    def kernel(self, j: int) -> Kernel:
        """The kernel of input j, whose smoothness limits the derivatives."""

    @abstractmethod
    def integrals(self, *, volume: bool) -> Floats:
        """For each output, the mean under the measures, or the integral over the `volume`."""

    @abstractmethod
    def variances(self) -> Variances:
        """The analysis of variance under the inputs' measures."""

    @abstractmethod
    def error_estimates(self) -> Floats:
        """For each output, the estimated RMS error over the standard deviation."""

    @abstractmethod
    def describe(self) -> str:
        """What it is built on, in words that go on from "A surrogate from ... to ..., "."""

    @abstractmethod
    def state(self) -> State:
        """Its entries in the model file."""

    def on_product(self, sets: Sequence[Floats]) -> Floats:
        """The values on a product of unit point sets, with an axis for each and one for outputs."""
        shape = tuple(map(len, sets))
        rows = np.indices(shape).reshape(len(sets), -1)
        values = np.zeros((rows.shape[1], self.outputs))
        self.add_values(np.hstack([x[k] for x, k in zip(sets, rows, strict=True)]), values)
        return values.reshape(*shape, self.outputs)

    def bind_point(self) -> Binding | None:
        """Compiled calls for one unit point at a time, if the method has them."""
        return None
