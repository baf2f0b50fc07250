"""The design of a sparse grid: rounds of blocks, and of check runs that measure its error."""

import copy
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, Values
from kernelgrid._base.memory import require_memory, show_count
from kernelgrid._designs.grid_checks import (
    CheckRound,
    CheckRuns,
    can_check,
    checks_beside,
    checks_within,
    covers_inputs,
)
from kernelgrid._inputs.drawing import Drawing
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._sparse.adapt.failed_runs import (
    Fill,
    doubt_failed_runs,
    fill_failed_runs,
    fill_gaps,
)
from kernelgrid._sparse.adapt.measuring import POOL, CheckSample, importance_sample
from kernelgrid._sparse.adapt.noise import noise_level
from kernelgrid._sparse.adapt.observations import Observations
from kernelgrid._sparse.adapt.planner import Planner, Round, chances_of_checks
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.field import GridField, require_same_field, resumed_field
from kernelgrid._sparse.fitting import with_grid_advice
from kernelgrid._sparse.levels.local import LocalLevel, with_levels
from kernelgrid._sparse.levels.resuming import ending_at, resumed_space, stored_space
from kernelgrid._sparse.levels.saving import deepest_levels
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import GridSpec, SmolyakRule
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._study.calls import require_transformable
from kernelgrid._study.design import Design
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import FAILED, FINISHED, Points, RunTable
from kernelgrid._study.shared import Facts
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import ErrorNorm, OutputMap
from kernelgrid._surrogate.warps import IDENTITY

_COPIES = 3
"""A study holds its values, their surpluses, and a working copy."""
_RUN_BYTES = 150
"""Less than an adaptive grid takes for each run. With three inputs and one output it took 350."""
_LEAST_POOL = 512
_POOL_NUMBERS = 1 << 22
"""The pool of check runs shrinks, down to the least, until its values are so many numbers. This
limits the memory."""
_CHECKED = "checked_grid"
"""The fact of a study whose grid makes check runs. Those that earlier releases began lack it."""
_CHECKS_VERSION = 4
"""The version of the study file from which a round may be one of check runs."""


def require_room_for_budget(space: GridSpace, goal: Goal | None) -> None:
    """Refuse a budget that will be used up, as it is without a tolerance, and that cannot fit."""
    if not goal or not goal.max_points or goal.tol is not None or goal.max_cost is not None:
        return
    # A direction with endless levels has more sites on level 64 than any memory holds.
    reach = math.prod(h.site_count(min(h.depth - 1, 64)) for h in space.hierarchies)
    what = f"max_points={show_count(goal.max_points)}"
    require_memory(_RUN_BYTES * min(goal.max_points, reach), what, "Lower it, or give a tol.")


def study_directions(
    space: GridSpace | None, field: GridField | None, file: str, facts: Facts
) -> tuple[GridSpace, GridField | None]:
    """A user's directions and field, or those of a file, which must be the same."""
    if stored := facts("directions"):
        stored_field = facts("field")
        if space is not None:
            require_same_field(stored_field, field, file)
        field = resumed_field(stored_field, field, file) if stored_field else None
        space = resumed_space(stored, space, file)
    if space is None:
        raise ValueError(f"{file} is damaged: it has no directions")
    return space, field


