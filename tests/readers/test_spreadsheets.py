"""Tables as engineers keep them are read right, or refused with the cause."""

import csv
import datetime
import io
import itertools
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import kernelgrid as kg
from kernelgrid import plot
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import read_result

FIT = "fit t.csv --direction temp --direction pressure --output rho -o m.npz"
TEMPS, PRESSURES = [250, 300, 1400], [1, 2.5, 5]
ROWS = [(t, p, t * p / 8) for t in TEMPS for p in PRESSURES]


def write(*lines, name="t.csv"):
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")


def body(pattern="{},{},{}"):
    return [pattern.format(*row) for row in ROWS]


def assert_fits(cli, command=FIT):
    code, _, said = cli(command)
    assert code == 0, said
    model = kg.load("m.npz")
    assert (model.table.entries, model.table.gaps) == (9, 0)
    np.testing.assert_allclose(model(np.array(ROWS)[:, :2]), np.array(ROWS)[:, 2])
    return said


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("lines", "notice"),
    [
        (["temp,pressure,rho", "K,bar,kg/m3", *body()], "holds units"),
        (["temp pressure rho", "[K] [bar] [-]", "---- ---- ---", *body("{} {} {}")], "holds units"),
        (
            ["| temp | pressure | rho |", "|:--|--:|---|", *body("| {} | {} | {} |")],
            "parted by '|'",
        ),
        (['Temp (K),"pressure, bar",rho [kg/m3]', *body()], ""),
        (["temp [K] pressure [bar] rho", *body("{} {} {}")], ""),
        (["run no.   temp   pressure   rho", *body("1   {}   {}   {}")], ""),
        (["temp,pressure,rho", *body(), "", "Mean,,4.9", "Source: NIST"], "lines 12, 13"),
        (["temp pressure rho", *body("{} {} {}"), "Source: NIST 2020"], "line 11"),
        (["temp,pressure,rho", "250,1,31.25,,see the note", *body()[1:]], ""),
        (
            ["case,temp,pressure,rho", *body("a,{},{},{}"), "Total,5850,25.5,2071.875"],
            "line 11, as they sum",
        ),
        (
            ["case,temp,pressure,rho", *body("a,{},{},{}"), "Average,650,3,1", "Max,9,9,9"],
            "lines 11, 12",
        ),
        (
            ["grade,temp,pressure,rho", *body("Average,{},{},{}")[:8], "Good,1400,5,875"],
            "taken as data",
        ),
        (
            ["note,temp,pressure,rho", "#2 rig,7,7,7", *body("a,{},{},{}")],
            "line 2, as .* --all-rows",
        ),
        (
            ["temp\\pressure,1,2.5,5", *(f"{t},{t / 8},{t * 2.5 / 8},{t * 5 / 8}" for t in TEMPS)],
            "across the top",
        ),
        (
            [
                "Density",
                "pressure / temp;250;300;1400",
                *(f"{p};{250 * p / 8};{300 * p / 8};{175 * p}" for p in PRESSURES),
            ],
            "pressure runs down",
        ),
    ],
    ids=range(15),
)
def test_layouts(cli, lines, notice):
    write(*lines)
    assert re.search(notice, assert_fits(cli))


def test_a_label_that_looks_like_a_comment(cli):
    write("note,temp,pressure,rho", *body("#2 rig,{},{},{}"))
    assert_fits(cli, f"{FIT} --all-rows")


def test_a_matrix_with_a_number_in_its_corner(cli):
    write("0,1,2.5,5", *(f"{t},{t / 8},{t * 2.5 / 8},{t * 5 / 8}" for t in TEMPS))
    assert "give --matrix" in cli(FIT)[2]
    assert "give --matrix" in cli("fit t.csv --direction 1 --output 3 -o m.npz")[2]
    assert_fits(cli, f"{FIT} --matrix")


def test_thousands_that_look_like_decimals(cli):
    write("temp;pressure;rho", "800;10;10", "1.000;10;20", "1.500;10;30")
    assert "'1.000' may be 1 or 1000" in cli(FIT)[2]
    assert cli(f"{FIT} --decimal ,")[0] == 0
    assert kg.load("m.npz")([1500, 10]) == pytest.approx(30)


def test_the_header_settles_the_delimiter(cli):
    kg.from_table([[0, 1000]], [0, 1000]).save("m.npz")
    write("T,case", "300,7", "325,8")
    assert [row[0] for row in rows_of(cli("eval m.npz t.csv --columns 1")[1])[1:]] == [
        "300.0",
        "325.0",
    ]


