"""Tables along lines: graded axes, jumps, periods, and models that are monotone."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.interpolate import CubicSpline, make_interp_spline

import kernelgrid as kg
from kernelgrid._base.facade import unwrap, wrap

pytestmark = pytest.mark.filterwarnings("ignore:the model is hardly better")


def around(axis, centre, width, count):
    return np.union1d(axis, np.linspace(centre - width, centre + width, count))


def with_splines(cloud, values, degree, breaks=()):
    direction = unwrap(kg.Direction(cloud)).with_splines(degree, np.array(breaks, dtype=int))
    return kg.SparseGrid([wrap(kg.Direction, direction)], 99).fit(values[direction.rows])


@given(st.integers(0, 99), st.sampled_from([1, 3, 5, 7]), st.integers(9, 200))
def test_the_levels_add_up_to_scipys_spline(seed, degree, count):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(0.3 + rng.random(count)), rng.normal(size=count)
    model, spline = with_splines(kg.Cloud(x), y, degree), make_interp_spline(x, y, degree)
    queries = rng.uniform(x[0], x[-1], 100)
    np.testing.assert_allclose(model(queries), spline(queries), atol=1e-8)
    np.testing.assert_allclose(model(queries[:1]), spline(queries[0]), atol=1e-8)
    np.testing.assert_allclose(model.on_product([queries]), spline(queries), atol=1e-8)
    np.testing.assert_allclose(model.gradient(queries)[:, 0], spline(queries, 1), atol=1e-7)
    np.testing.assert_allclose(model.derivative(queries, [2]), spline(queries, 2), atol=1e-6)
    assert model.integral() == pytest.approx(spline.integrate(x[0], x[-1]), abs=1e-7)


@pytest.mark.parametrize("count", [3, 4, 30])
def test_a_period_has_scipys_periodic_spline(count):
    rng = np.random.default_rng(count)
    x, y = np.sort(rng.uniform(0, 360, count)), rng.normal(size=count)
    model = with_splines(kg.Cloud(x, period=(0, 360)), y, 3)
    spline = CubicSpline([*x, x[0] + 360], [*y, y[0]], bc_type="periodic")
    queries = rng.uniform(-400, 400, 200)
    for order in range(4):
        np.testing.assert_allclose(
            model.derivative(queries, [order]), spline(queries, order), rtol=1e-7, atol=1e-10
        )
    assert model.integral() == pytest.approx(spline.integrate(0, 360))


@pytest.mark.parametrize("period", [None, (0, 20)])
def test_each_segment_between_breaks_is_a_spline_of_its_own(period):
    x, y = np.arange(20.0), np.random.default_rng(0).normal(size=20)
    model = with_splines(kg.Cloud(x, period=period), y, 5, [3, 4, 6, 15])
    for low, high, degree in [(3, 4, 1), (4, 6, 2), (6, 15, 5)]:
        spline = make_interp_spline(x[low : high + 1], y[low : high + 1], degree)
        queries = np.linspace(low, high, 50)
        np.testing.assert_allclose(model(queries), spline(queries), atol=1e-10)


def test_a_narrow_peak_leaves_the_rest_alone():
    x, queries = around(np.linspace(0, 10, 21), 4.3, 0.05, 41), np.linspace(0, 10, 100_001)
    model = kg.from_table([x], np.exp(-(((x - 4.3) / 0.01) ** 2)))
    assert np.abs(model(queries) - np.exp(-(((queries - 4.3) / 0.01) ** 2))).max() < 1e-4
    assert model.integral() == pytest.approx(0.01 * np.sqrt(np.pi), rel=1e-4)
    assert model.error_estimate < 1e-3


def test_a_narrow_front():
    x, queries = around(np.linspace(0, 1, 15), 0.37, 5e-3, 21), np.linspace(0, 1, 100_001)
    model = kg.from_table([x], np.tanh((x - 0.37) / 1e-3))
    assert np.abs(model(queries) - np.tanh((queries - 0.37) / 1e-3)).max() < 2e-3


def test_a_step_between_close_rows(tmp_path):
    x = np.array([0, 1, 2, 3, 3.001, 4, 5, 6])
    kg.from_table([x], 1.0 * (x > 3)).save(tmp_path / "m.npz")
    model = kg.load(tmp_path / "m.npz")
    np.testing.assert_allclose(model([0.5, 2.9, 3.5, 5.5]), [0, 0, 1, 1], atol=1e-12)
    assert model.variance() == pytest.approx(0.25, rel=1e-3)
    # The directions of a loaded model serve for another table, with their sites in the same rows.
    assert kg.from_table(model.grid.directions, x**2)(2.5) == pytest.approx(6.25)


@pytest.mark.parametrize("seed", range(8))
def test_smooth_data_that_were_rounded_have_a_gradient(seed):
    rng = np.random.default_rng(seed)
    a, b = np.linspace(1, 3, rng.integers(5, 20)), np.linspace(1, 2, rng.integers(3, 20))
    values = np.stack([b / a[:, None], 2 * a[:, None] + 3 * b], axis=2).round(4)
    gradient = kg.from_table([a, b], values).gradient([2, 1.5])
    np.testing.assert_allclose(gradient, [[-0.375, 0.5], [2, 3]], atol=0.02)


def test_a_graded_table_is_compressed_without_ringing():
    a, b = around(np.linspace(0, 1, 30), 0.6, 0.01, 40), np.linspace(0, 1, 40)
    model = kg.from_table([a, b], np.tanh((a[:, None] - 0.6) / 1e-3) + np.sin(b), tol=1e-6)
    assert model.table.compression > 4
    assert model([0.2, 0.5]) == pytest.approx(np.sin(0.5) - 1, abs=1e-5)


def test_graded_time_steps_as_a_field_and_as_an_input():
    t, queries = np.append(0, np.geomspace(1e-6, 10, 60)), np.linspace(0.01, 10, 500)

    def f(t, k):
        return np.exp(-k * t * 1e4) + np.cos(t / 5)

    directions = {"t": kg.Cloud(t), "k": (1, 2)}
    for model in (
        kg.interpolate(lambda k: f(t, k), directions, output_on="t", max_points=9),
        kg.interpolate(lambda x: f(*x.T), directions, max_points=500),
    ):
        assert np.abs(model.on_product([queries, [1.3]])[:, 0] - f(queries, 1.3)).max() < 1e-3


def test_a_distribution_on_a_graded_axis():
    x = around(np.linspace(0, 1, 9), 0.3, 1e-4, 2)
    law = stats.beta(2, 3)
    model = kg.from_table([kg.Direction(kg.Cloud(x), distribution=law)], 1.0 * (x > 0.3))
    assert model.mean() == pytest.approx(law.sf(0.3), abs=1e-6)


def test_a_distribution_function_stays_one():
    x, queries = np.linspace(-1, 2, 13), np.linspace(-1, 2, 20_001)
    y = special.ndtr(11 * x)
    assert kg.from_table([x], np.round(y, 6))(queries).min() < 0
    model = pickle.loads(pickle.dumps(kg.from_table([x], np.round(y, 6), monotone=True)))
    values = model(queries)
    assert (values.min(), values.max()) == (0, 1)
    assert np.diff(values).min() > -1e-14
    slopes = model.gradient(queries)[:, 0]
    np.testing.assert_allclose(slopes, np.gradient(values, queries), atol=0.01)
    assert model.integral() == pytest.approx(np.trapezoid(values, queries))


@given(st.integers(0, 999), st.integers(1, 3), st.booleans())
def test_a_monotone_model_keeps_to_its_cells_and_to_its_trends(seed, dim, has_gap):
    rng = np.random.default_rng(seed)
    axes = [np.cumsum(rng.random(rng.integers(2, 7)) ** 3 + 1e-3) for _ in range(dim)]
    rising = rng.random([len(a) for a in axes]) ** 8
    for j in range(dim):
        rising = rising.cumsum(axis=j)
    values = np.stack([rising, -rising, rng.normal(size=rising.shape)], axis=-1)
    if has_gap:
        values[(1,) * dim] = np.nan
    model = kg.from_table([a[::-1] for a in axes], np.flip(values, range(dim)), monotone=True)
    sets = [np.sort(rng.uniform(a[0], a[-1], 25)) for a in axes]
    fine = model.on_product(sets)
    for j in range(dim):
        assert (np.diff(fine[..., :2] * [1, -1], axis=j) > -1e-11).all()
    filled = model.on_product(axes)
    np.testing.assert_allclose(filled[~np.isnan(values)], values[~np.isnan(values)], atol=1e-11)
    cells = [a.searchsorted(x) - 1 for a, x in zip(axes, sets, strict=True)]
    corners = [filled[np.ix_(*map(np.add, cells, shift))] for shift in np.ndindex(*[2] * dim)]
    assert (fine >= np.min(corners, axis=0) - 1e-11).all()
    assert (fine <= np.max(corners, axis=0) + 1e-11).all()


def test_a_monotone_model_of_smooth_data_is_of_high_order():
    axes, x = [np.linspace(0, 1, 15)] * 2, np.random.default_rng(0).random((999, 2))
    model = kg.from_table(axes, np.exp(np.add.outer(axes[0], 2 * axes[1])), monotone=True)
    np.testing.assert_allclose(model(x), np.exp(x @ [1, 2]), rtol=1e-5)


def test_monotone_with_periods_names_dates_and_a_transform():
    days = np.arange("2024-01-01", "2024-01-05", dtype="datetime64[D]")
    directions = {"angle": kg.Cloud([0, 90, 180, 270], period=(0, 360)), "metal": ["b", "a"]}
    values = np.einsum("i,j,k->ijk", [1, 1, 1, 100], [1, 2], [1, 1, 5, 5])
    model = kg.from_table({**directions, "day": days}, values, monotone=True, transform="log")
    angles = np.linspace(0, 360, 721)
    along = model({"angle": angles, "metal": "a", "day": days[0] + np.timedelta64(12, "h")})
    np.testing.assert_allclose(along[angles <= 180], 2)
    assert along[angles == 270] == pytest.approx(along.max()) == 200


@pytest.mark.parametrize(
    ("axes", "values", "options", "message"),
    [
        ([[0, 1, 2]], [0, 1, 2], {"tol": 0.1}, "tol=0.1"),
        ([[0, 1, 2]], [0, 1j, 2], {}, "got complex values"),
        ([[[0, 0], [0, 1], [1, 0]]], [0, 1, 2], {}, "directions of one coordinate"),
    ],
)
def test_what_cannot_be_monotone(axes, values, options, message):
    with pytest.raises(ValueError, match=message):
        kg.from_table(axes, values, monotone=True, **options)


def test_monotone_on_the_command_line(cli):
    Path("t.txt").write_text("x y\n0 0\n1 0.01\n2 0.03\n3 1\n4 1.02\n")
    assert cli("fit t.txt --direction x --output y --monotone -o m.npz")[0] == 0
    assert np.diff(kg.load("m.npz")(np.linspace(0, 4, 400))).min() > 0
