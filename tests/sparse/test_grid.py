"""Sparse grids, and calling the user's function on them."""

import io
import sys
import tracemalloc

import numpy as np
import pytest
from cases import Recorder, smooth, uniform

import kernelgrid as kg
from kernelgrid._base import progress
from kernelgrid._base.facade import unwrap

PAPER = kg.Direction((0, 1), kernel=kg.Wendland(1), sites="grid", overlap=6, trend=None)
DYADIC = kg.Direction((0, 1), sites="dyadic")


def test_size_makes_neither_points_nor_blocks():
    grid = kg.SparseGrid([PAPER] * 12, 8)
    assert grid.size == 312_628_720
    assert "_grid" not in vars(grid)
    assert kg.SparseGrid([PAPER] * 200, 1).size == 2**200 + 200 * 2**199


def test_size_with_irrational_weights():
    weights = 1 + uniform(24, 1)[:, 0]
    grid = kg.SparseGrid([DYADIC] * 24, 6, weights=weights)
    assert not unwrap(grid)._rough_size.exact
    assert unwrap(grid)._rough_size.value <= grid.size == len(grid.points)
    assert (grid.indices @ weights).max() <= 6 * weights.min() + 1e-9


def test_only_the_ratios_of_weights_matter():
    one, two = (kg.SparseGrid([(0, 1)] * 2, 4, weights=w) for w in ([1, 1.5], [0.2, 0.3]))
    np.testing.assert_array_equal(one.indices, two.indices)


def test_given_sites_stop_at_their_last_level():
    grid = kg.SparseGrid([kg.Cloud([3, 1, 2]), kg.Cloud([7])], 10**9)
    assert sorted(grid.points.tolist()) == [[1, 7], [2, 7], [3, 7]]


@pytest.mark.parametrize("dim", [1, 2, 200])
def test_any_number_of_directions(dim):
    def f(x):
        return x.sum(axis=1) + x[:, 0] * x[:, -1]

    x = uniform(40, dim)
    np.testing.assert_allclose(kg.interpolate(f, [(0, 1)] * dim, level=2)(x), f(x), rtol=1e-11)


def test_each_point_is_sampled_once_in_bounded_batches():
    grid, f = kg.SparseGrid([DYADIC] * 10, 6), Recorder()
    grid.fit(f)
    np.testing.assert_array_equal(f.points, grid.points)
    assert len(np.unique(f.points, axis=0)) == grid.size == 171_425
    assert max(map(len, f.batches)) <= 2**16


def test_a_second_fit_factorises_nothing(monkeypatch):
    grid, x = kg.SparseGrid([kg.Ball([0, 0], 2), (0, 1)], 7), uniform(20, 3)
    first = grid.fit(smooth)(x)
    monkeypatch.setattr("kernelgrid._sparse.levels.stage.factorize", None)
    monkeypatch.setattr("kernelgrid._sparse.spec.partition", None)
    np.testing.assert_allclose(grid.fit(2 * smooth(grid.points))(x), 2 * first)


def test_neither_the_users_values_nor_our_points_are_changed():
    def vandal(x):
        values = smooth(x)
        x[:] = 0
        return values

    grid = kg.SparseGrid([(0, 1)] * 2, 3)
    values = smooth(grid.points)
    for model in (grid.fit(values), grid.fit(vandal)):
        np.testing.assert_allclose(model(grid.points), values, atol=1e-13)


def test_the_peak_memory_of_a_fit_is_little_more_than_the_coefficients():
    grid = kg.SparseGrid([PAPER] * 10, 6)
    kg.SparseGrid([PAPER] * 2, 8).fit(smooth)
    tracemalloc.start()
    grid.fit(lambda x: x[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 8 * grid.size < peak < 8 * grid.size + 25e6


def test_one_point_at_a_time():
    def f(point):
        assert point.shape == (2,)
        return [point[0] * point[1], 1]

    model = kg.interpolate(f, [(0, 1)] * 2, level=2, vectorized=False)
    np.testing.assert_allclose(model([0.3, 0.5]), [0.15, 1])


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: x[0] * x[-1],
        lambda x: np.sum(x**2),
        lambda x: sum(x),
        lambda x: np.array([x[0], x[-1]]),
        lambda x: np.array([x[0], x[-1], x[0]]),
    ],
)
def test_a_function_of_one_point_is_never_misread(f, dim):
    for count in {dim, 2 * dim, 4, 6} - {1, 2}:  # Also as many points as coordinates.
        grid = kg.SparseGrid([kg.Cloud(uniform(count, dim))], 20)
        with pytest.raises(ValueError, match="vectorized=False"):
            grid.fit(f)


