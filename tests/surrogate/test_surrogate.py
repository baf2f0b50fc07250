"""Calling a surrogate: shapes, the edge of the domain, threads and processes."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from cases import smooth, uniform
from literal import product_points

import kernelgrid as kg
from kernelgrid._sparse.evaluate import product


def build():
    directions = {"site": kg.Ball([0, 0], 2), "t": (0, 1.1), "k": kg.Interval(1e-3, 1, log=True)}
    return kg.interpolate(smooth, directions, level=7)


@pytest.fixture(scope="module")
def model():
    return build()


X = 0.01 + 0.9 * uniform(3000, 4)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3), (5, 8), (10, 13)])
@pytest.mark.parametrize("dim", [1, 3])
def test_outputs_of_any_shape(shape, dim):
    factors = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    grid, x = kg.SparseGrid([(0, 1)] * dim, 11), uniform(50, dim)
    model = grid.fit(lambda p: np.multiply.outer(smooth(p), factors))
    np.testing.assert_allclose(
        model(x), np.multiply.outer(grid.fit(smooth)(x), factors), atol=1e-11
    )
    assert model(x[0]).shape == shape
    assert model(x[:1]).shape == (1, *shape)
    assert model(x[:0]).shape == model([]).shape == (0, *shape)


def test_one_coordinate_needs_no_second_axis():
    model = kg.interpolate(lambda x: x[:, 0] ** 2, [(0, 4)], level=3)
    np.testing.assert_allclose(model([1, 2, 3]), [1, 4, 9])
    assert model(3) == model([3]) == pytest.approx(9)


def test_any_kind_of_array(model):
    expected = model(X)
    frozen = X.copy()
    frozen.flags.writeable = False
    for same in (
        X.tolist(),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        frozen,
        X.astype(">f8"),
    ):
        np.testing.assert_array_equal(model(same), expected)
    np.testing.assert_allclose(model(X.astype(np.float32)), expected, atol=1e-6)
    assert model(np.array([0, 1, 1, 1])) == model([0.0, 1.0, 1.0, 1.0])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X[:9].T, "Try the transpose"),
        (X[0, :3], r"got shape \(3,\)"),
        (X[0] + 1j, "must be real"),
        ([0, 0, np.nan, 1], "direction 't' is not finite"),
        (
            [X[0], [1.5, 1.5, 0, 1]],
            r"point 1: \[1.5, 1.5\] in direction 'site' is outside",
        ),
        ([0, 0, 1.1 + 1e-9, 1], "outside Interval"),
        ([0, 0, 1, 0.999e-3], "direction 'k'"),
    ],
)
def test_bad_queries(model, x, message):
    with pytest.raises(ValueError, match=message):
        model(x)


def test_a_rounding_error_outside_is_inside(model):
    angles = np.linspace(0, 7, 500)
    edge = np.column_stack([2 * np.cos(angles), 2 * np.sin(angles), np.tile([1.1, 1e-3], (500, 1))])
    beyond = np.nextafter(edge, edge * [2, 2, 2, 0])
    np.testing.assert_allclose(model(beyond), model(edge), atol=1e-12)
    np.testing.assert_allclose(model(edge.astype(np.float32)), model(edge), atol=1e-5)
    assert model([0, 0, 0.3 - 0.1 - 0.2, 1]) == model([0, 0, 0, 1])


def test_outside_modes(model):
    x = np.array([[0, 0, 0.5, 0.5], [3, 4, 0.5, 0.5], [0, 0, -1, 7], [0, np.nan, 0, 1]])
    nearest = [[0, 0, 0.5, 0.5], [1.2, 1.6, 0.5, 0.5], [0, 0, 0, 1]]
    np.testing.assert_allclose(model(x, outside="nan"), [model(x[0]), np.nan, np.nan, np.nan])
    np.testing.assert_allclose(model(x, outside="clip"), [*model(nearest), np.nan])
    with pytest.raises(ValueError, match="got 'zero'"):
        model(x[0], outside="zero")


def test_extrapolation_continues_the_trend():
    model = kg.interpolate(lambda x: x[:, 0] ** 2 * x[:, 1], [(0, 1)] * 2, level=3)
    assert model([2, -1], outside="extrapolate") == pytest.approx(-4)


def test_explicit_levels_have_an_outside_only_with_a_domain():
    def build(**options):
        direction = kg.Direction.from_levels([[0, 1]], [3], kg.Wendland(1), trend=1, **options)
        return kg.interpolate(lambda x: x[:, 0], [direction], level=0)

    assert build()(5) == pytest.approx(5)
    assert np.isnan(build(domain=(0, 2))(5, outside="nan"))


def test_on_product_by_name_and_outside(model):
    sets = {"k": [0.1, 5], "t": 0.5, "site": X[:3, :2]}
    values = model.on_product(sets, outside="nan")
    assert values.shape == (3, 1, 2)
    np.testing.assert_allclose(values[:, 0, 0], model(product_points([X[:3, :2], [0.5], [0.1]])))
    assert np.isnan(values[:, :, 1]).all()
    assert model.on_product([X[:3, :2], [], [1]]).shape == (3, 0, 1)
    with pytest.raises(ValueError, match="direction 'k'"):
        model.on_product(sets)
    with pytest.raises(ValueError, match="for each of 3 directions, got 1"):
        model.on_product([X])


@pytest.mark.parametrize("modest", [1, 1 << 24])
def test_on_product_in_pieces_and_on_large_sets(model, monkeypatch, modest):
    monkeypatch.setattr(product, "_MODEST", modest)
    for sets in ([X[:400, :2], X[:2, 2], X[:3, 3]], [X[:2, :2], X[:1, 2], X[:2, 3]]):
        np.testing.assert_allclose(
            model.on_product(sets).ravel(), model(product_points(sets)), atol=1e-11
        )


def test_repr_tells_the_size_and_the_directions(model):
    text = repr(model)
    assert f"from 4 coordinates to a number, on {model.grid.size:,} points" in text
    assert "Interval(0.001, 1.0, log=True)" in text
    assert len(repr(kg.SparseGrid([(0, 1)] * 200, 1)).splitlines()) < 25


def test_threads_share_a_fresh_surrogate(model):
    fresh = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(8) as pool:
        for values in pool.map(fresh, [X] * 16):
            np.testing.assert_allclose(values, model(X), atol=1e-13)


def test_single_points_in_a_box_from_many_threads():
    directions = [kg.Direction((0, 1), sites="dyadic"), kg.Interval(1e-3, 1, log=True)]
    model = kg.interpolate(lambda x: np.outer(smooth(x), [1, 2]), directions, level=9)
    x = np.concatenate([1.2 * X[:600, :2], [[np.nan, 0.5], [0.5, -1]]])
    with ThreadPoolExecutor(8) as pool:
        for outside in ("nan", "clip"):
            values = list(pool.map(partial(model, outside=outside), x))
            np.testing.assert_allclose(values, model(x, outside=outside), atol=1e-12)
        np.testing.assert_allclose(
            list(pool.map(model.gradient, X[:200, :2])), model.gradient(X[:200, :2]), atol=1e-9
        )
    with pytest.raises(ValueError, match="direction 1 is outside"):
        model(x[-1])
    with pytest.raises(ValueError, match="got 'zero'"):
        model(X[0, :2], outside="zero")


def test_a_new_process_compiles_nothing_again(model, tmp_path):
    x, expected = X[:50], [model(X[:50]).sum(), model(X[0]), model.gradient(X[:50]).sum()]
    model.save(tmp_path / "model.npz")
    np.save(tmp_path / "x.npy", x)
    code = """if True:
        import numpy as np, kernelgrid as kg
        from numba.core import event
        model, x = kg.load("model.npz"), np.load("x.npy")
        with event.install_recorder("numba:compile") as compiled:
            print(model(x).sum(), model(x[0]), model.gradient(x).sum(), len(compiled.buffer))"""
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    np.testing.assert_allclose(list(map(float, output.split())), [*expected, 0], rtol=1e-12)


def test_the_thread_count_is_checked(model, monkeypatch):
    monkeypatch.setenv("KERNELGRID_THREADS", "many")
    with pytest.raises(ValueError, match="KERNELGRID_THREADS must be"):
        model(X)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_a_child_process(model, monkeypatch, method):
    monkeypatch.setenv("KERNELGRID_THREADS", "2")
    expected = model(X)  # The parent's threads now exist.
    with multiprocessing.get_context(method).Pool(1) as pool:
        np.testing.assert_allclose(pool.apply_async(model, (X,)).get(60), expected, atol=1e-13)
