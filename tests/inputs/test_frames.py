"""Every door that takes a frame reads its labels, times, gaps and quantities, or refuses."""

import datetime
from collections import namedtuple

import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import kernelgrid as kg
from kernelgrid.sklearn import KernelGridRegressor

Q = pint.UnitRegistry().Quantity
SQUARE = {"a": (0, 1), "b": (0, 1)}
A, B = np.random.default_rng(0).random((2, 12))
U, V = A + 10 * B, A - B


def named_tuples(columns):
    return list(pd.DataFrame(columns).itertuples(index=False))


def with_levels(label):
    return lambda columns: pd.DataFrame({label(name): x for name, x in columns.items()})


FORMS = {
    "named tuples": named_tuples,
    "series": lambda columns: [row for _, row in pd.DataFrame(columns).iterrows()],
    "dicts": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "polars struct": lambda columns: pl.DataFrame(columns).to_struct(),
    "arrow struct": lambda columns: pa.array(pd.DataFrame(columns).to_dict("records")),
    "arrow table": pa.table,
    "arrow batch": pa.record_batch,
    "inner level": with_levels(lambda name: ("run", name)),
    "outer level": with_levels(lambda name: (name, "mean")),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def two_outputs(x):
    return np.column_stack([x[:, 0] + 10 * x[:, 1], x[:, 0] - x[:, 1]])


@pytest.fixture(scope="module")
def model():
    return kg.interpolate(two_outputs, SQUARE, level=2, outputs=["u", "v"])


@pytest.fixture(scope="module")
def estimator():
    return KernelGridRegressor().fit(pd.DataFrame({"a": A, "b": B}), U)


@each_form
def test_points_and_values_in_another_order_go_by_name(model, estimator, form):
    x, y = form({"b": B, "a": A}), form({"v": V, "u": U})
    right = np.column_stack([U, V])
    np.testing.assert_allclose(model(x), right)
    np.testing.assert_allclose(model.validate(x, y).largest, 0, atol=1e-9)
    np.testing.assert_allclose(estimator.predict(x), U, atol=1e-2)
    study = kg.Study(SQUARE, max_points=20, method="approximate", outputs=["u", "v"])
    study.add(x, y)
    np.testing.assert_array_equal(study.runs.points, np.column_stack([A, B]))
    np.testing.assert_array_equal(study.runs.values, right)
    table = kg.from_table({"a": A}, form({"v": -A, "u": 2 * A}), outputs=["u", "v"])
    np.testing.assert_allclose(table([0.5]), [1, -0.5])


@each_form
def test_results_in_another_order_go_by_name(form):
    def f(x):
        u, v = two_outputs(x).T
        return form({"v": v, "u": u})

    built = kg.interpolate(f, SQUARE, level=2, outputs=["u", "v"])
    study = kg.Study(SQUARE, level=1, outputs=["u", "v"])
    ids, points = study.ask(100)
    study.tell(ids, f(points))
    np.testing.assert_allclose(built(points), two_outputs(points), atol=1e-9)
    np.testing.assert_allclose(study.runs.values, two_outputs(points))


def test_a_regression_takes_the_names_of_rows():
    fitted = kg.from_samples(SQUARE, named_tuples({"b": B, "a": A}), named_tuples({"v": V, "u": U}))
    assert fitted.outputs == ("v", "u")
    np.testing.assert_allclose(fitted([0.3, 0.5]), [-0.2, 5.3], atol=1e-2)


def test_a_run_may_have_the_name_of_the_only_output():
    y = pd.Series(2 * A, index=list("abcdefghijkl"))
    assert kg.from_samples([(0, 1)], A, y, outputs="a")([0.5]) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_known_runs_go_by_name():
    known = named_tuples({"b": B, "a": A}), named_tuples({"v": V, "u": U})
    built = kg.approximate(two_outputs, SQUARE, max_points=3, outputs=["u", "v"], known=known)
    np.testing.assert_allclose(built([0.3, 0.5]), [5.3, -0.2], atol=1e-2)


def test_rows_need_not_share_their_order_but_their_labels(model):
    rows = [pd.Series({"b": 0.5, "a": 0.1}), pd.Series({"a": 0.2, "b": 0.3}), [0.4, 0.1]]
    np.testing.assert_allclose(model(rows)[:, 0], [5.1, 3.2, 1.4])
    with pytest.raises(ValueError, match="row 1 is"):
        model([{"a": 0.1, "b": 0.5}, {"a": 0.1, "c": 0.5}])


def test_what_has_none_of_the_names_goes_by_position(model):
    for form in (named_tuples, FORMS["inner level"], FORMS["polars struct"]):
        np.testing.assert_allclose(model(form({"p": A, "q": B}))[:, 0], U)


def test_a_level_of_units_is_not_taken_for_the_names():
    beam = kg.from_table({"length": [0, 1], "m": [0, 1]}, [[0, 10], [1, 11]])
    assert beam(pd.DataFrame({("m", "kg"): [0.5], ("length", "m"): [0.1]})) == pytest.approx(5.1)


def two_headers(temp, names=None):
    columns = pd.MultiIndex.from_tuples([("ratio", "-"), temp], names=names)
    return pd.DataFrame([[0.5, 300.0]], columns=columns)


@pytest.mark.parametrize(
    "frame",
    [
        lambda unit: two_headers(("temp", unit), [None, "unit"]),
        lambda unit: two_headers(("temp", unit), [None, "Units"]).iloc[0],
        lambda unit: two_headers(("temp", f"[{unit}]")),
        lambda unit: two_headers((f"temp ({unit})", "mean")),
    ],
)
def test_a_unit_in_any_level_must_be_that_of_the_model(frame):
    runs = pd.DataFrame({"temp [K]": 200 + 200 * A, "ratio": B, "u": 200 + 200 * A + B})
    oven = kg.from_samples(["temp", "ratio"], runs, outputs="u", transform="none")
    assert oven(frame("K")) == pytest.approx(300.5, abs=0.1)
    with pytest.raises(ValueError, match="has temp in degC, and the model has it in K"):
        oven(frame("degC"))


def test_a_level_that_may_hold_units_is_not_passed_over():
    oven = kg.from_table({"temp [K]": [200, 400], "ratio": [0, 1]}, [[200, 201], [400, 401]])
    assert oven(two_headers(("temp", "K"))) == pytest.approx(300.5)
    assert oven(two_headers(("temp", "Unnamed: 1_level_1"))) == pytest.approx(300.5)
    with pytest.warns(RuntimeWarning, match="has 'degC' under temp"):
        oven(two_headers(("temp", "degC")))


def test_a_model_takes_its_units_from_their_level():
    runs = pd.DataFrame({("a", "m"): A, ("u", "kg"): 2 * A}).rename_axis(columns=[None, "unit"])
    with pytest.raises(ValueError, match="has a in mm, and the model has it in m"):
        kg.from_samples(["a"], runs, outputs="u")({"a [mm]": 500})


def test_columns_that_are_not_needed_may_share_a_name(model):
    frame = pd.DataFrame([[0.5, 7, 8, 0.1]], columns=["b", "note", "note", "a"])
    assert model(frame)[0, 0] == pytest.approx(5.1)


def test_a_lazy_frame_is_refused(model):
    with pytest.raises(TypeError, match="Collect it first"):
        model(pl.LazyFrame({"a": A, "b": B}))


@pytest.mark.parametrize("index", [pd.RangeIndex(3, -1, -1), pd.Index([3, 2, 1, 0])])
def test_an_index_is_the_sites_if_it_has_their_name(index):
    series = pd.Series([30.0, 20, 10, 0], index)
    named = series.rename_axis("a")
    assert kg.from_table({"a": [0, 1, 2, 3]}, named)([3]) == pytest.approx(30)
    assert kg.from_table(named)([3]) == pytest.approx(30)
    with pytest.warns(RuntimeWarning, match="may be the sites"):
        kg.from_table({"a": [0, 1, 2, 3]}, series)


@pytest.mark.parametrize("name", [None, "run"])
def test_the_numbers_of_rows_are_no_sites(name):
    series = pd.Series([30.0, 20, 10, 0]).rename_axis(name)
    assert kg.from_table({"a": [3, 2, 1, 0]}, series)([3]) == pytest.approx(30)


@pytest.mark.parametrize(
    ("names", "column"),
    [
        (["True", "False"], pd.Series([True, False])),
        (["yes", "no"], pl.Series([True, False])),
        (["1", "0"], pd.Series([True, False])),
        (["1.5", "1.0", "0.0"], pd.Series([1.5, 1.0, 0.0])),
        (["0.1", "1.0", "0.0"], np.float32([0.1, 1, 0])),
        (["2", "1", "0"], pd.Series([2, 1, 0], dtype=object)),
        (["2", "1", "none"], pd.Series([2, 1.0, "none"])),
        (["1", "01"], pd.Series([1])),
        (["0.5", "steel"], pd.Series([0, 1])),
    ],
)
def test_a_column_of_numbers_or_truth_values_finds_its_names(names, column):
    table = kg.from_table({"kind": names}, np.arange(len(names)))
    np.testing.assert_allclose(table({"kind": column}), np.arange(len(column)), atol=1e-9)


def test_a_number_that_is_no_name_is_refused_where_some_are():
    with pytest.raises(ValueError, match="must be among"):
        kg.from_table({"kind": ["1.5", "1.0", "0.0"]}, [0, 1, 2])({"kind": [2.0]})


NAIVE = pd.date_range("2024-05-31", periods=4, freq="6h")
ZONED = NAIVE.tz_localize("Europe/Berlin")
COLUMNS = [pd.Series, pd.Index, pa.array, lambda times: pl.from_arrow(pa.array(times))]


@pytest.mark.parametrize("column", COLUMNS)
def test_times_must_have_a_zone_just_if_the_model_has_one(column):
    hours = [0.0, 6, 12, 18]
    for own, other in ((NAIVE, ZONED), (ZONED, NAIVE)):
        for table in (
            kg.from_table({"t": column(own)}, hours),
            kg.from_table(["t"], {"t": column(own), "v": hours}),
        ):
            assert table([own[1].to_pydatetime() + datetime.timedelta(hours=1)]) == pytest.approx(7)
            np.testing.assert_allclose(table(column(own)), hours, atol=1e-9)
            for points in (column(other), {"t": column(other)}):
                with pytest.raises(ValueError, match="time zone"):
                    table(points)


def test_the_dates_of_numpy_are_in_utc_for_a_zoned_model():
    table = kg.from_table({"t": ZONED}, [0.0, 6, 12, 18])
    np.testing.assert_allclose(
        table({"t": ZONED.tz_convert(None).to_numpy()}), [0, 6, 12, 18], atol=1e-9
    )


def test_na_is_a_missing_value():
    frame = pd.DataFrame(np.add.outer(np.arange(5), np.arange(4))).astype("Int64")
    frame.iloc[2, 2] = pd.NA
    for values in (frame, frame.to_numpy().tolist()):
        table = kg.from_table([np.arange(5), np.arange(4)], values)
        assert table.table.gaps == 1
        assert table([2, 2]) == pytest.approx(4, abs=1e-6)
    y = pd.DataFrame({"u": U, "v": V}).astype("Float64")
    y.loc[3, "u"] = pd.NA
    study = kg.Study(SQUARE, level=2)
    ids, _ = study.ask(5)
    study.tell(ids, y[:5])
    assert list(study.failures) == [ids[3]]
    study = kg.Study(SQUARE, max_points=20, method="approximate")
    study.add({"a": A, "b": B}, y)
    assert list(study.failures) == [3]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(["x", None, "y"], dtype="string"),
        pa.chunked_array([pa.array(["x", None, "y"]).dictionary_encode()]),
    ],
)
def test_a_missing_name_is_no_other_name(column):
    table = kg.from_table({"kind": ["x", "y"]}, [1, 2])
    np.testing.assert_allclose(table({"kind": column}, outside="nan"), [1, np.nan, 2])


