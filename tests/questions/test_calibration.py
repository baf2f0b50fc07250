"""`calibrate` against posteriors that are known in closed form."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap

TIMES = np.linspace(0, 1, 12)
DESIGN = np.column_stack([np.ones(12), TIMES])
NOISE = np.random.default_rng(0).standard_normal(12)
MEASURED = DESIGN @ [0.4, -0.3] + 0.1 * NOISE
BOX = {"a": (-2, 2), "b": (-2, 2)}


def line(x):
    return x @ DESIGN.T


def normal_posterior(design, observed, sigma, prior_precision=0.0):
    """The mean and the standard deviations for a linear model and a centred normal prior."""
    rows = ~np.isnan(observed)
    weighted = (design / np.reshape(sigma, (-1, 1)))[rows]
    covariance = np.linalg.inv(weighted.T @ weighted + prior_precision * np.eye(design.shape[1]))
    return covariance @ weighted.T @ (observed / sigma)[rows], np.sqrt(covariance.diagonal())


def assert_matches(fit, mean, std, slack=0.15):
    assert np.abs((fit.mean - mean) / std).max() < slack
    assert np.abs(fit.std / std - 1).max() < slack


@pytest.fixture(scope="module")
def line_model():
    return kg.interpolate(line, BOX, level=4)


@pytest.fixture(scope="module")
def curve_model():
    """The same line, with the time as an input."""
    directions = {"a": (-2, 2), "t": (0, 1), "b": (-2, 2)}
    return kg.interpolate(lambda x: x[:, 0] + x[:, 2] * x[:, 1], directions, level=3, outputs="y")


def test_normal_prior_with_gaps_and_a_sigma_for_each():
    sigma = np.linspace(0.1, 0.5, 12)
    observed = np.where(np.arange(12) % 5 == 1, np.nan, MEASURED)
    fit = kg.calibrate(line, [stats.norm(0, 0.3)] * 2, observed, sigma=sigma, max_points=16)
    mean, std = normal_posterior(DESIGN, observed, sigma, 0.3**-2)
    assert_matches(fit, mean, std)
    assert np.abs((fit.best - mean) / std).max() < 0.15
    low, high = fit.interval(0.9)
    assert np.allclose((high - low) / std, 2 * 1.645, rtol=0.1)
    assert len(fit.runs.points) == 16


def test_an_inferred_sigma_gives_students_t(line_model):
    fit = kg.calibrate(line_model, observed=MEASURED)
    mean, (squares,), *_ = np.linalg.lstsq(DESIGN, MEASURED)
    assert_matches(fit, *normal_posterior(DESIGN, MEASURED, np.sqrt(squares / (12 - 2 - 2))))
    assert np.allclose(fit.best, mean, atol=2e-3)
    assert "inferred sigma" in repr(fit)


def test_replicates_narrow_the_posterior(line_model):
    fit = kg.calibrate(line_model, observed=[MEASURED] * 4, sigma=0.1)
    assert_matches(fit, *normal_posterior(DESIGN, MEASURED, 0.05))


def test_a_table_names_the_conditions(curve_model):
    table = {"y": MEASURED[::-1], "t": TIMES[::-1], "error": np.full(12, 0.1)}
    fit = kg.calibrate(curve_model, observed=table, sigma="error")
    assert_matches(fit, *normal_posterior(DESIGN, MEASURED, 0.1))
    answer = unwrap(fit)
    assert list(json.loads(json.dumps(answer.record(), allow_nan=False))["best"]) == ["a", "b"]
    assert [(x.x_label, x.y_label) for x in answer.panels()] == [("t", "y"), ("a", "b")]


def test_a_curve_at_its_own_abscissae():
    sites = np.linspace(0, 1, 7)
    directions = {"t": kg.Cloud(sites), **BOX}
    fit = kg.calibrate(
        lambda x: x[:, :1] + x[:, 1:] * sites,
        directions,
        (TIMES, MEASURED),
        sigma=0.1,
        max_points=12,
        output_on="t",
    )
    assert_matches(fit, *normal_posterior(DESIGN, MEASURED, 0.1))


@pytest.mark.slow
def test_both_modes_of_a_symmetric_problem():
    def even(x):
        return line(np.column_stack([x[:, 0] ** 2, x[:, 1]]))

    fit = kg.calibrate(even, BOX, MEASURED + 0.6, sigma=0.1, max_points=24)
    (square, _), (spread, _) = normal_posterior(DESIGN, MEASURED + 0.6, 0.1)
    a = fit.samples[:, 0]
    assert 0.4 < (a > 0).mean() < 0.6
    assert abs(np.mean(a**2) - square) < 0.2 * spread
    assert "2 separate modes" in repr(fit)
    assert fit.undetermined == ()


def test_what_the_data_leave_open():
    directions = {"a": (0.5, 2), "b": (0.5, 2), "c": (-2, 2), "idle": (0, 1)}
    model = kg.interpolate(
        lambda x: line(np.column_stack([x[:, 0] * x[:, 1], x[:, 2]])), directions, level=3
    )
    fit = kg.calibrate(model, observed=DESIGN @ [1.2, 0.3], sigma=0.02)
    assert fit.undetermined == ("a", "b", "idle")
    assert "a, b separately, but only in combination" in repr(fit)
    assert stats.kstest(fit.samples[:, 3], "uniform").statistic < 0.08


def test_a_best_fit_on_a_bound_warns(line_model):
    with pytest.warns(RuntimeWarning, match="on a bound of b"):
        fit = kg.calibrate(line_model, observed=DESIGN @ [0, 2.05], sigma=0.1)
    assert fit.best[1] == pytest.approx(2, abs=0.005)


@pytest.mark.parametrize("sigma", [0.05, None])
def test_a_model_that_cannot_fit_warns(curve_model, sigma):
    t = np.linspace(0, 1, 30)
    with pytest.warns(RuntimeWarning, match="misses the data"):
        kg.calibrate(curve_model, observed={"t": t, "y": np.sin(3 * t)}, sigma=sigma)


def test_a_trend_that_all_curves_share_is_no_error_of_an_interpolant():
    def curves(x):
        return 1e4 * TIMES + np.sin(x[:, :1] * (1 + TIMES))

    directions = {"a": (0, 1), "t": kg.Cloud(TIMES)}
    model = kg.interpolate(curves, directions, output_on="t", level=3)
    sigma = 10 * model.error_estimate  # The curves differ from run to run by less than 1.
    fit = kg.calibrate(model, observed=curves(np.array([[0.3]]))[0], sigma=sigma)
    slopes = (1 + TIMES) * np.cos(0.3 * (1 + TIMES))
    assert fit.std == pytest.approx([sigma / np.linalg.norm(slopes)], rel=0.15)


def test_many_measurements_do_not_average_out_the_models_error():
    """The runs' noise shifts the whole curve, and so does the parameter."""
    rng = np.random.default_rng(1)
    x = np.linspace(0, 1, 25)[:, None]
    model = kg.from_samples([(0, 1)], x, (x + 0.05 * rng.standard_normal((25, 1))) * np.ones(100))
    with pytest.warns(RuntimeWarning, match="model's own error"):
        fit = kg.calibrate(model, observed=np.full(100, 0.5), sigma=0.001)
    assert fit.std[0] == pytest.approx(model.uncertainty([0.5])[0], rel=0.25)


