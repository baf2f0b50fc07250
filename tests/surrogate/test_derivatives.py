"""Derivatives, against differences of the model, closed forms and the paper's rates."""

import numpy as np
import pytest
from cases import smooth, uniform
from geometry import DOMAINS, wavy

import kernelgrid as kg
from kernelgrid._kernels.families import radial


def differences(function, x, step=1e-5):
    steps = step * np.eye(x.shape[1])
    return np.stack([function(x + s) - function(x - s) for s in steps], axis=-1) / (2 * step)


@pytest.mark.parametrize("kind", DOMAINS)
def test_gradients_and_second_derivatives_on_every_domain(kind):
    domain, inside, _ = DOMAINS[kind]
    model = kg.interpolate(
        lambda x: np.stack([wavy(x), x[:, -1] ** 2], 1),
        [domain, (0, 1)],
        level=11 if domain.dim == 1 else 9,
    )
    x = np.vstack(
        [np.hstack([inside, uniform(100, 1)])[:20], model.grid.points[:: model.grid.size // 9]]
    )
    gradient, units = model.gradient(x), np.eye(x.shape[1], dtype=int)
    np.testing.assert_allclose(
        gradient, differences(lambda p: model(p, outside="extrapolate"), x), atol=2e-6
    )
    np.testing.assert_allclose(model.gradient(x[0]), gradient[0], atol=1e-12)
    for c, unit in enumerate(units):
        np.testing.assert_allclose(model.derivative(x, unit), gradient[..., c], atol=1e-9)
    if kind not in ("sphere", "simplex"):  # Off these, a gradient is that of a point on them.
        second = differences(lambda p: model.gradient(p, outside="extrapolate")[..., 0], x, 1e-6)
        for c, unit in enumerate(units):
            np.testing.assert_allclose(
                model.derivative(x, units[0] + unit), second[..., c], atol=1e-5
            )


def test_on_a_sphere_the_gradient_is_tangential_and_the_laplacian_is_beltramis():
    sphere, x, _ = DOMAINS["sphere"]
    model = kg.interpolate(lambda p: p[:, 0] * p[:, 1], [sphere], level=3)
    normal = x - sphere.center
    np.testing.assert_allclose((model.gradient(x) * normal).sum(axis=1), 0, atol=1e-12)
    laplacian = sum(model.derivative(x, 2 * unit) for unit in np.eye(3, dtype=int))
    np.testing.assert_allclose(laplacian, -6 / sphere.radius**2 * model(x), atol=1e-10)


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_high_orders_in_the_users_units():
    model = kg.interpolate(
        lambda x: np.log(x[:, 0]) ** 2 * x[:, 1] ** 3,
        [kg.Interval(1e-3, 9, log=True), (0, 1e3)],
        level=6,
    )
    assert model.derivative([2, 70], [3, 2]) == pytest.approx((4 * np.log(2) - 6) / 8 * 6 * 70)
    assert model.derivative([2, 70], [0, 0]) == model([2, 70])
    assert kg.interpolate(smooth, [(0, 1)] * 2, level=1).derivative([0.1, 0.2], [1, 1]) == 0


@pytest.mark.parametrize("kernel", [kg.Wendland(1), kg.Wendland(2), kg.Matern(1.5), kg.Matern(2.5)])
def test_the_highest_order_is_right_also_at_the_sites(kernel):
    direction = kg.Direction(
        kg.Box([0, 0], [1, 1]), kernel=kernel, sites="grid", overlap=3, trend=None
    )
    model, order = kg.interpolate(smooth, [direction], level=2), radial(kernel).smoothness
    x = np.vstack([uniform(5, 2), model.grid.points])
    lower = differences(
        lambda p: model.derivative(p, [order - 1, 0], outside="extrapolate"), x, 1e-7
    )
    for c, orders in enumerate([[order, 0], [order - 1, 1]]):
        np.testing.assert_allclose(
            model.derivative(x, orders), lower[:, c], atol=1e-4 * np.abs(lower).max()
        )


@pytest.mark.parametrize("order", [1, 2])
def test_the_papers_rate_for_derivatives(order):
    direction = kg.Direction((-1, 1), kernel=kg.Wendland(2), sites="grid", overlap=16, trend=None)
    errors, levels = [], np.arange(5, 10)
    for level in levels:
        x = np.geomspace(0.5, 0.05 * 2.0**-level, 500)
        model = kg.interpolate(lambda p: np.abs(p[:, 0]) ** 2.5, [direction], level=level)
        errors.append(
            np.abs(model.derivative(x, [order]) - [2.5, 3.75][order - 1] * x ** (2.5 - order)).max()
        )
    predicted = kg.theory.Rates.from_directions([direction], tau=order).best_rate
    assert -np.polyfit(levels, np.log2(errors), 1)[0] == pytest.approx(predicted, rel=0.15)


def test_bad_orders():
    model = kg.interpolate(
        smooth, {"a": kg.Direction((0, 1), kernel=kg.Wendland(0)), "b": (0, 1)}, level=2
    )
    assert np.isfinite(model.derivative([0.5, 0.5], [0, 2]))
    for call, message in [
        (lambda: model.gradient([0.5, 0.5]), r"direction 'a' .* kernel=Wendland\(k=1\)"),
        (lambda: model.derivative([0.5, 0.5], [0, 7]), r"kernel=Matern\(nu=4.5\)"),
        (lambda: model.derivative([0.5, 0.5], [1]), "must be 2 numbers"),
        (lambda: model.derivative([0.5, 0.5], [0, -1]), "whole number"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
