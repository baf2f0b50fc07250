"""Adaptive grids: the budget, the tolerance, hard functions and failed runs."""

import numpy as np
import pytest
from cases import (
    Recorder,
    borehole,
    halton_levels,
    in_ball,
    ishigami,
    relative_error,
    smooth,
    uniform,
    unlucky,
)

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._sparse.structure.incremental import GrowingSurpluses

MIXED = [
    kg.Direction(kg.Ball([0, 0], 1), warmup=1),
    kg.Direction((0, 1), sites="grid", trend=None),
    kg.Cloud(np.linspace(0, 1, 200)),
    kg.Direction.from_levels(
        [[0, 1], [0.2, 0.5, 0.8], [0, 0.3, 0.6, 1]], [2, 1, 0.8], kg.Wendland(1), warmup=1
    ),
]


@pytest.mark.parametrize(
    ("directions", "budget"),
    [
        ([(0, 1)] * 4, 1),
        ([(0, 1)] * 4, 7),
        ([(0, 1)] * 2, 333),
        (MIXED, 2000),
        ([(0, 1)], 100),
        ([kg.Ball([0, 0], 1)], 150),
    ],
)
@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_the_budget_is_kept_and_used(directions, budget):
    f = Recorder()
    model = kg.interpolate(f, directions, max_points=budget)
    assert 0.95 * budget <= len(f.points) <= budget
    assert model.grid.size >= len(f.points) - max(10, 0.05 * budget)
    assert len(np.unique(f.points, axis=0)) == len(f.points)
    np.testing.assert_allclose(model(f.points), model.grid.fit(smooth)(f.points), atol=1e-9)


def test_growing_surpluses_are_those_of_a_whole_fit():
    directions = [*MIXED, kg.Direction((0, 1), sites="dyadic")]
    sparse = kg.SparseGrid(directions, 8, weights=[3, 3, 1, 3, 2])
    grid, values = (
        unwrap(sparse).grid,
        np.column_stack([smooth(sparse.points), sparse.points[:, 0]]),
    )
    expected, growing = grid.hierarchize(values.copy()), GrowingSurpluses(2)
    for blocks in np.array_split(np.argsort(sparse.indices.sum(axis=1), kind="stable"), 5):
        rows = grid.slots.rows(blocks)
        np.testing.assert_allclose(
            growing.add(grid, blocks, grid.spread(values)[rows]), expected[rows], atol=1e-10
        )


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_tolerance_is_met_without_waste(tol):
    model = kg.interpolate(borehole, [(0, 1)] * 8, tol=tol)
    assert model.error_estimate <= tol
    assert tol / 100 < relative_error(model, borehole, uniform(1000, 8)) < 1.5 * tol


def test_a_budget_that_ends_first_warns():
    with pytest.warns(RuntimeWarning, match="tol=1e-09 was not met.*after 100 runs"):
        kg.interpolate(borehole, [(0, 1)] * 8, tol=1e-9, max_points=100)


@pytest.mark.parametrize(("options", "most"), [({"max_points": 1000}, 10), ({"level": 5}, 50)])
def test_the_error_estimate(options, most):
    model = kg.interpolate(smooth, [(0, 1)] * 6, **options)
    assert 0.5 < model.error_estimate / relative_error(model, smooth, uniform(1000, 6)) < most


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e200])
def test_outputs_of_any_size_count_alike(scale):
    def f(x, scale=1.0):
        return np.column_stack(
            [1e8 + np.sin(5 * x[:, 0]), scale * np.cos(4 * x[:, 1] * x[:, 2]), 0 * x[:, 0]]
        )

    model, x = kg.interpolate(lambda x: f(x, scale), [(0, 1)] * 3, tol=1e-4), uniform(500, 3)
    assert np.abs(model(x) / [1, scale, 1] - f(x)).std(axis=0).max() < 1e-4
    assert model.grid.size < 1000


ANCHOR = kg.SparseGrid([(-np.pi, np.pi)], 1).points[:, 0]


