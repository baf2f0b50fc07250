"""Large budgets, which an adaptive grid reaches in few rounds, and the sums that a round needs."""

import warnings

import numpy as np
import pytest

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._sparse.adapt.noise import _effects
from kernelgrid._sparse.structure.incremental import GrowingSurpluses
from kernelgrid._sparse.structure.layout import PointMaker
from kernelgrid._sparse.structure.products import BlockProducts


def smooth(x):
    return 1 / (1 + x @ [0.9, 0.6, 0.4, 0.2, 0.1])


def built(f, dim, **goal):
    """The RMS error of a model, and the number of calls that it took."""
    calls = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "tol=")
        model = kg.interpolate(lambda x: calls.append(1) or f(x), [(0, 1)] * dim, **goal)
    x = np.random.default_rng(0).random((20_000, dim))
    return np.sqrt(np.mean((model(x) - f(x)) ** 2)), len(calls)


@pytest.mark.slow
def test_a_large_budget_takes_far_fewer_rounds_for_the_same_error():
    error, calls = built(smooth, 5, max_points=6000)
    careful_error, careful_calls = built(smooth, 5, max_points=6000, tol=1e-14)
    assert calls < careful_calls / 2
    assert error < 2.5 * careful_error


@pytest.mark.slow
def test_strides_do_not_pass_over_a_singular_corner():
    def corner(x):
        return (x[:, 0] + x[:, 1]) ** 0.3 * np.cos(x[:, 2])

    careful_error, _ = built(corner, 3, max_points=6000, tol=1e-14)
    assert built(corner, 3, max_points=6000)[0] < 3 * careful_error


def test_a_study_that_strides_resumes_to_the_same_grid(tmp_path):
    def interrupted(x):
        if len(x) > 300:
            raise KeyboardInterrupt
        return smooth(x)

    box, path = [(0, 1)] * 5, tmp_path / "study"
    with pytest.raises(KeyboardInterrupt):
        kg.interpolate(interrupted, box, max_points=6000, checkpoint=path)
    resumed = kg.interpolate(smooth, box, max_points=6000, checkpoint=path)
    unbroken = kg.interpolate(smooth, box, max_points=6000)
    np.testing.assert_array_equal(resumed.grid.points, unbroken.grid.points)
    np.testing.assert_allclose(resumed(resumed.grid.points), smooth(resumed.grid.points), 1e-12)


def test_products_and_marginals_are_those_of_the_listed_slots():
    directions = [(0, 1), kg.Direction((0, 1), warmup=2), kg.Ball([0, 0], 1)]
    grid, rng = unwrap(kg.SparseGrid(directions, 3)).grid, np.random.default_rng(0)
    counts = [sum(sizes) for sizes in grid.slots.sizes]
    numbers = PointMaker(grid.slots, [np.arange(float(count))[:, None] for count in counts])
    blocks = np.arange(len(grid.indices))[::-2]
    slots = numbers(0, grid.slots.size).astype(int)[grid.slots.rows(blocks)]
    products, terms = BlockProducts(grid, blocks), rng.random(len(slots))
    factors = [rng.random(count) for count in counts]
    is_constant = [hierarchy.starts_constant for hierarchy in grid.space.hierarchies]
    for j, marginal in enumerate(products.marginals(terms)):
        expected = np.bincount(slots[:, j], terms, counts[j])
        if is_constant[j]:
            expected[0], factors[j][0] = 0.0, 1.0
        np.testing.assert_allclose(marginal, expected)
    expected = np.prod([factor[slots[:, j]] for j, factor in enumerate(factors)], axis=0)
    np.testing.assert_allclose(products.multiply(factors), expected)


@pytest.mark.parametrize("outputs", [1, 9])
def test_growing_surpluses_on_small_and_large_levels(outputs):
    grid = unwrap(kg.SparseGrid([(0, 1), kg.Direction((0, 1), sites="dyadic")], 8)).grid
    values = np.random.default_rng(0).normal(size=(grid.slots.size, outputs))
    growing, surpluses = GrowingSurpluses(outputs), np.empty_like(values)
    for low, high in (0, 3), (3, 4), (4, 9):
        blocks = np.flatnonzero((low <= grid.indices.totals) & (grid.indices.totals < high))[::-1]
        rows = grid.slots.rows(blocks)
        surpluses[rows] = growing.add(grid, blocks, values[rows])
    np.testing.assert_allclose(surpluses, grid.hierarchize(values), atol=1e-8)


def test_the_effect_of_noise_on_a_block_is_that_of_the_whole_map():
    grid = unwrap(kg.SparseGrid([(0, 1)] * 3, 6)).grid
    variances = (grid.hierarchize(np.eye(grid.slots.size)) ** 2).sum(axis=1)
    sizes = np.diff(grid.slots.offsets)
    expected = np.add.reduceat(variances, grid.slots.offsets[:-1]) / sizes
    np.testing.assert_allclose(_effects(grid), np.sqrt(expected).repeat(sizes))
