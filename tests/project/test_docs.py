"""The manual's examples run and print what it shows, and its links lead somewhere."""

import doctest
import re
import runpy

import matplotlib.pyplot as plt
import pytest
from manual import PAGES, ROOT, missing_programs, run_page

import kernelgrid as kg

NUMBER = re.compile(r"-?\d*\.\d+(?:[eE][-+]?\d+)?|-?\d+(?:e-\d+)?")


def assert_alike(printed, shown):
    """The words are the same. Numbers agree to 5%, or to their last digits, since a regression
    depends on the machine's rounding. An error such as 1.2e-04 need only be of that size."""
    assert NUMBER.sub("0", printed).split() == NUMBER.sub("0", shown).split()
    for ours, theirs in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        if re.fullmatch(r"\d(\.\d)?e-\d+", theirs):
            assert float(theirs) / 3 < float(ours) < 3 * float(theirs), printed
        else:
            decimals = len(theirs.partition(".")[2])
            slack = 2 * 10.0**-decimals if decimals else 0
            assert float(ours) == pytest.approx(float(theirs), rel=0.05, abs=slack), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch):
    for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists()
    if missing := missing_programs(page):
        pytest.skip(f"needs {missing}")
    monkeypatch.chdir(tmp_path)
    for block, printed in run_page(page):
        if block[3] is not None:
            assert_alike(printed, block[3])


def test_the_optimiser_finds_the_minimum():
    result = runpy.run_path(str(ROOT / "examples" / "optimize.py"))["result"]
    assert result.x == pytest.approx([0.3, 0.09, 2], abs=1e-4)


def test_the_demo_on_a_small_budget(tmp_path, monkeypatch, capsys):
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(str(ROOT / "examples" / "demo.py"))["main"](costs=[12])
    plt.close("all")
    error = re.search(r"fresh parameter points: (\S+)", capsys.readouterr().out)[1]
    assert float(error) < 0.1
    assert (tmp_path / "output" / "plate.png").exists()
    assert (tmp_path / "output" / "cost.png").exists()


def test_the_examples_of_the_public_classes():
    """They may use any public name. The collection of doctests passes them over."""
    names, runner = {name: getattr(kg, name) for name in kg.__all__}, doctest.DocTestRunner()
    for name, item in names.items():
        for example in doctest.DocTestFinder().find(item, name, module=False, globs=dict(names)):
            runner.run(example)
    assert runner.tries > 10
    assert runner.failures == 0
