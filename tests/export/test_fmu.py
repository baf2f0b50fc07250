"""FMUs are validated and simulated by FMPy, and compared with the model in Python."""

import re
import shutil
import subprocess
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from cases import uniform
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from geometry import DOMAINS

import kernelgrid as kg

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
GASES = ["air", "neon", "argon"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flow(speed, gas, stages):
    return np.stack([speed**2 * (1 + gas), speed + stages], axis=-1)


@pytest.fixture(scope="module")
def pump():
    speed = np.linspace(1, 3, 5)
    axes = {"speed": speed, "gas": GASES, "stages": kg.Choice([1, 2, 5])}
    values = flow(*np.meshgrid(speed, np.arange(3), [1, 2, 5], indexing="ij"))
    return kg.from_table(axes, values, outputs=["head", "power"])


@pytest.fixture(scope="module", params=[2, 3])
def fmu(request, pump, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("fmu") / "pump.fmu")
    pump.export(path, fmi=request.param)
    return path


@contextmanager
def instance_of(path):
    """An initialized instance, whose `get` and `set` are for reals in either version."""
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path, Path("unzipped").absolute()), description)
    is_old = description.fmiVersion == "2.0"
    unit.get = unit.getReal if is_old else unit.getFloat64
    unit.set = unit.setReal if is_old else unit.setFloat64
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    yield unit
    unit.freeInstance()


def test_the_description_is_valid_and_has_names_and_ranges(fmu):
    assert validate_fmu(fmu) == []
    speed, gas, stages, head, *_ = fmpy.read_model_description(fmu).modelVariables
    assert (speed.name, speed.min, speed.max, speed.start) == ("speed", "1.0", "3.0", "2.0")
    assert [item.name for item in gas.declaredType.items] == GASES
    assert (stages.variability, head.name, head.causality) == ("discrete", "head", "output")


@pytest.mark.parametrize("kind", ["ModelExchange", "CoSimulation"])
def test_the_outputs_follow_a_ramp(fmu, kind):
    ramp = np.array([(0, 1), (1, 3)], dtype=[("time", float), ("speed", float)])
    result = fmpy.simulate_fmu(
        fmu,
        fmi_type=kind,
        input=ramp,
        start_values={"gas": 3, "stages": 5},
        output=["speed", "head", "power"],
        output_interval=0.125,
    )
    assert np.ptp(result["speed"]) > 1.5
    outputs = np.column_stack([result["head"], result["power"]])
    np.testing.assert_allclose(outputs, flow(result["speed"], 2, 5))


def test_derivatives_and_saved_states(fmu):
    with instance_of(fmu) as unit:
        unit.set([0, 2], [1.5, 2])
        assert unit.getDirectionalDerivative([4, 3], [0], [10]) == pytest.approx([10, 30])
        state = unit.getFMUState()
        saved = unit.serializeFMUState(state)
        unit.freeFMUState(state)
        unit.set([0], [3])
        assert unit.get([3]) == pytest.approx([9])
        assert unit.getDirectionalDerivative([3], [0], [1]) == pytest.approx([6])
        state = unit.deserializeFMUState(saved)
        unit.setFMUState(state)
        unit.freeFMUState(state)
        assert unit.get([3]) == pytest.approx([2.25])
        unit.reset()
        assert unit.get([0, 3]) == pytest.approx([2, 4])


@pytest.mark.parametrize(("name", "value"), [("speed", 3.5), ("gas", 0), ("stages", 3)])
def test_an_input_outside_is_an_error_that_the_log_explains(fmu, name, value, capfd):
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values={name: value})
    assert f"{name} = {value} is outside" in capfd.readouterr().out


def test_a_wrong_value_reference_is_an_error(fmu):
    with instance_of(fmu) as unit:
        for call in (
            lambda: unit.set([3], [1]),
            lambda: unit.get([1]),
            lambda: unit.get([6]),
            lambda: unit.getDirectionalDerivative([0], [0], [1]),
            lambda: unit.getDirectionalDerivative([3], [1], [1]),
        ):
            with pytest.raises(FMICallException):
                call()


@pytest.mark.slow
def test_the_sources_define_every_function_as_the_standard_declares_it(fmu):
    fmi = fmpy.read_model_description(fmu).fmiVersion[0]
    source = Path(fmpy.extract(fmu, Path("unzipped").absolute()), "sources", "pump_fmu.c")
    header = Path(fmpy.__file__).parent / "c-code" / f"fmi{fmi}Functions.h"
    prefix = f"-DFMI{fmi}_FUNCTION_PREFIX=pump_"
    declared = subprocess.check_output(["cc", "-E", header], text=True)
    names = re.findall(r"TYPE\s+(fmi\w+);", declared)
    for flags, start in (([prefix], "pump_"), (["-include", header], "")):
        expected = {start + name for name in names}
        subprocess.check_call(["cc", *STRICT, *flags, "-c", source, "-o", "pump.o"])
        symbols = subprocess.check_output(["nm", "-g", "--defined-only", "pump.o"], text=True)
        assert {line.split()[-1].lstrip("_") for line in symbols.splitlines()} == expected


