"""Every fast path against the paper's combination formula."""

import pickle

import literal
import numpy as np
import pytest
from cases import Recorder, grid_levels, halton_levels, pair, rough, smooth, uniform

import kernelgrid as kg
from kernelgrid._base.facade import unwrap


def check(pairs, level, weights=None, f=rough):
    ours, theirs = zip(*pairs, strict=True)
    grid = kg.SparseGrid(ours, level, weights=weights)
    indices = literal.index_set(weights or [1] * len(ours), level)
    assert sorted(map(tuple, grid.indices)) == sorted(indices)
    assert grid.size == literal.count_points(theirs, indices)
    model = grid.fit(f)
    x = uniform(37, sum(d.dim for d in ours))
    expected = literal.combination(theirs, indices, f, x)
    np.testing.assert_allclose(model(x), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose([model(point) for point in x[:3]], expected[:3], rtol=0, atol=1e-9)
    return model


@pytest.mark.parametrize("f", [smooth, rough])
def test_one_two_and_three_dimensions_with_weights_and_warmup(f):
    pairs = [
        pair(*grid_levels(5), 1, warmup=2),
        pair(*halton_levels(2, [3, 7, 14, 30, 60]), 2, warmup=1),
        pair(*halton_levels(3, [4, 9, 20, 45]), 2, warmup=1),
    ]
    check(pairs, 3, [1.45, 1, 1.2], f)


@pytest.mark.parametrize(
    ("dim", "k"), [(d, k) for d in (1, 2, 3, 4, 5) for k in range(4 - (d > 3))]
)
def test_wendland_has_the_form_of_its_dimension(dim, k):
    check([pair(*halton_levels(dim, [5, 12, 30]), k)], 2)


@pytest.mark.parametrize("trend", [0, 1, 2])
def test_trend(trend):
    line = [np.linspace(0, 1, 2**s + 1) for s in range(1, 5)], [2, 1, 0.5, 0.25]
    check(
        [pair(*line, 2, trend=trend), pair(*halton_levels(2, [9, 20, 45, 90]), 1, trend=trend)], 3
    )


@pytest.mark.parametrize(
    ("pairs", "level"),
    [
        (lambda: [pair(*grid_levels(10), 2)] * 2, 9),
        (lambda: [pair(*grid_levels(9), 1, trend=1), pair(*grid_levels(9), 3)], 8),
        (
            lambda: [
                pair(*halton_levels(2, [90, 300, 700]), 2, warmup=1),
                pair(*grid_levels(2), 1),
            ],
            1,
        ),
        (lambda: [pair(*grid_levels(3), 1), pair(*halton_levels(3, [5, 150, 600]), 1, trend=1)], 2),
    ],
)
def test_fine_levels(pairs, level):
    model = check(pairs(), level)
    assert any(part.direction is not None for part in unwrap(model.grid).parts)


@pytest.mark.slow
def test_a_level_that_is_solved_iteratively():
    check([pair(*halton_levels(2, [200, 2600], 3), 1)], 1)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_level_that_adds_a_few_close_sites(dim, monkeypatch):
    monkeypatch.setattr("kernelgrid._sparse.levels.stage.DENSE_LIMIT", 100)
    sites = uniform(300, dim) if dim == 2 else np.cumsum(0.2 + uniform(300, 1), axis=0) / 210
    sites = np.random.default_rng(0).permutation(sites)
    ours, theirs = pair([sites[:3], sites[:280], sites], [1, 1e-4, 0.7 * 300 ** (-1 / dim)], 1)
    model, x = kg.SparseGrid([ours], 2).fit(rough), sites + 1e-4
    assert 25 < len(unwrap(ours).hierarchy.stages(2)[2].basis) < 200
    expected = literal.combination([theirs], [(0,), (1,), (2,)], rough, x)
    np.testing.assert_allclose(model(x), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("first", "dim", "level"), [([0.5], 7, 4), ([0, 1], 6, 3)])
def test_blocks_that_share_their_tails(first, dim, level):
    sites = [0, 1, 0.5, 0.25, 0.75, 0.9]
    levels = [first, *(sites[:count] for count in range(3, 7))], [2, 1.5, 1, 0.8, 0.7]
    model = check([pair(*levels, 2, trend=0)] * dim, level)
    assert len(unwrap(model.grid).parts[0].tree.tails)
    x, steps = uniform(20, len(model.grid.names)), 1e-6 * np.eye(len(model.grid.names))
    slopes = np.transpose([(model(x + step) - model(x - step)) / 2e-6 for step in steps])
    np.testing.assert_allclose(model.gradient(x), slopes, atol=1e-6)
    many = model.grid.fit(lambda x: np.outer(rough(x), np.arange(120) / 4))
    np.testing.assert_allclose(many(x), np.outer(model(x), np.arange(120) / 4), atol=1e-10)


def test_the_papers_set_up_through_options():
    ours = kg.Direction((0, 1), kernel=kg.Wendland(1), sites="grid", overlap=6, trend=None)
    check([(ours, pair(*grid_levels(5), 1)[1])] * 3, 4)


def test_neighbors_count_the_sites_in_a_support():
    ours = kg.Direction(
        (0, 1), kernel=kg.Wendland(2), sites="grid", neighbors=6, trend=None, warmup=1
    )
    check([(ours, pair(*grid_levels(5), 2, warmup=1)[1])] * 2, 3)


def test_an_index_set_of_any_shape():
    indices = [
        (0, 0, 0),
        (1, 0, 0),
        (2, 0, 0),
        (3, 0, 0),
        (0, 0, 1),
        (1, 0, 1),
        (0, 1, 0),
        (0, 1, 1),
    ]
    ours, theirs = pair(*grid_levels(4), 1)
    model = kg.SparseGrid.from_indices([ours] * 3, indices[::-1]).fit(rough)
    x = uniform(20, 3)
    np.testing.assert_allclose(
        model(x), literal.combination([theirs] * 3, indices, rough, x), atol=1e-12
    )


def independent_levels(dim, sizes, seed):
    """Jittered lattices with no site in common."""
    rng = np.random.default_rng(seed)
    lattices = [np.indices((n,) * dim).reshape(dim, -1).T for n in sizes]
    levels = [
        (x + rng.uniform(0.3, 0.7, x.shape)) / n for x, n in zip(lattices, sizes, strict=True)
    ]
    return levels, [2.5 / n for n in sizes]


# The middle leaves and comes back, level 3 adds nothing, and level 4 brings only an old site.
OVERLAPPING = [[0, 0.5, 1], [0, 0.3, 0.7, 1], [0.1, 0.3, 0.5, 0.9], [0.3, 0.5], [0.3, 0.7]]


@pytest.mark.parametrize("warmup", [0, 1])
def test_levels_that_are_not_nested(warmup):
    pairs = [
        pair(*independent_levels(2, [2, 3, 4, 6, 9], 0), 2, warmup=warmup),
        pair(OVERLAPPING, [1.5, 0.9, 0.6, 0.5, 0.4], 1, warmup=warmup),
        pair(*independent_levels(1, [2, 5, 30, 90, 300], 1), 1, trend=1),
    ]
    model, f = check(pairs, 4 - warmup), Recorder()
    model.grid.fit(f)
    assert len(f.points) == len(np.unique(f.points, axis=0)) == model.grid.size
    sets = [uniform(3, 2), uniform(2, 1), uniform(4, 1)]
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(
        copy.on_product(sets).ravel(), model(literal.product_points(sets)), atol=1e-12
    )


def test_sites_that_leave_and_return_in_every_direction():
    check([pair(OVERLAPPING, [1.5, 0.9, 0.6, 0.5, 0.4], 1)] * 3, 4)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, 3.5, 4.5])
def test_matern_against_the_kernel_that_is_not_cut_off(nu):
    def both(levels, scales):
        ours = kg.Direction.from_levels(levels, scales, kg.Matern(nu))
        return ours, literal.Multilevel(levels, scales, literal.matern(nu))

    line = [np.linspace(0, 1, n) for n in (3, 17, 129)], [0.5, 1 / 16, 1 / 128]
    check([both(*line), both(*halton_levels(2, [5, 60, 400], 0.6))], 2)
