"""Running a study to its end with a Python function."""

import contextlib
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Ints, show_point
from kernelgrid._base.progress import progress_bar
from kernelgrid._sparse.design import finished_runs
from kernelgrid._study.calls import BadValuesError, CheckedFunction
from kernelgrid._study.runs import FAILED, FINISHED, NEW, PENDING
from kernelgrid._study.state import Engine
from kernelgrid._study.workers import Outcome, Task, Workers

_BATCH_SECONDS = 0.25
"""Batches stay so short that a crash loses little."""
_HOPELESS = 8
"""After this many failures, a study stops if they outnumber the finished runs."""
_STRAGGLER, _BRIEF = 3.0, 0.005
"""A task is late after this many mean durations, unless tasks take under this many seconds."""


class Scheduler:
    def __init__(self, engine: Engine, caller: CheckedFunction, workers: Workers) -> None:
        self._engine, self._caller, self._workers = engine, caller, workers
        self._queue: deque[Ints] = deque()
        self._halves: deque[Ints] = deque()
        """Parts of batches that raised: they are split until the runs at fault stand alone."""
        self._queued = 0
        self._batch_limit = 1
        self._failures = self._tasks = 0
        self._seconds = 0.0
        self._first_failure: BaseException | None = None

    def run(self, progress: bool | None) -> None:
        """Make all open runs, and try the failed ones again."""
        engine, goal = self._engine, self._engine.goal
        total = engine.ledger.size if goal.level is not None else goal.max_points
        done = len(engine.runs_in(FINISHED))
        try:
            with progress_bar(total, "sampling", "run", progress, done) as advance:
                self._loop(advance)
            if self._first_failure and engine.ledger.shape is None:
                raise self._first_failure
        except BaseException as error:
            runs = finished_runs(engine)
            with contextlib.suppress(Exception), engine.session():
                for task, outcome in self._workers.close():
                    if outcome.error is None:
                        engine.record(task.ids, self._caller.checked(outcome.result, task.points))
                        runs = finished_runs(engine)
            runs.attach_to(error)
            raise
        finally:
            self._workers.close()

    def _loop(self, advance: Callable[[int], object]) -> None:
        engine, workers = self._engine, self._workers
        with engine.session():
            retried = engine.runs_in(FAILED)
            engine.hand_out(retried)
        self._plan()
        while self._start_tasks():
            ended = workers.wait(0.02 if self._is_starved() else 1.0)
            if ended:
                self._store(ended, advance)
            if engine.can_step():
                self._plan()
            if self._is_starved() and self._has_straggler():
                with engine.session():
                    engine.plan_now(workers.count)
                self._enqueue()

    def _plan(self) -> None:
        engine, count = self._engine, self._workers.count
        ahead = 1 if count == 1 else int(np.clip(engine.goal.budget // (8 * count), 3, 6))
        with engine.session():
            engine.plan_in_step(ahead, count)
        self._enqueue()

    def _enqueue(self) -> None:
        ids = self._engine.runs_in(NEW, PENDING)
        if len(ids := ids[ids >= self._queued]):
            self._queue.append(ids)
        self._queued = self._engine.ledger.size

    def _start_tasks(self) -> bool:
        """Fill the workers' hands. Says whether anything is in flight."""
        workers = self._workers
        while len(workers.tasks) < workers.capacity and (self._halves or self._queue):
            if self._halves:
                ids = self._halves.popleft()
            else:
                waiting = self._queue.popleft()
                share = -(-len(waiting) // workers.count)
                size = self._caller.batch_size(len(waiting), min(share, self._batch_limit))
                ids = waiting[:size]
                self._queue.extendleft([waiting[size:]] if size < len(waiting) else [])
            points = self._engine.points(ids)
            workers.start(ids, np.column_stack([points, ids]) if self._caller.numbered else points)
        return bool(workers.tasks)

    def _is_starved(self) -> bool:
        return not self._queue and len(self._workers.tasks) < self._workers.count

    def _has_straggler(self) -> bool:
        """Whether to plan past a run that holds up its round, and give up repeatability."""
        mean = self._seconds / max(self._tasks, 1)
        oldest = min((task.started for task in self._workers.tasks.values()), default=np.inf)
        return bool(
            self._tasks
            and time.perf_counter() - oldest > _STRAGGLER * mean + (1.0 if mean < _BRIEF else 0.05)
        )

    def _store(self, ended: list[tuple[Task, Outcome]], advance: Callable[[int], object]) -> None:
        engine, misfit = self._engine, None
        with engine.session():
            for task, outcome in ended:
                try:
                    advance(self._record(task, outcome))
                except BadValuesError as error:  # The other results are still to be committed.
                    misfit = error
        if misfit:
            raise misfit
        if self._failures >= _HOPELESS and self._first_failure:
            finished = len(engine.ledger.having(FINISHED))
            if self._failures > finished:
                self._first_failure.add_note(
                    f"The study stopped, as {self._failures} runs failed and {finished} finished."
                )
                raise self._first_failure

    def _record(self, task: Task, outcome: Outcome) -> int:
        """Returns the number of runs that this settles."""
        engine, caller, ids = self._engine, self._caller, task.ids
        self._tasks, self._seconds = self._tasks + 1, self._seconds + outcome.seconds
        if outcome.error is None:
            pace = outcome.seconds / len(ids)
            budget = _BATCH_SECONDS if self._workers.count == 1 else _BATCH_SECONDS / 10
            self._batch_limit = max(1, int(budget / max(pace, 1e-9)))
            caller.shape = engine.ledger.shape
            engine.record(ids, caller.checked(outcome.result, task.points))
        elif len(ids) > 1:
            self._halves.extend(caller.split(ids))
            return 0
        else:
            engine.record_failures(ids, [outcome.trace])
        failed = np.flatnonzero(engine.ledger.status[ids] == FAILED)
        self._failures += len(failed)
        if len(failed) and self._first_failure is None:
            self._first_failure = self._explain(task, outcome, int(failed[0]))
        return len(ids)

    def _explain(self, task: Task, outcome: Outcome, row: int) -> BaseException:
        if outcome.error is None:
            reason = self._engine.ledger.errors[int(task.ids[row])]
            return ValueError(
                f"f at {show_point(task.points[row])}: {reason}; expected finite numbers"
            )
        if outcome.error.__traceback__ is None:  # It was raised in another process.
            outcome.error.add_note(outcome.trace.rstrip())
        self._caller.annotate(outcome.error, task.points)
        return outcome.error
