"""Ask and tell, and the file that keeps a study."""

import multiprocessing
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import simulators
from cases import Recorder, relative_error, uniform
from simulators import DIRECTIONS, plain

import kernelgrid as kg

X = 0.1 + 0.9 * uniform(200, 3)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs #1?.sqlite"


def finish(study, n=16):
    while not study.done:
        ids, points = study.ask(n)
        study.tell(ids, plain(points))
    return study.surrogate()


def test_results_in_any_order_in_parts_and_from_a_new_object(path):
    ids, points = kg.Study(DIRECTIONS, path=path, level=4).ask(1000)
    for part in np.array_split(np.random.default_rng(0).permutation(len(ids)), 4):
        study = kg.Study(DIRECTIONS, path=path)
        assert not study.done
        study.tell(ids[part], plain(points[part]))
    assert study.done
    np.testing.assert_allclose(study.surrogate()(X), kg.interpolate(plain, DIRECTIONS, level=4)(X))


@pytest.mark.parametrize("n", [1, 25, 300])
def test_an_adaptive_study(n):
    model = finish(kg.Study(DIRECTIONS, max_points=150), n)
    assert 135 <= model.grid.size <= 140  # Ten runs check it.
    assert relative_error(model, plain, X) < (1e-2 if n > 100 else 1e-3)


def test_pending_and_failed_runs_come_again_only_on_request(path):
    study = kg.Study(DIRECTIONS, path=path, max_points=40)
    first, points = study.ask(5)
    study.tell(first[:2], [plain(points[0]), np.nan], error="out of memory")
    assert study.failures == {first[1]: "out of memory"} == kg.Study(DIRECTIONS, path=path).failures
    assert "1 runs finished, 3 pending, 1 failed" in repr(study)
    assert not np.isin(study.ask(5)[0], first).any()
    np.testing.assert_array_equal(study.ask(3, pending=True)[0], first[2:])
    np.testing.assert_array_equal(study.ask(1, failed=True)[1], points[1:2])
    assert not study.failures
    assert len(study.ask(100)[0]) == 30
    assert study.ask(1)[1].shape == (0, 3)


def test_a_rerun_replaces_a_value_but_a_failure_does_not(path):
    study = kg.Study(DIRECTIONS, path=path, max_points=200)
    ids, points = study.ask(30)
    study.tell(ids, plain(points) + (ids == 3))
    study.ask(5)
    study.tell(3, plain(points[3]))
    with pytest.warns(RuntimeWarning, match="keep the values"):
        study.tell(3, np.nan)
    ids, points = study.ask(5, pending=True)
    study.tell(ids, plain(points))
    assert relative_error(finish(study), plain, X) < 1e-3
    np.testing.assert_array_equal(
        kg.Study(DIRECTIONS, path=path).surrogate()(X), study.surrogate()(X)
    )


@pytest.mark.parametrize(
    ("ids", "values", "message"),
    [
        ([1, 99], [0, 0], "id 99 is unknown"),
        ([1, 5], [0, 0], "id 5 is unknown"),
        ([-1], [0], "id -1 is unknown"),
        ([1.5], [0], "id 1.5 is unknown"),
        ([1, 1], [0, 1], "given twice"),
        ([True, False], [0, 1], "got the mask"),
        ([1, 2], [0], r"shape \(1,\) for 2 points"),
        ([1, 2], [[0, 0], [0, 0]], "as before"),
    ],
)
def test_a_bad_tell_changes_nothing(path, ids, values, message):
    study = kg.Study(DIRECTIONS, path=path, level=2)
    study.tell(study.ask(3)[0][0], 1.0)
    before, text = path.read_bytes(), repr(study)
    with pytest.raises(ValueError, match=message):
        study.tell(ids, values)
    assert (path.read_bytes(), repr(study)) == (before, text)


def test_a_surrogate_at_any_time():
    study = kg.Study(DIRECTIONS, level=3)
    ids, points = study.ask(1000)
    with pytest.raises(ValueError, match="no surrogate yet: it needs run 0"):
        study.surrogate()
    study.tell(ids[:1], plain(points[:1]))
    assert study.surrogate()(X[0]) == plain(points[0])
    study.tell(ids[2:], plain(points[2:]))
    partial = study.surrogate()
    assert 1 < partial.grid.size < len(ids) - 1
    np.testing.assert_allclose(partial(partial.grid.points), plain(partial.grid.points))


