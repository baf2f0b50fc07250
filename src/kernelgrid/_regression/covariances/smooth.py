"""The smooth term: Π_c b_c(s_c)ᵀ S_c b_c(t_c), with the basis b_c and the *spectrum* S_c of axis c.

The spectrum is that of the kernel

    1 + Σ_k s_k P_k(x) P_k(y) + a exp(-(ρ (x - y))² / 2),   log s_k = α - β (k - 1) - γ log k + e_k

scaled to a mean variance of 1. Its large constant part makes sums and low interactions cheap, as
they are in a sparse grid. The sum over the Legendre polynomials P_k learns how smooth the function
is along the axis, and only its first five degrees have an e_k. For names the kernel is
1 + exp(α) [x = y].
"""

import functools
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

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
    # α. Its wide own spread lets an axis become idle.
    "log_linear_variance": Prior(mean=-3, spread=3, own_spread=4),
    # β, which an analytic function has.
    "geometric_decay": Prior(mean=1, spread=1.4, own_spread=0.8),
    # γ, which a function of limited smoothness has.
    "algebraic_decay": Prior(mean=2, spread=2, own_spread=1.5),
    # e_1 to e_5, which let single degrees stand out, as in an even or an odd function.
    **{f"log_excess_{k}": Prior(mean=0, spread=0.5, own_spread=0.8) for k in range(1, 6)},
    # log a.
    "log_gaussian_variance": Prior(mean=-2, spread=4, own_spread=3),
    # log ρ. An axis has the length 2, and at the mean the Gaussian is about a third as wide.
    "log_rate": Prior(mean=0.5, spread=1, own_spread=1),
}
_LOG_A = list(_PRIORS).index("log_gaussian_variance")
_LOG_RHO = list(_PRIORS).index("log_rate")
_DEGREES_WITH_EXCESS = 5

_USUAL_BASIS_SIZE = 33
"""The polynomials on an axis. A thousand runs in three inputs resolve no more."""
_BASIS_SIZE_BY_AXES = {1: 96, 2: 64}
"""Data can resolve more polynomials if there are only one or two axes."""


def basis_size(axes: Axes, c: int) -> int:
    """The number of basis functions on axis c."""
    if axes.names[c] or not axes.scales[c]:
        return max(int(axes.names[c]), 1)
    return _BASIS_SIZE_BY_AXES.get(int(np.count_nonzero(axes.scales)), _USUAL_BASIS_SIZE)


class _LegendreTables(NamedTuple):
    """What the spectra of all axes with the same number of polynomials share."""

    projection: Floats
    """From values at Gauss nodes (row) to the coefficients of the polynomials."""
    squared_distances: Floats
    """Those between the nodes."""
    log_slopes: Floats
    """The derivatives of each log s_k (row) by α, β, γ and the e_k."""


@functools.cache
def _tables(count: int) -> _LegendreTables:
    nodes, weights = legendre.leggauss(2 * count)
    degrees = np.arange(1, count)
    norms = np.sqrt(2 * np.arange(count) + 1)
    excesses = np.eye(count - 1, _DEGREES_WITH_EXCESS)
    return _LegendreTables(
        legendre.legvander(nodes, count - 1) * norms * weights[:, None] / 2,
        np.subtract.outer(nodes, nodes) ** 2,
        np.column_stack([np.ones(count - 1), 1 - degrees, -np.log(degrees), excesses]),
    )


def _projected(matrix: Floats, projection: Floats) -> Floats:
    from scipy.linalg.blas import dgemm

    return np.asarray(dgemm(1.0, projection, dgemm(1.0, matrix.T, projection), trans_a=True))


class _LineSpectrum:
    """The spectrum of an axis of numbers, from its hyperparameters in the order of the priors."""

    def __init__(self, numbers: Floats, count: int) -> None:
        projection, squared_distances, self._log_slopes = _tables(count)
        self._variances = bounded_exp(self._log_slopes @ numbers[:_LOG_A])
        exponents = -bounded_exp(2 * numbers[_LOG_RHO]) / 2 * squared_distances
        gaussian = bounded_exp(numbers[_LOG_A]) * bounded_exp(exponents)
        self._by_log_a = _projected(gaussian, projection)
        self._by_log_rho = _projected(2 * exponents * gaussian, projection)
        unscaled = self._by_log_a + np.diag([1, *self._variances])
        self._trace = np.trace(unscaled)
        self.matrix: Floats = unscaled / self._trace

    def gradient(self, by_matrix: Floats) -> Floats:
        """The gradient by the hyperparameters, from that by the matrix."""
        by_scale = (by_matrix * self.matrix).sum() * np.eye(len(by_matrix))
        by_unscaled = (by_matrix - by_scale) / self._trace
        by_decay = by_unscaled.diagonal()[1:] * self._variances @ self._log_slopes
        by_gaussian = [(by_unscaled * part).sum() for part in (self._by_log_a, self._by_log_rho)]
        return np.append(by_decay, by_gaussian)


class _NameSpectrum:
    """The spectrum of an axis of names, which depends on α alone."""

    def __init__(self, numbers: Floats, count: int) -> None:
        self._by_alpha = bounded_exp(numbers[0]) * np.eye(count)
        self._mean_variance = 1 + bounded_exp(numbers[0])
        self.matrix: Floats = (1 + self._by_alpha) / self._mean_variance

    def gradient(self, by_matrix: Floats) -> Floats:
        """The gradient by the hyperparameters, from that by the matrix."""
        count = len(by_matrix)
        by_scale = (by_matrix * self.matrix).sum() * (np.eye(count) / count)
        gradient = np.zeros(len(_PRIORS))
        gradient[0] = (self._by_alpha * ((by_matrix - by_scale) / self._mean_variance)).sum()
        return gradient


