"""Programs as simulators: no wrong value is stored, no glue is needed, and no process is left."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from study_files import PRODUCT, script, study

import kernelgrid as kg
from kernelgrid._simulators.command import split_words
from kernelgrid._simulators.units import conversion

EXAMPLES = Path(__file__).parents[2] / "examples"
KERNELGRID = [sys.executable, "-m", "kernelgrid"]


def status(cli):
    return json.loads(cli("status s.toml --json")[1])


def wait_for(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)


@pytest.mark.parametrize(
    "diverging", ['"$1" = 0.88', '"$1 $2" = "0.55 1.55"'], ids=["late", "first"]
)
def test_a_run_without_the_name_fails(cli, diverging):
    study(
        script(f'if [ {diverging} ]; then printf "diverged\\nseconds\\n37"; else echo y = $1; fi')
    )
    assert "1 of 6 runs failed" in cli("run s.toml")[2]
    assert "does not name ['y']" in "".join(status(cli)["failures"].values())
    assert "37" not in [line.split(",")[-1][:2] for line in cli("runs s.toml")[1].splitlines()]


def test_text_that_marks_a_failure(cli):
    text = 'echo "y = $1"; if [ "$1" = 0.88 ]; then echo "no convergence" >&2; fi'
    study(script(text) + '\nfail_on = ["no convergence", "sim.sh"]')
    assert "wrote 'no convergence' to run.log" in cli("run s.toml")[2]
    assert status(cli)["failed"] == 1


def test_units_are_converted_or_fail_the_run(cli):
    in_ps = 'awk "BEGIN { print \\"y =\\", 1000 * $1, \\"ps\\" }"'
    cases = f"0.88) echo y = 0.88 ns;; 0.14) echo y = 1 kg;; *) {in_ps}"
    study(script(f"case $1 in {cases};; esac"))
    said = cli("run s.toml")[2]
    assert "y = 550 ps, from stdout.txt, line 1" in said
    assert "y has 'kg', and in the study's first run it had 'ps'" in said
    assert kg.load("s.npz")([0.88, 1.55]) == pytest.approx(880)


@pytest.mark.parametrize(
    ("unit", "target", "factor"),
    [
        ("mm", "m", 1e-3),
        ("_meg", "_k", 1e3),
        ("_m", "", 1e-3),
        ("m", "", None),
        ("km/s", "m/s", 1e3),
        ("MPa", "_Pa", 1e6),
        ("mm**2", "m**2", 1e-6),
        ("cm**-1", "m**-1", 100),
        ("mm**3/s", "m**3/s", 1e-9),
        ("kN/mm**2", "N/mm**2", 1e3),
    ],
)
def test_conversions(unit, target, factor):
    assert conversion(unit, target) == (factor and pytest.approx(factor))


def test_a_format_that_loses_the_input(cli):
    study('command = ["echo", "{a:f}"]', directions="a = [1e-9, 9e-9]")
    code, _, said = cli("run s.toml")
    assert (code, "as 0.000000" in said, Path("s.sqlite").exists()) == (2, True, False)
    study('command = ["echo", "{a:.2f}"]', directions="a = [0, 1]")
    code, _, said = cli("run s.toml")
    assert (code, "keep more digits" in said) == (0, True)


def test_a_value_fits_twenty_characters(cli):
    study('command = ["echo", "{a}"]', directions="a = [-3.1415926535897931e-101, -1e-101]")
    assert cli("run s.toml")[0] == 0
    texts = [path.read_text().strip() for path in Path("s.runs").glob("*/stdout.txt")]
    assert max(map(len, texts)) == 20
    assert kg.load("s.npz")(-2e-101) == pytest.approx(-2e-101, rel=1e-10, abs=0)


def test_an_edited_script_or_include_is_named(cli):
    Path("lib.sh").write_text("k=1")
    study(script(f". {Path.cwd()}/lib.sh\n{PRODUCT}"))
    assert "changed" not in cli("run s.toml")[2] + cli("run s.toml")[2]
    for name in ("lib.sh", "sim.sh"):
        Path(name).write_text(Path(name).read_text() + "\n")
        assert f"These files differ: ['{name}']" in cli("run s.toml")[2]


def test_a_misspelt_name_that_reads_a_constant(cli):
    study(script('echo "drag = $1"; echo status; echo 0'), 'outputs = ["darg"]\nlevel = 2')
    assert "darg is 0 in all 6 runs" in cli("run s.toml")[2]


def test_a_trial_shows_a_run_and_stores_nothing(cli):
    Path("deck.in").write_text("title\ny = {a} {b}\n")
    study('command = "cat"\nstdin = "deck.in"')
    code, shown, _ = cli("run s.toml --try")
    assert (code, Path("s.sqlite").exists()) == (0, False)
    assert "The lines of deck.in with inputs" in shown
    assert "from stdout.txt, line 2: y = 0." in shown


def test_files_templates_steps_and_places(cli):
    Path("lib").mkdir()
    Path("lib/k.txt").write_text("CL is 7 here\n")
    Path("a.in").write_text("head\n9 9\nmark\n1 {a}\n2 0\n")
    Path("b.in").write_text("w = {b}\n")
    study(
        'command = [["cp", "a.in", "a.out"], "cat b.in lib/k.txt"]\ntemplate = ["a.in", "b.in"]\n'
        'files = ["lib"]\nread.u = { file = "a.out", after = "mark", row = 1, column = 2 }\n'
        "read.v = { pattern = 'CL is (\\S+)' }",
        'outputs = ["u", "w", "v"]\nlevel = 2',
    )
    assert cli("run s.toml")[0] == 0
    np.testing.assert_allclose(kg.load("s.npz")([0.3, 1.7]), [0.3, 1.7, 7])


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        ('files = ["."]', "in which the runs lie"),
        ('files = ["absent"]', "is not found beside"),
        ("read.y = { pattern = 'y' }", "needs one group"),
        ("read.y = { row = 0 }", "count from 1"),
        ("read.z = { row = 1 }", "nearest valid one is 'y'"),
        ("read.y = { row = 1, file = '../x' }", "own folder"),
    ],
)
def test_mistakes_in_a_simulator(cli, simulator, message):
    study(f"{script(PRODUCT)}\n{simulator}")
    code, _, said = cli("run s.toml")
    assert (code, message in said) == (2, True)


def test_a_sign_of_the_shell_names_the_key(cli):
    study('command = "echo {a} < {b}"')
    assert "stdin =" in cli("run s.toml --try")[2]


def test_a_failure_shows_both_streams(cli):
    study(script("echo the cause; echo noise; echo bad >&2; echo worse >&2; exit 1"))
    said = cli("run s.toml")[2]
    assert "run.log ends: bad | worse" in said
    assert "stdout.txt ends: the cause | noise" in said


def test_words_on_windows():
    line = r'"C:\Program Files\sim.exe" -o out\a.txt #1'
    assert split_words(line, is_windows=True) == [
        r"C:\Program Files\sim.exe",
        "-o",
        r"out\a.txt",
        "#1",
    ]
    assert split_words(r"a\ b", is_windows=False) == ["a b"]


def is_alive(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGHUP])
def test_no_simulator_outlives_its_study_and_no_second_run_starts(cli, ending):
    study(script(f"[ -f ../../quick ] || {{ sleep 99 & echo $! > ../../pid; wait; }}\n{PRODUCT}"))
    first = subprocess.Popen(
        [*KERNELGRID, "run", "s.toml"],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    wait_for(lambda: Path("pid").exists() and Path("pid").read_text())
    assert "another kernelgrid run is at work" in cli("run s.toml")[2]
    first.send_signal(ending)
    first.wait()
    wait_for(lambda: not is_alive(int(Path("pid").read_text())), 20)
    Path("quick").touch()
    assert cli("run s.toml")[0] == 0
    assert Path("s.runs/000000.abandoned1").is_dir()


@pytest.mark.parametrize(
    ("name", "program", "point", "expected"),
    [
        ("ngspice", "ngspice", [2e4, 5e-9], 1 / (2 * np.pi * 1e-4)),
        ("calculix", "ccx", [1e5, 0.3, 50], [5e-4, -1.5e-4]),
    ],
)
@pytest.mark.slow
def test_the_examples_with_real_programs(cli, name, program, point, expected):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    shutil.copytree(EXAMPLES / name, "example")
    assert cli("run example/study.toml -j 2")[0] == 0
    np.testing.assert_allclose(kg.load("example/study.npz")(point), expected, rtol=2e-3)


SERVER = """
import functools, sys, time, umbridge
from aiohttp import web
web.run_app = functools.partial(web.run_app, host="127.0.0.1")

