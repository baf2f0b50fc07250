"""Adaptive directions put their sites at a layer, a jump or a singularity."""

import pickle
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from cases import Recorder, relative_error, uniform
from scipy import stats

import kernelgrid as kg

SQUARE = [(0, 1)] * 2


def step(x):
    return (1 + (x[:, 0] > 0.613)) * np.exp(x[:, 1])


def version_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_step_with_its_moments_and_derivatives(tmp_path):
    kg.interpolate(step, SQUARE, max_points=800).save(tmp_path / "m.npz")
    model, x = kg.load(tmp_path / "m.npz"), uniform(2000, 2)
    x = x[np.abs(x[:, 0] - 0.613) > 0.05]
    assert relative_error(model, step, x) < 1e-3
    np.testing.assert_allclose(model.gradient(x), step(x)[:, None] * [0, 1], atol=0.2)
    means, squares = np.array([1.387, np.e - 1]), np.array([0.613 + 4 * 0.387, (np.e**2 - 1) / 2])
    variance = squares.prod() - means.prod() ** 2
    assert (model.mean(), model.variance()) == pytest.approx((means.prod(), variance), rel=1e-4)
    first = (squares - means**2) * means[::-1] ** 2 / variance
    np.testing.assert_allclose(model.sobol().first, first, atol=1e-4)


def test_a_feature_that_vanishes_on_the_first_fibre():
    first = kg.SparseGrid([(0, 1)], 0).points[0, 0]

    def f(x):
        return np.exp(-x[:, 0] / 0.002) * (x[:, 1] - first) + x[:, 0]

    model = kg.interpolate(f, SQUARE, max_points=400)
    assert relative_error(model, f, uniform(20_000, 2)) < 1e-4


@pytest.mark.parametrize(
    ("direction", "law"),
    [
        (kg.Periodic(0, 1), stats.uniform()),
        (kg.Interval(0.01, 1, log=True), stats.loguniform(0.01, 1)),
        (stats.norm(0.5, 0.1), stats.norm(0.5, 0.1)),
        (kg.Direction(kg.Periodic(0, 1), distribution=stats.norm(0.5, 0.1)), stats.norm(0.5, 0.1)),
    ],
    ids=["period", "logarithm", "distribution", "distribution on a period"],
)
def test_a_pulse_in_other_directions_of_one_coordinate(direction, law):
    model = kg.interpolate(lambda x: 1.0 * (np.abs(x[:, 0] - 0.45) < 0.17), [direction], tol=1e-3)
    share = law.cdf(0.62) - law.cdf(0.28)
    assert model.grid.size < 1000
    assert model.mean() == pytest.approx(share, abs=1e-5)
    assert model.variance() == pytest.approx(share * (1 - share), abs=1e-5)


def test_a_large_budget_is_used_after_a_jump_is_found_to_the_last_digit():
    model = kg.interpolate(
        lambda x: np.cos(x[:, 0]) + (x[:, 0] > 1e6), [(1e6 - 1, 1e6 + 2)], max_points=3000
    )
    assert len(np.unique(model.grid.points)) == model.grid.size > 2000


def test_resuming_is_exact(tmp_path):
    whole, calls, path = kg.interpolate(step, SQUARE, max_points=400), [], tmp_path / "s.sqlite"

    def interrupted(x):
        calls.append(x)
        if len(calls) % 90 == 0:
            raise KeyboardInterrupt
        return step(x[None])[0]

    for _ in range(4):
        with pytest.raises(KeyboardInterrupt):
            kg.interpolate(interrupted, SQUARE, max_points=400, vectorized=False, checkpoint=path)
    resumed = kg.interpolate(step, SQUARE, max_points=400, checkpoint=path)
    np.testing.assert_array_equal(resumed.grid.points, whole.grid.points)

    # A fixed grid goes on from the sites that were chosen.
    f = Recorder(step)
    fixed = kg.interpolate(f, SQUARE, level=12, checkpoint=path)
    assert fixed.grid.size == whole.grid.size + len(f.points)
    np.testing.assert_allclose(fixed(fixed.grid.points), step(fixed.grid.points), atol=1e-9)


def test_two_processes_agree_on_the_chosen_sites(tmp_path):
    studies = [kg.Study(SQUARE, path=tmp_path / "s.sqlite", max_points=500) for _ in range(2)]
    while not studies[0].done:
        ids, points = studies[0].ask(7)
        studies[1].tell(ids, step(points))
        studies.reverse()
    for study in studies:
        assert relative_error(study.surrogate(), step, uniform(20_000, 2)) < 0.02


def test_workers_that_plan_ahead_find_the_jump():
    with ThreadPoolExecutor(8) as pool:
        model = kg.interpolate(step, SQUARE, max_points=1000, executor=pool)
    assert relative_error(model, step, uniform(20_000, 2)) < 0.01


def test_the_grid_serves_for_another_function():
    grid = pickle.loads(pickle.dumps(kg.interpolate(step, SQUARE, max_points=300).grid))
    assert grid.fit(lambda x: x[:, 0] ** 3 * x[:, 1])([0.2, 0.5]) == pytest.approx(0.004)
    direction = pickle.loads(pickle.dumps(grid.directions[0]))
    assert np.isnan(kg.theory.level_table(direction, 8)[-1].condition)
    assert kg.SparseGrid([direction], 9).fit(lambda x: x[:, 0] ** 2)(0.3) == pytest.approx(0.09)


def test_a_smooth_function_and_chosen_options_keep_the_usual_levels(tmp_path):
    def version_after(f, directions, path):
        study = kg.Study(directions, path=path, max_points=1000)
        while len(study.runs.values) < 500:  # The check runs at the end need a later version.
            ids, points = study.ask(20)
            study.tell(ids, f(points))
        return version_of(path)

    chosen = [kg.Direction((0, 1), sites="dyadic"), (0, 1)]
    assert version_after(lambda x: np.exp(x.prod(1)), SQUARE, tmp_path / "smooth") == 1
    assert version_after(step, chosen, tmp_path / "chosen") == 1
    assert version_after(step, SQUARE, tmp_path / "free") == 2
