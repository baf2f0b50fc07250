"""A regression joined to a grid, against closed forms and against interpolating its prediction."""

import numpy as np
import pytest
from cases import uniform

import kernelgrid as kg
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._combined.joined import JoinedRegression, join
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap

PARAMETERS = {"a": (-1, 1), "b": (-1, 1)}
RUNS = 2 * uniform(60, 2) - 1
QUERIES = 1.6 * uniform(15, 3) - 0.8


def f(a, t, b):
    """The first output has every kind of effect, each orthogonal to the others."""
    first = 5 + a + 2 * t + 3 * a * t + 4 * a * b + 5 * a * b * t
    return np.stack([first, 100 * b * t**2], axis=-1)


def joined(regression, grid, position, shape=()):
    approximant = join(unwrap(regression).approximant, unwrap(grid), position)
    return wrap(kg.Surrogate, Model(approximant, OutputMap(shape)))


@pytest.fixture(scope="module")
def grid():
    return kg.SparseGrid({"t": (-1, 1)}, level=3)


@pytest.fixture(scope="module")
def regression(grid):
    fields = f(RUNS[:, :1], grid.points[:, 0], RUNS[:, 1:])
    return kg.from_samples(PARAMETERS, RUNS, fields, noise=0)


@pytest.fixture(scope="module")
def model(regression, grid):
    return joined(regression, grid, 1, (2,))


def test_values_and_derivatives_between_the_sites(model):
    a, t, b = QUERIES.T
    np.testing.assert_allclose(model({"t": t, "a": a, "b": b}), f(a, t, b), atol=1e-3)
    slopes = [1 + 3 * t + 4 * b + 5 * b * t, 2 + 3 * a + 5 * a * b, 4 * a + 5 * a * t]
    np.testing.assert_allclose(model.gradient(QUERIES)[:, 0], np.transpose(slopes), atol=1e-3)
    np.testing.assert_allclose(model.derivative(QUERIES, [0, 2, 1]), [[0, 200]] * 15, atol=1e-2)
    sets = a[:2], t[:3], b[:4]
    np.testing.assert_allclose(
        model.on_product(sets), f(*np.broadcast_arrays(*np.ix_(*sets))), atol=1e-3
    )


def test_moments(model):
    np.testing.assert_allclose(model.mean(), [5, 0], atol=1e-3)
    np.testing.assert_allclose(model.integral(), [40, 0], atol=1e-2)
    a, t, at, ab, abt = 1 / 3, 4 / 3, 1, 16 / 9, 25 / 27
    variance = a + t + at + ab + abt
    np.testing.assert_allclose(model.variance(), [variance, 1e4 / 15], rtol=1e-4)
    indices = model.sobol(pairs=True)
    np.testing.assert_allclose(variance * indices.first[:, 0], [a, t, 0], atol=1e-4)
    totals = [variance - t, t + at + abt, ab + abt]
    np.testing.assert_allclose(variance * indices.total[:, 0], totals, atol=1e-4)
    pairs = [[0, at, ab], [at, 0, 0], [ab, 0, 0]]
    np.testing.assert_allclose(variance * indices.second[..., 0], pairs, atol=1e-4)
    np.testing.assert_allclose(indices.first[:, 1], [0, 0, 5 / 9], atol=1e-4)


@pytest.mark.parametrize("position", [0, 2])
def test_it_interpolates_the_predicted_field_on_a_cloud(position):
    sites = uniform(40, 2)
    grid = kg.SparseGrid({"site": kg.Cloud(sites)}, level=12)
    noise = 0.05 * np.random.default_rng(0).normal(size=(len(RUNS), 40))
    fields = np.sin(RUNS @ (0.5 + grid.points.T)) + noise
    regression = kg.from_samples(PARAMETERS, RUNS, fields)
    model, x = joined(regression, grid, position), np.array([0.3, -0.6])

    def with_x(points):
        parts = [np.tile(x, (len(points), 1)), points]
        return np.hstack(parts if position else parts[::-1])

    between = (sites[1:] + sites[:-1]) / 2
    np.testing.assert_allclose(model(with_x(between)), grid.fit(regression(x))(between), atol=1e-9)
    inner = unwrap(model)
    unit = inner.space.to_unit(with_x(grid.points), "raise", 1e-15)[0]
    spreads = inner.approximant.uncertainties(unit)[:, 0]
    np.testing.assert_allclose(spreads, regression.uncertainty(x), rtol=1e-7)


def test_a_field_that_no_parameter_moves(grid):
    fields = np.tile(grid.points[:, 0], (len(RUNS), 1))
    model = joined(kg.from_samples(PARAMETERS, RUNS, fields), grid, 1)
    np.testing.assert_allclose(model(QUERIES), QUERIES[:, 1], atol=1e-10)
    np.testing.assert_allclose(model.sobol().total, [0, 1, 0], atol=1e-10)


def test_its_state_restores_it(model):
    restored = Model.restore(unwrap(model).state(), JoinedRegression.restore)
    np.testing.assert_allclose(restored.values(QUERIES, "raise"), model(QUERIES), atol=1e-9)
    assert "by regression on 60 runs" in repr(restored)


@pytest.mark.parametrize(
    ("directions", "level", "position", "message"),
    [
        ({"t": (0, 1)}, 6, 0, "the same number of outputs"),
        ({"t": (0, 1)}, 3, 3, "position must be 0 to 2"),
        ({"a": (0, 1)}, 3, 0, "a name that no parameter has"),
        ({"s": (0, 1), "t": (0, 1)}, 0, 0, "one direction"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(regression, directions, level, position, message):
    with pytest.raises(ValueError, match=message):
        joined(regression, kg.SparseGrid(directions, level), position)