def test_units_are_kept_shown_and_checked(cli):
    write("temp,pressure [bar],rho", "K,,kg/m3", *body())
    assert_fits(cli)
    assert json.loads(cli("info m.npz --json")[1])["units"] == {
        "temp": "K",
        "pressure": "bar",
        "rho": "kg/m3",
    }
    assert "Inputs: temp [K], pressure [bar]" in cli("info m.npz")[1]
    assert "rho [kg/m3]" in cli("report m.npz")[1]
    ax = plot.section(kg.load("m.npz"), "temp")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("temp [K]", "rho [kg/m3]")
    write("temp [degC],pressure", "260,2", name="x.csv")
    assert "in degC, and the model has it in K" in cli("eval m.npz x.csv")[2]


@pytest.mark.parametrize(
    ("lines", "said", "unsaid"),
    [
        (["T,P,rho", *body()], r"seem to be \['T', 'P', 'rho'\]", "--missing"),
        (
            ["temp,pressure,rho", *body(), "300,9,-9999"],
            "line 11, column 'rho': -9999 .*--missing=-9999",
            "error",
        ),
        (["temp,pressure,rho", *body(), "300,9,none"], "--missing", "error: x"),
        (["temp,pressure,rho", *body(), "300,none,1"], "'none' is not a number", "--missing"),
        (["temp,pressure,rho", *body("{}K,{},{}")], "'250K' is not a number", "choice"),
        (["temp,pressure,rho", body()[0], "see below", *body()[1:]], "line 3", "left out"),
    ],
    ids=range(6),
)
def test_what_is_said(cli, lines, said, unsaid):
    write(*lines)
    messages = cli(FIT)[2].replace("relative error", "").replace("estimated error", "")
    assert re.search(said, messages)
    assert unsaid not in messages


def test_messages_name_options(cli):
    write("temp,pressure,rho", *body("{},{},-{}"))
    assert "--transform log needs positive" in cli(f"{FIT} --transform log")[2]


@pytest.mark.parametrize(
    ("days", "option"),
    [
        (["2024-03-01", "2024-03-05", "2024-03-11"], ""),
        (["01.03.2024", "5.3.2024", "11.03.2024 00:00"], ""),
        (["3/1/2024", "3/5/2024", "3/11/2024"], " --dates mdy"),
        (["1 Mar 2024", "5-Mar-2024", '"March 11, 2024"'], ""),
    ],
)
def test_dates_names_and_percentages(cli, days, option):
    rows = [
        f"{day},{metal},{k * n}%"
        for day, n in zip(days, (1, 5, 11), strict=True)
        for k, metal in ((1, "steel"), (2, "brass"))
    ]
    write("day,metal,share", *rows)
    command = "fit t.csv --direction day --direction metal --output share -o m.npz"
    if option:
        assert "--dates dmy or --dates mdy" in cli(command)[2]
    assert cli(command + option)[0] == 0
    assert float(rows_of(cli("eval m.npz day=2024-03-07 metal=brass")[1])[1][2]) == pytest.approx(
        0.14
    )


def test_a_period_of_clock_times(cli):
    write("time,y", "00:00,1", "06:00,2", "12:00,3", "18:00,2")
    assert cli("fit t.csv --direction time --output y --period time=0,86400 -o m.npz")[0] == 0
    values = [rows_of(cli(f"eval m.npz time={t}")[1])[1][1] for t in ("23:00", "01:00")]
    assert float(values[0]) == pytest.approx(float(values[1]))


def test_eval_keeps_rows_and_columns(cli):
    write("temp,pressure,rho", *body())
    assert_fits(cli)
    write("id,temp,pressure,rho", "=a,300,2,-1", ",,,", '"b, c",250,1,', ",,,", name="x.csv")
    rows = rows_of(cli("eval m.npz x.csv --keep")[1])
    assert rows[0] == ["id", "rho (given)", "temp", "pressure", "rho"]
    assert [row[:3] for row in rows[1:]] == [
        ["'=a", "-1", "300.0"],
        ["", "", "nan"],
        ["b, c", "", "250.0"],
    ]
    assert "once for each of" in cli("eval m.npz temp=300")[2]
    assert "fit --noise" in cli("eval m.npz x.csv --uncertainty")[2]
    cli(f"{FIT} --noise 0.1")
    row = dict(zip(*rows_of(cli("eval m.npz temp=300 Pressure=2 --uncertainty")[1]), strict=True))
    assert float(row["uncertainty(rho)"]) == pytest.approx(kg.load("m.npz").uncertainty([300, 2]))


BOOK = FIT.replace("t.csv", "t.xlsx")


def book_of(rows):
    book = openpyxl.Workbook()
    for row in [("temp", "pressure", "rho"), *rows]:
        book.active.append(row)
    return book


