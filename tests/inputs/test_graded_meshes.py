"""Meshes and clouds whose spacing varies by decades."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay

import kernelgrid as kg
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._sparse.levels.tailored.mesh import elements_if_ringing

AROUND = 24
RADII = 1.25 ** np.arange(20)
ANGLES = 2 * np.pi * np.arange(AROUND) / AROUND
RINGS = np.multiply.outer(RADII, np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])).reshape(-1, 2)
_INNER = np.arange(len(RINGS) - AROUND)
_NEXT = _INNER - _INNER % AROUND + (_INNER + 1) % AROUND
QUADS = np.column_stack([_INNER, _NEXT, _NEXT + AROUND, _INNER + AROUND])


def unit_vectors(count, dim):
    x = np.random.default_rng(count).normal(size=(count, dim))
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def shells():
    points = np.multiply.outer(RADII[::2], unit_vectors(60, 3)).reshape(-1, 3)
    return kg.Mesh(points, Delaunay(points).simplices), points


def dipole(x):
    return x[:, 0] / np.linalg.norm(x, axis=1) ** 3


DOMAINS = {
    "quadrilaterals": lambda: (kg.Mesh(RINGS, QUADS), RINGS),
    "cloud": lambda: (kg.Cloud(RINGS), RINGS),
    "shells": shells,
}


def assert_no_zone_is_worse_than_linear(model, points, f):
    linear = LinearNDInterpolator(points, f(points))
    for radius in (1.3, 4, 12, 35):
        x = radius * unit_vectors(300, points.shape[1]) * np.linspace(0.85, 1.15, 300)[:, None]
        assert np.linalg.norm(model(x) - f(x)) < 1.3 * np.linalg.norm(linear(x) - f(x))


@pytest.mark.parametrize("name", DOMAINS)
def test_the_far_zone_does_not_ring(name, tmp_path):
    domain, points = DOMAINS[name]()
    kg.from_table([domain], dipole(points)).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    np.testing.assert_allclose(model(points), dipole(points), atol=1e-11)
    assert_no_zone_is_worse_than_linear(model, points, dipole)


def test_a_field_on_a_graded_mesh():
    directions = {"k": (1, 2), "at": kg.Mesh(RINGS, QUADS)}
    model = kg.interpolate(lambda k: k**2 * dipole(RINGS), directions, output_on="at", level=2)
    assert_no_zone_is_worse_than_linear(
        lambda x: model.on_product([[1.5], x])[0] / 1.5**2, RINGS, dipole
    )
    assert model.sobol().first[1] > 0.8


def test_a_smooth_field_keeps_the_accuracy_of_kernels():
    def f(x):
        return np.cos(x[:, 0] / 90) + x[:, 1] / 70

    x = 20 * unit_vectors(200, 2)
    model = kg.from_table([kg.Mesh(RINGS, QUADS)], f(RINGS))
    assert "elements" not in repr(model)
    np.testing.assert_allclose(model(x), f(x), atol=1e-5)


@pytest.mark.parametrize("name", DOMAINS)
def test_elements_reproduce_a_quadratic_with_its_derivatives(name):
    domain, points = DOMAINS[name]()
    direction, values = (
        unwrap(kg.Direction(domain)),
        np.random.default_rng(0).random((len(points), 1)),
    )
    sites = direction.hierarchy.sites(direction.hierarchy.depth - 1)
    elements = elements_if_ringing(unwrap(domain), sites, values, lambda x: 9 + x[:, :1])
    levels = wrap(kg.Direction, direction.with_pieces(direction.rows, [], elements))
    model = kg.SparseGrid([levels], 1).fit(lambda x: x[:, 0] * x[:, 1] + x[:, 0] ** 2)
    x = unit_vectors(50, points.shape[1]) * np.geomspace(1.5, 30, 50)[:, None]
    np.testing.assert_allclose(model(x), x[:, 0] * x[:, 1] + x[:, 0] ** 2, atol=1e-3)
    np.testing.assert_allclose(model.gradient(x)[:, :2], x[:, :2] @ [[2, 1], [1, 0]], atol=1e-3)
    for orders, exact in [((2, 0), 2), ((1, 1), 1), ((2, 1), 0)]:
        np.testing.assert_allclose(
            model.derivative(x, [*orders, 0][: x.shape[1]]), exact, atol=1e-3
        )


def test_a_cloud_stays_bounded_in_the_corners_of_its_box():
    model = kg.from_table([kg.Cloud(RINGS)], dipole(RINGS))
    corners = RADII[-1] * 0.99 * np.array([[1, 1], [-1, 1], [1, -0.7]])
    assert np.abs(model(corners)).max() < 2 * RADII[-1] ** -2


def test_a_surface_in_space():
    def lifted(x):
        return np.column_stack([x, x[:, 0] / 2])

    model = kg.from_table([kg.Mesh(lifted(RINGS), QUADS)], dipole(RINGS))
    assert_no_zone_is_worse_than_linear(lambda x: model(lifted(x)), RINGS, dipole)
