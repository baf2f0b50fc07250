"""A study in memory: its runs, and when its design is asked for more. It knows of no file."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, Values
from kernelgrid._base.memory import require_memory
from kernelgrid._study.calls import BadValuesError, require_transformable
from kernelgrid._study.design import Design
from kernelgrid._study.runs import FINISHED, NEW, PENDING, Points, RunTable
from kernelgrid._surrogate.naming import miscount
from kernelgrid._surrogate.outputs import OutputMap


class Change(NamedTuple):
    """Some runs got values, errors or both; or with neither were handed out."""

    ids: Ints
    values: Values | None = None
    errors: Sequence[str] | None = None
    seconds: float | None = None
    """How long each of the runs took, if they were timed."""


class StudyState:
    """A table of runs and the design that fills it."""

    def __init__(self, design: Design) -> None:
        self.design, self.goal = design, design.goal
        self._output_names: list[str] | None = None
        self.reset()

    def reset(self) -> None:
        """Go back to no runs at all."""
        field = self.design.field
        self.design.reset()
        self.runs = RunTable(self.design.space.dim, field.size if field else 1)
        self.changes: list[Change] = []
        """What has happened to runs since the state's owner last emptied this list."""
        self._known_rounds = 0
        """How many rounds, from the first, planning in step may use the values of."""
        self._known_before: list[int] = []
        """That number when each round was added."""

    def _add_round(self, points: Points | None) -> bool:
        if points is not None:
            self.runs.add_round(points)
            self._known_before.append(self._known_rounds)
        return points is not None

    def round_state(self, number: int) -> State:
        """What the study file keeps of a round."""
        return {**self.design.round_state(number), "absorbed": self._known_before[number]}

    def replay(self, rounds: Sequence[State]) -> None:
        """Add rounds from the study file."""
        for state, points in zip(rounds, self.design.replay(rounds), strict=True):
            self._known_rounds = state["absorbed"]
            self._add_round(points)
        self.runs.drop_unbegun(self.design.inherited)

    def add(self, points: Floats, values: Values) -> None:
        """Store checked values at points that were not asked for."""
        if len(points):
            self._require_named(self._output_names, values.shape[1:])
            self._add_round(self.design.add(points))
            self.record(np.arange(self.runs.size - len(points), self.runs.size), values)

    def retract(self, errors: dict[int, str]) -> None:
        """Make finished runs failed ones. The rounds are replayed, so the design forgets them."""
        old = self.runs
        rounds = [self.round_state(number) for number in range(old.rounds)]
        self.reset()
        self.replay(rounds)
        self.runs.hand_out(old.having(PENDING))
        kept = np.setdiff1d(old.having(FINISHED), list(errors))
        if old.shape is not None and len(kept):
            self.runs.set_shape(old.shape)
            self.runs.finish(kept, old.values[kept])
        for run, error in (old.errors | errors).items():
            self.runs.fail(run, error)

    def start(self) -> None:
        """Add the runs that the goal needs in any case."""
        self._add_round(self.design.start())

    def plan_now(self, least: int) -> bool:
        """Add a round from all that is known. Says whether there was one to add."""
        return self._add_round(self.design.propose(self.runs, least, None))

    def plan_in_step(self, ahead: int, least: int) -> None:
        """Keep `ahead` rounds open, each planned from the whole rounds before those.

        So the plan does not depend on the order in which runs finish.
        """
        while True:
            has_room = self.runs.rounds - self._known_rounds < ahead
            if has_room and self._add_round(
                self.design.propose(self.runs, least, self._known_rounds)
            ):
                continue
            if not self.can_step():
                return
            self._known_rounds += 1

    def can_step(self) -> bool:
        """Whether the oldest open round has ended."""
        edges = self.runs.round_starts[self._known_rounds : self._known_rounds + 2]
        return len(edges) == 2 and bool((self.runs.status[slice(*edges)] >= FINISHED).all())

    def is_done(self) -> bool:
        """Whether every run within the budget is settled, and the goal calls for no more."""
        return not len(self.runs_in(NEW, PENDING)) and self.design.is_met(self.runs)

    def runs_in(self, *statuses: int) -> Ints:
        """The runs within the budget that have one of the statuses."""
        return self.design.within_budget(self.runs, self.runs.having(*statuses))

    def hand_out(self, ids: Ints) -> None:
        self.runs.hand_out(ids)
        self.changes.append(Change(ids))

    def _note(self, change: Change) -> None:
        if change.seconds is not None:
            self.runs.seconds[change.ids] = change.seconds
        self.changes.append(change)

    def record(
        self, ids: Ints, values: Floats, error: str | None = None, seconds: float | None = None
    ) -> None:
        """Store checked values. A run with one that is not finite has failed.

        Its finite outputs are kept, unless they are a part of a field. If the design takes gaps,
        a field has finished once each of its outputs has a value at some site.
        """
        field = self.design.field
        values = field.checked(values) if field else values
        rows = values.reshape(len(ids), -1)
        is_finite = np.isfinite(rows)
        is_whole = is_finite.all(axis=1)
        is_partial = is_finite.any(axis=1) & ~is_whole & (field is None)
        if field and self.design.takes_gaps and is_finite.any() and not is_whole.all():
            by_site = is_finite.reshape(len(ids), field.size, -1)[:, field.sites.usable]
            has_output = np.asarray(by_site.any(axis=1))
            is_whole = np.asarray(has_output.all(axis=1))
            is_partial = has_output.any(axis=1) & ~is_whole
            rows = np.where(np.isinf(rows) & is_whole[:, None], np.nan, rows)
        if self.runs.shape is None and (is_whole | is_partial).any():
            self._require_named(self._output_names, values.shape[1:])
            self._set_shape(values.shape[1:])
        if is_whole.any():
            whole_ids, whole_rows = ids[is_whole], rows[is_whole]
            self.runs.finish(whole_ids, whole_rows)
            self._note(Change(whole_ids, values=whole_rows, seconds=seconds))
        if is_whole.all():
            return
        for has_failed, kept in ((is_partial, rows[is_partial]), (~is_whole & ~is_partial, None)):
            errors = [error or f"the value is {x[~np.isfinite(x)][0]}" for x in rows[has_failed]]
            self.record_failures(ids[has_failed], errors, seconds, kept)

    def name_outputs(self, names: list[str]) -> None:
        """From now on, and in the runs so far, a value must have one entry for each name."""
        if self.runs.shape is not None:
            self._require_named(names, self.runs.shape)
        self._output_names = names

    def _require_named(self, names: list[str] | None, shape: tuple[int, ...]) -> None:
        """If the outputs have names, refuse a run's shape that has another number of them."""
        if message := miscount(names, shape[1:] if self.design.field else shape):
            raise BadValuesError(message)

    def require_transformable(self, ids: Ints, values: Values, note: str = "") -> None:
        """Refuse the values of some runs, if the design or the goal's warp does not take them."""
        field = self.design.field
        shape = values.shape[1:]
        if field and values.shape[1:2] == (field.size,):
            values = values[:, field.sites.usable]
        if np.isfinite(values).any():  # Runs that have failed need not have the shape of a value.
            try:
                self.design.require_shape(shape)
            except ValueError as error:
                raise BadValuesError(f"{error}{note}") from None
            warp = self.goal.fixed_warp(values.shape[2 if field else 1 :])
            require_transformable(values, warp, lambda k: self.runs.points(ids[k : k + 1])[0], note)

    @property
    def format_version(self) -> int:
        """The oldest version of the study file that can hold this state."""
        field = self.design.field
        outputs = (
            OutputMap.of(self.runs.values).format_version,
            self.goal.method.warps.format_version,
        )
        inputs = self.design.space.format_version, field.sites.format_version if field else 1
        return max(*inputs, self.design.format_version, *outputs)

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        what = f"a study of {self.runs.size:,} runs with values of shape {shape}"
        require_memory(24 * self.runs.size * math.prod(shape), what, "Use fewer runs or outputs.")
        self.runs.set_shape(shape)

    def record_failures(
        self,
        ids: Ints,
        errors: Sequence[str],
        seconds: float | None = None,
        partial: Values | None = None,
    ) -> None:
        """`partial` has a row for each of the runs, if they gave some of their outputs."""
        is_new = self.runs.status[ids] != FINISHED
        for k, (run, error) in enumerate(zip(ids.tolist(), errors, strict=True)):
            self.runs.fail(run, error, None if partial is None else partial[k])
        if is_new.any():
            kept = None if partial is None else partial[is_new]
            self._note(Change(ids[is_new], kept, list(compress(errors, is_new)), seconds))

    def __repr__(self) -> str:
        pending, finished, failed = self.runs.counts()
        return (
            f"Study towards {self.goal}: {finished:,} runs finished, {pending:,} pending, "
            f"{failed:,} failed"
        )