def test_an_error_in_f_says_where_it_was_called():
    with pytest.raises(IndexError) as caught:
        kg.interpolate(lambda x: x[4], [(0, 1)] * 5, level=1)
    assert "vectorized=False" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "gave nan"), (-np.inf, "gave -inf")],
)
def test_a_bad_value_is_named_with_its_point(value, message):
    def f(x):
        return np.where((x == [0.25, 1]).all(axis=1), value, 1)

    grid = kg.SparseGrid([DYADIC] * 2, 3)
    for source in (f, f(grid.points)):
        with pytest.raises(ValueError, match=message) as caught:
            grid.fit(source)
        assert "[0.25, 1.0]" in str(caught.value)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x: np.ones((len(x), len(x))), "as before"),
        (lambda x: x.T, "first axis must count the points"),
        (lambda x: np.ones((len(x), 0)), r"shape \(3, 0\)"),
        (lambda x: ["a"] * len(x), "array of numbers"),
        (lambda x: [None] * len(x), "Is a `return` missing"),
        (lambda x: np.ma.masked_all(len(x)), "gave nan"),
        (np.ones(5), r"shape \(5,\) for 13 points"),
    ],
)
def test_values_of_the_wrong_kind(f, message):
    with pytest.raises(ValueError, match=message):
        kg.SparseGrid([DYADIC] * 2, 2).fit(f)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 2, "weights": [1]}, "must be 2 numbers"),
        ({"level": 2, "weights": [1, 0]}, "positive, got 0 for direction 1"),
        ({"level": 2, "weights": [1, np.nan]}, "finite"),
        ({"level": -1}, "at least 0, got -1"),
        ({"level": 1.5}, "whole number"),
    ],
)
def test_bad_levels_and_weights(options, message):
    with pytest.raises(ValueError, match=message):
        kg.SparseGrid([(0, 1)] * 2, **options)


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([(0, 0), (1, 0), (1, 1)], r"it has \(1, 1\) but not \(0, 1\)"),
        ([(1, 0)], r"but not \(0, 0\)"),
        ([(0, 0), (0, -1)], "from 0 up"),
        ([(0, 0, 0)], r"shape \(blocks, 2\)"),
        ([(0, 0), (0, 1), (0, 2)], "direction 1 has the levels 0 to 1"),
    ],
)
def test_bad_index_sets(indices, message):
    with pytest.raises(ValueError, match=message):
        kg.SparseGrid.from_indices([(0, 1), kg.Cloud([0, 1])], indices)


@pytest.mark.parametrize(
    ("directions", "options", "size"),
    [
        ([PAPER] * 50, {"level": 0}, f"{2**50:,} points"),
        ([DYADIC], {"level": 60}, f"{2**60 + 1:,} points"),
        ([DYADIC] * 200, {"level": 30}, r"\d\.\d\de\d+ points"),
        ([DYADIC] * 200, {"level": 30, "weights": 1 + np.sqrt(np.arange(200)) % 1}, "at least"),
        ([DYADIC] * 2, {"level": 5000}, "more than"),
    ],
)
def test_a_grid_too_large_is_refused_with_its_size(directions, options, size):
    f = Recorder()
    with pytest.raises(MemoryError, match=size):
        kg.interpolate(f, directions, **options)
    assert not f.batches


@pytest.mark.parametrize(
    ("terminal", "option", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_progress(monkeypatch, terminal, option, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    kg.interpolate(smooth, [(0, 1)], level=2, progress=option)
    assert ("sampling" in stream.getvalue()) == shown == bool(stream.getvalue())
