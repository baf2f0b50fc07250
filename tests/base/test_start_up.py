"""The cache of compiled code never stops a call."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.space import InputSpace

line = CloudGeometry([0.0, 4.0])
print(InputSpace([Input(line, line.chart, line)]).to_unit(np.ones((1, 1)), "raise", 0.0)[0].item())
"""
AS_TERMINAL = "import sys; sys.stderr.isatty = lambda: True"


def python(cache, *arguments):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def run(cache, preamble=""):
    return python(cache, "-c", preamble + PROGRAM)


@pytest.mark.slow
def test_only_a_terminal_is_told_and_damaged_files_are_mended(tmp_path):
    assert (run(tmp_path).stderr, run(tmp_path, AS_TERMINAL).stderr) == ("", "")
    for pattern, damage in (("*.nbi", b""), ("*.nbc", b"\x80\x04cno_such_module\nx\n.")):
        next(tmp_path.rglob(pattern)).write_bytes(damage)
        mending, after = run(tmp_path, AS_TERMINAL), run(tmp_path, AS_TERMINAL)
        assert (mending.stdout, after.stdout) == ("-0.5\n", "-0.5\n")
        assert (mending.stderr.count("compiling"), after.stderr) == (1, "")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [0, 4000])
def test_a_full_disk(tmp_path, room):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    done = run(tmp_path, limit)
    assert (done.stdout, done.stderr) == ("-0.5\n", "")
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_numba_without_a_private_part_is_named(tmp_path):
    done = run(tmp_path, "import numba.core.caching as c; del c.FunctionCache")
    assert "a part of Numba that Numba" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_code_of_another_signature_is_not_taken(tmp_path):
    """Two processes that fill one cache can leave an index that names each other's files."""
    script = tmp_path / "loop.py"
    script.write_text(
        "import sys\n"
        "from kernelgrid._base.native.jit import compiled\n"
        "half = compiled(lambda: 1)(lambda x: x / 2)\n"
        "print(half(3), half(0.5))\n"
        "print(len(half.stats.cache_misses), file=sys.stderr)\n"
    )

    def call():
        done = python(tmp_path, script)
        return done.stdout.split(), int(done.stderr)

    right = ["1.5", "0.25"]
    assert call() == (right, 2)
    for_integers, for_reals = sorted(tmp_path.rglob("*.nbc"))
    for_reals.write_bytes(for_integers.read_bytes())
    assert (call(), call()) == ((right, 1), (right, 0))
