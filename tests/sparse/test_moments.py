"""Integrals, moments and Sobol indices, against closed forms."""

import pickle

import numpy as np
import pytest
from cases import ishigami, rough
from geometry import DOMAINS, l_shape
from scipy import stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap


def check_product(model, first, second, rtol=1e-4):
    """For g(x) h(y), given the mean and the mean square of each factor."""
    (m1, s1), (m2, s2) = first, second
    variance = s1 * s2 - (m1 * m2) ** 2
    parts = np.array([(s1 - m1**2) * m2**2, (s2 - m2**2) * m1**2])
    model = pickle.loads(pickle.dumps(model))
    assert (model.mean(), model.variance()) == pytest.approx((m1 * m2, variance), rel=rtol)
    np.testing.assert_allclose(model.sobol().first, parts / variance, atol=rtol)
    np.testing.assert_allclose(model.sobol().total, 1 - parts[::-1] / variance, atol=rtol)


def test_ishigami():
    model = kg.interpolate(ishigami, dict.fromkeys("abc", (-np.pi, np.pi)), max_points=600)
    first, joint = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0]), 8 * np.pi**8 / 22_500
    variance = first.sum() + joint
    assert (model.mean(), model.variance()) == pytest.approx((3.5, variance), rel=1e-5)
    np.testing.assert_allclose(model.sobol().first, first / variance, atol=1e-5)
    np.testing.assert_allclose(
        model.sobol().total, (first + joint * np.array([1, 0, 1])) / variance, atol=1e-5
    )
    assert repr(model.sobol()).splitlines()[1].split() == ["a", "0.3139", "0.5576"]


@pytest.mark.parametrize(
    ("domain", "volume", "square", "fourth", "rtol"),
    [
        (kg.Ball([0, 0], 2), 4 * np.pi, 1, 2, 1e-10),
        (kg.Ball([0, 0, 0], 1), 4 * np.pi / 3, 1 / 5, 3 / 35, 1e-10),
        (kg.Sphere([0, 0, 0], 2), 16 * np.pi, 4 / 3, 16 / 5, 1e-10),
        (kg.Box([0, 0], [1, 3]), 3, 1 / 3, 1 / 5, 1e-10),
        (kg.Mesh(*l_shape()), 3 / 4, 1 / 4, 11 / 80, 1e-10),
        (kg.Cloud([0, 0.1, 0.5, 1]), 1, 1 / 3, 1 / 5, 1e-10),
        (kg.Cloud([[0, 0], [1, 0], [2, 1]]), 3, 5 / 3, 17 / 3, 1e-10),
        (DOMAINS["region"][0], 0.84 * np.pi, 0.29, (1 - 0.4**6) / 8 / 0.84, 2e-4),
    ],
)
def test_a_polynomial_on_a_domain_times_an_interval(domain, volume, square, fourth, rtol):
    model = kg.interpolate(lambda x: x[:, 0] ** 2 * x[:, -1], [domain, (1, 3)], level=8)
    check_product(model, (square, fourth), (2, 13 / 3), rtol)
    assert model.integral() == pytest.approx(volume * square * 4, rel=rtol)


def test_a_log_interval_and_a_period():
    directions = [kg.Interval(1, np.e**2, log=True), kg.Periodic(0, 360)]
    model = kg.interpolate(
        lambda x: np.log(x[:, 0]) * (2 + np.sin(np.radians(x[:, 1]))), directions, level=3
    )
    check_product(model, (1, 4 / 3), (2, 4.5), 1e-10)
    assert model.integral() == pytest.approx((np.e**2 + 1) * 720)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.lognorm(0.5, scale=3),
        stats.lognorm(1),
        stats.norm(10, 2),
        stats.Normal(mu=1, sigma=2),
        stats.Uniform(a=1, b=2),
        stats.exp(stats.Normal(mu=0, sigma=0.5)),
        stats.beta(0.5, 2),
        stats.triang(0.2),
        stats.expon(),
        stats.gumbel_r(),
        stats.t(8, 1),
    ],
)
def test_distributions_as_directions(distribution):
    model = kg.interpolate(
        lambda x: x[:, 0] * np.exp(np.sin(x[:, 1])), [distribution, stats.norm()], max_points=600
    )
    moments = [stats.norm.expect(lambda x, k=k: np.exp(k * np.sin(x))) for k in (1, 2)]
    check_product(model, (distribution.mean(), distribution.moment(2)), moments)


