"""The compiled means and variances of a process agree with the literal formulas."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._base.native.interpreter import interpret
from kernelgrid._regression import evaluation
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.features import FeatureTerm, Network
from kernelgrid._regression.covariances.local import LocalTerm
from kernelgrid._regression.covariances.smooth import SmoothTerm
from kernelgrid._regression.likelihood import jitter
from kernelgrid._regression.process import Process
from kernelgrid._regression.series import SmoothSeries

NAMES = 3


def axes_of(dim, degree=1):
    """The second axis has names."""
    return Axes(np.zeros(dim), np.ones(dim), NAMES * (np.arange(dim) == 1.0), degree)


def points_on(axes, count, reach, rng):
    numbers = rng.uniform(-reach, reach, (count, len(axes)))
    return np.where(axes.is_named, rng.integers(NAMES, size=numbers.shape), numbers)


def products(dim, decay, rng, weight=0.3, degree=1):
    """Its spectra are full matrices, whose diagonals fall by `decay` with each degree."""
    axes = axes_of(dim, degree)
    spectra = []
    for c in range(dim):
        size = NAMES if axes.is_named[c] else 6 + c
        root = np.eye(size) + 0.2 * rng.normal(size=(size, size))
        root *= np.sqrt(decay ** np.arange(size))[:, None]
        spectra.append(root @ root.T)
    local = LocalTerm(axes, rng.uniform(0.5, 6, dim), weight)
    return Covariance(axes, [SmoothTerm(axes, spectra), local])


def features(rng):
    axes = axes_of(3)
    shapes = (5, 3), (5, 4), (5, 4), (4,), (4, 3)
    curved = Network(*(rng.normal(size=shape) for shape in shapes))
    straight = Network.of_linear(rng.normal(size=(5, 1)))
    return Covariance(axes, [FeatureTerm(axes, curved, 0.7), FeatureTerm(axes, straight, 0.2)])


KERNELS = {
    "sum over centres": partial(products, 5, 0.5),
    "series": partial(products, 5, 1e-4),
    "series without a local term": partial(products, 3, 1e-3, weight=0.0, degree=3),
    "one axis": partial(products, 1, 0.3),
    "learned coordinates": features,
}


def random_process(kernel, count, columns, rng):
    centres = points_on(kernel.axes, count, 1, rng)
    coefficients = rng.normal(size=(count, columns))
    return Process(kernel, centres, coefficients, np.ones(columns), rng.uniform(0.01, 0.1, count))


def assert_literal(process, points):
    kernel, centres = process.kernel, process.centres
    across, prior, matrix = kernel(points, centres), kernel.diagonal(points), kernel(*[centres] * 2)
    matrix += np.diag(process.noise + jitter(len(centres)) * matrix.diagonal())
    expected = prior - np.einsum("ij,ji->i", across, np.linalg.solve(matrix, across.T))
    if process.precision is not None:
        root = np.linalg.cholesky(matrix) @ process.precision
        expected += (np.linalg.solve(root, across.T) ** 2).sum(axis=0)
    means, variances = process.values_and_variances(points)
    np.testing.assert_allclose(variances, expected, rtol=1e-8)
    rounding = 1e-14 * np.abs(across).max(axis=1, keepdims=True) * len(centres)
    for found in (means, process.values(points)):
        assert (np.abs(found - across @ process.coefficients) < rounding).all()


@pytest.fixture(params=["compiled", "interpreted", pytest.param("narrow", marks=pytest.mark.slow)])
def each_way(request, monkeypatch):
    """The narrow tiles are those of a processor without AVX-512."""
    if request.param == "narrow":
        monkeypatch.setattr(evaluation, "GROUPED_WIDTH", (0,) * 8)
    if request.param == "interpreted":
        for name in ("_of_products", "_of_features"):
            loop = getattr(evaluation, name).py_func
            monkeypatch.setattr(
                evaluation, name, lambda *x, loop=loop: interpret(loop, evaluation._widen(*x))
            )


@pytest.mark.usefixtures("each_way")
@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    ("centres", "columns", "queries"), [(1, 1, 5), (96, 2, 1), (203, 1, 70), (101, 5, 33)]
)
def test_means_and_variances_inside_and_beyond_the_axes(name, centres, columns, queries):
    rng = np.random.default_rng(centres)
    process = random_process(KERNELS[name](rng), centres, columns, rng)
    assert_literal(process, points_on(process.kernel.axes, queries, 1.5, rng))


@pytest.mark.usefixtures("each_way")
def test_centres_that_stand_for_more_runs():
    rng = np.random.default_rng(0)
    process = random_process(products(3, 0.3, rng), 110, 1, rng)
    precision = np.tril(0.1 * rng.normal(size=(110, 110))) + 2 * np.eye(110)
    assert_literal(replace(process, precision=precision), points_on(axes_of(3), 40, 1, rng))


@pytest.mark.parametrize("name", ["sum over centres", "series", "series without a local term"])
def test_a_series_is_taken_only_where_it_is_shorter(name):
    rng = np.random.default_rng(0)
    process = random_process(KERNELS[name](rng), 203, 1, rng)
    arrays = process.kernel.export(process.centres)
    series = SmoothSeries.of(arrays["factors"], np.abs(arrays["sizes"]), process.coefficients)
    if name.startswith("series"):
        assert series.cost < arrays["factors"].size / 3
    else:
        assert series is None


def test_a_point_has_the_same_answer_in_any_batch_and_thread():
    rng = np.random.default_rng(0)
    process = random_process(KERNELS["series"](rng), 150, 1, rng)
    points = points_on(process.kernel.axes, 5000, 1, rng)
    values, (_, variances) = process.values(points), process.values_and_variances(points)
    for rows in (slice(0), slice(1), slice(2490, 2510), slice(4999, None)):
        np.testing.assert_array_equal(process.values(points[rows]), values[rows])
        np.testing.assert_array_equal(
            process.values_and_variances(points[rows])[1], variances[rows]
        )


def test_exact_runs_whose_variances_are_near_rounding():
    """The variance is 1e-13 of the prior's, and the coefficients cancel in as many digits."""
    rng = np.random.default_rng(0)
    x = rng.random((110, 2))
    y = np.sin(x[:, 0] + 2 * x[:, 1])
    model = kg.from_samples([(0, 1)] * 2, x, y, noise=0)
    np.testing.assert_allclose(model(x), y, rtol=0, atol=1e-7)
    (process,) = unwrap(model).approximant.processes
    near = process.centres + 1e-4 * rng.normal(size=x.shape)
    points = np.vstack([process.centres, near, rng.uniform(-1.3, 1.3, (300, 2))])
    expected = process.variances(points)
    assert (expected / process.kernel.diagonal(points)).min() < 1e-12
    found = process.values_and_variances(points)[1]
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(expected), rtol=0.02)


def test_a_gaussian_is_right_to_rounding_at_every_distance():
    axes = axes_of(1)
    terms = [SmoothTerm(axes, [np.full((1, 1), 1e-300)]), LocalTerm(axes, np.full(1, 2**0.5), 1.0)]
    ones = np.ones((1, 1))
    process = Process(Covariance(axes, terms), 0 * ones, ones, ones[0], ones[0])
    t = np.append(np.linspace(0, 9.9, 2000), [30, 1e100])
    expected = np.exp(-(t**2))
    assert (np.abs(process.values(t[:, None])[:, 0] - expected) <= 1e-40 + 1e-13 * expected).all()
    np.testing.assert_allclose(process.values(t[:, None])[:, 0], expected, rtol=0, atol=5e-16)
