"""Outputs have names, which labelled values go by and which files keep."""

import json
import pickle
import sqlite3
from contextlib import closing

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import kernelgrid as kg

DIRECTIONS = {"a": (0, 1), "b": (0, 1)}
NAMES = ("lift", "drag")
X = np.random.default_rng(0).random((20, 2))
AXIS = np.linspace(0, 1, 4)


def forces(x):
    return np.stack([x[..., 0], x[..., 0] + 2 * x[..., 1]], axis=-1)


def swapped(x):
    return {"Drag [N]": forces(x)[..., 1], "lift": forces(x)[..., 0]}


def told(outputs):
    study = kg.Study(DIRECTIONS, level=2, outputs=outputs)
    ids, points = study.ask(99)
    study.tell(ids[1:], pd.DataFrame(swapped(points[1:])))
    study.tell(ids[0], swapped(points[0]))
    return study.surrogate()


GRID = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), axis=-1)
AXES = {"a": AXIS, "b": AXIS}
ARRAY = xr.DataArray(forces(GRID), {**AXES, "force": list(NAMES)})
BUILDERS = {
    "fixed": lambda o: kg.interpolate(swapped, DIRECTIONS, level=2, outputs=o),
    "adaptive": lambda o: kg.interpolate(
        swapped, DIRECTIONS, max_points=20, vectorized=False, outputs=o
    ),
    "approximate": lambda o: kg.approximate(forces, DIRECTIONS, max_points=12, outputs=o),
    "samples": lambda o: kg.from_samples(DIRECTIONS, X, pl.DataFrame(swapped(X)), outputs=o),
    "table": lambda o: kg.from_table(AXES, forces(GRID), outputs=o),
    "tables": lambda o: kg.from_table(AXES, swapped(GRID), outputs=o),
    "data array": lambda o: kg.from_table(AXES, ARRAY[..., ::-1], outputs=o),
    "grid": lambda o: kg.SparseGrid(DIRECTIONS, 2).fit(forces, outputs=o),
    "study": told,
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_every_builder_names_its_outputs_and_files_keep_them(build, tmp_path):
    build(NAMES).save(tmp_path / "m.npz")
    model = pickle.loads(pickle.dumps(kg.load(tmp_path / "m.npz")))
    assert model.outputs == NAMES
    np.testing.assert_allclose(model([0.3, 0.4]), [0.3, 1.1], atol=1e-2)
    header, first_row = (line.split() for line in repr(model.sobol()).splitlines()[:2])
    assert header == ["direction", "first[lift]", "total[lift]", "first[drag]", "total[drag]"]
    assert first_row[0] == "a"


@pytest.mark.parametrize("name", ["approximate", "table", "grid"])
def test_the_names_must_be_as_many_as_the_outputs(name):
    with pytest.raises(ValueError, match=r"named \['lift'\], but a value has the shape \(2,\)"):
        BUILDERS[name]("lift")


def test_labelled_values_bring_their_names():
    frame = pd.DataFrame(forces(X), columns=NAMES)
    assert kg.from_samples(DIRECTIONS, X, frame).outputs == NAMES
    assert kg.from_samples(DIRECTIONS, X, frame.drag).outputs == ("drag",)
    assert kg.from_samples(DIRECTIONS, X, frame[["drag"]])([0.5, 0.5]).shape == (1,)
    assert kg.from_table(AXES, ARRAY).outputs == NAMES
    assert kg.from_table(ARRAY[..., 0].rename("lift")).outputs == ("lift",)
    assert kg.from_table(AXES, forces(GRID)).outputs == ("value_0", "value_1")


def version_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()


def test_a_checkpoint_keeps_them_in_the_oldest_format(tmp_path):
    path = tmp_path / "s.sqlite"
    kg.interpolate(forces, DIRECTIONS, level=2, checkpoint=path, outputs=NAMES)
    model = kg.interpolate(forces, DIRECTIONS, level=3, checkpoint=path)
    assert model.outputs == kg.Study(DIRECTIONS, path=path).surrogate().outputs == NAMES
    model.save(tmp_path / "m.npz")
    with np.load(tmp_path / "m.npz") as file:
        assert json.loads(file["header"].tobytes())["version"] == 1
    kg.interpolate(forces, DIRECTIONS, level=2, checkpoint=tmp_path / "unnamed.sqlite")
    assert version_of(path) == version_of(tmp_path / "unnamed.sqlite")
    assert kg.approximate(forces, DIRECTIONS, max_points=6, known=path).outputs == NAMES
    with pytest.raises(ValueError, match="holds the outputs"):
        kg.Study(DIRECTIONS, path=path, outputs=NAMES[::-1])
    with pytest.raises(ValueError, match="has the outputs"):
        kg.approximate(forces, DIRECTIONS, max_points=6, known=path, outputs=NAMES[::-1])


def test_runs_of_another_number_of_outputs_change_nothing():
    study = kg.Study(DIRECTIONS, max_points=9, method="approximate", outputs=NAMES)
    with pytest.raises(ValueError, match="is one number"):
        study.add(X, X[:, 0])
    study.add({"b": X[:, 1], **swapped(X), "a": X[:, 0]})
    np.testing.assert_array_equal(study.runs.values, forces(X))


def test_an_output_is_given_by_name_or_position():
    model = BUILDERS["fixed"](NAMES)
    for output in ("drag", " DRAG", 1, -1):
        np.testing.assert_allclose(model.sobol(output=output).first, [0.2, 0.8])
    assert "second[drag]" in repr(model.sobol(output="drag", pairs=True))
    plt.switch_backend("agg")
    assert kg.plot.section(model, output="Drag").get_ylabel() == "drag"
    bars = kg.plot.sobol(model, output="drag").patches[:2]
    np.testing.assert_allclose([bar.get_width() for bar in bars], [0.2, 0.8])
    title = kg.plot.parity(model, X, pd.DataFrame(swapped(X)), output="lift").get_title()
    plt.close("all")
    assert float(title.split()[-1]) < 1e-9
    with pytest.raises(ValueError, match=r"one of the outputs \('lift', 'drag'\)"):
        model.sobol(output="thrust")


@pytest.mark.parametrize("outputs", [2, [], ["a", "a"], ["a", ""], {"a", "b"}])
def test_bad_names(outputs):
    with pytest.raises((TypeError, ValueError), match="outputs must be|a name of its own"):
        kg.Study(DIRECTIONS, level=1, outputs=outputs)
