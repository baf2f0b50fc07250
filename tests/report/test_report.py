"""The report's content, and its sliders in a real browser."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import uniform
from scipy import stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._report import tabulation
from kernelgrid._report.charts import UP
from kernelgrid._report.failures import failed_runs
from kernelgrid._report.stops import stops_of
from kernelgrid._surrogate.metadata import Failures, Metadata

DIRECTIONS = {
    "k": kg.Interval(0.1, 10, log=True),
    "site": kg.Ball([0, 0], 1),
    "metal": kg.Choice(["steel", "tin"]),
}


def f(x):
    first = np.exp(0.3 * np.log(x[:, 0]) * (1 + x[:, 1]) + 0.5 * x[:, 3])
    return np.column_stack([first, 2 + x[:, 2] * x[:, 3]])


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def opened(browser, cli):
    """Opens the report of a model. The page may raise no error and fetch nothing."""
    page, events = browser.new_page(), []
    for kind in ("pageerror", "console"):
        page.on(kind, lambda event: events.append(event))  # Playwright 1.48 takes no built-in.
    page.on("request", lambda request: request.url.startswith("file:") or events.append(request))

    def open_report(model):
        model.save("m.npz")
        assert cli("report m.npz -o r.html")[0] == 0
        page.goto(Path("r.html").absolute().as_uri())
        return page

    yield open_report
    page.close()
    assert not events


def move(page, model, stops):
    """Move the sliders. Returns their point, and the outputs that the page shows."""
    for slider, stop in zip(page.locator("input[type=range]").all(), stops, strict=True):
        slider.fill(str(stop))
    point = np.hstack([stops_of(unwrap(model), j).points[stop] for j, stop in enumerate(stops)])
    fields = page.locator("[data-output]").all()
    return point, np.array([field.get_attribute("data-value") for field in fields], dtype=float)


@pytest.mark.parametrize(
    "build",
    [
        lambda: kg.interpolate(f, DIRECTIONS, level=6),
        lambda: kg.interpolate(lambda x: f(x) * (1j + x[:, 1:2]), DIRECTIONS, level=5),
        lambda: kg.approximate(f, DIRECTIONS, max_points=40, transform="log"),
        lambda: kg.approximate(
            lambda x: f(x).clip(max=[np.inf, 2.1]),
            DIRECTIONS,
            max_points=40,
            transform={0: "log"},
            bounds=(None, [None, 2.1]),
        ),
    ],
    ids=["grid", "complex", "regression", "bounds"],
)
@pytest.mark.slow
def test_moved_sliders_agree_with_the_model(opened, build):
    page = opened(model := build())
    bands = page.locator("[data-direction] .area:visible")
    at_first = bands.count()
    assert bool(at_first) == ("regression" in repr(model))
    point, shown = move(page, model, [33, 7, 1])
    np.testing.assert_allclose(shown, np.abs(model(point)), rtol=1e-5)
    assert "metal = tin" in page.inner_text("main")
    assert bands.count() == 0

    section = page.locator("section").first
    x = np.tile(point, (41, 1))
    x[:, 0] = stops_of(unwrap(model), 0).points[:, 0]
    figure = section.locator("[data-direction='0']")
    heights = figure.locator(".line").evaluate("line => [...line.points].map(point => point.y)")
    assert UP[1] <= min(heights) <= max(heights) <= UP[0]
    # Read the curve off the ticks, as a user would.
    read = "all => all.map(g => [+g.textContent, g.transform.baseVal[0].matrix.f])"
    ticks, places = np.array(figure.locator(".y-ticks g").evaluate_all(read)).T
    spacing = np.array if np.allclose(np.diff(ticks, 2), 0) else np.log
    line = np.polyfit(spacing(ticks), places, 1)
    np.testing.assert_allclose(heights, np.polyval(line, spacing(np.abs(model(x)[:, 0]))), atol=0.3)
    page.click("button")
    assert bands.count() == at_first


def test_curves_have_sliders_their_runs_and_indices_along_them(opened):
    t = np.geomspace(1, 100, 60)
    x = uniform(14, 2)
    front = np.tanh((np.log10(t) - 0.5 - x[:, :1]) / 0.1)
    values = np.stack([front, x[:, 1:] * np.log(t)], axis=-1)
    directions = {"a": (0, 1), "t": kg.Cloud(t, log=True), "b": (0, 1)}
    model = kg.from_samples(directions, x, values, output_on="t", transform="none")
    assert "For output 0 it aligns" in repr(model)
    page = opened(model)
    point, shown = move(page, model, [25, 133, 7])
    np.testing.assert_allclose(shown, model(point), atol=5e-3)
    assert page.locator("[data-direction='1'] .run").count() == 2 * 14
    assert "Sobol indices along t" in page.inner_text("main")
    assert "b (100%)" in page.inner_text("body")


@pytest.mark.slow
def test_sections_fill_their_scale_and_digits_follow_the_error(opened):
    x = uniform(40, 2)
    y = 10 + 150 * (x[:, 0] * x[:, 1]) ** 3 + np.random.default_rng(0).normal(0, 0.5, 40)
    page = opened(kg.from_samples({"a": (0, 1), "b": (0, 1)}, x, y, transform="none"))
    ticks = page.locator("[data-direction='0'] .y-ticks text")
    assert float(ticks.last.text_content()) < 50
    assert re.fullmatch(r"1\d(\.\d)? ± 0\.\d|1\d ± \d", page.inner_text("[data-output]"))
    page.locator("input").last.fill("40")
    assert float(ticks.last.text_content()) >= 100
    assert "Over a and b, which interact" in page.inner_text("main")


def test_a_large_model_is_reduced_with_its_error(opened):
    axis = np.linspace(0, 1, 400)
    model = kg.from_table([axis, axis], np.exp(np.outer(axis, axis)))
    page = opened(model)
    error = float(re.search(r"differs from the model by (\S+)", page.inner_text("body"))[1])
    point, shown = move(page, model, [37, 9])
    assert error < 1e-4
    assert shown == pytest.approx(model(point), rel=1e-4)


def test_names_stay_text(opened):
    names = [
        "</script><script>console.log(1)//",
        '"><img src=//x onerror=console.log(2)>',
        "{{7*7}}",
    ]
    page = opened(kg.from_table({names[0]: [0, 1], names[2]: names}, np.eye(2, 3)))
    page.locator("input").last.fill("1")
    assert f"{names[2]} = {names[1]}" in page.inner_text("aside")
    assert names[0] in page.inner_text("h1")
    assert page.locator("img").count() == 0


def test_without_room_the_sliders_are_left_out(cli, monkeypatch):
    monkeypatch.setattr(tabulation, "_MOST_NUMBERS", 100)
    kg.interpolate(f, DIRECTIONS, level=6).save("m.npz")
    page = cli("report m.npz")[1]
    assert "There are no sliders" in page
    assert "<script" not in page


def test_failed_runs_and_errors_in_units(cli):
    made = []

    def failing(x):
        made.append(x.copy())
        return np.where(x[:, 0] > 0.8, np.nan, 1000 * np.exp(x[:, 0] * x[:, 1]))

    with pytest.warns(RuntimeWarning, match="runs failed"):
        model = kg.interpolate(failing, {"a": (0, 1), "b": (0, 1)}, max_points=60)
    model.save("m.npz")
    page = cli("report m.npz")[1]
    assert f"{len(np.vstack(made))} runs, of which {len(model.failed_points)} failed" in page
    assert re.search(r"failed runs have a above 0\.[78]\d*, against 0 of the", page)
    assert f"<td>{model.error_estimate * np.sqrt(model.variance()):.2g} (" in page
    assert f"<td>{model.failed_points[0, 0]:.5g}</td>" in page
    assert f"a and b</td><td>{model.sobol(pairs=True).second[0, 1]:.4f}" in page


@pytest.mark.parametrize(
    ("fails", "words"),
    [
        (
            lambda x: (x[:, 2] > 0.6) & (x[:, 0] < 0.5),
            r"(above|below) \S+ and [ac] .*, against 0 of",
        ),
        (lambda x: x[:, 1] == 1, "have b = tin, against 0 of"),
        (lambda x: np.arange(len(x)) % 10 == 0, "No single input clearly separates"),
    ],
    ids=["corner", "name", "at random"],
)
def test_the_inputs_that_separate_failures_are_named(fails, words):
    directions = {"a": (0, 1), "b": kg.Choice(["steel", "tin"]), "c": (0, 1)}
    model = unwrap(kg.interpolate(lambda x: x[:, 0], directions, level=3))
    x = np.random.default_rng(0).random((200, 3))
    x[:, 1] = x[:, 1].round()
    failures = Failures(x[fails(x)], 0.0, len(x), x[~fails(x)])
    found = failed_runs(replace(model, metadata=Metadata(failures=failures)))
    assert re.search(words, " ".join(found.sentences))
    assert sum(len(layer.points) for layer in found.chart.series[:2]) == len(x)


def test_copies_count_among_the_runs(tmp_path):
    x = np.linspace(0, 1, 13)[[*range(13), 4]]
    kg.from_samples([(0, 1)], x, np.sin(3 * x)).report(tmp_path / "r.html")
    assert "a regression on 13 of 14 runs" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_rows_in_one_direction_get_an_index_for_each_column(cli):
    x = uniform(400, 2)
    rows = np.column_stack([x, 2 * x[:, 0] + x[:, 1]])
    np.savetxt("t.csv", rows, delimiter=",", header="p,T,drag\nbar,K,N", comments="")
    np.savetxt("h.csv", [[0.5, 0.5, 1.8], [7, 7, 7]], delimiter=",", header="p,T,drag", comments="")
    assert cli("fit t.csv --direction p,T --output drag -o m.npz")[0] == 0
    _, page, said = cli("report m.npz --held-out h.csv")
    assert "p [bar] (80%), T [K] (20%)" in page
    assert "actual drag [N]" in page
    assert "<td>0.3</td>" in page
    assert "left out 1 row" in said


@pytest.mark.parametrize("options", ["", "--noise 0.01"])
def test_held_out_runs_that_were_fitted_are_pointed_out(cli, options):
    for name, x in (("t.csv", np.arange(9.0)), ("h.csv", np.arange(8) + 0.4)):
        np.savetxt(name, np.column_stack([x, np.sin(x)]), delimiter=",", header="x,y", comments="")
    assert cli(f"fit t.csv --direction x --output y {options} -o m.npz")[0] == 0
    assert "9 have values that the model" in cli("report m.npz --held-out t.csv")[1]
    assert "have values that the model" not in cli("report m.npz --held-out h.csv")[1]


@pytest.mark.parametrize("power", [-170, 160])
def test_the_spread_is_right_where_its_square_has_no_number(cli, power):
    kg.interpolate(lambda x: 12**0.5 * 10.0**power * x[:, 0], [(0, 1)], level=3).save("m.npz")
    assert f"<td>1e{power:+d}</td>" in cli("report m.npz")[1]


def test_a_distribution_is_named_and_held_at_its_median(cli):
    directions = {"n": stats.poisson(3), "load": stats.norm(10, 2)}
    kg.interpolate(lambda x: 101325 + 1e-3 * x.sum(axis=1), directions, level=4).save("m.npz")
    page = cli("report m.npz")[1]
    assert 'n = <output data-input="0">3<' in page
    assert "<td>norm(10, 2)</td>" in page
    assert "Distribution of n" in page
    assert "<td>101325.013</td>" in page
    assert "value, less 101325" in page


def test_a_notebook_shows_tables_in_which_names_stay_text():
    model = kg.from_table({"<b>": [0, 1, 2, 3]}, [0, 1, 8, 27], outputs=["<b>y"])
    assert f"<td>{model.error_estimate:.1e}</td>" in model._repr_html_()
    for shown in (model, model.sobol(), model.validate([0.5], [0.1]), kg.minimize(model)):
        assert "<td>&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
    study = kg.Study([(0, 1)], level=3)
    study.tell(study.ask(3)[0][:2], [1.0, 2.0])
    assert "<td>1</td><td>2</td><td>0</td>" in study._repr_html_()


def test_measurements_of_different_outputs_are_not_joined():
    model = kg.from_table({"a": [0, 1, 2]}, [[0, 0], [1, 5], [2, 10]], outputs=["lift", "drag"])
    fit = kg.calibrate(model, observed={"lift": 1.0, "drag": [4.9, 5.1]}, sigma=0.1)
    panel = unwrap(fit).panels()[0]
    assert [series.kind for series in panel.series] == ["bars", "marker", "points"]
    assert [panel.x_names[int(x)] for x in panel.series[2].x] == ["lift", "drag", "drag"]
    assert (panel.series[0].y < panel.series[2].y).all()
    assert (panel.series[2].y < panel.series[0].upper).all()


@pytest.fixture(scope="module")
def plane():
    return kg.interpolate(lambda x: 2 * x[:, 0] + x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=3)


def test_the_verdict_follows_the_measured_error(tmp_path, plane):
    def page(errors):
        x = uniform(len(errors), 2)
        plane.report(tmp_path / "r.html", held_out=(x, 2 * x[:, 0] + x[:, 1] + errors))
        return (tmp_path / "r.html").read_text(encoding="utf-8")

    exact = page(np.zeros(4))
    assert "<h1>A model of value as a function of a and b</h1>" in exact
    assert "The model is accurate" in exact
    quantiles = re.search(r"<td>0.6455</td>" + r"<td>(.*?)</td>" * 5, exact).groups()
    tails = 2 * np.sqrt([0.01, 0.05])  # The distribution function of 2a + b starts as y² / 4.
    np.testing.assert_allclose(np.float64(quantiles), [*tails, 1.5, *(3 - tails[::-1])], atol=0.02)
    missed = page(np.array([0, 0, 0, 0.4]))
    assert "The model is rough" in missed
    assert "<td>0.2</td><td>0.4</td>" in missed  # The RMS and the largest error.
    assert "Do not rely on the model" in page(np.ones(4))


def test_python_writes_the_page_of_the_command(cli, plane):
    x, y = uniform(5, 2), np.arange(5.0)
    np.savetxt("h.csv", np.column_stack([x, y]), delimiter=",", header="a,b,value", comments="")
    plane.save("m.npz")
    plane.report("m.npz.html", held_out=({"b": x[:, 1], "a": x[:, 0]}, y))
    page = Path("m.npz.html").read_text(encoding="utf-8")
    assert page == cli("report m.npz --held-out h.csv")[1]
    assert f"<td>{np.sqrt(np.mean((2 * x[:, 0] + x[:, 1] - y) ** 2)):.2g}</td>" in page


@pytest.mark.parametrize("pair", [([0.5, 0.5], 1.8), ([[0.5, 0.5]], [1.8]), ([0.5, 0.5], [[1.8]])])
def test_one_held_out_run_is_enough(tmp_path, plane, pair):
    plane.report(tmp_path / "r.html", held_out=pair)
    assert "<td>0.3</td>" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_held_out_rows_that_cannot_be_used_bring_a_warning(tmp_path, plane):
    pair = [[0.5, 0.5], [7, 7], [0, 0]], [1.8, 7, np.nan]
    with pytest.warns(RuntimeWarning, match="left out 2 rows") as caught:
        plane.report(tmp_path / "r.html", held_out=pair)
    assert caught[0].filename == __file__
    assert "<td>0.3</td>" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "held_out", "error", "message"),
    [
        ("r.PDF", None, ValueError, "a report is HTML"),
        ("missing/r.html", None, FileNotFoundError, "does not exist"),
        ("r.html", np.zeros((2, 2)), TypeError, "must be a pair"),
        ("r.html", (np.zeros((3, 2)), [1, 2]), ValueError, r"shape \(3,\).*got \(2,\)"),
        ("r.html", ([[0, 0]], [1j]), ValueError, "are complex"),
        ("r.html", ([[7, 7]], [1]), ValueError, "no row with a value"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, plane, name, held_out, error, message):
    with pytest.raises(error, match=message):
        plane.report(tmp_path / name, held_out=held_out)
    assert not list(tmp_path.iterdir())
