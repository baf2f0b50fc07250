"""Choosing the runs of a regression, and its studies."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from cases import Recorder, relative_error, uniform
from distributed import Client, LocalCluster
from geometry import in_ring, l_shape
from scipy import stats
from scipy.stats import qmc
from stored import FILES, every_direction

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._designs.variance_reduction import VarianceFalls

CUBE, QUERIES = [(0, 1)] * 3, uniform(2000, 3)


def f(x):
    return np.exp(x[:, 0] * x[:, 1]) + np.sin(2 * x[:, 2])


def noisy(size, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + rng.normal(0, size, len(x))


def finish(study, function=f, count=10):
    while len((batch := study.ask(count))[0]):
        study.tell(batch[0], function(batch[1]))


def test_a_gain_is_the_fall_in_the_summed_variances():
    x = uniform(30, 3)
    (process,) = unwrap(kg.from_samples(CUBE, x, noisy(0.1)(x), noise=0.1)).approximant.processes
    candidates, references = 2 * uniform(5, 3, 1) - 1, 2 * uniform(40, 3, 2) - 1
    gains = VarianceFalls(process, process.noise[0], candidates, references, np.ones(40), 2)

    def summed_variance(added):
        runs, kernel = np.vstack([process.centres, candidates[added]]), process.kernel
        matrix, across = (
            kernel(runs, runs) + process.noise[0] * np.eye(len(runs)),
            kernel(runs, references),
        )
        return np.trace(kernel(references, references) - across.T @ np.linalg.solve(matrix, across))

    gains.take(3)
    gains.take(0)
    falls = [summed_variance([3, 0]) - summed_variance([3, 0, k]) for k in range(5)]
    np.testing.assert_allclose(gains.values, falls, rtol=1e-5)


def test_chosen_runs_beat_even_ones_on_a_corner_peak():
    def peak(x):
        return 1 / (0.05 + (x**2).sum(axis=1))

    counted, x = Recorder(peak), qmc.Sobol(3, rng=0).random(128)
    chosen, even = kg.approximate(counted, CUBE, max_points=128), kg.from_samples(CUBE, x, peak(x))
    assert len(np.unique(counted.points, axis=0)) == len(counted.points) == 128
    # The ratio is 0.2 to 0.7 over seeds.
    assert relative_error(chosen, peak, QUERIES) < 0.9 * relative_error(even, peak, QUERIES)


def test_interpolation_mostly_warns_of_noise():
    """About one seed in twenty goes unnoticed, so no single one is relied on."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(7):
            kg.interpolate(noisy(0.02, seed), CUBE, max_points=600)
    pattern = re.compile("noise of about 0.0[123] .* approximate")
    assert sum(bool(pattern.search(str(caution.message))) for caution in caught) >= 4


def test_noise_is_smoothed_where_interpolation_follows_it():
    with warnings.catch_warnings(action="ignore"):
        interpolant = kg.interpolate(noisy(0.02), CUBE, max_points=150)
    model = kg.approximate(noisy(0.02), CUBE, max_points=150)
    assert model.noise == pytest.approx(0.02, rel=0.35)
    assert relative_error(model, f, QUERIES) < 0.5 * relative_error(interpolant, f, QUERIES)


@pytest.mark.parametrize(("dim", "budget"), [(20, 100), (20, 1000), (50, 300)])
def test_a_smooth_function_of_many_like_inputs_is_not_taken_for_noise(dim, budget):
    def smooth(x):
        return 1 / (1 + x.mean(axis=1))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kg.interpolate(smooth, [(0, 1)] * dim, max_points=budget)
    assert not [caution for caution in caught if "noise of about" in str(caution.message)]


def test_a_tolerance_ends_the_runs_or_is_out_of_reach():
    counted = Recorder(f)
    model = kg.approximate(counted, CUBE, tol=1e-3)
    assert relative_error(model, f, QUERIES) < 1.5e-3
    assert model.error_estimate < 1e-3
    assert len(counted.points) < 120
    # The noise is given, since so few runs sometimes show too little of it for this warning.
    with pytest.warns(RuntimeWarning, match=r"out of this budget's reach: .* is 0\.05"):
        kg.approximate(noisy(0.05), CUBE, tol=1e-3, max_points=80, noise=0.05)


