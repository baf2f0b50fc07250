"""`interpolate` and `Study` with a fidelity as a direction of the sparse grid."""

import itertools
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from stored import FILES

import kernelgrid as kg
from kernelgrid._api.methods import read_study
from kernelgrid._study.workers import pool

SQUARE = {"a": (-1, 1), "b": (-1, 1)}
CELLS = kg.Fidelity([4, 8, 16], costs=[1, 8, 64])
DIRECTIONS = {**SQUARE, "cells": CELLS}
QUERIES = np.random.default_rng(0).uniform(-1, 1, (300, 2))


def limit(x):
    return np.exp(0.6 * x[:, 0] * x[:, 1]) / (2 + x[:, 0]) + np.sin(x[:, 1])


def solver(x):
    """It converges to the limit with the order 2."""
    return limit(x) + np.cos(x[:, 0] - x[:, 1]) / x[:, 2] ** 2


def at(*values, points=QUERIES):
    return np.column_stack([points, np.tile(values, (len(points), 1))])


def error(model, truth):
    return np.sqrt(np.mean((model(QUERIES) - truth) ** 2)) / truth.std()


def record(model):
    return model._inner.metadata.fidelities


class Counted:
    """A function that remembers the points of its calls."""

    def __init__(self, f):
        self.f, self.calls = f, []

    def __call__(self, x):
        self.calls.append(x)
        return self.f(x)

    @property
    def points(self):
        return np.vstack(self.calls)


def combination(f, fidelities, indices):
    """Σ c_λ A_λ f, for full tensor products A_λ of single-fidelity interpolants."""
    total = 0.0
    for index in indices:
        steps = itertools.product([0, 1], repeat=len(index))
        factor = sum((-1) ** sum(e) for e in steps if tuple(np.add(index, e)) in indices)
        if factor:
            values = [each.values[k] for each, k in zip(fidelities, index[2:], strict=True)]
            grid = kg.SparseGrid.from_indices(SQUARE, list(np.ndindex(index[0] + 1, index[1] + 1)))
            total += factor * grid.fit(f(at(*values, points=grid.points)))(QUERIES)
    return total


@pytest.mark.parametrize("goal", [{"level": 4}, {"max_points": 60}])
@pytest.mark.parametrize("count", [1, 2])
def test_the_literal_combination_formula(count, goal):
    def f(x):
        return solver(x) + (x[:, 3] * (x[:, 0] + 2) * (1 + 1 / x[:, 2]) if count == 2 else 0)

    fidelities = [CELLS, kg.Fidelity([0.2, 0.1], costs=[1, 2])][:count]
    study = kg.Study([*SQUARE.values(), *fidelities], **goal)
    model = study.run(f)
    indices = set(map(tuple, study._inner.state.design.grid.indices.dense().tolist()))
    assert "left out" not in str(model)
    if "level" in goal:
        every = np.ndindex(5, 5, *(len(each.values) for each in fidelities))
        assert indices == {index for index in every if sum(index) <= 4}
    np.testing.assert_allclose(model(QUERIES), combination(f, fidelities, indices), atol=1e-10)


def test_coarse_runs_pay_and_the_budget_holds(tmp_path):
    f = Counted(solver)
    model = kg.interpolate(f, DIRECTIONS, max_cost=12 * 64)
    truth = solver(at(16))
    alone = kg.interpolate(lambda x: solver(at(16, points=x)), SQUARE, max_points=12)
    assert error(model, truth) < 0.1 * error(alone, truth)
    assert 0.5 < model.error_estimate / error(model, truth) < 10
    assert all(len(set(x[:, 2])) == 1 for x in f.calls)
    counts = Counter(f.points[:, 2])
    assert [row.runs for row in record(model).rows] == [counts[4], counts[8], counts[16]]
    assert 11 * 64 < counts[4] + 8 * counts[8] + 64 * counts[16] <= 12 * 64
    (convergence,) = record(model).convergence
    assert convergence.order == pytest.approx(2)
    own_error = np.sqrt(np.mean((truth - limit(QUERIES)) ** 2)) / truth.std()
    assert convergence.error == pytest.approx(own_error, rel=0.15)
    step = np.sqrt(np.mean((solver(at(8)) - solver(at(4))) ** 2)) / truth.std()
    assert record(model).rows[1].contribution == pytest.approx(step, rel=0.15)
    model.save(tmp_path / "m.npz")
    assert str(kg.load(tmp_path / "m.npz")) == str(model)
    assert "It stands for cells = 16." in str(model)
    model.report(tmp_path / "r.html")
    assert "converges in cells with the order 2.0" in (tmp_path / "r.html").read_text()


