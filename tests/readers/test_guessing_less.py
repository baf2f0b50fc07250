"""Dates, failed runs, footers and gaps in sheets are read right, announced, or refused."""

import csv
import datetime
import io
import time
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlsxwriter

import kernelgrid as kg

FIT = "fit t.csv --direction a --direction b --output y -o m.npz"
GRID = [(a, b, a * a + 10 * b) for a in (1, 2, 4) for b in (1, 2, 7)]


def write(*rows, name="t.csv"):
    lines = [row if isinstance(row, str) else ",".join(map(str, row)) for row in rows]
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")


def dates(*texts, **options):
    write("day;y", *(f"{text};1" for text in texts))
    return kg.read_table("t.csv", **options)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-31 12:00 UTC+02:00",
        "2024-05-31 12:00 GMT+0200",
        "2024-05-31 12:00 UTC+2",
        "2024-05-31T10:00Z",
        "31.05.2024. Fri 10h00 UTC",
        "2024/5/31 10:00:00,0 UTC",
        "2024-05-31 12:00:00 +0200 CEST",
        "31.05.2024, 6:30 -03:30",
        "5/31/24 12:00 PM +02",
        "May 31st, 2024 at 10 am GMT",
        "Fri, 31 May 2024 10:00:00 GMT",
        "Fri May 31 10:00:00 UTC 2024",
        "Fri May 31 2024 12:00:00 GMT+0200 (Central European Summer Time)",
    ],
)
def test_one_moment_in_many_forms(text):
    assert dates(text)["day"][0] == datetime.datetime(2024, 5, 31, 10, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-31 12:00 IST",
        "2024-05-31 12:00 CET",
        "Nov 23",
        "2024-05-31 12.30",
        "2024-05-31+02:00",
        "31.02.2024",
        "1 May 24 13 am",
    ],
)
def test_other_forms_are_refused_in_any_zone(text, monkeypatch):
    monkeypatch.setattr(time, "tzname", ("IST", "CET"))
    with pytest.raises(ValueError, match="line 2, column 'day'"):
        dates(text)


@pytest.mark.parametrize(
    ("texts", "expected", "said"),
    [
        ("Nov-23 Dec-23 Jan-24", "2023-11 2023-12 2024-01", "holds months"),
        ("15.01.60 15.01.70 15.01.90", "1960-01-15 1970-01-15 1990-01-15", "in 1960"),
        ("1.1.98 1.1.03", "1998 2003", "in 1998"),
        ("1.1.24 1.1.50 1.1.75", "2024 2050 2075", "in 2024"),
        ("1.1.30 1.1.1925", "1930 1925", "in 1930"),
    ],
)
def test_short_years(texts, expected, said):
    table = dates(*texts.split())
    assert (table["day"] == np.array(expected.split(), "datetime64[us]")).all()
    assert said in repr(table)


def test_times_of_day():
    table = dates("1:30", "12:15 AM", "1:30 pm", "100:00:01.5")
    assert (table["day"] / np.timedelta64(1, "s")).tolist() == [5400, 900, 48600, 360001.5]
    assert "hours and minutes" in repr(table)


@pytest.mark.parametrize("style", ["[h]:mm", "h:mm", "yyyy-mm-dd"])
def test_a_time_formula_that_was_never_calculated(style):
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["t", "y"])
        sheet.write_column(1, 1, [1, 2, 3])
        sheet.write_column(1, 0, [0.25, 0.5, "=1/24"], book.add_format({"num_format": style}))
    with pytest.raises(ValueError, match="line 4, column 't': '=1/24' is a formula with no value"):
        kg.read_table("t.xlsx")


def test_hidden_rows_long_durations_and_far_styles():
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["t", "y"])
    for days in (0.5, 2, 100):
        sheet.append([datetime.timedelta(days), 1])
    sheet.row_dimensions[3].hidden = True
    for row in range(1, 3000):  # Were these rows filled up, they would pass the limit on cells.
        sheet.cell(row, 16_384).number_format = "0.0"
    book.save("t.xlsx")
    with pytest.warns(RuntimeWarning, match="read the line 3, which the sheet hides"):
        table = kg.read_table("t.xlsx")
    assert (table["t"] / np.timedelta64(1, "h")).tolist() == [12, 48, 2400]


def test_a_sheet_that_spans_too_many_cells(monkeypatch):
    monkeypatch.setattr("kernelgrid._readers.workbook._MOST_CELLS", 20_000)
    book = openpyxl.Workbook()
    book.active["XFD1"] = book.active["XFD2"] = 1
    book.save("t.xlsx")
    with pytest.raises(ValueError, match="spans more than 20,000 cells"):
        kg.read_table("t.xlsx")


def with_status(title, good, bad):
    rows = [(a, b, 0, bad) if (a, b) == (2, 2) else (a, b, y, good) for a, b, y in GRID]
    write(f"a,b,y,{title}", *rows)


@pytest.mark.parametrize(
    "words", ["Status ok FAILED", "converged True False", "exit_code 0 139", "run_state ok timeout"]
)
def test_failed_runs_are_left_out(cli, words):
    with_status(*words.split())
    assert "left out the results in the line 6" in cli(FIT)[2]
    assert kg.load("m.npz").table.gaps == 1
    assert "left out the results in the line 6" in cli("check m.npz t.csv")[2]
    assert cli("eval m.npz t.csv")[2] == ""
    with pytest.warns(RuntimeWarning, match="line 6"):
        assert kg.read_table("t.csv")["y"].min() == 11
    assert kg.read_table("t.csv", all_rows=True)["y"].min() == 0