def test_a_region_of_failures_draws_few_runs():
    counted = Recorder(lambda x: np.where(x[:, 0] + x[:, 1] > 1.35, np.nan, f(x)))
    with pytest.warns(RuntimeWarning, match="form a region"):
        model = kg.approximate(counted, CUBE, max_points=120)
    failed = counted.points[:, :2].sum(axis=1) > 1.35
    # The region is 0.21 of the cube. The share is 0.06 to 0.11 over seeds, and about a half if the
    # design ignores failures.
    assert failed.mean() < 0.16
    assert len(model.failed_points) == failed.sum()
    assert relative_error(model, f, QUERIES[QUERIES[:, :2].sum(axis=1) < 1.3]) < 1e-3


def test_known_runs_are_free_and_stored_once(tmp_path):
    x, counted, path = uniform(40, 3, 5) * [1.1, 1, 1], Recorder(f), tmp_path / "s.sqlite"
    inside = (x[:, 0] <= 1).sum()
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match=f"{40 - inside} of the known runs lie outside"):
            model = kg.approximate(counted, CUBE, max_points=10, known=(x, f(x)), checkpoint=path)
    assert len(counted.points) == 10
    assert len(kg.Study(CUBE, path=path).runs.points) == inside + 10
    assert relative_error(model, f, QUERIES) < 3e-3


def test_every_kind_of_direction():
    directions = {
        "log": kg.Interval(0.1, 2, log=True),
        "normal": stats.norm(1, 0.2),
        "period": kg.Periodic(0, 2 * np.pi),
        "names": kg.Choice(["a", "b"]),
        "sphere": kg.Sphere([0, 0, 0], 1),
        "region": kg.Region(in_ring, [-1, -1], [1, 1]),
        "mesh": (mesh := kg.Mesh(*l_shape(4))),
    }
    counted = Recorder(lambda x: x[:, 1] + np.cos(x[:, 2]) + x[:, 3:].sum(axis=1))
    model = kg.approximate(counted, directions, max_points=60)
    np.testing.assert_allclose(model(counted.points), counted.f(counted.points), atol=0.01)
    assert {*map(tuple, counted.points[:, -2:])} <= {*map(tuple, mesh.vertices)}
    assert model.error_estimate < 0.02


def test_a_finite_space_is_not_run_twice():
    counted = Recorder(lambda x: x[:, 0] ** 2 + x[:, 1])
    model = kg.approximate(
        counted, [kg.Choice(range(6)), kg.Choice(["a", "b", "c"])], max_points=50
    )
    assert len(counted.points) == 18
    assert model.mean() == pytest.approx(55 / 6 + 1, rel=1e-3)


def test_several_outputs_and_a_logarithm():
    def g(x):
        return np.exp(4 * np.column_stack([x[:, 0] * x[:, 1], np.sin(2 * x[:, 2])]))

    model = kg.approximate(g, CUBE, max_points=40, transform="log", noise=0)
    assert (relative_error(model, g, QUERIES) < 1e-3).all()


RESUMED = """
import os, signal, sys
import numpy as np, kernelgrid as kg

def f(x):
    with open("calls", "a") as log:
        print(*x.tolist(), file=log)
    if len(open("calls").readlines()) in (5, 21, 34):
        os.kill(os.getpid(), signal.SIGKILL)
    return np.exp(x[0] * x[1]) + np.sin(2 * x[2])

kg.approximate(f, [(0, 1)] * 3, max_points=40, vectorized=False, checkpoint="s.sqlite")
"""


