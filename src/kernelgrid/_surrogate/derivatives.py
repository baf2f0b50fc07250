"""Derivatives in the user's coordinates, from those of an approximant in unit coordinates."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats, brief, whole_number
from kernelgrid._inputs.chain import Orders, chain_rule
from kernelgrid._inputs.labels import labelled_columns, labelled_entries
from kernelgrid._inputs.names import respelled
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.families import radial
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.warps import Warp

Fill = Callable[[Floats, Floats], None]
"""Given unit points and a row of zeros for each, it puts that point's results into the row."""


def has_gradient(approximant: Approximant) -> bool:
    kernels = map(approximant.kernel, range(len(approximant.space)))
    return all(radial(kernel).smoothness for kernel in kernels if kernel)


def _require_smooth(approximant: Approximant, j: int, order: int) -> None:
    kernel = approximant.kernel(j)
    if kernel is None or order <= (smoothness := radial(kernel).smoothness):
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


def gradient_of(approximant: Approximant, warp: Warp) -> Fill:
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
        if not warp.is_linear:
            result *= warp.inverse_slope(approximant.serial_values(unit))[..., None]

    return fill


def orders_by_column(space: InputSpace, orders: object, aliases: list[str] | None) -> Orders:
    """The order for each coordinate, from a user's list or from a dict that names some."""
    names = aliases or space.coordinate_names()
    if (labelled := labelled_columns(orders) or labelled_entries(orders)) is not None:
        labels, given = zip(*labelled, strict=True) if labelled else ((), ())
        by_name = dict(zip(respelled(labels, names), given, strict=True))
        if unknown := [label for label in by_name if label not in names]:
            raise ValueError(f"orders must name coordinates among {names}, got {unknown[0]!r}")
        orders = [by_name.get(name, 0) for name in names]
    listed = np.atleast_1d(np.array(orders, dtype=object))
    if listed.shape != (space.dim,):
        raise ValueError(
            f"orders must be {space.dim} numbers, one for each coordinate; got {brief(orders)}"
        )
    return tuple(whole_number(order, "the order of a derivative") for order in listed)


def partial_derivative_of(approximant: Approximant, warp: Warp, orders: Orders) -> Fill:
    """What fills in one derivative of each output. `orders` has an entry for each coordinate."""
    space = approximant.space
    for j, item in enumerate(space.inputs):
        order = sum(orders[space.column_slice(j)])
        if order and item.is_unordered:
            raise ValueError(
                f"{space.label(j)} is {item.domain}, and names have no derivative. "
                "Give it the order 0."
            )
        _require_smooth(approximant, j, order)

    def fill(unit: Floats, out: Floats) -> None:
        out += warp.derivative(lambda beta: _derivative(approximant, beta, unit), orders)

    return fill


def _derivative(approximant: Approximant, orders: Orders, unit: Floats) -> Floats:
    """A derivative of the approximant by the user's coordinates, through the charts."""
    space = approximant.space
    total = np.zeros((len(unit), approximant.outputs))
    rules = [
        chain_rule(item.chart, orders[space.column_slice(j)], unit[:, space.unit_slice(j)]).items()
        for j, item in enumerate(space.inputs)
    ]
    for terms in itertools.product(*rules):
        unit_orders, weights = zip(*terms, strict=True)
        values = np.zeros_like(total)
        approximant.add_derivative(unit_orders, unit, values)
        total += np.reshape(math.prod(weights), (-1, 1)) * values
    return total
