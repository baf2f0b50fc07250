"""The runs of mixed fidelity that a user gives, split into the model's points and their ranks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fidelity.order import FidelityOrder
from kernelgrid._surrogate.metadata import ColumnNames, Metadata


class ModelRuns(NamedTuple):
    """Runs in the model's inputs, which are all directions but the fidelities."""

    space: InputSpace
    given: GivenRuns
    order: FidelityOrder | None
    """None if there is no fidelity."""

    @staticmethod
    def of(whole: InputSpace, points: Floats, given: GivenRuns, has_value: Bools) -> "ModelRuns":
        """From runs in all directions. `has_value` says which outputs each run (row) gave."""
        fidelities = Fidelities.of(whole)
        if fidelities is None:
            return ModelRuns(whole, given, None)
        order = FidelityOrder(fidelities)
        ranks = order.ranks(points)
        order.require_enough(ranks, has_value)
        unit = np.hstack([given.unit[:, whole.unit_slice(j)] for j in fidelities.others])
        return ModelRuns(fidelities.space, given._replace(unit=unit, ranks=ranks), order)

    def metadata(
        self,
        columns: ColumnNames | None,
        contributions: Mapping[int, float],
        field: range = range(0),
    ) -> Metadata:
        """With the fidelities' record, and without their names.

        The `columns` may also name the coordinates of a `field`, at these places.
        """
        if self.order is None or self.given.ranks is None:
            return Metadata(columns=columns)
        if columns:
            of_runs = [name for c, name in enumerate(columns.inputs) if c not in field]
            columns = columns.without_inputs([of_runs[c] for c in self.order.fidelities.columns])
        record = self.order.record(self.given.ranks, contributions)
        return Metadata(columns=columns, fidelities=record)