class GridDesign(Design):
    """A fixed grid in one round, or an adaptive one that the planner grows.

    When the planner has no more blocks, a round of check runs follows. If they show that a
    tolerance is not met, the grid goes on, and gets more of them when it next stops.
    """

    default_budget = 250_000
    space: GridSpace
    field: GridField | None
    grid: Grid
    """The blocks of all rounds so far. It exists from the first round on."""

    def __init__(
        self, space: GridSpace, field: GridField | None, goal: Goal, *, is_checked: bool
    ) -> None:
        self._first_space, self.field, self.goal = space, field, goal
        self._is_checked = is_checked
        self.reset()

    @classmethod
    def open(
        cls,
        space: GridSpace,
        field: GridField | None,
        goal: Goal,
        facts: Facts,
        *,
        may_check: bool = True,
    ) -> Self:
        """The design of a study with these facts, on its `study_directions`."""
        is_stored = bool(facts("directions"))
        is_checked = bool(facts(_CHECKED)) if is_stored else may_check and can_check(space)
        if goal.max_points is not None:
            space = ending_at(space, goal.max_points, stored=is_stored)
        return cls(space, field, goal, is_checked=is_checked)

    def first_facts(self) -> dict[str, State]:
        return {_CHECKED: {"is_checked": True}} if self._is_checked else {}

    def reset(self) -> None:
        self.space = self._first_space
        self._levels: list[list[LocalLevel]] = []
        """For each round, the levels that it chose the sites of."""
        self._round_starts = [0]
        """The first block of each round, and then the number of blocks."""
        self._checks = CheckRuns()
        self._planner = Planner(self.space, self.budget if self.goal.tol is None else 0)
        self._seen, self._seen_at = Observations(0, ErrorNorm()), 0
        """What the planner has been shown, and the run table's clock at that time."""

    @property
    def format_version(self) -> int:
        if len(self._checks):
            return _CHECKS_VERSION
        spaces = [self.space, *([self.field.alone] if self.field else [])]
        return 2 if any(h.is_piecewise for space in spaces for h in space.hierarchies) else 1

    def _extend(self, rounds: Sequence[Round]) -> list[Points]:
        first = len(self._round_starts) - 1
        for blocks, levels, space in rounds:
            self.space = space or with_levels(self.space, levels)
            self._levels.append(levels)
            self._round_starts.append(self._round_starts[-1] + len(blocks))
        added = functools.reduce(IndexSet.joined, [entry.blocks for entry in rounds])
        self._spec = GridSpec(self.space, self.grid.indices.grown(added) if first else added)
        self.grid = self._spec.grid
        edges = self.grid.samples.offsets[self._round_starts[first:]].tolist()
        return [_GridPoints(self, start, stop) for start, stop in itertools.pairwise(edges)]

    def _add_checks(self, entry: CheckRound) -> Points:
        if not self._levels:
            raise ValueError("the study is damaged: it has check runs before any grid")
        self._checks.add(len(self._levels), entry, self.grid.samples.size)
        self._levels.append([])
        self._round_starts.append(self._round_starts[-1])
        return entry.points

    def replay(self, rounds: Sequence[State]) -> list[Points]:
        points: list[Points] = []
        for are_checks, states in itertools.groupby(rounds, lambda state: "checks" in state):
            if are_checks:
                points += [self._add_checks(CheckRound.restore(x, self.space.dim)) for x in states]
            else:
                points += self._extend([self._restore_round(state) for state in states])
        self.grid.indices.require_closed()
        return points

    def _restore_round(self, state: State) -> Round:
        if "blocks" not in state:
            raise ValueError(
                'this study has runs of the method "approximate", which lie on no grid. '
                "Go on with that method, or use another file."
            )
        levels = [LocalLevel.restore(level) for level in state.get("levels", [])]
        return Round(IndexSet.restore(len(self.space), state["blocks"]), levels)

    def start(self) -> Points | None:
        """The fixed grid, or the block that every adaptive one starts with."""
        if self.field:
            self.field.prepare()
        blocks = self._first_blocks()
        if len(self._round_starts) > 1:
            blocks = blocks.take(self.grid.indices.find(blocks.keys) < 0)
        return self._extend([Round(blocks, [])])[0] if len(blocks) else None

    def _first_blocks(self) -> IndexSet:
        goal = self.goal
        weights = np.array(goal.weights or [1.0] * len(self.space))
        wanted = GridSpec(self.space, SmolyakRule(weights, goal.level or 0))
        wanted.require_room(_COPIES)
        if not goal.is_fixed and wanted.size > self.budget:
            raise ValueError(
                f"max_points is {self.budget:,}, but the coarsest grid of these directions has "
                f"{wanted.size:,} points. Raise it, or use the default sites and no warm-up."
            )
        wanted.grid.prepare()
        return wanted.grid.indices

    def _has_room(self, runs: RunTable) -> bool:
        return not self.goal.is_fixed and runs.size < self.budget

    def propose(self, runs: RunTable, least: int, rounds: int | None) -> Points | None:
        if not self._has_room(runs):
            return None
        what = f"the next round of a grid of {runs.size:,} points"
        require_memory(_RUN_BYTES * runs.size, what, "Lower max_points, or raise tol.")
        if self._is_outdated(runs):
            self._seen = self._nothing_seen(runs)
        self._seen_at = runs.clock
        chosen = self._choose(self._planner, self._seen, runs, rounds, least)
        self._planner.depths.warn()
        if chosen:
            return self._extend([chosen])[0]
        count = self._checks_due(runs, self._seen)
        return self._add_checks(self._drawn_checks(runs, count)) if count else None

    def is_met(self, runs: RunTable) -> bool:
        if not self._has_room(runs):
            return True
        # Whether a round is needed is found on copies, which are dropped.
        outdated = self._is_outdated(runs)
        seen = self._nothing_seen(runs) if outdated else copy.deepcopy(self._seen)
        chosen = self._choose(copy.deepcopy(self._planner), seen, runs, None, 1)
        return not chosen and not self._checks_due(runs, seen)

    def _reserve(self) -> int:
        """How many more runs of the budget are set aside for checks."""
        return max(checks_within(self.budget) - len(self._checks), 0) if self._is_checked else 0

    def _checks_due(self, runs: RunTable, seen: Observations) -> int:
        """How many check runs to add, when the planner has no blocks."""
        count, room = self._reserve(), self.budget - runs.size
        if room > 2 * count and not seen.absorbed(self.grid).all():
            return 0  # The planner may only be waiting, and the points are best drawn last.
        if self.goal.tol is not None:
            count = min(count, checks_beside(self.grid.samples.size) - len(self._checks))
        return max(min(count, room), 0)

    def _drawn_checks(self, runs: RunTable, count: int) -> CheckRound:
        size = int(np.clip(_POOL_NUMBERS // max(self._seen.outputs, 1), _LEAST_POOL, POOL))
        pool = Drawing(self.space)(runs.size, size)
        chances = chances_of_checks(self._spec, self._seen, self._unit(pool))
        chosen, weights = importance_sample(chances, count, runs.size)
        return CheckRound(pool[chosen], weights)

    def _unit(self, points: Floats) -> Floats:
        return self.space.to_unit(points, "extrapolate", ROUNDING)[0]

    def _check_sample(self, runs: RunTable, rounds: int | None) -> CheckSample | None:
        """The check runs that have any value, of the first rounds or of all."""
        ids = self._checks.ids
        ids = ids if rounds is None else ids[ids < runs.round_starts[rounds]]
        if not len(ids) or runs.shape is None:
            return None
        values = runs.values_with_gaps(ids)
        has_value = ~np.isnan(values).all(axis=1)
        if not has_value.any():
            return None
        weights = self._checks.weights[: len(ids)][has_value]
        ids, values = ids[has_value], values[has_value]
        outputs = self._outputs(runs)[0]
        if not outputs.warp.is_linear:
            values = self._transformable(runs, ids, values)
        encoded = outputs.encode(values).reshape(len(ids), -1)
        unit = self._unit(runs.points(ids))
        return CheckSample(unit, encoded, weights, covers_inputs(self.space))

    def _outputs(self, runs: RunTable) -> tuple[OutputMap, ErrorNorm]:
        """The map of the value at one point, and the norm for a run, which may be a whole field."""
        shape, sites = runs.shape or (), self.field.size if self.field else 1
        is_complex = np.iscomplexobj(runs.values)
        shape = shape[1:] if self.field else shape
        warp = IDENTITY if runs.shape is None else self.goal.fixed_warp(shape)
        outputs = OutputMap(shape, is_complex, warp)
        return outputs, outputs.norm._replace(parts=sites * outputs.norm.parts)

    def _encoded(self, runs: RunTable) -> Floats:
        """What is interpolated: a row for each run, which is zero where there is no value."""
        values = runs.values
        outputs = self._outputs(runs)[0]
        if not outputs.warp.is_linear:
            values = np.where((runs.status == FINISHED)[:, None], values, 1.0)
            values = self._transformable(runs, np.arange(runs.size), values)
        return outputs.encode(values).reshape(runs.size, -1)

    def _transformable(self, runs: RunTable, ids: Ints, values: Values) -> Values:
        """The values of some runs, which the warp must take. Unused sites are set to 1."""
        if self.field:
            unused = ~np.isin(np.arange(self.field.size), self.field.sites.usable)
            values.reshape(len(ids), self.field.size, -1)[:, unused] = 1.0
        warp = self._outputs(runs)[0].warp
        require_transformable(values, warp, lambda k: runs.points(ids[k : k + 1])[0])
        return values

    def _nothing_seen(self, runs: RunTable) -> Observations:
        outputs, norm = self._outputs(runs)
        return Observations(outputs.count * norm.parts, norm)

    def _is_outdated(self, runs: RunTable) -> bool:
        """Whether a value that the planner has been shown has changed since."""
        changed = self._checks.positions(runs.stored_since(self._seen_at))
        is_seen = self._seen.absorbed(self.grid).repeat(np.diff(self.grid.samples.offsets))
        has_other_width = self._seen.outputs != self._nothing_seen(runs).outputs
        return has_other_width or bool(is_seen[changed].any())

    def _choose(
        self, planner: Planner, seen: Observations, runs: RunTable, rounds: int | None, least: int
    ) -> Round | None:
        """The next blocks, by the values of the first `rounds` rounds, or of all."""
        known = self._complete(runs) if rounds is None else np.arange(self._round_starts[rounds])
        on_grid = self._checks.on_grid
        seen.absorb(
            self.grid, known, on_grid(self._encoded(runs)), on_grid(runs.status != FINISHED)
        )
        room = self.budget - runs.size - self._reserve()
        checks = None if self.goal.tol is None else self._check_sample(runs, rounds)
        return planner.choose(self.grid, seen, least, room, self.goal.tol, checks)

    def _complete(self, runs: RunTable) -> Ints:
        """The blocks whose runs are all settled, as are those of every block below."""
        open_before = np.append(0, np.cumsum(self._checks.on_grid(runs.status) < FINISHED))
        has_ended = np.diff(open_before[self.grid.samples.offsets]) == 0
        return np.flatnonzero(self.grid.indices.closed_part(has_ended))

    def round_state(self, number: int) -> State:
        if number in self._checks.rounds:
            return self._checks.rounds[number].state()
        blocks = slice(*self._round_starts[number : number + 2])
        state: State = {"blocks": self.grid.indices.take(blocks).state()}
        levels = [level.state() for level in self._levels[number]]
        return state | {"levels": levels} if levels else state

    def facts(self, stored_rounds: int) -> dict[str, State]:
        """The directions are stored again whenever they have gained a level."""
        if stored_rounds:
            before = self.grid.indices.take(slice(self._round_starts[stored_rounds])).tops.tolist()
            if deepest_levels(self.space, before) == deepest_levels(self.space, self.grid.tops):
                return {}
        facts = {"field": self.field.state()} if self.field and not stored_rounds else {}
        return {**facts, "directions": stored_space(self.space, self.grid.tops)}

    def usable_runs(self, runs: RunTable) -> Ints:
        """Those of the complete blocks. Once they make a model, it rests on the checks too."""
        used = self._checks.run_ids(self.grid.samples.rows(self._complete(runs)))
        if not (runs.status[used] == FINISHED).any():
            return used
        checks = self._checks.ids[np.isin(runs.status[self._checks.ids], (FINISHED, FAILED))]
        return np.insert(used, np.searchsorted(used, checks), checks)

    def _with_gaps(self, runs: RunTable, ids: Ints) -> Floats:
        """What is interpolated of some runs, with NaN for the outputs that a failed one lacks."""
        failed = np.flatnonzero(runs.status[ids] == FAILED)
        values = self._encoded(runs)[ids]
        if len(failed):
            partial = runs.values_with_gaps(ids[failed])
            output_map = self._outputs(runs)[0]
            require_transformable(partial, output_map.warp, lambda k: runs.points(ids[failed])[k])
            values[failed] = output_map.encode(partial).reshape(len(failed), -1)
        return values

    def _surpluses(self, grid: Grid, runs: RunTable, used: Ints, fill: Fill) -> Floats:
        """Those of the `used` runs. For each output, `fill` stands in for the runs that lack it."""
        values = self._with_gaps(runs, used)
        if not (runs.status[used] == FAILED).any():
            return grid.hierarchize(values)
        return fill_gaps(grid, grid.hierarchize(np.nan_to_num(values)), np.isnan(values), fill)

    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        blocks = self._complete(runs)
        used = self._checks.run_ids(self.grid.samples.rows(blocks))
        spec = self._spec.part(blocks)
        spec.grid.prepare()
        outputs, norm = self._outputs(runs)
        fitted = GridApproximant(spec, self._surpluses(spec.grid, runs, used, fill_failed_runs))
        judged, filled = fitted, None
        if (runs.status[used] == FAILED).any():
            doubted = self._surpluses(spec.grid, runs, used, doubt_failed_runs)
            judged, filled = GridApproximant(spec, doubted), fitted.surpluses
        noise = noise_level(spec.grid, fitted.surpluses)
        metadata = replace(metadata, adaptive=not self.goal.is_fixed, suspected_noise=noise)
        if self.field is None and filled is None:
            # The advice compares two estimates from surpluses, so it comes before the checks.
            unchecked = Model(fitted, outputs, metadata)
            warps = self.goal.method.warps
            metadata = with_grid_advice(unchecked, spec, runs.values[used], warps).metadata
        checks = self._check_sample(runs, None)
        if self.field or filled is not None or checks:  # The model's coefficients cannot tell.
            errors = judged.error_estimates(norm, filled, checks)
            reason = judged.unknown_because() if np.isnan(errors).any() else None
            metadata = replace(metadata, error_estimates=errors, unknown_because=reason)
        if self.field is None:
            return Model(fitted, outputs, metadata)
        metadata = replace(metadata, runs=len(used), output_on=self.field.position)
        return Model(self.field.unfold(fitted), outputs, metadata)


class _GridPoints:
    """A stretch of a design's points. They are made on demand, since there may be very many."""

    def __init__(self, design: GridDesign, start: int, stop: int) -> None:
        self._design, self._ids = design, range(start, stop)

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, rows: slice, /) -> Floats:
        ids = self._ids[rows]
        return self._design.grid.points(ids.start, ids.stop)
