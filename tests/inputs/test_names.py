"""A name finds its label in one way everywhere: exact matches win, and ambiguity is refused."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kernelgrid as kg


def linear(*names):
    """The first input plus ten times the second."""
    return kg.interpolate(lambda p: p @ [1, 10], dict.fromkeys(names, (0, 1)), level=2)


@pytest.mark.parametrize("label", ["temp", " TEMP", "Temp [K]", "temp (K)", "Temp, K", "temp / K"])
@pytest.mark.parametrize("name", ["temp", "Temp [K]"])
def test_every_door_takes_every_spelling(name, label):
    model, columns = linear(name, "p"), {"P [bar]": [0.9], label: [0.1]}
    for container in (dict, pd.DataFrame):
        assert model(container(columns)) == pytest.approx([9.1])
    assert model(pd.DataFrame(columns).iloc[0]) == pytest.approx(9.1)
    assert model(xr.Dataset(columns)).item() == pytest.approx(9.1)
    assert model.on_product(columns).item() == pytest.approx(9.1)
    assert model.derivative([0.5, 0.5], {label: 1}) == pytest.approx(1)


def test_plots_find_directions():
    plt.switch_backend("agg")
    x, y = kg.plot.section(linear("Temp [K]", "p"), "temp", at={"P": 0.5}).lines[0].get_data()
    plt.close("all")
    np.testing.assert_allclose(y, x + 5)


def test_an_exact_match_wins():
    assert linear("T", "t")({"t": 0.9, "T": 0.1}) == pytest.approx(9.1)
    assert linear("T", "t")({"t": 0.9, "T [K]": 0.1}) == pytest.approx(9.1)
    assert linear("T", "t")({"t [s]": 0.9, "T [K]": 0.1}) == pytest.approx(9.1)
    assert linear("x", "y")({"x [ft]": 0.3, "y": 0.9, "x": 0.1}) == pytest.approx(9.1)


def test_the_command_line_tells_names_apart_by_case_too(cli):
    linear("T", "t").save("m.npz")
    with open("x.csv", "w") as file:
        file.write("t,T [K]\n0.9,0.1\n")
    assert float(cli("eval m.npz x.csv")[1].split(",")[-1]) == pytest.approx(9.1)


def test_ambiguity_is_refused():
    with pytest.raises(ValueError, match=r"'x' may mean any of \['x \[m\]', 'x \[ft\]'\]"):
        linear("x", "y")({"x [m]": 0.1, "x [ft]": 0.3, "y": 0.9})
    with pytest.raises(ValueError, match="'v' may mean any of"):
        linear("v(in)", "v(out)").derivative([0.5, 0.5], {"v": 1})
    with pytest.raises(ValueError, match="'v' may mean any of"):
        kg.plot.section(linear("v(in)", "v(out)"), "v")


def test_a_column_in_another_unit_is_refused():
    with pytest.raises(ValueError, match="in C, and the model has it in K"):
        linear("temp [K]", "p")({"temp [C]": 0.1, "p": 0.9})
