"""Programs keep working, and stored data opens."""

import inspect
import json
import pickle
import pydoc
import re
import shutil
import typing

import numpy as np
import pytest
from scipy import stats
from stored import FILES, every_direction

import kernelgrid as kg
from kernelgrid._api.methods import read_study
from kernelgrid._cli.main import make_parser


def parameters(name, function):
    """A line for each parameter: its position if it has one, and its default."""
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "*" if parameter.kind >= parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({place}: {parameter.name}{default})"


def interface():
    for module in (kg, kg.theory, kg.plot, kg.sklearn, kg.jax, kg.torch):
        for own in module.__all__:
            name, item = f"{module.__name__}.{own}", getattr(module, own)
            yield from parameters(name, item)
            for key, member in inspect.getmembers(item) if inspect.isclass(item) else ():
                if module is kg.sklearn and key not in ("fit", "predict"):
                    continue  # The rest is scikit-learn's, and changes with it.
                if callable(member) and (key == "__call__" or key[0] != "_"):
                    yield from parameters(f"{name}.{key}", member)
                elif key[0] != "_":
                    yield f"{name}.{key}"
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                for choice in action.choices or [""]:
                    yield f"kernelgrid {command} {flag} {choice}".strip()


def test_the_interface_is_as_recorded():
    recorded, present = (
        set((FILES.parent / "interface.txt").read_text().splitlines()),
        set(interface()),
    )
    # A parameter that has gained a default still takes every call that it took.
    without_defaults = {re.sub(r"=.*", ")", line) for line in present}
    assert not recorded - present - without_defaults, "these went away, which breaks programs"
    assert not present - recorded, "these are new: make them private, or record them"


def test_help_shows_no_types_and_the_annotations_stay():
    for module in (kg, kg.theory, kg.plot):
        for name in module.__all__:
            text = pydoc.render_doc(getattr(module, name), renderer=pydoc.plaintext)
            assert len(text.splitlines()[2]) < 300, name
            assert "_SupportsArray" not in text, name
    assert "approximate(f, directions, *, max_points=None, " in pydoc.plaintext.document(
        kg.approximate
    ).replace("\n    ", " ").replace("( ", "(")
    assert typing.get_type_hints(kg.approximate)["tol"] == float | None


EXPECTED = json.loads((FILES / "expected-1.json").read_text())


def test_a_model_of_version_1():
    model = kg.load(FILES / "model-1.npz")
    np.testing.assert_allclose(model(EXPECTED["points"]), EXPECTED["model"], rtol=1e-9)
    np.testing.assert_allclose(model.mean(), EXPECTED["mean"], rtol=1e-4)


def test_a_table_of_version_1():
    model = kg.load(FILES / "table-1.npz")  # Of log(x) + y², on a logarithmic axis.
    x, y = np.array([[3e2, 5e5], [0.3, 0.9]])
    np.testing.assert_allclose(model(np.column_stack([x, y])), np.log(x) + y**2)
    assert (model.table.entries, model.table.gaps) == (30, 0)


def test_a_study_of_version_1(tmp_path):
    path = shutil.copy(FILES / "study-1.sqlite", tmp_path)
    study = kg.Study(every_direction(), path=path, output_on="cloud")
    assert study.failures == {3: "diverged"}
    with pytest.warns(RuntimeWarning, match="runs failed"):
        np.testing.assert_allclose(
            study.surrogate()(EXPECTED["points"]), EXPECTED["study"], rtol=1e-3
        )
    ids, points = study.ask(2, pending=True)
    np.testing.assert_allclose(np.column_stack([ids, points]), EXPECTED["pending"], atol=1e-12)
    longer = kg.Study(every_direction(), path=path, max_points=200, output_on="cloud")
    assert len(longer.ask(99)[0]) > 90


def kinds_of_version_2():
    return {
        "count": kg.Choice([2, 3, 5]),
        "metal": kg.Choice(["steel", "brass"], [3, 1]),
        "longitude": kg.Cloud(np.arange(0, 360, 45), period=(0, 360)),
        "day": kg.Cloud(np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]")),
        "x": (0, 1),
    }


