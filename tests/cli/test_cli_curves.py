"""Studies whose runs give curves: from the first run's sites to the tables of the commands."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from study_files import script, study

import kernelgrid as kg
from kernelgrid._simulators.errors import RunError

TOP = 'outputs = ["y", "top"]\nlevel = 2\noutput_on = "t"'
RANGE = "a = [0, 1]\nt = [0, 2]\nb = [1, 2]"
CLOUD = RANGE.replace("[0, 2]", "{ cloud = [0, 1, 2] }")
# The curve a t + b, in steps that depend on a.
LINE = """echo $1 >> ../../calls
awk "BEGIN { OFMT = \\"%.15g\\"; print \\"top =\\", $2; print \\"t y\\"
for (t = 0; t < 2; t += 0.2 + $1 / 3) print t, $1 * t + $2; print 2, 2 * $1 + $2 }"
"""


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def test_a_range_gets_the_sites_of_the_first_run_and_keeps_them(cli):
    study(script(LINE), TOP, RANGE)
    assert "First: kernelgrid run" in cli("status s.toml")[2]
    assert "gives t 7 sites" in cli("run s.toml --try")[1]
    Path("calls").unlink()
    said = cli("run s.toml")[2]
    assert "of 6 runs at the sites of t may cost about" in said
    assert len(np.loadtxt("calls")) == 6
    shown = cli("eval s.npz b=1.5 a=0.25")[1]
    assert shown.startswith("a,t,b,y,top\n")
    _, t, _, y, top = table(shown).T
    np.testing.assert_allclose(t, [*np.arange(6) * (0.2 + 0.55 / 3), 2])
    np.testing.assert_allclose([y, top], [0.25 * t + 1.5, np.full(7, 1.5)])
    assert "once for each" in cli("eval s.npz b=1.5 t=1")[2]

    shutil.rmtree("s.runs")
    study(script(LINE.replace("0.2 +", "0.1 +")), TOP.replace("2", "3"), RANGE)
    assert cli("run s.toml")[0] == 0
    np.testing.assert_array_equal(table(cli("eval s.npz b=1.5 a=0.25")[1])[:, 1], t)
    study(script(LINE), TOP, RANGE.replace("[0, 2]", "[0, 1.5]"))
    assert "made for other directions" in cli("run s.toml")[2]


@pytest.mark.parametrize("checkpoint", [None, "s.sqlite"])
def test_a_range_from_python(tmp_path, monkeypatch, checkpoint):
    monkeypatch.chdir(tmp_path)
    script(LINE.replace("../..", str(tmp_path)))
    simulator = kg.Simulator("sh sim.sh {a} {b}", outputs=["y", "top"])
    directions = {"a": (0, 1), "t": (0, 2), "b": (1, 2)}
    with pytest.raises(ValueError, match="tol"):
        kg.interpolate(simulator, directions, tol=-1, output_on="t", checkpoint=checkpoint)
    for _ in range(2 if checkpoint else 1):
        model = kg.interpolate(simulator, directions, level=2, output_on=1, checkpoint=checkpoint)
        np.testing.assert_allclose(model([0.25, 1.1, 1.5]), [1.775, 1.5])
        assert len(np.loadtxt("calls")) == 6
    if checkpoint:
        assert kg.Study(directions, path=checkpoint, output_on="t").runs.values.shape == (6, 7, 2)
    with pytest.raises(RunError, match="does not reach both ends"):
        kg.interpolate(
            simulator, directions | {"t": (0, 3)}, level=2, output_on="t", checkpoint="o"
        )


def test_coarse_steps_bring_a_warning_and_a_short_run_fails(cli):
    text = "echo top = $2; echo t y; echo 0 0; echo 0.1 $1; [ $1 = 0.88 ] || echo 2 0"
    study(script(text), TOP, CLOUD)
    said = cli("run s.toml")[2]
    assert "warning: Resampling 5 of 5 runs" in said
    assert "1 of 6 runs failed" in said
    assert "does not reach both ends" in said


def test_the_runs_can_be_checked_reported_and_told(cli):
    study(script(LINE), TOP, CLOUD)
    cli("run s.toml")
    cli("runs s.toml -o r.csv")
    header, *lines = Path("r.csv").read_text().splitlines()
    assert header == "id,a,b,y,top,t"
    _, a, b, y, _, t = table(Path("r.csv").read_text()).T
    np.testing.assert_allclose(y, a * t + b)
    Path("some.csv").write_text("\n".join([header, *lines[:0:-1]]))
    assert "against 6 runs, each a whole field" in cli("check s.npz some.csv")[1]
    assert cli("report s.npz --held-out r.csv -o r.html")[0] == 0

    Path("s.sqlite").unlink()
    cli("ask s.toml")
    assert "does not reach both ends" in cli("tell s.toml some.csv")[2]
    Path("all.csv").write_text("\n".join([header, *lines[::-1]]))
    assert "6 runs finished" in cli("tell s.toml all.csv")[2]
    assert cli("runs s.toml")[1] == Path("r.csv").read_text()


@pytest.mark.parametrize(
    ("text", "top", "code", "message"),
    [
        ("echo y = $1", 'outputs = ["y"]', 2, "max_points"),
        ("echo y = -$1", 'outputs = ["y"]\nlevel = 2\ntransform = "log"', 2, "positive"),
        ("echo y = nan", 'outputs = ["y"]\nlevel = 2', 3, "would count as failed"),
        ("echo y = 1", 'outputs = ["y"]\nlevel = 2\nmethod = "approximate"', 2, "needs max_points"),
        ("echo no licence >&2; echo bye", 'outputs = ["y"]\nlevel = 2', 3, "no result was printed"),
        ("echo no licence >&2; echo bye", 'outputs = ["y"]\nlevel = 2', 3, "ends: no licence"),
    ],
)
def test_a_trial_refuses_what_a_run_would(cli, text, top, code, message):
    study(script(text), top)
    status, _, said = cli("run s.toml --try")
    assert (status, message in said, Path("s.sqlite").exists()) == (code, True, False)
    assert cli("run s.toml")[0] != 0


def test_a_trial_is_held_to_the_study_that_exists(cli):
    study(script("echo y = $1 s"))
    cli("run s.toml")
    before = Path("s.sqlite").read_bytes()
    study(script("echo y = $1 kg"), 'outputs = ["y"]\nlevel = 3')
    assert "it had 's'" in cli("run s.toml --try")[2]
    study(script("echo y = $1 s"), directions="a = [0, 2]\nb = [1, 2]")
    assert "error: s.sqlite was made for other directions" in cli("run s.toml --try")[2]
    assert Path("s.sqlite").read_bytes() == before


def test_a_trial_tells_of_several_matches(cli):
    text = "echo u = 1; echo u = 2; echo w = 3; echo at; echo 4; echo at; echo 5"
    place = '\nread.v = { after = "at", row = 1 }'
    study(script(text) + place, 'outputs = ["u", "v", "w"]\nlevel = 2')
    shown = cli("run s.toml --try")[1]
    assert "of u matches 2 times" in shown
    assert "'at' matches 2 times" in shown
    assert shown.count("matches") == 2


# A polar that lacks an angle in some runs, and stalls before the last in others.
POLAR = """awk "BEGIN { print \\"t y\\"; for (t = 0; t < 9; t++)
if (!(t == 3 && $1 > 0.6) && !(t == 8 && $2 > 1.7)) print t, $1 * t + $2 }"
"""


def test_gaps_reach_a_regression_and_its_runs_can_be_fitted_again(cli):
    top = 'outputs = ["y"]\nmax_points = 10\noutput_on = "t"\ntransform = "none"'
    directions = RANGE.replace("[0, 2]", "[0, 8]")
    study(script(POLAR) + "\npartial = true", top, directions)
    assert 'partial needs the method "approximate"' in cli("run s.toml")[2]
    study(script(POLAR) + "\npartial = true", top + '\nmethod = "approximate"', directions)
    said = cli("run s.toml")[2]
    assert "10 runs finished" in said
    assert "Sites of t have no value in" in said
    cli("runs s.toml -o r.csv")
    _, a, b, y, t = table(Path("r.csv").read_text()).T
    assert np.isnan(y).tolist() == (((t == 3) & (a > 0.6)) | ((t == 8) & (b > 1.7))).tolist()
    columns = "--direction a --direction t --direction b --output y --transform none"
    assert "regression on 10 runs" in cli(f"fit r.csv {columns} -o m.npz")[2]
    assert "against 10 runs" in cli("check m.npz r.csv")[1]
    for model in ("s.npz", "m.npz"):
        curve = table(cli(f"eval {model} a=0.7 b=1.6")[1])[:, 3]
        np.testing.assert_allclose(curve, 0.7 * np.arange(9) + 1.6, atol=0.05)
    Path("own.csv").write_text(
        "\n".join(Path("r.csv").read_text().replace("id", "run").split()[:37])
    )
    assert "on 4 runs" in cli(f"fit own.csv {columns} --output-on t -o m.npz")[2]


def test_approximate_takes_a_range(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script(LINE.replace("../..", str(tmp_path)))
    simulator = kg.Simulator("sh sim.sh {a} {b}", outputs="y")
    directions = {"a": (0, 1), "t": (0, 2), "b": (1, 2)}
    model = kg.approximate(simulator, directions, max_points=8, output_on="t", transform="none")
    assert model([0.25, 1.1, 1.5]) == pytest.approx(1.775, abs=0.02)
    assert len(np.loadtxt("calls")) == 8
