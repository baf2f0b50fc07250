"""The questions with a fidelity: their answers are those of the finest, within the cost."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import kernelgrid as kg

MESH = kg.Fidelity([8, 32], costs=[1, 10])
LINE = {"cells": MESH, "x": (0, 1)}
SQUARE = {"a": (0, 1), "cells": MESH, "b": (0, 1)}
ASKED = {
    "minimize": {"constraints": {1: (0.5, None)}},
    "calibrate": {"observed": [0.25, 0.7], "sigma": 0.01},
    "probability": {"output": 1, "above": 1.5},
}


def forrester(points):
    """The least value is -6.0207 at 0.7572, and the cheap model has its own near 0.09."""
    cells, x = points.T
    fine = (6 * x - 2) ** 2 * np.sin(12 * x - 4)
    return np.where(cells == 32, fine, fine / 2 + 10 * (x - 0.5) - 5)


def bowl_and_sum(points):
    """The coarse mesh overrates both, so that its best design misses the constraint."""
    a, cells, b = points.T
    values = np.column_stack([a**2 + b**2, a + b])
    return np.where(cells[:, None] == 32, values, 1.1 * values + 0.05 * a[:, None] + 0.1)


def cost_of(result, column):
    return np.where(result.runs.points[:, column] == 32, 10, 1).sum()


def require_right(method, result):
    if method == "minimize":
        assert result.x == pytest.approx([0.25, 0.25], abs=0.05)
        assert result.x.sum() >= 0.5
        assert [result.x[0], 32, result.x[1]] in result.runs.points.tolist()
    elif method == "calibrate":
        assert np.sort(result.best) == pytest.approx([0.3, 0.4], abs=0.05)
        assert result.samples.shape[1] == 2
    else:
        assert result.value == pytest.approx(1 / 8, rel=0.05)
    assert result.model([0.3, 0.4]) == pytest.approx([0.25, 0.7], abs=0.02)


def test_a_misleading_cheap_model_does_not_hide_the_optimum():
    best = kg.maximize(lambda x: -forrester(x), LINE, max_cost=100)
    assert best.value == pytest.approx(6.0207, abs=0.01)
    assert best.value == -forrester(np.array([[32, *best.x]]))[0]
    assert cost_of(best, 0) <= 100
    finest = (best.runs.points[:, 0] == 32).sum()
    rows = [line.split() for line in repr(best).splitlines()]
    assert ["cells", "=", "32", str(finest), str(10 * finest)] in rows
    assert repr(pickle.loads(pickle.dumps(best))) == repr(best)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"max_cost": 25}, "cannot pay for 3 runs at cells = 32"), ({}, "max_cost")],
)
def test_a_budget_that_buys_no_answer_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        kg.minimize(forrester, LINE, **keywords)


def test_max_cost_needs_a_fidelity():
    with pytest.raises(ValueError, match="needs a Fidelity"):
        kg.probability(np.sin, [(0, 1)], above=0.5, max_cost=100)


@pytest.mark.slow
@pytest.mark.parametrize("method", ASKED)
def test_ask_and_tell_answers_for_the_finest(method):
    study = kg.Study(SQUARE, method=method, max_cost=90, **ASKED[method])
    while not study.done:
        ids, points = study.ask(2)
        study.tell(ids, bowl_and_sum(points))
    result = study.result()
    require_right(method, result)
    assert 80 < cost_of(result, 1) <= 90


@pytest.mark.slow
def test_a_useless_cheap_model_costs_little():
    def f(points):
        return np.where(points[:, 0] == 32, (points[:, 1] - 0.3) ** 2, np.sin(23 * points[:, 1]))

    best = kg.minimize(f, LINE, max_cost=120)
    assert best.x == pytest.approx([0.3], abs=0.01)
    assert (best.runs.points[:, 0] == 32).sum() >= 9


@pytest.mark.slow
def test_the_interval_allows_for_a_difference_that_few_runs_cannot_pin():
    def f(points):
        a, b, cells = points.T
        return a + b + np.where(cells == 32, 0.0, 0.08 * np.sin(2 * a - b) + 0.3)

    result = kg.probability(f, [stats.norm(), stats.norm(), MESH], above=3, max_cost=80)
    low, high = result.interval
    assert low < stats.norm.sf(3 / np.sqrt(2)) < high
    assert 1.1 < high / low < 10  # The coarse runs alone fix their own limit to a few per cent.


def test_the_doubt_about_the_difference_counts_in_the_logarithm_too():
    unit = 1e4  # It must have no effect.
    places = 1.8 * np.random.default_rng(0).standard_normal((20, 2))
    points = np.column_stack([np.vstack([places, places[:6]]), np.repeat([8, 32], [20, 6])])
    a, b, cells = points.T
    logarithms = (a + b + np.where(cells == 32, 0.0, 0.08 * np.sin(2 * a - b) + 0.3)) / 4
    asked = {"above": unit * np.exp(3 / 4), "transform": "log", "max_cost": 80}
    study = kg.Study([stats.norm(), stats.norm(), MESH], method="probability", **asked)
    study.add(points, unit * np.exp(logarithms))
    low, high = study.result().interval
    assert low < stats.norm.sf(3 / np.sqrt(2)) < high
    assert 1.1 < high / low < 10


@pytest.mark.slow
def test_an_interrupted_study_goes_on_as_an_unbroken_one(tmp_path):
    calls = []

    def interrupted(point):
        calls.append(point)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return forrester(point[None])[0]

    keywords = {"max_cost": 70, "vectorized": False}
    with pytest.raises(KeyboardInterrupt):
        kg.minimize(interrupted, LINE, checkpoint=tmp_path / "study.sqlite", **keywords)
    resumed = kg.minimize(interrupted, LINE, checkpoint=tmp_path / "study.sqlite", **keywords)
    unbroken = kg.minimize(interrupted, LINE, **keywords)
    np.testing.assert_array_equal(resumed.runs.points, unbroken.runs.points)


@pytest.mark.slow
def test_measured_costs_with_known_runs_and_a_number_of_runs():
    def slow(points):
        time.sleep(0.01 * (points[:, 0] == 32).sum())
        return forrester(points)

    known = np.column_stack([np.full(9, 8), np.linspace(0, 1, 9)])
    directions = {"cells": kg.Fidelity([8, 32]), "x": (0, 1)}
    best = kg.minimize(slow, directions, max_points=18, known=(known, forrester(known)))
    assert best.value == pytest.approx(-6.0207, abs=0.05)
    assert len(best.runs.points) == 9 + 18


@pytest.mark.slow
def test_a_curve_is_calibrated_by_several_workers():
    times = np.linspace(0, 2, 9)

    def decay(points):
        cells, rate = points.T[:, :, None]
        return np.exp(-rate * times) * (1 + 2 / cells * times)

    directions = {"cells": MESH, "t": kg.Cloud(times), "rate": (0.2, 2)}
    observed = times[1::2], decay(np.array([[32, 0.8]]))[0, 1::2]
    with ThreadPoolExecutor(2) as pool:
        fit = kg.calibrate(
            decay, directions, observed, sigma=0.005, output_on="t", max_cost=50, executor=pool
        )
    assert fit.best == pytest.approx([0.8], abs=0.01)
    assert cost_of(fit, 0) <= 50