@pytest.mark.parametrize("words", ["Status gut Abbruch", "Status 0 2", "specimen held failed"])
def test_a_doubtful_status_is_announced_and_where_settles_it(cli, words):
    title, good, _ = words.split()
    with_status(*words.split())
    assert f"give --where {title}=VALUE" in cli(FIT)[2]
    assert kg.load("m.npz").table.gaps == 0
    assert "--where" not in cli(f"{FIT} --where {title}={good}")[2]
    assert kg.load("m.npz").table.gaps == 1


def test_where(cli):
    write("a;b;y;Status", "1;1,5;3;OK", "2;1,50;4;ok", "3;2;5;ok", "4;1,5;crash;FAILED")
    table = kg.read_table("t.csv", where={"status": "ok", "b": 1.5, "a": [2, 3, 4]})
    assert table["y"].tolist() == [4]
    write("a;y", "1;1.500", "2;0,25", name="u.csv")
    assert kg.read_table("u.csv", where="a=1")["y"].tolist() == [1500]
    kg.from_table({"a": [0, 9]}, [0, 9]).save("m.npz")
    assert len(cli("eval m.npz t.csv --where Status=ok")[1].splitlines()) == 4
    assert "Status holds ['FAILED', 'OK', 'ok']" in cli("eval m.npz t.csv --where Status=good")[2]
    assert "has no column 'rig'" in cli("eval m.npz t.csv --where rig=1")[2]
    assert "as in --where Status=ok" in cli("eval m.npz t.csv --where ok")[2]


@pytest.mark.parametrize("label", ["Mittel", "Moyenne", "平均", "Ø"])
@pytest.mark.parametrize("names", ["123456789", ["steel", "brass", "tin"] * 3])
def test_a_footer_is_known_by_its_values(cli, label, names):
    rows = [(name, *row) for name, row in zip(names, GRID, strict=True)]
    write("run,a,b,y", *rows, f"{label},2.33,3.33,40.3")
    assert "left out the line 11, as they sum up" in cli(FIT)[2]
    with pytest.warns(RuntimeWarning, match="line 11"):
        assert len(kg.read_table("t.csv")["y"]) == 9
    write("run,a,b,y", *rows, f"{label},2.33,3.33,38.8")
    assert len(kg.read_table("t.csv", columns=["a", "b", "y"])["y"]) == 10


def test_subtotals_and_what_stands_beside_a_footer(cli):
    rows = [(k, *row) for k, row in enumerate(GRID)]
    footer = "Somme,,,260", "Ecart type,1,2,27"
    write(
        "run,a,b,y",
        *rows[:3],
        "Somme,3,10,103",
        *rows[3:],
        *footer,
    )
    assert "left out the lines 5, 12, 13" in cli(FIT)[2]


def test_the_centre_of_a_design_is_evaluated(cli):
    kg.from_table({"a": [0, 9]}, [0, 9]).save("m.npz")
    write("run,a", "1,1", "2,2", "3,6", "centre,3")
    assert len(cli("eval m.npz t.csv")[1].splitlines()) == 5


def test_all_gaps_are_named_at_once(cli):
    write("a,b,y", *GRID, ",2,5", "#REF!,2,5", "1,3,#DIV/0!", "2,3,-", "4,3,46")
    code, _, said = cli(FIT)
    assert (code, kg.load("m.npz").table.gaps) == (0, 2)
    for words in ("lines 11, 12, for lack of a", "y in the line 13", "line 14, where it is '-'"):
        assert words in said
    for outside in ("raise", "clip"):
        _, text, said = cli(f"eval m.npz t.csv --outside {outside}")
        assert [line.endswith("nan") for line in text.splitlines()[9:13]] == [0, 1, 1, 0]
        assert "lines 11, 12" in said
    with pytest.warns(RuntimeWarning, match="left out"):
        assert np.isnan(kg.read_table("t.csv")["y"]).sum() == 2
    write("a,b,y", *GRID, "1,3,oops", "2,x,1", "4,3,1")
    said = cli(FIT)[2]
    assert ("line 11" in said, "line 12" in said) == (True, True)


def test_a_dash_among_names_is_a_name():
    write("level,y", "-,1", "+,2", "-,3")
    assert kg.read_table("t.csv")["level"].tolist() == ["-", "+", "-"]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_interpolated_noise_brings_a_warning(cli, noise):
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 80))
    write("a,b,y", *zip(a, b, a + b * b + noise * rng.normal(size=80), strict=True))
    said = cli("fit t.csv --direction a,b --output y -o m.npz")[2]
    assert ("give --noise, or --direction a --direction b" in said) == bool(noise)


@pytest.mark.parametrize("a", ["1,5", "2"])
def test_kept_numbers_get_decimal_points(cli, a):
    kg.from_table({"a": [0, 9]}, [0, 9]).save("m.npz")
    write("id;p;q;note;a", f"007;10,559;1.234,5;x, y;{a}")
    row = list(csv.reader(io.StringIO(cli("eval m.npz t.csv --keep")[1])))[1]
    assert row[:4] == ["007", "10.559", "1234.5", "x, y"]
