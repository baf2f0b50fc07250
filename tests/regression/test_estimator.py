"""The estimator's names, weights and logarithms."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import uniform

from kernelgrid.sklearn import KernelGridRegressor

STIFFNESS = {"steel": 2.0, "brass": -1.0, "wood": 0.5}


def beams(count, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "span": rng.random(count),
            "material": rng.choice(list(STIFFNESS), count),
            "grade": pd.Categorical(rng.choice([304, 316, 410], count)),
            "is_coated": rng.random(count) < 0.5,
        }
    )
    y = frame.material.map(STIFFNESS) * frame.span + (frame.grade == 316) + 0.3 * frame.is_coated
    return frame, y.to_numpy(float)


@pytest.fixture(scope="module")
def of_beams():
    return KernelGridRegressor().fit(*beams(60, 0))


def test_names_categories_and_truth_values(of_beams):
    frame, y = beams(30, 1)
    predicted = pickle.loads(pickle.dumps(of_beams)).predict(frame)
    np.testing.assert_allclose(predicted, y, atol=0.02)
    np.testing.assert_array_equal(of_beams.predict(frame.astype({"grade": float})), predicted)
    in_polars = pl.DataFrame(frame.to_dict("list"))
    np.testing.assert_array_equal(of_beams.predict(in_polars), predicted)


def test_a_list_of_rows_with_names():
    rows = [[x, name] for x in np.linspace(0, 1, 6) for name in STIFFNESS]
    estimator = KernelGridRegressor().fit(rows, [x * STIFFNESS[name] for x, name in rows])
    assert estimator.predict([[0.5, "brass"]]) == pytest.approx(-0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"material": "stele"}, "feature 'material'.* got 'stele'. The nearest is 'steel'"),
        ({"grade": 1}, "feature 'grade'.* got '1'"),
        ({"material": None}, "3 are missing"),
        ({"span": np.nan}, "NaN"),
    ],
)
def test_an_unseen_or_missing_entry_is_refused(of_beams, change, message):
    with pytest.raises(ValueError, match=message):
        of_beams.predict(beams(3, 1)[0].assign(**change))


@pytest.mark.parametrize("noise", [None, 0.01])
def test_weights_are_precisions(noise):
    x = uniform(80, 1)
    spreads = np.where(np.arange(80) % 2, 0.3, 0.01)
    y = np.sin(4 * x[:, 0]) + np.random.default_rng(0).normal(0, spreads)
    estimator = KernelGridRegressor(noise).fit(x, y, sample_weight=(0.01 / spreads) ** 2)
    # Without the weights, the error is about 0.04.
    assert np.sqrt(np.mean((estimator.predict(x) - np.sin(4 * x[:, 0])) ** 2)) < 0.012


@pytest.mark.parametrize("noise", [None, 0.01])
def test_a_loud_row_of_low_weight_is_no_outlier(noise):
    x = uniform(60, 1)
    spreads = np.where(np.arange(60) % 12, 0.01, 0.5)
    y = np.sin(4 * x[:, 0]) + np.random.default_rng(0).normal(0, spreads)
    estimator = KernelGridRegressor(noise).fit(x, y, sample_weight=(0.01 / spreads) ** 2)
    assert "outlier" not in str(estimator.model_)


def test_a_weight_of_zero_drops_a_row_and_the_others_keep_their_numbers():
    x = uniform(30, 1)
    y = np.sin(4 * x[:, 0])
    x[3] = y[3] = y[17] = 50
    with pytest.warns(RuntimeWarning, match="outlier in row 17,"):
        model = KernelGridRegressor().fit(x, y, sample_weight=np.arange(30) != 3).model_
    assert "NaN" not in str(model)
    assert model.validate().relative < 1e-3
    with pytest.raises(ValueError, match="outside"):
        model([2.0])


@pytest.mark.parametrize("weights", [[1, 1, 1, -1], [1, 1, 1, np.nan], [1, 1], [1, 1, 0, 0]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        KernelGridRegressor().fit(uniform(4, 1), np.arange(4), sample_weight=weights)


def test_counts_that_agree_by_chance_stay_observations_of_the_noise():
    x = np.arange(120)[:, None] % 12
    y = x[:, 0] // 2 + np.random.default_rng(0).integers(2, size=120)
    assert KernelGridRegressor().fit(x, y).model_.noise == pytest.approx(0.5, rel=0.2)


def test_a_learned_logarithm_takes_zero_and_less():
    x = 10 ** (6 * uniform(30, 1) - 8)
    estimator = KernelGridRegressor().fit(x, np.tanh(np.log10(x[:, 0]) + 5))
    assert "logarithm of x0" in str(estimator.model_)
    values, spreads = estimator.predict([[1e-5], [1e-300], [0], [-3]], return_std=True)
    np.testing.assert_allclose(values, [0, -1, -1, -1], atol=0.1)
    assert spreads[2] > 10 * spreads[0]


@pytest.mark.filterwarnings("error")
def test_correlated_features_bring_no_warning_of_gaps():
    x = uniform(40, 2) @ [[1, 1], [0, 0.03]]
    y = np.sin(3 * x[:, 0]) * x[:, 1] + np.exp(x[:, 1])
    assert KernelGridRegressor().fit(x, y).model_.error_estimate > 3e-3
