"""Learned coordinates, logarithms of inputs, and noise that varies."""

import numpy as np
import pytest
from cases import relative_error, uniform

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.coordinates import maps
from kernelgrid._regression.coordinates.descent import Descent
from kernelgrid._regression.covariances.features import FeatureTerm, Network

CUBE = [(0, 1)] * 3
QUERIES = uniform(2000, 3, seed=9)


def kink(x):
    return np.abs(x[:, 0] - x[:, 1] + 0.3 * x[:, 2])


@pytest.fixture(scope="module")
def ridged():
    """Its first output needs other coordinates, and its second does not."""
    x = uniform(150, 3)
    return kg.from_samples(CUBE, x, np.column_stack([kink(x), x[:, 0] * x[:, 1]]), transform="none")


def families(rng):
    directions = np.array([[1, 0, 0], [0.6, 0, 0.8]]).T
    return [
        maps.FlatUnits(3, rng),
        maps.CurvedUnits(3, rng),
        maps.StretchedAxes(3, np.array([0, 2])),
        maps.RidgeSum(directions, 2.0),
    ]


@pytest.mark.parametrize("number", range(4))
def test_the_descent_has_the_gradient_of_the_likelihood_of_the_final_kernel(number):
    rng = np.random.default_rng(0)
    coordinates = families(rng)[number]
    descent = Descent(coordinates)
    for values in coordinates.parameters.values():
        values += rng.normal(0, 0.2, values.shape)
    x, y = 2 * uniform(30, 3) - 1, rng.normal(size=(30, 1))
    gradient = descent.gradient(x, y)
    of_prior = coordinates.backward([np.zeros_like(z) for z in coordinates.forward(x)])

    def cost():
        kernel = descent.covariance(Axes(np.zeros(3), np.ones(3), np.zeros(3)))
        matrix = kernel(x, x) + descent.noise * np.eye(30)
        return (
            15 * np.log(y[:, 0] @ np.linalg.solve(matrix, y[:, 0]))
            + np.linalg.slogdet(matrix)[1] / 2
        )

    for name, values in coordinates.parameters.items():
        step = rng.normal(0, 1e-6, values.shape)
        values += step
        higher = cost()
        values -= step
        expected = np.sum((gradient[name] - of_prior.get(name, 0)) * step)
        assert higher - cost() == pytest.approx(expected, rel=0.01, abs=1e-8), name


@pytest.mark.parametrize("orders", [[1, 0, 0], [0, 0, 2], [1, 0, 1], [2, 0, 2]])
def test_each_derivative_of_a_feature_term_is_the_slope_of_a_lower_one(orders):
    rng = np.random.default_rng(0)
    axes = Axes(np.zeros(3), np.array([2.0, 1, 0.5]), np.array([0, 2, 0]))
    shapes = (4, 2), (4, 5), (4, 5), (5,), (5, 2)
    term = FeatureTerm(axes, Network(*(rng.normal(0, 0.5, shape) for shape in shapes)), 0.7)
    points = np.column_stack([rng.normal(size=6), rng.integers(2, size=6), rng.normal(size=6)])
    centres = term.prepared(points[::-1] + np.array([0.1, 0, 0.1]))
    c = int(np.flatnonzero(orders)[0])
    lower = np.subtract(orders, np.eye(3, dtype=int)[c]).tolist()
    step = 1e-5 * np.eye(3)[c] * axes.scales
    ahead, behind = (term.derivative(points + s, centres, lower) for s in (step, -step))
    expected = (ahead - behind) / 2e-5
    np.testing.assert_allclose(term.derivative(points, centres, orders), expected, atol=1e-5)
    if sum(orders) == 1:
        np.testing.assert_allclose(list(term.slopes(points, centres))[c], expected, atol=1e-5)


def test_an_oblique_kink_is_found_and_named(ridged):
    errors = (ridged(QUERIES)[:, 0] - kink(QUERIES)) / kink(QUERIES).std()
    error = np.sqrt(np.mean(errors**2))
    assert error < 0.04  # The plain kernel has about 0.1.
    assert ridged.error_estimates[0] > error / 3
    assert "learned coordinates for output 0" in str(ridged)
    assert "Moments of output 0 are sampled" in str(ridged)


def test_every_answer_works_in_learned_coordinates(ridged, tmp_path):
    ridged.save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    np.testing.assert_array_equal(model(QUERIES), ridged(QUERIES))
    np.testing.assert_allclose(model.gradient([0.8, 0.2, 0.5])[0], [1, -1, 0.3], atol=0.1)
    many = kink(uniform(200_000, 3))
    assert model.mean()[0] == pytest.approx(many.mean(), rel=0.02)
    assert model.variance()[0] == pytest.approx(many.var(), rel=0.04)
    assert model.mean()[1] == pytest.approx(0.25, abs=1e-6)
    np.testing.assert_allclose(model.sobol().total[:, 1], [4 / 7, 4 / 7, 0], atol=1e-5)
    assert model.validate().relative[0] < 0.05
    model.report(tmp_path / "m.html")
    assert "learned coordinates" in (tmp_path / "m.html").read_text()


