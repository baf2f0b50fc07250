"""The error estimate is never a confident wrong number."""

import warnings

import numpy as np
import pytest
from cases import Recorder, relative_error, rough, smooth, uniform
from scipy import stats

import kernelgrid as kg

SQUARE = [(0, 1)] * 2


def table_of(f, *axes):
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return f(points.reshape(-1, len(axes))).reshape(points.shape[:-1])


def steep(x):
    return np.exp(3 * x[:, 0]) + x[:, 1]


def test_two_entries_on_an_axis_leave_the_error_unknown(tmp_path):
    axes = {"a": np.array([0, 1]), "b": np.linspace(0, 1, 30)}
    kg.from_table(axes, table_of(steep, *axes.values())).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    assert np.isnan(model.error_estimate)
    assert "unknown, as direction 'a' has too few entries (2)" in repr(model)


@pytest.mark.filterwarnings("ignore:the model is hardly better")
@pytest.mark.parametrize("entries", [3, 4, 5, 8])
def test_a_short_axis_is_not_hidden_by_a_long_one(entries):
    axes = np.linspace(0, 1, entries), np.linspace(0, 1, 30)
    model = kg.from_table(axes, table_of(steep, *axes))
    assert model.error_estimate > relative_error(model, steep, uniform(5000, 2)) / 3


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_the_estimate_covers_a_missing_corner():
    def density(x):
        return 100 * x[:, 0] / (0.287 * x[:, 1])

    axes = np.array([1.0, 4, 7, 10]), np.array([250.0, 300, 350, 400])
    values = table_of(density, *axes)
    values[np.subtract.outer(np.arange(4), np.arange(4)) >= 1] = np.nan
    model = kg.from_table(axes, values)
    x = uniform(5000, 2) * [9, 150] + [1, 250]
    assert model.table.gaps == 6
    assert model.error_estimate > relative_error(model, density, x) / 2


def test_a_region_of_failed_runs_is_counted_and_saved(tmp_path):
    f = Recorder(lambda x: np.where(x[:, 0] < 1.8, x[:, 0] ** 2, np.nan))
    with pytest.warns(RuntimeWarning, match="form a region"):
        kg.interpolate(f, [(1, 2)], max_points=60).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    assert model.error_estimate == pytest.approx(np.sqrt(0.2), rel=0.2)
    assert set(model.failed_points[:, 0]) == set(f.points[f.points >= 1.8])
    assert f"{len(model.failed_points)} runs failed" in repr(model)


