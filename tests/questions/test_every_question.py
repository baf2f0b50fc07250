"""What all questions share: they are studies like any other, and their results can be kept."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import kernelgrid as kg

SQUARE = {"a": (0, 1), "b": (0, 1)}
ASKED = {
    "minimize": {"constraints": {1: (0.5, None)}},
    "calibrate": {"observed": [0.25, 0.7], "sigma": 0.01},
    "probability": {"output": 1, "above": 1.5},
}


def bowl_and_sum(x):
    return np.column_stack([(x**2).sum(axis=1), x.sum(axis=1)])


def require_right(method, result):
    if method == "minimize":
        assert result.value[0] == pytest.approx(1 / 8, rel=0.05)
    elif method == "calibrate":
        assert np.sort(result.best) == pytest.approx([0.3, 0.4], abs=0.05)
    else:
        assert result.value == pytest.approx(1 / 8, rel=0.05)


@pytest.mark.filterwarnings("ignore:A constraint is met only within")
@pytest.mark.parametrize("method", ASKED)
def test_the_result_on_a_table_can_be_pickled(method):
    axis = np.linspace(0, 1, 7)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    model = kg.from_table({"a": axis, "b": axis}, bowl_and_sum(points).reshape(7, 7, 2))
    result = getattr(kg, method)(model, **ASKED[method])
    copy = pickle.loads(pickle.dumps(result))
    require_right(method, copy)
    assert repr(copy) == repr(result)


def test_a_study_without_a_question_has_no_result():
    with pytest.raises(ValueError, match="has no question"):
        kg.Study(SQUARE, max_points=9, method="approximate").result()


@pytest.mark.slow
@pytest.mark.parametrize("method", ASKED)
def test_ask_and_tell_after_a_grid(method, tmp_path):
    path = tmp_path / "study.sqlite"
    grid = kg.Study(SQUARE, path=path, level=2)
    grid.run(bowl_and_sum)
    kg.Study(SQUARE, path=path, max_points=26, method=method, **ASKED[method])
    study = kg.Study(SQUARE, path=path)  # The file remembers the question.
    while not study.done:
        ids, points = study.ask(4)
        study.tell(ids, bowl_and_sum(points))
    result = study.result()
    require_right(method, result)
    assert len(result.runs.points) == 26


@pytest.mark.slow
def test_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 3, "threads_per_worker": 1, "dashboard_address": None}
    cluster = distributed.LocalCluster(processes=False, **options)
    with cluster, distributed.Client(cluster) as client:
        for method, asked in ASKED.items():
            ask = getattr(kg, method)
            require_right(
                method, ask(bowl_and_sum, SQUARE, max_points=30, executor=client, **asked)
            )


KILLED = """
import os, sys, numpy as np, kernelgrid as kg
calls = 0
def f(x):
    global calls
    calls += 1
    if calls == 14:
        os._exit(9)
    return [(x**2).sum(), x.sum()]
kg.{method}(f, {square}, max_points=18, vectorized=False, checkpoint=sys.argv[1], **{asked})
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ASKED)
def test_a_killed_study_goes_on_as_an_unbroken_one(method, tmp_path):
    path = tmp_path / "study.sqlite"
    script = KILLED.format(method=method, square=SQUARE, asked=ASKED[method])
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 9
    assert len(kg.Study(SQUARE, path=path).runs.points) == 13
    resumed, unbroken = (
        getattr(kg, method)(bowl_and_sum, SQUARE, max_points=18, checkpoint=file, **ASKED[method])
        for file in (path, None)
    )
    np.testing.assert_array_equal(resumed.runs.points, unbroken.runs.points)


@pytest.mark.slow
def test_the_best_design_is_found_where_most_runs_fail():
    def mostly_failing(x):
        return np.where(x[:, 0] < 0.25, ((x - [0.15, 0.6]) ** 2).sum(axis=1), np.nan)

    with pytest.warns(RuntimeWarning, match="runs failed"):
        best = kg.minimize(mostly_failing, SQUARE, max_points=40)
    assert best.x == pytest.approx([0.15, 0.6], abs=0.03)