@pytest.mark.slow
def test_a_field_has_the_moments_of_learned_coordinates():
    x = uniform(150, 3)
    t = np.linspace(0, 1, 15)
    directions = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "t": kg.Cloud(t)}
    model = kg.from_samples(directions, x, np.outer(kink(x), 1 + t), output_on="t")
    assert not unwrap(model).statistics.is_exact.any()
    assert model.mean() == pytest.approx(1.5 * kink(uniform(200_000, 3)).mean(), rel=0.02)


def test_complex_values_have_moments_in_learned_coordinates():
    x = uniform(120, 3)
    model = kg.from_samples(CUBE, x, kink(x) + 1j * x[:, 2])
    many = kink(uniform(200_000, 3))
    assert not unwrap(model).statistics.is_exact.any()
    assert model.mean() == pytest.approx(many.mean() + 0.5j, rel=0.02)
    assert model.variance() == pytest.approx(many.var() + 1 / 12, rel=0.04)
    assert model.sobol().total.shape == (3,)


@pytest.mark.parametrize(
    ("f", "most"),
    [
        (lambda x: np.sin(45 * x[:, 0] - 25 * x[:, 1]) + x[:, 2], 0.15),
        (lambda x: (x[:, 0] > 0.37) + (x[:, 1] > 0.8) + x[:, 2], 0.19),
    ],
    ids=["waves", "steps"],
)
def test_fine_waves_and_steps(f, most):
    """The plain kernel has about 0.9 and 0.22."""
    x = uniform(300, 3)
    assert relative_error(kg.from_samples(CUBE, x, f(x)), f, QUERIES) < most


def test_a_smooth_or_noisy_function_keeps_its_exact_moments():
    x = uniform(150, 3)
    y = np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2]
    noisy = y + np.random.default_rng(0).normal(0, 0.1, 150)
    model = kg.from_samples(CUBE, x, np.column_stack([y, noisy]), transform="none")
    assert model.sobol().standard_error == 0
    np.testing.assert_allclose(model.noise_at(QUERIES[:5]), np.tile(model.noise, (5, 1)))


def test_an_input_over_decades_gets_its_logarithm_and_keeps_its_measure(tmp_path):
    x = uniform(260, 2)
    x[:, 0] = 10 ** (6 * x[:, 0] - 8)
    y = np.tanh(np.log10(x[:, 0]) + 5) + x[:, 1]
    kg.from_samples({"a": (1e-8, 1e-2), "b": (0, 1)}, x[:60], y[:60]).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    np.testing.assert_allclose(model(x), y, atol=1e-3)
    assert "logarithm of a," in str(model)
    at_zero, spread = (f([0, 0.5], outside="extrapolate") for f in (model, model.uncertainty))
    assert abs(at_zero + 0.5) < min(3 * spread, 0.3)
    mean = np.tanh(np.log10(np.linspace(1e-8, 1e-2, 10**6)) + 5).mean() + 0.5
    assert model.mean() == pytest.approx(mean, abs=1e-4)
    assert model.gradient([1e-5, 0.5])[0] == pytest.approx(1e5 / np.log(10), rel=1e-2)


def loudness(x):
    return 0.01 + 0.5 * x[:, 0] ** 3


def noisy(seed):
    rng = np.random.default_rng(seed)
    return lambda x: np.sin(4 * x[:, 0]) + x[:, 1] + loudness(x) * rng.normal(size=len(x))


def test_the_bands_follow_noise_that_varies(tmp_path):
    x = uniform(400, 2)
    kg.from_samples({"a": (0, 1), "b": (0, 1)}, x, noisy(0)(x)).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    assert "varies with a," in str(model)
    for part in (uniform(3000, 2, seed=1) * [0.3, 1], 1 - uniform(3000, 2, seed=2) * [0.3, 1]):
        assert 0.88 < model.validate(part, noisy(3)(part)).coverage < 0.995
        assert 0.7 < np.median(model.noise_at(part) / loudness(part)) < 1.4


def test_known_noise_gives_its_profile():
    x = uniform(100, 2)
    model = kg.from_samples([(0, 1)] * 2, x, noisy(0)(x), noise=loudness(x))
    np.testing.assert_allclose(model.noise_at(x), loudness(x), rtol=0.4)


def test_approximate_spends_more_runs_where_it_is_loud():
    study = kg.Study([(0, 1)] * 2, max_points=150, method="approximate")
    study.run(noisy(0))
    assert np.mean(study.runs.points[60:, 0] > 0.5) > 0.6


def test_an_interpolant_has_no_noise():
    with pytest.raises(ValueError, match="noise_at needs a regression"):
        kg.from_table([[0, 1]], [0, 1]).noise_at([0.5])