SINGULAR = {
    "end": (lambda x: np.sqrt(x[:, 0]), 1),
    "other end": (lambda x: (1 - x[:, 0]) ** 0.3, 1),
    "corner": (lambda x: np.sqrt(x.sum(axis=1)), 2),
    "far corner": (lambda x: np.sqrt(2 - x.sum(axis=1)), 2),
    "face": (lambda x: np.sqrt(x[:, 0]) * np.cos(x[:, 1]), 2),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
@pytest.mark.parametrize("name", SINGULAR)
def test_a_tolerance_that_is_declared_met_at_a_singularity_is_met(name, tol):
    f, dim = SINGULAR[name]
    model = kg.interpolate(f, [(0, 1)] * dim, tol=tol)
    assert relative_error(model, f, uniform(100_000, dim)) < 1.2 * tol


FAILING = {
    "face": (lambda x: (1 + x[:, 0]) * np.log(1 - x[:, 1]) + x[:, 2], 3),
    "end": (lambda x: np.log(x[:, 0]), 1),
    "corner": (lambda x: np.log(x.sum(axis=1)), 2),
    "pole": (lambda x: x[:, 0] ** -0.1 + x[:, 1], 2),
}


@pytest.mark.parametrize("name", FAILING)
def test_a_singularity_is_resolved_though_its_runs_fail(name, tmp_path):
    f, dim = FAILING[name]
    with pytest.warns(RuntimeWarning, match="failed"), np.errstate(divide="ignore"):
        model = kg.interpolate(f, [(0, 1)] * dim, tol=1e-3)
    assert model.error_estimate < 1e-3
    assert relative_error(model, f, uniform(100_000, dim)) < 2e-3
    model.save(tmp_path / "m.npz")
    assert kg.load(tmp_path / "m.npz").error_estimate == model.error_estimate


@pytest.mark.parametrize("budget", [34, 36, 50, 66, 70, 130])
def test_a_budget_that_ends_inside_a_level(budget):
    f, _ = SINGULAR["end"]
    model = kg.interpolate(f, [(0, 1)], max_points=budget)
    assert model.error_estimate > 0.7 * relative_error(model, f, uniform(100_000, 1))


def test_equal_runs_leave_the_error_unknown():
    def narrow_peak(x):
        return 2 + np.maximum(1e-4 - ((x - 0.3) ** 2).sum(axis=1), 0)

    model = kg.interpolate(narrow_peak, SQUARE, max_points=40)
    assert np.isnan(model.error_estimate)
    assert "unknown, as all runs gave the same value" in repr(model)


def test_a_constant_output_does_not_hide_the_estimate_of_another():
    model = kg.interpolate(with_second_output(lambda x: np.ones(len(x))), SQUARE, max_points=40)
    assert model.error_estimate == model.error_estimates[0] > 0


def test_errors_in_a_logarithm_count_little_where_the_values_are_small():
    def f(x):
        return np.exp(-4 / (0.1 + x[:, 0] + x[:, 1] * x[:, 2]))

    models = [kg.interpolate(f, [(0, 1)] * 3, max_points=n, transform="log") for n in (300, 1000)]
    ratios = [
        model.error_estimate / relative_error(model, f, uniform(20_000, 3)) for model in models
    ]
    assert 1 / 3 < min(ratios) <= max(ratios) < 6


def test_noise_is_named_in_most_fits_also_beside_a_failed_run():
    rng, named = np.random.default_rng(0), 0

    def f(x):
        values = np.sin(4 * x[:, 0]) * np.exp(x[:, 1]) + rng.normal(0, 0.01, len(x))
        return np.where(np.isclose(x, [0, 0.55]).all(axis=1), np.nan, values)

    for _ in range(6):
        with pytest.warns(RuntimeWarning) as said:
            kg.interpolate(f, SQUARE, max_points=200)
        assert "1 of" in str(said[0].message)
        named += "noise of about" in str(said[-1].message)
    assert named >= 4


def with_second_output(second):
    return lambda x: np.column_stack([smooth(x) / 100, second(x)])


def test_rounding_noise_draws_no_runs():
    alone = kg.interpolate(smooth, [(0, 1)] * 4, max_points=400)
    both = kg.interpolate(
        with_second_output(lambda x: 1e-16 * rough(x)), [(0, 1)] * 4, max_points=400
    )
    x = uniform(3000, 4)
    error = relative_error(lambda x: 100 * both(x)[:, 0], smooth, x)
    assert error < 1.3 * relative_error(alone, smooth, x)
    assert both.error_estimate == both.error_estimates[0] < 1e-2


def test_a_tiny_real_output_is_resolved():
    f = with_second_output(lambda x: 1e-18 * np.sin(9 * x[:, 1]))
    model = kg.interpolate(f, SQUARE, tol=1e-5)
    assert (relative_error(model, f, uniform(2000, 2)) < 1e-5).all()


def test_each_output_has_its_estimate_and_messages_name_the_worst():
    f = with_second_output(lambda x: np.abs(x[:, 0] - x[:, 1]))
    with pytest.warns(RuntimeWarning, match="was not met.* for output 1"):
        model = kg.interpolate(f, SQUARE, tol=1e-6, max_points=300)
    assert model.error_estimates.shape == (2,)
    assert model.error_estimate == model.error_estimates[1] > 10 * model.error_estimates[0]


@pytest.mark.parametrize(
    "build",
    [
        lambda: kg.interpolate(rough, SQUARE, max_points=100),
        lambda: kg.interpolate(rough, SQUARE, level=6),
        lambda: kg.from_table([np.arange(40)], np.random.default_rng(0).normal(size=40)),
    ],
)
def test_a_model_of_noise_comes_with_a_warning(build):
    with pytest.warns(RuntimeWarning, match="hardly better than a constant"):
        build()


@pytest.mark.parametrize(
    "law",
    [stats.pareto(2.2), stats.pareto(4), stats.halfcauchy(), stats.t(2.5), stats.lognorm(2)],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
@pytest.mark.parametrize("moment", ["mean", "variance"])
def test_a_moment_under_a_heavy_tail_is_right_or_the_tail_is_named(law, moment):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            value = getattr(kg.interpolate(lambda x: x[:, 0], [law], max_points=60), moment)()
            messages = [str(warning.message) for warning in said]
        except ValueError as error:
            value, messages = np.nan, [str(error)]
    exact = law.mean() if moment == "mean" else law.var()
    assert value == pytest.approx(exact, rel=2e-3, abs=1e-6) or "tail" in " ".join(messages)


def test_light_tails_bring_no_warning():
    model = kg.interpolate(lambda x: x.prod(axis=1), [stats.norm(), stats.lognorm(0.5)], tol=1e-6)
    assert model.variance() == pytest.approx(np.exp(0.5), rel=1e-4)


@pytest.mark.parametrize(
    ("directions", "goal"),
    [
        ([(0, 1), (0, 1)], {"level": 4}),
        ([(0, 1), (0, 1)], {"level": 3, "weights": [1, 9]}),
        ([kg.Ball([0, 0], 1), kg.Cloud(np.linspace(0, 1, 50))], {"max_points": 60}),
        ([kg.Choice(np.arange(40) / 40)], {"level": 2}),
    ],
)
def test_a_loaded_model_has_the_same_estimate(directions, goal, tmp_path):
    model = kg.interpolate(lambda x: np.exp(x.sum(axis=1) / 2), directions, **goal)
    model.save(tmp_path / "m.npz")
    assert model.error_estimate != 0
    np.testing.assert_allclose(kg.load(tmp_path / "m.npz").error_estimate, model.error_estimate)


def test_a_resolved_narrow_peak_is_not_called_a_poor_model():
    def peak(x):
        return np.prod(np.maximum(1 - ((x - 0.6) / 0.2) ** 2, 0) ** 4, axis=1)

    directions = [kg.Direction((0, 1), sites="grid", trend=None, warmup=3)] * 4
    model = kg.interpolate(peak, directions, level=2)
    assert relative_error(model, peak, uniform(50_000, 4)) < model.error_estimate < 0.5
