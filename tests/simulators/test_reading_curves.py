"""What programs print of curves and fields reaches the right sites, or is refused.

The files in printed/ are as ngspice, CalculiX and XFOIL wrote them.
"""

from pathlib import Path

import numpy as np
import pytest

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._simulators.curves import CurveReader
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import Place, read_result
from kernelgrid._simulators.sites import OutputAxis

PRINTED = Path(__file__).parent / "printed"
NAN = np.nan


def axis_of(sites, name="t", log=False, **options):
    geometry = unwrap(sites if isinstance(sites, kg.Mesh) else kg.Cloud(sites, log=log))
    names = [name] if geometry.dim == 1 else [f"{name}_{c}" for c in range(geometry.dim)]
    return OutputAxis.of(geometry, names, **options)


@pytest.fixture
def reader(tmp_path):
    def make(text, axis, names="y", **places):
        (tmp_path / "out").write_text(text.read_text() if isinstance(text, Path) else text)
        return CurveReader(tmp_path, "out", names.split(), places, axis)

    return make


def rows(*columns):
    return "\n".join(" ".join(f"{x:.8e}" for x in row) for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "t y\n0 1\n5 2\n10 4",
        "t y\n10 4\n0 1\n5 2\nbye",
        "y, t [s]\n2, 5\n4, 10\n1, 0",
        "Index time y\n0 10 4\n1 5 2\n2 0 1",
        "t y\n-1 9\n0 1\n2 9\n5.000001 2\n10 4\n11 9",
        "t y\n0 7\n5 7\n10 7\nagain\nt y\n0 1\n5 2\n10 4",
        "t y\n0 1\n5 2\n\fpage 2\nt y\n---\n10 4\nbye",
        "t y\n0 1\n\n5 2\n10 4\n\n15 7",
        "t y\n5 2\n10 4\n5 2.0001\n5 2\n0 1",
        "t = 0\ny = 1\nt = 5\ny = 9\ny = 2\nt = 10 y = 4",
        "10 4\n5 2\n0 1",
        '"t","y"\n"0","1"\n"5","2"\n"10","4"',
        "t y z\n0 1 0\n5 2 ******\n10 4 N/A\n*** *** ***",
        # With no axis, the rows are in the order of the sites.
        "step y\n1 2\n2 1\n3 4",
        "z y\n3 2\n1 1\n2 4",
        "y z\n2 0\n1 1\n4 10",
        "y:\n2\n1\n4",
        "done\n2 1 4",
    ],
)
def test_ways_to_print_one_curve(reader, text):
    assert reader(text, axis_of([5, 0, 10])).result().numbers() == [2, 1, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t y\n0 1\n5 2\n9 4", "does not reach both ends.*from t = 0 to 9"),
        ("t y\n0 1\n5 2", "does not reach both ends"),
        ("t y\n1 1\n5 2\n10 4", "does not reach both ends"),
        ("time y\n0 1\n1 2\n2 4", r"column 1 \(time\) runs from 0 to 2.*read.t = false"),
        ("0 1\n2 2\n7 4", "column 1 runs from 0 to 7"),
        ("t y\n0 1\n5 2\n10 4\n5 3\n0 1", "different values at t = 5"),
        ("t y\n0 1\n0 2\n5 2\n5 3\n10 4\n10 5", "different values at t = 0"),
        ("t y\n0 1\nnan 2\n10 4", "not a finite number"),
        ("t y\n0 1\n5 bad\n10 4", "does not reach both ends"),
        ("t,y,z\n0,,1\n5,,2\n10,,4", "does not have one name for each of the 2 numbers"),
        ("y\n1\n2", "has 2 rows and no column 't'"),
        ("t u\n0 1\n5 2\n10 4\nbye", r"no result was printed for \['y'\].*columns \['t', 'u'\]"),
        ("y = 3\nbye", "no result was printed"),
        ("time = 0 y = 1\ntime = 10 y = 4", "2 values of y, and no t before each"),
        ("t y(a) y(b)\n0 1 2\n10 3 4", "may mean any of"),
    ],
)
def test_what_is_no_such_curve(reader, text, message):
    with pytest.raises(RunError, match=message):
        reader(text, axis_of([0, 5, 10])).result()


def test_the_value_at_one_is_not_that_at_five(reader):
    result = reader("t y\n0 0\n1 2\n10 20", axis_of([0, 5, 10])).result()
    assert result.numbers() == pytest.approx([0, 10, 20])
    assert result.losses["y"].resampled == 1


def test_the_axis_can_be_named_or_denied(reader):
    text, axis = "time y\n0 0\n10 1\n20 2", axis_of([0, 5, 10])
    assert reader(text, axis, t=Place(column="time")).result().numbers() == [0, 0.5, 1]
    assert reader(text, axis, t=None).result().numbers() == [0, 1, 2]
    with pytest.raises(RunError, match=r"read\.t finds no column"):
        reader(text, axis, t=Place(column=3)).result()


