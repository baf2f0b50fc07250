"""The estimate and the bands on the runs that people have, against the known function."""

import itertools
import warnings

import numpy as np
import pytest
from cases import uniform

import kernelgrid as kg
from kernelgrid.sklearn import KernelGridRegressor


def fit(x, y, **keywords):
    """The model on the unit cube, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = kg.from_samples([(0, 1)] * x.shape[1], x, y, **keywords)
    return model, " ".join(str(warning.message) for warning in said)


def judged(model, f, dim):
    """The relative error, and the share of the true values inside the 95% bands."""
    queries = uniform(2000, dim, seed=99)
    misses = np.abs(model(queries) - f(queries))
    inside = np.mean(misses < 1.96 * model.uncertainty(queries))
    return np.sqrt(np.mean(misses**2)) / f(queries).std(), inside


def waves(x):
    a, b, c, d = x.T
    return np.sin(2 * a + b) * np.exp(c) + d * np.cos(3 * b)


def factorial(levels):
    return np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=4)))


def sweeps():
    return np.column_stack([np.tile(np.linspace(0, 1, 12), 8), uniform(8, 3).repeat(12, axis=0)])


def three_values():
    x = uniform(120, 4)
    x[:, 1] = np.floor(3 * x[:, 1]) / 2
    return x


@pytest.mark.parametrize("x", [factorial(3), factorial(4), sweeps(), three_values()], ids=len)
def test_the_estimate_holds_between_the_levels_of_a_design(x):
    model, said = fit(x, waves(x))
    error, inside = judged(model, waves, 4)
    assert 0.4 < model.error_estimate / error < 6
    assert inside > 0.6
    assert "leave gaps" in said
    assert "interactions" not in said


def test_a_known_factorial_does_not_meet_a_tolerance():
    x = factorial(3)
    model = kg.approximate(waves, [(0, 1)] * 4, tol=1e-3, known=(x, waves(x)))
    assert judged(model, waves, 4)[0] < 2e-3


def test_one_input_at_a_time_cannot_show_interactions():
    x = 0.5 + np.vstack([np.zeros(4), np.kron(np.eye(4), np.linspace(-0.5, 0.5, 6)[:, None])])
    model, said = fit(x, x.sum(axis=1) + 8 * (x[:, 0] - 0.5) * (x[:, 1] - 0.5))
    assert "interactions cannot be seen" in said
    assert model.uncertainty([1, 1, 0.5, 0.5]) > 0.3


def bumpy(x):
    return np.sin(4 * x[:, 0]) * np.exp(x[:, 1])


@pytest.mark.parametrize("digits", [17, 6])
def test_rows_that_are_pasted_twice_count_once(digits):
    x = uniform(40, 2)
    y = bumpy(x) + np.random.default_rng(0).normal(0, 0.1, 40)
    written = np.vectorize(lambda number: float(f"{number:.{digits}g}"))
    twice, said = fit(np.vstack([x, written(x)]), np.append(y, written(y)))
    once, nothing = fit(x, y)
    assert "duplicate" in said
    assert not nothing
    np.testing.assert_allclose(twice(x), once(x), atol=1e-9)
    assert twice.error_estimate == pytest.approx(once.error_estimate)


@pytest.mark.parametrize("step", [1e-9, 1.0])
def test_replicates_are_noise_also_if_some_agree_by_chance(step):
    x = uniform(30, 2).repeat(4, axis=0)
    y = step * np.round((bumpy(x) + np.random.default_rng(0).normal(0, 0.5, 120)) / step)
    model, said = fit(x, y)
    assert "duplicate" not in said
    assert model.noise == pytest.approx(np.sqrt(0.25 + step**2 / 12), rel=0.25)


def gated(x):
    first = np.maximum(0, x[:, 0] - 0.4) * (1 + x[:, 1])
    return np.column_stack([first, np.where(first > 0, x[:, 0] + x[:, 1] ** 2, np.nan)])


def assert_uses_all_values(model):
    np.testing.assert_allclose(model([[0.1, 0.5], [0.2, 0.8]])[:, 0], 0, atol=0.03)
    np.testing.assert_allclose(model([0.8, 0.5]), [0.6, 1.05], atol=0.02)


def test_each_output_uses_all_its_values(tmp_path):
    x = uniform(80, 2)
    model, _ = fit(x, gated(x))
    model.save(tmp_path / "m.npz")
    assert_uses_all_values(kg.load(tmp_path / "m.npz"))
    model.report(tmp_path / "m.html")
    assert "nan" not in (tmp_path / "m.html").read_text().split("<script")[0].lower().split()


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_a_field_with_gaps_keeps_its_runs(share):
    x = uniform(40, 2)
    t = np.linspace(0, 1, 30)

    def curves(x):
        return np.sin(3 * t * x[:, :1]) + x[:, 1:] * t

    y = curves(x)
    y[x[:, 0] < 0.5, -3:] = np.nan
    y[np.random.default_rng(0).random(y.shape) < share] = np.nan
    model, _ = fit(x, y)
    queries = uniform(50, 2, seed=5)
    np.testing.assert_allclose(model(queries)[:, :-3], curves(queries)[:, :-3], atol=0.01)


def test_an_output_without_values_is_refused():
    x = uniform(9, 2)
    with pytest.raises(ValueError, match="output 1 has 0"):
        kg.from_samples([(0, 1)] * 2, x, x * [1, np.nan])


@pytest.mark.parametrize(("method", "budget"), [("approximate", 60), ("interpolate", 200)])
def test_a_study_keeps_the_finite_outputs_of_a_failed_run(method, budget, tmp_path):
    square = [(0, 1)] * 2
    with pytest.warns(RuntimeWarning, match="finite outputs of"):
        model = getattr(kg, method)(gated, square, max_points=budget, checkpoint=tmp_path / "s")
    assert_uses_all_values(model)
    study = kg.Study(square, path=tmp_path / "s")
    assert len(study.failures) == len(model.failed_points) > 5
    assert np.isfinite(study.runs.values).all()
    with pytest.warns(RuntimeWarning, match="runs failed"):
        assert_uses_all_values(study.surrogate())


def wavy(x):
    return np.sin(4 * x[:, 0]) + x[:, 1] * x[:, 2]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["shifted", -9999, 1e50, "mixed"])
def test_a_tenth_of_outliers_are_named_and_left_out(kind, seed):
    rng = np.random.default_rng(seed)
    x = rng.random((80, 3))
    y = wavy(x) + rng.normal(0, 0.02, 80)
    rows = np.sort(rng.choice(80, 8 - 2 * seed, replace=False))
    y[rows] = y[rows] + rng.uniform(2, 4, len(rows)) if isinstance(kind, str) else kind
    if kind == "mixed":
        y[rows[:2]] = 1e50, -9999
    model, said = fit(x, y)
    assert f"the rows {rows.tolist()}" in said
    assert judged(model, wavy, 3)[0] < 0.04


@pytest.mark.parametrize(
    "feature",
    [
        lambda x: 4 * np.exp(-((x - 0.6) ** 2).sum(axis=1) / 0.03),
        lambda x: 3.0 * (x[:, 0] > 0.92),
    ],
    ids=["peak", "cliff"],
)
def test_a_true_feature_is_kept(feature):
    x = np.vstack([uniform(79, 3), [0.6] * 3])
    _, said = fit(x, wavy(x) + feature(x) + np.random.default_rng(0).normal(0, 0.02, 80))
    assert "outlier" not in said


def test_three_or_four_runs_give_a_tame_model():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        alpha, beta = rng.uniform(1, 3, 2)

        def f(x, alpha=alpha, beta=beta):
            return 500 * np.sin(alpha * x[:, 0] + beta * x[:, 1] ** 2)

        x = rng.random((3 + seed % 2, 2))
        assert judged(fit(x, f(x))[0], f, 2)[0] < 3


@pytest.mark.parametrize("noise", [0, 0.01])
def test_far_outside_the_mean_is_tame_and_the_band_holds_the_truth(noise):
    def f(x):
        return np.log(1 + 5 * x[:, 0]) + x[:, 1]

    x = uniform(40, 2)
    estimator = KernelGridRegressor().fit(x, f(x) + np.random.default_rng(0).normal(0, noise, 40))
    far = np.array([[2, 0.5], [4, 0.5]])
    mean, spread = estimator.predict(far, return_std=True)
    assert (np.abs(mean - f(far)) < np.minimum(2 * spread, [1, 3])).all()


def test_a_cubic_is_continued_exactly():
    x = uniform(40, 2)
    model, _ = fit(x, x[:, 0] ** 3 + x[:, 0] * x[:, 1])
    assert model([2, -1], outside="extrapolate") == pytest.approx(6, abs=1e-3)


@pytest.mark.parametrize(
    ("f", "dim", "count"),
    [(bumpy, 2, 150), (lambda x: np.exp(x[:, 0]), 1, 30), (lambda x: np.exp(x.sum(1)), 3, 200)],
)
def test_the_bands_hold_at_six_digits(f, dim, count):
    x = uniform(count, dim)
    model, _ = fit(x, f(x))
    error, inside = judged(model, f, dim)
    assert error < 1e-5
    assert inside >= 0.9
