"""Regression on scattered runs."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import relative_error, uniform
from geometry import in_ring, l_shape
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import kernelgrid as kg
from kernelgrid import plot
from kernelgrid._base.facade import unwrap
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.local import LocalTerm
from kernelgrid._regression.hyperparameters import starts
from kernelgrid._regression.likelihood import NegativeLogPosterior, TrainingColumns
from kernelgrid.sklearn import KernelGridRegressor

CUBE = [(0, 1)] * 3
X, QUERIES = uniform(120, 3, seed=1), uniform(500, 3, seed=2)


def f(x):
    return np.exp(x[:, 0] + 0.5 * x[:, 1]) + np.sin(2 * x[:, 2])


def noise(size, count=120):
    return np.random.default_rng(0).normal(0, size, count)


@pytest.fixture(scope="module")
def clean():
    return kg.from_samples(CUBE, X, f(X))


@pytest.fixture(scope="module")
def noisy():
    return kg.from_samples(dict(zip("abc", CUBE, strict=True)), X, f(X) + noise(0.05))


@pytest.mark.parametrize("variances", [None, np.linspace(0.01, 0.02, 30), np.zeros(30)])
def test_the_gradient_of_the_posterior(variances):
    rng, axes = np.random.default_rng(0), Axes(np.zeros(3), np.ones(3), np.array([0, 0, 3]))
    points = np.column_stack([rng.uniform(-1, 1, (30, 2)), rng.integers(3, size=30)])
    posterior = NegativeLogPosterior(
        axes, TrainingColumns(points, rng.normal(size=(30, 2)), variances)
    )
    vector = starts(axes, 0.1)[0] + rng.normal(0, 0.1, 43) + np.eye(43)[-3]
    steps = 1e-5 * np.eye(len(vector))
    slopes = [(posterior(vector + h)[0] - posterior(vector - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(posterior(vector)[1], slopes, rtol=1e-4, atol=1e-4)


def test_the_model_is_the_textbook_posterior(noisy):
    regression = unwrap(noisy).approximant
    (process,) = regression.processes
    x = np.vstack([QUERIES[:20], [[-0.4, 0.5, 1.7]]])
    kernel, t = process.kernel, regression.axes.map(2 * x - 1)
    matrix = kernel(process.centres, process.centres) + np.diag(process.noise)
    weights, y = np.linalg.solve(matrix, kernel(process.centres, t)), f(X) + noise(0.05)
    variances = np.diag(kernel(t, t) - kernel(t, process.centres) @ weights) * process.amplitudes
    np.testing.assert_allclose(noisy(x, outside="extrapolate"), y.mean() + (y - y.mean()) @ weights)
    spreads = noisy.uncertainty(x, outside="extrapolate")
    np.testing.assert_allclose(spreads[:-1], y.std() * np.sqrt(variances[:-1]), rtol=1e-6)
    assert spreads[-1] > y.std() * np.sqrt(variances[-1])  # Outside, the function may also bend.
    others = np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
    predicted = plot.parity(noisy).collections[0].get_offsets()[0, 1]
    assert predicted == pytest.approx(y.mean() + (y[1:] - y.mean()) @ others)


def test_values_derivatives_and_products(clean):
    assert relative_error(clean, f, QUERIES) < 1e-4
    assert clean(QUERIES[0]) == pytest.approx(clean(QUERIES)[0], rel=1e-9)
    growth = np.exp(QUERIES[:, 0] + 0.5 * QUERIES[:, 1])
    exact = np.column_stack([growth, growth / 2, 2 * np.cos(2 * QUERIES[:, 2])])
    np.testing.assert_allclose(clean.gradient(QUERIES), exact, atol=5e-3)
    np.testing.assert_allclose(clean.derivative(QUERIES, [1, 1, 0]), growth / 2, atol=0.02)
    assert clean.on_product([[0.2], [0.3, 0.4], [0.5]])[0, 1, 0] == pytest.approx(
        clean([0.2, 0.4, 0.5])
    )


def test_derivatives_of_the_local_term():
    x = uniform(80, 2)
    model = kg.from_samples([(0, 1), (0, 1)], x, np.hypot(*(x - 0.4).T))
    assert unwrap(model).approximant.processes[0].kernel.term(LocalTerm).weight > 0
    at, h = np.array([0.7, 0.2]), 1e-4 * np.eye(2)
    np.testing.assert_allclose(
        model.gradient(at), (model(at + h) - model(at - h)) / 2e-4, rtol=1e-4
    )
    second = (model.gradient(at + h[0]) - model.gradient(at - h[0])) / 2e-4
    exact = [model.derivative(at, orders) for orders in ([2, 0], [1, 1])]
    np.testing.assert_allclose(exact, second, rtol=1e-3)


def test_moments_keep_their_digits_though_the_coefficients_cancel(clean):
    assert np.abs(unwrap(clean).approximant.processes[0].coefficients).max() > 3e3
    nodes, weights = np.polynomial.legendre.leggauss(30)
    values, weights = clean.on_product([(nodes + 1) / 2] * 3), weights / 2

    def mean(array):
        return array if not array.ndim else mean(array @ weights)

    def variance(array):
        return mean((array - mean(array)) ** 2)

    assert (clean.mean(), clean.variance()) == pytest.approx((mean(values), variance(values)), 1e-6)
    first, other = values @ weights @ weights, weights @ (values @ weights)
    joint = variance(values @ weights) - variance(first) - variance(other)
    total = variance(values) - variance(np.tensordot(weights, values, 1))
    indices = clean.sobol(pairs=True)
    found = [indices.first[0], indices.total[0], indices.second[0, 1]]
    np.testing.assert_allclose(
        found, np.array([variance(first), total, joint]) / variance(values), 1e-6
    )


def test_noise_is_found_and_smoothed(noisy):
    error = relative_error(noisy, f, QUERIES)
    assert noisy.noise == pytest.approx(0.05, rel=0.5)
    assert error * f(QUERIES).std() < 0.035
    assert 0.5 < noisy.error_estimate / error < 3
    assert np.mean(np.abs(noisy(QUERIES) - f(QUERIES)) < 1.96 * noisy.uncertainty(QUERIES)) > 0.85


def test_given_noise():
    spreads = np.where(np.arange(120) % 2, 1.0, 1e-3)
    model = kg.from_samples(CUBE, X, f(X) + spreads * noise(1), noise=spreads)
    assert relative_error(model, f, QUERIES) < 0.01
    assert kg.from_samples(CUBE, X, f(X) + noise(0.05), noise=0.07).noise == pytest.approx(0.07)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_no_noise_reproduces_even_noisy_data(dim):
    y = np.exp(2 * X[:60, 0]) + noise(0.01, 60)
    model = kg.from_samples(CUBE[:dim], X[:60, :dim], y, noise=0)
    np.testing.assert_allclose(model(X[:60, :dim]), y, atol=2e-5)
    assert model.noise == 0


def test_repeated_points_are_noise():
    x = np.tile(X[:40], (3, 1))
    assert kg.from_samples(CUBE, x, f(x) + noise(0.02)).noise == pytest.approx(0.02, rel=0.4)
    with pytest.warns(RuntimeWarning) as said:
        kg.from_samples(CUBE, x, f(x) + noise(0.02), noise=0)
    assert "noise is 0, but" in str(said[-1].message)


def test_the_order_of_rows_and_the_size_of_values_do_not_matter(noisy):
    y = f(X) + noise(0.05)
    np.testing.assert_array_equal(kg.from_samples(CUBE, X, y)(QUERIES), noisy(QUERIES))
    other = kg.from_samples(CUBE, X[::-1], 1e-200 * y[::-1])
    np.testing.assert_allclose(1e200 * other(QUERIES), noisy(QUERIES), atol=1e-3)
    assert other.error_estimate == pytest.approx(noisy.error_estimate, rel=0.05)


def test_rows_with_nan_and_an_outlier():
    x, y = X.copy(), f(X) + noise(0.01)
    x[3, 1], y[5], y[17] = np.nan, np.nan, -9999
    with pytest.warns(RuntimeWarning, match="outlier in row 17"):
        model = kg.from_samples(CUBE, x, y)
    assert relative_error(model, f, QUERIES) < 0.015
    assert "Left out for NaN: 2 rows" in repr(model)


def test_constant_and_collinear_inputs():
    x = X[:40] * [1, 1, 0] + [0, 0, 0.3]
    with pytest.warns(RuntimeWarning, match="direction 2 has the same value"):
        assert kg.from_samples(CUBE, x, f(x)).sobol().total[2] < 1e-7
    x = X[:40, [0, 1, 0]]
    with pytest.warns(RuntimeWarning, match=r"\['x0', 'x2'\] are collinear"):
        model = kg.from_samples(CUBE, x, f(x))
    assert relative_error(model, f, QUERIES[:, [0, 1, 0]]) < 1e-2


def test_few_rows_and_constant_values():
    assert kg.from_samples([(0, 1)], [0, 0.3, 0.6, 1], [1, 1.6, 2.2, 3])(0.8) == pytest.approx(
        2.6, 0.02
    )
    model = pickle.loads(pickle.dumps(kg.from_samples(CUBE, X[:5], np.full(5, 7.0))))
    assert (model(QUERIES[0]), model.mean()) == pytest.approx((7, 7))
    assert model.variance() == model.gradient(QUERIES).max() == 0


def test_equal_runs_leave_the_error_unknown():
    """They may all have missed a step in a corner."""
    curve = {"t": kg.Cloud(np.linspace(0, 1, 9))}
    models = [
        kg.from_samples(CUBE, X, np.zeros(len(X))),
        kg.approximate(lambda x: 0 * x[:, 0], CUBE, max_points=20),
        kg.from_samples({"a": (0, 1), **curve}, X[:9, :1], np.zeros((9, 9)), output_on="t"),
    ]
    for model in models:
        assert np.isnan(model.error_estimate)
        assert "all runs gave the same value" in str(model)
    beside_another = kg.from_samples(CUBE, X, np.column_stack([0 * X[:, 0], X[:, 0]]))
    assert beside_another.error_estimates[0] == 0


def test_pure_noise_comes_with_a_warning():
    with pytest.warns(RuntimeWarning, match="hardly better than a constant"):
        kg.from_samples(CUBE, X, noise(1))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((CUBE, X[:2], [0, 1]), {}, "at least 3 runs"),
        ((CUBE, X, f(X)[1:]), {}, "a row for each of the 120"),
        ((CUBE, X + (np.arange(120) == 9)[:, None], f(X)), {}, "row 9: .* outside"),
        ((CUBE, X, np.append(f(X)[1:], np.inf)), {}, "row 119 has an infinite"),
        ((CUBE, X, f(X)), {"noise": -1}, "0 or more"),
        ((CUBE, X, f(X)), {"noise": [1, 2]}, r"\(120,\)"),
        ((CUBE, X, -f(X)), {"transform": "log"}, "in row 0"),
        (([kg.Direction((0, 1), sites="grid")], X[:, 0], f(X)), {}, "no levels"),
        (([(0, 1)] * 101, np.zeros((9, 101)), np.zeros(9)), {}, "at most 100 coordinates"),
        (([(0, 1)], np.zeros(10**6 + 1), np.zeros(10**6 + 1)), {}, "at most 1,000,000 runs"),
    ],
)
def test_bad_samples(arguments, options, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        kg.from_samples(*arguments, **options)


def test_each_kind_of_model_names_the_other(clean):
    with pytest.raises(ValueError, match="sparse grid"):
        _ = clean.grid
    model = kg.from_table([[0, 1, 2]], [0, 1, 2])
    for ask in (lambda: model.noise, lambda: model.uncertainty(1), lambda: plot.parity(model)):
        with pytest.raises(ValueError, match="from_samples or approximate"):
            ask()


DIRECTIONS = {
    "log": kg.Interval(0.1, 2, log=True),
    "normal": stats.norm(1, 0.2),
    "period": kg.Periodic(0, 2 * np.pi),
    "counts": kg.Choice([1, 2, 4], [3, 1, 1]),
    "names": kg.Choice(["a", "b", "c"]),
    "ball": kg.Ball([0, 0], 1),
    "sphere": kg.Sphere([0, 0, 0], 1),
    "region": kg.Region(in_ring, [-1, -1], [1, 1]),
    "mesh": kg.Mesh(*l_shape(8)),
}


@pytest.mark.parametrize("name", DIRECTIONS)
@pytest.mark.slow
def test_every_domain_agrees_with_an_interpolant(name, tmp_path):
    def g(x):
        return np.cos(x[:, 0]) * (1 + x[:, -1]) + np.sin(x[:, -2])

    directions = {name: DIRECTIONS[name], "t": (0, 1)}
    truth = kg.interpolate(g, directions, max_points=1500)
    item, rng = unwrap(truth).space.inputs[0], np.random.default_rng(0)
    sites = item.extent.clip(item.chart.from_unit(item.inverse_cdf()[0](rng.random(130))))
    x = np.column_stack([sites, rng.random(130)])
    kg.from_samples(directions, x, g(x)).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    for moment in ("mean", "variance"):
        assert getattr(model, moment)() == pytest.approx(
            getattr(truth, moment)(), rel=5e-3, abs=1e-4
        )
    if name != "normal":
        assert model.integral() == pytest.approx(truth.integral(), rel=5e-3, abs=1e-3)
    np.testing.assert_allclose(model.sobol().total, truth.sobol().total, atol=3e-3)
    np.testing.assert_allclose(model.gradient(x[:9])[:, -1], np.cos(x[:9, 0]), atol=0.01)
    assert plot.section(model, name).has_data()


def test_frames_go_by_name():
    frame = pd.DataFrame({"t": X[:40, 0], "metal": ["a", "b"] * 20})
    directions = {"metal": kg.Choice(["b", "a"]), "t": (0, 1)}
    model = kg.from_samples(directions, frame, frame.t + (frame.metal == "a"))
    assert model({"metal": "a", "t": 0.5}) == pytest.approx(1.5, abs=1e-3)


def test_outputs_have_their_own_noise():
    y = np.column_stack([f(X) + noise(0.05), 1e-6 * X[:, 0] ** 2, np.ones(120)])
    model = kg.from_samples(CUBE, X, y)
    assert model.noise[0] == pytest.approx(0.05, rel=0.5)
    assert model.noise[1] < 1e-9
    assert model.error_estimates[1] < 1e-3 < model.error_estimates[0]
    assert model.uncertainty(QUERIES).shape == (500, 3)


@pytest.mark.parametrize("size", [0, 0.02])
def test_thousands_of_outputs(size):
    def series(x):
        t = np.linspace(0, 1, 2000)
        return (1 + x[:, 1:2]) * np.exp(-t * x[:, :1]) + t * x[:, 2:]

    model = kg.from_samples(CUBE, X[:60], series(X[:60]) + noise(size, (60, 2000)))
    assert np.std(model(QUERIES) - series(QUERIES)) < size / 2 + 1e-4
    assert np.median(model.noise) == pytest.approx(size, rel=0.2, abs=1e-4)
    assert model.variance()[0] == pytest.approx(1 / 12, rel=0.08)
    assert len(unwrap(model).approximant.mixing) < 20


def test_the_logarithm_and_complex_values():
    y = np.exp(5 * f(X[:60]) + noise(0.01, 60))
    model = kg.from_samples(CUBE, X[:60], y, transform="log")
    np.testing.assert_allclose(model(QUERIES), np.exp(5 * f(QUERIES)), rtol=0.2)
    assert 1e-3 < np.median(model.uncertainty(QUERIES) / model(QUERIES)) < 0.02
    model = kg.from_samples(CUBE, X[:60], np.exp(1j * f(X[:60])))
    assert np.abs(model(QUERIES) - np.exp(1j * f(QUERIES))).mean() < 0.04
    assert model.uncertainty(QUERIES).dtype == float


def test_a_subset_stands_for_many_rows(monkeypatch):
    x = uniform(900, 3, seed=3)
    monkeypatch.setattr("kernelgrid._regression.learning.REFINING_ROWS", 300)
    exact = kg.from_samples(CUBE, x, f(x) + noise(0.05, 900))
    monkeypatch.setattr("kernelgrid._regression.solving._ALL_CENTRES", 500)
    model = pickle.loads(pickle.dumps(kg.from_samples(CUBE, x, f(x) + noise(0.05, 900))))
    assert len(unwrap(model).approximant.processes[0].centres) < len(x)
    np.testing.assert_allclose(model(QUERIES), exact(QUERIES), atol=2e-3)
    np.testing.assert_allclose(model.uncertainty(QUERIES), exact.uncertainty(QUERIES), rtol=0.1)
    assert model.error_estimate == pytest.approx(exact.error_estimate, rel=0.1)


def test_a_section_has_its_band(noisy):
    ax = plot.section(noisy, "a", at=[0, 0.5, 0.5])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(noisy([1, 0.5, 0.5]) + 1.96 * noisy.uncertainty([1, 0.5, 0.5]))


def test_the_command_line_takes_scattered_rows(cli):
    y = f(X) + noise(0.02)
    y[7] = 500
    np.savetxt("t.csv", np.column_stack([X, y]), delimiter=",", header="a,b,c,y", comments="")
    fit = "fit t.csv --direction a --direction b --direction c --output y -o m.npz"
    code, _, said = cli(fit)
    assert (code, "by regression, as the 120 rows" in said, "in line 9" in said) == (0, True, True)
    assert json.loads(cli("info m.npz --json")[1])["noise"] == [pytest.approx(0.02, rel=0.4)]
    assert "Cross-validated" in cli("report m.npz")[1]
    Path("x.csv").write_text("a,b,c\n0.5,0.5,0.5\n")
    value = float(cli("eval m.npz x.csv --gradient")[1].split(",")[-1])
    assert value == pytest.approx(f(np.full((1, 3), 0.5))[0], abs=0.03)
    assert "Leave them out" in cli(f"{fit} --monotone")[2]


def test_the_command_line_smooths_a_table(cli):
    x = np.linspace(0, 1, 80)
    np.savetxt("t.txt", np.column_stack([x, x**2 + noise(0.02, 80)]), header="x y")
    for option, size in (
        ("--noise", pytest.approx(0.02, rel=0.4)),
        ("--noise 0.03", pytest.approx(0.03)),
    ):
        assert cli(f"fit t.txt --direction x --output y -o m.npz {option}")[0] == 0
        assert kg.load("m.npz").noise == size
        assert np.abs(kg.load("m.npz")(x) - x**2).max() < 0.03


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([KernelGridRegressor()])
@pytest.mark.slow
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_a_pipeline_extrapolates_with_growing_uncertainty():
    pipeline = make_pipeline(StandardScaler(), KernelGridRegressor()).fit(X, f(X) + noise(0.01))
    x = np.array([[0.5, 0.5, 0.5], [1.2, 0.5, 0.5]])
    values, spreads = pipeline.predict(x, return_std=True)
    assert (np.abs(values - f(x)) < 4 * spreads).all()
    assert 3 * spreads[0] < spreads[1] < 0.3


def test_a_history_that_starts_at_zero_has_no_noise_there_and_can_be_loaded(tmp_path):
    x = uniform(30, 2)
    histories = np.sin(x[:, :1] * np.linspace(0, 5, 200)) * (1 + x[:, 1:])
    kg.from_samples([(0, 1)] * 2, x, histories).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    assert (model.noise[0], model.error_estimates[0], model([0.3, 0.3])[0]) == (0, 0, 0)
