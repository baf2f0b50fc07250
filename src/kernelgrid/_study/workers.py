"""Where runs happen: here, on an executor, or on a Dask cluster."""

import os
import pickle
import queue
import time
import traceback
from collections import deque
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from typing import Any, NamedTuple

from kernelgrid._base.arrays import Floats, Ints, brief, unmasked, whole_number
from kernelgrid._study.calls import CheckedFunction, Function, call


class Outcome(NamedTuple):
    """What a call of `f` returned or raised, and how long it took."""

    result: object
    seconds: float
    error: BaseException | None = None
    trace: str = ""


class Task(NamedTuple):
    """One call of `f` that is in flight: its runs, their points, and when it was started."""

    ids: Ints
    points: Floats
    started: float


def attempt(f: Function, points: Floats, vectorized: bool, remote: bool = True) -> Outcome:
    """Run `f`, and return its error in place of raising it."""
    start = time.perf_counter()
    try:
        result = call(f, points, vectorized)
        return Outcome(_detached(result) if remote else result, time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        trace = "".join(traceback.format_exception(error))
        return Outcome(
            None, time.perf_counter() - start, _portable(error) if remote else error, trace
        )


def _detached(result: object) -> object:
    """A copy. A solver may return its own buffer, and fill it again before the result is read."""
    try:
        return unmasked(result).copy()
    except Exception:
        return result  # It is no array, which the checks will say.


def _portable(error: BaseException) -> BaseException:
    """An error that cannot be unpickled would break a whole pool on its way back."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


class Workers:
    """Runs tasks in the calling thread."""

    count, capacity = 1, 1
    """The number of workers, and the most tasks to have in flight."""
    limit: int | None = None
    """If the user said how many runs may be in flight: that, in place of both."""

    def __init__(self, function: CheckedFunction) -> None:
        self._function = function
        self.tasks: dict[Any, Task] = {}

    def start(self, ids: Ints, points: Floats) -> None:
        self.tasks[None] = Task(ids, points, time.perf_counter())

    def wait(self, seconds: float) -> list[tuple[Task, Outcome]]:
        """The tasks that end within about that time. One whose worker was lost is started again."""
        task = self.tasks.pop(None)
        return [
            (task, attempt(self._function.f, task.points, self._function.vectorized, remote=False))
        ]

    def close(self) -> list[tuple[Task, Outcome]]:
        """Withdraw the tasks that have not begun, and return those that have ended."""
        return []


class _Pool(Workers):
    """Runs tasks on a `concurrent.futures` executor."""

    def __init__(self, function: CheckedFunction, executor: Any) -> None:
        super().__init__(function)
        self._executor = executor
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.count = int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)

    @property
    def capacity(self) -> int:  # type: ignore[override]
        return 2 * self.count

    def _submit(self, points: Floats) -> Any:
        return self._executor.submit(attempt, self._function.f, points, self._function.vectorized)

    def start(self, ids: Ints, points: Floats) -> None:
        self._track(self._submit(points), ids, points)

    def _track(self, future: Any, ids: Ints, points: Floats) -> None:
        self.tasks[future] = Task(ids, points, time.perf_counter())
        future.add_done_callback(self._ended.put)

    def _outcome(self, future: Any, task: Task) -> Outcome | None:
        """None if the task is tried again."""
        outcome: Outcome = future.result()
        return outcome

    def wait(self, seconds: float) -> list[tuple[Task, Outcome]]:
        ended: list[tuple[Task, Outcome]] = []
        try:
            while True:
                future = self._ended.get(timeout=seconds)
                seconds = 0
                try:
                    outcome = self._outcome(future, self.tasks[future])
                except BaseException:
                    if not ended:
                        raise
                    self._ended.put(future)  # First let the results be stored.
                    return ended
                task = self.tasks.pop(future)
                if outcome is not None:
                    ended.append((task, outcome))
        except queue.Empty:
            return ended

    def close(self) -> list[tuple[Task, Outcome]]:
        ended = []
        for future, task in self.tasks.items():
            if not future.done():
                future.cancel()
            elif not future.cancelled() and future.exception() is None:
                ended.append((task, future.result()))
        self.tasks.clear()
        return ended


def _death(error: BaseException) -> Outcome:
    return Outcome(None, 0.0, error, f"the worker died during this run ({type(error).__name__})")


class _Processes(_Pool):
    """A `ProcessPoolExecutor` ends all its workers when one dies.

    Then the work moves to pools of one process each, so that a death is that of one known run.
    """

    def __init__(self, function: CheckedFunction, executor: ProcessPoolExecutor) -> None:
        try:
            pickle.dumps(function.f)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            if type(executor) is ProcessPoolExecutor:
                raise TypeError(
                    f"f cannot be sent to another process: {error}. Define it at the top level of "
                    "a module, or use a ThreadPoolExecutor or a Dask client."
                ) from None
        super().__init__(function, executor)
        self._broken = False
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Outcome], ProcessPoolExecutor] = {}

    @property
    def capacity(self) -> int:  # type: ignore[override]
        return self.count  # No more can be started again than there are workers.

    def _submit(self, points: Floats) -> Any:
        job = attempt, self._function.f, points, self._function.vectorized
        while True:
            given = self._executor
            pool = given
            if self._broken:
                settings = (
                    getattr(given, name) for name in ("_mp_context", "_initializer", "_initargs")
                )
                pool = self._idle.pop() if self._idle else ProcessPoolExecutor(1, *settings)
            try:
                future = pool.submit(*job)
            except BrokenExecutor:
                self._broken = True
                continue
            if pool is not given:
                self._busy[future] = pool
            return future

    def _outcome(self, future: Any, task: Task) -> Outcome | None:
        pool = self._busy.pop(future, None)
        if isinstance(error := future.exception(), BrokenExecutor):
            self._broken = True
            if pool is None:
                self.start(task.ids, task.points)
                return None
            pool.shutdown(wait=False)
            return _death(error)
        if pool:
            self._idle.append(pool)
        return super()._outcome(future, task)

    def close(self) -> list[tuple[Task, Outcome]]:
        ended = super().close()
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown(wait=pool in self._idle, cancel_futures=True)
        return ended


class _Dask(_Pool):
    """The scheduler moves the tasks of a lost worker, and gives up on those that outlive several.

    It cannot tell the run that kills from those that were queued beside it each time. So the runs
    that it blames for one death get a second trial, one after the other.
    """

    def __init__(self, function: CheckedFunction, client: Any) -> None:
        super().__init__(function, client)
        self._suspects: dict[str, deque[Task]] = {}
        """By the address of the dead worker: the runs that wait for their second trial."""
        self._trials: dict[Any, str] = {}
        self._counted = -float("inf")
        self._recount()

    def _recount(self) -> None:
        """Workers from a batch queue arrive over time."""
        if time.perf_counter() > self._counted + 2:
            self.count = max(1, sum(self._executor.nthreads().values()))
            self._counted = time.perf_counter()

    def _submit(self, points: Floats, priority: int = 0) -> Any:
        job = attempt, self._function.f, points, self._function.vectorized
        return self._executor.submit(*job, pure=False, priority=priority)

    def _next_trial(self, worker: str) -> None:
        if self._suspects[worker] and worker not in self._trials.values():
            task = self._suspects[worker].popleft()
            future = self._submit(task.points, priority=1)
            self._trials[future] = worker
            self._track(future, task.ids, task.points)

    def _outcome(self, future: Any, task: Task) -> Outcome | None:
        from distributed import KilledWorker

        worker = self._trials.pop(future, None)
        try:
            outcome = super()._outcome(future, task)
        except KilledWorker as error:
            outcome = _death(error)
            if worker is None:
                worker, outcome = error.last_worker.address, None
                self._suspects.setdefault(worker, deque()).append(task)
        except CancelledError as error:
            raise RuntimeError("the Dask cluster cancelled a run, or was shut down") from error
        if worker is not None:
            self._next_trial(worker)
        return outcome

    def wait(self, seconds: float) -> list[tuple[Task, Outcome]]:
        if self.limit is None:
            self._recount()
        return super().wait(seconds)


def workers_for(executor: object, function: CheckedFunction, limit: int | None = None) -> Workers:
    """The workers of an executor, with at most `limit` tasks in flight if that is given."""
    if executor is None:
        if limit is not None and whole_number(limit, "workers", 1) > 1:
            raise ValueError(
                f"workers={limit} needs an executor, such as ProcessPoolExecutor({limit})"
            )
        return Workers(function)
    workers = _pool_for(executor, function)
    if limit is not None:
        workers.count = workers.limit = whole_number(limit, "workers", 1)
    return workers


def _pool_for(executor: object, function: CheckedFunction) -> Workers:
    if isinstance(executor, ProcessPoolExecutor):
        return _Processes(function, executor)
    client = getattr(executor, "_client", executor)  # Dask's executor wraps its client.
    if hasattr(client, "nthreads") and hasattr(client, "submit"):
        return _Dask(function, client)
    if isinstance(executor, Executor):
        return _Pool(function, executor)
    raise TypeError(
        f"executor must be a concurrent.futures.Executor or a Dask Client, got {brief(executor)}"
    )