def rewrite(change):
    with zipfile.ZipFile("t.xlsx") as archive:
        members = {name: change(archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile("t.xlsx", "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_numeric_cells_are_not_parsed_again(cli):
    book_of([(250, "1,0", "31,25"), *ROWS[1:]]).save("t.xlsx")
    assert_fits(cli, BOOK)
    assert_fits(cli, f"{BOOK} --decimal ,")


def test_hidden_sheets_charts_merged_cells_and_the_strict_format(cli):
    book = book_of([(t, p, 0) for t, p, _ in ROWS])
    book.active.sheet_state = "hidden"
    book.create_sheet("notes").append(["nothing"])
    book.create_chartsheet("chart").add_chart(openpyxl.chart.BarChart())
    sheet = book.create_sheet("data")
    for row in [("temp", "pressure", "rho"), *ROWS]:
        sheet.append(row)
    for top in (2, 5, 8):
        sheet.merge_cells(f"A{top}:A{top + 2}")
    book.active = sheet
    book.save("t.xlsx")
    assert "sheet 'data'" in assert_fits(cli, BOOK)
    assert "not 'chart'" in cli(f"{BOOK} --sheet chart")[2]
    usual = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    rewrite(lambda data: data.replace(usual, b"http://purl.oclc.org/ooxml/spreadsheetml/main"))
    assert_fits(cli, BOOK)


@pytest.mark.parametrize("mode", ["auto", "manual", "none"])
@pytest.mark.parametrize("is_saved", [False, True])
def test_formulas_need_saved_values(cli, mode, is_saved):
    with xlsxwriter.Workbook("t.xlsx") as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["temp", "pressure", "rho"])
        for k, (t, p, rho) in enumerate(ROWS, 1):
            sheet.write_row(k, 0, [t, p])
            sheet.write_formula(k, 2, f"=A{k + 1}*B{k + 1}/8", None, rho * is_saved)
    if mode == "none":
        rewrite(lambda data: re.sub(rb"<calcPr[^>]*>", b"", data))
    if is_saved:
        assert_fits(cli, BOOK)
    else:
        assert "is a formula with no value" in cli(BOOK)[2]


def test_dates_as_cells(cli):
    book_of([(datetime.date(2024, 1, day), 1, day) for day in (1, 2, 4)]).save("t.xlsx")
    assert cli(BOOK)[0] == 0
    assert kg.load("m.npz")({"temp": np.datetime64("2024-01-03"), "pressure": 1}) == pytest.approx(
        3
    )


@given(st.data())
@settings(max_examples=60)
def test_one_table_in_many_spellings(cli, data):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, order = draw(",", ";", "\t", "|", "   "), draw(*itertools.permutations(range(3)))
    mark, style = "." if delimiter == "," else draw(".", ","), draw("{}", "{:.6e}", "{:.4f}")
    names = [
        draw("{}", "{} [u]", "{}(u)").format(draw(n, n.upper()))
        for n in ("temp", "pressure", "rho")
    ]
    rows = [
        [style.format(x).replace(".", mark) for x in row]
        for row in data.draw(st.permutations(ROWS))
    ]
    extras = draw([], [["---"] * 3], [["[K]", "[bar]", "[-]"]])
    lines = [delimiter.join(row[c] for c in order) for row in (names, *extras, *rows)]
    text = draw("\n", "\r\n", "\r").join(
        [*draw([], ["Density of air", ""]), *lines, *draw([], ["", "Source: own"])]
    )
    Path("t.csv").write_bytes(text.encode(draw("utf-8", "utf-8-sig", "utf-16")))
    assert_fits(cli)


PIECES = [
    *'0129.,;|\t "\n\n#%-eE=:/\\[(',
    "temp",
    "pressure",
    "rho",
    "Total",
    "1.500",
    "1/2/24",
    "ps",
    "nan",
]


@given(st.lists(st.sampled_from(PIECES), max_size=40), st.booleans())
@settings(max_examples=150)
def test_no_text_ends_in_a_traceback(cli, pieces, has_header):
    kg.from_table({"temp": [0, 9], "pressure": [0, 9]}, [[0, 1], [2, 3]]).save("m.npz")
    write("temp,pressure,rho\n" * has_header + "".join(pieces))
    assert cli("eval m.npz t.csv --keep")[0] in (0, 2)
    assert cli(FIT)[0] in (0, 2)
    try:
        assert len(read_result(Path(), "t.csv", ["temp", "rho"], {}).found) == 2
    except RunError as error:
        assert "t.csv" in str(error)  # noqa: PT017


def test_a_title_with_the_names_is_no_header_of_a_two_way_table(cli):
    write("rho by temp and pressure\ntemp\\pressure,1,2,5\n250,1,2,5\n300,2,4,10\n")
    assert cli(FIT)[0] == 0
    assert kg.load("m.npz")([300, 2]) == pytest.approx(4)


def test_names_that_differ_in_case_bring_a_warning(cli):
    write("temp,pressure,rho\n1,Low,1\n2,Low,2\n1,low,3\n2,low,4\n")
    assert "'Low' and 'low' are taken as two names" in cli(FIT)[2]
