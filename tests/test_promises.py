"""Programs keep working, and stored data opens."""

import inspect
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from geometry import in_ring, l_shape
from scipy import stats

import kernelgrid as kg
from kernelgrid._cli.main import _parser

HERE = Path(__file__).parent


def parameters(name, function):
    """A line for each parameter: its position if it has one, and its default."""
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "*" if parameter.kind is parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({place}: {parameter.name}{default})"


def interface():
    for module in (kg, kg.theory, kg.plot):
        for own in module.__all__:
            name, item = f"{module.__name__}.{own}", getattr(module, own)
            yield from parameters(name, item)
            for key, member in inspect.getmembers(item) if inspect.isclass(item) else ():
                if callable(member) and (key == "__call__" or key[0] != "_"):
                    yield from parameters(f"{name}.{key}", member)
                elif key[0] != "_":
                    yield f"{name}.{key}"
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                for choice in action.choices or [""]:
                    yield f"kernelgrid {command} {flag} {choice}".strip()


def test_the_interface_is_as_recorded():
    recorded, present = set((HERE / "interface.txt").read_text().splitlines()), set(interface())
    assert not recorded - present, "these went away, which breaks users' programs"
    assert not present - recorded, "these are new: make them private, or record them"


def every_direction():
    return {
        "interval": (0, 1),
        "log": kg.Direction(
            kg.Interval(0.1, 2, log=True), kernel=kg.Matern(2.5), sites="dyadic", trend=1
        ),
        "periodic": kg.Periodic(0, 6),
        "box": kg.Direction(kg.Box([0, 0], [1, 2]), sites="halton", neighbors=20),
        "ball": kg.Direction(kg.Ball([0, 0], 1), trend=0),
        "sphere": kg.Sphere([0, 0, 0], 1),
        "region": kg.Region(in_ring, [-1, -1], [1, 1]),
        "mesh": kg.Mesh(*l_shape(4)),
        "cloud": kg.Cloud([0, 0.2, 0.7, 1, 1]),
        "load": stats.norm(1, 0.2),
        "own": kg.Direction.from_levels([[0], [0.3, 1], [0, 0.5, 1]], [3, 2, 1], kg.Wendland(1)),
    }


EXPECTED = json.loads((HERE / "files" / "expected-1.json").read_text())


def test_a_model_of_version_1():
    model = kg.load(HERE / "files" / "model-1.npz")
    np.testing.assert_allclose(model(EXPECTED["points"]), EXPECTED["model"], rtol=1e-9)
    np.testing.assert_allclose(model.mean(), EXPECTED["mean"], rtol=1e-4)


def test_a_table_of_version_1():
    model = kg.load(HERE / "files" / "table-1.npz")  # Of log(x) + y², on a logarithmic axis.
    x, y = np.array([[3e2, 5e5], [0.3, 0.9]])
    np.testing.assert_allclose(model(np.column_stack([x, y])), np.log(x) + y**2)
    assert (model.table.entries, model.table.gaps) == (30, 0)


def test_a_study_of_version_1(tmp_path):
    path = shutil.copy(HERE / "files" / "study-1.sqlite", tmp_path)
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


def test_pickles_of_the_first_release():
    grid, model = (
        pickle.loads((HERE / "files" / f"{name}-1.pickle").read_bytes())
        for name in ("grid", "model")
    )
    assert (type(grid), type(model)) == (kg.SparseGrid, kg.Surrogate)
    assert (grid.size, grid.names) == (21, ("x", "disk"))
    np.testing.assert_array_equal(model.grid.points, grid.points)
    assert model([0.3, 0.5, -0.2]) == pytest.approx(0.3 * 0.5 + 0.2**2)  # It is x u + v².