def test_runs_go_where_the_probability_is():
    model = kg.interpolate(lambda x: np.sin(x.sum(axis=1) / 2), [stats.norm()] * 4, max_points=1000)
    assert np.mean(np.abs(model.grid.points) < 3.5) > 0.85  # Of a range of 7.
    assert model.variance() == pytest.approx((1 - np.exp(-2)) / 2, rel=0.02)


def test_a_distribution_is_conditioned_on_its_domain():
    half, blob = stats.truncnorm(0, 2), stats.multivariate_normal([0.2, 0], 0.01)
    directions = [
        kg.Direction((0, 2), distribution=stats.norm()),
        kg.Direction(kg.Ball([0, 0], 1), distribution=blob),
    ]
    model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], directions, level=3)
    check_product(model, (half.mean(), half.moment(2)), (0.2, 0.05), 1e-7)
    assert model.integral() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kg.Direction(stats.cauchy()), "too heavy"),
        (lambda: kg.Direction((0, 9), distribution=stats.poisson(3)), "discrete"),
        (lambda: kg.Direction(stats.norm(0, -1)), "not valid"),
        (lambda: kg.Direction(stats.multivariate_normal([0, 0])), "a domain"),
        (lambda: kg.Direction((50, 60), distribution=stats.norm()), "no probability"),
        (lambda: kg.Direction(kg.Ball([0, 0], 1), distribution=stats.norm()), "of 2 variables"),
        (lambda: kg.Direction((0, 1), distribution="normal"), "one of SciPy's"),
    ],
)
def test_bad_distributions(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "options", [{"sites": "dyadic"}, {"sites": "grid", "trend": None, "warmup": 1}]
)
@pytest.mark.parametrize("weights", [[1, 1], [1, 3]])
@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_fine_levels_against_brute_force(options, weights):
    direction = kg.Direction((0, 1), kernel=kg.Wendland(1), overlap=6, **options)
    model = kg.interpolate(
        rough, [direction] * 2, level=8 - unwrap(direction).hierarchy.warmup, weights=weights
    )
    x, w = np.polynomial.legendre.leggauss(5)
    x, w = ((np.arange(256)[:, None] + (x + 1) / 2) / 256).ravel(), np.tile(w, 256) / 512
    values = model.on_product([x, x])
    mean, variance = w @ values @ w, w @ (values - w @ values @ w) ** 2 @ w
    first = np.array([w @ (values @ w - mean) ** 2, (w @ values - mean) ** 2 @ w]) / variance
    assert (model.mean(), model.variance()) == pytest.approx((mean, variance), rel=1e-3, abs=1e-5)
    np.testing.assert_allclose(model.sobol().first, first, atol=1e-3)
    np.testing.assert_allclose(model.sobol().total, 1 - first[::-1], atol=1e-3)


@pytest.mark.parametrize("sites", ["auto", "grid"])
def test_a_large_mean_a_constant_and_a_tiny_output(sites):
    def f(x):
        return np.column_stack(
            [1e8 + x[:, 0] + 2 * x[:, 1], np.full(len(x), 0.3), 1e-200 * x[:, 1]]
        )

    model = kg.interpolate(f, [kg.Direction((0, 1), sites=sites)] * 2, level=3)
    np.testing.assert_allclose(model.variance(), [5 / 12, 0, 0], rtol=1e-6, atol=1e-25)
    np.testing.assert_allclose(model.sobol().total, [[0.2, 0, 0], [0.8, 0, 1]], atol=1e-6)
    assert "first[2]" in repr(model.sobol())


@pytest.mark.parametrize("low", [0, -180, 700])
def test_a_distribution_wraps_around_a_period(low):
    angle = kg.Direction(kg.Periodic(low, low + 360), distribution=stats.norm(10, 40))
    model = kg.interpolate(lambda x: np.sin(np.radians(x[:, 0])), [angle], level=4)
    expected = np.sin(np.radians(10)) * np.exp(-(np.radians(40) ** 2) / 2)
    assert model.mean() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.expon(), stats.lognorm(0.5)])
def test_thin_tails_do_not_keep_a_tolerance_from_being_met(distribution):
    model = kg.interpolate(lambda x: np.tanh(x[:, 0]), [distribution], tol=1e-5)
    x = distribution.ppf(np.linspace(0.0001, 0.9999, 5000))
    assert model.grid.size < 2000
    assert np.std(model(x) - np.tanh(x)) < 1e-5 * np.tanh(x).std()


def test_the_far_tails_converge_too():
    model = kg.interpolate(lambda x: np.tanh(x[:, 0]), [stats.norm()], max_points=1000)
    x = np.linspace(-7, 7, 999)
    np.testing.assert_allclose(model(x), np.tanh(x), atol=1e-3)
