"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, cli):
    plt.switch_backend("agg")
    text, names = page.read_text("utf-8"), {}
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in block.splitlines() if language == "sh" else ():
            if line.startswith("kernelgrid "):
                assert cli(line.removeprefix("kernelgrid "))[0] == 0
            elif made := re.fullmatch(r"printf '(.*)' > (\S+)", line):
                Path(made[2]).write_text(made[1].replace(r"\n", "\n"))
    plt.close("all")


def test_the_optimiser_finds_the_minimum():
    result = runpy.run_path(str(ROOT / "examples" / "optimize.py"))["result"]
    assert result.x == pytest.approx([0.3, 0.09, 2], abs=1e-4)
