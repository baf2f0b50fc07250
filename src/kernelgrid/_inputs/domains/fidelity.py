"""An input that says how finely the simulator runs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Floats, Ints, brief, finite_array
from kernelgrid._base.facade import public
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.domain import Domain

_MOST_LEVELS = 20
"""A safety limit. Each level has a model of its own, and twenty halvings span six decades."""


class FidelityGeometry(ChoiceGeometry):
    """A choice whose values go from the cheapest to the finest. A place in it is a level."""

    kind = "Fidelity"

    def __init__(self, values: Iterable[Any], costs: ArrayLike | None = None) -> None:
        super().__init__(values)
        if not 2 <= len(self.points) <= _MOST_LEVELS:
            raise ValueError(
                f"a fidelity needs 2 to {_MOST_LEVELS} values, the cheapest first; got "
                f"{brief(self.values)}"
            )
        self.costs = None if costs is None else _checked_costs(costs, len(self.points))

    @property
    def format_version(self) -> int:
        return 4

    @property
    def values(self) -> list[Any]:
        """The numbers or the names, as they were listed."""
        return list(self.notation.write(self.points[:, 0]))

    def levels(self, column: Floats) -> Ints:
        """The level of each of some coordinates."""
        return np.asarray(np.abs(column[:, None] - self.points[:, 0]).argmin(axis=1))

    def arguments(self) -> dict[str, Any]:
        return {"values": super().arguments()["values"], "costs": self.costs}

    def __repr__(self) -> str:
        costs = "" if self.costs is None else f", costs={self.costs.tolist()}"
        return f"Fidelity({self.values}{costs})"


def _checked_costs(costs: ArrayLike, count: int) -> Floats:
    array = finite_array(costs, "the costs of a fidelity")
    if array.shape != (count,) or (array <= 0).any():
        raise ValueError(
            f"a fidelity of {count} values needs as many positive costs, got {brief(costs)}"
        )
    if (np.diff(array) < 0).any():
        raise ValueError(
            f"a fidelity's costs must not fall, got {brief(costs)}. List the cheapest value first, "
            "and the one that the surrogate is to stand for last."
        )
    return array


@public
class Fidelity(Domain[FidelityGeometry], geometries=[FidelityGeometry]):
    """How finely the simulator runs: a mesh size, a time step, or the name of a model.

    The function gets one of the values in this direction's column. The surrogate stands for the
    last value, and has no such column.

    Parameters
    ----------
    values : sequence of numbers, or of names
        The cheapest first. In an array of points a name is its position, as in a `Choice`.
    costs : array_like, optional
        What one run costs at each value, in the unit of `max_cost`. The costs of several such
        directions multiply. By default they are the measured seconds.

    Examples
    --------
    >>> Fidelity([8, 16, 32], costs=[1, 8, 64])
    Fidelity([8, 16, 32], costs=[1.0, 8.0, 64.0])
    """

    def __init__(self, values: Iterable[Any], *, costs: ArrayLike | None = None) -> None:
        super().__init__(FidelityGeometry(values, costs))

    @property
    def values(self) -> tuple[Any, ...]:
        """The numbers or the names, the cheapest first."""
        return tuple(self._inner.values)

    @property
    def costs(self) -> Floats | None:
        """Those that were given."""
        return None if self._inner.costs is None else self._inner.costs.copy()
