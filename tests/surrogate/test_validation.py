"""`validate`, against the literal formulas."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import kernelgrid as kg
from kernelgrid._base.facade import unwrap, wrap

SQUARE = {"a": (0, 1), "b": (0, 1)}


def points(count, seed):
    return np.random.default_rng(seed).random((count, 2))


def wave(x):
    return np.sin(4 * x[:, 0]) + x[:, 1] ** 2


def noisy_pair(x, seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, (len(x), 2))
    return np.column_stack([wave(x), x.sum(axis=1)]) + noise


@pytest.fixture(scope="module")
def regression():
    """Row 3 has no value, and the rows 5 to 9 lack the drag."""
    x = points(90, 0)
    y = noisy_pair(x, 1)
    y[3] = y[5:10, 1] = np.nan
    return kg.from_samples(SQUARE, x, y, outputs=["lift", "drag"]), y


@pytest.mark.parametrize("f", [wave, lambda x: np.exp(1j * wave(x)), lambda x: 1e170 * wave(x)])
def test_an_interpolant_has_errors_and_no_coverage(f):
    model = kg.interpolate(f, SQUARE, level=5)
    x = points(30, 2)
    result = pickle.loads(pickle.dumps(model.validate(x, f(x))))
    scale = np.abs(f(x)).max()
    errors = np.abs(model(x) - f(x)) / scale
    assert result.rms == pytest.approx(scale * np.sqrt(np.mean(errors**2)))
    assert result.relative == pytest.approx(result.rms / scale / np.std(f(x) / scale))
    assert result.largest == pytest.approx(scale * errors.max())
    np.testing.assert_array_equal(result.predicted, model(x))
    assert np.isnan(result.coverage)
    assert "has no bands" in str(result)
    assert f"{model.error_estimate:.1e}" in str(result)


def test_frames_gaps_and_points_outside(regression):
    model = regression[0]
    x = points(400, 3)
    y = noisy_pair(x, 4)
    x[0] = 7
    y[1:50, 0] = np.nan
    frame = pd.DataFrame({"drag": y[:, 1], "b": x[:, 1], "lift": y[:, 0], "a": x[:, 0]})
    with pytest.warns(RuntimeWarning, match="left out 1 row") as caught:
        result = model.validate(frame)
    assert caught[0].filename == __file__
    assert np.isnan(result.predicted[0]).all()
    for k, first in enumerate([50, 1]):
        errors = np.abs(model(x[first:]) - y[first:])[:, k]
        band = 1.96 * np.hypot(model.uncertainty(x[first:]), model.noise)[:, k]
        assert result.rms[k] == pytest.approx(np.sqrt(np.mean(errors**2)))
        assert result.coverage[k] == pytest.approx(np.mean(errors <= band), abs=0.01)
    assert [line.split()[:2] for line in str(result).splitlines()[2:4]] == [
        ["lift", "350"],
        ["drag", "399"],
    ]


def test_cross_validated_predictions_line_up_with_the_rows(regression):
    model, y = regression
    result = model.validate()
    np.testing.assert_array_equal(np.isnan(result.predicted), np.isnan(y))
    np.testing.assert_allclose(result.rms, np.sqrt(np.nanmean((result.predicted - y) ** 2, axis=0)))
    np.testing.assert_allclose(result.rms, 0.055, rtol=0.4)
    assert (result.coverage > 0.85).all()
    assert "89 runs of 90" in str(result)


def test_a_regression_of_an_earlier_release_has_no_rows_or_bands(regression):
    inner = unwrap(regression[0])
    samples = dataclasses.replace(inner.metadata.samples, spreads=None, rows=None, count=0)
    old = dataclasses.replace(inner, metadata=dataclasses.replace(inner.metadata, samples=samples))
    result = wrap(kg.Surrogate, old).validate()
    np.testing.assert_array_equal(result.rms, regression[0].validate().rms)
    assert np.isnan(result.coverage).all()
    assert "earlier release" in str(result)


def test_pictures_and_pages_skip_the_gaps(regression, tmp_path):
    model = regression[0]
    assert len(kg.plot.parity(model, output="drag").collections[0].get_offsets()) == 84
    x = points(9, 5)
    y = noisy_pair(x, 6) * [1, np.nan]
    model.report(tmp_path / "r.html", held_out=(x, y))
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<td>no values</td>" in page
    assert f"<td>{model.validate(x, y).rms[0]:.2g}</td>" in page


def test_the_band_of_a_logarithm_grows_with_the_value():
    def f(x, seed):
        return np.exp(8 * x[:, 0] + np.random.default_rng(seed).normal(0, 0.05, len(x)))

    model = kg.from_samples(SQUARE, points(120, 0), f(points(120, 0), 1), transform="log")
    for start in (0, 0.8):
        x = points(500, 2) * [0.2, 1] + [start, 0]
        assert 0.85 < model.validate(x, f(x, 3)).coverage < 0.995
    assert 0.85 < model.validate().coverage <= 1


def test_a_complex_regression():
    def f(x, seed):
        return noisy_pair(x, seed) @ [1, 1j]

    model = kg.from_samples(SQUARE, points(80, 0), f(points(80, 0), 1))
    for result in (model.validate(), model.validate(points(300, 2), f(points(300, 2), 3))):
        assert result.rms == pytest.approx(0.075, rel=0.3)
        assert result.coverage > 0.88
        assert np.iscomplexobj(result.predicted)


def test_whole_fields():
    sites = np.array([0.5, 0, 1, 0.25, 0.75])

    def f(x):
        return np.sin(3 * x[:, :1] + sites) * x[:, 1:]

    directions = {"a": (0, 1), "t": kg.Cloud(sites), "b": (0, 1)}
    model = kg.interpolate(f, directions, level=3, output_on="t")
    x = points(6, 1)
    expected = np.array([[model([a, t, b]) for t in sites] for a, b in x])
    result = model.validate(x, f(x))
    np.testing.assert_allclose(result.predicted, expected, atol=1e-12)
    assert result.rms == pytest.approx(np.sqrt(np.mean((expected - f(x)) ** 2)))
    assert "6 runs" in str(result)


def test_one_run_has_no_relative_error():
    result = kg.from_table([[0, 1, 2]], [0, 1, 2]).validate(0.5, 0.75)
    assert result.rms == pytest.approx(0.25)
    assert np.isnan(result.relative)
    assert "do not vary" in str(result)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((), ValueError, "needs a regression"),
        (([0.5],), TypeError, "give both"),
        ((None, [0.5]), TypeError, "give both"),
        (([0.5, 1], [1, 2, 3]), ValueError, r"shape \(2,\)"),
        (([], []), ValueError, "no row"),
        (({"x0": [0.5]},), ValueError, "no column 'value'"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        kg.from_table([[0, 1, 2]], [0, 1, 2]).validate(*arguments)
