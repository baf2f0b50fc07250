"""The seam between a surrogate and the method that made it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kernelgrid._base.arrays import EPSILON, Bools, Floats, Ints, State
from kernelgrid._base.native.bindings import Binding
from kernelgrid._base.native.threads import in_parallel
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.families import Kernel
from kernelgrid._surrogate.outputs import ErrorNorm

CONSTANT = 64 * EPSILON
"""An output whose standard deviation is below this share of its size varies by rounding alone."""
ALL_RUNS_EQUAL = "all runs gave the same value, which says nothing of the points between them"
"""Why the error is unknown if no output has varied: the runs may have missed a peak or a step."""
_PIECE = 1 << 13
"""Points that one thread takes at a time."""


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
    second: Floats | None = None
    """For each two inputs, the part that they explain together and not alone; if asked for."""

    @classmethod
    def zeros(cls, inputs: int, outputs: int, *, pairs: bool) -> "Variances":
        """The analysis of constant outputs."""
        zeros = np.zeros((inputs, inputs, outputs))
        return cls(np.ones(outputs), zeros[0, 0], zeros[0], zeros[0], zeros if pairs else None)


class Products(NamedTuple):
    """A function on a product of point sets, as a sum of terms with one factor for each input."""

    factors: list[Floats]
    """For each input, some functions (column) at its points (row)."""
    choices: Ints
    """For each term (row), which function it takes of each input."""
    coefficients: Floats
    """A row for each term, and a column for each output."""


class Evaluator(Protocol):
    """Some form of an approximant's values."""

    def add_values(self, unit: Floats, out: Floats, /) -> None:
        """Add the values to `out`, of shape (m, outputs)."""


class Approximant(ABC):
    """A function of unit coordinates with a flat list of real outputs.

    It never changes, and may be called from several threads at once. It checks nothing: `Model`
    reads users' points, deals with those outside, applies the chain rule and shapes the results.
    Unit points have the shape (m, space.unit_dim). A method overrides the abstract members, and
    those others that it can do better.
    """

    space: InputSpace
    outputs: int
    interpolates: bool = True
    """Whether it passes through its runs. If not, it smooths them."""
    has_uncertainties: bool = False
    """Whether it overrides `uncertainties`."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of points on whose values it rests."""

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
    def kernel(self, j: int) -> Kernel | None:
        """The kernel of input j, if its smoothness limits the derivatives."""

    @abstractmethod
    def integrals(self, *, volume: bool) -> Floats:
        """For each output, the mean under the measures, or the integral over the `volume`."""

    @abstractmethod
    def variances(self, *, pairs: bool) -> Variances:
        """The analysis of variance under the inputs' measures, with `second` if `pairs` is set."""

    @abstractmethod
    def describe(self) -> str:
        """What it is built on, in words that go on from "A surrogate from ... to ..., "."""

    @abstractmethod
    def state(self) -> State:
        """Its entries in the model file."""

    @property
    def format_version(self) -> int:
        """The oldest version of the model file that can hold its `state`."""
        return 1

    @property
    def exact_moments(self) -> Bools:
        """The outputs for which `integrals` and `variances` hold. The others' are sampled."""
        return np.ones(self.outputs, dtype=np.bool_)

    def variances_at(self, j: int, unit: Floats, *, pairs: bool) -> Variances | None:
        """The analysis over the other inputs with input j held at each unit site, if that is exact.

        Its last axis has all outputs for each site in turn.
        """
        return None

    def last_corrections(self, unit: Floats) -> Floats | None:
        """What the finest levels add to each output, if the method has levels.

        It shows where the error is far above its mean, as in the tails of a distribution.
        """
        return None

    def uncertainties(self, unit: Floats) -> Floats | None:
        """The standard deviation of each output's error, if the method can tell."""
        return None

    def values_and_uncertainties(self, unit: Floats) -> tuple[Floats, Floats | None]:
        """Both at once, for a method that finds the values on its way to the uncertainties."""
        return self.values(unit), self.uncertainties(unit)

    def relative_noise(self, unit: Floats) -> Floats:
        """The variance of each output's noise, over its mean at the runs."""
        return np.ones((len(unit), self.outputs))

    def error_estimates(self, norm: ErrorNorm) -> Floats:
        """For each of the user's outputs, the estimated RMS error over the standard deviation.

        A method that needs its runs for that gives NaN, and has the estimates in the metadata.
        """
        return np.full(self.outputs // norm.parts, np.nan)

    def unknown_because(self) -> str | None:
        """Why the `error_estimates` are NaN, if they are."""
        return None

    def for_batch(self, count: int) -> Evaluator:
        """The quickest form for so many points, set up before threads share them."""
        return self

    def values(self, unit: Floats) -> Floats:
        """The values, with shape (m, outputs), computed in parallel."""
        out = np.zeros((len(unit), self.outputs))
        evaluator = self.for_batch(len(unit))

        def run(start: int, stop: int) -> None:
            evaluator.add_values(unit[start:stop], out[start:stop])

        in_parallel(run, len(unit), self.cost, _PIECE)
        return out

    def serial_values(self, unit: Floats) -> Floats:
        """The values, for a caller that may be one of several threads already."""
        out = np.zeros((len(unit), self.outputs))
        self.add_values(unit, out)
        return out

    def on_product(self, sets: Sequence[Floats]) -> Floats:
        """The values on a product of unit point sets, with an axis for each and one for outputs."""
        shape = tuple(map(len, sets))
        rows = np.indices(shape).reshape(len(sets), -1)
        values = self.values(np.hstack([x[k] for x, k in zip(sets, rows, strict=True)]))
        return values.reshape(*shape, self.outputs)

    def bind_point(self) -> Binding | None:
        """Compiled calls for one unit point at a time, if the method has them."""
        return None

    def products(self, sets: Sequence[Floats], outputs: Ints, most: int) -> Products | None:
        """Some outputs on a product of unit point sets, if about `most` numbers can hold them."""
        return None