@pytest.mark.parametrize(
    ("f", "dim"),
    [
        (ishigami, 3),
        (lambda x: np.prod(np.sin(x / 2), axis=1), 4),
        (lambda x: np.prod(x - ANCHOR[0], axis=1), 4),
        (lambda x: x[:, 0] + np.prod(x[:, 1:3] - ANCHOR[0], axis=1), 5),
        (
            lambda x: (
                np.cos(x[:, 0] / 3)
                + np.prod((x[:, 1:] - ANCHOR[0]) * (x[:, 1:] - ANCHOR[1]), axis=1)
            ),
            3,
        ),
        (lambda x: np.maximum(x[:, 0] + x[:, 1] - 3.5, 0) ** 4, 2),
        (lambda x: x[:, 0] + np.maximum(x[:, 1] + x[:, 2] - 3.5, 0) ** 3, 3),
        (lambda x: x[:, 0] + (x[:, 1] - ANCHOR[0]) * np.sin(3 * x[:, 2]) * np.exp(x[:, 3] / 6), 4),
        (lambda x: x[:, 0] + np.prod(x[:, 1:3] - ANCHOR[0], axis=1) * np.cos(2 * x[:, 3]), 6),
        (lambda x: x[:, 2:].sum(axis=1) + np.maximum(x[:, 0] - 1, 0) ** 3 * np.sin(2 * x[:, 1]), 8),
    ],
)
def test_functions_that_hide_along_the_first_sites(f, dim):
    model = kg.interpolate(f, [(-np.pi, np.pi)] * dim, tol=1e-3)
    assert relative_error(model, f, np.pi * (2 * uniform(1000, dim) - 1)) < 2e-3


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.minimum(x[:, 0] * x[:, 1] + x[:, 2], 1.4),
        lambda x: np.exp(x[:, 0] * x[:, 1]) + 20 * np.maximum(x - 0.6, 0).prod(axis=1),
    ],
)
def test_a_feature_in_one_corner_is_found(f):
    model = kg.interpolate(f, [(0, 1)] * 3, tol=0.02)
    assert relative_error(model, f, uniform(2000, 3)) < 0.03


def test_a_level_whose_sites_miss_a_kink_is_not_the_last():
    def f(x):
        return np.abs(x[:, 0] - 0.3) * np.abs(x[:, 1] - 0.7) + x[:, 2]

    assert relative_error(kg.interpolate(f, [(0, 1)] * 3, tol=1e-3), f, uniform(2000, 3)) < 1.5e-3


@pytest.mark.parametrize("goal", [{"level": 4}, {"max_points": 50}])
def test_a_function_of_one_point_that_keeps_the_shape_of_a_batch(goal):
    def f(x):
        return x / np.linalg.norm(x)

    with pytest.warns(RuntimeWarning, match="erratic.*vectorized=False"):
        kg.interpolate(f, [(1, 2)] * 3, **goal)
    model = kg.interpolate(lambda x: np.apply_along_axis(f, 1, x), [(1, 2)] * 3, **goal)
    np.testing.assert_allclose(model([1.2, 1.9, 1.5]), f(np.array([1.2, 1.9, 1.5])), atol=1e-3)


def test_a_budget_is_not_spent_on_poor_blocks_while_few_good_ones_are_open():
    def f(x):
        return np.cos(2 * x[:, 0]) + 10 * np.maximum(x[:, 1] - 0.6, 0) ** 3 * np.sin(12 * x[:, 2])

    model = kg.interpolate(f, [(0, 1)] * 4, max_points=1000)
    assert relative_error(model, f, uniform(1000, 4)) < 5e-4


def test_a_constant_ends():
    with pytest.warns(RuntimeWarning, match="all runs gave the same value.*and no tol"):
        model = kg.interpolate(lambda x: np.full(len(x), 0.1), [(0, 1)] * 3, tol=1e-6)
    assert model([0.3] * 3) == 0.1
    assert model.grid.size < 400


def test_five_inputs_of_a_hundred():
    active = [3, 17, 40, 71, 99]

    def f(x):
        return smooth(x[:, active])

    model = kg.interpolate(f, [(0, 1)] * 100, max_points=1500)
    alone = kg.interpolate(smooth, [(0, 1)] * 5, max_points=1000)
    assert relative_error(model, f, uniform(500, 100)) < relative_error(
        alone, smooth, uniform(500, 5)
    )
    assert sorted(np.argsort(model.suggested_weights())[:5]) == active


def test_suggested_weights_follow_the_decay():
    def f(x):
        return (1 / (x + np.array([0.1, 1, 10]))).prod(axis=1)

    weights = kg.interpolate(f, [(0, 1)] * 3, max_points=500).suggested_weights()
    assert 1 == weights[0] < weights[1] < weights[2]
    even = kg.SparseGrid([(0, 1)] * 3, 6)
    grids = [kg.SparseGrid([(0, 1)] * 3, level, weights=weights) for level in range(20)]
    weighted = [grid for grid in grids if grid.size <= even.size][-1]
    errors = [relative_error(grid.fit(f), f, uniform(500, 3)) for grid in (weighted, even)]
    assert errors[0] < errors[1] / 2


def test_given_sites_can_run_out():
    model = kg.interpolate(smooth, [kg.Cloud(uniform(9, 2)), kg.Cloud([1, 2, 4])], max_points=100)
    assert model.grid.size == 27


