"""A large batch is evaluated as piecewise polynomials, and gives what the kernels give."""

import threading

import literal
import numpy as np
import pytest
from cases import grid_levels, halton_levels, pair, rough, smooth, uniform

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._base.native.threads import in_parallel, setup_lock
from kernelgrid._inputs.search.counting import rough_order
from kernelgrid._kernels.piecewise.polynomials import PolynomialPieces
from kernelgrid._kernels.piecewise.splines import SplineBasis
from kernelgrid._sparse.evaluate.piecewise import FibrePart

LINE = (0, 1)


@pytest.fixture
def every_batch_is_large(monkeypatch):
    monkeypatch.setattr("kernelgrid._sparse.approximant._LARGE_BATCH", 0)


@pytest.fixture(params=[0, np.inf], ids=["fibres", "tables"])
def with_fibres(request, monkeypatch, every_batch_is_large):
    monkeypatch.setattr("kernelgrid._sparse.evaluate.piecewise.PASS_COST", request.param)
    return request.param == 0


def parts_of(model):
    form = unwrap(model).approximant.for_batch(10**9)
    return [part for part, _ in form.inside.parts]


def by_kernels(model, x):
    inner = unwrap(model)
    out = np.zeros((len(x), inner.approximant.outputs))
    inner.approximant.add_values(inner.space.to_unit(x, "extrapolate", 0.0)[0], out)
    return out.reshape(len(x), *inner.shape)


@pytest.mark.parametrize(
    ("pairs", "level"),
    [
        (lambda: [pair(*grid_levels(8), 3)], 7),
        (lambda: [pair(*grid_levels(8), 0), pair(*grid_levels(8), 2, trend=1)], 7),
        (lambda: [pair(*grid_levels(7), 3, warmup=1), *[pair(*grid_levels(6), 1)] * 2], 5),
        (
            lambda: [
                pair(*halton_levels(2, [3, 9, 20]), 1),
                pair(*halton_levels(1, [9, 30, 70]), 1),
            ],
            2,
        ),
    ],
)
def test_against_the_combination_formula(pairs, level, with_fibres):
    ours, theirs = zip(*pairs(), strict=True)
    model = kg.SparseGrid(ours, level).fit(rough)
    x = uniform(75, sum(direction.dim for direction in ours))
    expected = literal.combination(theirs, literal.index_set([1] * len(ours), level), rough, x)
    np.testing.assert_allclose(model(x), expected, rtol=0, atol=1e-9)
    assert any(isinstance(part, FibrePart) for part in parts_of(model)) == with_fibres
    assert any(part.polynomials is not None for part in parts_of(model))


def kinked(x):
    return np.abs(x[:, 0] - 0.3) + np.sin(9 * x[:, 1])


def three_outputs(x):
    return np.column_stack([smooth(x), rough(x), x[:, 0]])


@pytest.mark.parametrize(
    ("function", "directions", "goal"),
    [
        (three_outputs, [LINE] * 2, {"level": 13}),
        pytest.param(kinked, [LINE] * 2, {"max_points": 500}, marks=pytest.mark.slow),
        (rough, [kg.Periodic(0, 1), LINE], {"level": 10, "weights": [3, 1]}),
        (rough, [kg.Direction(LINE, kernel=kg.Matern(2.5)), LINE], {"level": 10}),
        (rough, [kg.Choice([0, 0.3, 1]), kg.Interval(0.01, 1, log=True)], {"level": 11}),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_against_the_kernels_at_sites_and_between(function, directions, goal, with_fibres):
    model = kg.interpolate(function, directions, progress=False, **goal)
    x = np.vstack([model.grid.points, model.grid.points])
    x[: len(x) // 2, 1] = 0.01 + 0.99 * uniform(len(x) // 2, 1)[:, 0]
    np.testing.assert_allclose(model(x), by_kernels(model, x), rtol=0, atol=1e-9)
    assert any(part.polynomials is not None for part in parts_of(model))


def test_a_steep_piece_does_not_spoil_its_neighbours():
    """Each of these jumps lies within 1e-10, between straight lines."""
    jumps = np.sin(np.linspace(-1.4, 1.4, 30))
    sites = np.sort([-1, 1, *jumps, *(jumps + 1e-10)])
    values = np.searchsorted(jumps, sites).astype(float)
    pieces = PolynomialPieces.spanning([SplineBasis.on(sites, 1, np.zeros(len(sites), bool))])
    coefficients = pieces.coefficients(np.interp(pieces.nodes(), sites, values))
    between_jumps = coefficients.reshape(len(sites) - 1, -1)[::2]
    np.testing.assert_allclose(between_jumps[:, 0], np.arange(31), atol=1e-11)
    np.testing.assert_allclose(between_jumps[:, 1:], 0, atol=1e-10)


@pytest.fixture(scope="module")
def square():
    return kg.interpolate(smooth, [kg.Direction(LINE, sites="dyadic")] * 2, level=9, progress=False)


def test_a_smooth_function_keeps_all_its_digits(square):
    x = uniform(30_000, 2)
    assert any(isinstance(part, FibrePart) for part in parts_of(square))
    np.testing.assert_allclose(square(x), by_kernels(square, x), rtol=0, atol=1e-13)


@pytest.mark.parametrize("inside", [0, 2, 100])
def test_points_beyond_the_pieces(square, inside, every_batch_is_large):
    x = np.vstack([uniform(inside, 2), uniform(50, 2) * [0.1, 1] + [1.001, 0]])
    expected = by_kernels(square, x)
    np.testing.assert_allclose(square(x, outside="extrapolate"), expected, rtol=0, atol=1e-12)
    assert np.isnan(square(x, outside="nan")).tolist() == [False] * inside + [True] * 50


def test_fibres_beyond_the_limit_on_memory_keep_their_kernels(monkeypatch, every_batch_is_large):
    monkeypatch.setattr("kernelgrid._sparse.evaluate.piecewise.MOST_NUMBERS", 1000)
    model, x = kg.interpolate(smooth, [LINE] * 2, level=13, progress=False), uniform(99, 2)
    assert not any(isinstance(part, FibrePart) for part in parts_of(model))
    np.testing.assert_allclose(model(x), by_kernels(model, x), rtol=0, atol=1e-12)


def test_a_small_batch_makes_no_polynomials(square):
    approximant = unwrap(square).approximant
    assert approximant.for_batch(100) is approximant.function


def test_a_task_does_not_wait_for_the_set_up(monkeypatch):
    """Its caller may hold the lock that the set-up takes."""
    monkeypatch.setattr("kernelgrid._base.native.threads.thread_count", lambda: 2)
    approximant = unwrap(kg.interpolate(smooth, [LINE], level=9, progress=False)).approximant
    both_run, function, forms = threading.Barrier(2, timeout=60), approximant.function, []

    def task(start, stop):
        both_run.wait()
        forms.append(approximant.for_batch(10**9))

    with setup_lock():
        in_parallel(task, 2, 1e9, 1)
    assert forms == [function, function]


@pytest.mark.parametrize("x", [uniform(999, 2), np.ones((50, 2)), np.empty((0, 2))])
def test_the_rough_order_is_a_permutation_into_narrow_bins(x):
    order = rough_order(x, 1)
    assert sorted(order) == list(range(len(x)))
    assert np.diff(x[order, 1]).min(initial=0) > -5 / 999
