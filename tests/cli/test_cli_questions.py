"""Questions in study files, and put to saved models."""

import json
from pathlib import Path

import numpy as np
import pytest
from study_files import script, study

import kernelgrid as kg

SUM_AND_PRODUCT = 'awk "BEGIN { printf \\"%.17g %.17g\\", $1 + $2, $1 * $2 }"'
NAMES = ["sum", "<b>product</b>"]


@pytest.fixture
def saved(cli):
    def both(x):
        return np.column_stack([x.sum(axis=1), x.prod(axis=1)])

    model = kg.interpolate(both, {"a": (0, 1), "b": (1, 2)}, level=5, outputs=NAMES)
    model.save("m.npz")
    return model


def test_the_best_design_of_a_model(cli, saved):
    code, printed, _ = cli("maximize m.npz --output 2 --constraint sum<=2.4 --json --report r.html")
    assert code == 0
    assert json.loads(printed)["x"] == pytest.approx({"a": 1, "b": 1.4}, abs=1e-3)
    page = Path("r.html").read_text(encoding="utf-8")
    assert "The greatest &lt;b&gt;product" in page
    assert "<b>" not in page


def test_the_probability_by_a_model(cli, saved):
    found = json.loads(cli("probability m.npz --output sum --above 2.5 --json")[1])
    assert found["value"] == pytest.approx(1 / 8, rel=0.02)


def test_a_table_of_measurements_with_their_conditions(cli, saved):
    Path("d.csv").write_text("b,sum,operator\n1.2,1.5,Kim\n1.8,2.1,Lee\n")
    code, _, messages = cli("calibrate m.npz d.csv --sigma 0.02 -o samples.csv")
    assert code == 0
    assert "['operator']" in messages
    samples = kg.read_table("samples.csv")
    assert list(samples) == ["a"]
    assert samples["a"].mean() == pytest.approx(0.3, abs=0.003)
    assert samples["a"].std() == pytest.approx(0.02 / np.sqrt(2), rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("minimize m.npz --constraint sum=3", "such as 'sag<=5'"),
        ("minimize m.npz --constraint sum<=nan", "such as 'sag<=5'"),
        ("minimize m.npz --constraint sag<=3", "one of the outputs"),
        ("minimize m.npz --output 0", "numbered from 1"),
        ("minimize m.npz --report m.npz", "would replace the input"),
        ("calibrate m.npz", "give the measurements"),
        ("probability m.npz", "above"),
    ],
)
def test_bad_questions(cli, saved, arguments, words):
    code, _, messages = cli(arguments)
    assert code == 2
    assert words in messages


def test_a_study_changes_its_question_and_keeps_its_runs(cli):
    top = 'outputs = ["sum", "product"]\nmax_points = 12\nmethod = "minimize"\n'
    study(script(SUM_AND_PRODUCT), top + "constraints = { area = [1, inf] }")
    assert "one of the outputs" in cli("run s.toml")[2]
    assert not Path("s.sqlite").exists()
    study(script(SUM_AND_PRODUCT), top + "constraints = { product = [0.5, inf] }")
    code, printed, _ = cli("run s.toml")
    assert code == 0
    assert printed == cli("minimize s.toml")[1]
    best = json.loads(cli("minimize s.sqlite --json")[1])["value"]
    assert best["sum"] == pytest.approx(1.5, abs=0.02)
    assert best["product"] >= 0.5
    before = cli("runs s.toml")[1]
    Path("d.csv").write_text("sum,product\n2,0.75\n")
    top = top.replace("12", "16").replace("minimize", "calibrate")
    study(script(SUM_AND_PRODUCT), top + 'observed = "d.csv"\nsigma = 0.01')
    assert "16 runs" in cli("run s.toml")[1]
    assert cli("runs s.toml")[1].startswith(before)


def test_a_keyword_of_another_question(cli):
    study(top='outputs = ["y"]\nmax_points = 12\nmethod = "approximate"\nabove = 3')
    assert "It belongs to probability" in cli("ask s.toml")[2]


def test_a_result_draws_itself(saved):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = kg.probability(saved, above=2.5).plot()
    figure.canvas.draw()
    assert "sum" in figure.axes[0].get_xlabel()
    pyplot.close(figure)
