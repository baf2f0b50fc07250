"""A fitted Gaussian process: some columns of values that share one kernel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Floats, State, finite_array
from kernelgrid._base.native.groups import GROUP, in_groups
from kernelgrid._base.native.threads import in_parallel, lazy
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.features import FeatureTerm
from kernelgrid._regression.covariances.term import ProductTerm, Term
from kernelgrid._regression.evaluation import (
    FeatureKernels,
    PosteriorArrays,
    ProductKernels,
    packed_triangle,
)
from kernelgrid._regression.likelihood import cholesky, jitter
from kernelgrid._regression.noise import NoiseProfile

_PIECE = 1 << 21
"""The most numbers in a stack of kernel matrices. It is a limit on memory."""
_GAIN_OF_GROUPS = 2
"""A multiply-add on a group is about so many times as quick as one in a sparse grid's loops, which
must look up its row."""
_MOST_POINTS = 2048
"""A thread takes no more points at a time, so that a slow one does not keep the others waiting."""
_FEWEST_ROWS = 256
"""A triangular solve gets this many points at least, since it reads its whole matrix."""


def pieces(count: int, width: int, least: int = 1) -> Iterator[slice]:
    """Runs of `count` rows, if each needs `width` numbers."""
    step = max(least, _PIECE // width)
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True, eq=False)
class Process:
    """The posterior mean Σ_i coefficients_i k(·, centre_i), and its variance.

    Points are in the coordinates of the kernel's axes.
    """

    kernel: Covariance
    centres: Floats
    coefficients: Floats
    amplitudes: Floats
    """For each column, the factor from the kernel's variances to those of its errors."""
    noise: Floats
    """The variance at each centre, on the kernel's scale; zero if they are not the runs."""
    precision: Floats | None = None
    """If the centres only stand for more runs: the Cholesky factor of the posterior precision of
    the values at the centres, in the coordinates in which their prior is the identity."""
    profile: NoiseProfile | None = None
    """How the noise varies, if it does."""
    is_cautious: bool = True
    """Whether the variances allow for the jitter, and for the continuation beyond the axes. Those
    of a model of version 2 do not."""

    @lazy
    def _kernels(self) -> ProductKernels | FeatureKernels:
        if self.kernel.is_plain:
            return ProductKernels(self.kernel, self.centres, self.coefficients)
        terms = [term for term in self.kernel.active_terms if isinstance(term, FeatureTerm)]
        return FeatureKernels(terms, self.centres)

    @lazy
    def _for_means(self) -> PosteriorArrays:
        coefficients = np.pad(self.coefficients, ((0, -len(self.centres) % GROUP), (0, 0)))
        return PosteriorArrays(in_groups(coefficients.T), np.empty((0, 0)), self._floor)

    @lazy
    def _for_variances(self) -> PosteriorArrays:
        factors = [self.lower] if self.precision is None else [self.lower, self.precision]
        return self._for_means._replace(triangles=np.array(list(map(packed_triangle, factors))))

    @property
    def _floor(self) -> float:
        """The share of the prior variance that the jitter adds to every variance."""
        return jitter(len(self.centres)) if self.is_cautious else 0.0

    @property
    def cost(self) -> float:
        """The mean at one point takes about as long as so many multiply-adds of a sparse grid."""
        return (self._kernels.cost + self._for_means.coefficients.size) / _GAIN_OF_GROUPS

    def values(self, points: Floats) -> Floats:
        """The mean of each column."""
        out = np.empty((len(points), self.coefficients.shape[1]))
        self._kernels(self._for_means, points, out)
        return out

    def values_and_variances(self, points: Floats) -> tuple[Floats, Floats]:
        """The `values` and the `variances` in one compiled pass, in parallel."""
        kernels, posterior = self._kernels, self._for_variances
        out = np.empty((len(points), self.coefficients.shape[1] + 1))

        def run(start: int, stop: int) -> None:
            kernels(posterior, points[start:stop], out[start:stop])

        in_parallel(run, len(points), self.cost + posterior.triangles.size, _MOST_POINTS)
        return out[:, :-1], out[:, -1]

    @lazy
    def _terms(self) -> list[tuple[Term, list[Floats]]]:
        """The active terms, each with what it needs of the centres."""
        return [(term, term.prepared(self.centres)) for term in self.kernel.active_terms]

    @lazy
    def lower(self) -> Floats:
        """The Cholesky factor of the kernel matrix of the centres, with their noise."""
        return cholesky(self.kernel(self.centres, self.centres), self.noise)

    def prepare(self) -> None:
        """Do the lazy set-up, which the threads of a parallel call must not."""
        _ = self.cost, self._terms

    @property
    def product_coefficients(self) -> Floats:
        """The mean is a sum of products, one for each term and centre. These are their factors."""
        return np.vstack([term.weight * self.coefficients for term in self.kernel.active_terms])

    def factors(self, unit: Floats, columns: slice) -> Floats:
        """The part of each of those products (column) that lies in some unit coordinates."""
        along = list(enumerate(self.kernel.axes.map(unit, columns).T, columns.start))
        by_term = [
            math.prod(term.factor(c, t, prepared[c]) for c, t in along)
            for term, prepared in self._terms
            if isinstance(term, ProductTerm)
        ]
        return np.hstack(by_term)

    def derivative(self, points: Floats, orders: list[int]) -> Floats:
        """A partial derivative by the unit coordinates, for each column."""
        out = np.empty((len(points), self.coefficients.shape[1]))
        for rows in pieces(len(points), 8 * len(self.centres)):
            out[rows] = sum(
                term.derivative(points[rows], prepared, orders) @ self.coefficients
                for term, prepared in self._terms
            )
        return out

    def gradients(self, points: Floats) -> Floats:
        """Those by the unit coordinates, with shape (points, columns, axes)."""
        dim = points.shape[1]
        out = np.empty((len(points), self.coefficients.shape[1], dim))
        for rows in pieces(len(points), 4 * dim * len(self.centres)):
            by_term = [term.slopes(points[rows], prepared) for term, prepared in self._terms]
            for c, (first, *others) in enumerate(zip(*by_term, strict=True)):
                out[rows, :, c] = sum(others, first) @ self.coefficients
        return out

    def relative_noise(self, points: Floats) -> Floats:
        """The variance of the noise at some points, over its mean at the runs."""
        return self.profile(self.kernel.axes, points) if self.profile else np.ones(len(points))

    def whitened(self, points: Floats) -> Floats:
        """The kernel from the centres (row) to some points, after a solve with `lower`."""
        from scipy.linalg import blas

        kernels = self.kernel(points, self.centres).T
        return np.asarray(blas.dtrsm(1.0, self.lower, kernels, lower=True, overwrite_b=True))

    def variances(self, points: Floats) -> Floats:
        """The posterior variance at each point, on the kernel's scale.

        It includes the jitter. That hides the finest detail of exact runs, which is then error.
        This is the way for fits and designs, which ask each process about once: it needs no set-up
        and no compiler, and so rounds alike whether or not a loop has been compiled.
        """
        from scipy.linalg import blas

        prior = self.kernel.diagonal(points)
        out = prior.copy()
        for rows in pieces(len(points), len(self.centres), _FEWEST_ROWS):
            whitened = self.whitened(points[rows])
            out[rows] -= (whitened**2).sum(axis=0)
            if self.precision is not None:
                remaining = blas.dtrsm(1.0, self.precision, whitened, lower=True)
                out[rows] += (remaining**2).sum(axis=0)
        return np.asarray(out.clip(0) + self._floor * prior)

    def error_variances(self, points: Floats, variances: Floats | None = None) -> Floats:
        """Those of each column's error at some points, from their `variances` if those are at hand.

        Beyond the ends of the axes the mean goes on as a polynomial of a low degree k, which the
        function need not. What that leaves out is judged by the mean inside: it is about the
        difference of the order k + 1 that reaches from the point back across the end.
        """
        out = np.outer(self.variances(points) if variances is None else variances, self.amplitudes)
        axes = self.kernel.axes
        ends = np.where(axes.is_named, points, points.clip(-1, 1))
        rows = np.flatnonzero((ends != points).any(axis=1))
        if len(rows) and self.is_cautious:
            order = axes.polynomial_up_to + 1
            beyond = points[rows] - ends[rows]
            # The steps back must stay on the axes. A difference grows as a power of its step.
            stretch = ((order - 1) * np.abs(beyond).max(axis=1, keepdims=True)).clip(min=1)
            difference = sum(
                (-1) ** k
                * math.comb(order, k)
                * self.values(ends[rows] + (1 - k) * beyond / stretch)
                for k in range(order + 1)
            )
            out[rows] += (difference * stretch**order) ** 2
        return out

    def covariances(self, points: Floats, others: Floats) -> Floats:
        """The posterior ones of some points (row), with themselves and then with the others."""
        from scipy.linalg import blas

        both = np.vstack([points, others])
        whitened, matrix = self.whitened(both), self.kernel(points, both)
        matrix -= whitened[:, : len(points)].T @ whitened
        if self.precision is not None:
            remaining = blas.dtrsm(1.0, self.precision, whitened, lower=True)
            matrix += remaining[:, : len(points)].T @ remaining
        return matrix

    def state(self) -> State:
        arrays = {
            key: vars(self)[key] for key in ("centres", "coefficients", "amplitudes", "noise")
        }
        if self.precision is not None:
            arrays["precision"] = self.precision[np.tri(len(self.centres), dtype=np.bool_)]
        if self.profile:
            arrays["profile"] = self.profile.state()
        if self.is_cautious:
            arrays["cautious"] = True
        return {"kernel": self.kernel.state(), **arrays}

    @classmethod
    def restore(cls, state: State, axes: Axes) -> "Process":
        centres, coefficients, amplitudes, noise = (
            finite_array(state[key], key)
            for key in ("centres", "coefficients", "amplitudes", "noise")
        )
        count, precision = len(noise), None
        if (centres.shape, coefficients.shape) != ((count, len(axes)), (count, len(amplitudes))):
            raise ValueError("the coefficients of a regression do not match its centres")
        if "precision" in state:
            if state["precision"].shape != (count * (count + 1) // 2,):
                raise ValueError("the precision of a regression does not match its centres")
            precision = np.zeros((count, count), order="F")
            precision[np.tri(count, dtype=np.bool_)] = state["precision"]
        kernel = Covariance.restore(state["kernel"], axes)
        profile = NoiseProfile.restore(state["profile"]) if "profile" in state else None
        if profile:
            profile(axes, centres[:1])  # This refuses a profile that does not match the axes.
        is_cautious = "cautious" in state
        return cls(
            kernel, centres, coefficients, amplitudes, noise, precision, profile, is_cautious
        )
