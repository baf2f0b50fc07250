"""Runs on threads, processes and a Dask cluster."""

import contextlib
import functools
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import simulators
from cases import Recorder, relative_error, uniform
from distributed import Client, LocalCluster
from simulators import DIRECTIONS, plain

import kernelgrid as kg

X = 0.1 + 0.9 * uniform(200, 3)
VICTIM = kg.SparseGrid(DIRECTIONS, 2).points[4]


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@contextlib.contextmanager
def cluster_of(workers, **scheduler):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("vectorized", [True, False])
def test_threads_run_each_point_once_with_few_in_flight(vectorized):
    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            waiting.append(self._work_queue.qsize())
            return super().submit(*arguments)

    f, waiting = Recorder(plain), []
    with Counting(4) as pool:
        model = kg.interpolate(f, DIRECTIONS, max_points=400, vectorized=vectorized, executor=pool)
    assert 390 <= len(f.points) == len(np.unique(f.points, axis=0)) <= 400
    assert max(waiting) < 8
    assert relative_error(model, plain, X) < 1e-4


def test_work_goes_on_while_one_run_hangs():
    released = threading.Event()

    def hanging(point):
        if len(f.batches) >= 150:
            released.set()
        if (point == VICTIM).all() and not released.wait(30):
            raise TimeoutError("the other runs waited for this one")
        return plain(point)

    f = Recorder(hanging)
    with ThreadPoolExecutor(4) as pool:
        model = kg.interpolate(f, DIRECTIONS, max_points=200, vectorized=False, executor=pool)
    assert relative_error(model, plain, X) < 1e-2


def survives_a_killed_worker(executor):
    f = functools.partial(simulators.lethal, VICTIM)
    with pytest.warns(RuntimeWarning, match="1 of .* failed.*the worker died"):
        model = kg.interpolate(f, DIRECTIONS, level=5, vectorized=False, executor=executor)
    return relative_error(model, plain, X) < 1e-2


def test_a_killed_process_loses_only_its_own_run():
    with processes() as pool:
        assert survives_a_killed_worker(pool)


def test_the_traceback_of_another_process_is_shown():
    with processes() as pool, pytest.raises(LookupError, match="no input deck") as caught:
        kg.interpolate(simulators.broken, DIRECTIONS, max_points=99, executor=pool)
    assert "in broken" in "".join(caught.value.__notes__)


def test_what_cannot_run_is_refused():
    with processes() as pool, pytest.raises(TypeError, match="top level of a module"):
        kg.interpolate(lambda x: x, DIRECTIONS, level=1, executor=pool)
    with pytest.raises(TypeError, match="got 4"):
        kg.interpolate(plain, DIRECTIONS, level=1, executor=4)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask(tmp_path):
    with cluster_of(2) as client:
        model = kg.interpolate(
            plain, DIRECTIONS, max_points=150, executor=client, checkpoint=tmp_path / "s"
        )
    assert relative_error(model, plain, X) < 2e-3


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_dask_does_not_blame_the_runs_beside_a_lethal_one():
    # One worker holds two runs, and the scheduler gives up on both at its first death.
    with cluster_of(1, allowed_failures=0) as client:
        assert survives_a_killed_worker(client)


def test_a_solver_that_returns_its_own_buffer():
    state = np.zeros(2)

    def f(point):
        state[:] = point
        return state

    with ThreadPoolExecutor(1) as pool:
        model = kg.interpolate(f, [(0, 1)] * 2, level=6, vectorized=False, executor=pool)
    np.testing.assert_allclose(model(X[:, :2]), X[:, :2], atol=1e-9)
