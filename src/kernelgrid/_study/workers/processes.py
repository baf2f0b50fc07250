"""Running tasks on a pool of processes, any of which may die."""

import pickle
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any

from kernelgrid._base.arrays import Floats
from kernelgrid._study.calls import CheckedFunction
from kernelgrid._study.workers.pool import Outcome, Pool, Task, attempt, death


def process_pool_class(executor: object) -> Any:
    """The `ProcessPoolExecutor` of Python or of loky that an executor is; otherwise None."""
    kinds = (kind for kind in type(executor).__mro__ if kind.__name__ == "ProcessPoolExecutor")
    return next((k for k in kinds if k is ProcessPoolExecutor or "loky" in k.__module__), None)


class Processes(Pool):
    """A `ProcessPoolExecutor`, Python's or loky's, ends all its workers when one dies.

    Then the work moves to pools of one process each, so that a death is that of one known run.
    """

    def __init__(self, function: CheckedFunction, executor: Any) -> None:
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
                pool = self._idle.pop() if self._idle else self._single_pool()
            try:
                future = pool.submit(*job)
            except BrokenExecutor:
                self._broken = True
                continue
            if pool is not given:
                self._busy[future] = pool
            return future

    def _single_pool(self) -> Any:
        """A pool of one process, of the same library and with the same start as the given one."""
        given, kind = self._executor, process_pool_class(self._executor)
        assert kind is not None
        start = {"initializer": given._initializer, "initargs": given._initargs}  # noqa: SLF001
        if kind is ProcessPoolExecutor:
            return kind(1, getattr(given, "_mp_context", None), **start)
        return kind(1, env=getattr(given, "_env", None), **start)

    def _outcome(self, future: Any, task: Task) -> Outcome | None:
        pool = self._busy.pop(future, None)
        if isinstance(error := future.exception(), BrokenExecutor):
            self._broken = True
            if pool is None:
                self.start(task.ids, task.points)
                return None
            pool.shutdown(wait=False)
            return death(error)
        if pool:
            self._idle.append(pool)
        return super()._outcome(future, task)

    def close(self) -> list[tuple[Task, Outcome]]:
        ended = super().close()
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown(wait=pool in self._idle)
        return ended
