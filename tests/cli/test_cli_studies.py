"""The commands that drive a simulator, and UM-Bridge."""

import http.client
import json
import re
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import umbridge
from distributed import LocalCluster
from study_files import PRODUCT, script, study

import kernelgrid as kg
from kernelgrid._api.server import LARGEST_REQUEST, make_server
from kernelgrid._cli.config import Config
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import read_result


def test_the_first_study_runs_resumes_and_reports(cli):
    assert [cli(line)[0] for line in ("init", "init", "run study.toml -j 2")] == [0, 2, 0]
    assert kg.load("study.npz")([0.5, 2]) == pytest.approx(np.exp(-1), abs=1e-3)
    log = Path("study.runs/000000/run.log").read_text()
    assert cli("run study.toml")[0] == 0
    assert Path("study.runs/000000/run.log").read_text() == log
    assert json.loads(cli("info study.sqlite --json")[1])["done"]
    assert "Sobol indices and sections of y" in cli("report study.toml")[1]


def test_every_direction_of_the_template(cli):
    cli("init")
    text = re.sub(r"# (?!part)(\w+ = \{)", r"\1", Path("study.toml").read_text())
    text = text.replace('method = "approximate"', "")
    Path("study.toml").write_text(text)
    assert len(Config("study.toml").space) == 13
    assert cli("ask study.toml")[1].startswith("id,x,k,angle,corner_0,corner_1,u,v,axis_0")


def test_a_template_a_result_file_and_two_outputs(cli):
    Path("deck.in").write_text("B = {b:.17E} {other}\nA = {a}\n")
    study(
        'command = "cp deck.in out"\ntemplate = "deck.in"\nresult = "out"',
        'outputs = ["A", "B"]\nlevel = 2',
        "p = [0, 1]\nq = [1, 2]",
    )
    assert "template has {" in cli("run s.toml")[2]
    Path("deck.in").write_text("B = {q:.17E} {other}\nA = {p}\n")
    assert cli("run s.toml")[0] == 0
    np.testing.assert_allclose(kg.load("s.npz")([0.3, 1.7]), [0.3, 1.7])


def test_no_shell_reads_the_command(cli):
    study('command = ["echo", "$(touch hit);", "y = {a}", "{b}"]')
    assert cli("run s.toml")[0] == 0
    assert not list(Path().rglob("hit"))


def test_retries_and_a_time_limit_that_ends_the_whole_group(cli):
    study(
        script(
            f'[ -f tried ] || {{ touch tried; exit 1; }}\n[ "$1" = 0.88 ] && '
            f"{{ sleep 60 & echo $! > child; wait; }}\n{PRODUCT}"
        )
    )
    code, _, messages = cli("run s.toml --retries 1 --timeout 1 -j 2")
    assert (code, "1 of 6 runs failed" in messages) == (0, True)
    assert "time limit of 1 s" in cli("status s.toml")[1]
    state = Path("/proc", next(Path().rglob("child")).read_text().strip(), "stat")
    time.sleep(0.1)
    assert not state.exists() or ") Z" in state.read_text()


def test_a_simulator_that_always_fails(cli):
    study(script("echo no licence >&2; exit 7"))
    code, _, messages = cli("run s.toml")
    assert code == 3
    assert re.search("run 0 ended with status 7.*run.log ends: no licence", messages)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_scheduler(cli):
    study(script(PRODUCT))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, silence_logs=50, **options) as cluster:
        assert cli(f"run s.toml --scheduler {cluster.scheduler_address}")[0] == 0
    assert kg.load("s.npz")([0.3, 1.5]) == pytest.approx(0.45)


