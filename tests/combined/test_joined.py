"""Regressions with `output_on`, against closed forms and against interpolating their prediction."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import uniform
from scipy.spatial import Delaunay

import kernelgrid as kg

SITES = np.linspace(-1, 1, 9)
DIRECTIONS = {"a": (-1, 1), "t": kg.Cloud(SITES), "b": (-1, 1)}
RUNS = 2 * uniform(30, 2) - 1
QUERIES = 1.6 * uniform(15, 3) - 0.8


def f(a, t, b):
    """The first output has every kind of effect, each orthogonal to the others."""
    first = 5 + a + 2 * t + 3 * a * t + 4 * a * b + 5 * a * b * t
    return np.stack([first, 100 * b * t**2], axis=-1)


def fields(x):
    return f(x[:, :1], SITES, x[:, 1:])


def fit(values, runs=RUNS, **options):
    return kg.from_samples(DIRECTIONS, runs, values, output_on="t", **options)


@pytest.fixture(scope="module")
def model():
    return fit(fields(RUNS), noise=0, outputs=["u", "v"])


def test_values_and_derivatives_between_the_sites(model):
    a, t, b = QUERIES.T
    np.testing.assert_allclose(model({"t": t, "a": a, "b": b}), f(a, t, b), atol=1e-3)
    slopes = [1 + 3 * t + 4 * b + 5 * b * t, 2 + 3 * a + 5 * a * b, 4 * a + 5 * a * t]
    np.testing.assert_allclose(model.gradient(QUERIES)[:, 0], np.transpose(slopes), atol=1e-3)
    np.testing.assert_allclose(model.derivative(QUERIES, [0, 2, 1]), [[0, 200]] * 15, atol=1e-2)
    sets = a[:2], t[:3], b[:4]
    np.testing.assert_allclose(
        model.on_product(sets), f(*np.broadcast_arrays(*np.ix_(*sets))), atol=1e-3
    )
    assert model.outputs == ("u", "v")


def test_moments(model):
    np.testing.assert_allclose(model.mean(), [5, 0], atol=1e-3)
    np.testing.assert_allclose(model.integral(), [40, 0], atol=1e-2)
    a, t, at, ab, abt = 1 / 3, 4 / 3, 1, 16 / 9, 25 / 27
    variance = a + t + at + ab + abt
    np.testing.assert_allclose(model.variance(), [variance, 1e4 / 15], rtol=1e-4)
    indices = model.sobol(pairs=True)
    np.testing.assert_allclose(variance * indices.first[:, 0], [a, t, 0], atol=1e-4)
    totals = [variance - t, t + at + abt, ab + abt]
    np.testing.assert_allclose(variance * indices.total[:, 0], totals, atol=1e-4)
    pairs = [[0, at, ab], [at, 0, 0], [ab, 0, 0]]
    np.testing.assert_allclose(variance * indices.second[..., 0], pairs, atol=1e-4)
    np.testing.assert_allclose(indices.first[:, 1], [0, 0, 5 / 9], atol=1e-4)


def test_it_is_saved_and_pickled_and_not_exported(model, tmp_path):
    model.save(tmp_path / "m.npz")
    for other in (kg.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(other(QUERIES), model(QUERIES), atol=1e-9)
        np.testing.assert_allclose(other.uncertainty(QUERIES), model.uncertainty(QUERIES), 1e-3)
        np.testing.assert_array_equal(other.validate().predicted, model.validate().predicted)
        assert "by regression on 30 runs" in repr(other)
    with pytest.raises(ValueError, match="output_on"):
        model.export(tmp_path / "m.c")


def test_a_run_is_a_whole_field_in_a_check(model):
    result = model.validate()
    assert "on 30 runs" in repr(result)
    np.testing.assert_allclose(result.predicted, fields(RUNS), atol=1e-2)
    unseen = QUERIES[:, :2]
    result = model.validate(unseen, fields(unseen) + 1)
    spreads = np.sqrt(fields(unseen).var(axis=0).mean(axis=0))
    np.testing.assert_allclose(result.relative, 1 / spreads, rtol=1e-3)


def test_a_field_that_no_parameter_moves():
    model = fit(np.tile(SITES, (len(RUNS), 1)))
    np.testing.assert_allclose(model(QUERIES), QUERIES[:, 1], atol=1e-10)
    np.testing.assert_allclose(model.sobol().total, [0, 1, 0], atol=1e-10)
    assert "unknown, as all runs gave the same value" in str(model)


def test_complex_values():
    model = fit(fields(RUNS) @ [[1, 2], [1j, 0]])
    np.testing.assert_allclose(model(QUERIES), f(*QUERIES.T) @ [[1, 2], [1j, 0]], atol=1e-2)


def test_gaps_a_masked_site_and_an_outlier():
    values = fields(RUNS)[..., 0]
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:, 3] = np.nan
    values[7] = 300
    with pytest.warns(RuntimeWarning, match="an outlier in row 7"):
        model = fit(values)
    np.testing.assert_allclose(model(QUERIES), f(*QUERIES.T)[:, 0], atol=0.05)
    assert "no data at 1 of the sites" in repr(model)
    masked, known = model.uncertainty([[0, SITES[3], 0], [0, SITES[4], 0]])
    assert masked > 5 * known


def test_a_warp_is_chosen_and_bounds_hold():
    model = fit(np.exp(fields(RUNS)[..., 0]))
    assert "logarithm" in repr(model)
    np.testing.assert_allclose(np.log(model(QUERIES)), f(*QUERIES.T)[:, 0], atol=1e-2)
    model = fit(fields(RUNS)[..., 0].clip(min=4), bounds=(4, None), transform="none")
    assert model(2 * uniform(500, 3) - 1).min() == 4
    with pytest.raises(ValueError, match="positive"):
        fit(fields(RUNS), transform={1: "log"})


def test_noise_is_told_from_the_error():
    t = np.linspace(0, 1, 40)
    truth = np.sin(3 * t + RUNS[:, :1]) * (2 + RUNS[:, 1:])
    values = truth + 0.05 * np.random.default_rng(0).normal(size=truth.shape)
    model = kg.from_samples([(-1, 1), (-1, 1), kg.Cloud(t)], RUNS, values, output_on=2)
    assert 0.04 < model.noise < 0.065
    assert model.validate(RUNS, truth).rms < 0.035


@pytest.mark.parametrize("dim", [1, 2])
def test_the_error_between_few_sites_is_counted(dim):
    sites = np.indices((9,) * dim).reshape(dim, -1).T / 8
    domain = kg.Cloud(sites) if dim == 1 else kg.Mesh(sites, Delaunay(sites).simplices)

    def g(a, s):
        return (1 + a) * np.sin(9 * s.sum(axis=-1))

    a = np.linspace(0, 1, 8)[:, None]
    model = kg.from_samples([domain, (0, 1)], a, g(a, sites), output_on=0)
    x = uniform(2000, dim + 1)
    errors = model(x) - g(x[:, -1], x[:, :-1])
    rms = np.sqrt(np.mean(errors**2))
    assert 0.5 < model.error_estimate / (rms / np.sqrt(1 / 24)) < 30
    assert np.sqrt(np.mean(model.uncertainty(x) ** 2)) > 0.4 * rms
    assert model.uncertainty([*sites[4], 0.5]) < 0.1 * rms


def test_a_frame_with_a_row_for_each_run_and_site():
    a, b = RUNS.repeat(len(SITES), axis=0).T
    t = np.tile(SITES, len(RUNS))
    frame = pd.DataFrame({"a": a, "t": t, "b": b, "u": f(a, t, b)[:, 0]})
    frame = frame.sample(frac=0.95, random_state=0)
    model = kg.from_samples(["a", "t", "b"], frame, output_on="t")
    assert "regression on 30 runs" in repr(model)
    np.testing.assert_allclose(model(QUERIES), f(*QUERIES.T)[:, 0], atol=0.05)
    with pytest.raises(ValueError, match="share their sites"):
        kg.from_samples(["a", "t", "b"], frame.assign(t=uniform(len(frame), 1)), output_on="t")


def test_fields_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="each of the 9 sites"):
        fit(fields(RUNS)[:, 1:])
    with pytest.raises(ValueError, match="needs given sites"):
        kg.from_samples(DIRECTIONS, RUNS, fields(RUNS), output_on="a")


def test_a_study_keeps_runs_with_gaps_and_resumes(tmp_path):
    calls = []

    def with_gaps(x):
        calls.extend(x)
        values = fields(x)
        values[:, 0] = np.nan
        values[x[:, 0] > 0.5, 4] = np.inf
        return values

    options = {"output_on": "t", "checkpoint": tmp_path / "s", "outputs": ["u", "v"]}
    kg.approximate(with_gaps, DIRECTIONS, max_points=12, **options)
    known = RUNS[:3], fields(RUNS[:3])
    model = kg.approximate(with_gaps, DIRECTIONS, max_points=20, known=known, **options)
    assert len(calls) == 20
    assert "regression on 23 runs" in repr(model)
    np.testing.assert_allclose(model(QUERIES), f(*QUERIES.T), atol=0.5)
    assert not kg.Study(DIRECTIONS, path=tmp_path / "s", output_on="t").failures
    with pytest.raises(ValueError, match="output_on=1"):
        kg.Study({"a": (-1, 1), "b": (-1, 1)}, path=tmp_path / "s")


def test_a_tolerance_ends_a_study():
    study = kg.Study(DIRECTIONS, method="approximate", output_on="t", tol=1e-2, max_points=80)
    model = study.run(lambda x: fields(x)[..., 0])
    assert len(study.runs.points) < 40
    assert model.validate(RUNS, fields(RUNS)[..., 0]).relative < 1e-2


def test_very_many_sites_get_local_planes(monkeypatch, tmp_path):
    monkeypatch.setattr("kernelgrid._combined.sites._MOST_SITES", 2000)
    sites = uniform(2500, 2)
    a = np.linspace(0, 1, 6)[:, None]
    values = a * np.sin(3 * sites[:, 0]) + sites[:, 1]
    kg.from_samples([(0, 1), kg.Cloud(sites)], a, values, output_on=1).save(tmp_path / "m")
    model = kg.load(tmp_path / "m")
    np.testing.assert_allclose(model.on_product([a, sites]), values, atol=1e-5)
    x = 0.05 + 0.9 * np.random.default_rng(0).random((300, 3))
    errors = model(x) - x[:, 0] * np.sin(3 * x[:, 1]) - x[:, 2]
    assert 0.3 < model.uncertainty(x).mean() / errors.std() < 10
    assert np.abs(errors).max() < 3e-3
    np.testing.assert_allclose(model.mean(), values.mean(), atol=1e-5)
    with pytest.raises(ValueError, match="kernel="):
        model.gradient(x)