def test_half_a_curve_with_its_axis_is_not_a_whole_one_without(reader):
    with pytest.raises(RunError, match="does not reach the end"):
        reader("0 7\n1 8", axis_of([0, 1, 2, 3])).result()


def test_curves_and_numbers_together(reader):
    text = "peak = 7 V\nt u\n0 1\n10 3\n\nt v w\n10 6 0\n5 5 0\n0 4 0\n\nmass cost\n8 9\nend"
    places = {"z": Place(column="w"), "k": Place(row=-1, column=2)}
    result = reader(text, axis_of([0, 5, 10]), "v peak u mass z k", **places).result()
    assert result.field.T.tolist() == [[4, 5, 6], [7] * 3, [1, 2, 3], [8] * 3, [0] * 3, [9] * 3]
    result = reader("peak = 7\n0 1\n5 2\n10 4", axis_of([0, 5, 10]), "y peak").result()
    assert result.field.T.tolist() == [[1, 2, 4], [7] * 3]


def test_a_missing_curve_is_not_taken_from_another(reader):
    with pytest.raises(RunError, match=r"no result was printed for \['z'\]"):
        reader("t y\n0 1\n5 2\n10 4", axis_of([0, 5, 10]), "y z").result()


def test_blocks_that_count_their_steps(reader):
    text = "step 1 t 0\n1\nstep 2 t 5\n2\nstep 3 t 10\n4"
    assert reader(text, axis_of([0, 5, 10]), y=Place(after="step")).result().numbers() == [1, 2, 4]


def filter_at(frequencies):
    s = 2j * np.pi * frequencies
    return 1 / (1 + s * 50 * 3e-7 + s**2 * 5e-3 * 3e-7)


def test_the_pages_of_ngspice(reader):
    sites = np.geomspace(100, 1e5, 61)
    axis = axis_of(sites, "f", log=True)
    names = "vp(out) vm(out) v(out)_re v(out)_im"
    result = reader(PRINTED / "sweep.txt", axis, names).result()
    h = filter_at(sites)
    np.testing.assert_allclose(result.field.T, [np.angle(h), abs(h), h.real, h.imag], rtol=1e-5)
    assert not any(map(any, result.losses.values()))
    assert {entry.matches for entry in result.found} == {1}
    with pytest.raises(RunError, match="set complex = true"):
        reader(PRINTED / "sweep.txt", axis, "v(out)").result()
    with pytest.raises(RunError, match="several tables with a column 3"):
        reader(PRINTED / "sweep.txt", axis, y=Place(column=3)).result()
    place = Place(after="No. of Data Rows", column=3)
    gains = reader(PRINTED / "sweep.txt", axis, y=place).result().numbers()
    np.testing.assert_allclose(gains, 20 * np.log10(abs(h)), rtol=1e-5)


@pytest.mark.parametrize(
    ("header", "repeats", "names"),
    [
        ("", True, "a b"),
        ("", False, "a b"),
        (" frequency a frequency b\n", True, "a b"),
        (" frequency v(out) v(out)\n", False, "v(out)_re v(out)_im"),
    ],
)
def test_wrdata(reader, header, repeats, names):
    f = np.geomspace(100, 1e5, 31)
    h = filter_at(f)
    text = header + (rows(f, h.real, f, h.imag) if repeats else rows(f, h.real, h.imag))
    result = reader(text, axis_of(f[::-2], "f"), names).result()
    np.testing.assert_allclose(result.field @ [1, 1j], h[::-2], rtol=1e-7)


@pytest.mark.parametrize("name", ["time", "t"])
def test_a_history_of_calculix(reader, name):
    axis = axis_of([0.3, 0.6, 1], name)
    expected = [[1.454908e-2, 2.827365e-2, 4.545909e-2], [-1486.813, -2948.404, -4860.585]]
    assert reader(PRINTED / "cube.dat", axis, "vz fz").result().field.T.tolist() == expected
    places = {"u": Place(after="displ", row=1, column=4), "f": Place(after="force", column=3)}
    assert reader(PRINTED / "cube.dat", axis, "u f", **places).result().field.T.tolist() == expected


def test_a_history_of_several_nodes_or_sets(reader):
    block = " u (vx,vy) for set {} and time {}\n\n 1 0 {}\n 2 0 {}\n\n".format
    text, axis = block("A", 1, 3, 4) + block("A", 2, 5, 6), axis_of([1, 2], "time")
    with pytest.raises(RunError, match="has 2 rows. Say which"):
        reader(text, axis, "vy").result()
    assert reader(text, axis, y=Place(after="set A", row=2)).result().numbers() == [4, 6]
    with pytest.raises(RunError, match="several tables"):
        reader(text + block("B", 2, 7, 8), axis, "vy").result()


