"""Tables, and runs that give a whole field."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import Recorder, relative_error, smooth, uniform
from geometry import DOMAINS
from literal import product_points

import kernelgrid as kg


def tabulate(axes, f=smooth):
    values = f(product_points(axes))
    return values.reshape(*map(len, axes), *values.shape[1:])


def test_every_entry_is_reproduced_whatever_the_axes():
    axes = [np.linspace(1, 0, 9) ** 2, uniform(7, 1)[:, 0], [0.3], (1, 0), uniform(30, 2)]
    values = np.random.default_rng(0).normal(size=(9, 7, 1, 2, 30, 2)) * [1e-6, 1e6]
    model = kg.from_table(axes, values)
    np.testing.assert_allclose((model.on_product(axes) - values) / [1e-6, 1e6], 0, atol=1e-7)
    assert model.table.compression == 1


def test_a_tolerance_compresses_and_reports_the_true_error():
    axes = [np.linspace(0, 1, n) for n in (40, 30, 50)]
    values = tabulate(axes)
    model = pickle.loads(pickle.dumps(kg.from_table(axes, values, tol=1e-5)))
    errors = (model.on_product(axes) - values) / values.std()
    assert model.table.error <= model.error_estimate < 2e-5
    assert model.table.error == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert 1e-7 < model.table.error <= 1e-5
    assert model.table.max_error == pytest.approx(np.abs(errors).max())
    assert model.table.compression == values.size / model.grid.size > 200
    assert "compression" in repr(model)


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_the_kernel_follows_the_data_unless_it_is_given():
    x, rng = np.linspace(0, 1, 60), np.random.default_rng(0)
    walks, waves = rng.normal(size=(60, 40)).cumsum(axis=0), np.sin(np.outer(x, np.arange(1, 9)))
    assert "degree 7" in repr(kg.from_table([x], waves))
    sites = np.column_stack([x, x])
    kernels = [kg.from_table([sites], v).grid.directions[0].kernel for v in (walks, waves)]
    assert kernels == [kg.Wendland(0), kg.Wendland(3)]
    chosen = kg.Direction(kg.Cloud(x), kernel=kg.Wendland(2))
    assert kg.from_table([chosen], walks).grid.directions[0].kernel == kg.Wendland(2)


@pytest.mark.parametrize(("low", "count"), [(1e3, 9), (1e-9, 40)])
def test_an_axis_over_decades_is_taken_in_the_logarithm(low, count):
    axis, x = np.geomspace(low, 1e7, count), np.geomspace(low, 1e7, 100)
    model = pickle.loads(pickle.dumps(kg.from_table([axis], axis**-0.1)))
    np.testing.assert_allclose(model(x), x**-0.1, rtol=1e-4)
    np.testing.assert_allclose(model.gradient(x)[:, 0], -0.1 * x**-1.1, rtol=1e-2)
    integral = (1e7**0.9 - low**0.9) / 0.9
    np.testing.assert_allclose([model.integral(), model.mean() * (1e7 - low)], integral, rtol=1e-4)
    assert np.isnan(model(-1, outside="nan"))


def test_the_data_decide_against_the_logarithm():
    axis = np.geomspace(1, 100, 6)
    assert kg.from_table([axis], 2 * axis + 1)(70) == pytest.approx(141, rel=1e-9)


def test_the_estimate_is_for_points_between_the_entries():
    def f(x):
        return np.abs(x[:, 0] - 0.33) ** 1.5 + np.sin(9 * x[:, 1])

    axes = [np.linspace(0, 1, 20)] * 2
    model = kg.from_table(axes, tabulate(axes, f))
    assert 0.5 < model.error_estimate / relative_error(model, f, uniform(1000, 2)) < 3


@pytest.mark.parametrize("tol", [None, 1e-4])
@pytest.mark.parametrize("masked", [False, True])
def test_gaps_make_no_spike(tol, masked):
    axes = [np.linspace(0, 1, 21), uniform(80, 2)]
    values = tabulate(axes)
    gaps = np.random.default_rng(1).random(values.shape) < 0.1
    gaps[10], gaps[:, 3] = True, True  # The first site of an axis, and a whole station.
    given = (
        np.ma.array(np.where(gaps, 1e30, values), mask=gaps)
        if masked
        else np.where(gaps, np.nan, values)
    )
    model = kg.from_table(axes, given, tol=tol)
    errors = np.abs(model.on_product(axes) - values)
    assert errors[~gaps].max() < (1e-2 if tol else 1e-9)
    assert errors[gaps].max() < 1e-2
    assert model.table.gaps == gaps.sum()


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_a_gap_in_one_output_leaves_the_other():
    model = kg.from_table([[0, 1, 2, 3]], [[0, 5], [np.nan, -7], [2, 5], [3, 5]])
    np.testing.assert_allclose(model(1), [1, -7], atol=1e-6)


def test_duplicate_sites():
    model = kg.from_table(
        [[0, 1, 0, 2, 0], [5, 5]], [[np.nan, 3], [4, 4], [3, 3], [5, np.nan], [np.nan] * 2]
    )
    np.testing.assert_allclose(model.on_product([[0, 1, 2], [5]]).ravel(), [3, 4, 5])
    with pytest.raises(
        ValueError, match=r"'t' has the site \[1.0\] twice, as rows . and .*Average"
    ):
        kg.from_table({"t": [0, 1, 1]}, [0, 1, 2])


def test_a_mapped_array_is_not_loaded_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("kernelgrid._tables.table.PIECE", 1 << 15)
    axes = [np.linspace(0, 1, 130)] * 3
    np.save(tmp_path / "t.npy", tabulate(axes).astype(np.float32))
    values = np.load(tmp_path / "t.npy", mmap_mode="r")
    kg.from_table([a[:9] for a in axes], values[:9, :9, :9], tol=1e-3)
    tracemalloc.start()
    model = kg.from_table(axes, values, tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.table.error <= 1e-3
    assert peak < 0.8 * values.nbytes


@pytest.mark.parametrize(
    ("axes", "values", "message"),
    [
        ([[0, 1], [0, 1, 2]], np.zeros((3, 2)), r"shape \(2, 3, \.\.\.\)"),
        ([kg.Interval(0, 1)], [0, 1], "needs given sites"),
        ([[0, 1]], [0, np.inf], r"values\[1\] is infinite"),
        ([[0, 1]], [np.nan, np.nan], "all gaps"),
    ],
)
def test_bad_tables(axes, values, message):
    with pytest.raises(ValueError, match=message):
        kg.from_table(axes, values)


MESH, INSIDE, _ = DOMAINS["mesh"]
FIELD = {"a": (0, 1), "plate": MESH, "b": (0, 1)}
X = np.column_stack([uniform(100, 1, 1), INSIDE, uniform(100, 1, 2)])


def solver(parameters):
    a, b = (np.full(len(MESH.vertices), p) for p in parameters)
    field = smooth(np.column_stack([a, MESH.vertices, b]))
    return np.where((MESH.vertices > 0.51).all(axis=1), np.nan, field)  # No cell uses those.


def test_a_field_costs_one_run_for_all_its_sites(tmp_path):
    f = Recorder(solver)
    options = {"vectorized": False, "output_on": "plate", "checkpoint": tmp_path / "s"}
    kg.interpolate(f, FIELD, max_points=10, **options)
    with ThreadPoolExecutor(2) as pool:
        model = kg.interpolate(f, FIELD, max_points=40, executor=pool, **options)
    assert 38 <= len(f.points) == len(np.unique(f.points, axis=0)) <= 40
    assert relative_error(model, smooth, X) < 1e-3
    np.testing.assert_allclose(model(X), model.grid.fit(smooth)(X), atol=1e-9)
    with pytest.raises(ValueError, match="made with output_on=1, and None was given"):
        kg.Study(FIELD, path=tmp_path / "s")


def test_a_study_of_a_field_of_vectors():
    times = [0.5, 0, 1, 0.25, 0.75]
    study = kg.Study([(0, 1), kg.Cloud(times)], level=2, output_on=1)
    ids, points = study.ask(100)
    with pytest.raises(ValueError, match="a value at each of the 5 sites"):
        study.tell(ids, np.zeros((len(ids), 4)))
    study.tell(ids, np.outer(points, times)[..., None] * [1, 2])
    np.testing.assert_allclose(study.surrogate()([0.3, 0.9]), [0.27, 0.54])


@pytest.mark.parametrize(("key", "message"), [("a", "needs given sites"), ("z", "got 'z'")])
def test_bad_fields(key, message):
    with pytest.raises(ValueError, match=message):
        kg.interpolate(solver, FIELD, level=1, output_on=key)


def test_a_field_study_plans_before_any_result():
    assert len(kg.Study(FIELD, max_points=30, output_on="plate").ask(20)[0]) == 20