@pytest.mark.slow
def test_clipping_finds_the_nearest_point_and_its_derivative():
    kinds = ["log", "periodic", "box", "ball", "sphere", "simplex"]
    directions = {kind: DOMAINS[kind][0] for kind in kinds} | {"n": kg.Choice([1, 2, 5])}
    model = kg.SparseGrid(directions, 3).fit(lambda x: np.sin(x @ np.cos(np.arange(x.shape[1]))))
    model.export("clipped.fmu", fmi=3, outside="clip")
    assert validate_fmu("clipped.fmu") == []
    dim = model.grid.points.shape[1]
    inputs = list(range(dim))
    with instance_of("clipped.fmu") as unit:
        assert np.isfinite(unit.get([dim])[0])
        for x, v in zip(5 * uniform(40, dim) - 1.5, uniform(40, dim, 1), strict=True):
            unit.set(inputs, x)
            assert unit.get([dim]) == pytest.approx([model(x, outside="clip")], abs=1e-9)
            ahead, behind = model([x + 1e-6 * v, x - 1e-6 * v], outside="clip")
            slope = unit.getDirectionalDerivative([dim], inputs, v)
            assert slope == pytest.approx([(ahead - behind) / 2e-6], abs=1e-5)
        unit.set([0], [np.nan])
        with pytest.raises(FMICallException):
            unit.get([dim])


@pytest.mark.slow
@pytest.mark.parametrize("kind", DOMAINS)
def test_every_domain_starts_inside(kind):
    model = kg.SparseGrid([DOMAINS[kind][0]], 1).fit(lambda x: x.sum(axis=1))
    model.export("any.fmu")
    assert validate_fmu("any.fmu") == []
    variables = fmpy.read_model_description("any.fmu").modelVariables
    start = [float(v.start) - (v.type == "Enumeration") for v in variables if v.start]
    assert fmpy.simulate_fmu("any.fmu")["value"][-1] == pytest.approx(model(start), abs=1e-9)


@pytest.mark.slow
def test_a_regression_with_bounds():
    x = uniform(30, 2)
    model = kg.from_samples({"a": (0, 1), "b": (0, 1)}, x, x[:, 0] * x[:, 1], bounds=(0, None))
    model.export("fit.fmu")
    assert fmpy.read_model_description("fit.fmu").modelVariables[2].min == "0.0"
    result = fmpy.simulate_fmu("fit.fmu", start_values={"a": 0.3, "b": 0.8})
    assert result["value"][-1] == pytest.approx(model([0.3, 0.8]), rel=1e-6)


@pytest.mark.parametrize("fmi", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_names_stay_text(fmi, capfd):
    name = '"/><a>&%s%n??/ */ °C\\'
    axes = {name: [0, 1], "time": [0, 1], "Choice2": ["<\0>", "\n", ""]}
    model = kg.from_table(axes, np.full((2, 2, 3), 1 + 2j))
    model.export(path := "2 -o $(x).fmu", fmi=fmi)
    assert validate_fmu(path) == []
    names = [variable.name for variable in fmpy.read_model_description(path).modelVariables]
    assert names == [name, "time", "Choice2", "value.re", "value.im", "time_"]
    assert fmpy.simulate_fmu(path)["value.im"][-1] == pytest.approx(2)
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(path, start_values={name: 7})
    assert f"{name} = 7 is outside" in capfd.readouterr().out


@pytest.mark.parametrize("compiler", ["", "false", "no-such-compiler"])
def test_without_a_compiler_there_are_sources_and_a_warning(pump, compiler, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    if not compiler:
        monkeypatch.setenv("PATH", "")
    with pytest.warns(RuntimeWarning, match="sources but no binary"):
        pump.export("pump.fmu")
    assert validate_fmu("pump.fmu") == []
    with zipfile.ZipFile("pump.fmu") as archive:
        folders = {name.split("/")[0] for name in archive.namelist()}
    assert folders == {"modelDescription.xml", "sources"}


def test_what_cannot_be_exported_is_refused(pump):
    for path, options, words in [
        ("a.fmu", {"fmi": 1}, "2 or 3"),
        ("a.fmu", {"outside": "nan"}, '"raise" or "clip"'),
        ("a.c", {"outside": "clip"}, "ends in .fmu"),
    ]:
        with pytest.raises(ValueError, match=words):
            pump.export(path, **options)
    flat = kg.from_table([[[0, 0], [1, 1], [2, 2], [3, 3]]], [0, 1, 2, 3])
    with pytest.raises(ValueError, match="cannot find the nearest point"):
        flat.export("a.fmu", outside="clip")
    assert not list(Path().iterdir())


def test_the_command_keeps_the_units(cli):
    Path("t.csv").write_text("temp,rho\nK,kg/m3\n1,2\n2,3\n3,5\n")
    cli("fit t.csv --direction temp --output rho -o m.npz")
    assert cli("export m.npz -o air.fmu --fmi 3 --outside clip")[0] == 0
    assert validate_fmu("air.fmu") == []
    description = fmpy.read_model_description("air.fmu")
    assert description.fmiVersion == "3.0"
    assert [variable.unit for variable in description.modelVariables[:2]] == ["K", "kg/m3"]
    assert fmpy.simulate_fmu("air.fmu", start_values={"temp": 9})["rho"][-1] == pytest.approx(5)
