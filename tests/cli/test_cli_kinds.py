"""Choices, dates, complex values and transforms on the command line."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import kernelgrid as kg

CHOICES = 'n = { choice = [2, 3, 4] }\nmetal = { choice = ["steel", "=brass"], weights = [3, 1] }'


def study(top, directions, script=""):
    Path("sim.sh").write_text(script)
    command = json.dumps(["sh", "sim.sh", *(f"{{{n.split()[0]}}}" for n in directions.split("\n"))])
    Path("s.toml").write_text(
        f"{top}\n[simulator]\ncommand = {command}\n[directions]\n{directions}"
    )


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_simulator_gets_counts_and_names(cli):
    # The shell's arithmetic would refuse "2.0".
    script = 'if [ "$2" = steel ]; then echo $(($1 * $1)); else echo $(($1 * 10)); fi'
    study('outputs = ["y"]\nmax_points = 20', CHOICES, script)
    assert cli("run s.toml")[0] == 0
    assert kg.load("s.npz").mean() == pytest.approx(0.75 * 29 / 3 + 0.25 * 30)
    Path("x.csv").write_text("metal,n\nsteel,3\n=brass,4\n")
    written = rows(cli("eval s.npz x.csv")[1])
    assert [(row["n"], row["metal"]) for row in written] == [("3", "steel"), ("4", "'=brass")]
    assert [float(row["y"]) for row in written] == pytest.approx([9, 40])
    assert "steel" in cli("report s.toml")[1]

    Path("x.csv").write_text("metal,n\nsteal,3\n")
    code, _, message = cli("eval s.npz x.csv")
    assert code == 2
    assert "line 2" in message
    assert "'steel'" in message


def test_what_ask_writes_can_be_told(cli):
    days = "day = { cloud = [2024-01-01, 2024-01-03, 2024-01-09] }"
    study('outputs = ["y"]\nlevel = 9', f"{CHOICES}\n{days}")
    lines = cli("ask s.toml -n 99")[1].splitlines()
    assert len(lines) == 1 + 3 * 2 * 3
    told = [f"{line},{line.split('2024-01-')[1][:2]}" for line in lines[1:]]
    Path("r.csv").write_text("\n".join([f"{lines[0]},y", *told]))
    assert cli("tell s.toml r.csv")[0] == 0
    point = {"n": 2, "metal": "steel", "day": np.datetime64("2024-01-05")}
    assert kg.load("s.npz")(point) == pytest.approx(5)


def test_complex_outputs(cli):
    script = 'echo "z_im = 2"; echo "z_re = $1"'
    study('outputs = ["z"]\ncomplex = true\nlevel = 3', "a = [0, 1]", script)
    assert cli("run s.toml")[0] == 0
    assert kg.load("s.npz")([0.25]) == pytest.approx(0.25 + 2j)
    Path("x.csv").write_text("a\n0.5\n")
    written = rows(cli("eval s.npz x.csv --gradient")[1])[0]
    expected = {"a": 0.5, "d(z_re)/d(a)": 1, "d(z_im)/d(a)": 0, "z_re": 0.5, "z_im": 2}
    assert {key: float(x) for key, x in written.items()} == pytest.approx(expected, abs=1e-9)
    assert json.loads(cli("info s.npz --json")[1])["complex"]
    assert cli("report s.npz")[0] == 0


def test_the_logarithm_of_a_simulator_and_of_a_table(cli):
    script = 'awk "BEGIN { printf \\"%.17g\\", exp(20 * $1) }"'
    study('outputs = ["y"]\ntransform = "log"\nlevel = 3', "a = [0, 1]", script)
    assert cli("run s.toml")[0] == 0
    Path("t.txt").write_text("a y\n" + "".join(f"{a / 4} {np.exp(5 * a)}\n" for a in range(5)))
    assert cli("fit t.txt --direction a --output y --transform log -o t.npz")[0] == 0
    for name in ("s.npz", "t.npz"):
        assert kg.load(name)([0.1]) == pytest.approx(np.exp(2))
        assert json.loads(cli(f"info {name} --json")[1])["transform"] == "log"

    Path("t.txt").write_text("a y\n0 1\n1 0\n2 3\n")
    assert "line 3" in cli("fit t.txt --direction a --output y --transform log -o t.npz")[2]


def test_an_unknown_error_is_shown_with_its_reason(cli):
    Path("t.txt").write_text("a y\n0 1\n1 3\n")
    assert "unknown, as" in cli("fit t.txt --direction a --output y -o t.npz")[2]
    assert "too few entries" in cli("report t.npz")[1]
    assert "too few entries" in json.loads(cli("info t.npz --json")[1])["error_unknown_because"]


def test_transforms_and_bounds_for_each_output_of_rows_and_of_a_study(cli):
    rows = "".join(f"{a} {np.exp(30 * a)} {max(0, a - 0.4)}\n" for a in np.linspace(0, 1, 21))
    Path("t.txt").write_text(f"a y z\n{rows}")
    fit = "fit t.txt --direction a --output y,z -o t.npz"
    said = cli(f"{fit} --bounds 0 none")[2]
    assert "For output 'y' it is a model of the logarithm." in said
    np.testing.assert_allclose(kg.load("t.npz")([[0.33]]), [[np.exp(9.9), 0]], rtol=1e-5)
    assert "--transform log would" in cli(fit.replace("y,z", "y"))[2]
    assert cli(f"{fit} --transform none --transform y=log")[0] == 0
    assert json.loads(cli("info t.npz --json")[1])["transform"] == ["log", "none"]
    assert "between 0 and 2, got" in cli(f"{fit} --bounds 0 2")[2]

    script = 'awk "BEGIN { printf \\"%.17g\\", ($1 > 0.4) * ($1 - 0.4) }"'
    top = 'outputs = ["y"]\nmethod = "approximate"\nmax_points = 14\nbounds = [0, inf]'
    study(f'{top}\ntransform = {{ y = "none" }}', "a = [0, 1]", script)
    assert cli("run s.toml")[0] == 0
    np.testing.assert_allclose(kg.load("s.npz")([[0.2], [0.9]]), [0, 0.5], atol=1e-4)
