"""Every name that the compiler's own headers have taken is refused, or brings a warning."""

import re
import shutil
import subprocess
import sys
import warnings

import pytest

import kernelgrid as kg
from kernelgrid._export.c.names import function_name, warn_of_clash


def taken_names(compiler, *flags):
    """The macros of `math.h`, and each word in it that the exported function cannot have."""
    if sys.platform != "linux" or not shutil.which(compiler):
        pytest.skip(f"needs {compiler} and the headers of Linux")

    def run(source, *action):
        command = [compiler, *flags, *action, "-"]
        return subprocess.run(command, input=source, text=True, capture_output=True)

    include = "#include <math.h>\n"
    macros = set(re.findall(r"#define ([A-Za-z]\w*)", run(include, "-E", "-dM").stdout))
    words = set(re.findall(r"\b[A-Za-z]\w*", run(include, "-E", "-P").stdout))
    # A keyword would derail the parser for the lines after it.
    words = sorted(word for word in words - macros if verdict(word) != "refused")
    linkage = 'extern "C" ' if "c++" in flags else ""
    lines = "".join(f"{linkage}int {word}(const double *, double *);\n" for word in words)
    errors = run(include + lines, "-fsyntax-only").stderr
    return macros | {words[int(k) - 2] for k in re.findall(r"<stdin>:(\d+):\d+: error", errors)}


def verdict(name):
    try:
        with warnings.catch_warnings(action="error"):
            warn_of_clash(function_name(name))
    except ValueError:
        return "refused"
    except RuntimeWarning:
        return "warned"
    return "accepted"


def test_what_c_has_taken_is_refused():
    names = taken_names("gcc", "-x", "c", "-std=gnu17")
    assert "M_PI" in names
    assert [name for name in names if verdict(name) != "refused"] == []


@pytest.mark.parametrize("command", ["g++ -x c++ -std=gnu++17", "gcc -x c -std=gnu2x"])
def test_what_only_newer_languages_have_taken_brings_a_warning(command):
    names = taken_names(*command.split())
    assert "fmul" in names
    assert [name for name in names if verdict(name) == "accepted"] == []


def test_the_export_gives_these_verdicts(tmp_path):
    model = kg.from_table([[0, 1]], [0, 1])
    for name in ("scalb", "signgam", "nexttoward"):
        with pytest.raises(ValueError, match="cannot be called"):
            model.export(tmp_path / f"{name}.c")
    with pytest.warns(RuntimeWarning, match="select_model.c"):
        model.export(tmp_path / "select.c")
    assert (tmp_path / "select.c").exists()
    assert {verdict(name) for name in ("wing", "drag", "M_wing", "scale", "cp_air")} == {"accepted"}