class Product(umbridge.Model):
    def get_input_sizes(self, config): return [2]
    def get_output_sizes(self, config): return [1]
    def supports_evaluate(self): return True
    def __call__(self, inputs, config):
        a, b = inputs[0]
        open(sys.argv[2], "w").close()
        if a > 0.8:
            time.sleep(config.get("sleep", 0))
        return [[float("nan") if a > 0.8 and config.get("nan") else config["k"] * a * b]]

umbridge.serve_models([Product("forward")], int(sys.argv[1]))
"""


@pytest.fixture
def server(tmp_path):
    """The line of a study that names the umbridge package's own server, on loopback."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([sys.executable, "-c", SERVER, str(port), tmp_path / "asked"]) as process:
        wait_for(is_listening)
        yield f'umbridge = "http://127.0.0.1:{port}"'
        process.kill()


def test_one_time_out_on_a_server_fails_one_run(cli, server):
    study(f"{server}\nconfig = {{ k = 3, sleep = 3 }}\ntimeout = 1")
    assert "1 of 6 runs failed" in cli("run s.toml -j 2")[2]
    assert kg.load("s.npz")([0.14, 1.14]) == pytest.approx(3 * 0.14 * 1.14)


def test_nan_from_a_server(cli, server):
    study(f"{server}\nconfig = {{ k = 1, nan = true }}")
    assert "the value is nan" in cli("run s.toml")[2]


def test_a_stop_does_not_wait_for_a_server(cli, server):
    study(f"{server}\nconfig = {{ k = 1, sleep = 500 }}", directions="a = [0.9, 1]\nb = [1, 2]")
    with subprocess.Popen([*KERNELGRID, "run", "s.toml", "-j", "2"]) as process:
        wait_for(Path("asked").exists)
        process.terminate()
        assert process.wait(60) == 130
