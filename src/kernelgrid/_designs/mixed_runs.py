"""A study's runs, parted by their fidelity."""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._designs.rule import RunsSoFar
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fidelity.order import FidelityOrder

_HOPELESS = 0.75
_FEWEST_HOPELESS = 3
"""A coarse level is given up once this share of its runs has failed, and so many."""


class MixedRuns:
    """A study's runs by their fidelity. All that it gives is in the model's inputs."""

    def __init__(self, runs: RunsSoFar, order: FidelityOrder) -> None:
        self.runs = runs
        self.order = order
        self.space = order.fidelities.space
        self.points = order.fidelities.without(runs.points)
        self.ranks = order.ranks(runs.points)

    def at(self, rank: int) -> RunsSoFar:
        """The runs of one rank, as those of a study without a fidelity."""
        runs = self.runs
        rows = self.ranks == rank

        def own(points: Floats) -> Floats:
            return self.order.fidelities.without(points[self.order.ranks(points) == rank])

        return RunsSoFar(
            open_points=own(runs.open_points),
            failed_points=own(runs.failed_points),
            all_points=own(runs.all_points),
            **self.entries(self.points[rows], runs.values[rows]),
        )

    def usable_levels(self) -> dict[int, RunsSoFar]:
        """The runs of each rank that a rule may go on with, in order. The finest always is one."""
        levels = {rank: self.at(rank) for rank in self.order.diagonal.tolist()}
        return {
            rank: runs
            for rank, runs in levels.items()
            if rank == self.order.finest
            or len(runs.failed_points) < max(_FEWEST_HOPELESS, _HOPELESS * runs.ended)
        }

    def unit(self, points: Floats) -> Floats:
        return self.space.to_unit(points, "extrapolate", ROUNDING)[0]

    def entries(self, points: Floats, values: Values) -> dict[str, Any]:
        """Those of a `RunsSoFar` that follow from the runs with values."""

        def to_fit() -> GivenRuns:
            return self.runs.to_fit()._replace(unit=self.unit(points), values=values, ranks=None)

        is_whole = ~np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        return {
            "space": self.space,
            "field": self.runs.field,
            "points": points,
            "values": values,
            "finished": len(points) if self.runs.field else int(is_whole.sum()),
            "to_fit": to_fit,
            "to_plan": to_fit,
        }