@pytest.mark.slow
def test_resuming_after_a_kill_is_exact(tmp_path):
    codes = [
        subprocess.run([sys.executable, "-c", RESUMED], cwd=tmp_path).returncode for _ in range(4)
    ]
    assert codes == [-9, -9, -9, 0]
    whole = Recorder(lambda x: np.array([np.exp(p[0] * p[1]) + np.sin(2 * p[2]) for p in x]))
    kg.approximate(whole, CUBE, max_points=40)
    calls = np.loadtxt(tmp_path / "calls")
    np.testing.assert_array_equal(np.delete(calls, [4, 20, 33], axis=0), whole.points)
    more = Recorder(f)
    kg.approximate(more, CUBE, max_points=50, checkpoint=tmp_path / "s.sqlite")
    assert len(more.points) == 10


TELLER = """
import numpy as np, kernelgrid as kg
study = kg.Study([(0, 1)] * 3, path="s.sqlite")
while len((batch := study.ask(3))[0]):
    study.tell(batch[0], np.exp(batch[1][:, 0] * batch[1][:, 1]) + np.sin(2 * batch[1][:, 2]))
"""


@pytest.mark.slow
def test_processes_ask_and_tell(tmp_path):
    study = kg.Study(CUBE, path=tmp_path / "s.sqlite", max_points=45, method="approximate")
    with pytest.raises(ValueError, match="needs 3 finished runs, and has 0"):
        study.surrogate()
    tellers = [subprocess.Popen([sys.executable, "-c", TELLER], cwd=tmp_path) for _ in range(2)]
    assert [teller.wait() for teller in tellers] == [0, 0]
    assert study.done
    assert len(np.unique(study.runs.points, axis=0)) == 45
    assert relative_error(study.surrogate(), f, QUERIES) < 5e-3


def test_an_executor_has_no_more_runs_in_flight_than_it_is_told():
    running, most = [], [0]

    def slow(x):
        running.append(1)
        most[0] = max(most[0], len(running))
        time.sleep(0.01)
        running.pop()
        return f(x[None])[0]

    with ThreadPoolExecutor(8) as pool:
        model = kg.approximate(
            slow, CUBE, max_points=45, vectorized=False, executor=pool, workers=3
        )
    assert most[0] == 3
    assert relative_error(model, f, QUERIES) < 5e-3