def test_an_ill_conditioned_level_ends_its_direction_only():
    levels, _ = halton_levels(1, [2, 4, 400])
    bad = kg.Direction.from_levels(levels, [2, 1, 5], kg.Wendland(3))
    with pytest.warns(RuntimeWarning, match="direction 0: level 2 .*Refinement stops"):
        model = kg.interpolate(smooth, [bad, (0, 1)], max_points=1000)
    assert model.grid.indices[:, 0].max() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say how far to go"),
        ({"level": 2, "tol": 0.1}, "expected either"),
        ({"max_points": 9, "weights": [1]}, "weights need a level"),
        ({"max_points": 0}, "at least 1"),
        ({"max_points": 1}, "coarsest grid of these directions has 2"),
        ({"tol": 1e-17}, "rounding"),
    ],
)
def test_bad_goals(options, message):
    with pytest.raises(ValueError, match=message):
        kg.interpolate(smooth, [kg.Direction((0, 1), sites="grid")], **options)


@pytest.mark.parametrize("seed", range(4))
def test_one_failure_in_a_hundred_costs_little(seed):
    def f(x):
        return np.where(unlucky(x, 0.01, seed), np.nan, borehole(x))

    with pytest.warns(RuntimeWarning, match=r"\d+ of 1,000 runs failed"):
        model = kg.interpolate(f, [(0, 1)] * 8, max_points=1000)
    clean, x = kg.interpolate(borehole, [(0, 1)] * 8, max_points=1000), uniform(1000, 8)
    assert relative_error(model, borehole, x) < 3 * relative_error(clean, borehole, x)


@pytest.mark.parametrize("run", [0, 1, 5])
@pytest.mark.parametrize("directions", [[(0, 1)] * 3, [kg.Ball([0, 0], 1), MIXED[3]]])
def test_a_hole_on_a_coarse_level_makes_no_spike(run, directions):
    grid = kg.SparseGrid(directions, 6)

    def f(point):
        if (point == grid.points[run]).all():
            raise RuntimeError("the mesh is tangled")
        return smooth(point)

    with pytest.warns(RuntimeWarning, match="1 of .* failed.*RuntimeError: the mesh is tangled"):
        model = kg.interpolate(f, directions, level=6, vectorized=False)
    x, others = np.abs(in_ball(500, 3)), np.delete(grid.points, run, axis=0)
    assert relative_error(model, smooth, x) < 3 * relative_error(grid.fit(smooth), smooth, x)
    np.testing.assert_allclose(
        model(others), grid.fit(smooth)(others), atol=0.02 if directions[1] is MIXED[3] else 1e-9
    )


def test_a_batch_that_raises_loses_only_the_run_at_fault():
    tried = Recorder()

    def f(x):
        values = tried(x)
        if unlucky(x, 0.02).any():
            raise ArithmeticError("diverged")
        return values

    with pytest.warns(RuntimeWarning, match="diverged") as caught:
        model = kg.interpolate(f, [(0, 1)] * 4, max_points=400)
    failed = unlucky(np.unique(tried.points, axis=0), 0.02)
    assert str(caught[0].message).startswith(f"{failed.sum()} of {len(failed)} runs")
    assert len(model.failed_points) == failed.sum()


@pytest.mark.parametrize("budget", [3, 1000])
def test_if_the_first_runs_all_fail_the_users_error_is_raised(budget):
    def simulator(point):
        raise KeyError("no licence")

    f = Recorder(simulator)
    with pytest.raises(KeyError, match="no licence") as caught:
        kg.interpolate(f, [(0, 1)] * 4, max_points=budget, vectorized=False)
    assert caught.traceback[-1].name == "simulator"
    assert len(f.points) <= 8


def test_nan_everywhere_names_a_point():
    with pytest.raises(ValueError, match=r"f at \[0.55\]: the value is nan"):
        kg.interpolate(lambda x: np.nan * x[:, 0], [(0, 1)], max_points=100)


def test_a_function_of_one_point_is_refused():
    with pytest.raises(ValueError, match="vectorized=False"):
        kg.interpolate(lambda x: np.array([x[0], x[-1]]), [(0, 1)] * 2, max_points=100)


@pytest.mark.parametrize("options", [{"max_points": 500}, {"level": 7}])
def test_finished_runs_are_reachable_from_an_exception(options):
    def interrupted(x):
        if len(f.points) > 60:
            raise KeyboardInterrupt
        return smooth(x)

    f = Recorder(interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        kg.interpolate(f, [(0, 1)] * 3, **options)
    runs = caught.value.runs
    np.testing.assert_array_equal(runs.points, np.concatenate(f.batches[:-1]))
    np.testing.assert_allclose(runs.values, smooth(runs.points))
