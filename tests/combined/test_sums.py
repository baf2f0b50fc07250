"""Sums of models, against the closed forms of polynomials that their terms reproduce."""

from functools import partial

import numpy as np
import pytest
from cases import uniform
from scipy import stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._combined import sums
from kernelgrid._combined.sums import ModelSum
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.model import Model

BOX = {"a": (-1, 1), "b": (0, 2)}
X = uniform(50, 2) * 2 - [1, 0]


def added(*models):
    inner = [unwrap(model) for model in models]
    return wrap(kg.Surrogate, Model(ModelSum([m.approximant for m in inner]), inner[0].outputs))


@pytest.fixture(scope="module")
def total():
    """a + ab + (b - 1) = 2a + a(b - 1) + (b - 1). Its mean is 0, and its terms are correlated."""
    grid = kg.interpolate(lambda x: x[:, 0] + x[:, 1] - 1, BOX, level=3)
    return added(grid, kg.from_samples(BOX, X, X[:, 0] * X[:, 1], noise=0))


def test_values_and_derivatives(total):
    x = uniform(20, 2) * 1.6 - [0.8, -0.2]
    a, b = x.T
    np.testing.assert_allclose(total(x), a + a * b + b - 1, atol=1e-5)
    np.testing.assert_allclose(total.gradient(x), np.column_stack([1 + b, 1 + a]), atol=1e-4)
    np.testing.assert_allclose(total.derivative(x, [1, 1]), 1, atol=1e-3)
    np.testing.assert_allclose(total.on_product([a, b]), np.outer(a + 1, b + 1) - 2, atol=1e-5)
    assert "Term 2 is by regression on 50 runs" in repr(total)


def test_moments_count_the_covariance_of_the_terms(total):
    assert total.mean() == pytest.approx(0, abs=1e-5)
    assert total.variance() == pytest.approx(16 / 9, rel=2e-3)
    indices = total.sobol(pairs=True)
    np.testing.assert_allclose(indices.first, [12 / 16, 3 / 16], atol=2e-3)
    np.testing.assert_allclose(indices.total, [13 / 16, 4 / 16], atol=2e-3)
    assert indices.second[0, 1] == pytest.approx(1 / 16, abs=2e-3)


def test_the_integral_is_over_the_volume():
    square = kg.interpolate(lambda x: x[:, 1] ** 2, BOX, level=4)
    assert added(square, square, square).integral() == pytest.approx(16)


def test_a_sample_that_is_too_small_brings_a_warning(monkeypatch):
    monkeypatch.setattr(sums, "VARIANCE_ACCURACY", 1e-12)
    line = kg.interpolate(lambda x: x[:, 0], [(0, 1)], level=2)
    with pytest.warns(RuntimeWarning, match="is sampled"):
        added(line, line).variance()


def test_uncertainties_add_in_the_square(total):
    noisy = kg.from_samples(BOX, X, X[:, 0] + 0.1 * np.sin(1e4 * X[:, 1]))
    term, unit = unwrap(noisy).approximant, X - [0, 1]
    np.testing.assert_allclose(
        ModelSum([term] * 4).uncertainties(unit), 2 * noisy.uncertainty(X)[:, None]
    )
    assert not unwrap(total).approximant.has_uncertainties
    assert unwrap(total).approximant.uncertainties(unit) is None


def test_an_error_counts_for_more_where_the_terms_cancel():
    def f(x):
        return 10 * x[:, 0] + np.sin(2 * x[:, 0] + x[:, 1])

    large = kg.interpolate(f, BOX, level=5)
    rest = added(large, kg.interpolate(lambda x: -10 * x[:, 0], BOX, level=4))
    expected = large.error_estimate * np.sqrt(large.variance() / rest.variance())
    assert expected > 5 * large.error_estimate
    assert rest.error_estimate == pytest.approx(expected, rel=0.1)


def test_a_term_of_one_run_leaves_the_error_unbounded():
    build = partial(kg.interpolate, lambda x: x[:, 0], BOX)
    assert added(build(level=3), build(level=0)).error_estimate == np.inf


def test_the_roughest_term_limits_the_derivatives():
    def build(kernel):
        return kg.interpolate(lambda x: x[:, 0], [kg.Direction((0, 1), kernel=kernel)], level=2)

    with pytest.raises(ValueError, match="with 0 continuous derivatives"):
        added(build(kg.Wendland(2)), build(kg.Wendland(0))).gradient([0.5])


@pytest.mark.parametrize(
    "other", [[(0, 2)], [kg.Direction((0, 1), distribution=stats.beta(2, 2))], [(0, 1), (0, 1)]]
)
def test_terms_on_other_inputs_are_refused(other):
    build = partial(kg.interpolate, lambda x: x[:, 0], level=2)
    with pytest.raises(ValueError, match="the terms of a sum"):
        added(build([(0, 1)]), build(other))


def test_its_state_restores_it():
    first = kg.interpolate(lambda x: x[:, 0], BOX, level=3)
    second = kg.interpolate(lambda x: x[:, 1] ** 2, BOX, level=4)
    restore = partial(ModelSum.restore, restore_term=GridApproximant.restore)
    restored = Model.restore(unwrap(added(first, second)).state(), restore)
    np.testing.assert_allclose(restored.values(X, "raise"), X[:, 0] + X[:, 1] ** 2, atol=1e-10)


def test_the_export_refuses_it(total, tmp_path):
    with pytest.raises(ValueError, match="can be exported"):
        total.export(tmp_path / "total.c")
    assert not list(tmp_path.iterdir())
