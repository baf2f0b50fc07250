"""The pictures show what the model holds."""

import matplotlib as mpl
import numpy as np
import pytest
from cases import uniform
from geometry import DOMAINS, wavy
from matplotlib.figure import Figure

import kernelgrid as kg
from kernelgrid import plot


@pytest.fixture(scope="module")
def model():
    return kg.interpolate(
        wavy, {"a": (0, 1), "cost in $ or $x^": kg.Interval(0.1, 1, log=True)}, max_points=80
    )


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


def test_a_curve(model, ax):
    assert plot.section(model, "a", at=[0, 0.5], ax=ax) is ax
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, model(np.column_stack([x, np.full(len(x), 0.5)])))
    assert ax.get_xlabel() == "a"


def test_contours_over_two_directions(model, ax):
    plot.section(model, [1, 0], ax=ax)
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "a")


@pytest.mark.parametrize("kind", DOMAINS)
def test_every_domain(kind, ax):
    model = kg.interpolate(wavy, {kind: DOMAINS[kind][0], "t": (0, 1)}, level=5)
    assert plot.section(model, kind, at={"t": 0.2}, ax=ax).get_xlabel().startswith(kind)
    drawn = plot.sites(model, kind, ax=ax.figure.add_subplot()).collections[0]
    assert len(drawn.get_offsets()) == len(np.unique(model.grid.points[:, :-1], axis=0))


def test_bars(model, ax):
    assert [
        bar.get_width() for bar in plot.refinement(model, ax=ax).patches
    ] == model.grid.indices.max(0).tolist()
    bars = plot.sobol(model, ax=ax.figure.add_subplot()).patches
    np.testing.assert_allclose(
        [bar.get_width() for bar in bars], [*model.sobol().first, *model.sobol().total]
    )


def test_convergence(model, ax):
    runs, errors = plot.convergence(model, ax=ax).lines[0].get_data()
    assert (runs[-1], errors[-1]) == (model.grid.size, model.error_estimate)
    assert errors[0] > 30 * errors[-1]


def test_parity_on_a_figure_of_its_own(model):
    mpl.use("agg")
    x = 0.1 + 0.9 * uniform(9, 2)
    axes = plot.parity(model, x, wavy(x))
    np.testing.assert_allclose(
        axes.collections[0].get_offsets(), np.column_stack([wavy(x), model(x)])
    )
    mpl.pyplot.close(axes.figure)


def assert_contours_follow(ax, exact):
    """Each band's outline lies between its two levels, and reaches both, by the closed form."""
    contours = ax.collections[0]
    levels = contours.levels
    tolerance = 0.2 * (levels[1] - levels[0])
    ranges = []
    for path, low, high in zip(contours.get_paths(), levels[:-1], levels[1:], strict=True):
        if len(path.vertices):
            values = exact(*path.vertices[path.codes != path.CLOSEPOLY].T)
            assert low - tolerance <= values.min() <= values.max() <= high + tolerance
            ranges.append([values.min() - low, values.max() - high])
    assert len(ranges) >= 10
    np.testing.assert_allclose(ranges[1:-1], 0, atol=tolerance)


def test_contour_values_over_two_directions(ax):
    directions = {"a": (0, 1), "b": (1, 3), "t": (0, 1)}
    model = kg.interpolate(lambda x: x[:, 0] ** 2 + x[:, 1] * x[:, 2], directions, level=6)
    plot.section(model, ["b", "a"], at={"t": 0.8}, ax=ax)
    assert_contours_follow(ax, lambda b, a: a**2 + 0.8 * b)


@pytest.mark.parametrize("kind", ["ball", "mesh"])
def test_contour_values_on_a_disk_and_a_flat_mesh(kind, ax):
    directions = {kind: DOMAINS[kind][0], "t": (0, 1)}
    model = kg.interpolate(lambda x: x[:, 0] ** 2 + x[:, 1] * x[:, 2], directions, level=6)
    plot.section(model, kind, at={"t": 0.8}, ax=ax)
    assert_contours_follow(ax, lambda x, y: x**2 + 0.8 * y)


def test_contour_values_on_the_map_of_a_sphere(ax):
    def exact(longitude, latitude):
        east, north = np.radians(longitude), np.radians(latitude)
        return 0.5 * np.cos(north) * (np.cos(east) + 2 * np.sin(east)) + 3 + 1.5 * np.sin(north)

    model = kg.interpolate(lambda x: x @ [1, 2, 3], [kg.Sphere([0, 0, 1], 0.5)], level=6)
    plot.section(model, ax=ax)
    assert_contours_follow(ax, exact)


def test_sections_along_names_and_dates_and_of_complex_values():
    days = np.arange("2024-01-01", "2024-01-06", dtype="datetime64[D]")
    values = np.outer([3 + 4j, 6 + 8j], np.arange(1, 6))
    model = kg.from_table({"metal": ["steel", "brass"], "day": days}, values)
    by_name = plot.section(model, "metal", at={"day": days[1]})
    assert [label.get_text() for label in by_name.get_xticklabels()] == ["steel", "brass"]
    np.testing.assert_allclose(by_name.lines[0].get_ydata(), [10, 20])
    line = plot.section(model, "day", at={"metal": "brass"}).lines[0]
    assert line.get_xdata()[0] == days[0]
    assert line.get_ydata()[-1] == pytest.approx(50)
