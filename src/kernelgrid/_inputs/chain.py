"""The chain rule: a derivative in a user's coordinates as a sum of derivatives in unit ones."""

import math
from collections import defaultdict

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import Chart

Orders = tuple[int, ...]
"""A multi-index: the orders of a derivative, or the exponents of a monomial."""
Polynomial = dict[Orders, float]
"""The coefficient of each monomial in the unit coordinates u."""
Operator = dict[tuple[Orders, Orders], float]
"""A differential operator: the coefficient of each pair of a derivative and a monomial in u."""


def _first_derivative(chart: Chart, i: int) -> tuple[list[Polynomial], Polynomial]:
    """The polynomials V and W that express d/dx_i in unit coordinates.

    With s the `_scale`, d/dx_i (g s^k) = s^(k + 1) (Σ_c V_c(u) ∂_c g - k W(u) g).
    """
    dim = chart.unit_dim

    def monomial(*coordinates: int) -> Orders:
        return tuple(coordinates.count(c) for c in range(dim))

    if chart.map == "circle":
        return [{monomial(1): -1.0}, {monomial(0): 1.0}], {}
    field: list[Polynomial] = [
        {monomial(): 1 / chart.radius[i]} if c == i else {} for c in range(dim)
    ]
    if chart.map == "sphere":
        tangent = [{**part, monomial(i, c): -1 / chart.radius[i]} for c, part in enumerate(field)]
        return tangent, {monomial(i): 1 / chart.radius[i]}
    if chart.map == "simplex":
        # The shares y = x / Σx have the derivatives s (δ_ic - y_c), with s = 1 / Σx.
        for c, part in enumerate(field):
            part[monomial()] = ((c == i) - chart.centre[c]) / chart.radius[c]
            part[monomial(c)] = -1.0
        return field, {monomial(): 1.0}
    return field, {monomial(): 1.0} if chart.map == "log" else {}


def _scale(chart: Chart, unit: Floats) -> Floats | float:
    """The factor s that each differentiation contributes besides a polynomial in u."""
    if chart.map == "log":
        return 1 / chart.from_unit(unit)[:, 0]
    return 1 / chart.unit_length if chart.map == "circle" else 1.0


def _plus(left: Orders, right: Orders) -> Orders:
    return tuple(map(sum, zip(left, right, strict=True)))


def _differentiated(terms: Operator, chart: Chart, i: int, k: int) -> Operator:
    """Apply d/dx_i, by the product rule, to an operator that came from k differentiations."""
    field, shrink = _first_derivative(chart, i)
    result: Operator = defaultdict(float)
    for (derivative, power), weight in terms.items():
        for exponent, factor in shrink.items():
            result[derivative, _plus(power, exponent)] -= k * factor * weight
        for c, component in enumerate(field):
            step = tuple(int(c == e) for e in range(chart.unit_dim))
            lowered = tuple(p - e for p, e in zip(power, step, strict=True))
            for exponent, factor in component.items():
                result[_plus(derivative, step), _plus(power, exponent)] += factor * weight
                result[derivative, _plus(lowered, exponent)] += power[c] * factor * weight
    return {key: weight for key, weight in result.items() if weight}


def chain_rule(chart: Chart, orders: Orders, unit: Floats) -> dict[Orders, Floats]:
    """For each derivative in unit coordinates that takes part, its weight at each point.

    On a sphere, the function is taken to be constant along each ray from the centre, and on
    a simplex along each ray from the origin.
    """
    zero = (0,) * chart.unit_dim
    terms: Operator = {(zero, zero): 1.0}
    for k, i in enumerate(np.repeat(np.arange(len(orders)), orders).tolist()):
        terms = _differentiated(terms, chart, i, k)
    weights: dict[Orders, Floats] = defaultdict(lambda: np.zeros(len(unit)))
    scale = _scale(chart, unit) ** sum(orders)
    for (derivative, power), weight in terms.items():
        monomial = math.prod(unit[:, c] ** p for c, p in enumerate(power) if p)
        weights[derivative] += weight * monomial * scale
    return weights
