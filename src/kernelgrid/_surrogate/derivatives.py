"""Derivatives in the user's coordinates, from those of an approximant in unit coordinates."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats, brief, whole_number
from kernelgrid._inputs.chain import chain_rule
from kernelgrid._kernels.families import radial
from kernelgrid._surrogate.approximant import Approximant

Fill = Callable[[Floats, Floats], None]
"""Given unit points and a row of zeros for each, it puts that point's results into the row."""


def has_gradient(approximant: Approximant) -> bool:
    return all(radial(approximant.kernel(j)).smoothness for j in range(len(approximant.space)))


def _require_smooth(approximant: Approximant, j: int, order: int) -> None:
    kernel = approximant.kernel(j)
    smoothness = radial(kernel).smoothness
    if order <= smoothness:
        return
    better = radial(kernel).with_smoothness(order)
    advice = (
        f"Build it with Direction(..., kernel={better})."
        if better
        else "No such kernel has as many."
    )
    raise ValueError(
        f"{approximant.space.label(j)} has the kernel {kernel}, with {smoothness} continuous "
        f"derivatives, but a derivative of order {order} was asked for. {advice}"
    )


def gradient_of(approximant: Approximant) -> Fill:
    """What fills in gradients of shape (outputs, D), flattened."""
    space = approximant.space
    for j in range(len(space)):
        _require_smooth(approximant, j, 1)
    charts = [item.chart for item in space.inputs]
    columns = np.concatenate(
        [space.unit_columns[j] + np.arange(len(chart.centre)) for j, chart in enumerate(charts)]
    )
    radii = np.concatenate([chart.radius for chart in charts])
    nonlinear = [(j, chart) for j, chart in enumerate(charts) if chart.map != "linear"]

    def fill(unit: Floats, out: Floats) -> None:
        slopes = approximant.gradients(unit)
        result = out.reshape(len(unit), -1, space.dim)
        # This is all that a linear chart needs. The columns of the others are overwritten.
        np.divide(
            slopes if space.dim == space.unit_dim else slopes[..., columns], radii, out=result
        )
        for j, chart in nonlinear:
            block = space.unit_slice(j)
            for i, orders in enumerate(np.eye(len(chart.centre), dtype=int).tolist()):
                terms = chain_rule(chart, tuple(orders), unit[:, block]).items()
                result[..., space.columns[j] + i] = sum(
                    weight[:, None] * slopes[..., block.start + unit_orders.index(1)]
                    for unit_orders, weight in terms
                )

    return fill


def partial_derivative_of(approximant: Approximant, orders: object) -> Fill:
    """What fills in one derivative of each output. `orders` is what the user gave."""
    space, listed = approximant.space, np.atleast_1d(np.array(orders, dtype=object))
    if listed.shape != (space.dim,):
        raise ValueError(
            f"orders must be {space.dim} numbers, one for each coordinate; got {brief(orders)}"
        )
    whole = [whole_number(order, "the order of a derivative") for order in listed]
    by_input = [tuple(whole[space.column_slice(j)]) for j in range(len(space))]
    for j, part in enumerate(by_input):
        _require_smooth(approximant, j, sum(part))

    def fill(unit: Floats, out: Floats) -> None:
        rules = [
            chain_rule(item.chart, by_input[j], unit[:, space.unit_slice(j)]).items()
            for j, item in enumerate(space.inputs)
        ]
        for terms in itertools.product(*rules):
            unit_orders, weights = zip(*terms, strict=True)
            values = np.zeros_like(out)
            approximant.add_derivative(unit_orders, unit, values)
            out += np.reshape(math.prod(weights), (-1, 1)) * values

    return fill
