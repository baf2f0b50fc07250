"""The theory, against the paper's numbers, the definitions and measured convergence."""

import math

import literal
import numpy as np
import pytest
from cases import grid_levels, halton_levels, pair, uniform
from hypothesis import given
from hypothesis import strategies as st

import kernelgrid as kg
from kernelgrid import theory

MIXED = theory.Rates([2, 3.5, 4], [1, 2, 3], [1 / 2, 3 / 4, 3 / 4])
WEIGHTS = {
    "accuracy": (1.4456525, 1, 1),
    "dof": (1.20471042, 1, 1.5),
    "cost-benefit": (1.33856713, 1, 11 / 9),
}


@pytest.mark.parametrize("strategy", WEIGHTS)
def test_the_papers_weights_attain_its_best_rate(strategy):
    np.testing.assert_allclose(MIXED.weights(strategy), WEIGHTS[strategy], rtol=1e-7)
    assert MIXED.rate(strategy) == pytest.approx(MIXED.best_rate) == pytest.approx(5 / 6)


@pytest.mark.parametrize("strategy", WEIGHTS)
def test_a_grid_takes_a_strategy_from_its_directions(strategy):
    directions = [
        kg.Direction((-1, 1), kernel=kg.Wendland(1), sites="grid"),
        kg.Direction(kg.Ball([0, 0], 1), kernel=kg.Wendland(2), refinement=0.75),
        kg.Direction.from_levels(
            [uniform(3 + s, 3) for s in range(13)], 0.75 ** np.arange(13), kg.Wendland(2)
        ),
    ]
    indices = kg.SparseGrid(directions, 11, weights=strategy).indices
    assert sorted(map(tuple, indices)) == literal.index_set(WEIGHTS[strategy], 11)


def test_the_bounds_of_the_genz_experiment():
    rates = theory.Rates(3, [1] * 10, 0.5)
    assert rates.cost_bound([1] * 10) == pytest.approx((2.5, 27))
    assert rates.size_bound([1] * 10) == pytest.approx((2, 9, 10))
    assert rates.error_bound([1] * 9 + [0.5]) == pytest.approx((2**-1.25, 4, 9))


def test_derivatives_norms_and_losses():
    rates = theory.Rates([4, 5], [1, 2], [0.5, 0.25], tau=[1, 2], q=4, epsilon=0.25)
    np.testing.assert_allclose(rates.contraction, [0.5**2.5, 0.25**2.25])
    np.testing.assert_allclose(rates.weights("cost-benefit"), [1, 8.5 / 3.5])
    assert rates.best_rate == 1.125
    assert theory.Rates(4, 2, 0.5, q=1).best_rate == 2


@given(st.lists(st.floats(1, 2), min_size=3, max_size=3), st.booleans())
def test_the_range_holds_just_the_weights_that_attain_the_best_rate(weights, inside):
    lower, upper = MIXED.weight_range()
    weights = lower + (np.array(weights) - 1) * (upper - lower) if inside else np.array(weights)
    ratios = weights / weights[2]
    within = ((lower - 1e-12 <= ratios) & (ratios <= upper + 1e-12)).all()
    assert MIXED.rate(weights) <= MIXED.best_rate + 1e-12
    assert (MIXED.rate(weights) > MIXED.best_rate - 1e-11) == within


def test_the_size_bound_describes_the_counts():
    directions, weights = [kg.Direction((0, 1), sites="dyadic")] * 3, [1, 1, 1.5]
    base, power, _ = theory.Rates.from_directions(directions).size_bound(weights)
    constants = [
        kg.SparseGrid(directions, t, weights=weights).size / base**t / t**power for t in (60, 120)
    ]
    assert constants[0] == pytest.approx(constants[1], rel=0.05)


@pytest.mark.parametrize(
    ("options", "assumption"),
    [
        ({"sigma": 1}, "σ > n/2"),
        ({"mu": 1}, "0 < μ < 1"),
        ({"n": 1.5}, "positive whole number"),
        ({"q": 0.5}, "1 ≤ q ≤ ∞"),
        ({"tau": 0.5}, "whole number if q = ∞"),
        ({"tau": -1}, "τ ≥ 0"),
        ({"tau": 3}, "> ε"),
        ({"epsilon": 2.5}, "> ε"),
        ({"epsilon": -1}, "ε ≥ 0"),
        ({"tau": 3.25, "q": 2}, "sampling inequality"),
        ({"sigma": [3, 3], "n": [1, 1, 1]}, "one for each direction"),
    ],
)
def test_a_broken_assumption_is_named(options, assumption):
    with pytest.raises(ValueError, match=assumption):
        theory.Rates(**{"sigma": 3.5, "n": 2, "mu": 0.5, **options})


