"""The sum of some approximants, such as a coarse solver's and its corrections."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.input import Input
from kernelgrid._kernels.families import Kernel, radial
from kernelgrid._surrogate.approximant import Approximant, Variances
from kernelgrid._surrogate.outputs import ErrorNorm, OutputMap
from kernelgrid._surrogate.sampling import Sampler
from kernelgrid._surrogate.statistics import VARIANCE_ACCURACY

_SAMPLE = 2000
"""The points from which standard deviations are taken, to weigh the terms' error estimates."""
_LEAST_SPREAD = 1e-150
"""No standard deviation is quite zero, so that a constant term's infinite estimate stays so."""


def _is_same(one: Input, other: Input) -> bool:
    """Whether unit coordinates and means stand for the same in both."""
    return (
        str(one.extent) == str(other.extent)
        and one.measure == other.measure
        and one.chart.map == other.chart.map
        and np.array_equal(one.chart.centre, other.chart.centre)
        and np.array_equal(one.chart.radius, other.chart.radius)
        and np.array_equal(one.sample(), other.sample())  # Two clouds may print alike.
    )


def _require_alike(first: Approximant, other: Approximant) -> None:
    sizes = [(len(term.space), term.outputs) for term in (first, other)]
    if sizes[0] != sizes[1]:
        raise ValueError(
            "the terms of a sum must have the same numbers of directions and outputs, got "
            f"{sizes[0]} and {sizes[1]}"
        )
    for j, (one, another) in enumerate(zip(first.space.inputs, other.space.inputs, strict=True)):
        if not _is_same(one, another):
            raise ValueError(
                f"the terms of a sum differ in {first.space.label(j)}: expected one domain, chart "
                f"and distribution, got {one.extent} with {one.measure or 'none'} and "
                f"{another.extent} with {another.measure or 'none'}"
            )


class ModelSum(Approximant):
    """The sum of some `terms` of any methods, which have the same inputs and outputs.

    Values, derivatives and integrals are exact. The analysis of variance is sampled, as it needs
    the covariances between the terms.
    """

    def __init__(self, terms: Sequence[Approximant]) -> None:
        if not terms:
            raise ValueError("a sum needs at least one term, got none")
        for term in terms[1:]:
            _require_alike(terms[0], term)
        self.terms = tuple(terms)
        self.space = terms[0].space
        self.outputs = terms[0].outputs
        self.interpolates = all(term.interpolates for term in terms)
        self.has_uncertainties = all(term.has_uncertainties for term in terms)

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @property
    def cost(self) -> float:
        return sum(term.cost for term in self.terms)

    def add_values(self, unit: Floats, out: Floats) -> None:
        for term in self.terms:
            term.add_values(unit, out)

    def on_product(self, sets: Sequence[Floats]) -> Floats:
        return np.asarray(sum(term.on_product(sets) for term in self.terms))

    def gradients(self, unit: Floats) -> Floats:
        return np.asarray(sum(term.gradients(unit) for term in self.terms))

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        for term in self.terms:
            term.add_derivative(orders, unit, out)

    def kernel(self, j: int) -> Kernel | None:
        """The roughest of the terms' kernels."""
        kernels = filter(None, (term.kernel(j) for term in self.terms))
        return min(kernels, key=lambda kernel: radial(kernel).smoothness, default=None)

    def uncertainties(self, unit: Floats) -> Floats | None:
        """The terms are separate fits, so their errors count as independent."""
        if not self.has_uncertainties:
            return None
        spreads = np.array([term.uncertainties(unit) for term in self.terms])
        return np.asarray(np.hypot.reduce(spreads, axis=0))

    @property
    def exact_moments(self) -> Bools:
        return np.asarray(np.all([term.exact_moments for term in self.terms], axis=0))

    def integrals(self, *, volume: bool) -> Floats:
        return np.asarray(sum(term.integrals(volume=volume) for term in self.terms))

    def variances(self, *, pairs: bool) -> Variances:
        sampler = Sampler(self, OutputMap((self.outputs,)), volume=False)
        parts, error = sampler.variance_parts(VARIANCE_ACCURACY, pairs=pairs)
        if not error <= VARIANCE_ACCURACY:
            warnings.warn(
                "the analysis of variance of a sum of models is sampled, and has a relative "
                f"standard error of {error:.1e}",
                RuntimeWarning,
                stacklevel=2,
            )
        return parts

    def error_estimates(self, norm: ErrorNorm) -> Floats:
        """The terms' RMS errors are added, which holds even if they all err in the same way."""
        unit = unit_sample(self.space, _SAMPLE)
        samples = [term.values(unit) for term in self.terms]
        size = np.abs(samples).max().clip(1e-300)  # It keeps the squares in range.

        def spread(sample: Floats) -> Floats:
            return np.sqrt(norm.pooled((sample / size).var(axis=0))).clip(_LEAST_SPREAD)

        errors = sum(
            term.error_estimates(ErrorNorm(norm.parts)) * spread(sample)
            for term, sample in zip(self.terms, samples, strict=True)
        )
        total = np.sum(samples, axis=0)
        return norm.in_user_units(errors / spread(total), total)

    def unknown_because(self) -> str | None:
        return next(filter(None, (term.unknown_because() for term in self.terms)), None)

    def describe(self) -> str:
        lines = (f"Term {k + 1} is {term.describe()}" for k, term in enumerate(self.terms))
        return "\n".join(["as a sum", *lines])

    @property
    def format_version(self) -> int:
        """Versions 1 and 2 hold the entries of one method only."""
        return max(3, *(term.format_version for term in self.terms))

    def state(self) -> State:
        return {"sum": [term.state() for term in self.terms]}

    @staticmethod
    def restore(
        state: State, outputs: int, restore_term: Callable[[State, int], Approximant]
    ) -> "ModelSum":
        """`restore_term` picks the method of each term."""
        return ModelSum([restore_term(term, outputs) for term in state["sum"]])
