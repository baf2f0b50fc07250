"""What follows a printed number is converted or fails the run, and units reach the model."""

import json
from pathlib import Path

import pytest

import kernelgrid as kg
from kernelgrid._simulators import units
from kernelgrid._simulators.convention import Convention
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import read_result
from kernelgrid._simulators.settings import _place


def read(folder, text, place=None):
    (folder / "out").write_text(text + "\n", "utf-8")
    return read_result(folder, "out", ["y"], {"y": _place("y", place)} if place else {})


def stored(folder, *texts, unit=None, sizes=None, place=None, form="y = {}"):
    convention = Convention(folder, ["y"], {"y": unit} if unit else {}, sizes or {})
    return [convention.values(read(folder, form.format(x), place), folder)[0] for x in texts]


@pytest.fixture
def without_pint(monkeypatch):
    monkeypatch.setattr(units, "_in_root_units", lambda unit: None)


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [
        ("909.9 ohms", "1.25 kohms", 1250),
        ("909.9ohms", "1.25kohms", 1250),
        ("900 N·m", "1.25 kN·m", 1250),
        ("900 N m", "1.25 kN m", 1250),
        ("900 kW", "1.25 MW", 1250),
        ("909.9k", "1.25M", 1250),
        ("909.9m", "1.25", 1250),
        ("1 after 3 steps", "2 after 5 steps", 2),
        ("1 z = 3", "2 w = 5", 2),
    ],
)
@pytest.mark.usefixtures("without_pint")
def test_what_is_certain_without_pint(tmp_path, first, second, value):
    assert stored(tmp_path, first, second)[1] == pytest.approx(value)


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [
        ("900 KiB", "1.25 MiB", 1280),
        ("50 s", "2 min", 120),
        ("9 mm2", "2 cm2", 200),
        ("9 N mm", "2 N m", 2000),
    ],
)
def test_what_needs_pint(tmp_path, first, second, value, request):
    pytest.importorskip("pint")
    assert stored(tmp_path, first, second)[1] == pytest.approx(value)
    request.getfixturevalue("without_pint")
    with pytest.raises(RunError, match="suffixes = "):
        stored(tmp_path, first, second)


@pytest.mark.parametrize(
    "pair",
    [
        "909.9M;1.2536",
        "9 PS;1 NS",
        "9PS;1 S",
        "9 MV;1 V",
        "9 °C;1 K",
        "9 Hz;1 rpm",
        "9 %;1",
        "2h;30m",
        "1 good;2 bad",
    ],
)
def test_what_is_not_certain_fails(tmp_path, pair):
    with pytest.raises(RunError, match="suffixes = "):
        stored(tmp_path, *pair.split(";"))


def test_the_key_settles_it_in_a_new_study_and_in_a_begun_one(tmp_path):
    texts = "909.9M", "1.2536"
    assert stored(tmp_path, *texts, sizes={"M": 1e-3}) == pytest.approx([0.9099, 1.2536])
    (tmp_path / "outputs.json").unlink()
    assert stored(tmp_path, texts[0]) == [909.9]
    assert stored(tmp_path, *texts, sizes={"M": 1e-3}) == pytest.approx([909.9, 1253.6])


@pytest.mark.parametrize(
    "way",
    [
        {"form": "R is 2 {}", "place": {"pattern": r"is (\S+)"}},
        {"form": "x  y [{}]\n1  2"},
        {"form": "x,y ({})\n1,2"},
    ],
)
def test_patterns_and_headings_have_units_too(tmp_path, way):
    assert stored(tmp_path, "V", "kV", **way) == [2, 2000]


def test_a_given_unit(tmp_path):
    assert stored(tmp_path, "2 kohm", "3", "4k", unit="ohm") == [2000, 3, 4000]
    with pytest.raises(RunError, match="y has 'm', and its unit is 'ohm'"):
        stored(tmp_path, "4m", unit="ohm")
    with pytest.raises(ValueError, match="have y in 'ohm', and its unit is given as 'kohm'"):
        Convention(tmp_path, ["y"], {"y": "kohm"}, {}).require_units()


def test_a_study_of_a_release_that_kept_no_unusual_suffix(tmp_path):
    (tmp_path / "outputs.json").write_text('{"y": ""}')
    Convention(tmp_path, ["y"], {}, {}).complete(read(tmp_path, "y = 9 ohms"))
    assert stored(tmp_path, "9 ohms", "1 kohms") == [9, 1000]


STUDY = """outputs = ["y"]
level = 2
unit = "{}"
simulator.command = ["echo", "y = {{a}} m"]
directions.a = {{ interval = [1, 2], unit = "kg" }}
"""


def test_units_of_a_study_file(cli):
    Path("s.toml").write_text(STUDY.format("mm"))
    assert cli("run s.toml")[0] == 0
    assert kg.load("s.npz")(1.5) == pytest.approx(1500)
    assert json.loads(cli("info s.npz --json")[1])["units"] == {"a": "kg", "y": "mm"}
    assert "y [mm]" in cli("report s.npz")[1]
    assert "1000 mm" in cli("minimize s.npz")[1]
    Path("t.csv").write_text("id,y [m]\n0,1\n")
    assert "has y in m, and the model has it in mm" in cli("tell s.toml t.csv")[2]
    Path("s.toml").write_text(STUDY.format("cm"))
    assert "have y in 'mm'" in cli("run s.toml")[2]


def test_a_unit_that_is_added_must_be_that_of_the_finished_runs(cli):
    for unit, code in (("", 0), ("mm", 2), ("m", 0)):
        Path("s.toml").write_text(STUDY.format(unit))
        assert cli("run s.toml")[0] == code


def test_tell_takes_failed_runs_and_names_rows_without_an_id(cli):
    Path("s.toml").write_text(STUDY.format("mm"))
    cli("ask s.toml")
    Path("t.csv").write_text("id,y,Status\n0,5,ok\n1,0,FAILED\n,7,ok\n")
    assert "left out the line 4" in cli("tell s.toml t.csv")[2]
    assert json.loads(cli("status s.toml --json")[1])["failed"] == 1


def test_units_of_a_simulator():
    def build(unit):
        simulator = kg.Simulator(["echo", "y = {a} m"], outputs="y", unit=unit)
        return kg.interpolate(simulator, {"a": (1, 2)}, level=2)

    model = build({"Y": "mm", "a": "kg"})
    assert model(1.5) == pytest.approx(1500)
    assert model._inner.units == {"y": "mm", "a": "kg"}
    simulator = kg.Simulator(["echo", "y = {a} m"], outputs="y", unit="mm")
    assert kg.SparseGrid({"a": (1, 2)}, level=1).fit(simulator)._inner.units == {"y": "mm"}
    with pytest.raises(ValueError, match="'b'"):
        build({"b": "mm"})
