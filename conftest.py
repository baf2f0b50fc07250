"""Settings for the tests and the docstring examples."""

import hashlib
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Numba notices a change to a cached loop, but not to a loop in another file that it calls.
_sources = [path.read_bytes() for path in sorted((Path(__file__).parent / "src").rglob("*.py"))]
_digest = hashlib.sha256(b"".join(s for s in _sources if b"_base.native.jit" in s or b"numba" in s))
os.environ.setdefault(
    "NUMBA_CACHE_DIR", str(Path(__file__).parent / ".numba_cache" / _digest.hexdigest()[:16])
)
os.environ.setdefault("MPLBACKEND", "agg")

# The examples of the public classes need the other public names, so tests/test_docs.py runs them.
collect_ignore = ["src/kernelgrid/__init__.py"]

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _figures():
    """No test or example leaves a figure open."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run a command in an empty folder. Gives its exit code, its output and its messages."""
    from kernelgrid._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(line.split()), *capfd.readouterr()

    return run
