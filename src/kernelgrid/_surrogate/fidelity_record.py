"""What each fidelity has given to a model, and how the resolutions converge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kernelgrid._base.records import Record
from kernelgrid._base.text import format_table
from kernelgrid._inputs.domains.fidelity import FidelityGeometry

_CONVERGING = 0.8
"""Resolutions converge if each of the last differences is at most this share of the one before."""


class FidelityRow(NamedTuple):
    """One combination of levels at which runs were made."""

    label: str
    runs: int
    cost: float | None
    """Of all those runs; None if it is not known."""
    contribution: float
    """The RMS of what they add to the coarser ones, over the standard deviation, at its largest.
    The coarsest contributes its own variation."""


class Convergence(NamedTuple):
    """How the solver approaches its limit along one fidelity."""

    name: str
    order: float
    """The p for which the error goes as h^p, where the values are either h or 1/h."""
    error: float
    """The RMS of the finest value's own error, over the standard deviation."""

    @staticmethod
    def of(
        name: str, geometry: FidelityGeometry, differences: Sequence[float]
    ) -> "Convergence | None":
        """By Richardson's extrapolation; None unless the values are numbers and converge.

        The `differences` are the RMS from each level to the next, from the coarsest up, as far as
        runs show them. With d = C (h^p − h'^p) between two steps h > h', the last two give p.
        """
        from scipy.optimize import brentq

        values = geometry.points[:, 0]
        if geometry.names or len(differences) < 2 or (values <= 0).any():
            return None
        steps = values / values[0] if values[-1] < values[0] else values[0] / values
        coarse, middle, fine = steps[len(differences) - 2 : len(differences) + 1]
        before, last = differences[-2:]
        if not (coarse > middle > fine and 0 < last <= _CONVERGING * before):
            return None

        def misfit(order: float) -> float:
            ratio = (middle**order - fine**order) / (coarse**order - middle**order)
            return math.log(ratio * before / last)

        lowest, highest = 0.05, 20.0  # No solver has an order outside these.
        if misfit(lowest) * misfit(highest) > 0:
            return None
        order = brentq(misfit, lowest, highest)
        error = last * steps[-1] ** order / (middle**order - fine**order)
        return Convergence(name, order, float(error))


@dataclass(frozen=True)
class FidelityRecord(Record):
    """The runs of a model that stands for the finest of several fidelities."""

    finest: str
    """That fidelity in words."""
    rows: list[FidelityRow]
    is_in_seconds: bool
    convergence: list[Convergence]

    def table(self) -> list[list[str]]:
        """A header, and a row for each fidelity."""
        header = ["fidelity", "runs", "seconds" if self.is_in_seconds else "cost", "contribution"]
        rows = [
            [label, f"{runs:,}", "" if cost is None else f"{cost:.3g}", f"{contribution:.1e}"]
            for label, runs, cost, contribution in self.rows
        ]
        return [header, *rows]

    def sentences(self) -> list[str]:
        """What the model stands for, and how far that is from the solver's limit."""
        return [f"It stands for {self.finest}."] + [
            f"The solver converges in {name} with the order {order:.1f}. Its own relative error at "
            f"the finest value is about {error:.1e}, which the model's estimate leaves out."
            for name, order, error in self.convergence
        ]

    def __str__(self) -> str:
        return "\n".join([format_table(self.table(), "<>>>"), *self.sentences()])
