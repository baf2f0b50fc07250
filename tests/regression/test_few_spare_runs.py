"""The outlier screen on designs in which one run alone shows an interaction."""

import itertools

import numpy as np
import pytest
from cases import uniform

import kernelgrid as kg


def lattice(parts):
    """The pure parts and each half-and-half blend of two."""
    pairs = itertools.combinations_with_replacement(np.eye(parts), 2)
    return np.array([(first + second) / 2 for first, second in pairs])


def saturated(dim):
    """Koshal's design in the unit cube, which has as many runs as a quadratic has terms."""
    return lattice(dim + 1)[:, 1:]


def slopes(x):
    return x @ np.random.default_rng(0).uniform(1, 3, x.shape[1])


def quadratic(x):
    return slopes(x) + 4 * x[:, 0] * x[:, 1] - 3 * x[:, 2] * x[:, -1]


def smooth(x):
    return np.exp(slopes(x) / 3) + np.sin(3 * x[:, 0]) * x[:, 1]


def error(model, f, queries):
    return np.sqrt(np.mean((model(queries) - f(queries)) ** 2)) / f(queries).std()


def mixtures(parts):
    """The lattice with its centroid, and random mixtures to ask at."""
    x = np.vstack([lattice(parts), np.full(parts, 1 / parts)])
    return x, np.random.default_rng(1).dirichlet(np.ones(parts), 1000)


@pytest.mark.parametrize("parts", [8, pytest.param(12, marks=pytest.mark.slow)])
def test_the_right_values_of_a_lattice_are_kept(parts):
    """Any warning is an error, and so no run is taken for an outlier."""
    x, queries = mixtures(parts)
    model = kg.from_samples([kg.Simplex(parts)], x, smooth(x))
    np.testing.assert_allclose(model(x), smooth(x), atol=0.05)
    assert model.error_estimate > error(model, smooth, queries) / 4


@pytest.mark.filterwarnings("ignore:.*(leave gaps|interactions)")
def test_the_right_values_of_a_saturated_design_in_a_box_are_kept():
    x = saturated(5)
    model = kg.from_samples([(0, 1)] * 5, x, quadratic(x))
    np.testing.assert_allclose(model(x), quadratic(x), atol=0.05)
    assert model.error_estimate > error(model, quadratic, uniform(1000, 5)) / 4


@pytest.mark.filterwarnings("ignore:.*leave gaps")
def test_a_gross_value_in_a_lattice_goes_alone():
    x, queries = mixtures(8)
    y = quadratic(x)
    y[7] = -9999
    with pytest.warns(RuntimeWarning, match="an outlier in row 7,"):
        model = kg.from_samples([kg.Simplex(8)], x, y)
    assert error(model, quadratic, queries) < 0.05


@pytest.mark.filterwarnings("ignore:.*leave gaps")
def test_a_central_composite_has_the_runs_to_name_an_outlier():
    corners = list(itertools.product([-0.5, 0.5], repeat=4))
    x = 0.5 + 0.5 * np.vstack([corners, np.eye(4), -np.eye(4), np.zeros(4)])
    y = quadratic(x)
    y[7] += 4 * y.std()
    with pytest.warns(RuntimeWarning, match="an outlier in row 7,"):
        model = kg.from_samples([(0, 1)] * 4, x, y)
    assert error(model, quadratic, uniform(1000, 4)) < 1e-3


@pytest.mark.filterwarnings("ignore:.*(leave gaps|outlier|hardly better)")
def test_the_estimate_allows_for_a_wrong_verdict():
    """The same runs fit two stories: row 7 is wrong, or its two parts interact strongly."""
    x, queries = mixtures(8)
    shift = 6 * quadratic(x).std()

    def interacting(x):
        return quadratic(x) + 4 * shift * x[:, 0] * x[:, 7]

    y = quadratic(x)
    y[7] += shift
    model = kg.from_samples([kg.Simplex(8)], x, y)
    spread = np.sqrt(np.mean(model.uncertainty(queries) ** 2))
    for f in (quadratic, interacting):
        assert model.error_estimate > error(model, f, queries) / 4
        assert spread > (model(queries) - f(queries)).std() / 4


@pytest.mark.filterwarnings("ignore:.*(leave gaps|hardly better)")
def test_the_only_blend_with_an_effect_is_kept():
    x = lattice(6)
    model = kg.from_samples([kg.Simplex(6)], x, x[:, 0] * x[:, 1])
    assert model.error_estimate > 0.01