@pytest.mark.parametrize(
    "directions", [DIRECTIONS, [kg.Box([0] * 3, [1] * 3)], [kg.Cloud(uniform(500, 2)), (0, 1)]]
)
def test_asking_for_more_reuses_every_run(path, directions):
    f, sizes = Recorder(plain), []
    for options in (
        {"max_points": 50},
        {"max_points": 50},
        {"max_points": 120},
        {"tol": 1e-3},
        {"level": 7},
    ):
        sizes.append(kg.interpolate(f, directions, checkpoint=path, **options).grid.size)
        kept = kg.Study(directions, path=path).runs.points
        assert len(f.points) == len(np.unique(f.points, axis=0)) == len(kept)
    assert sizes[0] == sizes[1] < sizes[2] <= sizes[3] <= sizes[4]


def test_a_study_keeps_its_sites_when_the_defaults_change(path, monkeypatch):
    ids, points = kg.Study(DIRECTIONS, path=path, level=3).ask(9)
    monkeypatch.setattr(
        "kernelgrid._sparse.levels.placement.line.Leja._first", np.linspace(-1, 1, 9)
    )
    np.testing.assert_array_equal(
        kg.Study(DIRECTIONS, path=path).ask(len(ids), pending=True)[1], points
    )


def test_a_repeated_call_tries_the_failed_runs_again(path):
    with pytest.warns(RuntimeWarning, match="failed"):
        kg.interpolate(
            lambda x: np.where(x[:, 0] == 1, np.nan, plain(x)), DIRECTIONS, level=5, checkpoint=path
        )
    f = Recorder(plain)
    model = kg.interpolate(f, DIRECTIONS, level=5, checkpoint=path)
    assert set(f.points[:, 0]) == {1}
    np.testing.assert_allclose(model(X), model.grid.fit(plain)(X))


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"b": (0, 2)}, r"direction 'b' is Direction\(Interval\(0.0, 1.0\)\) there, and .*2.0"),
        ({"b": kg.Direction((0, 1), sites="dyadic")}, "sites='dyadic'"),
        ({"c": kg.Cloud([0, 0.4, 1])}, "direction 'c' .* with other points"),
        ({"d": (0, 1)}, "it has 3 of them, and 4 were given"),
    ],
)
def test_a_file_for_other_directions_is_refused(path, change, difference):
    directions = {**DIRECTIONS, "c": kg.Cloud([0, 0.5, 1])}
    kg.Study(directions, path=path, level=1)
    with pytest.raises(ValueError, match=difference):
        kg.Study({**directions, **change}, path=path, level=1)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("x"), "not a kernelgrid study"),
        (lambda path: path.write_text("x,y\n" * 100), "not a kernelgrid study"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not a kernelgrid study"),
        (lambda path: execute(path, "PRAGMA user_version = 99"), "version 99, which is newer"),
    ],
)
def test_other_files_are_refused_and_left_alone(path, spoil, message):
    kg.Study(DIRECTIONS, path=path, level=1)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        kg.Study(DIRECTIONS, path=path, level=1)
    assert path.read_bytes() == before


@pytest.mark.parametrize("workers", [0, 3])
@pytest.mark.slow
def test_killed_processes_resume_to_the_same_surrogate(tmp_path, path, workers):
    log, kills = tmp_path / "log", (20, 90, 150)
    log.touch()
    for lines in kills:
        command = [sys.executable, simulators.__file__, path, log, str(workers)]
        with subprocess.Popen(command) as process:
            while len(log.read_text().splitlines()) < lines and process.poll() is None:
                time.sleep(0.001)
            process.kill()
    resumed = simulators.study(path, log, workers)
    unbroken = simulators.study(tmp_path / "other", tmp_path / "other log", workers)
    np.testing.assert_array_equal(resumed(X), unbroken(X))
    runs = log.read_text().splitlines()
    assert len(set(runs)) == resumed.grid.size + 10  # With the check runs.
    assert len(runs) - len(set(runs)) <= len(kills) * max(1, 2 * workers)  # Those under way.


def test_a_full_disk_loses_nothing(path):
    stored = kg.interpolate(plain, DIRECTIONS, max_points=50, checkpoint=path).grid.size
    f, limits = Recorder(plain), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 8192, limits[1]))
    try:
        with pytest.raises(OSError, match="What was stored before is safe") as caught:
            kg.interpolate(f, DIRECTIONS, max_points=2000, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert len(caught.value.runs.values) == stored + len(f.points)
    unsaved = len(f.batches[-1])
    kg.interpolate(f, DIRECTIONS, max_points=2000, checkpoint=path)
    assert len(f.points) <= len(kg.Study(DIRECTIONS, path=path).runs.points) - stored + unsaved


@pytest.mark.slow
def test_several_processes_tell_at_once(path):
    study = kg.Study(DIRECTIONS, path=path, level=5)
    ids, points = study.ask(1000)
    with multiprocessing.get_context("spawn").Pool(3) as pool:
        pool.starmap(simulators.tell_slowly, [(path, ids[k::3], points[k::3]) for k in range(3)])
    assert study.done
    np.testing.assert_allclose(study.surrogate()(points), plain(points))
