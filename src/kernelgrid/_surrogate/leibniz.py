"""Partial derivatives of a product and of an exponential, from those of their arguments."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chain import Orders

Partials = Callable[[Orders], Floats]
"""The partial derivative of some orders at fixed points, with a column for each output."""


def moved(orders: Orders, c: int, step: int) -> Orders:
    """The orders with that of coordinate c raised by a step."""
    return (*orders[:c], orders[c] + step, *orders[c + 1 :])


def _up_to(orders: Orders) -> Iterator[Orders]:
    """All orders that are nowhere higher, each after those below it."""
    return itertools.product(*(range(order + 1) for order in orders))


def of_product(orders: Orders, first: Partials, second: Partials) -> Floats:
    """A partial derivative of the product of two functions, by Leibniz's rule."""
    terms = (
        math.prod(map(math.comb, orders, part))
        * first(part)
        * second(tuple(np.subtract(orders, part).tolist()))
        for part in _up_to(orders)
    )
    return np.asarray(sum(terms))


def of_product_with_slope(orders: Orders, first: Partials, second: Partials, c: int) -> Floats:
    """A partial derivative of first · ∂_c second, as the chain rule needs it."""
    return of_product(orders, first, lambda part: second(moved(part, c, 1)))


def of_exponential(orders: Orders, of_g: Partials, sign: int) -> Floats:
    """A partial derivative of y = exp(±g), from ∂_c y = ±y ∂_c g."""
    none, *higher = _up_to(orders)
    of_y = {none: np.exp(sign * of_g(none))}
    for alpha in higher:
        c = int(np.flatnonzero(alpha)[0])
        of_y[alpha] = sign * of_product_with_slope(moved(alpha, c, -1), of_y.__getitem__, of_g, c)
    return np.asarray(of_y[orders])