@pytest.mark.parametrize(
    ("observed", "sigma", "message"),
    [
        ([1.0, np.inf], 0.1, "finite numbers"),
        ([np.nan], 0.1, "finite numbers"),
        (["high"], 0.1, "real numbers"),
        (MEASURED, 0, "sigma must be positive"),
        (MEASURED, np.nan, "sigma must be positive"),
        (MEASURED, [0.1, 0.2], "sigma has the shape"),
        ({"lift": 1.0}, 0.1, "must name an output"),
        ({"a": [0, 1], 0: [1, 2]}, 0.1, "Build a model"),
    ],
)
def test_bad_input_is_refused_before_a_run(observed, sigma, message):
    with pytest.raises(ValueError, match=message):
        kg.calibrate(lambda x: pytest.fail("it ran"), BOX, observed, sigma=sigma, max_points=20)


def test_the_wrong_shape_is_refused(line_model, curve_model):
    with pytest.raises(ValueError, match=r"shape \(5,\).*\(12,\)"):
        kg.calibrate(line, BOX, MEASURED[:5], max_points=20)
    with pytest.raises(ValueError, match=r"shape \(5,\).*\(12,\)"):
        kg.calibrate(line_model, observed=MEASURED[:5])
    with pytest.raises(ValueError, match=r"row 1 of observed.*outside"):
        kg.calibrate(curve_model, observed={"t": [0, 3], "y": [0, 1]})