def test_a_polar_of_xfoil(reader):
    polar, angles = PRINTED / "polar.txt", np.arange(-2.0, 15)
    result = reader(polar, axis_of(angles, "alpha", keeps_gaps=True), "cl CD").result()
    np.testing.assert_array_equal(
        result.field[12:15], [[1.1564, 0.03345], [NAN] * 2, [1.276, 0.05083]]
    )
    assert result.losses["cl"].gaps == 1
    bridged = reader(polar, axis_of(angles, "alpha"), "cl").result()
    assert 1.1564 < bridged.field[13, 0] < 1.276
    np.testing.assert_array_equal(reader(polar, axis_of([-2, 14], "alpha"), "cl").sites(), angles)
    wider = axis_of([-3, 15], "alpha", keeps_gaps=True, may_stop_short=True)
    sites = reader(polar, wider, "cl").sites()
    longer = axis_of(sites, "alpha", keeps_gaps=True, may_stop_short=True)
    assert sites[np.isnan(reader(polar, longer, "cl").result().numbers())].tolist() == [-3, 11, 15]


@pytest.mark.parametrize("header", ["x y z u", "id X Y u", "node a b c u", "p_0 p_1 u", ""])
def test_a_mesh_in_any_order(reader, header):
    vertices = np.array([[0, 0, 0], [1, 0, 0], [0, 1 / 3, 0], [1, 1, 0], [9, 9, 0]])
    axis = axis_of(kg.Mesh(vertices, [[0, 1, 2], [1, 3, 2]]), "p")
    order = [2, 0, 3, 1]
    x, y, z = vertices[order].round(4).T
    columns = {"x": x, "y": y, "z": z, "a": x, "b": y, "c": z, "p_0": x, "p_1": y, "u": order}
    words = (header or "x y z u").lower().split()
    printed = [columns.get(word, [1, 2, 3, 4]) for word in words]
    result = reader(f"{header}\n{rows(*printed)}", axis, "u").result()
    np.testing.assert_array_equal(result.numbers(), [0, 1, 2, 3, NAN])


def test_points_that_are_not_the_sites(reader):
    axis = axis_of([[0, 0], [1, 0], [0, 1]])
    np.testing.assert_array_equal(
        reader("x y u\n0 1 3\n0 0 1", axis, "u").result().numbers(), [1, NAN, 3]
    )
    with pytest.raises(RunError, match=r"a row at \[0.5, 0.5\], which is no site"):
        reader("x y u\n0 0 1\n1 0 2\n0.5 0.5 3", axis, "u").result()
    with pytest.raises(RunError, match="different values"):
        reader("x y u\n0 0 1\n1 0 2\n0 1 3\n0 0 4", axis, "u").result()


def test_resampling_does_not_ring_and_does_not_bridge_nan():
    t = np.array([0, 0.1, 0.25, 0.4, 0.5, 0.5, 0.52, 0.7, 0.9, 1])
    sites = np.linspace(0, 1, 101)
    y = 1.0 * (np.arange(10) > 4)
    assert axis_of(sites).place(t[:, None], y)[0].tolist() == (sites >= 0.5).tolist()
    y[7] = NAN
    is_lost = np.isnan(axis_of(sites).place(t[:, None], y)[0])
    assert is_lost.tolist() == ((sites > 0.521) & (sites < 0.899)).tolist()


@pytest.mark.parametrize("count", [20, 60, 300])
@pytest.mark.parametrize(
    "f", [lambda t: np.exp(-3 * t) * np.cos(14 * t), lambda t: np.tanh(12 * t - 5), np.exp]
)
def test_the_stated_cost_is_no_understatement(f, count):
    t = np.cumsum(np.random.default_rng(count).uniform(0.3, 1, count))
    t = (t - t[0]) / np.ptp(t)
    sites = np.linspace(0, 1, 101)
    values, loss = axis_of(sites).place(t[:, None], f(t))
    error = np.abs(values - f(sites)).max() / np.ptp(f(t))
    assert error < 1.5 * loss.at_sites < 15 * np.abs(np.interp(sites, t, f(t)) - f(sites)).max()


def test_a_peak_between_the_sites_is_reported():
    t = np.linspace(0, 1, 101)
    assert axis_of([0, 0.5, 1]).place(t[:, None], 1.0 * (t == 0.25))[1].between_sites == 1


def test_sites_from_a_run():
    axis = axis_of([0, 1])
    assert axis.sites_from(np.array([0, 1e-9, 0.1, 0.3, 0.7, 1.2])).tolist() == [
        0,
        0.1,
        0.3,
        0.7,
        1,
    ]
    assert axis.sites_from(np.array([0.3, 0.6, 1, 2])).tolist() == [0.3, 0.6, 1]
    assert len(axis.sites_from(np.linspace(0, 1, 9001))) <= 2000
    for t in ([0, 0.4, 0.8], [0.6, 0.8, 1]):
        with pytest.raises(RunError, match="does not reach both ends"):
            axis.sites_from(np.array(t))


def test_a_number_in_a_named_column(tmp_path):
    (tmp_path / "out").write_text("a b\n1 2\n3 4\nc\n5")
    places = {"y": Place(column="b"), "z": Place(row=1, column="a")}
    assert read_result(tmp_path, "out", ["y", "z"], places).numbers() == [4, 1]