def test_a_tolerance_is_met_against_the_finest():
    model = kg.interpolate(solver, DIRECTIONS, tol=1e-3)
    assert error(model, solver(at(16))) < 1e-3
    assert record(model).rows[-1].runs < 0.5 * record(model).rows[0].runs


def test_a_finest_level_that_changes_nothing_gets_few_runs():
    def f(x):
        return limit(x) + (x[:, 2] == 4) * 0.05 * np.cos(x[:, 0])

    model = kg.interpolate(f, DIRECTIONS, max_cost=30 * 64)
    assert record(model).rows[-1].runs <= 15
    assert error(model, limit(QUERIES)) < 1e-4


@pytest.mark.parametrize(
    "cheap", [lambda x: np.cos(3 * x[:, 0] + x[:, 1]), lambda x: np.nan * x[:, 0], lambda x: 1.0]
)
def test_a_useless_model_is_left_out(cheap):
    def f(x):
        return np.where(x[:, 2] == 1, limit(x), cheap(x))

    models = kg.Fidelity(["formula", "solver"], costs=[1, 30])
    model = kg.interpolate(f, {**SQUARE, "model": models}, max_cost=30 * 30)
    assert record(model).rows[0].label == "model = formula (left out)"
    assert record(model).rows[1].runs >= 28
    alone = kg.interpolate(limit, SQUARE, max_points=28)
    assert error(model, limit(QUERIES)) < 1.3 * error(alone, limit(QUERIES))


def test_single_failures_are_bridged():
    def f(x):
        return np.where((x[:, :2] == centre).all(axis=1) & (x[:, 2] != 8), np.nan, solver(x))

    centre = kg.SparseGrid(SQUARE, 0).points
    with pytest.warns(RuntimeWarning, match="2 of .* runs failed"):
        model = kg.interpolate(f, DIRECTIONS, max_cost=20 * 64)
    assert error(model, solver(at(16))) < min(0.01, 2 * model.error_estimate)


def test_a_study_stops_if_the_finest_always_fails():
    with pytest.raises(ValueError, match="8 runs at cells = 16 failed and 0 finished"):
        kg.interpolate(lambda x: np.where(x[:, 2] < 16, 1, np.nan), DIRECTIONS, max_cost=5000)


def test_without_a_finest_run_the_error_is_unknown():
    study = kg.Study(DIRECTIONS, max_cost=500)
    ids, points = study.ask(30)
    is_coarse = points[:, 2] < 16
    study.tell(ids[is_coarse], solver(points[is_coarse]))
    assert "no run has finished at cells = 16" in str(study.surrogate())


def test_ask_and_tell_and_workers_keep_the_budget():
    study = kg.Study(DIRECTIONS, max_cost=500)
    while not study.done:
        ids, points = study.ask(8)
        study.tell(ids[::-1], solver(points)[::-1])
    with ThreadPoolExecutor(3) as executor:
        pooled = kg.interpolate(solver, DIRECTIONS, max_cost=500, executor=executor)
    for model in (study.surrogate(), pooled):
        assert 400 < sum(row.cost for row in record(model).rows) <= 500
        assert error(model, solver(at(16))) < 0.01


def test_measured_costs_resume_exactly(tmp_path, monkeypatch):
    class Clock:
        now = 0.0

        def perf_counter(self):
            return self.now

    def f(x):
        if len(made) == stop:
            raise KeyboardInterrupt
        made.append(x)
        clock.now += x[2] ** 3 / 64
        return solver(x[None])[0]

    def build(name):
        directions = {**SQUARE, "cells": kg.Fidelity([4, 8, 16])}
        path = tmp_path / name
        return kg.interpolate(f, directions, max_cost=300, vectorized=False, checkpoint=path)

    clock, made, stop = Clock(), [], None
    monkeypatch.setattr(pool, "time", clock)
    whole, unbroken = build("whole"), made
    assert 250 < clock.now <= 300
    made, stop = [], 20
    with pytest.raises(KeyboardInterrupt):
        build("broken")
    stop = None
    np.testing.assert_array_equal(build("broken")(QUERIES), whole(QUERIES))
    np.testing.assert_array_equal(made, unbroken)


