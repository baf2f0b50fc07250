"""Running tasks in the calling thread, or on any executor."""

import pickle
import queue
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from kernelgrid._base.arrays import Floats, Ints, unmasked
from kernelgrid._base.limits import usable_cores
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

    def call_on_each(self, action: Callable[[], None]) -> None:
        """Have each worker of a cluster do something at once, whatever it is busy with."""


class Pool(Workers):
    """Runs tasks on a `concurrent.futures` executor."""

    def __init__(self, function: CheckedFunction, executor: Any) -> None:
        super().__init__(function)
        self._executor = executor
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.count = int(getattr(executor, "_max_workers", None) or usable_cores())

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


def death(error: BaseException) -> Outcome:
    return Outcome(None, 0.0, error, f"the worker died during this run ({type(error).__name__})")
