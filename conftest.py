"""Settings for the tests and the docstring examples."""

import hashlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Numba notices a change to a cached loop, but not to a loop in another file that it calls.
_sources = [path.read_bytes() for path in sorted((Path(__file__).parent / "src").rglob("*.py"))]
_digest = hashlib.sha256(b"".join(s for s in _sources if b"_base.native.jit" in s or b"numba" in s))
os.environ.setdefault(
    "NUMBA_CACHE_DIR", str(Path(__file__).parent / ".numba_cache" / _digest.hexdigest()[:16])
)
# Otherwise a small job is interpreted or not, as the cache happens to hold its loops.
os.environ.setdefault("_KERNELGRID_LOOPS", "compiled")
os.environ.setdefault("MPLBACKEND", "agg")

# The examples of the public classes need the other public names, so tests/test_docs.py runs them.
collect_ignore = ["src/kernelgrid/__init__.py"]
# These need JAX and PyTorch, which are large. `make test-autodiff` names their files.
collect_ignore += ["tests/autodiff"]

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--forbid-skips",
        action="store_true",
        help="fail a test that would skip itself, as for a missing program",
    )


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    """Only our own skips are forbidden. Those of scikit-learn's checks and of doctest stand."""
    report = yield
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and item.config.getoption("--forbid-skips"):
        path, _, reason = report.longrepr
        if Path(path).resolve().is_relative_to(Path(__file__).resolve().parent / "tests"):
            report.outcome = "failed"
            report.longrepr = f"{reason}. With --forbid-skips, no test may be left out."
    return report


def pytest_terminal_summary(terminalreporter):
    """Say what was tested, since the newest releases change from run to run."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    terminalreporter.write_line(f"Python {platform.python_version()}, {packages}")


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
