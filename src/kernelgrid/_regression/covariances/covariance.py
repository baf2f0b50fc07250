"""The kernel of a regression, which is a sum of terms."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from kernelgrid._base.arrays import Floats, State
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.features import FeatureTerm
from kernelgrid._regression.covariances.local import LocalTerm
from kernelgrid._regression.covariances.smooth import SmoothTerm
from kernelgrid._regression.covariances.term import Named, ProductTerm, Term

TERMS: tuple[type[ProductTerm], ...] = (SmoothTerm, LocalTerm)
"""The terms of the plain covariance. Study files hold their hyperparameters in this order."""

T = TypeVar("T", bound=Term)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The sum of some terms, on points in the coordinates of their axes."""

    axes: Axes
    terms: list[Term]

    @classmethod
    def of(cls, axes: Axes, hyperparameters: Named) -> "Covariance":
        return cls(axes, [kind.of(axes, hyperparameters) for kind in TERMS])

    @property
    def active_terms(self) -> list[Term]:
        """Those that were needed."""
        return [term for term in self.terms if term.weight]

    @property
    def is_plain(self) -> bool:
        """Whether it has the product terms. If not, it has feature terms alone."""
        return isinstance(self.terms[0], ProductTerm)

    def roughness(self) -> Floats:
        """For each axis, about the mean square of the slope along it. Only the ratios matter."""
        return self.term(SmoothTerm).roughness() if self.is_plain else np.ones(len(self.axes))

    def term(self, kind: type[T]) -> T:
        """The term of a kind."""
        return next(term for term in self.terms if isinstance(term, kind))

    def with_term(self, new: Term) -> "Covariance":
        """The covariance with this term in the place of the one of its kind."""
        return Covariance(self.axes, [new if type(t) is type(new) else t for t in self.terms])

    def __call__(self, s: Floats, t: Floats) -> Floats:
        """The kernel between the points s (row) and t."""
        first, *others = self.active_terms
        matrix = first(s, t)
        for term in others:
            matrix += term(s, t)
        return matrix

    def diagonal(self, t: Floats) -> Floats:
        """The kernel between each point and itself."""
        return np.asarray(sum(term.diagonal(t) for term in self.active_terms))

    def truncated(self, variance: float) -> "Covariance":
        """The kernel without the high degrees and the terms that have less than this variance."""
        return Covariance(self.axes, [term.truncated(variance) for term in self.terms])

    def export(self, centres: Floats) -> dict[str, Any]:
        """The plain arrays of all product terms at some centres."""
        parts = [term.export(centres) for term in self.terms if isinstance(term, ProductTerm)]
        return {name: array for part in parts for name, array in part.items()}

    def state(self) -> State:
        if not self.is_plain:
            return {"features": [term.state() for term in self.terms]}
        return {key: entry for term in self.terms for key, entry in term.state().items()}

    @classmethod
    def restore(cls, state: State, axes: Axes) -> "Covariance":
        if state.get("features"):
            return cls(axes, [FeatureTerm.restore(term, axes) for term in state["features"]])
        return cls(axes, [kind.restore(state, axes) for kind in TERMS])
