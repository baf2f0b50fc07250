"""Running a study to its end with a Python function."""

import contextlib
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Ints, Values, show_point
from kernelgrid._base.progress import progress_bar
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._study.calls import BadValuesError, CheckedFunction
from kernelgrid._study.runs import FAILED, FINISHED, NEW, PENDING
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.workers.pool import Outcome, Task, Workers

_BATCH_SECONDS = 0.25
"""Batches stay so short that a crash loses little."""
_HOPELESS = 8
"""After this many failures, a study stops if they are more than its design tolerates."""
_MOST_COMPARED = 4096
"""With a fidelity, a batch has at most so many runs. It limits the cost of comparing them."""
_STRAGGLER = 3.0
_BRIEF = 0.005
"""A task is late after this many mean durations and a grace. Below this many seconds a duration
is mostly the noise of scheduling, and the grace is long."""
_SHORT_GRACE = 0.05
_LONG_GRACE = 1.0


class Scheduler:
    """Keeps workers busy with a study's runs, stores what comes back, and plans in step."""

    def __init__(
        self,
        study: SharedStudy,
        function: CheckedFunction,
        workers: Workers,
        show_first: Callable[[Ints], None] | None = None,
    ) -> None:
        """`show_first` is told of the first runs that finish."""
        self._show_first = show_first
        self._study, self._state = study, study.state
        self._function, self._workers = function, workers
        self._fidelities = Fidelities.of(study.state.design.space)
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
        state, goal = self._state, self._state.goal
        total = state.runs.size if goal.is_fixed else goal.max_points
        done = len(state.runs_in(FINISHED))
        try:
            with progress_bar(total, "sampling", "run", progress, done) as advance:
                self._loop(advance)
            if self._first_failure and not len(state.runs.having(FINISHED)):
                raise self._first_failure
        except BaseException as error:
            runs = state.runs.finished()
            with contextlib.suppress(Exception), self._study.session():
                for task, outcome in self._workers.close():
                    if outcome.error is None:
                        values = self._checked(task, outcome)
                        state.record(task.ids, values, seconds=outcome.seconds / len(task.ids))
                        runs = state.runs.finished()
            runs.attach_to(error)
            raise
        finally:
            self._workers.close()

    def _loop(self, advance: Callable[[int], object]) -> None:
        state, workers = self._state, self._workers
        with self._study.session():
            retried = state.runs_in(FAILED)
            state.hand_out(retried)
        self._plan()
        while self._start_tasks():
            ended = workers.wait(0.02 if self._is_starved() else 1.0)
            if ended:
                self._store(ended, advance)
            if state.can_step():
                if workers.count > 1:  # They work on while the next round is planned.
                    self._start_tasks()
                self._plan()
            if self._is_starved() and self._has_straggler():
                with self._study.session():
                    state.plan_now(workers.count)
                self._enqueue()

    def _plan(self) -> None:
        with self._study.session() as state:
            state.plan_in_step(*state.design.pace(self._workers.count))
        self._enqueue()

    def _enqueue(self) -> None:
        ids = self._state.runs_in(NEW, PENDING)
        if len(ids := ids[ids >= self._queued]):
            self._queue.append(ids)
        self._queued = self._state.runs.size

    def _start_tasks(self) -> bool:
        """Start as many tasks as the workers take. Says whether anything is in flight."""
        workers = self._workers
        while len(workers.tasks) < (workers.limit or workers.capacity) and (
            self._halves or self._queue
        ):
            if self._halves:
                ids = self._halves.popleft()
            else:
                waiting = self._queue.popleft()
                share = -(-len(waiting) // workers.count)
                alike = self._of_one_fidelity(waiting)
                size = self._function.batch_size(alike, min(share, self._batch_limit))
                ids = waiting[:size]
                if size < len(waiting):
                    self._queue.appendleft(waiting[size:])
            points = self._state.runs.points(ids)
            workers.start(
                ids, np.column_stack([points, ids]) if self._function.numbered else points
            )
        return bool(workers.tasks)

    def _of_one_fidelity(self, ids: Ints) -> int:
        """How many of the first runs may share a call, and so be taken to last equally long."""
        if self._fidelities is None:
            return len(ids)
        levels = self._fidelities.levels(self._state.runs.points(ids[:_MOST_COMPARED]))
        return int(np.argmax(np.append((levels != levels[0]).any(axis=1), True)))

    def _is_starved(self) -> bool:
        """Whether a worker is idle for want of a planned run."""
        return not self._queue and len(self._workers.tasks) < self._workers.count

    def _has_straggler(self) -> bool:
        """Whether to plan past a run that holds up its round, and give up repeatability."""
        mean = self._seconds / max(self._tasks, 1)
        oldest = min((task.started for task in self._workers.tasks.values()), default=np.inf)
        grace = _LONG_GRACE if mean < _BRIEF else _SHORT_GRACE
        return self._tasks > 0 and time.perf_counter() - oldest > _STRAGGLER * mean + grace

    def _store(self, ended: list[tuple[Task, Outcome]], advance: Callable[[int], object]) -> None:
        state, misfit = self._state, None
        with self._study.session():
            for task, outcome in ended:
                try:
                    advance(self._record(task, outcome))
                except BadValuesError as error:  # The other results are still to be committed.
                    misfit = error
        if self._show_first:
            ids = np.concatenate([task.ids for task, _ in ended])
            if len(finished_ids := ids[state.runs.status[ids] == FINISHED]):
                self._show_first(finished_ids)
                self._show_first = None
        if misfit:
            raise misfit
        if self._failures >= _HOPELESS and self._first_failure:
            self._give_up_if_hopeless(self._first_failure)

    def _give_up_if_hopeless(self, first_failure: BaseException) -> None:
        """With a fidelity, the finest runs decide, as the study can do without the coarser."""
        runs, fidelities = self._state.runs, self._fidelities
        failures, where = self._failures, ""
        finished, with_values = runs.having(FINISHED), runs.with_values()
        if fidelities and len(finished):
            failed, finished, with_values = (
                ids[fidelities.is_finest(runs.points(ids))]
                for ids in (runs.having(FAILED), finished, with_values)
            )
            failures = len(failed)
            where = f" at {fidelities.label(fidelities.finest)}"
        # A run that gave some of its outputs was not in vain, once any run has given all.
        partial = len(with_values) - len(finished) if len(finished) else 0
        tolerated = self._state.design.failures_per_success * (len(finished) + partial)
        if failures >= _HOPELESS and failures - partial > tolerated:
            first_failure.add_note(
                f"The study stopped, as {failures} runs{where} failed and {len(finished)} finished."
            )
            raise first_failure

    def _record(self, task: Task, outcome: Outcome) -> int:
        """Returns the number of runs that this settles."""
        state, function, ids = self._state, self._function, task.ids
        self._tasks, self._seconds = self._tasks + 1, self._seconds + outcome.seconds
        if outcome.error is None:
            pace = outcome.seconds / len(ids)
            budget = _BATCH_SECONDS if self._workers.count == 1 else _BATCH_SECONDS / 10
            self._batch_limit = max(1, int(budget / max(pace, 1e-9)))
            function.shape = state.runs.shape
            values = self._checked(task, outcome)
            state.record(ids, values, seconds=pace)
            state.require_transformable(ids, values, " The run is kept.")
        elif len(ids) > 1:
            self._halves.extend(function.split(ids))
            return 0
        else:
            state.record_failures(ids, [outcome.trace], outcome.seconds)
        failed = np.flatnonzero(state.runs.status[ids] == FAILED)
        self._failures += len(failed)
        if len(failed) and self._first_failure is None:
            self._first_failure = self._explain(task, outcome, int(failed[0]))
        return len(ids)

    def _checked(self, task: Task, outcome: Outcome) -> Values:
        """A task's values. A simulator, which gets numbered runs, places a field itself."""
        field, result = self._state.design.field, outcome.result
        if field and not self._function.numbered:
            result = field.on_sites(result, task.points)
        return self._function.checked(result, task.points)

    def _explain(self, task: Task, outcome: Outcome, row: int) -> BaseException:
        if outcome.error is None:
            reason = self._state.runs.errors[int(task.ids[row])]
            point = task.points[row, : self._state.design.space.dim]
            return ValueError(f"f at {show_point(point)}: {reason}; expected finite numbers")
        if outcome.error.__traceback__ is None:  # It was raised in another process.
            outcome.error.add_note(outcome.trace.rstrip())
        self._function.annotate(outcome.error, task.points)
        return outcome.error
