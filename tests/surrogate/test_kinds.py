"""Choices, periods and dates as inputs; complex and logarithmic outputs; pairs and quantiles."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import ishigami, relative_error, uniform
from scipy import stats

import kernelgrid as kg

STIFFNESS = np.array([210.0, 100.0, 70.0])
METALS = ["steel", "brass", "aluminium"]


def beam(x):
    return STIFFNESS[x[:, 0].astype(int)] * np.exp(x[:, 1])


def reloaded(model, folder):
    model.save(folder / "m.npz")
    return pickle.loads(pickle.dumps(kg.load(folder / "m.npz")))


def test_a_discrete_distribution_has_its_own_moments():
    model = kg.interpolate(lambda x: x[:, 0] ** 2, [stats.randint(1, 5)], max_points=50)
    assert sorted(model.grid.points[:, 0]) == [1, 2, 3, 4]
    assert (model.mean(), model.variance()) == pytest.approx((7.5, 32.25))
    assert model.error_estimate == 0
    with pytest.raises(ValueError, match="outside"):
        model([2.5])


def test_an_unbounded_discrete_distribution():
    model = kg.interpolate(lambda x: x[:, 0], [stats.poisson(4)], max_points=20)
    assert (model.mean(), model.variance()) == pytest.approx((4, 4), rel=1e-6)


def test_listed_numbers_need_not_all_be_run():
    model = kg.interpolate(lambda x: np.sqrt(x[:, 0]), [kg.Choice(range(100, 400))], tol=1e-6)
    assert model.grid.size < 100
    np.testing.assert_allclose(model(np.arange(100, 400)), np.arange(100, 400) ** 0.5, rtol=1e-6)


def test_names_with_weights(tmp_path):
    weights = np.array([0.5, 0.3, 0.2])
    directions = {"metal": kg.Choice(METALS, weights), "load": (0, 1)}
    model = reloaded(kg.interpolate(beam, directions, tol=1e-7), tmp_path)
    frame = pd.DataFrame({"load": [0.5, 0.5], "metal": ["aluminium", "brass"]})
    np.testing.assert_allclose(model(frame), beam(np.array([[2, 0.5], [1, 0.5]])), rtol=1e-7)
    mean, square = np.e - 1, (np.e**2 - 1) / 2
    variance = weights @ STIFFNESS**2 * square - (weights @ STIFFNESS * mean) ** 2
    assert model.mean() == pytest.approx(weights @ STIFFNESS * mean)
    assert model.variance() == pytest.approx(variance)
    alone = (weights @ STIFFNESS**2 - (weights @ STIFFNESS) ** 2) * mean**2
    assert model.sobol().first[0] == pytest.approx(alone / variance)
    with pytest.raises(ValueError, match="nearest is 'steel'"):
        model({"metal": "steal", "load": 0.5})
    assert np.isnan(model([0.5, 0.5], outside="clip"))


def test_the_order_of_names_means_nothing():
    models = [
        kg.from_table(
            [np.array(METALS)[order], [0, 1, 2, 3]], np.outer(STIFFNESS[order], [1, 2, 3, 4])
        )
        for order in ([0, 1, 2], [2, 0, 1])
    ]
    assert [model(["brass", 1.5]) for model in models] == pytest.approx([250, 250])


@pytest.mark.parametrize(
    ("values", "weights", "message"),
    [
        ([], None, "1 to 100,000"),
        (["a", 1], None, "only numbers or only names"),
        ([1, 1], None, "twice"),
        ([1, 2], [1, -1], "none negative"),
        ([1, np.nan], None, "finite"),
    ],
)
def test_bad_choices(values, weights, message):
    with pytest.raises(ValueError, match=message):
        kg.Choice(values, weights)


def test_a_periodic_axis_answers_across_its_seam(tmp_path):
    longitude = np.arange(0, 360, 10)
    model = kg.from_table([kg.Cloud(longitude, period=(0, 360))], 2 + np.sin(np.radians(longitude)))
    model, x = reloaded(model, tmp_path), np.array([355, -5, 715, 123.4])
    np.testing.assert_allclose(model(x), 2 + np.sin(np.radians(x)), atol=1e-5)
    np.testing.assert_allclose(
        model.gradient(x)[:, 0], np.radians(np.cos(np.radians(x))), atol=1e-5
    )
    assert (model.mean(), model.variance()) == pytest.approx((2, 0.5), abs=1e-5)
    assert model.integral() == pytest.approx(720)


def test_dates_as_an_axis_and_as_queries(tmp_path):
    days = np.arange("2024-02-25", "2024-03-05", dtype="datetime64[D]")
    model = reloaded(kg.from_table({"day": days}, np.arange(9.0) ** 2), tmp_path)
    noon = "2024-02-29T12:00"
    for query in (
        np.datetime64(noon),
        pd.Timestamp(noon),
        datetime.datetime(2024, 2, 29, 12),
        noon,
    ):
        assert model({"day": query}) == pytest.approx(4.5**2)
    np.testing.assert_allclose(model(pd.DataFrame({"day": days})), np.arange(9) ** 2, atol=1e-9)
    assert model.mean() == pytest.approx(64 / 3)
    with pytest.raises(ValueError, match="2025-01-01.*outside"):
        model(np.datetime64("2025-01-01"))
    with pytest.raises(ValueError, match="without a time zone"):
        model({"day": pd.Timestamp(noon, tz="Europe/Oslo")})


def response(x):
    return x[:, 1] * np.exp(2j * np.pi * x[:, 0])


def test_complex_values(tmp_path):
    arguments = {"directions": [(0, 1), (1, 2)], "checkpoint": tmp_path / "s"}
    kg.interpolate(response, max_points=20, **arguments)
    model = reloaded(kg.interpolate(response, tol=1e-6, **arguments), tmp_path)
    x = uniform(50, 2) + np.array([0, 1])
    np.testing.assert_allclose(model(x), response(x), atol=1e-5)
    np.testing.assert_allclose(model.gradient(x)[:, 0], 2j * np.pi * response(x), atol=1e-3)
    assert model.mean() == pytest.approx(0, abs=1e-6)
    assert model.variance() == pytest.approx(7 / 3, abs=1e-5)
    np.testing.assert_allclose(model.sobol().first, [2.25 / (7 / 3), 0], atol=1e-5)
    with pytest.raises(ValueError, match="no order"):
        model.quantile(0.5)


def test_a_complex_table_with_a_gap():
    frequency = np.linspace(0, 1, 30)
    values = np.exp(3j * frequency)
    values[7] = np.nan
    model = kg.from_table([frequency], values)
    assert model.table.gaps == 1
    assert model(frequency[7]) == pytest.approx(np.exp(3j * frequency[7]), abs=1e-5)


def decades(x):
    return np.exp(8 * x[:, 0] + 3 * x[:, 1])


def test_a_logarithmic_output_answers_in_the_users_units(tmp_path):
    model = kg.interpolate(decades, [(0, 1)] * 2, max_points=30, transform="log")
    model, x = reloaded(model, tmp_path), uniform(20, 2)
    np.testing.assert_allclose(model(x), decades(x), rtol=1e-9)
    np.testing.assert_allclose(model.gradient(x), np.outer(decades(x), [8, 3]), rtol=1e-8)
    np.testing.assert_allclose(model.derivative(x, [2, 1]), 192 * decades(x), rtol=1e-6)
    means, squares = np.expm1([8, 3]) / [8, 3], np.expm1([16, 6]) / [16, 6]
    variance = squares.prod() - means.prod() ** 2
    assert model.mean() == pytest.approx(means.prod(), rel=3e-3)
    assert model.variance() == pytest.approx(variance, rel=3e-2)
    indices, first = model.sobol(), (squares - means**2) * means[::-1] ** 2 / variance
    assert 0 < indices.standard_error <= 1e-2
    np.testing.assert_allclose(indices.first, first, atol=4 * indices.standard_error)
    assert "Moments are sampled" in repr(model)


def test_the_estimate_of_a_logarithmic_output_is_in_the_users_units():
    def f(x):
        return np.exp(np.abs(x[:, 0] - 0.4) ** 1.5 * np.cos(x[:, 1]) / 50) * 1e6

    plain, model = (kg.interpolate(f, [(0, 1)] * 2, level=7, transform=t) for t in (None, "log"))
    assert model.error_estimate == pytest.approx(plain.error_estimate, rel=0.1)

    def steep(x):
        return np.exp(10 * np.cos(3 * x[:, 0] * x[:, 1]))

    model = kg.interpolate(steep, [(0, 1)] * 2, max_points=80, transform="log")
    error = relative_error(model, steep, uniform(20_000, 2))
    assert error / 3 < model.error_estimate < 100 * error


def test_a_value_without_a_logarithm_is_named_and_kept(tmp_path):
    with pytest.raises(ValueError, match=r"got -1.0 in values\[1\]"):
        kg.from_table([[0, 1, 2]], [1, -1, 2], transform="log")
    with pytest.raises(ValueError, match="needs positive") as caught:
        kg.interpolate(lambda x: x[:, 0] - 0.2, [(0, 1)], max_points=9, transform="log")
    assert caught.value.runs.values.min() < 0


def test_the_indices_of_pairs_on_ishigamis_function():
    model = kg.interpolate(ishigami, [(-np.pi, np.pi)] * 3, max_points=600)
    variance = 49 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18 + 0.5
    expected = np.zeros((3, 3))
    expected[0, 2] = expected[2, 0] = 0.01 * np.pi**8 * (1 / 18 - 1 / 50) / variance
    np.testing.assert_allclose(model.sobol(pairs=True).second, expected, atol=1e-4)
    assert model.sobol().second is None


def test_quantiles_against_closed_forms():
    def f(x):
        return np.column_stack([x[:, 0] + x[:, 1], x[:, 2]])

    model = kg.interpolate(
        f, [stats.norm(1, 3), stats.norm(0, 4), kg.Choice([1, 5], [7, 3])], level=3
    )
    q = np.array([0.001, 0.05, 0.5, 0.99])
    np.testing.assert_allclose(model.quantile(q)[:, 0], stats.norm(1, 5).ppf(q), atol=0.03)
    np.testing.assert_allclose(model.quantile(q)[:, 1], [1, 1, 1, 5])
    with pytest.raises(ValueError, match="give 0.95"):
        model.quantile(95)