def test_ask_and_tell(cli):
    study()
    assert cli("ask s.toml -o nowhere/runs.csv")[0] == 2
    rows = np.loadtxt(cli("ask s.toml")[1].splitlines()[1:], delimiter=",").tolist()
    lines = ["Y;ID", *(f"{a * b!r};{run:.0f}" for run, a, b in rows)]
    Path("r.csv").write_text("\n".join([*lines, "1;99"]))
    assert "the id 99 is unknown" in cli("tell s.toml r.csv")[2]
    assert json.loads(cli("status s.toml --json")[1])["pending"] == 6
    Path("r.csv").write_text("\n".join(lines))
    assert cli("tell s.toml r.csv")[0] == 0
    assert kg.load("s.npz")([0.3, 1.5]) == pytest.approx(0.45)
    study(top='outputs = ["z"]\nlevel = 2')
    assert "holds the outputs ['y']" in cli("status s.toml")[2]


def test_a_field(cli):
    top = 'outputs = ["y"]\nlevel = 2\noutput_on = "t"'
    study(
        script("echo starting; echo 0; echo $1 $2"),
        top,
        "a = [0, 1]\nt = { cloud = [0, 1, 2] }\nb = [1, 2]",
    )
    assert cli("run s.toml")[0] == 0
    np.testing.assert_allclose(
        kg.load("s.npz").on_product([0.3, [0, 1, 2], 1.5]).ravel(), [0, 0.3, 1.5], atol=1e-12
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"top": 'outputs = ["y"]\nmax_point = 9'},
            "'max_point' is unknown here. The nearest valid one is 'max_points'",
        ),
        ({"directions": "a = { intervall = [0, 1] }"}, "directions.a: the key 'intervall'"),
        ({"directions": "a = { interval = [1, 0] }"}, "directions.a: the lower bound"),
        ({"directions": 'a = { distribution = "normal" }'}, "nearest valid one is 'norm'"),
        ({"simulator": 'command = ["echo", "{a:d}", "{b}"]'}, "such as {a:.0f}"),
        ({"directions": "a = [0, 1"}, "s.toml, top level"),
        (
            {"simulator": 'command = ["no-such-solver"]'},
            "simulator: the command 'no-such-solver' is not found",
        ),
    ],
)
def test_mistakes_in_a_study(cli, parts, message):
    study(**parts)
    code, _, messages = cli("run s.toml")
    assert (code, message in messages) == (2, True)
    assert not Path("s.sqlite").exists()


@pytest.fixture(scope="module")
def port():
    model = kg.interpolate(lambda x: x * x[:, :1], [(0, 1), (1, 2)], level=3)
    with make_server(model, "127.0.0.1", 0, "forward", "raise") as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_the_real_client(port):
    client, x = umbridge.HTTPModel(f"http://127.0.0.1:{port}", "forward"), [[0.5, 1.5]]
    assert (
        client.get_input_sizes(),
        client.get_output_sizes(),
        client.supports_apply_hessian(),
    ) == ([2], [2], False)
    np.testing.assert_allclose(client(x), [[0.25, 0.75]])
    np.testing.assert_allclose(client.gradient(0, 0, x, [1, 10]), [16, 5])
    np.testing.assert_allclose(client.apply_jacobian(0, 0, x, [1, 10]), [1, 6.5])
    for bad in ([[0.5]], [[5, 5]]):
        with pytest.raises(Exception, match="InvalidInput"):
            client(bad)


@pytest.mark.parametrize(
    ("body", "size", "status"), [(b"{", 1, 400), (b"[]", 2, 400), (b"", LARGEST_REQUEST + 1, 413)]
)
def test_bad_requests(port, body, size, status):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("POST", "/Evaluate", body, {"Content-Length": str(size)})
    with connection.getresponse() as response:
        assert (response.status, json.load(response)["error"]["type"]) == (status, "InvalidInput")


def test_a_study_of_a_served_model(cli, port):
    study(f'umbridge = "http://127.0.0.1:{port}"', 'outputs = ["u", "v"]\nlevel = 2')
    assert cli("run s.toml")[0] == 0
    np.testing.assert_allclose(kg.load("s.npz")([0.5, 1.5]), [0.25, 0.75])


