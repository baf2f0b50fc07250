"""Runs the examples of the manual. As a script, it renews their pictures and shown output.

Blocks of `python` and `sh` run in order, in a folder with a copy of the examples. A block of `text`
right after one shows what that prints. A block of `c` or `fortran` starts with its file's name.
So does a block of `diff`, which replaces one stretch of lines in that file.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from kernelgrid._cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```(python|sh|c|fortran|diff)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


def missing_programs(page):
    """Those that a comment such as <!-- needs: cc --> names, and that are not installed."""
    needed = " ".join(re.findall(r"<!-- needs: (.*) -->", page.read_text("utf-8")))
    return [program for program in needed.split() if not shutil.which(program)]


def run_line(line):
    if line.startswith("kernelgrid "):
        assert main(shlex.split(line, comments=True)[1:]) == 0, line
    elif line.startswith("cd "):
        os.chdir(line.removeprefix("cd "))
    elif not line.startswith(("make ", "pip ")):
        print(subprocess.check_output(line, shell=True, text=True), end="")


def apply_diff(code):
    header, *lines = code.splitlines(keepends=True)
    path = Path(header.removeprefix("--- ").strip())
    old, new = ("".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
    assert old in path.read_text(), code
    path.write_text(path.read_text().replace(old, new))


def run_page(page):
    """Each block's match, and what it printed. The working folder must be empty."""
    plt.switch_backend("agg")
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    sys.path.insert(0, str(ROOT))
    for block in BLOCK.finditer(page.read_text("utf-8")):
        language, code = block.group(1, 2)
        printed = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
        with contextlib.redirect_stdout(printed):
            if language == "python":
                exec(code, names)
            elif language == "sh":
                for line in code.splitlines():
                    run_line(line)
            elif language == "diff":
                apply_diff(code)
            else:
                Path(re.search(r"\w+\.\w+", code)[0]).write_text(code)
        yield block, printed.buffer.getvalue().decode()
    sys.path.remove(str(ROOT))
    plt.close("all")


def refresh(page):
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(run_page(page))):
            if block[3] is not None:
                text = text[: block.start(3)] + printed + text[block.end(3) :]
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "images")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.rcParams.update({"figure.figsize": (5.4, 3.6), "figure.dpi": 90})
    for page in [Path(name).absolute() for name in sys.argv[1:]] or PAGES:
        refresh(page)
