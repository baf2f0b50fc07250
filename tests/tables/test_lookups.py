"""A table's collapsed spline is the sum over its levels."""

import numpy as np
import pytest
from cases import uniform
from hypothesis import given
from hypothesis import strategies as st

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._kernels.piecewise.tensor import TensorSpline
from kernelgrid._sparse.evaluate.function import GridFunction


def assert_is_its_levels(model, x):
    approximant = unwrap(model).approximant
    assert isinstance(approximant.function, TensorSpline)
    levels = GridFunction(approximant.grid, approximant.spec.parts, approximant.surpluses)
    unit = approximant.space.to_unit(x, "extrapolate", 0.0)[0]
    expected = np.zeros((len(x), approximant.outputs))
    levels.add_values(unit, expected)
    np.testing.assert_allclose(approximant.values(unit), expected, atol=1e-9)
    np.testing.assert_array_equal(model(x[0]), model(x, outside="extrapolate")[0])
    return approximant.gradients(unit), levels.gradients(unit)


@given(st.lists(st.integers(2, 11), min_size=1, max_size=4), st.integers(1, 3), st.booleans())
@pytest.mark.filterwarnings("ignore:the model is hardly")
def test_any_shape_with_or_without_a_jump(shape, outputs, has_jump):
    axes = [np.linspace(0, 1, n) ** 1.5 for n in shape]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = np.cos(points.sum(axis=-1)) + has_jump * (points[..., -1] > 0.4)
    model = kg.from_table(axes, np.multiply.outer(values, 1 + np.arange(outputs)))
    x = np.vstack([uniform(70, len(shape)), 1.02 * uniform(9, len(shape), 1) - 0.01])
    np.testing.assert_allclose(*assert_is_its_levels(model, x), atol=1e-7)


@pytest.mark.parametrize("has_jump", [False, True])
@pytest.mark.parametrize("count", [3, 5, 24])
@pytest.mark.filterwarnings("ignore:the model is hardly")
def test_a_period_names_and_a_single_entry(count, has_jump):
    angles = 6 * np.arange(count) / count
    values = np.outer(np.sin(angles) + 3 * has_jump * (angles > 2), [1, 2, 4])[..., None]
    model = kg.from_table([kg.Cloud(angles, period=(0, 2 * np.pi)), list("abc"), [5.0]], values)
    x = np.column_stack([np.linspace(-9, 9, 90), np.arange(90) % 3, np.full(90, 5.0)])
    ours, theirs = assert_is_its_levels(model, x)
    np.testing.assert_allclose(ours[..., :2], theirs[..., :2], atol=1e-7)


def test_a_compressed_table():
    axis = np.linspace(0, 1, 90)
    model = kg.from_table([axis, axis], np.exp(np.outer(axis, axis)), tol=1e-7)
    assert model.table.compression > 10
    assert_is_its_levels(model, uniform(99, 2))


def test_crowded_pieces():
    """Many pieces share the first bucket."""
    x = np.append(0, np.geomspace(1e-6, 1, 300))
    model = kg.from_table([x], np.sin(9 * x))
    queries = np.append(x, np.geomspace(1e-7, 1, 999))[:, None]
    assert_is_its_levels(model, queries)
    np.testing.assert_allclose(model(queries), np.sin(9 * queries[:, 0]), atol=1e-5)