def test_an_unknown_strategy():
    with pytest.raises(ValueError, match="cost-benefit.*got 'best'"):
        kg.SparseGrid([(0, 1)], 2, weights="best")


def test_combination_coefficients():
    indices = literal.index_set([1, 1.4, 2, 1.1], 5)[::-1]
    expected = [literal.combination_coefficient(index, set(indices)) for index in indices]
    assert theory.combination_coefficients(indices).tolist() == expected
    indices = kg.SparseGrid([(0, 1)] * 40, 2).indices
    expected = [(-1) ** (2 - s) * math.comb(39, 2 - s) for s in indices.sum(axis=1)]
    assert theory.combination_coefficients(indices).tolist() == expected


@pytest.mark.parametrize("levels", [grid_levels(8), halton_levels(2, [4, 9, 20, 50])])
def test_the_nodal_basis(levels):
    ours, theirs = pair(*levels, 2, warmup=1)
    level, x = len(levels[0]) - 2, uniform(30, ours.dim)
    sites, basis = theory.nodal_basis(ours, level, x)
    order = np.lexsort(sites.T[::-1])
    for got, expected in zip((sites[order], basis[:, order]), theirs.nodal(level, x), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-11)


def test_the_level_table():
    direction = kg.Direction(
        (0, 4), kernel=kg.Wendland(1), sites="grid", overlap=6, trend=None, warmup=2
    )
    table = theory.level_table(direction, 8)
    assert [row.level for row in table] == list(range(-2, 9))
    for row in table:
        spacing, x = 4 / (row.sites - 1), np.arange(row.sites)
        matrix = literal.wendland(1, 1)(np.abs(np.subtract.outer(x, x)) / 3)
        expected = spacing / 2, spacing / 2, 3 * spacing, (matrix > 0).sum(1).mean()
        assert row[2:6] == pytest.approx(expected)
        assert row.condition == pytest.approx(np.linalg.cond(matrix), rel=0.03)
    assert "fill distance" in repr(table)


def test_the_fill_distance_of_a_square_lattice():
    row = theory.level_table(kg.Direction(kg.Box([0, 0], [1, 1]), sites="grid"), 2)[-1]
    assert row.fill_distance == pytest.approx(math.sqrt(2) / 8, rel=0.03)


def slope(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("dim", "levels", "overlap"), [(1, range(4, 10), 16), (2, range(3, 7), 12), (3, range(2, 5), 8)]
)
def test_the_error_falls_at_the_predicted_rate(dim, levels, overlap):
    """|x|^1.5 has just the smoothness that the kernel assumes, so the rate cannot be higher."""
    direction = kg.Direction(
        kg.Box([-1] * dim, [1] * dim),
        kernel=kg.Wendland(1),
        sites="grid",
        overlap=overlap,
        trend=None,
    )

    def f(x):
        return np.linalg.norm(x, axis=1) ** 1.5

    errors, sizes = [], []
    for level in levels:
        x = (2 * uniform(2000, dim) - 1) * np.geomspace(0.5, 2.0**-level, 2000)[:, None]
        errors.append(np.abs(kg.interpolate(f, [direction], level=level)(x) - f(x)).max())
        sizes.append(2 ** (dim * level))
    assert slope(sizes, errors) == pytest.approx(
        theory.Rates.from_directions([direction]).best_rate, rel=0.15
    )


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_a_sparse_grid_attains_the_predicted_rate():
    direction = kg.Direction((0, 1), kernel=kg.Wendland(1), sites="grid", overlap=6, trend=None)
    models = [
        kg.interpolate(lambda x: np.ones(len(x)), [direction] * 3, level=t) for t in range(2, 9)
    ]
    errors = [np.abs(model(uniform(5000, 3)) - 1).max() for model in models]
    assert slope([model.grid.size for model in models], errors) > theory.Rates.from_directions(
        [direction] * 3
    ).rate("accuracy")