def test_a_model_and_a_study_of_version_2(tmp_path):
    expected = json.loads((FILES / "expected-2.json").read_text())
    values = kg.load(FILES / "model-2.npz")(expected["points"])
    np.testing.assert_allclose(
        [values.real, values.imag], [expected["real"], expected["imaginary"]]
    )
    path = shutil.copy(FILES / "study-2.sqlite", tmp_path)
    model = kg.Study(kinds_of_version_2(), path=path).surrogate()
    np.testing.assert_allclose(model(expected["points"]), expected["study"])
    longer = kg.Study(kinds_of_version_2(), path=path, max_points=80, transform="log")
    assert len(longer.ask(9)[0]) == 9


@pytest.mark.parametrize("kind", ["splines", "elements", "monotone", "regression"])
def test_the_other_models_of_version_2(kind):
    points, values = json.loads((FILES / "expected-2-kinds.json").read_text())[kind]
    np.testing.assert_allclose(kg.load(FILES / f"{kind}-2.npz")(points), values, atol=1e-14)


@pytest.mark.parametrize("method", ["interpolate", "approximate"])
def test_studies_that_chose_their_sites_or_points(method, tmp_path):
    """Their runs are of |x - 0.37| + y²."""
    path = shutil.copy(FILES / f"{method}-2.sqlite", tmp_path)
    study = kg.Study([(0, 1), (0, 1)], path=path)
    points, values = study.runs.points, study.runs.values
    assert len(points) >= 40
    np.testing.assert_allclose(values, np.abs(points[:, 0] - 0.37) + points[:, 1] ** 2)
    assert study.surrogate()([0.8, 0.5]) == pytest.approx(0.68, abs=0.02)
    assert len(kg.Study([(0, 1), (0, 1)], path=path, max_points=400, method=method).ask(2)[0]) == 2


@pytest.mark.parametrize("kind", ["coordinates", "scales", "curves", "aligned"])
def test_the_models_of_version_3(kind):
    points, *answers = json.loads((FILES / "expected-3.json").read_text())[kind]
    model = kg.load(FILES / f"{kind}-3.npz")
    for ask, expected in zip((model, model.uncertainty, model.noise_at), answers, strict=True):
        np.testing.assert_allclose(ask(points), expected, rtol=1e-4)


def test_a_study_of_version_3(tmp_path):
    """Its runs are of x + load², and all are timed."""
    path = shutil.copy(FILES / "study-3.sqlite", tmp_path)
    directions = {"x": (0, 1), "load": stats.norm(1, 0.2)}
    study = kg.Study(directions, path=path)
    points, values = study.runs.points, study.runs.values
    np.testing.assert_allclose(values, points[:, 0] + points[:, 1] ** 2)
    assert (read_study(path).state.runs.seconds > 0).sum() == 20
    assert study.surrogate()([0.8, 1.1]) == pytest.approx(2.01, abs=0.01)
    assert len(kg.Study(directions, path=path, max_points=22, method="approximate").ask(9)[0]) == 2
    with pytest.raises(ValueError, match="made for other directions: direction 'load'"):
        kg.Study(directions | {"load": stats.norm(1, 0.3)}, path=path)


def test_pickles_of_the_first_release():
    grid, model = unpickled("grid-1"), unpickled("model-1")
    assert (type(grid), type(model)) == (kg.SparseGrid, kg.Surrogate)
    assert (grid.size, grid.names) == (21, ("x", "disk"))
    np.testing.assert_array_equal(model.grid.points, grid.points)
    assert model([0.3, 0.5, -0.2]) == pytest.approx(0.3 * 0.5 + 0.2**2)  # It is x u + v².


def unpickled(name):
    return pickle.loads((FILES / f"{name}.pickle").read_bytes())


def test_a_pickled_regression():
    model = unpickled("regression-2")  # It is a + 2 b.
    assert model({"a": 0.3, "b": 0.6}) == pytest.approx(1.5, abs=1e-6)
    assert model.uncertainty([0.3, 0.6]) < 1e-4


