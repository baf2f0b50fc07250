"""The planner, the error estimate and the filling of failed runs, each on its own."""

import copy

import numpy as np
import pytest
from cases import relative_error, smooth, uniform

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._sparse.adapt.energies import block_energies
from kernelgrid._sparse.adapt.failed_runs import _influence, fill_failed_runs
from kernelgrid._sparse.adapt.frontier import Frontier
from kernelgrid._sparse.adapt.observations import Observations
from kernelgrid._sparse.adapt.planner import Planner
from kernelgrid._sparse.adapt.prediction import predict_log_norms
from kernelgrid._sparse.adapt.vanishing import VanishingBlocks
from kernelgrid._surrogate.outputs import ErrorNorm

CUBE = [(0, 1)] * 3


def observed(f, level=4):
    """A fixed grid, and what a planner has seen of `f` on it."""
    sparse = kg.SparseGrid(CUBE, level)
    grid, seen = unwrap(sparse).grid, Observations(1, ErrorNorm())
    values = f(sparse.points)[:, None]
    seen.absorb(grid, np.arange(len(grid.indices)), values, np.zeros(len(values), dtype=bool))
    return grid, seen


def test_the_frontier_is_the_next_total_level():
    grid, frontier = unwrap(kg.SparseGrid(CUBE, 3)).grid, Frontier([9] * 3)
    frontier.follow(grid.indices)
    expected = {index for index in np.ndindex(5, 5, 5) if sum(index) == 4}
    assert set(map(tuple, frontier.candidates.dense().tolist())) == expected


def test_the_norms_of_a_product_are_predicted_exactly():
    grid, frontier = unwrap(kg.SparseGrid(CUBE, 4)).grid, Frontier([9] * 3)
    frontier.follow(grid.indices)
    rates, candidates = np.array([-1.0, -2.0, -0.5]), frontier.candidates.dense()
    log_norms = grid.indices.dense() @ rates
    predicted = predict_log_norms(frontier.candidates, frontier.parents, grid, log_norms)
    mixed = (candidates > 0).sum(axis=1) > 1
    np.testing.assert_allclose(predicted[mixed], candidates[mixed] @ rates)


def test_a_block_far_below_one_above_it_vanishes():
    grid = unwrap(kg.SparseGrid(CUBE, 3)).grid
    indices = grid.indices.dense()
    accident = (indices == [1, 1, 0]).all(axis=1)
    found = VanishingBlocks(grid, np.where(accident, -30.0, -1.0 * indices.sum(axis=1)))
    np.testing.assert_array_equal(found.vanishing, accident)
    assert found.corrected_log_norms()[accident] == -3


def test_the_planner_refines_the_input_that_is_not_resolved():
    grid, seen = observed(lambda x: x[:, 0] + np.abs(x[:, 1] - 0.4) + x[:, 2])
    assert Planner(grid.space).choose(grid, seen, 1, 100).blocks.dense().tolist() == [[0, 5, 0]]


@pytest.mark.parametrize(("least", "room"), [(1, 3), (20, 25), (30, 1000)])
def test_a_round_keeps_its_bounds_and_the_set_closed(least, room):
    grid, seen = observed(smooth)
    joined = grid.indices.joined(Planner(grid.space).choose(grid, seen, least, room).blocks)
    assert (
        least <= kg.SparseGrid.from_indices(CUBE, joined.dense()).size - grid.samples.size <= room
    )


def test_the_planner_stops_without_room_or_at_the_tolerance():
    grid, seen = observed(smooth, level=9)
    assert Planner(grid.space).choose(grid, seen, 1, 0) is None
    assert Planner(grid.space).choose(grid, seen, 1, 999, tol=0.1) is None
    assert Planner(grid.space).choose(grid, seen, 1, 999, tol=1e-13) is not None


def test_a_copy_of_the_planner_chooses_the_same():
    grid, seen = observed(smooth)
    planner = Planner(grid.space)
    trial = copy.deepcopy(planner).choose(grid, seen, 9, 99).blocks
    np.testing.assert_array_equal(trial.dense(), planner.choose(grid, seen, 9, 99).blocks.dense())


def test_the_energy_of_a_linear_block_is_its_mean_square():
    sparse = kg.SparseGrid([(0, 1)], 1)
    grid, (first, _) = unwrap(sparse).grid, sparse.points[:, 0]
    energies = block_energies(grid, grid.hierarchize(sparse.points.copy()), np.arange(2))
    np.testing.assert_allclose(energies[:, 0], [first**2, 1 / 12 + (first - 0.5) ** 2], rtol=0.01)


def test_the_estimate_ignores_scale_and_shift_and_follows_the_error():
    ratios = []
    for budget in (100, 400):
        grid = kg.interpolate(smooth, CUBE, max_points=budget).grid
        model, moved = grid.fit(smooth), grid.fit(lambda x: 1e3 + 50 * smooth(x))
        assert moved.error_estimate == pytest.approx(model.error_estimate, rel=1e-3)
        ratios.append(model.error_estimate / relative_error(model, smooth, uniform(2000, 3)))
    assert 0.5 < min(ratios) <= max(ratios) < 100


def test_the_influence_of_a_value_is_its_hierarchised_unit_vector():
    uneven = kg.Direction.from_levels([[0, 1], [0.2, 0.5], [0, 0.3, 1]], [2, 1, 1], kg.Wendland(1))
    grid = unwrap(kg.SparseGrid([(0, 1), uneven, kg.Ball([0, 0], 1)], 3)).grid
    failed = np.array([0, 3, grid.samples.size - 1])
    expected = grid.hierarchize(np.eye(grid.samples.size)[:, failed].copy())
    np.testing.assert_allclose(_influence(grid, failed).toarray(), expected, atol=1e-12)


def test_a_failed_run_of_a_polynomial_gets_its_true_value():
    sparse = kg.SparseGrid(CUBE, 6)
    grid, x = unwrap(sparse).grid, sparse.points
    values, failed = (1 + x[:, :1] * x[:, 1:2] + x[:, 2:] ** 2), np.array([1, 4, 30])
    exact = grid.hierarchize(values.copy())
    values[failed] = 0.0
    filled = fill_failed_runs(grid, grid.hierarchize(values), failed)
    np.testing.assert_allclose(filled, exact, atol=1e-6)
