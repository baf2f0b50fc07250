"""The thread pool for compiled loops, and the lock around lazy set-up. Both survive a fork."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

from kernelgrid._base.limits import usable_cores

T = TypeVar("T")

_THREADS_VARIABLE = "KERNELGRID_THREADS"
_WORTH_A_THREAD = 4e6
"""Work of fewer multiply-adds stays on one thread, since handing it over would take about as
long."""

_local = threading.local()


def _start_afresh() -> None:
    """Make a new lock and pool. A forked child has none of the threads that used the old ones."""
    global _lock, _pool
    _lock = threading.RLock()
    _pool = ThreadPoolExecutor(os.cpu_count() or 1, thread_name_prefix="kernelgrid")


_lock: AbstractContextManager[Any]
_pool: ThreadPoolExecutor
_start_afresh()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def setup_lock() -> AbstractContextManager[Any]:
    """The re-entrant lock to hold while anything shared is built on first use."""
    return _lock


class lazy(Generic[T]):  # noqa: N801 (a decorator)
    """A cached property that is computed once, however many threads ask for it."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        name = self._compute.__name__
        with _lock:
            if name not in instance.__dict__:
                instance.__dict__[name] = self._compute(instance)
        value: T = instance.__dict__[name]
        return value


def is_in_task() -> bool:
    """Whether the caller is one of several threads that share the pieces of an `in_parallel`."""
    return bool(getattr(_local, "busy", False))


def thread_count() -> int:
    """How many threads the caller may use.

    A child process or a secondary thread is taken to be one worker of many, and gets one.
    """
    if is_in_task():
        return 1
    cores = usable_cores()
    setting = os.environ.get(_THREADS_VARIABLE, "").strip()
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(
                f"{_THREADS_VARIABLE} must be a whole number of at least 1, got {setting!r}"
            )
        return min(int(setting), cores)
    if (
        threading.current_thread() is not threading.main_thread()
        or multiprocessing.parent_process()
    ):
        return 1
    return cores


def in_parallel(task: Callable[[int, int], object], count: int, cost: float, most: int) -> None:
    """Call `task(start, stop)` on pieces of `range(count)`, each of at most `most` items.

    `cost` is the rough number of multiply-adds for one item. The task must not take the set-up
    lock, which the caller may hold. The error of the first failed piece is raised.
    """
    threads = min(thread_count(), count) if count * cost > _WORTH_A_THREAD else 1
    # A multiple of the number of threads, so that all get the same share.
    pieces = min(count, threads * -(-count // (threads * most)))
    queue = iter(range(pieces))
    errors: dict[int, BaseException] = {}

    def work() -> None:
        was_busy = is_in_task()
        # The cores are taken, so a task that calls `in_parallel` again gets one thread.
        _local.busy = was_busy or threads > 1
        try:
            for piece in queue:
                try:
                    task(count * piece // pieces, count * (piece + 1) // pieces)
                except BaseException as error:
                    errors[piece] = error
                if errors:
                    break
        finally:
            _local.busy = was_busy

    helpers = [_pool.submit(work) for _ in range(threads - 1)]
    work()
    if helpers:  # One that has not started has nothing left to do.
        wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]