def test_dask():
    options = {"processes": False, "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        model = kg.approximate(f, CUBE, max_points=40, executor=client)
    assert relative_error(model, f, QUERIES) < 1e-2


def test_a_new_study_runs_no_code_of_the_sparse_grid(tmp_path):
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        kg.approximate(f, CUBE, max_points=14, checkpoint=tmp_path / "s")
        kg.Study(CUBE, path=tmp_path / "s").surrogate()
    finally:
        sys.setprofile(None)
    folders = {folder for file in files if "kernelgrid" in file for folder in Path(file).parts}
    assert "_designs" in folders
    assert "_sparse" not in folders


def version_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_study_of_a_grid_goes_on_with_its_runs(tmp_path):
    path = tmp_path / "s.sqlite"
    grid = kg.Study(CUBE, path=path, level=6)
    ids, points = grid.ask(22)
    grid.tell(ids[:20], f(points[:20]))
    with pytest.raises(ValueError, match='method="approximate"'):
        grid.add([0.5, 0.5, 0.5], 1.0)
    assert version_of(path) == 1

    study = kg.Study(CUBE, path=path, max_points=45, method="approximate")
    study.add([0.5, 0.5, 0.5], f(np.full((1, 3), 0.5))[0])
    finish(study)
    assert not study.done
    study.tell(ids[20:], f(points[20:]))
    assert (study.done, version_of(path)) == (True, 3)
    reopened = kg.Study(CUBE, path=path).runs
    assert len(reopened.points) == 46
    np.testing.assert_array_equal(reopened.points[:22], points)
    assert relative_error(study.surrogate(), f, QUERIES) < 0.05
    with pytest.raises(ValueError, match="lie on no grid"):
        kg.interpolate(f, CUBE, max_points=99, checkpoint=path)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_stored_study_of_version_1_goes_on(tmp_path):
    path = shutil.copy(FILES / "study-1.sqlite", tmp_path)
    before = kg.Study(every_direction(), path=path, output_on="cloud").runs
    study = kg.Study(
        every_direction(), path=path, output_on="cloud", max_points=90, method="approximate"
    )
    np.testing.assert_array_equal(study.runs.values, before.values)
    assert len(study.ask(5)[0]) == 5
    model = study.surrogate()
    assert unwrap(model).approximant.size == len(before.points)


def test_runs_are_carried_into_other_ranges(tmp_path):
    old, new = tmp_path / "old.sqlite", tmp_path / "new.sqlite"
    made = kg.interpolate(f, CUBE, max_points=40, checkpoint=old).grid.points
    other = [(0, 2), (0, 0.9), (0, 1)]
    with pytest.raises(ValueError, match="known=.*old.sqlite"):
        kg.approximate(f, other, max_points=10, checkpoint=old)
    with pytest.warns(RuntimeWarning, match="lie outside"):
        kg.approximate(f, other, max_points=10, known=old, checkpoint=new)
    assert len(kg.Study(other, path=new).runs.points) == (made[:, 1] <= 0.9).sum() + 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kg.approximate(f, CUBE), "say how far"),
        (lambda: kg.approximate(f, CUBE, max_points=10**5), "3 to 20,000 runs"),
        (lambda: kg.approximate(f, CUBE, max_points=9, noise=-1), "0 or more"),
        (lambda: kg.approximate(f, CUBE, max_points=9, known=3), "a pair"),
        (lambda: kg.approximate(f, CUBE, max_points=9, workers=4), "needs an executor"),
        (lambda: kg.Study(CUBE, level=2, method="approximate"), "needs max_points or tol"),
        (lambda: kg.Study(CUBE, level=2, method="guess"), "method must be"),
        (lambda: kg.Study(CUBE, level=2, noise=0.1), "noise needs"),
        (lambda: kg.Study(CUBE, tol=1, method="approximate").add([[0, 0, 2]], [1]), "outside"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


STUDY = """outputs = ["y"]
max_points = {budget}
method = "approximate"
[simulator]
command = ["awk", "BEGIN {{ print {{a}} * {{a}} + {{b}} }}"]
[directions]
a = [0, {top}]
b = [0, 1]
"""


def test_the_command_line_wastes_no_run(cli):
    Path("s.toml").write_text(STUDY.format(budget=14, top=1))
    Path("r.csv").write_text("b,y,a\n0.5,0.75,0.5\n0,0.01,0.1\n")
    assert cli("tell s.toml r.csv")[0] == cli("run s.toml")[0] == 0
    table = np.loadtxt(cli("runs s.toml")[1].splitlines(), delimiter=",", skiprows=1)
    assert len(table) == 16
    np.testing.assert_allclose(table[:, 3], table[:, 1] ** 2 + table[:, 2], rtol=1e-5)
    Path("r.csv").write_text("y,a\n0.75,0.5\n")
    assert "line 2: a run needs an id" in cli("tell s.toml r.csv")[2]

    Path("s.toml").write_text(STUDY.format(budget=4, top=0.6))
    assert "kernelgrid carry" in cli("run s.toml")[2]
    assert cli("carry s.toml")[0] == 0
    asked = cli("ask s.toml -n 1")[1].splitlines()
    Path("r.csv").write_text(f"id,y\n{asked[1].split(',')[0]},\n")
    assert cli("tell s.toml r.csv")[0] == cli("run s.toml")[0] == 0
    assert json.loads(cli("status s.toml --json")[1])["finished"] == (table[:, 1] <= 0.6).sum() + 4
    assert json.loads(cli("info s.old1.sqlite --json")[1])["finished"] == 16
    assert kg.load("s.npz")([0.5, 0.5]) == pytest.approx(0.75, abs=1e-3)


def test_a_value_of_zero_may_be_added_where_a_run_has_failed_or_is_out():
    study = kg.Study(CUBE, max_points=20, method="approximate")
    ids, x = study.ask(3)
    study.tell(ids[:2], [1.0, np.nan])
    for _ in range(2):
        study.add(x, [1.0, 0.0, 0.0])
        np.testing.assert_array_equal(study.runs.values, [1, 0, 0])
    study.add(x[1:2], [np.nan])
    assert "1 failed" in repr(study)
