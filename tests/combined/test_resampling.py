"""A model's copy on the sparse grid, and the error that it states."""

import numpy as np
import pytest
from cases import uniform

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._combined.resampling import resample, uniform_space
from kernelgrid._inputs.domains.box import IntervalGeometry


def test_a_regression_keeps_its_names_scale_and_warp():
    def f(x):
        return x[:, 0] ** 2 * np.exp(x[:, 1])

    x = np.column_stack([10 ** uniform(40, 2)[:, 0], uniform(40, 2)[:, 1]])
    directions = {"k": kg.Interval(1, 10, log=True), "b": (0, 1)}
    model = kg.from_samples(directions, x, f(x), transform="log")
    copy, (error,) = resample(unwrap(model), tol=1e-4, max_points=500)
    assert error < 1e-4
    assert copy.approximant.size < 40  # The logarithm is linear in the unit coordinates.
    assert copy.values({"b": 0.5, "k": 3.0}, "raise") == pytest.approx([9 * np.exp(0.5)], rel=1e-3)


def test_the_stated_error_is_the_distance_of_each_output_that_is_kept():
    def f(x):
        return np.column_stack([x[:, 0], np.sin(7 * x[:, 0] * x[:, 1]), np.sin(30 * x[:, 0])])

    model = kg.interpolate(f, [(0, 1), (0, 1)], level=8)
    copy, (_, error) = resample(unwrap(model), tol=1e-9, max_points=40, outputs=2)
    x = uniform(20_000, 2)
    true = model(x)[:, 1]
    distance = np.sqrt(np.mean((copy.values(x, "raise")[:, 1] - true) ** 2)) / true.std()
    assert copy.shape == (2,)
    assert copy.approximant.size <= 40
    assert error == pytest.approx(distance, rel=0.2)


def test_one_direction_may_become_several():
    model = kg.interpolate(lambda x: 2 * x[:, 0] + x[:, 1], [kg.Box([0, 0], [1, 1])], level=3)
    space = uniform_space([IntervalGeometry(0, 1)] * 2)
    copy, _ = resample(unwrap(model), tol=1e-6, max_points=200, space=space)
    np.testing.assert_allclose(
        copy.statistics.sobol(pairs=False).first[:, 0], [0.8, 0.2], atol=1e-6
    )
