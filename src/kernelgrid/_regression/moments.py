"""Integrals and the analysis of variance of a regression.

A process is a sum of products, each with one factor for each direction. So every moment is a
product of one-directional integrals. Each direction's factors are expanded in an orthonormal basis
that starts with the constant.

With little noise the coefficients are huge and cancel. A sum that is linear in them loses no more
digits than an evaluation does. The mean squares are quadratic in them and would lose all, so they
are summed in extended precision.
"""

import copy
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.quadrature import Rule
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.extended import Extended, matrix_product
from kernelgrid._regression.process import Process, pieces

_SITES = 256
"""The rules resolve functions of this many sites, which is more than any basis of an axis has."""
_FIRST_RANK = 64
"""The size of the first random sketch of a direction's factors. It is raised until it suffices."""
_ROUNDING = 1e-15
"""A direction's orthonormal basis ends where the factors have this share of their size left."""


class ProductSum:
    """Some processes as one sum of products. Their columns follow each other."""

    def __init__(self, space: InputSpace, processes: Sequence[Process]) -> None:
        from scipy.linalg import block_diag

        self._space = space
        self._processes = processes
        self.directions = list(range(len(space)))
        """Those over which the variance is taken."""
        self.coefficients: Floats = block_diag(*(p.product_coefficients for p in processes))

    def held(self, j: int, unit: Floats) -> "ProductSum":
        """The sum over the other directions, with all columns for each unit site in turn."""
        columns = self._space.unit_slice(j)
        factors = np.hstack([process.factors(unit, columns) for process in self._processes])
        other = copy.copy(self)
        other.directions = [k for k in self.directions if k != j]
        products = factors.T[:, :, None] * self.coefficients[:, None]
        other.coefficients = products.reshape(len(products), -1)
        return other

    def _factors(self, j: int, rule: Rule) -> Iterator[tuple[Floats, Floats]]:
        """Some of a rule's weights at a time, with each product's factor (column) at the nodes."""
        nodes, weights = rule
        columns = self._space.unit_slice(j)
        for rows in pieces(len(weights), len(self.coefficients), 256):
            factors = [process.factors(nodes[rows], columns) for process in self._processes]
            yield weights[rows], np.hstack(factors)

    def _integrals(self, j: int, rule: Rule) -> Floats:
        return np.asarray(sum(weights @ factors for weights, factors in self._factors(j, rule)))

    def integrals(self, *, volume: bool) -> Floats:
        """For each column, its mean or its integral over the volume."""
        rules = (item.rule(_SITES, volume=volume) for item in self._space.inputs)
        factors = [self._integrals(j, rule) for j, rule in enumerate(rules)]
        return np.asarray(np.prod(factors, axis=0) @ self.coefficients)

    def _expansion(self, j: int) -> Floats:
        """The factors (column) of direction j in an orthonormal basis. Row 0 has their means."""
        rule, count = self._space.inputs[j].rule(_SITES), len(self.coefficients)
        means, rng = self._integrals(j, rule), np.random.default_rng(0)

        def centred() -> Iterator[Floats]:
            return (
                np.sqrt(w)[:, None] * (factors - means) for w, factors in self._factors(j, rule)
            )

        rank = _FIRST_RANK
        while True:
            sketch = sum(rng.normal(size=(rank, len(part))) @ part for part in centred())
            _, sizes, rows = np.linalg.svd(np.asarray(sketch) / np.sqrt(rank), full_matrices=False)
            kept = sizes > _ROUNDING * max(sizes[0], np.linalg.norm(means)) * 4
            if kept.sum() < 0.9 * rank or rank >= count:
                break
            rank = min(4 * rank, count)
        rows, triangle = rows[kept], np.empty((0, kept.sum()))
        for part in centred() if kept.any() else ():
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, part @ rows.T]), mode="r"))
        return np.vstack([means, triangle @ rows])

    def variances(
        self, mixing: Floats, *, pairs: bool
    ) -> tuple[Floats, Floats, Floats, Floats | None]:
        """For the outputs that `mixing` makes of the columns: the variance, and its parts."""
        expansions = [self._expansion(j) for j in self.directions]
        means = np.array([expansion[0] for expansion in expansions])

        def averaged_over_others(*directions: int) -> Floats:
            others: Floats = np.delete(means, directions, axis=0).prod(axis=0)
            return others[:, None] * self.coefficients

        def of_outputs(products: Floats) -> Floats:
            return np.asarray((products @ mixing * mixing).sum(axis=-2)).clip(0)

        def sum_of_squares(coefficients: Floats) -> Floats:
            return of_outputs(coefficients.T @ coefficients)

        first = [sum_of_squares(e[1:] @ averaged_over_others(j)) for j, e in enumerate(expansions)]
        second = np.zeros((len(means), len(means), mixing.shape[1])) if pairs else None
        for j, k in itertools.combinations(range(len(means) * pairs), 2):
            weights = averaged_over_others(j, k).T
            joint = [(expansions[j][1:] * w @ expansions[k][1:].T).ravel() for w in weights]
            assert second is not None
            second[j, k] = second[k, j] = sum_of_squares(np.column_stack(joint))
        mean = averaged_over_others().sum(axis=0)
        products = self._mean_products(expansions)
        variance = of_outputs(products[-1] - np.outer(mean, mean))
        total = np.maximum(of_outputs(products[-1] - products[:-1]), first)
        return variance, np.array(first), total, second

    def _mean_products(self, expansions: list[Floats]) -> Floats:
        """The mean products of the columns, after each direction is averaged out; then of all."""
        count, columns = self.coefficients.shape
        products = np.zeros((len(expansions) + 1, columns, columns))
        for rows in pieces(count, 4 * len(expansions) * count, 32):
            grams = [matrix_product(e[:, rows].T, e) for e in expansions]
            after = [Extended(np.ones(grams[0].high.shape), np.zeros(grams[0].high.shape))]
            for gram in grams[::-1]:
                after.append(after[-1].times(gram))
            products[-1] += self.coefficients[rows].T @ after[-1].apply(self.coefficients)
            before = after[0]
            for j, expansion in enumerate(expansions):
                weighted = expansion[0][:, None] * self.coefficients
                others = before.times(after[len(grams) - 1 - j])
                products[j] += weighted[rows].T @ others.apply(weighted)
                before = before.times(grams[j])
        return products