@pytest.fixture(scope="module")
def gas():
    """rho = T / 100 + p, in the units of the labels."""
    rows = {"T [K]": [300, 300, 400, 400], "p [bar]": [1, 2, 1, 2], "rho [kg/m3]": [4, 5, 5, 6]}
    return kg.from_table(["T", "p"], rows, outputs="rho")


WARM, PRESSURE = Q(76.85, "degC"), Q(150, "kPa")


@pytest.mark.parametrize(
    "points",
    [
        {"p": PRESSURE, "T": WARM},
        {"p": Q([150.0], "kPa"), "T": [WARM]},
        [WARM, PRESSURE],
        [[WARM, 1.5], [350, PRESSURE]],
        [namedtuple("Row", "p T")(PRESSURE, WARM)],
        pd.DataFrame({"p": pd.Series([PRESSURE], dtype=object), "T": [350]}),
        xr.Dataset({"p": ("n", Q([150.0], "kPa")), "T": 350}),
    ],
)
def test_quantities_are_converted_to_the_units_of_the_model(gas, points):
    np.testing.assert_allclose(gas(points), 5)


def test_quantities_are_converted_at_the_other_doors(gas):
    x = {"T": Q([76.85], "degC"), "p": Q([150.0], "kPa")}
    density = Q([0.005], "g/cm**3")
    np.testing.assert_allclose(gas.on_product(x), 5)
    for arguments in ((x, density), (x, {"rho": density}), ({**x, "rho": density},)):
        assert gas.validate(*arguments).largest < 1e-9
    table = kg.from_table(["x"], {"x [m]": Q([0, 100], "cm"), "y [N]": Q([0, 1], "kN")})
    assert table([0.5]) == pytest.approx(500)
    table = kg.from_table({"x [m]": Q([0, 100], "cm")}, Q([0, 1], "kN"), outputs="y [N]")
    assert table(Q([500], "mm")) == pytest.approx(500)
    table = kg.from_table({"t": pd.to_timedelta([0, 2], "h"), "kind": ["x", "y"]}, [[0, 0], [2, 4]])
    assert table({"t": Q(30, "min"), "kind": "y"}) == pytest.approx(1)


