"""The chain rule: a derivative in a user's coordinates as a sum of derivatives in unit ones."""

from collections import defaultdict

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import Chart

Orders = tuple[int, ...]
Polynomial = dict[Orders, float]


def _step(chart: Chart, i: int) -> tuple[list[Polynomial], Polynomial]:
    """d/dx_i (g s^k) = s^(k + 1) (Σ_c V_c(u) ∂_c g - k W(u) g); s is `_scale`. Gives V, W."""
    dim = chart.unit_dim

    def monomial(*coordinates: int) -> Orders:
        return tuple(coordinates.count(c) for c in range(dim))

    if chart.map == "circle":
        return [{monomial(1): -1.0}, {monomial(0): 1.0}], {}
    field: list[Polynomial] = [
        {monomial(): 1 / chart.radius[i]} if c == i else {} for c in range(dim)
    ]
    if chart.map == "sphere":
        tangent = [{**own, monomial(i, c): -1 / chart.radius[i]} for c, own in enumerate(field)]
        return tangent, {monomial(i): 1 / chart.radius[i]}
    return field, {monomial(): 1.0} if chart.map == "log" else {}


def _scale(chart: Chart, unit: Floats) -> Floats | float:
    if chart.map == "log":
        return 1 / chart.from_unit(unit)[:, 0]
    return 1 / chart.unit_length if chart.map == "circle" else 1.0


def chain_rule(chart: Chart, orders: Orders, unit: Floats) -> dict[Orders, Floats]:
    """For each derivative in unit coordinates that takes part, its weight at each point.

    On a sphere, the function is taken to be constant along each ray from the centre.
    """

    def plus(left: Orders, right: Orders) -> Orders:
        return tuple(map(sum, zip(left, right, strict=True)))

    zero = (0,) * chart.unit_dim
    terms = {(zero, zero): 1.0}  # A derivative, and the monomial of u that it is multiplied by.
    for k, i in enumerate(np.repeat(np.arange(len(orders)), orders).tolist()):
        (field, shrink), result = _step(chart, i), defaultdict[tuple[Orders, Orders], float](float)
        for (derivative, power), weight in terms.items():
            for exponent, factor in shrink.items():
                result[derivative, plus(power, exponent)] -= k * factor * weight
            for c, component in enumerate(field):
                up, down = (tuple(sign * (c == e) for e in range(len(zero))) for sign in (1, -1))
                for exponent, factor in component.items():
                    result[plus(derivative, up), plus(power, exponent)] += factor * weight
                    result[derivative, plus(plus(power, down), exponent)] += (
                        power[c] * factor * weight
                    )
        terms = {key: weight for key, weight in result.items() if weight}
    weights: dict[Orders, Floats] = defaultdict(lambda: np.zeros(len(unit)))
    for (derivative, power), weight in terms.items():
        weights[derivative] += (
            weight * (unit**power).prod(axis=1) * _scale(chart, unit) ** sum(orders)
        )
    return weights
