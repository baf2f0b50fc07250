"""`read_table` finds all columns by itself, and what it gives is a frame for everything else."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import kernelgrid as kg


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("t.csv").write_text(text, "utf-8")
    return kg.read_table("t.csv", **options)


def lists(table):
    return {name: column.tolist() for name, column in table.items()}


@pytest.mark.parametrize(
    "text",
    [
        "T [K],rho (kg/m3)\n300,1.5\n400,0.5\n",
        "Air, as measured in 2024\n\nT [K];rho [kg/m3];\n300;1,5;\n400;0,5;\n",
        "Date:,2024-01-31\nT,rho\nK,kg/m3\n300,1.5\n400,0.5\n",
        "Measured air\n# T [K]  rho [kg/m3]\n  300    1.5\n  400    0.5\n",
        "| T | rho |\n|---|---|\n| [K] | [kg/m3] |\n| 300 | 1.5 |\n| 400 | 0.5 |\n",
        "Inputs,Outputs\nT [K],rho [kg/m3]\n300,1.5\n400,0.5\n",
    ],
    ids=range(6),
)
def test_layouts(text):
    table = read(text)
    assert lists(table) == {"T": [300, 400], "rho": [1.5, 0.5]}
    assert table.units == {"T": "K", "rho": "kg/m3"}


def test_names_dates_and_missing_cells():
    table = read("metal,day,y,note\nsteel,31.01.2024,,\nbrass,01.02.2024,-1,odd\n", missing=-1)
    assert table["metal"].tolist() == ["steel", "brass"]
    assert (table["day"] == np.array(["2024-01-31", "2024-02-01"], "datetime64[D]")).all()
    assert np.isnan(table["y"]).all()
    assert table["note"][1] == "odd"
    assert "day first" in repr(table)


def test_it_is_a_dict_that_matches_names():
    table = pickle.loads(pickle.dumps(read("Temp [K],v(in),v(out)\n1,2,3\n")))
    assert list(pd.DataFrame(table)) == ["Temp", "v(in)", "v(out)"]
    assert table["temp"] is table["TEMP (K)"] is table.get("temp") is table["Temp"]
    assert "temp" in table
    assert "temp [C]" not in table
    with pytest.raises(KeyError, match="may mean any of"):
        table["v"]


def test_some_columns_or_none_with_a_name():
    assert lists(read("a,b,c\n1,2x,3\n", columns=["C", 1])) == {"c": [3], "a": [1]}
    assert lists(read("1 2\n3 4\n")) == {"column1": [1, 3], "column2": [2, 4]}


def test_a_first_row_with_gaps_is_no_header():
    table = read("x,y,z\n1,NA,NA\n2,3,4\n3,4,5\n")
    assert (list(table), table["x"].tolist()) == (["x", "y", "z"], [1, 2, 3])


def test_commas_that_may_be_read_in_two_ways_are_refused():
    with pytest.raises(ValueError, match='delimiter="," or decimal=","'):
        read("1,2\n3,4\n")
    assert list(lists(read("1,2\n3,4\n", delimiter=",")).values()) == [[1, 3], [2, 4]]
    assert list(lists(read("1,2\n3,4\n", decimal=",")).values()) == [[1.2, 3.4]]
    assert list(lists(read("1.5,2\n3.5,4\n")).values()) == [[1.5, 3.5], [2, 4]]
    with pytest.raises(ValueError, match="it has 2 names, and the rows below it have 4 cells"):
        read("x,y\n1,5,2,5\n3,5,4,5\n")


def test_a_row_may_lack_its_remark_but_no_number():
    assert read("a,b,note\n1,2\n3,4,odd\n5,6\n")["b"].tolist() == [2, 4, 6]
    with pytest.raises(ValueError, match="line 3: it has 1 columns"):
        read("a,b,note\n1,2\n3\n5,6,odd\n")


def test_one_zero_byte_is_not_taken_for_utf_16():
    with pytest.raises(ValueError, match="line 2: .* no zero bytes"):
        read("metal,y\nst\0eel,1\n" + "brass,2\n" * 9)


def test_a_two_way_table():
    expected = [[1, 1, 2, 2], [10, 20, 10, 20], [5, 6, 7, 8]]
    body = ",10,20\n1,5,6\n2,7,8\n"
    assert lists(read("t\\p" + body)) == dict(zip(["t", "p", "value"], expected, strict=True))
    assert lists(read(body, columns=["a", "b", "c"])) == dict(zip("abc", expected, strict=True))
    assert list(lists(read(body, matrix=True)).values()) == expected
    with pytest.raises(ValueError, match="matrix=True"):
        read(body)


def test_a_workbook():
    with xlsxwriter.Workbook("t.xlsx") as book:
        book.add_worksheet("Cover").write(0, 0, "Results")
        sheet = book.add_worksheet("Data")
        for k, row in enumerate([["x [m]", "y"], [1, 2.5], [2, 3.5]]):
            sheet.write_row(2 + k, 1, row)
    assert lists(kg.read_table(Path("t.xlsx"))) == {"x": [1, 2], "y": [2.5, 3.5]}


def test_doubts_are_warnings_or_errors_in_the_words_of_python():
    with pytest.warns(RuntimeWarning, match="left out the line 4.*all_rows=True"):
        assert read("y,case\n1,a\n2,b\n3,Total\n4,c\n")["y"].tolist() == [1, 2, 4]
    with pytest.warns(RuntimeWarning, match="missing=-9999"):
        read("x,y\n1,2\n2,3\n3,-9999\n")
    with pytest.raises(ValueError, match="decimal="):
        read("x;y\n1,234;1\n")
    with pytest.raises(ValueError, match=r"the columns \[1, 2\] are all named 'x'"):
        read("x,x\n1,2\n")
    with pytest.raises(TypeError, match="nearest valid one is 'delimiter'"):
        read("x\n1\n", delimeter=";")


@pytest.fixture
def gas():
    """Rows of rho = p (2 - T / 1000) in a shuffled order, of which one is missing."""
    rows = [(t, p) for t in (300, 350, 400, 500) for p in (1, 2, 3, 5)]
    rows = np.random.default_rng(0).permutation(rows[:5] + rows[6:])
    lines = [f"{p},{t},{p * (2 - t / 1000)}" for t, p in rows]
    return read("\n".join(["P [bar],Temp [K],rho [kg/m3]", *lines]))


RANGES = {"temp": (300, 500), "p": (1, 5)}
WAYS = {
    "table by names": lambda t: kg.from_table(["temp", "p"], t),
    "table by sites": lambda t: kg.from_table({"temp": [500, 400, 350, 300], "p": [1, 2, 3, 5]}, t),
    "samples by names": lambda t: kg.from_samples(["temp", "p"], t, outputs="rho"),
    "samples by ranges": lambda t: kg.from_samples(RANGES, t),
    "samples of a column": lambda t: kg.from_samples(RANGES, t, t["rho"]),
    "known frame": lambda t: kg.approximate(density, RANGES, max_points=3, known=t, outputs="rho"),
    "known pair": lambda t: kg.approximate(density, RANGES, max_points=3, known=(t, t["rho"])),
}


def density(x):
    return x[:, 1] * (2 - x[:, 0] / 1000)


@pytest.mark.parametrize("build", WAYS.values(), ids=WAYS)
def test_it_is_the_frame_for_builders_and_calls_with_its_units(gas, build, cli):
    build(gas).save("m.npz")
    model = kg.load("m.npz")
    assert model.outputs == ("rho",)
    assert model([450, 4]) == pytest.approx(6.2, rel=1e-2)
    np.testing.assert_allclose(model(gas), gas["rho"], rtol=1e-2)
    assert "Inputs: temp [K], p [bar]\nOutputs: rho [kg/m3]" in cli("info m.npz")[1]
    with pytest.raises(ValueError, match="has p in Pa, and the model has it in bar"):
        model(read("temp,p\nK,Pa\n400,2\n"))


def test_the_command_line_makes_the_same_model(cli):
    days = ("2024-01-01T00:00Z", "2024-01-02T00:00Z", "2024-01-04T00:00Z")
    sites = ("0,0", "1,0", "0,1", "1,1", "0.5,0.4")
    rows = [f"{m},{d},{s}" for m in ("steel", "brass") for d in days for s in sites]
    table = read("metal,day,u,v,y\n" + "".join(f"{r},{k**0.5}\n" for k, r in enumerate(rows)))
    cli("fit t.csv --direction metal --direction day --direction u,v --output y -o m.npz")
    model = kg.from_table(["metal", "day", "u,v"], table)
    np.testing.assert_allclose(model(table), table["y"], atol=1e-9)
    point = {"metal": "brass", "day": "2024-01-03T00:00Z", "u": 0.2, "v": 0.7}
    assert model(point) == kg.load("m.npz")(point)


def test_rows_that_are_no_table_are_refused(gas):
    with pytest.raises(ValueError, match="use from_samples"):
        kg.from_table(["a", "b"], dict(zip("aby", np.eye(3, 9) + np.arange(9), strict=True)))
    with pytest.raises(ValueError, match="give one point different values of 'rho'"):
        kg.from_table(["temp"], gas, outputs="rho")
    with pytest.raises(ValueError, match=r"\[350.0\] is no site of direction 'temp'"):
        kg.from_table({"temp": [300, 400, 500], "p": [1, 2, 3, 5]}, gas)
    with pytest.raises(ValueError, match=r"outputs= which of the columns \['P', 'rho'\]"):
        kg.from_samples(["temp"], gas)
    with pytest.raises(ValueError, match="no column 'pressure'"):
        kg.from_samples({"pressure": (1, 5), "temp": (300, 500)}, gas, outputs="rho")
