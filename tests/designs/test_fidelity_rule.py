"""`approximate` with a fidelity."""

import time

import numpy as np
import pytest

import kernelgrid as kg

CELLS = kg.Fidelity([4, 8, 16], costs=[1, 8, 64])
DIRECTIONS = {"a": (0, 1), "b": (0, 1), "cells": CELLS}
QUERIES = np.column_stack([np.random.default_rng(0).random((500, 2)), np.full(500, 16)])


def solver(x):
    a, b, cells = x.T
    return np.sin(3 * a + b) + a * b**2 + 4 * np.cos(2 * a - 3 * b) / cells**2


class Counted:
    """A function that keeps its runs."""

    def __init__(self, f=solver):
        self.f = f
        self.points = np.empty((0, 3))

    def __call__(self, x):
        self.points = np.vstack([self.points, x])
        return self.f(x)

    @property
    def cost(self):
        return ((self.points[:, 2] / 4) ** 3).sum()


def error(model):
    true = solver(QUERIES)
    return np.sqrt(np.mean((model(QUERIES[:, :2]) - true) ** 2)) / true.std()


def test_the_cost_of_five_fine_runs_is_spent_well():
    f = Counted()
    model = kg.approximate(f, DIRECTIONS, max_cost=320)
    assert 250 < f.cost <= 320
    assert len(np.unique(f.points, axis=0)) == len(f.points)
    assert error(model) < min(0.05, 3 * model.error_estimate)


def test_a_small_budget_is_refused_before_any_run():
    f = Counted()
    with pytest.raises(ValueError, match="cannot pay for 3 runs at cells = 16"):
        kg.approximate(f, DIRECTIONS, max_cost=150)
    assert not len(f.points)


def test_a_lower_budget_holds_back_the_runs_that_were_planned(tmp_path):
    kg.Study(DIRECTIONS, path=tmp_path / "s.db", method="approximate", max_cost=9000).ask(1)
    _, points = kg.Study(
        DIRECTIONS, path=tmp_path / "s.db", method="approximate", max_cost=300
    ).ask()
    assert 0 < ((points[:, 2] / 4) ** 3).sum() <= 300


@pytest.mark.slow
def test_max_points_and_known_runs():
    f = Counted()
    known = np.column_stack([np.random.default_rng(1).random((30, 2)), np.full(30, 8)])
    model = kg.approximate(f, DIRECTIONS, max_points=20, known=(known, solver(known)))
    assert len(f.points) == 20
    assert error(model) < 0.02


@pytest.mark.slow
def test_a_tolerance_is_met_mostly_by_coarse_runs():
    f = Counted()
    model = kg.approximate(f, DIRECTIONS, tol=1e-3)
    assert model.error_estimate <= 1e-3
    assert error(model) < 3e-3
    assert (f.points[:, 2] == 16).sum() < 15


@pytest.mark.slow
@pytest.mark.parametrize("workers", [None, 2])
def test_a_resumed_study_repeats_an_unbroken_one(tmp_path, workers):
    from concurrent.futures import ThreadPoolExecutor

    def run(f, name):
        with ThreadPoolExecutor(2) as pool:
            shared = {"executor": pool, "workers": workers} if workers else {}
            return kg.approximate(f, DIRECTIONS, max_cost=300, checkpoint=tmp_path / name, **shared)

    def breaking(x):
        if len(broken.points) > 25:
            raise KeyboardInterrupt
        return solver(x)

    whole = Counted()
    unbroken = run(whole, "whole.db")
    assert whole.cost <= 300
    broken = Counted(breaking)
    with pytest.raises(KeyboardInterrupt):
        run(broken, "broken.db")
    assert run(solver, "broken.db")([0.3, 0.6]) == unbroken([0.3, 0.6])
    again = Counted()
    run(again, "whole.db")
    assert not len(again.points)


@pytest.mark.slow
def test_measured_seconds_are_the_costs():
    def sleeping(x):
        time.sleep(0.002 * ((x[:, 2] / 4) ** 3).sum())
        return solver(x)

    f = Counted(sleeping)
    model = kg.approximate(f, DIRECTIONS | {"cells": kg.Fidelity([4, 8, 16])}, max_cost=1.5)
    assert 0.002 * f.cost < 1.5 * 1.1
    assert model._inner.metadata.fidelities.is_in_seconds
    assert error(model) < 3 * model.error_estimate


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("cheap", [lambda x: np.cos(9 * x[:, 1]), lambda x: np.nan * x[:, 0]])
def test_a_useless_or_failing_cheap_model_gets_little_of_the_budget(cheap):
    f = Counted(lambda x: np.where(x[:, 2] == 16, solver(x), cheap(x)))
    directions = DIRECTIONS | {"cells": kg.Fidelity([4, 16], costs=[1, 64])}
    model = kg.approximate(f, directions, max_cost=16 * 64)
    assert (f.points[:, 2] == 16).sum() >= 14
    assert error(model) < 0.15
    assert model.error_estimate < 0.5


@pytest.mark.slow
def test_curves_with_a_mesh_and_a_time_step():
    t = np.linspace(0, 1, 9)

    def curves(x):
        return np.outer(solver(x[:, :3]), 1 + t) + np.outer(x[:, 0] + x[:, 3], t**2)

    directions = DIRECTIONS | {"step": kg.Fidelity([0.2, 0.1], costs=[1, 2]), "t": kg.Cloud(t)}
    model = kg.approximate(curves, directions, max_cost=700, output_on="t")
    true = curves(np.column_stack([QUERIES, np.full(500, 0.1)]))[:, -1]
    predicted = model(np.column_stack([QUERIES[:, :2], np.ones(500)]))
    assert np.sqrt(np.mean((predicted - true) ** 2)) < 0.03 * true.std()
