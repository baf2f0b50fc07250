"""Statistics by quasi-Monte Carlo, for what has no closed form.

Several independently scrambled Sobol sequences each give an estimate. Their spread is the standard
error of their mean, and the sequences are doubled until that is small enough.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._inputs.drawing import SobolSequence, UnitMap
from kernelgrid._inputs.space import InputSpace
from kernelgrid._surrogate.approximant import CONSTANT, Variances
from kernelgrid._surrogate.outputs import OutputMap

_REPLICATES = 8
"""Enough to know a standard error to within about a quarter."""
_FEWEST, _MOST = 1 << 10, 1 << 17
"""The points of one sequence. With the most, all sequences together have about a million."""
_MOST_NUMBERS = 1 << 26
"""A limit on the values that are computed for one answer, which keeps it to some seconds."""
_PIECE = 1 << 21
"""Numbers that are held at a time."""
_AIM = 0.02
"""Sampling goes on until the standard error is this share of what is promised, if it may."""
_ENOUGH = 0.2
_MUCH_WORK = 2e9
"""It ends at the first share already, once it has taken so many multiply-adds: about a second.
So it does for learned coordinates, whose own error is larger than that in any case."""


class Sampled(NamedTuple):
    """An estimate, and the largest standard error of its entries on the scale that suits them."""

    value: Floats
    error: float


class UnitFunction(Protocol):
    """What a sampler needs of an approximant."""

    space: InputSpace
    outputs: int

    @property
    def cost(self) -> float: ...

    @property
    def exact_moments(self) -> Bools: ...

    def values(self, unit: Floats) -> Floats: ...


class Sampler:
    """A model's values at quasi-random points, under the inputs' measures or over their volume."""

    def __init__(
        self,
        approximant: UnitFunction,
        outputs: OutputMap,
        *,
        volume: bool,
        wanted: Bools | bool = True,
    ) -> None:
        """Only the errors of the `wanted` outputs count."""
        self._wanted = wanted
        self._approximant = approximant
        self._outputs = outputs
        self._space = approximant.space
        self._unit = UnitMap(self._space, volume=volume)

    def _values(self, unit: Floats) -> Floats:
        return self._outputs.untransformed(self._approximant.values(unit))

    def _sequence(self, dim: int, seed: int, numbers: int) -> Callable[[int], Iterator[Floats]]:
        """What gives the next points of a sequence, in pieces, if each makes so many numbers."""
        sequence = SobolSequence(dim, seed)
        step = _power_of_two(_PIECE / (numbers + 2 * self._space.unit_dim))

        def pieces(count: int) -> Iterator[Floats]:
            for _ in range(0, count, step):
                yield sequence.take(min(count, step))

        return pieces

    def values(self) -> Floats:
        """One large sample of the values, with a row for each point."""
        width = self._approximant.outputs
        count = np.clip(_power_of_two(_MOST_NUMBERS / 2 / width), _FEWEST, _REPLICATES * _MOST // 2)
        pieces = self._sequence(len(self._space), 0, width)(int(count))
        return np.concatenate([self._values(self._unit(uniform)) for uniform in pieces])

    def _replicated(
        self,
        sums: Callable[[Floats], Floats],
        dim: int,
        evaluations: int,
        finish: Callable[[Floats], tuple[Floats, Floats]],
        promised: float,
    ) -> Sampled:
        """Average `sums` over sequences in `dim` dimensions; a point costs so many `evaluations`.

        `finish` turns a row of averages for each sequence into estimates, and gives their scale.
        """
        numbers = evaluations * self._approximant.outputs
        sequences = [self._sequence(dim, seed, numbers) for seed in range(_REPLICATES)]
        totals, count = np.zeros(1), 0
        while True:
            more = count or _FEWEST
            totals = totals + np.array([sum(map(sums, pieces(more))) for pieces in sequences])
            count += more
            estimates, scale = finish(totals / count)
            errors = estimates.std(axis=0, ddof=1) / np.sqrt(_REPLICATES)
            error = float((errors / np.where((scale > 0) & self._wanted, scale, np.inf)).max())
            is_spent = count >= _MOST or 2 * count * _REPLICATES * numbers > _MOST_NUMBERS
            work = count * _REPLICATES * evaluations * self._approximant.cost
            is_coarse = work > _MUCH_WORK or not self._approximant.exact_moments.all()
            aim = _ENOUGH if is_coarse else _AIM
            if not error > aim * promised or is_spent:
                return Sampled(estimates.mean(axis=0), error)

    def _standardiser(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """A rough size of each output, and the values at unit points as (value - mean) / size.

        The size keeps their squares in range, and the rough mean keeps them from cancelling.
        """
        pieces = self._sequence(len(self._space), _REPLICATES, self._approximant.outputs)(_FEWEST)
        samples = (self._values(self._unit(uniform)) for uniform in pieces)
        mean, size = np.mean([(x.mean(axis=0), np.abs(x).mean(axis=0)) for x in samples], axis=0)
        size[size == 0] = 1.0
        return size, lambda unit: self._values(unit) / size - mean / size

    def integral(self, promised: float) -> Sampled:
        """The integral. Its error is relative to that of the function's absolute value."""

        def sums(uniform: Floats) -> Floats:
            values = self._values(self._unit(uniform))
            return np.array([values.sum(axis=0), np.abs(values).sum(axis=0)])

        def finish(means: Floats) -> tuple[Floats, Floats]:
            return means[:, 0], means[:, 1].mean(axis=0)

        value, error = self._replicated(sums, len(self._space), 1, finish, promised)
        return Sampled(value * self._unit.mass, error)

    def variance(self, promised: float) -> Sampled:
        """The variance. Its error is relative."""
        size, standardised = self._standardiser()

        def sums(uniform: Floats) -> Floats:
            centred = standardised(self._unit(uniform))
            return np.array([centred.sum(axis=0), (centred**2).sum(axis=0)])

        def finish(means: Floats) -> tuple[Floats, Floats]:
            variances = (means[:, 1] - means[:, 0] ** 2).clip(0)
            return variances, _beyond_rounding(variances.mean(axis=0))

        value, error = self._replicated(sums, len(self._space), 1, finish, promised)
        return Sampled(value * size * size, error)

    def variance_parts(self, promised: float, *, pairs: bool) -> tuple[Variances, float]:
        """The analysis of variance, and its error over the variance.

        With two independent points A and B, and A with some inputs taken from B, these are the
        estimators of Saltelli and others (2010) for the first order and of Jansen for the total.
        """
        space = self._space
        count = len(space)
        size, standardised = self._standardiser()
        couples = list(itertools.combinations(range(count), 2)) if pairs else []

        def sums(uniform: Floats) -> Floats:
            a, b = self._unit(uniform[:, 0::2]), self._unit(uniform[:, 1::2])

            def mixed(*inputs: int) -> Floats:
                unit = a.copy()
                for j in inputs:
                    unit[:, space.unit_slice(j)] = b[:, space.unit_slice(j)]
                return standardised(unit)

            at_a, at_b = mixed(), mixed(*range(count))
            changes = [mixed(j) - at_a for j in range(count)]
            terms = itertools.chain(
                [(at_a + at_b) / 2, (at_a**2 + at_b**2) / 2],
                (at_b * change for change in changes),
                (change**2 / 2 for change in changes),
                (at_b * (mixed(i, j) - at_a - changes[i] - changes[j]) for i, j in couples),
            )
            return np.array([term.sum(axis=0) for term in terms])

        def finish(means: Floats) -> tuple[Floats, Floats]:
            parts = means[:, 1:].copy()
            parts[:, 0] -= means[:, 0] ** 2
            return parts, _beyond_rounding(parts[:, 0].mean(axis=0))

        evaluations = 2 + count + len(couples)
        parts, error = self._replicated(sums, 2 * count, evaluations, finish, promised)
        variance, first, total, joint = np.split(parts.clip(0), [1, 1 + count, 1 + 2 * count])
        second = None
        if pairs:
            second = np.zeros((count, count, len(size)))
            i, j = np.triu_indices(count, 1)
            second[i, j] = second[j, i] = joint
        return Variances(size, variance[0], first, total, second), error


def _power_of_two(limit: float) -> int:
    """The largest one up to the limit: Sobol points are balanced only in such numbers."""
    return 1 << max(int(limit).bit_length() - 1, 0)


def _beyond_rounding(variance: Floats) -> Floats:
    """A variance relative to the squared mean; zero if it is rounding error."""
    return np.where(variance > CONSTANT**2, variance, 0.0)
