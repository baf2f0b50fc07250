"""The state of a study, which `interpolate` and `Study` both drive.

Blocks are planned in *rounds*. Every change happens inside `session`, which first reads what other
processes have added to the file, and commits at its end.
"""

import dataclasses
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State
from kernelgrid._base.files import PathLike
from kernelgrid._base.memory import require_memory
from kernelgrid._inputs.space import Space
from kernelgrid._sparse.adapt.planner import Planner
from kernelgrid._sparse.levels.resuming import ending_at, resumed_space, stored_space
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._study.calls import Shape
from kernelgrid._study.field import Field
from kernelgrid._study.file import StudyFile, Transaction
from kernelgrid._study.goal import Goal, missing_goal
from kernelgrid._study.runs import FINISHED, NEW, PENDING, RunTable


class Engine:
    grid: Grid
    ledger: RunTable

    def __init__(
        self,
        space: Space | None,
        goal: Goal | None,
        path: PathLike | None,
        field: Field | None = None,
    ) -> None:
        """Without directions or a goal, those of the file are taken."""
        self._journal = None if path is None else StudyFile(path)
        self._file: Transaction | None = None
        self._lock = threading.RLock()
        self._stale, self.field = False, field
        if self._journal is None:
            self._begin(space, goal, None, None)
            return
        if (space is None or goal is None) and not self._journal.exists():
            raise missing_goal() if space else FileNotFoundError(f"there is no study at {path}")
        with self._journal.transaction(write=goal is not None) as self._file:
            self._begin(space, goal, self._file.fact("directions"), self._file.fact("goal"))
        self._file = None

    def _begin(
        self, space: Space | None, goal: Goal | None, stored: State | None, last: State | None
    ) -> None:
        if stored and self._file:
            kept, name = self._file.fact("field"), str(self._journal)
            self.field = Field.resume(kept, self.field, name, check=space is not None)
            space = resumed_space(stored, space, str(self._journal))
        if space is None or (goal is None and last is None):
            raise missing_goal()
        self.goal = goal or Goal(**(last or {}))
        self.space = (
            space
            if self.goal.max_points is None
            else ending_at(space, self.goal.budget, bool(stored))
        )
        self.columns = (self._file and self._file.fact("columns")) or {}
        self._clear()
        self._catch_up()
        if goal is None:
            return
        if self._file and last != dataclasses.asdict(goal):
            self._file.set_fact("goal", dataclasses.asdict(goal))
        if self.field:
            self.field.prepare()
            if self._file and not stored:
                self._file.set_fact("field", self.field.state())
        self._add_first_round()

    def _clear(self) -> None:
        rows = self.field.rows if self.field else 1
        self.ledger, self._planner = RunTable(rows), Planner(self.space, rows)
        self._ends = [0]
        """Where the blocks of each round end."""
        self._absorbed_rounds = self._entry = 0

    def _add_first_round(self) -> None:
        """The fixed grid, or the block that every adaptive one starts with."""
        goal = self.goal
        wanted = SparseGrid(self.space.as_given(), goal.level or 0, weights=goal.weights)
        wanted._require_room(3)
        if goal.level is None and wanted.size > goal.budget:
            raise ValueError(
                f"max_points is {goal.budget:,}, but the coarsest grid of these directions has "
                f"{wanted.size:,} points. Raise it, or use the default sites and no warm-up."
            )
        wanted._grid.prepare()
        blocks = wanted._grid.indices
        if len(self._ends) > 1:
            blocks = blocks.take(self.grid.indices.find(blocks.keys) < 0)
        if len(blocks):
            self._add_round(blocks)

    @contextmanager
    def session(self, *, write: bool = True) -> Iterator[None]:
        with self._lock:
            if self._journal is None or self._file is not None:
                yield
                return
            if self._stale:
                self._clear()
            self._stale = True  # Until the commit, memory may be ahead of the file.
            try:
                with self._journal.transaction(write=write) as self._file:
                    self._catch_up()
                    yield
                    self._entry = self._file.last_entry()
            finally:
                self._file = None
            self._stale = False

    def _catch_up(self) -> None:
        if self._file is None:
            return
        rounds = self._file.rounds(len(self._ends) - 1)
        if rounds:
            self._extend([IndexSet.restore(len(self.space), state["blocks"]) for state in rounds])
            self.grid.indices.require_closed()
            self._absorbed_rounds = rounds[-1]["absorbed"]
        if self.ledger.shape is None and (outputs := self._file.fact("outputs")):
            self.ledger.set_shape(tuple(outputs["shape"]))
        finished: dict[int, bytes] = {}
        for run, _, value, error in self._file.results(self._entry):
            if not 0 <= run < self.ledger.size:
                raise ValueError(f"{self._journal} is damaged: it has a result for no run")
            if value is not None:
                finished[run] = value
            elif error is None:
                self.ledger.hand_out(np.array([run]))
            else:
                self.ledger.fail(run, error)
        if finished:
            self._finish(
                np.array(list(finished)), np.frombuffer(b"".join(finished.values()), "<f8")
            )
        self._entry = self._file.last_entry()

    def _extend(self, rounds: Sequence[IndexSet]) -> None:
        indices = self.grid.indices if len(self._ends) > 1 else None
        for blocks in rounds:
            indices = indices.joined(blocks) if indices else blocks
            self._ends.append(len(indices))
        assert indices is not None
        self.grid = Grid(self.space, indices)
        self.ledger.extend(self.grid.samples.size)

    def _add_round(self, blocks: IndexSet) -> None:
        tops = self.grid.tops if len(self._ends) > 1 else None
        self._extend([blocks])
        if self._file:
            state = {"blocks": blocks.state(), "absorbed": self._absorbed_rounds}
            self._file.add_round(len(self._ends) - 2, state)
            if tops is None or self._deepens(tops):
                self._file.set_fact("directions", stored_space(self.space, self.grid.tops))

    def _deepens(self, tops: list[int]) -> bool:
        """Whether the grid has levels that were not stored with the given tops."""
        stored: dict[object, int] = {}
        for hierarchy, top in zip(self.space.hierarchies, tops, strict=True):
            stored[hierarchy] = max(top, stored.get(hierarchy, 0))
        pairs = zip(self.space.hierarchies, self.grid.tops, strict=True)
        return any(top > stored[hierarchy] for hierarchy, top in pairs)

    def label(self, columns: State) -> None:
        """Name the columns of the inputs and the outputs, for the file and for the surrogate."""
        if (
            self.columns
            and self.columns["outputs"] != columns["outputs"]
            and self.ledger.shape is not None
        ):
            raise ValueError(
                f"{self._journal} holds the outputs {self.columns['outputs']}, and "
                f"{columns['outputs']} were given. Use another file."
            )
        if columns != self.columns:
            with self.session():
                self.columns = columns
                if self._file:
                    self._file.set_fact("columns", columns)

    def is_new_source(self, digest: str) -> bool:
        """Note where values come from. Says whether finished runs came from somewhere else."""
        with self.session():
            assert self._file is not None
            last = self._file.fact("source")
            if last != {"digest": digest}:
                self._file.set_fact("source", {"digest": digest})
            return last not in (None, {"digest": digest}) and self.ledger.shape is not None

    def points(self, ids: Ints) -> Floats:
        stretches = np.split(ids, np.flatnonzero(np.diff(ids) != 1) + 1) if len(ids) else []
        parts = [self.grid.points(int(own[0]), int(own[-1]) + 1) for own in stretches]
        return np.concatenate([np.empty((0, self.space.dim)), *parts])

    def runs_in(self, *statuses: int) -> Ints:
        """The runs within the budget that have one of the statuses."""
        ids = self.ledger.having(*statuses)
        return ids if self.goal.level is not None else ids[ids < self.goal.budget]

    def _log(self, ids: Ints, values: Sequence[bytes | None], errors: Sequence[str | None]) -> None:
        if self._file:
            points = [point.tobytes() for point in self.points(ids).astype("<f8")]
            self._file.add_results(zip(ids.tolist(), points, values, errors, strict=True))

    def hand_out(self, ids: Ints) -> None:
        self.ledger.hand_out(ids)
        self._log(ids, [None] * len(ids), [None] * len(ids))

    def record(self, ids: Ints, values: Floats, error: str | None = None) -> None:
        """Store checked values. A run with one that is not finite has failed."""
        values = self.field.checked(values) if self.field else values
        rows = values.reshape(len(ids), -1)
        finite = np.isfinite(rows).all(axis=1)
        if finite.any():
            if self.ledger.shape is None:
                self._set_shape(values.shape[1:])
            self._finish(ids[finite], rows[finite])
            if self._file:
                blobs = [row.tobytes() for row in rows[finite].astype("<f8")]
                self._log(ids[finite], blobs, [None] * len(blobs))
        errors = [error or f"the value is {row[~np.isfinite(row)][0]}" for row in rows[~finite]]
        self.record_failures(ids[~finite], errors)

    def _set_shape(self, shape: Shape) -> None:
        what = f"a study of {self.ledger.size:,} runs with values of shape {shape}"
        require_memory(24 * self.ledger.size * math.prod(shape), what, "Use fewer runs or outputs.")
        self.ledger.set_shape(shape)
        self._planner.forget()
        if self._file:
            self._file.set_fact("outputs", {"shape": shape})

    def _finish(self, ids: Ints, values: Floats) -> None:
        blocks = np.searchsorted(self.grid.samples.offsets, ids, side="right") - 1
        if self._planner.absorbed(len(self.grid.indices))[blocks].any():
            self._planner.forget()
        self.ledger.finish(ids, values)

    def record_failures(self, ids: Ints, errors: Sequence[str]) -> None:
        for run, error in zip(ids.tolist(), errors, strict=True):
            self.ledger.fail(run, error)
        self._log(ids, [None] * len(ids), [e.encode(errors="replace").decode() for e in errors])

    def complete_blocks(self) -> Ints:
        """The blocks whose runs are all settled, as are those of every block below."""
        complete = np.append(self.ledger.settled(self.grid.samples.offsets), True)
        while not complete.all():
            closed = complete[:-1] & complete[self.grid.indices.parents].all(axis=1)
            if (closed == complete[:-1]).all():
                break
            complete[:-1] = closed
        return np.flatnonzero(complete[:-1])

    def proposal(self, known: Ints, least: int) -> IndexSet | None:
        """The next round in the light of the `known` blocks, if the goal calls for one."""
        size = self.ledger.size
        if self.goal.level is not None or size >= self.goal.budget:
            return None
        fresh = known[~self._planner.absorbed(len(self.grid.indices))[known]]
        if len(fresh):
            self._planner.absorb(
                self.grid, fresh, self.ledger.values, self.ledger.status != FINISHED
            )
        return self._planner.choose(self.grid, least, self.goal.budget - size, self.goal.tol)

    def plan_now(self, least: int) -> bool:
        """Add a round from all that is known. Says whether there was one to add."""
        blocks = self.proposal(self.complete_blocks(), least)
        if blocks:
            self._add_round(blocks)
        return bool(blocks)

    def plan_in_step(self, ahead: int, least: int) -> None:
        """Keep `ahead` rounds open, each planned from the whole rounds before those.

        So the plan does not depend on the order in which runs finish.
        """
        while True:
            done = self._absorbed_rounds
            if len(self._ends) - 1 - done < ahead:
                blocks = self.proposal(np.arange(self._ends[done]), least)
                if blocks:
                    self._add_round(blocks)
                    continue
            if not self.can_step():
                return
            self._absorbed_rounds += 1

    def can_step(self) -> bool:
        """Whether the oldest open round has ended."""
        ends = self._ends[self._absorbed_rounds : self._absorbed_rounds + 2]
        return len(ends) == 2 and bool(self.ledger.settled(self.grid.samples.offsets[ends])[0])

    def is_done(self) -> bool:
        return not len(self.runs_in(NEW, PENDING)) and not self.proposal(self.complete_blocks(), 1)
