"""Mixtures, against the closed forms of the Dirichlet distribution."""

import itertools
import math
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from geometry import mixtures
from scipy import optimize, stats

import kernelgrid as kg
from kernelgrid._api.direction import input_space
from kernelgrid._base.facade import unwrap
from kernelgrid._cli.main import main
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._surrogate.storage import read_model

FILES = Path(__file__).parents[1] / "files"
MORTAR = kg.Simplex(["cement", "sand", "water"])


def moment(parts, *powers):
    """The mean of a monomial in the first shares."""
    top = math.factorial(parts - 1) * math.prod(map(math.factorial, powers))
    return top / math.factorial(parts - 1 + sum(powers))


def lattice(parts, degree):
    picks = itertools.combinations_with_replacement(range(parts), degree)
    return np.array([np.bincount(pick, minlength=parts) for pick in picks]) / degree


def blend(x):
    return 3 * x[:, 0] + x[:, 1] + 4 * x[:, 0] * x[:, 2]


@pytest.fixture(scope="module")
def model():
    return kg.interpolate(blend, {"mix": MORTAR}, level=3)


@pytest.mark.parametrize("parts", [2, 4, 5, 12, pytest.param(20, marks=pytest.mark.slow)])
def test_the_rule_gives_the_moments_of_every_share(parts):
    geometry = unwrap(kg.Simplex(parts))
    nodes, weights = geometry.quadrature(1 << 14)
    x, p = geometry.chart.from_unit(nodes), geometry.probabilities(weights)
    assert p.min() > 0
    np.testing.assert_allclose(p @ x**3, moment(parts, 3), rtol=1e-8)
    np.testing.assert_allclose(p @ (x * np.roll(x, 1, 1)), moment(parts, 1, 1), rtol=1e-8)
    np.testing.assert_allclose(p @ (x * np.roll(x, 1, 1)) ** 2, moment(parts, 2, 2), rtol=0.03)
    # A kink at the mean share m has the mean deviation 2 m (1 - m)^parts.
    deviation = 2 / parts * (1 - 1 / parts) ** parts
    np.testing.assert_allclose(p @ np.abs(x - 1 / parts), deviation, rtol=5e-3)


@pytest.mark.parametrize(
    ("builder", "parts"),
    [
        ("interpolate", 2),
        ("interpolate", 4),
        pytest.param("interpolate", 8, marks=pytest.mark.slow),
        pytest.param("approximate", 3, marks=pytest.mark.slow),
        pytest.param("from_samples", 12, marks=pytest.mark.slow),
    ],
)
def test_statistics(builder, parts):
    def f(x):
        return x[:, -2] * x[:, -1]  # The last share, times t.

    directions = {"mix": kg.Simplex(parts), "t": (0, 1)}
    if builder == "from_samples":
        x = np.column_stack([mixtures(60, parts), np.linspace(0, 1, 60)])
        model = kg.from_samples(directions, x, f(x))
    else:
        goal = {"level": 3} if builder == "interpolate" else {"max_points": 25}
        model = getattr(kg, builder)(f, directions, **goal)
    share = stats.beta(1, parts - 1)
    variance = moment(parts, 2) / 3 - (share.mean() / 2) ** 2
    area = math.sqrt(parts) / math.factorial(parts - 1)
    assert model.mean() == pytest.approx(share.mean() / 2, rel=1e-3)
    assert model.integral() == pytest.approx(area * share.mean() / 2, rel=1e-3, abs=0)
    assert model.variance() == pytest.approx(variance, rel=2e-3)
    first = np.array([share.var() / 4, share.mean() ** 2 / 12]) / variance
    np.testing.assert_allclose(model.sobol().first, first, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [3, 7])
def test_quantiles_of_the_first_and_the_last_share(parts):
    model = kg.interpolate(lambda x: x[:, [0, -1]], [kg.Simplex(parts)], level=3)
    levels = np.array([0.1, 0.5, 0.95])
    expected = stats.beta(1, parts - 1).ppf(levels)
    np.testing.assert_allclose(model.quantile(levels), np.tile(expected, (2, 1)).T, atol=3e-3)


