"""A model's moments, Sobol indices and quantiles: exact where they can be, or else sampled."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Bools, Floats, brief, finite_array
from kernelgrid._base.memory import require_memory
from kernelgrid._surrogate.along import MOST_SAMPLED_SITES, Along, sobol_along
from kernelgrid._surrogate.approximant import CONSTANT, Approximant, Variances
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.results import Sobol
from kernelgrid._surrogate.sampling import Sampler
from kernelgrid._surrogate.tails import tail_warnings

MEAN_ACCURACY, VARIANCE_ACCURACY = 1e-3, 1e-2
"""A sampled mean and a sampled variance have at most these relative standard errors, or come with
a warning. A Sobol index has at most the second, as a share of the variance."""
_FEWEST_BEYOND = 20
"""A quantile with fewer sample points beyond it says little of that tail."""


class Statistics:
    """The distribution of one model's output. Each costly answer is computed once."""

    def __init__(self, approximant: Approximant, outputs: OutputMap) -> None:
        self._approximant = approximant
        self._outputs = outputs
        is_exact = outputs.warp.are_linear(outputs.width) & approximant.exact_moments
        if outputs.is_complex:  # The two parts of a value are summed, and so go together.
            is_exact = np.full(outputs.width, is_exact.all())
        self.is_exact: Bools = is_exact
        """Which outputs have the approximant's own moments. Those of the others are sampled."""
        self._parts: dict[bool, tuple[Variances, float | None]] = {}
        """By whether it has the pairs: the analysis of variance, and its error if it is sampled."""
        self._along: dict[tuple[int, bool, int], Along] = {}

    def _sampler(self, *, volume: bool = False) -> Sampler:
        return Sampler(self._approximant, self._outputs, volume=volume, wanted=~self.is_exact)

    def _shaped(self, array: Any) -> Any:
        return array.reshape((*array.shape[:-1], *self._outputs.shape))[()]

    def _check_tails(self, power: int) -> None:
        def values_at(unit: Floats) -> Floats:
            return self._outputs.untransformed(self._approximant.values(unit))

        for message in tail_warnings(self._approximant.space, values_at, power):
            warnings.warn(message, RuntimeWarning, stacklevel=4)

    def integral(self, *, volume: bool) -> Any:
        """The mean, or the integral over the `volume`."""
        if not volume:
            self._check_tails(1)
        if self.is_exact.all():
            return self._shaped(self._outputs.joined(self._approximant.integrals(volume=volume)))
        value, error = self._sampler(volume=volume).integral(MEAN_ACCURACY)
        _check_accuracy("integral" if volume else "mean", error, MEAN_ACCURACY)
        if self.is_exact.any():
            value = np.where(self.is_exact, self._approximant.integrals(volume=volume), value)
        return self._shaped(self._outputs.joined(value))

    def variance(self) -> Any:
        """For complex values, the mean of |value - mean|²."""
        self._check_tails(2)
        if not self.is_exact.all():
            value, error = self._sampler().variance(VARIANCE_ACCURACY)
            _check_accuracy("variance", error, VARIANCE_ACCURACY)
            if self.is_exact.any():
                exact = self._approximant.variances(pairs=False)
                value = np.where(self.is_exact, exact.variance * exact.scale * exact.scale, value)
            return self._shaped(value.reshape(-1, self._outputs.count).sum(axis=0))
        parts = self._variance_parts(pairs=False)[0]
        return self._shaped(parts.variance * parts.scale * parts.scale)

    def standard_deviation(self) -> Any:
        """Unless it is sampled, it is right also where its square would overflow."""
        if not self.is_exact.all():
            return np.sqrt(self.variance())
        self._check_tails(2)
        parts = self._variance_parts(pairs=False)[0]
        return self._shaped(np.sqrt(parts.variance.clip(0)) * parts.scale)

    def _variance_parts(self, *, pairs: bool) -> tuple[Variances, float | None]:
        if pairs not in self._parts:
            error = None
            if not self.is_exact.all():
                parts, error = self._sampler().variance_parts(VARIANCE_ACCURACY, pairs=pairs)
                if self.is_exact.any():
                    parts = _merged(self.is_exact, self._approximant.variances(pairs=pairs), parts)
            else:
                parts = self._approximant.variances(pairs=pairs)
            self._parts[pairs] = _summed(parts) if self._outputs.is_complex else parts, error
        return self._parts[pairs]

    def sobol(self, *, pairs: bool) -> Sobol:
        space = self._approximant.space
        if pairs:
            size = 32 * len(space) ** 2 * self._outputs.width
            require_memory(size, "the table of all pairs", "Use fewer outputs or directions.")
        self._check_tails(2)
        parts, error = self._variance_parts(pairs=pairs)
        if error is not None:
            _check_accuracy("analysis of variance", error, VARIANCE_ACCURACY)
        variance = np.where(parts.variance > CONSTANT**2, parts.variance, np.inf)
        first, total = (self._shaped(part / variance) for part in (parts.first, parts.total))
        second = None if parts.second is None else self._shaped(parts.second / variance)
        return Sobol(space.names, first, total, second, error or 0.0)

    def sobol_along(self, j: int, *, pairs: bool, most_sampled: int = MOST_SAMPLED_SITES) -> Along:
        self._check_tails(2)
        key = j, pairs, most_sampled
        if key not in self._along:
            self._along[key] = sobol_along(self._approximant, self._outputs, j, pairs, most_sampled)
        return self._along[key]

    def quantile(self, q: ArrayLike) -> Any:
        levels = finite_array(q, "q")
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError(f"q must lie between 0 and 1, got {brief(q)}. For 95%, give 0.95.")
        if self._outputs.is_complex:
            raise ValueError(
                "complex values have no order, and so no quantiles. Build a surrogate of their "
                "modulus or of their real part."
            )
        sample = self._sampler().values()
        if (np.minimum(levels, 1 - levels) * len(sample) < _FEWEST_BEYOND).any():
            warnings.warn(
                f"quantiles come from a sample of {len(sample):,} points, which says little of "
                f"those within {_FEWEST_BEYOND / len(sample):.0e} of 0 or 1; got {brief(q)}",
                RuntimeWarning,
                stacklevel=3,
            )
        return self._shaped(np.quantile(sample, levels, axis=0, method="inverted_cdf"))


def _check_accuracy(what: str, error: float, promised: float) -> None:
    if not error <= promised:
        warnings.warn(
            f"the {what} is sampled, since the model has a transform, bounds or learned "
            f"coordinates, and has a relative standard error of {error:.1e}. A few large values "
            "decide it.",
            RuntimeWarning,
            stacklevel=4,
        )


def _merged(is_exact: Bools, exact: Variances, sampled: Variances) -> Variances:
    """The exact analysis for some outputs, and the sampled one for the others."""
    parts: list[Any] = [
        None if known is None or estimated is None else np.where(is_exact, known, estimated)
        for known, estimated in zip(exact, sampled, strict=True)
    ]
    return Variances(*parts)


def _summed(parts: Variances) -> Variances:
    """The analysis of complex outputs, from that of their real parts and then their imaginary."""
    scale = parts.scale.reshape(2, -1).max(axis=0)
    weights = (parts.scale.reshape(2, -1) / scale) ** 2

    def summed(part: Floats) -> Floats:
        return np.asarray((part.reshape(*part.shape[:-1], 2, -1) * weights).sum(axis=-2))

    second = None if parts.second is None else summed(parts.second)
    return Variances(
        scale, summed(parts.variance), summed(parts.first), summed(parts.total), second
    )