@pytest.mark.slow
def test_a_study_converts_to_the_units_of_its_first_runs():
    study = kg.Study({"x": (0, 1)}, max_points=8, method="approximate")
    study.add({"x [m]": [0.1]}, {"load [N]": [100]})
    study.add({"x": Q([20], "cm")}, Q([0.2], "kN"))
    ids, points = study.ask(1)
    study.tell(ids, Q(points[:, 0], "kN"))
    study.run(lambda x: Q(x[:, 0], "kN"))
    assert len(study.runs.values) > 3
    assert study.runs.points[1, 0] == pytest.approx(0.2)
    np.testing.assert_allclose(study.runs.values, 1000 * study.runs.points[:, 0])


def test_measurements_are_converted_and_their_noise_is_a_difference():
    x = np.linspace(0, 1, 9)
    table = kg.from_table({"x": x}, np.column_stack([300 + 100 * x, x]), outputs=["T [K]", "s [m]"])
    observed = [namedtuple("Row", "s T")(Q(50, "cm"), WARM)]
    posterior = kg.calibrate(table, observed=observed, sigma={"T": Q(2, "degC"), "s": Q(1, "km")})
    assert posterior.mean[0] == pytest.approx(0.5, abs=0.005)
    assert posterior.std[0] == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize(
    ("unit", "given", "message"),
    [
        ("bar", "m", "another kind"),
        ("C", "degC", "reads as coulomb"),
        ("rpm", "Hz", "another kind"),
        ("widgets", "m", "does not know"),
        ("degC", "delta_degC", "plain numbers"),
    ],
)
def test_a_quantity_that_is_not_certain_to_convert_is_refused(unit, given, message):
    with pytest.raises(ValueError, match=message):
        kg.from_table({f"x [{unit}]": [0, 1]}, [0, 1])({"x": Q(0.5, given)})


def test_a_model_without_units_takes_the_magnitudes(model):
    with pytest.warns(pint.UnitStrippedWarning):
        np.testing.assert_allclose(model({"a": Q(A, "km"), "b": B})[:, 0], U)


def test_noise_and_bounds_are_converted_to_the_unit_of_the_output():
    quantity = pytest.importorskip("pint").UnitRegistry().Quantity
    x = np.linspace(0, 1, 9)
    frame = {"x": x, "sag [mm]": 5 * x + 0.2 * np.cos(40 * x)}
    keywords = {"noise": quantity(2e-4, "m"), "bounds": (None, quantity(1, "cm"))}
    model = kg.from_samples(["x"], frame, outputs="sag [mm]", **keywords)
    plain = kg.from_samples(["x"], frame, outputs="sag [mm]", noise=0.2, bounds=(None, 10))
    np.testing.assert_allclose(model(x[:, None]), plain(x[:, None]), rtol=1e-6)
