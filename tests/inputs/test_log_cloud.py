"""A cloud on a logarithmic axis is the plain cloud of the logarithms."""

import json
import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import kernelgrid as kg

SITES = np.geomspace(1, 1e4, 25)


def test_values_slopes_means_and_integrals():
    model = kg.from_table([kg.Cloud(SITES, log=True)], np.log(SITES) ** 2)
    end = np.log(1e4)
    assert model(37.0) == pytest.approx(np.log(37) ** 2)
    assert model.gradient(37.0) == pytest.approx(2 * np.log(37) / 37)
    assert model.mean() == pytest.approx(end**2 / 3)
    assert model.integral() == pytest.approx(1e4 * (end**2 - 2 * end + 2) - 2)


def test_a_curve_is_kept_in_files_of_version_3(tmp_path):
    directions = {"a": (0, 1), "f": pickle.loads(pickle.dumps(kg.Cloud(SITES, log=True)))}
    path = tmp_path / "s.sqlite"
    study = kg.Study(directions, level=2, output_on="f", path=path)
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (3,)
    study.run(lambda x: x * np.log(SITES)).save(tmp_path / "m.npz")
    assert json.loads(np.load(tmp_path / "m.npz")["header"].tobytes())["version"] == 3
    assert kg.load(tmp_path / "m.npz")([0.3, 37]) == pytest.approx(0.3 * np.log(37))
    with pytest.raises(ValueError, match="log=True"):
        kg.Study({"a": (0, 1), "f": kg.Cloud(SITES)}, output_on="f", path=path)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([0, 1, 2], {}, "must be positive, got the point 0"),
        ([[1, 2], [3, 4]], {}, "one coordinate"),
        (np.array([1, 2], "timedelta64[s]"), {}, "got times"),
        ([1, 2], {"period": (0, 3)}, "cannot have log"),
    ],
)
def test_what_has_no_logarithm(points, options, message):
    with pytest.raises(ValueError, match=message):
        kg.Cloud(points, log=True, **options)
