"""Derivatives of a surrogate in the user's coordinates."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats, brief, whole_number
from kernelgrid._inputs.chain import Orders, chain_rule
from kernelgrid._inputs.space import Space
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.evaluate.partition import partition
from kernelgrid._sparse.structure.grid import Grid

_KEPT = 128
"""How many derivatives keep their set-up."""


def _require_smooth(space: Space, j: int, order: int) -> None:
    kernel = space.directions[j].kernel
    if order > kernel._smoothness:
        better = kernel._with_smoothness(order)
        raise ValueError(
            f"{space.label(j)} has the kernel {kernel}, with {kernel._smoothness} continuous "
            f"derivatives, but a derivative of order {order} was asked for. "
            + (
                f"Build it with Direction(..., kernel={better})."
                if better
                else "No such kernel has as many."
            )
        )


class Derivatives:
    def __init__(self, grid: Grid, surpluses: Floats) -> None:
        self._grid, self._space, self._surpluses = grid, grid.space, surpluses
        self._function = functools.lru_cache(_KEPT)(self._make_function)

    def _make_function(self, orders: tuple[Orders, ...]) -> GridFunction:
        return GridFunction(self._grid, partition(self._grid, orders), self._surpluses)

    def gradient(self, function: GridFunction) -> Callable[[Floats, Floats], None]:
        """What writes gradients of shape (outputs, D), flattened, for unit points."""
        space = self._space
        for j in range(len(space)):
            _require_smooth(space, j, 1)
        charts = [direction._chart for direction in space.directions]
        columns = np.concatenate(
            [space.unit_columns[j] + np.arange(len(c.centre)) for j, c in enumerate(charts)]
        )
        radii = np.concatenate([chart.radius for chart in charts])
        bent = [(j, chart) for j, chart in enumerate(charts) if chart.map != "linear"]

        def write(unit: Floats, out: Floats) -> None:
            slopes = function.gradients(unit)
            result = out.reshape(len(unit), -1, space.dim)
            np.divide(
                slopes if space.dim == space.unit_dim else slopes[..., columns], radii, out=result
            )
            for j, chart in bent:
                own = space.unit_slice(j)
                for i, orders in enumerate(np.eye(len(chart.centre), dtype=int).tolist()):
                    terms = chain_rule(chart, tuple(orders), unit[:, own]).items()
                    result[..., space.columns[j] + i] = sum(
                        w[:, None] * slopes[..., own.start + d.index(1)] for d, w in terms
                    )

        return write

    def partial(self, orders: object) -> Callable[[Floats, Floats], None]:
        """What adds one derivative of each output, for unit points."""
        space, listed = self._space, np.atleast_1d(np.array(orders, dtype=object))
        if listed.shape != (space.dim,):
            raise ValueError(
                f"orders must be {space.dim} numbers, one for each coordinate; got {brief(orders)}"
            )
        whole = [whole_number(order, "the order of a derivative") for order in listed]
        own = [tuple(whole[space.column_slice(j)]) for j in range(len(space))]
        for j, part in enumerate(own):
            _require_smooth(space, j, sum(part))

        def add(unit: Floats, out: Floats) -> None:
            rules = [
                chain_rule(direction._chart, own[j], unit[:, space.unit_slice(j)]).items()
                for j, direction in enumerate(space.directions)
            ]
            for terms in itertools.product(*rules):
                values = np.zeros_like(out)
                self._function(tuple(d for d, _ in terms)).add_values(unit, values)
                out += np.reshape(math.prod(w for _, w in terms), (-1, 1)) * values

        return add