@pytest.mark.slow
def test_approximate_is_accurate_at_the_pure_parts():
    def f(x):
        return blend(x) + 1 / (1 + 3 * x[:, 4])

    model = kg.approximate(f, [kg.Simplex(12)], max_points=90)
    np.testing.assert_allclose(model(np.eye(12)), f(np.eye(12)), atol=0.02)


def test_normal_scores_give_uniform_mixtures():
    to_points = NormalMap(input_space([kg.Simplex(4)]))
    shares = to_points(np.random.default_rng(0).normal(size=(4000, to_points.dim)))
    for share in shares.T:
        assert stats.kstest(share, stats.beta(1, 3).cdf).statistic < 0.04


def test_a_grid_runs_only_mixtures():
    points = kg.SparseGrid([kg.Simplex(4)], 6).points
    assert points.min() == 0
    np.testing.assert_allclose(points.sum(axis=1), 1, atol=1e-15, rtol=0)


def test_derivatives_along_the_simplex_and_by_adding_a_part(model):
    x, step = np.array([0.5, 0.0, 0.5]), np.array([-1.0, 3.0, -2.0])
    plain = np.array([3 + 4 * x[2], 1, 4 * x[0]])
    np.testing.assert_allclose(model.gradient(x), plain - plain @ x, atol=1e-9)
    unit = np.eye(3, dtype=int)
    hessian = np.array([[model.derivative(x, a + b) for a in unit] for b in unit])
    assert step @ hessian @ step == pytest.approx(8 * step[0] * step[2])
    # Adding e of cement gives the value 3 (0.5 + e) / (1 + e) + 2 (0.5 + e) / (1 + e)².
    assert hessian[0, 0] == pytest.approx(-3 - 2)


def test_rounded_shares_are_divided_by_their_sum(model):
    rounded = [[0.333, 0.333, 0.333], [0.667, 0, 0.334], [0.9, 0.1, 1 - 0.9 - 0.1]]
    np.testing.assert_allclose(model(rounded), blend(rounded / np.sum(rounded, 1, keepdims=True)))


@pytest.mark.parametrize(
    ("point", "reason"),
    [([50, 30, 20], "percent"), ([0.5, 0.3, 0.19], "sum to 0.99"), ([0.6, 0.5, -0.1], "negative")],
)
def test_other_shares_are_refused_with_the_reason(model, point, reason):
    with pytest.raises(ValueError, match=reason):
        model(point)
    with pytest.raises(ValueError, match=reason):
        kg.from_samples([MORTAR], [*lattice(3, 2), point], np.arange(7.0))


def test_clip_is_the_projection():
    points = 2 * np.random.default_rng(0).normal(size=(5, 4))
    total = optimize.LinearConstraint(np.ones(4), 1, 1)
    for x, clipped in zip(points, unwrap(kg.Simplex(4)).clip(points), strict=True):
        nearest = optimize.minimize(
            lambda y, x=x: ((y - x) ** 2).sum(), np.ones(4), bounds=[(0, 1)] * 4, constraints=total
        )
        np.testing.assert_allclose(clipped, nearest.x, atol=1e-4)


