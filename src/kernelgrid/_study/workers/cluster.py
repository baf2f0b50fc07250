"""Running tasks on a Dask cluster."""

import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from kernelgrid._base.arrays import Floats
from kernelgrid._study.calls import CheckedFunction, Function
from kernelgrid._study.workers.pool import Outcome, Pool, Task, attempt, death

_LARGE_FUNCTION = 1 << 17
"""A function of fewer bytes goes with every task, so that no worker is preferred for having it."""
_BACKLOG, _EXPECTED_WORKERS = 4096, 32
"""An adaptive cluster grows only if tasks wait, so it gets up to so many. Rounds are planned for
its largest size, but for no more workers than the second number until they are there."""


class Dask(Pool):
    """The scheduler moves the tasks of a lost worker, and gives up on those that outlive several.

    It cannot tell the run that kills from those that were queued beside it each time. So the runs
    that it blames for one death get a second trial, one after the other.
    """

    def __init__(self, function: CheckedFunction, client: Any, options: dict[str, Any]) -> None:
        """`options` are keywords of `Client.submit`."""
        super().__init__(function, client)
        self._options = {key: value for key, value in options.items() if key != "pure"}
        self._f = self._sent(function.f)
        self._suspects: dict[str, deque[Task]] = {}
        """By the address of the dead worker: the runs that wait for their second trial."""
        self._trials: dict[Any, str] = {}
        self._counted = -float("inf")
        self._recount()

    def _sent(self, f: Function) -> Any:
        """What tasks get for `f`. A large one is a task of its own, which workers fetch once.

        Unlike scattered data, a task needs no worker yet, and outlives the loss of one.
        """
        from distributed.protocol import pickle as dask_pickle

        if len(pickled := dask_pickle.dumps(f)) < _LARGE_FUNCTION:
            return f
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(pickle.loads, pickled, pure=False, **self._options)

    @property
    def _adaptive(self) -> Any:
        """What scales the cluster by the tasks that wait, if anything does."""
        adaptive = getattr(self._executor.cluster, "_adaptive", None)
        return adaptive if getattr(adaptive, "periodic_callback", None) else None

    @property
    def capacity(self) -> int:  # type: ignore[override]
        return _BACKLOG if self._adaptive else 2 * self.count

    def _recount(self) -> None:
        """Workers from a batch queue arrive over time. An adaptive cluster counts as grown."""
        if time.perf_counter() > self._counted + 2:
            expected = min(self._adaptive.maximum, _EXPECTED_WORKERS) if self._adaptive else 1
            self.count = int(max(1, expected, sum(self._executor.nthreads().values())))
            self._counted = time.perf_counter()

    def _submit(self, points: Floats, priority: int = 0) -> Any:
        job = attempt, self._f, points, self._function.vectorized
        return self._executor.submit(*job, pure=False, priority=priority, **self._options)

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
            outcome = death(error)
            if worker is None:
                worker, outcome = error.last_worker.address, None
                self._suspects.setdefault(worker, deque()).append(task)
        except CancelledError as error:
            raise RuntimeError("the Dask cluster cancelled a run, or was shut down") from error
        if worker is not None:
            self._next_trial(worker)
        return outcome

    def call_on_each(self, action: Callable[[], None]) -> None:
        self._executor.run(action, on_error="ignore")

    def wait(self, seconds: float) -> list[tuple[Task, Outcome]]:
        if self.limit is None:
            self._recount()
        return super().wait(seconds)
