"""A `Simulator` is an `f` like any other."""

import pickle
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import kernelgrid as kg
from kernelgrid._simulators.errors import RunError

DIRECTIONS = {"a": (0, 1), "b": (1, 2)}
BOTH = ["awk", 'BEGIN { OFMT = "%.17g"; print "sum =", {a} + {b}; print "area =", {a} * {b} }']


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files. The test works beside it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def shell(text, **keys):
    Path("sim.sh").write_text(text)
    return kg.Simulator("sh sim.sh {a} {b}", outputs="y", **keys)


BUILDERS = {
    "fixed": lambda f: kg.interpolate(f, DIRECTIONS, level=3),
    "adaptive": lambda f: kg.interpolate(f, DIRECTIONS, max_points=20, workers=2),
    "approximate": lambda f: kg.approximate(f, DIRECTIONS, max_points=14),
    "grid": lambda f: kg.SparseGrid(DIRECTIONS, 3).fit(f),
    "study": lambda f: kg.Study(DIRECTIONS, level=3).run(f),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_every_builder_takes_one_and_leaves_no_files(build, scratch):
    model = build(kg.Simulator(BOTH, outputs=["area", "sum"]))
    assert model.outputs == ("area", "sum")
    np.testing.assert_allclose(model([0.3, 1.5]), [0.45, 1.8], atol=1e-2)
    assert list(Path().rglob("*")) == [Path(scratch.name)]


def test_a_checkpoint_resumes_and_the_command_line_goes_on_from_it(cli):
    simulator = shell(f'echo >> {Path("log").absolute()}; echo "y = $1"')
    for _ in range(2):
        model = kg.interpolate(simulator, DIRECTIONS, level=2, checkpoint="s.sqlite")
    assert len(Path("log").read_text()) == len(list(Path("s.runs").glob("0*"))) == model.grid.size
    Path("s.toml").write_text(
        'outputs = ["y"]\nlevel = 3\n[simulator]\ncommand = "sh sim.sh {a} {b}"\n'
        "[directions]\na = [0, 1]\nb = [1, 2]"
    )
    code, _, said = cli("run s.toml")
    assert (code, "changed" in said) == (0, False)
    assert len(Path("log").read_text()) == kg.load("s.npz").grid.size
    with pytest.warns(RuntimeWarning, match=r"These files differ: \['sim.sh'\]"):
        kg.interpolate(shell("echo $2"), DIRECTIONS, level=3, checkpoint="s.sqlite")


def test_templates_are_found_where_the_simulator_was_made(monkeypatch, scratch):
    Path("deck.in").write_text("metal {metal}\nCL {x_0:.9e}\nCD {x_1}\n")
    read = {"Lift": {"pattern": r"CL (\S+)"}}
    simulator = kg.Simulator(
        ("cat", "deck.in"), outputs="lift", template=Path("deck.in"), read=read, folder="a/runs"
    )
    monkeypatch.chdir(scratch)
    directions = {"metal": kg.Choice(["steel", "brass"]), "x": kg.Box([0, 0], [1, 1])}
    model = kg.interpolate(pickle.loads(pickle.dumps(simulator)), directions, level=2)
    assert model({"metal": "brass", "x": [0.3, 0.8]}) == pytest.approx(0.3)
    assert "metal steel" in (scratch.parent / "a/runs/000000/deck.in").read_text()


def test_a_complex_field():
    rows = "for (s = 0; s < 3; s++) print s * {a}, {a}"
    simulator = kg.Simulator(["awk", f"BEGIN {{ {rows} }}"], outputs="z", complex=True)
    directions = {"s": kg.Cloud([0, 1, 2]), "a": (0, 1)}
    model = kg.interpolate(simulator, directions, level=2, output_on="s")
    assert model.outputs == ("z",)
    assert model({"a": 0.25, "s": 2}) == pytest.approx(0.5 + 0.25j)


def test_on_a_pool_of_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        model = kg.interpolate(shell("echo $2"), DIRECTIONS, level=2, executor=pool)
    assert model([0.3, 1.7]) == pytest.approx(1.7)


def test_the_folder_of_a_failed_run_stays(scratch):
    simulator = shell('if [ "$1" = 0.88 ]; then echo no mesh >&2; exit 3; fi; echo $2')
    with pytest.warns(RuntimeWarning, match="1 of 6 runs failed.*status 3.*no mesh"):
        model = kg.interpolate(simulator, DIRECTIONS, level=2)
    assert model.failed_points.tolist() == [[0.88, 1.55]]
    assert sum("no mesh" in log.read_text() for log in scratch.rglob("run.log")) == 1


def test_if_all_runs_fail_the_first_error_is_raised():
    with pytest.raises(RunError, match="status 3") as caught:
        kg.interpolate(shell("exit 3"), DIRECTIONS, level=2)
    assert "f was called on [0.55, 1.55]." in caught.value.__notes__


@pytest.mark.parametrize(
    "goal", [{"level": 3}, {"max_points": 20}, {"max_points": 12, "method": "approximate"}]
)
def test_a_first_run_without_the_name_is_taken_back_also_with_no_file(goal):
    simulator = shell('case $PWD in *000000) printf "diverged\\n37";; *) echo y = $1;; esac')
    study = kg.Study(DIRECTIONS, **goal)
    with pytest.warns(RuntimeWarning) as caught:
        study.run(simulator)
    assert "does not name" in str(caught[0].message)
    assert list(study.failures) == [0]
    np.testing.assert_allclose(study.runs.values, study.runs.points[:, 0])
    with pytest.raises(RunError, match="does not name"):
        kg.SparseGrid(DIRECTIONS, 2).fit(simulator)


def test_mistakes_are_refused_before_any_file_is_made(scratch):
    with pytest.raises(ValueError, match="nearest valid one is 'timeout'"):
        kg.Simulator("echo {a}", outputs="y", time_out=3)
    with pytest.raises(ValueError, match="either command or umbridge"):
        kg.Simulator(outputs="y")
    simulator = kg.Simulator("echo {a}", outputs="y")
    with pytest.raises(ValueError, match=r"has \{b\}"):
        kg.approximate(simulator, DIRECTIONS, max_points=9, checkpoint="s.sqlite")
    with pytest.raises(ValueError, match=r"the simulator has \['y'\]"):
        kg.approximate(simulator, {"a": (0, 1)}, max_points=9, outputs="z")
    assert list(Path().rglob("*")) == [Path(scratch.name)]
