"""The local term: w Π_c exp(-(r_c |s_c - t_c|)² / 2).

It takes up peaks, ridges and whatever else no product of smooth factors suits. Its rates r_c are
the smooth term's ρ times one common factor, so it costs only two more hyperparameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.polynomial import hermite_e

from kernelgrid._base.arrays import Floats, State, finite_array
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.term import (
    KernelGradient,
    Named,
    Prior,
    ProductTerm,
    bounded_exp,
)

_PRIORS = {
    # log w. The term is a small correction, unless the runs insist.
    "log_local_weight": Prior(mean=-5.5, spread=4.2),
    # log(r / ρ). It is for what is narrower than the smooth term's Gaussians.
    "log_local_narrowing": Prior(mean=1, spread=0.7),
}
_LEAST_EXPONENT = -100
"""Smaller exponents would give denormal numbers in later products, which are slow."""


class _LocalGradient(KernelGradient):
    """The local term on some runs, whose squared distances along each axis are tabulated once."""

    def __init__(self, axes: Axes, points: Floats) -> None:
        self._axes = axes
        self._rows = len(points)
        by_axis = [axes.squared_distances(c, t, t).ravel() for c, t in enumerate(points.T)]
        self._squares = np.array(by_axis).T

    def matrix(self, hyperparameters: Named) -> Floats:
        from scipy.linalg.blas import dgemv

        term = LocalTerm.of(self._axes, hyperparameters)
        self._squared_rates = term.rates**2
        exponents = dgemv(-0.5, self._squares, self._squared_rates).clip(_LEAST_EXPONENT)
        gaussians = np.exp(exponents, out=exponents).reshape(self._rows, self._rows).T
        self._matrix = np.asarray(term.weight * gaussians)
        return self._matrix

    def gradient(self, weights: Floats) -> Named:
        from scipy.linalg.blas import dgemv

        self._matrix *= weights
        by_squared_rates = dgemv(-0.5, self._squares, self._matrix.T.ravel(), trans=True)
        by_log_rates = by_squared_rates * self._squared_rates
        return {
            "log_rate": by_log_rates,
            "log_local_weight": self._matrix.sum() / 2,
            "log_local_narrowing": by_log_rates.sum(),
        }


@dataclass(frozen=True, eq=False)
class LocalTerm(ProductTerm):
    """A Gaussian with a length for each axis."""

    axes: Axes
    rates: Floats
    """The r_c, which are the inverse lengths."""
    weight: float
    priors = MappingProxyType(_PRIORS)

    @classmethod
    def of(cls, axes: Axes, hyperparameters: Named) -> Self:
        rates = bounded_exp(hyperparameters["log_rate"] + hyperparameters["log_local_narrowing"])
        return cls(axes, rates, float(bounded_exp(hyperparameters["log_local_weight"])))

    @staticmethod
    def on_runs(axes: Axes, points: Floats) -> KernelGradient:
        return _LocalGradient(axes, points)

    def __call__(self, s: Floats, t: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        rates = np.where(self.axes.is_named, 0.0, self.rates)
        exponents = cdist(s * rates, t * rates, "sqeuclidean")
        for c in np.flatnonzero(self.axes.is_named):
            exponents += self.rates[c] ** 2 * np.not_equal.outer(s[:, c], t[:, c])
        exponents *= -0.5
        return np.asarray(self.weight * np.exp(exponents, out=exponents))

    def diagonal(self, t: Floats) -> Floats:
        return np.full(len(t), self.weight)

    def truncated(self, variance: float) -> Self:
        return self if self.weight > variance else replace(self, weight=0.0)

    def factor(self, c: int, t: Floats, prepared: Floats, order: int = 0) -> Floats:
        rate = self.rates[c]
        factor: Floats = np.exp(-(rate**2) / 2 * self.axes.squared_distances(c, t, prepared))
        if order == 0:
            return factor
        if self.axes.names[c]:
            return np.zeros_like(factor)
        hermite = hermite_e.hermeval(
            rate * np.subtract.outer(t, prepared), np.eye(order + 1)[order]
        )
        return np.asarray((-rate * self.axes.scales[c]) ** order * hermite * factor)

    def slopes(self, points: Floats, prepared: list[Floats]) -> Iterator[Floats]:
        """Every slope is a multiple of the term, so one exponential serves all axes."""
        matrix = self(points, np.column_stack(prepared))
        pulls = np.where(self.axes.is_named, 0.0, -(self.rates**2) * self.axes.scales)
        for c, centres in enumerate(prepared):
            yield matrix * (pulls[c] * np.subtract.outer(points[:, c], centres))

    def export(self, centres: Floats) -> dict[str, Any]:
        rates = self.rates / np.sqrt(2)
        return {
            "centres": np.ascontiguousarray(centres * rates),
            "rates": rates,
            "caps": np.where(self.axes.is_named, rates**2, np.inf),
            "weight": float(self.weight),
        }

    def state(self) -> State:
        return {"rates": self.rates, "weight": self.weight}

    @classmethod
    def restore(cls, state: State, axes: Axes) -> Self:
        rates = np.array(finite_array(state["rates"], "rates")).reshape(len(axes))
        return cls(axes, rates, float(finite_array(state["weight"], "a weight")))
