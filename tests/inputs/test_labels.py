"""Labels and masks are never ignored, and the precision of what was given is allowed for."""

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import kernelgrid as kg


@pytest.fixture(scope="module")
def model():
    return kg.interpolate(lambda p: p[:, 0] + 10 * p[:, 1], {"x": (0, 1), "y": (0, 1)}, level=2)


def structured(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


CONTAINERS = [dict, pd.DataFrame, pl.DataFrame, structured]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_method_matches_columns_by_name(model, container):
    points = container({"note": [7.0, 8.0], "y": [0.9, 0.5], "x": [0.1, 0.2]})
    np.testing.assert_allclose(model(points), [9.1, 5.2])
    np.testing.assert_allclose(model.gradient(points), [[1, 10]] * 2)
    np.testing.assert_allclose(model.derivative(points, {"y": 1}), [10, 10])
    sets = container({"y": [0.9, 0.5], "x": [0.1, 0.2]})
    np.testing.assert_allclose(model.on_product(sets), [[9.1, 5.1], [9.2, 5.2]])


def test_a_row_of_a_frame_is_one_labelled_point(model):
    assert model(pd.Series({"y": 0.9, "x": 0.1})) == pytest.approx(9.1)
    assert model({"y": 0.9, "x": 0.1}) == pytest.approx(9.1)


@pytest.mark.parametrize("container", CONTAINERS[1:])
def test_columns_with_none_of_the_names_go_by_position(model, container):
    np.testing.assert_allclose(model(container({"p": [0.1], "q": [0.9]})), [9.1])


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_known_name_in_another_position_is_refused(model, container):
    with pytest.raises(ValueError, match="'x'"):
        model(container({"y": [0.9], "q": [0.1]}))


def test_a_direction_of_two_coordinates_comes_whole_or_apart():
    directions = {"t": (0, 1), "site": kg.Ball([0, 0], 1)}
    model = kg.interpolate(lambda p: p @ [1, 10, 100], directions, level=2)
    apart = pd.DataFrame({"site_1": [0.3], "t": [0.1], "site_0": [0.2]})
    np.testing.assert_allclose([model(apart), model({"site": [[0.2, 0.3]], "t": [0.1]})], 32.1)


def square_array():
    a, b = np.linspace(0, 1, 5), np.linspace(0, 1, 5)
    return xr.DataArray(a[:, None] + 10 * b, {"a": a, "b": b}, ("a", "b"))


def test_a_transposed_data_array_goes_by_its_dimensions():
    array = square_array()
    model = kg.from_table({"a": array.a.values, "b": array.b.values}, array.T)
    assert model([0.1, 0.9]) == pytest.approx(9.1)


def test_the_coordinates_of_a_data_array_are_not_ignored():
    array = square_array()
    model = kg.from_table({"a": array.a.values[::-1], "b": array.b.values}, array)
    assert model([0.1, 0.9]) == pytest.approx(9.1)
    in_other_unit = kg.from_table({"a": 2 * array.a.values, "b": array.b.values}, array)
    assert in_other_unit([0.2, 0.9]) == pytest.approx(9.1)


def test_a_data_array_alone_is_a_table():
    model = kg.from_table(square_array().T)
    assert model.grid.names == ("b", "a")
    assert model({"a": 0.1, "b": 0.9}) == pytest.approx(9.1)


def test_a_dataset_is_broadcast_by_dimension(model):
    data = xr.Dataset({"y": ("depth", [0.9, 0.5, 0.0])}, {"x": [0.1, 0.2]})
    xr.testing.assert_allclose(model(data), (data.x + 10 * data.y).rename(None))
    assert model.gradient(data).sel(input="y").values == pytest.approx(np.full((2, 3), 10))


def test_dask_data_are_evaluated_lazily(model):
    y = xr.DataArray(dask.array.from_array(np.array([0.9, 0.5, 2.0, 2.0]), chunks=2), dims="n")
    result = model(xr.Dataset({"x": 0.1, "y": y}))  # The second chunk lies outside.
    np.testing.assert_allclose(result[:2].compute(scheduler="synchronous"), [9.1, 5.1])
    with pytest.raises(ValueError, match="outside"):
        result.compute(scheduler="synchronous")


def test_a_list_of_masked_rows_keeps_its_masks():
    rows = [
        np.ma.masked_equal([k, k + 1, -9999 if k == 2 else k + 2, k + 3], -9999) for k in range(5)
    ]
    model = kg.from_table([np.arange(5), np.arange(4)], rows)
    assert model.table.gaps == 1
    assert model([2, 2]) == pytest.approx(4, abs=1e-6)


def test_a_masked_result_is_a_failed_run():
    study = kg.Study([(0, 1)], level=2)
    ids, _ = study.ask(3)
    study.tell(ids, [np.ma.masked_equal(row, -9999) for row in ([1, 2], [3, -9999], [5, 6])])
    assert list(study.failures) == [ids[1]]


def test_an_axis_in_single_precision_takes_its_own_ends():
    axis = np.linspace(0.1, 0.7, 7).astype(np.float32)
    model = kg.from_table([axis], 2 * axis)
    np.testing.assert_allclose(model([0.1, 0.7]), [0.2, 1.4], rtol=1e-6)
    with pytest.raises(ValueError, match="outside"):
        model([0.09999])
