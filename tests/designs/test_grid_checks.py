"""The check runs that an adaptive grid makes within its budget."""

import shutil

import numpy as np
import pytest
from cases import Recorder, relative_error, uniform
from stored import FILES

import kernelgrid as kg
from kernelgrid._sparse.adapt.measuring import importance_sample

SQUARE = [(0, 1), (0, 1)]


def wave(x):
    return np.sin(5 * x[:, 0] + 3 * x[:, 1] ** 2)


def finish(study, f, batch=20):
    while not study.done:
        ids, points = study.ask(batch)
        study.tell(ids, f(points))
    return study


def off_grid(study):
    on_grid = set(map(bytes, study.surrogate().grid.points))
    return np.array([bytes(point) not in on_grid for point in study.runs.points])


def test_an_importance_sample_is_unbiased_whatever_the_chances():
    values = np.linspace(0, 1, 200) ** 4
    for chances in (0.5 + 50 * values**20, 1.5 - values):
        samples = [importance_sample(chances, 30, seed) for seed in range(400)]
        assert all(len(set(chosen)) == 30 for chosen, _ in samples)
        means = [np.mean(weights * values[chosen]) for chosen, weights in samples]
        assert np.mean(means) == pytest.approx(values.mean(), rel=0.02)


@pytest.mark.parametrize(("budget", "checks"), [(99, 0), (100, 10), (400, 20)])
def test_they_are_within_the_budget_and_kept(budget, checks):
    f, study = Recorder(wave), kg.Study(SQUARE, max_points=budget)
    model = study.run(f)
    assert len(f.points) == len(study.runs.points) == model.grid.size + checks <= budget
    assert off_grid(study).sum() == checks


def test_a_tolerance_is_not_met_while_they_disagree(tmp_path):
    """The function is another one off the grid, which no surplus can show."""
    study = finish(kg.Study(SQUARE, tol=1e-2, max_points=200), wave)
    checks = set(map(bytes, study.runs.points[off_grid(study)]))
    assert len(study.runs.points) < 150

    def f(x):
        return wave(x) + 0.2 * np.array([bytes(point) in checks for point in x])

    path = tmp_path / "study"
    misled = finish(kg.Study(SQUARE, tol=1e-2, max_points=200, path=path), f)
    with pytest.warns(RuntimeWarning, match="was not met"):
        model = misled.surrogate()
    assert len(misled.runs.points) > 190
    assert 1 < model.error_estimate / (0.2 / wave(uniform(1000, 2)).std()) < 2
    np.testing.assert_allclose(model(model.grid.points), wave(model.grid.points), atol=1e-9)
    with pytest.warns(RuntimeWarning, match="was not met"):
        reopened = kg.Study(SQUARE, path=path).surrogate()
    assert reopened.error_estimate == pytest.approx(model.error_estimate)


@pytest.mark.parametrize("transform", [None, "log"])
def test_they_measure_the_error_in_the_units_of_each_output(transform):
    def f(x):
        return np.column_stack([np.exp(3 * wave(x)), 1e6 * (2 + wave(2 * x[:, ::-1]))])

    model, x = kg.interpolate(f, SQUARE, max_points=400, transform=transform), uniform(5000, 2)
    errors = np.sqrt(np.mean((model(x) - f(x)) ** 2, axis=0)) / f(x).std(axis=0)
    assert (np.abs(np.log(model.error_estimates / errors / 1.3)) < np.log(3)).all()


def test_a_field():
    sites = np.linspace(0, 1, 9)

    def f(x):
        return np.exp(wave(x)[:, None] * sites)

    study = kg.Study([*SQUARE, kg.Cloud(sites)], max_points=200, output_on=2, transform="log")
    model, x = study.run(f), uniform(500, 2)
    assert len(study.runs.points) == model.grid.size // 9 + 10
    fields = np.column_stack([model(np.column_stack([x, np.full(500, s)])) for s in sites])
    error = np.sqrt(np.mean((fields - f(x)) ** 2) / f(x).var(axis=0).mean())
    assert 0.5 < model.error_estimate / error < 30


def test_they_keep_to_given_sites_and_need_a_free_direction():
    sites = np.linspace(0, 1, 30)
    f = Recorder(wave)
    assert kg.interpolate(f, [kg.Cloud(sites), (0, 1)], max_points=120).grid.size < len(f.points)
    assert np.isin(f.points[:, 0], sites).all()
    f = Recorder(wave)
    assert kg.interpolate(f, [kg.Cloud(sites)] * 2, max_points=120).grid.size == len(f.points)


def test_if_all_of_them_fail_the_surpluses_decide():
    study = finish(kg.Study(SQUARE, max_points=100), wave)
    checks = set(map(bytes, study.runs.points[off_grid(study)]))

    def f(x):
        return np.where([bytes(point) in checks for point in x], np.nan, wave(x))

    with pytest.warns(RuntimeWarning, match="10 of .* runs failed"):
        model = finish(kg.Study(SQUARE, max_points=100), f).surrogate()
    assert model.error_estimate > 0.5 * relative_error(model, wave, uniform(2000, 2))


def test_a_study_of_an_earlier_release_makes_none(tmp_path):
    path = shutil.copy(FILES / "interpolate-2.sqlite", tmp_path)
    study = kg.Study(SQUARE, path=path, max_points=400)
    model = study.run(lambda x: np.abs(x[:, 0] - 0.37) + x[:, 1] ** 2)
    assert len(study.runs.points) == model.grid.size > 380


def test_a_study_of_version_4_goes_on_with_either_method(tmp_path):
    """Its runs are of `wave`. It has blocks both before and after its check runs."""
    path = shutil.copy(FILES / "checked-4.sqlite", tmp_path)
    study = kg.Study(SQUARE, path=path)
    points, values = study.runs.points, study.runs.values
    np.testing.assert_allclose(values, wave(points), atol=1e-12)
    assert off_grid(study).sum() == 10
    assert not off_grid(study)[-1]
    assert relative_error(study.surrogate(), wave, uniform(500, 2)) < 1e-2
    regression = kg.Study(SQUARE, path=path, max_points=len(points) + 2, method="approximate")
    assert len(regression.ask(9)[0]) == 2
    np.testing.assert_array_equal(regression.runs.points, points)
