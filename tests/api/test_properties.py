"""Properties that hold for any mix of directions."""

import numpy as np
import pytest
from cases import in_ball, rough, smooth, uniform
from hypothesis import given
from hypothesis import strategies as st
from literal import product_points

import kernelgrid as kg

CLOUD = np.vstack([uniform(40, 2, seed=5), [[0, 0], [1, 1]]])
DOMAINS = {
    "interval": (kg.Interval(0, 1), lambda n: uniform(n, 1)),
    "log": (kg.Interval(0.01, 1, log=True), lambda n: 0.01 + 0.99 * uniform(n, 1, 1)),
    "box": (kg.Box([0, 0], [1, 2]), lambda n: uniform(n, 2, 2)),
    "ball": (kg.Ball([0, 0, 0], 1), lambda n: in_ball(n, 3)),
    "cloud": (kg.Cloud(CLOUD), lambda n: uniform(n, 2, 3)),
}
SITES = {
    "interval": ["auto", "dyadic", "grid", "halton", "farthest"],
    "log": ["auto", "dyadic"],
    "box": ["auto", "dyadic", "grid", "halton"],
    "ball": ["auto", "halton"],
    "cloud": ["auto"],
}


@st.composite
def cases(draw, trends=("auto", None, 0, 2)):
    """Directions, their weights, a level, and queries for each direction."""
    kinds = draw(st.lists(st.sampled_from(list(DOMAINS)), min_size=1, max_size=3))
    directions = [
        kg.Direction(
            DOMAINS[kind][0],
            sites=draw(st.sampled_from(SITES[kind])),
            kernel=draw(st.sampled_from([None, kg.Wendland(0), kg.Wendland(1), kg.Wendland(2)])),
            trend=draw(st.sampled_from(trends)),
            warmup=draw(st.integers(0, 1)),
        )
        for kind in kinds
    ]
    weights = [draw(st.sampled_from([1, 1.3, 2])) for _ in kinds]
    return directions, weights, draw(st.integers(0, 3)), [DOMAINS[kind][1](19) for kind in kinds]


@given(cases())
def test_it_interpolates(case):
    directions, weights, level, _ = case
    grid = kg.SparseGrid(directions, level, weights=weights)
    assert len(np.unique(grid.points, axis=0)) == grid.size
    some = grid.points[:: 1 + grid.size // 500]
    np.testing.assert_allclose(grid.fit(smooth)(some), smooth(some), atol=1e-9)


@given(cases(), st.floats(-3, 3))
def test_it_is_linear(case, factor):
    directions, weights, level, queries = case
    grid, x = kg.SparseGrid(directions, level, weights=weights), np.hstack(queries)
    combined = grid.fit(lambda p: smooth(p) + factor * np.exp(p[:, 0]))(x)
    apart = grid.fit(smooth)(x) + factor * grid.fit(np.exp(grid.points[:, 0]))(x)
    np.testing.assert_allclose(combined, apart, atol=1e-9)


@given(cases())
@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_the_order_of_directions_does_not_matter(case):
    directions, weights, level, queries = case
    columns = np.split(
        np.arange(np.hstack(queries).shape[1]), np.cumsum([d.dim for d in directions])
    )
    back = np.argsort(np.concatenate(columns[::-1]))
    one = kg.interpolate(smooth, directions, level=level, weights=weights)
    two = kg.interpolate(
        lambda p: smooth(p[:, back]), directions[::-1], level=level, weights=weights[::-1]
    )
    np.testing.assert_allclose(one(np.hstack(queries)), two(np.hstack(queries[::-1])), atol=1e-9)


@given(st.integers(0, 1000))
@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_the_order_of_sites_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    lattice = np.indices((5, 5)).reshape(2, -1).T / 4  # Full of ties.
    levels = [CLOUD[:5], CLOUD[:12], CLOUD]

    def build(shuffle):
        explicit = kg.Direction.from_levels(map(shuffle, levels), [1, 0.6, 0.3], kg.Wendland(1))
        return kg.interpolate(rough, [kg.Cloud(shuffle(lattice)), explicit], level=2)

    x = uniform(20, 4)
    np.testing.assert_allclose(build(rng.permutation)(x), build(np.asarray)(x), atol=1e-12)


@given(cases(trends=("auto",)), st.floats(-1e6, 1e6))
def test_the_default_trend_reproduces_constants(case, constant):
    directions, weights, level, queries = case
    model = kg.interpolate(
        lambda p: np.full(len(p), constant), directions, level=level, weights=weights
    )
    np.testing.assert_allclose(model(np.hstack(queries)), constant, rtol=1e-9, atol=1e-300)


@given(cases())
@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_a_product_agrees_with_its_points(case):
    directions, weights, level, queries = case
    model = kg.interpolate(
        lambda p: np.stack([smooth(p), p[:, 0]], 1), directions, level=level, weights=weights
    )
    sets = [points[: 2 + 3 * j] for j, points in enumerate(queries)]
    values = model.on_product(sets)
    assert values.shape == (*map(len, sets), 2)
    np.testing.assert_allclose(values.reshape(-1, 2), model(product_points(sets)), atol=1e-9)
