"""Executors, batch systems and other programs around a study."""

import os
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from joblib.externals import loky

import kernelgrid as kg
from kernelgrid._base import limits
from kernelgrid._study.file import address_of

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
SQUARE = [(0, 1)] * 2
LOCAL = {"processes": False, "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}


def test_an_executor_of_unknown_size_is_filled_as_told():
    class Plain(Executor):
        def submit(self, *job):
            return pool.submit(*job)

    together = threading.Barrier(15, timeout=30)

    def f(x):
        together.wait()
        return x.sum()

    with ThreadPoolExecutor(15) as pool:
        model = kg.interpolate(
            f, [(0, 1)] * 4, level=2, vectorized=False, executor=Plain(), workers=15
        )
    assert (model.grid.size, len(model.failed_points)) == (15, 0)


@pytest.mark.slow
def test_a_run_that_kills_a_worker_of_loky_is_a_failed_run():
    def f(x):
        if x[0] > 0.8:
            os._exit(1)
        return x.sum()

    with loky.ProcessPoolExecutor(2) as pool, pytest.warns(RuntimeWarning, match="1 of 6 .* died"):
        kg.interpolate(f, SQUARE, level=2, vectorized=False, executor=pool)


class Heavy:
    """A function with much data, which counts how often it is pickled."""

    pickled = 0

    def __init__(self):
        self.data = np.random.default_rng(0).random(100_000)

    def __getstate__(self):
        Heavy.pickled += 1
        return vars(self)

    def __call__(self, x):
        return float(get_worker().name)


def test_the_options_of_dasks_executor_hold_and_f_is_sent_once():
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster) as client:
        executor = client.get_executor(workers=[1])
        model = kg.interpolate(Heavy(), SQUARE, level=4, vectorized=False, executor=executor)
    np.testing.assert_allclose(model(model.grid.points), 1)
    assert Heavy.pickled < 5 < model.grid.size


def test_an_adaptive_cluster_grows():
    def f(x):
        time.sleep(0.2)
        return float(get_worker().name > 0)

    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=1, maximum=6, interval="100ms", target_duration="1s")
        with pytest.warns(RuntimeWarning):  # The values are erratic.
            model = kg.interpolate(f, SQUARE, level=6, vectorized=False, executor=client)
    assert model(model.grid.points).mean() > 0.4


def test_a_reader_of_the_study_file_is_named_and_waited_for(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("kernelgrid._study.file._NOTICE", 0.1)
    study = kg.Study(SQUARE, path=tmp_path / "s.sqlite", level=1)
    with closing(sqlite3.connect(tmp_path / "s.sqlite", check_same_thread=False)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM facts").fetchall()
        (timer := threading.Timer(1.5, reader.rollback)).start()
        assert len(study.ask(3)[0]) == 3
        timer.join()
    assert "Waiting for another program" in caplog.text


INTERRUPTED = """
import os, signal, sqlite3, threading, kernelgrid as kg
signal.signal(signal.SIGINT, signal.default_int_handler)

def f(x):
    global reader
    reader = sqlite3.connect("s.sqlite")
    reader.execute("BEGIN").execute("SELECT * FROM facts").fetchall()
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    return x[0]

try:
    kg.interpolate(f, [(0, 1)], level=1, vectorized=False, checkpoint="s.sqlite")
except KeyboardInterrupt as error:
    print(error.runs.values)
"""


def test_the_wait_for_a_reader_can_be_interrupted(tmp_path):
    said = subprocess.check_output([sys.executable, "-c", INTERRUPTED], cwd=tmp_path, timeout=120)
    assert said.strip() == b"[0.55]"


def test_the_addresses_of_study_files():
    assert (
        address_of(PureWindowsPath(r"\\host\share\a b.sqlite"))
        == "file:////host/share/a%20b.sqlite"
    )
    assert address_of(PureWindowsPath(r"C:\runs\s.sqlite")) == "file:///C:/runs/s.sqlite"
    assert address_of(PurePosixPath("/runs/s?#.sqlite")) == "file:///runs/s%3F%23.sqlite"


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "1000", "job/step/memory.max": "max", "job/cpu.max": "50 100"},
        ),
        (
            "3:memory:/job\n2:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "1000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_the_limits_of_a_control_group(tmp_path, monkeypatch, groups, files):
    for name, text in {"own": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_GROUP_ROOT", tmp_path)
    assert (limits._installed_memory.__wrapped__(), limits._quota.__wrapped__()) == (1000, 0.5)


LIMITED = """
import resource, psutil, kernelgrid as kg
grid = kg.SparseGrid([kg.Direction((0, 1), sites="dyadic")] * 10, 12)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
try:
    grid.fit(lambda x: print("called"))
except MemoryError as error:
    print(error)
"""


def test_a_budget_beyond_the_memory_is_refused_if_it_would_be_used_up(monkeypatch):
    monkeypatch.setattr("kernelgrid._base.memory.usable_memory", lambda: 4 << 30)

    def f(x):
        return x.sum(axis=1)

    with pytest.raises(MemoryError, match="max_points=10,000,000,000 is too large"):
        kg.interpolate(pytest.fail, [(0, 1)] * 3, max_points=10**10)
    assert kg.interpolate(f, [(0, 1)] * 3, max_points=10**10, tol=1e-3).grid.size < 1000
    assert kg.interpolate(f, [kg.Choice([1, 2, 3])] * 2, max_points=10**10).grid.size == 9


def test_a_grid_that_outgrows_the_memory_says_so_and_keeps_its_runs(monkeypatch):
    monkeypatch.setattr("kernelgrid._base.memory.usable_memory", lambda: 1 << 20)
    monkeypatch.setattr("kernelgrid._designs.grid._RUN_BYTES", 1 << 18)
    with pytest.raises(MemoryError, match="Lower max_points, or raise tol") as caught:
        kg.interpolate(lambda x: abs(x - 0.3).prod(1), [(0, 1)] * 3, max_points=10**10, tol=1e-9)
    assert len(caught.value.runs.values) > 64


def test_a_limit_on_the_address_space_refuses_before_any_run():
    said = subprocess.check_output([sys.executable, "-c", LIMITED], text=True)
    assert "this process may use 0.5 GiB" in said
    assert "called" not in said


def test_values_survive_an_error_in_the_fit(monkeypatch):
    def fail(self, values, advance):
        values[:] = 0
        raise MemoryError

    monkeypatch.setattr("kernelgrid._sparse.structure.grid.Grid.hierarchize", fail)
    with pytest.raises(MemoryError) as caught:
        kg.interpolate(lambda x: x.sum(axis=1), SQUARE, level=3)
    np.testing.assert_array_equal(caught.value.runs.values, caught.value.runs.points.sum(axis=1))
    assert len(caught.value.runs.values) > 9