FIELD = 'outputs = ["y"]\nmax_points = 5\noutput_on = "t"'
FIELD_DIRECTIONS = "a = [0, 1]\nt = { cloud = [0, 1, 2] }\nb = [1, 2]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("echo 1 $1; echo 2 $1; echo 3 $2", "column 1 runs from 1 to 3, and t from 0 to 2"),
        ("echo 1; echo 2; echo $1; echo $2", "it has 4"),
        ("echo $1 $2", "it has 2"),
        ("exit 1", "ended with status 1"),
    ],
)
def test_a_field_of_another_size_is_refused(cli, text, message):
    study(script(text), FIELD, FIELD_DIRECTIONS)
    code, _, messages = cli("run s.toml")
    assert code == 3
    assert re.search(message, messages)
    assert re.search(f"run 0: RunError: .*{message}", cli("status s.toml")[1])


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("y = 0.81\nmax y = 7", ["y"], [0.81]),
        ("y = 0.81\nmax y = 7", ["max y"], [7]),
        ("T = 300\nt = 5\ndx/T = 2", ["T"], [300]),
        ("step 1: y = 3\nstep 2: y = 4", ["y"], [4]),
        ("Final Y: 1.5D0", ["y"], [1.5]),
        ("u = 1.0e0 v = 2, w=3", ["w", "v", "u"], [3, 2, 1]),
        ("1 0.5\n2 0.7\n", ["u", "v"], [2, 0.7]),
        ("9 9 9\ndone\n1\n\n2\n", ["u", "v"], [1, 2]),
        ("min y = 1\nmax y = 7", ["y"], "Name the output in full"),
        ("1\n2\n3\n", ["u", "v"], "it has 3"),
        ("y = ****\n5", ["y"], r"expected a number, got '\*"),
        ("drag lift\n0.02 0.7", ["lift", "drag"], [0.7, 0.02]),
        ("# t, Drag [N], Lift [N]\n-- -- --\n0,1,2\n1,3,4\nbye\n9", ["lift", "drag"], [4, 3]),
        ("cl = 2\n alpha  max cd\n 1 0.3", ["cl", "max cd"], [2, 0.3]),
        ("u=0.55,v=1.1", ["v", "u"], [1.1, 0.55]),
        ("1.55E+00-1.55E+00", ["u", "v"], [1.55, -1.55]),
        ("1.5-100 2.25-3.5", ["u", "v", "w"], [1.5e-100, 2.25, -3.5]),
        ("t = 775ps y = 3 ms", ["t", "y"], [775, 3]),
        ("y = 3x", ["y"], "got '3x'"),
    ],
)
def test_which_numbers_are_the_outputs(tmp_path, text, names, expected):
    (tmp_path / "out").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(RunError, match=expected):
            read_result(tmp_path, "out", names, {})
    else:
        found = read_result(tmp_path, "out", names, {}).found
        assert [entry.value for entry in found] == expected


def test_a_changed_simulator_is_pointed_out(cli):
    study(script(PRODUCT))
    assert "changed" not in cli("run s.toml")[2] + cli("run s.toml --timeout 9")[2]
    study(script(PRODUCT).replace('"{a}", "{b}"', '"{b}", "{a}"'))
    assert "has changed, and the finished runs are kept" in cli("run s.toml")[2]


def test_told_inputs_must_be_those_of_the_ids(cli):
    study()
    cli("ask s.toml")
    Path("r.csv").write_text("id,b,y\n0,1.55,1\n1,1.9,2\n")
    assert "line 3, column 'b': got 1.9, but the run 1 was" in cli("tell s.toml r.csv")[2]
    Path("r.csv").write_text("id,b,y\n0,1.553,1\n1,,2\n")
    assert "2 runs finished" in cli("tell s.toml r.csv")[2]


@pytest.mark.parametrize("out", ["s.toml", "s.sqlite", "runs.xlsx", "nowhere/runs.csv"])
def test_an_output_that_would_do_harm_is_refused_first(cli, out):
    study(script(PRODUCT))
    cli("ask s.toml -n 1")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert [cli(f"{command} s.toml -o {out}")[0] for command in ("ask", "run")] == [2, 2]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
