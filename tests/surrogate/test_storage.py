"""Model files."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from cases import halton_levels, pair, smooth, uniform

import kernelgrid as kg

X = 0.1 + 0.8 * uniform(50, 8)


@pytest.fixture(scope="module")
def model():
    directions = {
        "disk": kg.Direction(kg.Ball([0, 0], 2), kernel=kg.Wendland(2), warmup=1),
        "k": kg.Interval(0.01, 1, log=True),
        "stations": kg.Cloud(uniform(60, 2)),
        "own": pair(*halton_levels(2, [3, 9, 20]), 1)[0],
        "t": (0, 1),
    }
    return kg.interpolate(lambda x: np.stack([smooth(x), x[:, 0]], 1), directions, level=3)


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def test_a_loaded_model_is_the_same(model, saved):
    for copy in (kg.load(saved), kg.load(str(saved)), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy(X), model(X))
        np.testing.assert_array_equal(copy.grid.points, model.grid.points)
        np.testing.assert_allclose(copy.grid.fit(smooth)(X), model(X)[:, 0], atol=1e-12)
        assert repr(copy) == repr(model)
        assert np.isnan(copy(X[0] + 5, outside="nan")).all()


def test_a_loaded_model_does_not_depend_on_the_defaults(model, saved, monkeypatch):
    monkeypatch.setattr("kernelgrid._sparse.levels.recipe.Recipe.spec", None)
    np.testing.assert_array_equal(kg.load(saved)(X), model(X))


def test_the_file_is_plain_arrays(saved):
    with np.load(saved, allow_pickle=False) as arrays:
        assert {arrays[name].dtype.kind for name in arrays} <= set("iuf")
        assert json.loads(arrays["header"].tobytes())["version"] == 1


@pytest.mark.parametrize(
    ("directions", "level", "site_numbers"),
    [([(0, 1)] * 100, 2, 5), ([(0, 1)] * 2, 14, 4000), ([kg.Cloud(uniform(2000, 3))], 40, 6000)],
)
def test_the_file_is_small(tmp_path, directions, level, site_numbers):
    model = kg.interpolate(smooth, directions, level=level)
    model.save(tmp_path / "m")
    assert (tmp_path / "m").stat().st_size < 2 * 8 * (model.grid.size + site_numbers)


def test_a_failed_save_leaves_the_old_file(model, saved, monkeypatch):
    def full_disk(file, state):
        file.write(b"half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("kernelgrid._surrogate.storage.write_archive", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_missing_folder_is_named(model, tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
        model.save(tmp_path / "nowhere" / "m.npz")


def test_truncated_files(saved):
    whole = saved.read_bytes()
    for size in np.linspace(2, len(whole) - 1, 30).astype(int):
        saved.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated or damaged"):
            kg.load(saved)


def test_a_changed_byte_is_noticed_or_harmless(model, saved):
    whole, refused = saved.read_bytes(), 0
    for at in range(0, len(whole), len(whole) // 60):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            loaded = kg.load(saved)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_array_equal(loaded(X), model(X))
    assert refused > 50


@pytest.mark.parametrize(
    "write",
    [
        lambda file: None,
        lambda file: file.write(b"x,y\n1,2\n"),
        lambda file: np.save(file, X),
        lambda file: np.savez(file, x=X),
        lambda file: pickle.dump(X, file),
    ],
)
def test_foreign_files(tmp_path, write):
    with open(tmp_path / "other", "wb") as file:
        write(file)
    with pytest.raises(ValueError, match="not a kernelgrid model"):
        kg.load(tmp_path / "other")


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header)
    np.savez(path, **{**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def test_a_newer_format(saved):
    rewrite(saved, lambda header: header.update(version=99))
    with pytest.raises(ValueError, match=r"version 99, which is newer.*Upgrade"):
        kg.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        lambda header: header.update(shape=[3]),
        lambda header: header["grid"]["directions"].pop(),
        lambda header: header["grid"]["directions"][0].update(hierarchy=1),
        lambda header: header["grid"]["hierarchies"][0]["stages"].pop(),
        lambda header: header["grid"]["hierarchies"][0]["stages"][-1].update(members=10**6),
        lambda header: header["grid"]["directions"][0]["domain"].update(kind="eval"),
    ],
)
def test_a_header_that_contradicts_the_arrays(saved, change):
    rewrite(saved, change)
    with pytest.raises(ValueError, match="damaged"):
        kg.load(saved)


def test_a_pickle_inside_is_not_run(tmp_path):
    class Bomb:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    member = io.BytesIO()
    np.save(member, np.array([Bomb()], dtype=object))
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("header.npy", member.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        kg.load(tmp_path / "m.npz")
    assert not (tmp_path / "ran").exists()