@pytest.mark.slow
def test_a_choice_has_the_odds_of_its_evidence():
    """Two names differ by a shift, which the normal prior of the offset can take up."""

    def shifted(x):
        return np.repeat(x[:, :1] + 0.5 * x[:, 1:], 4, axis=1)

    directions = {"offset": stats.norm(0, 0.4), "kind": kg.Choice(["plain", "raised"])}
    fit = kg.calibrate(shifted, directions, np.full(4, 0.6), sigma=0.1, max_points=30)
    evidence = stats.norm([0, 0.5], np.hypot(0.4, 0.05)).pdf(0.6)
    assert fit.mean[1] == pytest.approx(evidence[1] / evidence.sum(), abs=0.06)
    assert "raised" in repr(fit)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*failed")
def test_a_mode_where_runs_fail_is_left_out():
    def fragile(x):
        values = line(np.column_stack([x[:, 0] ** 2, x[:, 1]]))
        return np.where(x[:, :1] < -0.3, np.nan, values)

    fit = kg.calibrate(fragile, BOX, MEASURED + 0.6, sigma=0.1, max_points=40)
    assert fit.samples[:, 0].min() > 0


@pytest.mark.slow
def test_a_noisy_simulator_in_parallel():
    def noisy(x):
        rng = np.random.default_rng(np.abs(x * 1e9).astype(int).ravel())
        return line(x) + 0.03 * rng.standard_normal((len(x), 12))

    with ThreadPoolExecutor(3) as pool:
        fit = kg.calibrate(noisy, BOX, MEASURED, sigma=0.1, max_points=50, executor=pool, workers=3)
    assert_matches(fit, *normal_posterior(DESIGN, MEASURED, 0.1), slack=0.35)


@pytest.mark.slow
def test_a_resumed_study_repeats_an_unbroken_one(tmp_path):
    observed = np.where(np.arange(12) == 3, np.nan, MEASURED)
    question = {"method": "calibrate", "observed": observed, "max_points": 16}
    unbroken = kg.Study(BOX, **question)
    resumed = kg.Study(BOX, path=tmp_path / "study.db", **question)
    while not unbroken.done:
        for study in (unbroken, resumed):
            ids, points = study.ask(4)
            study.tell(ids, line(points))
        resumed = kg.Study(BOX, path=tmp_path / "study.db", method="calibrate")
    assert np.array_equal(resumed.result().samples, unbroken.result().samples)


@pytest.mark.slow
def test_a_misfit_does_not_draw_the_best_fit_to_where_the_model_is_vague():
    def decay(x):
        return x[:, :1] * np.exp(-x[:, 1:] * TIMES)

    observed = 2 * np.exp(-TIMES / 2) + 0.2 * np.sin(9 * TIMES)
    with pytest.warns(RuntimeWarning, match="misses the data"):
        fit = kg.calibrate(decay, [(1, 3), (0.1, 2)], observed, sigma=0.01, max_points=30)
    least = optimize.least_squares(lambda x: decay(x[None])[0] - observed, [2, 0.5]).x
    assert fit.best == pytest.approx(least, abs=0.005)
