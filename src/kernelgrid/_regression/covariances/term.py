"""What a term of the covariance provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from kernelgrid._base.arrays import Floats, State
from kernelgrid._regression.axes import Axes

Named = Mapping[str, Any]
"""Hyperparameters by name, or the derivatives by them: each a number, or one for each axis."""

_LOG_LIMITS = -100.0, 25.0
"""What is exponentiated is cut to these, so that a long step of the search cannot overflow."""


def bounded_exp(x: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(x, *_LOG_LIMITS)))


class Prior(NamedTuple):
    """The normal prior of a hyperparameter."""

    mean: float
    spread: float
    """The standard deviation of the part that all axes share."""
    own_spread: float = 0.0
    """That of the part that each axis adds for itself. Zero if there is only one number."""


class KernelGradient(ABC):
    """A term's matrix on some runs as a function of the hyperparameters, with its derivative.

    The search calls `matrix` and then `gradient`, hundreds of times. So the constructor prepares
    what depends on the runs alone, and `matrix` keeps what `gradient` needs. Large products go
    through SciPy's BLAS: NumPy has its own, and the idle threads of one slow the other down.
    """

    @abstractmethod
    def matrix(self, hyperparameters: Named) -> Floats:
        """The term between all runs, in Fortran's order. The caller must not change it."""

    @abstractmethod
    def gradient(self, weights: Floats) -> Named:
        """The derivatives of ½ Σ_ij weights_ij K_ij at the last `matrix` K, for symmetric weights.

        It may overwrite that matrix.
        """


class Term(ABC):
    """One summand of a covariance.

    Points are in the coordinates of the axes, and derivatives are by the unit coordinates.
    """

    axes: Axes
    weight: float
    """Its mean variance. It is zero if the term was not needed."""

    @abstractmethod
    def __call__(self, s: Floats, t: Floats) -> Floats:
        """The term between the points s (row) and t, as a new array."""

    @abstractmethod
    def diagonal(self, t: Floats) -> Floats:
        """The term between each point and itself."""

    def truncated(self, variance: float) -> Self:
        """The term without those of its parts that have less than this variance."""
        return self

    @abstractmethod
    def prepared(self, centres: Floats) -> list[Floats]:
        """What the next two methods need of some centres. A process computes it once."""

    @abstractmethod
    def derivative(self, points: Floats, prepared: list[Floats], orders: list[int]) -> Floats:
        """A partial derivative of the term, from points (row) to the centres."""

    @abstractmethod
    def slopes(self, points: Floats, prepared: list[Floats]) -> Iterator[Floats]:
        """The first derivative along each axis in turn."""

    @abstractmethod
    def state(self) -> State:
        """The term's entries in the model file."""

    @classmethod
    @abstractmethod
    def restore(cls, state: State, axes: Axes) -> Self:
        """The term whose entries are among these."""


class ProductTerm(Term):
    """A term weight × Π_c k_c(s_c, t_c), with a factor for each axis and named hyperparameters.

    Every moment of such a term is a product of integrals over single directions, and so exact.
    """

    priors: ClassVar[Mapping[str, Prior]]
    """The hyperparameters that the term brings. It may also read those of an earlier term."""

    @classmethod
    @abstractmethod
    def of(cls, axes: Axes, hyperparameters: Named) -> Self:
        """The term that these hyperparameters stand for."""

    @staticmethod
    @abstractmethod
    def on_runs(axes: Axes, points: Floats) -> KernelGradient:
        """What the search for the hyperparameters needs of the term."""

    def prepared(self, centres: Floats) -> list[Floats]:
        return list(centres.T)

    @abstractmethod
    def factor(self, c: int, t: Floats, prepared: Floats, order: int = 0) -> Floats:
        """The factor k_c from each of t (row) to the centres, or a derivative of it."""

    def derivative(self, points: Floats, prepared: list[Floats], orders: list[int]) -> Floats:
        factors = (self.factor(c, t, prepared[c], orders[c]) for c, t in enumerate(points.T))
        return np.asarray(self.weight * math.prod(factors))

    def slopes(self, points: Floats, prepared: list[Floats]) -> Iterator[Floats]:
        factors = [self.factor(c, points[:, c], part) for c, part in enumerate(prepared)]
        products_after = [np.ones_like(factors[0])]
        for factor in factors[:0:-1]:
            products_after.append(products_after[-1] * factor)
        product_before = np.full_like(factors[0], self.weight)
        for c, part in enumerate(prepared):
            yield self.factor(c, points[:, c], part, 1) * product_before * products_after.pop()
            product_before = product_before * factors[c]

    @abstractmethod
    def export(self, centres: Floats) -> dict[str, Any]:
        """The term at some centres, as the named arrays that compiled and exported code read."""