def _spectra(axes: Axes, hyperparameters: Named) -> list[_LineSpectrum | _NameSpectrum]:
    numbers = np.column_stack([hyperparameters[name] for name in _PRIORS])
    return [
        (_NameSpectrum if axes.is_named[c] else _LineSpectrum)(numbers[c], basis_size(axes, c))
        for c in range(len(axes))
    ]


class _SmoothGradient(KernelGradient):
    """The smooth term on some runs, at which the bases are tabulated once."""

    def __init__(self, axes: Axes, points: Floats) -> None:
        self._axes = axes
        self._bases = [
            np.asfortranarray(axes.basis(c, t, basis_size(axes, c))) for c, t in enumerate(points.T)
        ]

    def matrix(self, hyperparameters: Named) -> Floats:
        from scipy.linalg.blas import dgemm

        self._spectra = _spectra(self._axes, hyperparameters)
        self._factors = [
            dgemm(1.0, dgemm(1.0, basis, spectrum.matrix), basis, trans_b=True)
            for basis, spectrum in zip(self._bases, self._spectra, strict=True)
        ]
        self._product: Floats = self._factors[0].copy(order="F")
        for factor in self._factors[1:]:
            self._product *= factor
        return self._product

    def gradient(self, weights: Floats) -> Named:
        from scipy.linalg.blas import dgemm

        self._product *= weights
        by_axis = []
        for basis, factor, spectrum in zip(self._bases, self._factors, self._spectra, strict=True):
            with np.errstate(all="ignore"):
                by_factor = np.divide(self._product, factor, out=factor)
                half_projected = np.nan_to_num(dgemm(0.5, by_factor, basis))
            by_axis.append(spectrum.gradient(dgemm(1.0, basis, half_projected, trans_a=True)))
        return dict(zip(_PRIORS, np.transpose(by_axis), strict=True))


@dataclass(frozen=True, eq=False)
class SmoothTerm(ProductTerm):
    """A product of low-rank factors. Its mean variance is 1, the unit of all other variances."""

    axes: Axes
    spectra: list[Floats]
    priors = MappingProxyType(_PRIORS)
    weight = 1.0

    @classmethod
    def of(cls, axes: Axes, hyperparameters: Named) -> Self:
        return cls(axes, [spectrum.matrix for spectrum in _spectra(axes, hyperparameters)])

    @staticmethod
    def on_runs(axes: Axes, points: Floats) -> KernelGradient:
        return _SmoothGradient(axes, points)

    def _basis(self, c: int, t: Floats, order: int = 0) -> Floats:
        return self.axes.basis(c, t, len(self.spectra[c]), order)

    def _weighted_basis(self, c: int, t: Floats) -> Floats:
        """S_c b_c at some coordinates (row)."""
        return self._basis(c, t) @ self.spectra[c]

    def __call__(self, s: Floats, t: Floats) -> Floats:
        matrix = np.ones((len(s), len(t)))
        for c in range(len(self.axes)):
            matrix *= self._weighted_basis(c, s[:, c]) @ self._basis(c, t[:, c]).T
        return matrix

    def diagonal(self, t: Floats) -> Floats:
        product = np.ones(len(t))
        for c, spectrum in enumerate(self.spectra):
            basis = self._basis(c, t[:, c])
            product *= (basis @ spectrum * basis).sum(axis=1)
        return product

    def truncated(self, variance: float) -> Self:
        spectra = []
        for spectrum, is_named in zip(self.spectra, self.axes.is_named, strict=True):
            tails = np.cumsum(spectrum.diagonal()[::-1]) * len(self.spectra)
            count = len(spectrum) if is_named else max(int((tails > variance).sum()), 1)
            spectra.append(np.ascontiguousarray(spectrum[:count, :count]))
        return type(self)(self.axes, spectra)

    def prepared(self, centres: Floats) -> list[Floats]:
        return [self._weighted_basis(c, t).T for c, t in enumerate(centres.T)]

    def factor(self, c: int, t: Floats, prepared: Floats, order: int = 0) -> Floats:
        return self._basis(c, t, order) @ prepared

    def roughness(self) -> Floats:
        """For each axis, Σ_k k² S_kk: about the mean square of the slope along it."""
        return np.array([s.diagonal()[1:] @ np.arange(1, len(s)) ** 2 for s in self.spectra])

    def _norms(self, c: int) -> Floats:
        """The basis of an axis over its *plain* basis, whose polynomials are 1 at the upper end."""
        degrees = np.arange(len(self.spectra[c]))
        return np.ones(len(degrees)) if self.axes.is_named[c] else np.sqrt(2 * degrees + 1)

    def plain_spectra(self) -> list[Floats]:
        """The spectra in the plain basis."""
        return [s * np.outer(self._norms(c), self._norms(c)) for c, s in enumerate(self.spectra)]

    def export(self, centres: Floats) -> dict[str, Any]:
        sizes = np.array([len(spectrum) for spectrum in self.spectra])
        factors = [self._weighted_basis(c, t) * self._norms(c) for c, t in enumerate(centres.T)]
        return {
            "sizes": np.where(self.axes.is_named, -sizes, sizes),
            "polynomial_up_to": self.axes.polynomial_up_to,
            "factors": np.ascontiguousarray(np.hstack(factors)),
        }

    def state(self) -> State:
        return {"spectra": self.spectra}

    @classmethod
    def restore(cls, state: State, axes: Axes) -> Self:
        spectra = [finite_array(spectrum, "a spectrum") for spectrum in state["spectra"]]
        if len(spectra) != len(axes) or any(s.shape != (max(len(s), 1),) * 2 for s in spectra):
            raise ValueError("a kernel does not match its inputs")
        return cls(axes, spectra)
