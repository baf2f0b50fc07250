"""The order in which the fidelities of some runs are chained, and the record of what each gave."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._surrogate.fidelity_record import Convergence, FidelityRecord, FidelityRow
from kernelgrid._surrogate.metadata import Metadata

_RESOLVED = 3.0
"""An order is given only if the last difference but one is so many times the model's error."""
_ROUNDING = 1e-9
"""Nor is one given if the last difference is below this share of the standard deviation."""


def without_doubtful_order(metadata: Metadata) -> Metadata:
    """A model's metadata, without a convergence that its own error may have feigned."""
    record = metadata.fidelities
    if record and record.convergence and metadata.error_estimates is not None:
        before, last = (row.contribution for row in record.rows[-2:])
        if before < _RESOLVED * metadata.error_estimates.max() or last < _ROUNDING:
            return replace(metadata, fidelities=replace(record, convergence=[]))
    return metadata


class FidelityOrder:
    """All combinations of levels from the cheapest to the finest. A place in that is a *rank*.

    With one fidelity, a run's rank is its level.
    """

    def __init__(self, fidelities: Fidelities) -> None:
        self.fidelities = fidelities
        combinations = np.indices(fidelities.shape).reshape(len(fidelities.shape), -1).T
        costs = fidelities.given_costs
        keys = [combinations.sum(axis=1), *([] if costs is None else [costs.ravel()])]
        order = np.lexsort(keys)
        self.levels: Ints = combinations[order]
        """A row for each rank."""
        self.finest = len(order) - 1
        self._ranks = np.argsort(order).reshape(fidelities.shape)

    def ranks(self, points: Floats) -> Ints:
        """Those of some runs."""
        return np.asarray(self._ranks[tuple(self.fidelities.levels(points).T)])

    @property
    def diagonal(self) -> Ints:
        """The ranks that coarsening all fidelities together reaches from the finest, ascending."""
        steps = np.arange(max(self.fidelities.shape))[::-1, None]
        return np.asarray(self._ranks[tuple((self.fidelities.finest - steps).clip(0).T)])

    def label(self, rank: int) -> str:
        return self.fidelities.label(self.levels[rank])

    def lack(self, ranks: Ints) -> str | None:
        """What a joint fit needs beyond runs of these ranks, if anything."""
        if not (ranks == self.finest).any():
            return f"a run at {self.label(self.finest)}, which it is to stand for, and has none"
        if (most := np.bincount(ranks).max()) < FEWEST_RUNS:
            return f"{FEWEST_RUNS} runs of one fidelity, and has at most {most}"
        return None

    def require_budget(self, max_cost: float | None) -> None:
        """Refuse a budget that cannot pay for the fewest runs of the finest."""
        costs = self.fidelities.given_costs
        if costs is not None and max_cost is not None and max_cost < FEWEST_RUNS * costs.max():
            raise ValueError(
                f"max_cost={max_cost:g} cannot pay for {FEWEST_RUNS} runs at "
                f"{self.label(self.finest)}, which cost {costs.max():g} each. Raise it to "
                f"{FEWEST_RUNS * costs.max():g} or more, or end the fidelity at a coarser value."
            )

    def require_enough(self, ranks: Ints, has_value: Bools) -> None:
        """Refuse too few runs. `has_value` says for each run (row) which outputs it gave."""
        for pattern in np.unique(has_value, axis=1).T:
            if lack := self.lack(ranks[pattern]):
                output = np.flatnonzero((pattern == has_value.T).all(axis=1))[0]
                subject = "the model" if pattern.all() else f"output {output}"
                raise ValueError(
                    f"{subject} needs {lack}. Add runs, or end the fidelity at a coarser value."
                )

    def record(
        self, ranks: Ints, contributions: Mapping[int, float], seconds: Floats | None = None
    ) -> FidelityRecord:
        """That of some runs. Without given costs, their `seconds` count if they are known."""
        fidelities = self.fidelities
        table = fidelities.given_costs
        costs = seconds if table is None else table[tuple(self.levels[ranks].T)]
        rows = []
        for rank in np.unique(ranks).tolist():
            cost = np.nan if costs is None else float(costs[ranks == rank].sum())
            runs = int((ranks == rank).sum())
            known = cost if np.isfinite(cost) else None
            rows.append(FidelityRow(self.label(rank), runs, known, contributions.get(rank, 0.0)))
        is_in_seconds = table is None and seconds is not None
        convergence = list(filter(None, [self._convergence(contributions)]))
        return FidelityRecord(self.label(self.finest), rows, is_in_seconds, convergence)

    def _convergence(self, contributions: Mapping[int, float]) -> Convergence | None:
        """It takes the three finest levels. A chain cannot tell several fidelities apart."""
        fidelities = self.fidelities
        last = range(self.finest - 2, self.finest + 1)
        if len(fidelities.shape) > 1 or not all(rank in contributions for rank in last):
            return None
        differences = [contributions.get(rank, np.nan) for rank in range(1, self.finest + 1)]
        name = fidelities.whole.names[fidelities.positions[0]]
        return Convergence.of(name, fidelities.geometries[0], differences)
