"""The kernel of a regression. It is a sum of two products over the axes:

    k(s, t) = Π_c b_c(s_c)ᵀ S_c b_c(t_c)  +  w Π_c exp(-(r_c |s_c - t_c|)² / 2)

In the *smooth* term, b_c is the basis of an axis and S_c its *spectrum*. That has a large constant
part, which makes sums and low interactions cheap, as they are in a sparse grid. The *local* term
takes up peaks, ridges and whatever else no product of smooth factors suits.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from kernelgrid._base.arrays import Floats, State, finite_array
from kernelgrid._regression.axes import Axes


@dataclass(frozen=True, eq=False)
class Covariance:
    """The kernel, on points in the coordinates of its axes."""

    axes: Axes
    spectra: list[Floats]
    rates: Floats
    """The r_c: the inverse lengths of the local term."""
    weight: float
    """The w of the local term. It is zero if that was not needed."""

    def weighted_basis(self, c: int, t: Floats) -> Floats:
        """S_c b_c at some coordinates (row)."""
        return self.axes.basis(c, t, len(self.spectra[c])) @ self.spectra[c]

    def local_factor(self, c: int, s: Floats, t: Floats, order: int = 0) -> Floats:
        """That of axis c, between s (row) and t; or a derivative by the unit coordinate of s."""
        rate = self.rates[c]
        factor = np.exp(-(rate**2) / 2 * self.axes.squared_distances(c, s, t))
        if order == 0 or self.axes.names[c]:
            return np.asarray(factor * (order == 0))
        hermite = hermite_e.hermeval(rate * np.subtract.outer(s, t), np.eye(order + 1)[order])
        return np.asarray((-rate * self.axes.scales[c]) ** order * hermite * factor)

    def local(self, s: Floats, t: Floats) -> Floats:
        """The local term between the points s (row) and t."""
        from scipy.spatial.distance import cdist

        rates = self.rates * ~self.axes.is_named
        exponents = cdist(s * rates, t * rates, "sqeuclidean")
        for c in np.flatnonzero(self.axes.is_named):
            exponents += self.rates[c] ** 2 * np.not_equal.outer(s[:, c], t[:, c])
        exponents *= -0.5
        return np.asarray(self.weight * np.exp(exponents, out=exponents))

    def __call__(self, s: Floats, t: Floats) -> Floats:
        """The kernel between the points s (row) and t."""
        matrix = np.ones((len(s), len(t)))
        for c, spectrum in enumerate(self.spectra):
            matrix *= self.weighted_basis(c, s[:, c]) @ self.axes.basis(c, t[:, c], len(spectrum)).T
        return matrix + self.local(s, t) if self.weight else matrix

    def diagonal(self, t: Floats) -> Floats:
        """The kernel between each point and itself."""
        product = np.ones(len(t))
        for c, spectrum in enumerate(self.spectra):
            basis = self.axes.basis(c, t[:, c], len(spectrum))
            product *= (basis @ spectrum * basis).sum(axis=1)
        return product + self.weight

    def truncated(self, variance: float) -> "Covariance":
        """The kernel without the high degrees, and the local term, if they have less `variance`."""
        spectra = []
        for spectrum, is_named in zip(self.spectra, self.axes.is_named, strict=True):
            tails = np.cumsum(spectrum.diagonal()[::-1]) * len(self.spectra)
            count = len(spectrum) if is_named else max(int((tails > variance).sum()), 1)
            spectra.append(np.ascontiguousarray(spectrum[:count, :count]))
        return Covariance(self.axes, spectra, self.rates, self.weight * (self.weight > variance))

    def state(self) -> State:
        return {"spectra": self.spectra, "rates": self.rates, "weight": self.weight}

    @classmethod
    def restore(cls, state: State, axes: Axes) -> "Covariance":
        spectra = [finite_array(spectrum, "a spectrum") for spectrum in state["spectra"]]
        if len(spectra) != len(axes) or any(s.shape != (max(len(s), 1),) * 2 for s in spectra):
            raise ValueError("a kernel does not match its inputs")
        rates = np.array(finite_array(state["rates"], "rates")).reshape(len(axes))
        return cls(axes, spectra, rates, float(finite_array(state["weight"], "a weight")))