@pytest.mark.parametrize(
    "method", ["interpolate", pytest.param("approximate", marks=pytest.mark.slow)]
)
def test_a_finer_value_is_appended(method, tmp_path):
    path = tmp_path / "s.sqlite"
    first = {**SQUARE, "cells": kg.Fidelity([4, 8], costs=[1, 8])}
    kg.Study(first, path=path, max_cost=40, method=method).run(solver)
    before = kg.Study(first, path=path).runs.points
    f = Counted(solver)
    model = kg.Study(DIRECTIONS, path=path, max_cost=240, method=method).run(f)
    assert record(model).finest == "cells = 16"
    assert 16 in f.points[:, 2]
    stored = read_study(path).state
    assert str(stored.design.space.inputs[2].domain) == str(CELLS)
    np.testing.assert_array_equal(stored.runs.finished().points, np.vstack([before, f.points]))
    for other in (first["cells"], kg.Fidelity([2, 4, 8, 16])):
        with pytest.raises(ValueError, match="made for other directions"):
            kg.Study({**SQUARE, "cells": other}, path=path)
    kg.Study({**SQUARE, "cells": kg.Fidelity([4, 8, 16], costs=[1, 4, 16])}, path=path)
    assert read_study(path).state.design.space.inputs[2].domain.costs.tolist() == [1, 4, 16]


LINES = {cells: np.linspace(0, 1, cells + 1) for cells in (4, 8, 16)}
ON_LINES = {"cells": CELLS, "t": [kg.Cloud(line) for line in LINES.values()], "a": (0, 1)}


def curve(x):
    cells, a = x
    return np.sin((1 + a) * LINES[cells]) * (1 + 1 / cells**2)


@pytest.mark.parametrize(
    "build", [kg.interpolate, pytest.param(kg.approximate, marks=pytest.mark.slow)]
)
def test_each_fidelity_has_its_own_sites(build):
    model = build(curve, ON_LINES, output_on="t", max_cost=220, vectorized=False)
    predicted = model.on_product([LINES[16], [0.3]]).ravel()
    np.testing.assert_allclose(predicted, curve([16, 0.3]), atol=2e-3)


def test_fields_of_several_lengths_are_told(tmp_path):
    study = kg.Study(ON_LINES, output_on="t", max_cost=200, path=tmp_path / "s.sqlite")
    ids, points = study.ask(3)
    with pytest.raises(ValueError, match=r"cells = 4 must give a value at each of the 5 sites"):
        study.tell(ids[0], np.ones(7))
    study = kg.Study(ON_LINES, output_on="t", path=tmp_path / "s.sqlite")
    study.tell(ids, [curve(points[0]), np.nan, curve(points[2])])
    assert list(study.failures) == [ids[1]]
    expected = np.sin((1 + points[0, 1]) * LINES[16]) * 17 / 16
    np.testing.assert_allclose(study.runs.values[0], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kg.interpolate(pytest.fail, DIRECTIONS, max_cost=70), "That costs 73"),
        (lambda: kg.interpolate(pytest.fail, DIRECTIONS, max_points=2), "That makes 3"),
        (lambda: kg.Study([(0, 1), kg.Fidelity([1, 2])], max_cost=9).ask(), "nothing times"),
        (lambda: kg.Study(DIRECTIONS, level=2, weights="accuracy"), "rate of each direction"),
        (lambda: kg.Study(DIRECTIONS, level=2, output_on="cells"), "output_on cannot use"),
        (lambda: kg.SparseGrid(DIRECTIONS, 2), "SparseGrid cannot use"),
        (lambda: kg.from_table([[0, 1], CELLS], np.ones((2, 3))), "from_table cannot use"),
        (lambda: kg.Direction(CELLS, trend=1), "trend has no meaning"),
        (lambda: kg.Study(ON_LINES, level=2), "only output_on takes"),
        (lambda: kg.Study({"t": ON_LINES["t"], **SQUARE}, level=2, output_on=0), "got none"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_stored_study_and_model(tmp_path):
    """Both are of `solver` on `DIRECTIONS`, with max_cost=200."""
    study = kg.Study(DIRECTIONS, path=shutil.copy(FILES / "fidelity-4.sqlite", tmp_path))
    model = kg.load(FILES / "fidelity-4.npz")
    np.testing.assert_allclose(study.runs.values, solver(study.runs.points))
    np.testing.assert_allclose(study.surrogate()(QUERIES), model(QUERIES), atol=1e-9)
    assert error(model, solver(at(16))) < 0.03
    assert record(model).convergence[0].order == pytest.approx(2)
    longer = kg.Study(DIRECTIONS, path=tmp_path / "fidelity-4.sqlite", max_cost=400)
    assert len(longer.ask(3)[0]) == 3
