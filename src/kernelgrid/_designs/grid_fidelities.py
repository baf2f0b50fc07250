"""The design of a sparse grid in which some directions are fidelities."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, finite_array
from kernelgrid._designs.grid import GridDesign
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._sparse.adapt.planner import MARGIN, Depths, Round
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.fidelities.corrections import Corrections, Ladders, model_space
from kernelgrid._sparse.fidelities.forecast import fidelity_errors
from kernelgrid._sparse.fidelities.planner import RoundAllowance, choose
from kernelgrid._sparse.fidelities.record import fidelity_record
from kernelgrid._sparse.fidelities.usefulness import useful_part
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._study.costs import Costs, is_affordable
from kernelgrid._study.runs import FAILED, FINISHED, Points, RunTable
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model


class FidelityGridDesign(GridDesign):
    """A grid whose blocks are ranked by gain over cost, and whose model stands for the finest.

    It makes no check runs, as ten at the finest fidelity would take half of a usual budget. A
    coarse level that fails or misleads is left out from then on, which the rounds record.
    """

    def reset(self) -> None:
        super().reset()
        self._fidelities = Fidelities(self.space)
        self._depths = Depths(model_space(self.space, self._fidelities))
        self._left_out: dict[int, list[list[int]]] = {}
        """By round: the fidelity and the level of all that it leaves out, if there are any."""

    @property
    def _ladders(self) -> Ladders:
        """The levels that the last round used, and any that were appended since."""
        left_out = next(reversed(self._left_out.values()), [])
        return [
            [level for level in range(count) if [k, level] not in left_out]
            for k, count in enumerate(self._fidelities.shape)
        ]

    def _note_ladders(self, ladders: Ladders) -> None:
        """Record the levels that the round just added has used."""
        left_out = [
            [k, level]
            for k, count in enumerate(self._fidelities.shape)
            for level in range(count)
            if level not in ladders[k]
        ]
        if left_out:
            self._left_out[len(self._levels) - 1] = left_out

    def round_state(self, number: int) -> State:
        left_out = {"left_out": self._left_out[number]} if number in self._left_out else {}
        return super().round_state(number) | left_out

    def replay(self, rounds: Sequence[State]) -> list[Points]:
        for number, state in enumerate(rounds, len(self._levels)):
            if "left_out" in state:
                pairs = finite_array(state["left_out"], "the levels left out").reshape(-1, 2)
                self._left_out[number] = pairs.astype(np.int64).tolist()
        points = self._extend([self._restore_round(state) for state in rounds])
        self._require_closed()
        return points

    def _require_closed(self) -> None:
        """Refuse blocks that are not downward closed on the levels in use."""
        rows = self.grid.indices.dense()
        for j, ladder in zip(self._fidelities.positions, self._ladders, strict=True):
            rows = rows[np.isin(rows[:, j], ladder)]
            rows[:, j] = np.searchsorted(ladder, rows[:, j])
        IndexSet.from_dense(rows, len(self.space))

    def _first_blocks(self) -> IndexSet:
        """Those of the goal, and the centre at every level, without which none is the finest."""
        positions, ladders = self._fidelities.positions, self._ladders
        rows = super()._first_blocks().dense()
        for j, ladder in zip(positions, ladders, strict=True):
            rows = rows[np.isin(rows[:, j], ladder)]
        combinations = list(itertools.product(*ladders))
        centres = np.zeros((len(combinations), len(self.space)), dtype=np.int64)
        centres[:, positions] = combinations
        rows = rows[rows[:, self._fidelities.others].any(axis=1)]
        rows = rows[np.lexsort(rows[:, positions].T[::-1])]
        blocks = IndexSet.from_rows(np.vstack([centres, rows]))
        if not self.goal.is_fixed:
            self._require_budget(blocks)
        return blocks

    def _require_budget(self, first: IndexSet) -> None:
        """Refuse a budget that cannot pay for the first blocks, beside those that there are."""
        blocks = first
        if self._levels:
            is_new = self.grid.indices.find(first.keys) < 0
            if not is_new.any():
                return
            blocks = self.grid.indices.joined(first.take(is_new))
        sizes = np.diff(Grid(self.space, blocks).samples.offsets)
        finest = self._fidelities.label(self._fidelities.finest)
        what = f"a model that stands for {finest} needs a run there and at each coarser value"
        what += ", beside the runs so far" if self._levels else ""
        if sizes.sum() > self.budget:
            raise ValueError(
                f"max_points is {self.budget:,}, but {what}. That makes {sizes.sum():,}; raise it."
            )
        prices, limit = self._fidelities.given_costs, self.goal.max_cost
        if prices is not None and limit is not None:
            cost = sizes @ prices[tuple(blocks.dense()[:, self._fidelities.positions].T)]
            if not is_affordable(cost, limit):
                raise ValueError(
                    f"max_cost is {limit:g}, but {what}. That costs {cost:g}. Raise it, or leave "
                    "out the finest value."
                )

    def _run_levels(self, runs: RunTable) -> Ints:
        """A row for each run."""
        levels = self.grid.indices.dense()[:, self._fidelities.positions]
        return np.repeat(levels, np.diff(self.grid.samples.offsets), axis=0)[: runs.size]

    def within_budget(self, runs: RunTable, ids: Ints) -> Ints:
        """A study may be opened with less `max_cost` than it has planned for."""
        ids = super().within_budget(runs, ids)
        prices, limit = self._fidelities.given_costs, self.goal.max_cost
        if prices is None or limit is None or not len(ids):
            return ids
        return ids[is_affordable(np.cumsum(prices[tuple(self._run_levels(runs).T)])[ids], limit)]

    def _corrections(self, runs: RunTable, rounds: int | None) -> Corrections:
        """Those of the useful levels, by the values of the first `rounds` rounds, or of all."""
        has_ended = runs.settled(self.grid.samples.offsets)
        if rounds is not None:
            has_ended[self._round_starts[rounds] :] = False
        values = self._with_gaps(runs, np.arange(runs.size))
        norm = self._outputs(runs)[1]
        found = Corrections(self.grid, self._fidelities, self._ladders, has_ended, values, norm)
        return useful_part(found, may_mislead=self.goal.is_fixed)

    def _next_round(
        self, runs: RunTable, depths: Depths, least: int, rounds: int | None
    ) -> tuple[Round | None, Ladders]:
        corrections = self._corrections(runs, rounds)
        ended = runs.having(FINISHED, FAILED)
        ended = ended if rounds is None else ended[ended < runs.round_starts[rounds]]
        costs = Costs.of(self._fidelities, runs, np.arange(runs.size), ended, self.goal.max_cost)
        if costs.is_measured and self.goal.max_cost and not len(ended):
            return None, corrections.ladders  # No duration is known yet.
        room = self.budget - runs.size
        allowance = RoundAllowance(costs.table, costs.spent, costs.left, runs.size, room, least)
        is_accurate = False
        if self.goal.tol is not None and corrections.coarsest.is_known.sum() > 1:
            errors = _estimates(corrections, _summed(corrections))[0]
            is_accurate = bool(errors.max() <= self.goal.tol / MARGIN)
        return choose(corrections, depths, allowance, is_accurate=is_accurate), corrections.ladders

    def propose(self, runs: RunTable, least: int, rounds: int | None) -> Points | None:
        if not self._has_room(runs):
            return None
        chosen, ladders = self._next_round(runs, self._depths, least, rounds)
        self._depths.warn()
        if chosen is None:
            return None
        points = self._extend([chosen])[0]
        self._note_ladders(ladders)
        return points

    def is_met(self, runs: RunTable) -> bool:
        if not self._has_room(runs):
            return True
        return self._next_round(runs, copy.deepcopy(self._depths), 1, None)[0] is None

    def usable_runs(self, runs: RunTable) -> Ints:
        return np.sort(np.concatenate([c.points for c in self._corrections(runs, None).all]))

    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        corrections = self._corrections(runs, None)
        fitted = _summed(corrections)
        fitted.grid.prepare()
        errors, reason = _estimates(corrections, fitted)
        ended = runs.having(FINISHED, FAILED)
        levels = self._run_levels(runs)[ended]
        prices = self._fidelities.given_costs
        costs = runs.seconds[ended] if prices is None else prices[tuple(levels.T)]
        metadata = replace(
            metadata,
            adaptive=not self.goal.is_fixed,
            error_estimates=errors,
            unknown_because=reason,
            fidelities=fidelity_record(corrections, levels, costs),
        )
        outputs = self._outputs(runs)[0]
        if self.field is None:
            return Model(fitted, outputs, metadata)
        field = self.field.without(self._fidelities.positions)
        metadata = replace(metadata, runs=fitted.size, output_on=field.position)
        return Model(field.unfold(fitted), outputs, metadata)


def _summed(corrections: Corrections) -> GridApproximant:
    """The sum of the corrections, on the blocks whose coarsest runs have ended."""
    grid, coarsest = corrections.grid, corrections.coarsest
    spec = GridSpec(grid.space, grid.indices.take(coarsest.is_known))
    return GridApproximant(spec, corrections.summed(lambda x: x.surpluses)[coarsest.slots])


def _estimates(corrections: Corrections, fitted: GridApproximant) -> tuple[Floats, str | None]:
    """Each output's error against the finest fidelity, and the reason if any is unknown."""
    if not corrections.finest.is_measured.any():
        finest = corrections.fidelities.label(corrections.fidelities.finest)
        return np.full(len(corrections.variances), np.nan), f"no run has finished at {finest}"
    judged, filled = fitted, None
    if any(correction.failures.any() for correction in corrections.all):
        judged = GridApproximant(fitted.spec, corrections.doubted[corrections.coarsest.slots])
        filled = fitted.surpluses
    errors = judged.error_estimates(corrections.norm, filled) + fidelity_errors(corrections, fitted)
    return errors, judged.unknown_because() if np.isnan(errors).any() else None