def test_the_parts_name_the_columns(model):
    by_name = model({"water": 0.2, "cement": 0.5, "sand": 0.3})
    assert by_name == model({"mix": [0.5, 0.3, 0.2]}) == pytest.approx(2.2)
    with pytest.raises(ValueError, match="'sand' is missing"):
        kg.interpolate(blend, [MORTAR], level=2)({"water": 0.2, "cement": 0.5, "grit": 0.3})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kg.Simplex(1), "parts"),
        (lambda: kg.Simplex(21), "20"),
        (lambda: kg.Simplex("abc"), "list of their names"),
        (lambda: kg.Simplex({"a": (0, 0.5), "b": (0, 1)}), "list of their names"),
        (lambda: kg.Simplex([0.2, 0.8]), "must be text"),
        (lambda: kg.Simplex(["a", "a"]), "distinct"),
        (lambda: kg.SparseGrid({"mix": MORTAR, "sand": (0, 1)}, 2), "part 'sand'"),
        (lambda: kg.SparseGrid([MORTAR, MORTAR], 2), "part 'cement'"),
        (lambda: kg.Direction(MORTAR, distribution=stats.dirichlet([2, 2, 2])), "equally likely"),
        (lambda: kg.from_table([MORTAR], [1, 2, 3]), "from_samples"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("method", ["interpolate", "approximate"])
def test_files_have_version_4(method, model, tmp_path):
    kg.Study({"mix": MORTAR}, max_points=10, method=method, path=tmp_path / "s")
    with closing(sqlite3.connect(tmp_path / "s")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (4,)
    model.save(tmp_path / "m")
    assert read_model(tmp_path / "m", lambda state: state["version"]) == 4


def test_the_stored_model_opens():
    model = kg.load(FILES / "simplex-4.npz")
    assert model({"water": 0.2, "cement": 0.5, "sand": 0.3}) == pytest.approx(2.2)
    assert model.mean() == pytest.approx(5 / 3)


def test_the_stored_study_goes_on(tmp_path):
    path = shutil.copy(FILES / "simplex-4.sqlite", tmp_path)
    study = kg.Study({"mix": MORTAR}, max_points=20, path=path)
    assert study.surrogate()([0.5, 0.3, 0.2]) == pytest.approx(2.2)
    np.testing.assert_allclose(study.ask(2)[1].sum(axis=1), [1, 1])


def test_a_study_file_has_a_placeholder_for_each_share(tmp_path):
    command = [sys.executable, "-S", "-c", "print(3 * {a} + {b} + 0 * {c})"]
    (tmp_path / "s.toml").write_text(
        f'outputs = ["y"]\nlevel = 2\n[simulator]\ncommand = {command}\n'
        '[directions]\nmix = { simplex = ["a", "b", "c"] }\n'
    )
    assert not main(["run", str(tmp_path / "s.toml")])
    assert kg.load(tmp_path / "s.npz")({"c": 0.2, "b": 0.3, "a": 0.5}) == pytest.approx(1.8)


def test_fit_of_a_rounded_lattice(tmp_path):
    x = lattice(3, 6)
    rows = np.column_stack([x.round(4), blend(x)])
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header="a,b,c,y", comments="")
    options = ["--direction", "a,b,c", "--output", "y", "-o", str(tmp_path / "m.npz")]
    assert main(["fit", str(tmp_path / "t.csv"), *options, "--simplex", "a,b"])
    assert not main(["fit", str(tmp_path / "t.csv"), *options, "--simplex", "a,b,c"])
    model = kg.load(tmp_path / "m.npz")
    assert model.mean() == pytest.approx(5 / 3, abs=1e-3)
    np.testing.assert_allclose(model(np.eye(3)), [3, 1, 0], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [2, 4])
def test_traces_and_the_report(parts, tmp_path):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    names = list("abcd")[:parts]
    model = kg.interpolate(lambda x: x[:, 0], {"mix": kg.Simplex(names)}, level=2)
    at = {"mix": np.full(parts, 1 / parts)}
    first, second, *_ = kg.plot.section(model, at=at, ax=figure.add_subplot()).lines
    share = first.get_xdata()
    assert second.get_label() == "b"
    np.testing.assert_allclose(first.get_ydata(), share, atol=1e-9)
    np.testing.assert_allclose(second.get_ydata(), (1 - share) / (parts - 1), atol=1e-9)
    model.report(tmp_path / "r.html")
    assert ("Along mix" if parts == 2 else "Over mix") in (tmp_path / "r.html").read_text()
