"""The commands that read tables, on files as people save them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import kernelgrid as kg

CLEAN = "t°,p\n0.5,12.5\n1,20\n"
FIT = "fit t.txt --direction t° --direction p --output rho -o m.npz"
ROWS = [(t, p, t * p) for p in (30, 10, 20) for t in (0, 2, 1)]


def write_table(rows, header="t° p rho"):
    Path("t.txt").write_text(
        "\n".join([header, *(" ".join(map(str, row)) for row in rows)]), "utf-8"
    )


@pytest.fixture
def fitted(cli):
    kg.from_table({"t°": [0, 2], "p": [10, 30]}, [[0, 0], [20, 60]]).save("m.npz")
    return cli


def values(output):
    return np.loadtxt(output.splitlines()[1:], delimiter=",", ndmin=2)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", ",\n", "\n\n,,\n")),
        *(
            text.encode()
            for text in (
                "t°;p\n0,5;12,5\n1;20",
                "t°\tp\n0,5\t12,5\n1\t20",
                "   t°      p\n  0.5   12.5\n  1     20",
                't°,"p"\n"0,5","12,5"\n"1", "20"',
                "Run 7, with p and t°\n\n# T° , P\n5.0D-01,1.25d+1\n# a comment\n1,20",
                'note,p,t°\n"two\nlines, too",12.5,0.5\nok,20,1',
            )
        ),
    ],
)
def test_files_as_people_save_them(fitted, content):
    Path("x.csv").write_bytes(content)
    code, output, _ = fitted("eval m.npz x.csv")
    assert (code, output.splitlines()[0]) == (0, "t°,p,value")
    np.testing.assert_allclose(values(output), [[0.5, 12.5, 6.25], [1, 20, 20]])


def test_a_workbook_and_gradients(fitted):
    book = openpyxl.Workbook()
    for row in (["A title"], [], ["P", "note", "t°"], [12.5, "a; b", 0.5]):
        book.active.append(row)
    book.save("x.xlsx")
    np.testing.assert_allclose(
        values(fitted("eval m.npz x.xlsx --gradient")[1]), [[0.5, 12.5, 12.5, 0.5, 6.25]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "t°;p\n1,234;20",
            "line 2, column 't°': '1,234' may be 1.234 or 1234. Give the mark with --decimal",
        ),
        ("t°,p,p\n1,20,20", "line 1: the columns [2, 3] are all named 'p'"),
        ("t°,p\n1,20\n0,5,12,5", "line 3: it has 4 columns"),
        ("t°,p\n1,20\n1,twenty", "line 3, column 'p': 'twenty' is not a number"),
        ("t°,p\nx,20\n1,20", "line 2, column 't°': 'x' is not a number"),
        ("t°,p\n1,20\n1,inf", "line 3, column 'p': expected a finite number"),
        ("t°,p\n1,20\n\n1,99", "line 4: [99.0] in direction 'p' is outside"),
        ("t,p\n1,20", "Did you mean 't'?"),
        ('t°,p\n1,"20', "a quote is never closed"),
        ("t°,p\n" + "1" * 2**20, "line 2: expected text in lines of under"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_explained_and_leaves_the_output_alone(fitted, text, message):
    Path("x.csv").write_text(text, "utf-8")
    Path("y.csv").write_text("before")
    code, output, messages = fitted("eval m.npz x.csv -o y.csv")
    assert (code, output, Path("y.csv").read_text()) == (2, "", "before")
    assert message in messages


def test_fit_merges_wandering_values_and_fills_gaps(cli):
    write_table(
        [(t + 1e-7 * (p == 20), p, -9999 if (t, p) == (1, 10) else v) for t, p, v in ROWS[:-1]]
    )
    code, _, messages = cli(FIT + " --missing -9999")
    assert code == 0
    assert "t°: merged 5 values" in messages
    assert cli("eval m.npz t.txt")[0] == 0  # Also the rows that wander past the end.
    facts = json.loads(cli("info m.npz --json")[1])
    assert (facts["inputs"], facts["outputs"], facts["table"]["gaps"]) == (["t°", "p"], ["rho"], 2)
    assert kg.load("m.npz")([1, 10]) == pytest.approx(10, abs=0.5)


def test_columns_by_number(cli):
    write_table(ROWS, "")
    assert cli("fit t.txt --direction 2 --direction 1 --output 3 -o m.npz")[0] == 0
    np.testing.assert_allclose(
        values(cli("eval m.npz t.txt --columns 2,1")[1])[:, 2], np.array(ROWS)[:, 2], atol=1e-12
    )


def test_scattered_and_repeated_rows(cli):
    write_table(np.random.default_rng(0).random((30, 3)))
    assert "Fitting by regression" in cli(FIT)[2]
    assert cli(FIT.replace(" --direction p", ",p"))[0] == 0
    write_table([*ROWS, (0, 30, 8)])
    assert "the lines [2, 11] give one point different values of 'rho'" in cli(FIT)[2]
    assert cli(FIT + " --average")[0] == 0
    assert kg.load("m.npz")([0, 30]) == pytest.approx(4)


def test_names_stay_text(cli):
    write_table(ROWS, "=1+1 <script> $x^$")
    cli("fit t.txt --direction 1 --direction 2 --output 3 -o m.npz")
    assert cli("eval m.npz t.txt -o y.csv")[0] == 0
    assert Path("y.csv").read_text().startswith("'=1+1,<script>")
    assert cli("eval m.npz y.csv")[1] == Path("y.csv").read_text()
    page = cli("report m.npz")[1]
    assert "<script>" not in page
    assert "<td>&lt;script&gt;</td>" in page
    assert "<td>20</td>" in page  # The mean.


def test_standard_input_and_a_closed_pipe(fitted):
    command, pipe = [sys.executable, "-m", "kernelgrid", "eval", "m.npz"], subprocess.PIPE
    Path("x.csv").write_text(CLEAN + "1,20\n" * 100_000, "utf-8")
    with (
        open("x.csv") as rows,
        subprocess.Popen(command, stdin=rows, stdout=pipe, stderr=pipe) as process,
    ):
        assert process.stdout.readline().decode() == "t°,p,value\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_help_needs_no_numpy():
    script = "import sys, kernelgrid._cli.main as m; m.make_parser().print_help()"
    script += "; assert 'numpy' not in sys.modules"
    assert b"examples:" in subprocess.check_output([sys.executable, "-c", script])


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ([1, 10, "=A3*B3"], "", "line 3, column 'rho': '=A3*B3' is a formula with no value"),
        ([None, 20, 5], "", "left out the line 3, for lack of t°"),
        ([1, 10, 10], " --sheet other", "has the sheets ['Sheet'], not 'other'\n"),
    ],
)
def test_mistakes_in_a_workbook(cli, row, options, message):
    book = openpyxl.Workbook()
    for own in (["t°", "p", "rho"], [0, 10, 0], row):
        book.active.append(own)
    book.save("t.xlsx")
    assert message in cli(FIT.replace("t.txt", "t.xlsx") + options)[2]


def test_fit_does_not_replace_its_table(cli):
    write_table(ROWS)
    assert cli(FIT.replace("m.npz", "./t.txt"))[0] == 2
    assert Path("t.txt").read_text("utf-8").startswith("t° p rho")
