"""Regressions that stay inside bounds, also with values on them."""

import numpy as np
import pytest
from cases import uniform
from scipy import stats

import kernelgrid as kg
from kernelgrid._regression.censoring import _truncation_weights
from kernelgrid._surrogate.warps import IDENTITY, Bounded
from kernelgrid.sklearn import KernelGridRegressor

SQUARE = [(0, 1)] * 2
X = uniform(50, 2)
FRESH = np.random.default_rng(5).random((2000, 2))


def hinge(x):
    return np.maximum(0, x[:, 0] - 0.4) * (1 + x[:, 1])


def test_a_clipped_function_has_the_answers_of_its_formula():
    model = kg.from_samples(SQUARE, X, hinge(X), bounds=(0, None))
    assert model(FRESH).min() == 0
    np.testing.assert_allclose(model(FRESH), hinge(FRESH), atol=1e-5)
    assert model(np.array([0.1, 0.5])) == 0
    np.testing.assert_allclose(model.gradient([[0.1, 0.5], [0.9, 0.5]]), [[0, 0], [1.5, 0.5]], 1e-4)
    assert model.mean() == pytest.approx(0.18 * 1.5, rel=1e-3)
    assert model.variance() == pytest.approx(0.072 * 7 / 3 - 0.27**2, rel=1e-2)
    assert model.quantile(0.3) == 0
    assert model.uncertainty([0.1, 0.5]) < 1e-9 < 1e-4 > model.error_estimate
    np.testing.assert_allclose(model.validate().predicted, hinge(X), atol=1e-5)
    assert "on 50 runs" in str(model)
    assert "Its values are held at or above 0." in str(model)


def test_each_output_can_have_its_own_bounds():
    def f(x):
        return np.column_stack([np.clip(3 * x[:, 0] * x[:, 1] - 0.3, 0, 1), -hinge(x), x[:, 0]])

    model = kg.from_samples(SQUARE, X, f(X), bounds=([0, None, None], [1, 0, None]), noise=0)
    np.testing.assert_allclose(model(FRESH), f(FRESH), atol=1e-3)
    np.testing.assert_allclose(model.validate().predicted, f(X), atol=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "f", [lambda x: hinge(x) ** 2, lambda x: 1.0 * (x[:, 0] > 0.4), lambda x: 0 * x[:, 0]]
)
def test_a_function_that_touches_its_bound_or_jumps_to_it_is_no_worse_than_clipped(f):
    bounded, free = (kg.from_samples(SQUARE, X, f(X), bounds=b) for b in ((0, 2), None))
    assert bounded(FRESH).min() >= 0
    errors = [np.std(model(FRESH).clip(0, 2) - f(FRESH)) for model in (bounded, free)]
    assert errors[0] <= 1.5 * errors[1]


def test_clipped_noise_biases_neither_the_model_nor_the_noise():
    x = uniform(250, 2)
    y = (x[:, 0] - 0.5 + np.random.default_rng(0).normal(0, 0.1, len(x))).clip(0)
    model = KernelGridRegressor(bounds=(0, None)).fit(x, y).model_
    # A plain fit gives the mean of the clipped values here, which is 0.04.
    assert model([[0.48, b] for b in (0.3, 0.5, 0.7)]).mean() < 0.025
    assert model.noise == pytest.approx(0.1, rel=0.3)


def test_the_spread_is_that_of_clipped_normal_errors():
    means = np.array([-2.0, -0.1, 0.0, 0.3, 0.9, 1.4])
    z = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)[:, None]
    expected = np.sqrt(np.mean(((means + 0.5 * z).clip(0, 1) - means.clip(0, 1)) ** 2, axis=0))
    spreads = Bounded(IDENTITY, 0.0, 1.0).spread(means, np.full(6, 0.5))
    np.testing.assert_allclose(spreads, expected, atol=1e-4)


def test_conditioning_gives_the_mean_of_a_truncated_normal_vector():
    means = np.array([-0.5, 0.2, 1.0])
    covariances = np.array([[1, 0.6, -0.2], [0.6, 2, 0.3], [-0.2, 0.3, 0.5]])
    draws = np.random.default_rng(0).multivariate_normal(means, covariances, 400_000)
    found = means + covariances @ _truncation_weights(means, covariances)
    np.testing.assert_allclose(found, draws[(draws > 0).all(axis=1)].mean(axis=0), atol=0.02)


def test_a_study_keeps_its_bounds_and_refuses_a_value_outside(tmp_path):
    model = kg.approximate(
        hinge, SQUARE, max_points=18, bounds=(0, None), checkpoint=tmp_path / "s"
    )
    np.testing.assert_allclose(model(FRESH), hinge(FRESH), atol=1e-3)
    study = kg.Study(SQUARE, path=tmp_path / "s")
    np.testing.assert_array_equal(study.surrogate()(FRESH), model(FRESH))
    with pytest.raises(ValueError, match=r"bounds need values at or above 0, got -0\.5 at"):
        study.add([[0.5, 0.5]], [-0.5])
    with pytest.raises(ValueError, match='bounds need the method "approximate"'):
        kg.Study(SQUARE, max_points=9, bounds=(0, 1))


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0, 0.5), r"bounds need values between 0 and 0\.5, got .* in row \d+\. Widen"),
        ((1, 0), "low below high"),
        ((np.nan, 1), "low below high"),
        (0, "must be a pair"),
        ("01", "must be a pair"),
        ((0, 1, 2), "must be a pair"),
        (([0, 0], None), "one for each of the 1 outputs"),
    ],
)
def test_wrong_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        kg.from_samples(SQUARE, X, hinge(X), bounds=bounds)


def test_complex_values_have_no_bounds():
    with pytest.raises(ValueError, match="need real values"):
        kg.from_samples(SQUARE, X, hinge(X) + 1j, bounds=(0, None))
