"""A study file with a fidelity."""

import json
from pathlib import Path

import pytest
from study_files import script, study

import kernelgrid as kg

SOLVER = (
    'echo "$2" >> ../../calls\nawk "BEGIN { printf \\"%.17g\\", $1 * $1 + (1 + $1) / $2 / $2 }"'
)


def write(cost, cells):
    study(script(SOLVER), f'outputs = ["y"]\nmax_cost = {cost}', f"a = [0, 1]\nb = {{ {cells} }}")


def calls():
    return Path("calls").read_text().split()


def test_a_study_is_run_checked_and_refined(cli):
    write(16, "fidelity = [4, 8], costs = [1, 4]")
    assert cli("run s.toml")[0] == 0
    assert set(calls()) == {"4", "8"}
    assert kg.load("s.npz")(0.3) == pytest.approx(0.09 + 1.3 / 64)
    assert cli("runs s.toml")[1].startswith("id,a,b,y\n0,0.55,4,")
    assert json.loads(cli("status s.toml --json")[1])["done"]
    assert "against 2 runs" in cli("check s.toml -n 2")[1]
    assert calls()[-2:] == ["8", "8"]

    write(50, "fidelity = [4, 8, 16], costs = [1, 4, 16]")
    before = len(calls())
    assert cli("ask s.toml")[1].splitlines()[1].split(",")[1:] == ["0.55", "16"]
    Path("t.csv").write_text(f"id,y\n{before - 2},{0.55**2 + 1.55 / 256}\n")
    assert cli("tell s.toml t.csv")[0] == 0
    facts = json.loads(cli("info s.npz --json")[1])
    assert facts["inputs"] == ["a"]
    assert facts["fidelities"]["convergence"][0]["order"] == pytest.approx(2)
    assert "against 2 runs" in cli("check s.toml -n 2")[1]
    assert calls()[before:] == ["16", "16"]


def test_the_finest_run_gives_the_sites_of_a_range(cli):
    rows = 'awk "BEGIN { print \\"t y\\"; for (i = 0; i <= $2; i++) print i / $2, $1 * i / $2 }"'
    top = 'outputs = ["y"]\nlevel = 1\noutput_on = "t"'
    study(script(rows), top, "b = { fidelity = [4, 8] }\nt = [0, 1]\na = [0, 1]")
    assert cli("run s.toml")[0] == 0
    assert "Cloud(9 points" in str(kg.load("s.npz"))
    assert kg.load("s.npz")([0.5, 0.3]) == pytest.approx(0.15)
    assert "against 2 runs" in cli("check s.toml -n 2")[1]


def test_a_budget_in_seconds_needs_timed_runs(cli):
    write(5, "fidelity = [4, 8]")
    assert cli("run s.toml --try")[0] == 0
    assert "nothing times the runs" in cli("ask s.toml")[2]


@pytest.mark.slow
def test_a_study_minimizes_at_the_finest(cli):
    top = 'outputs = ["y"]\nmethod = "minimize"\nmax_cost = 50'
    study(script(SOLVER), top, "a = [-1, 1]\nb = { fidelity = [1, 2], costs = [1, 10] }")
    code, printed, _ = cli("run s.toml")
    assert code == 0
    assert "The answer is for b = 2" in printed
    assert json.loads(cli("minimize s.toml --json")[1])["x"] == {"a": pytest.approx(-1 / 8, 0.1)}
    assert cli("report s.toml")[0] == 0
