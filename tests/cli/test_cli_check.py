"""`kernelgrid check`, and the check runs that a study keeps."""

import io
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from study_files import script, study

import kernelgrid as kg
from kernelgrid._api.methods import read_study

WAVE = 'echo "$1 $2" >> ../../calls\nawk "BEGIN { printf \\"%.17g\\", sin(5 * $1) * $2 }"'
REGRESSION = 'outputs = ["y"]\nmax_points = 8\nmethod = "approximate"'


def calls():
    return np.loadtxt("calls")


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def test_a_table_of_runs_gives_what_python_prints(cli):
    Path("t.csv").write_text("x [m],y [kg]\n0,0\n1,1\n2,4\n3,9\n")
    Path("h.csv").write_text("y [kg],x [m]\n0.35,0.5\n6.25,2.5\n1,9\n")
    cli("fit t.csv --direction x --output y -o m.npz")
    code, printed, messages = cli("check m.npz h.csv")
    assert (code, printed) == (0, f"{kg.load('m.npz').validate([0.5, 2.5], [0.35, 6.25])}\n")
    assert printed.splitlines()[2].split()[:4] == ["y", "[kg]", "0.0707", "0.1"]
    assert "left out 1 row" in messages
    assert "cannot check it" in cli("check m.npz")[2]
    assert "needs a study's TOML" in cli("check m.npz -n 5")[2]


@pytest.mark.parametrize("top", ['outputs = ["y"]\nlevel = 2', REGRESSION])
def test_check_runs_are_kept_outside_the_fit_and_reused(cli, top):
    study(script(WAVE), top)
    assert "no surrogate to check yet" in cli("check s.toml")[2]
    cli("run s.toml")
    own = cli("runs s.toml")[1]
    made = len(calls())
    model = kg.load("s.npz")
    assert json.loads(cli("status s.toml --json")[1])["check_runs"] == 0
    assert "against 4 runs" in cli("check s.toml -n 4 -j 2")[1]
    printed = cli("check s.toml -n 7")[1]
    x = calls()[made:]
    assert len(np.unique(calls(), axis=0)) == made + 7
    assert printed == f"{model.validate(x, np.sin(5 * x[:, 0]) * x[:, 1])}\n"
    assert cli("check s.toml -n 3")[1] == cli("check s.sqlite")[1] == printed
    assert cli("run s.toml")[0] == 0
    assert len(calls()) == made + 7
    assert cli("runs s.toml")[1] == own
    assert table(cli("runs s.toml --checks")[1]).shape == (7, 4)
    np.testing.assert_array_equal(kg.load("s.npz")(x), model(x))
    with closing(sqlite3.connect("s.sqlite")) as file:
        assert file.execute("PRAGMA user_version").fetchone() == (3,)


@pytest.mark.slow
def test_failed_and_interrupted_check_runs_are_made_again(cli):
    faults = (
        "case $PWD in *check-000001) [ -f ../../mended ] || exit 1;;\n"
        "*check-000003) [ -f ../../stopped ] || { touch ../../stopped; kill -INT $(cat ../../pid);"
        " sleep 9; exit 1; };; esac\n"
    )
    Path("pid").write_text(str(os.getpid()))
    study(script(faults + WAVE))
    cli("run s.toml")
    made = len(calls())
    assert cli("check s.toml -n 5")[0] == 130
    code, printed, messages = cli("check s.toml -n 5")
    assert (code, "against 4 runs" in printed) == (0, True)
    assert "1 of 5 check runs failed" in messages
    Path("mended").touch()
    assert "against 5 runs" in cli("check s.toml -n 5")[1]
    assert len(calls()) == made + 5


def test_check_runs_keep_the_units_of_the_study(cli):
    study(script('case $PWD in *check-*) echo "y = $1e3 mm";; *) echo "y = $1 m";; esac'))
    cli("run s.toml")
    assert float(cli("check s.toml -n 3")[1].splitlines()[2].split()[1]) < 1e-9


def test_check_runs_of_a_field(cli):
    study(
        script('awk "BEGIN { print $1, $1 + $2, $1 + 2 * $2 }"'),
        'outputs = ["y"]\nlevel = 2\noutput_on = "t"',
        "a = [0, 1]\nt = { cloud = [0, 1, 2] }\nb = [1, 2]",
    )
    cli("run s.toml")
    lines = cli("check s.toml -n 3")[1].splitlines()
    assert "3 runs, each a whole field" in lines[0]
    assert float(lines[2].split()[1]) < 1e-4


def test_carry_keeps_check_runs_and_then_draws_others(cli):
    study(script(WAVE), REGRESSION)
    cli("run s.toml")
    cli("check s.toml -n 4")
    study(script(WAVE), REGRESSION, "a = [0, 2]\nb = [1, 2]")
    assert "4 were check runs" in cli("carry s.toml")[2]
    np.testing.assert_allclose(table(cli("runs s.toml")[1])[:, 1:3], calls(), rtol=1e-14)
    assert "against 4 runs" in cli("check s.toml -n 4")[1]
    assert len(np.unique(calls()[:, 1])) == len(np.unique(calls()[:8, 1])) + 8


@pytest.mark.parametrize("line", ["u = $1\\nv = nan", "$1 -nan", "u v\\n$1 NaN"])
def test_a_run_that_prints_nan_keeps_its_other_output(cli, line):
    whole = line.replace("-nan", "$2").replace("nan", "$2").replace("NaN", "$2")
    # The second try of such a run gives nothing at all.
    text = (
        f'case $PWD in *000002) [ -f tried ] && exit 1; touch tried; printf "{line}\\n";;\n'
        f'*) printf "{whole}\\n";; esac'
    )
    study(script(text), REGRESSION.replace('"y"', '"u", "v"'))
    code, _, messages = cli("run s.toml --retries 1")
    assert (code, "finite outputs of 1 of them are used" in messages) == (0, True)
    runs = read_study("s.sqlite").state.runs
    failed = np.array([2])
    np.testing.assert_array_equal(
        runs.values_with_gaps(failed), [[runs.points(failed)[0, 0], np.nan]]
    )
    lines = cli("check s.toml -n 4 --retries 1")[1].splitlines()
    assert [row.split()[:2] for row in lines[2:4]] == [["u", "4"], ["v", "3"]]
