"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import kernelgrid as kg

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


def test_the_demo_on_a_small_budget(tmp_path, monkeypatch, capsys):
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(str(ROOT / "examples" / "demo.py"))["main"](solves=30)
    plt.close("all")
    error = re.search(r"fresh parameter points: (\S+)", capsys.readouterr().out)[1]
    assert float(error) < 0.1
    assert (tmp_path / "output" / "plate.png").exists()


def test_the_examples_of_the_public_classes():
    """Their `__module__` is the public one, so the collection of doctests passes them over."""
    names, runner = {name: getattr(kg, name) for name in kg.__all__}, doctest.DocTestRunner()
    for name, item in names.items():
        for example in doctest.DocTestFinder().find(item, name, module=False, globs=dict(names)):
            runner.run(example)
    assert runner.tries > 10
    assert runner.failures == 0
