"""A table's error estimate, against the measured error."""

import numpy as np
import pytest

import kernelgrid as kg

QUERIES = np.linspace(0, 1, 20_001)


def ratio(f, x, values=None):
    values = f(x) if values is None else values
    model = kg.from_table([x], values)
    error = np.sqrt(np.mean((model(QUERIES) - f(QUERIES)) ** 2)) / values.std()
    return model.error_estimate / error


@pytest.mark.parametrize(
    "f",
    [
        pytest.param(lambda x: np.sin(11 * x), id="smooth"),
        pytest.param(np.sqrt, id="root at the start"),
        pytest.param(lambda x: (1 - x) ** 0.7, id="root at the end"),
        pytest.param(lambda x: np.minimum(np.exp(x), 1.7), id="kink"),
        pytest.param(lambda x: x**2 - (x > 0.41), id="jump"),
    ],
)
def test_the_estimate_follows_the_error(f):
    ratios = [ratio(f, np.linspace(0, 1, rows)) for rows in range(14, 42, 3)]
    assert 0.7 < np.median(ratios) < 2.5
    assert min(ratios) > 1 / 3


@pytest.mark.parametrize("rows", [60, 200])
def test_noise_and_rounding_count(rows):
    x = np.linspace(0, 1, rows)
    noise = np.random.default_rng(0).normal(0, 0.01, rows)
    for values in (np.exp(x) + noise, np.exp(x).round(3)):
        assert 1 / 3 < ratio(np.exp, x, values) < 3


def test_a_circle_has_no_ends():
    def f(x):
        return np.exp(np.sin(2 * np.pi * x))

    x = np.arange(14) / 14
    estimates = [
        kg.from_table([kg.Cloud(x, period=(0, 1))], np.roll(f(x), shift)).error_estimate
        for shift in (0, 5)
    ]
    assert estimates[0] == pytest.approx(estimates[1], rel=0.1)
    assert 0.5 < ratio(f, kg.Cloud(x, period=(0, 1)), f(x)) < 5
