"""Where runs happen: here, on an executor, or on a Dask cluster."""

from concurrent.futures import Executor

from kernelgrid._base.arrays import brief, whole_number
from kernelgrid._study.calls import CheckedFunction
from kernelgrid._study.workers.cluster import Dask
from kernelgrid._study.workers.pool import Pool, Workers
from kernelgrid._study.workers.processes import Processes, process_pool_class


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
    if process_pool_class(executor):
        return Processes(function, executor)
    client = getattr(executor, "_client", executor)  # Dask's executor wraps its client.
    if hasattr(client, "nthreads") and hasattr(client, "submit"):
        return Dask(function, client, getattr(executor, "_kwargs", {}))
    if isinstance(executor, Executor):
        return Pool(function, executor)
    raise TypeError(
        f"executor must be a concurrent.futures.Executor or a Dask Client, got {brief(executor)}"
    )