@pytest.mark.parametrize("release", [1, 2])
def test_pickled_results(release):
    sobol, runs, fit = (unpickled(f"{name}-{release}") for name in ("sobol", "runs", "table-fit"))
    np.testing.assert_allclose([sobol.first, sobol.total], [[0.2, 0.8]] * 2, atol=1e-5)
    assert repr(sobol).splitlines()[2].split() == ["b", "0.8000", "0.8000"]
    assert (runs.points.tolist(), runs.values.tolist()) == ([[0.2], [0.7]], [1.5, 2.5])
    assert str(fit) == "Table of 3 entries with 1 gap, kept whole"


def public_objects():
    directions = every_direction()
    grid = kg.SparseGrid(directions, 1)
    model = grid.fit(lambda x: x.sum(axis=1))
    return [model, grid, *grid.directions, *(d.domain for d in grid.directions), kg.Matern()]


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_new_pickles_name_public_paths_only(protocol):
    for item in public_objects():
        pickled = pickle.dumps(item, protocol)
        assert b"kernelgrid._" not in pickled
        assert repr(pickle.loads(pickled)) == repr(item)


def test_a_pickled_direction_goes_on_to_the_same_levels():
    for direction in kg.SparseGrid(every_direction(), 0).directions:
        copied = pickle.loads(pickle.dumps(direction))
        points = [kg.SparseGrid([item], 5).points for item in (copied, direction)]
        np.testing.assert_array_equal(*points)


def test_users_get_back_the_objects_that_they_gave():
    disk = kg.Ball([0, 0], 1)
    direction = kg.Direction(disk)
    grid = kg.SparseGrid([direction], 2)
    assert grid.fit(lambda x: x[:, 0]).grid is grid
    assert grid.directions[0] is direction
    assert direction.domain is disk


def header_of(model, folder):
    model.save(folder / "saved.npz")
    with np.load(folder / "saved.npz") as archive:
        return json.loads(archive["header"].tobytes())


@pytest.mark.parametrize("name", ["model-1.npz", "table-1.npz"])
def test_a_file_of_version_1_is_written_again_with_the_same_names(name, tmp_path):
    with np.load(FILES / name) as archive:
        stored = json.loads(archive["header"].tobytes())
    assert header_of(kg.load(FILES / name), tmp_path) == stored


def test_the_names_in_files(tmp_path, cli):
    options = {"sites": "halton", "refinement": 0.5, "overlap": 9, "trend": 1, "warmup": 1}
    chosen = kg.Direction((0, 1), kernel=kg.Wendland(1), distribution=stats.norm(), **options)
    grid = kg.SparseGrid({**every_direction(), "chosen": chosen}, 0)
    saved = header_of(grid.fit(np.ones(grid.size)), tmp_path)["grid"]["directions"]
    assert {entry["domain"]["kind"] for entry in saved if entry["domain"]} == {
        *("Interval", "Periodic", "Box", "Ball", "Sphere", "Region", "Mesh", "Cloud")
    }
    assert set(saved[-1]["options"]) == {*options, "kernel", "distribution"}
    assert saved[-1]["options"]["kernel"] == {"kind": "Wendland", "k": 1}
    assert saved[1]["options"]["kernel"] == {"kind": "Matern", "nu": 2.5}
    assert saved[3]["options"]["neighbors"] == 20

    x = np.geomspace(1, 1e6, 20)
    np.savetxt("t.txt", np.column_stack([x, np.log(x) ** 2]), header="x y")
    assert cli("fit t.txt --direction x --output y --tol 1e-3 -o m.npz")[0] == 0
    header = header_of(kg.load("m.npz"), tmp_path)
    assert header["grid"]["directions"][0]["domain"]["kind"] == "LogCloud"
    assert set(header["facts"]) >= {
        *("error_estimate", "table", "inputs", "outputs", "adaptive", "wander")
    }
    assert set(header["facts"]["table"]) == {"entries", "gaps", "error", "max_error"}
