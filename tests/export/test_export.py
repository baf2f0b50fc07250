"""Exported models are compiled, run under the sanitizers, and compared with Python."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import uniform
from geometry import DOMAINS
from scipy import stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.features import FeatureTerm, Network

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include "wing.h"
int main(void) {
    size_t n = WING_OUTPUTS * WING_INPUTS;
    double *x = malloc(8 * WING_INPUTS), *y = malloc(8 * WING_OUTPUTS), *slopes = malloc(8 * n);
    while (fread(x, 8, WING_INPUTS, stdin) == WING_INPUTS) {
        double codes[2] = {wing(x, y), wing_gradient(x, slopes)};
        fwrite(codes, 8, 2, stdout), fwrite(y, 8, WING_OUTPUTS, stdout);
        fwrite(slopes, 8, n, stdout);
    }
    free(x), free(y), free(slopes);
    return 0;
}
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_c(model, x):
    """The two return codes, the values and the gradients, with a row for each point."""
    model.export("wing.c")
    optimised("cc", "-std=c99")
    Path("main.c").write_text(DRIVER)
    sanitizers = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    subprocess.check_call(["cc", "-std=c99", *STRICT, *sanitizers, "wing.c", "main.c", "-lm"])
    rows = subprocess.check_output(
        ["./a.out"], input=x.tobytes(), env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    rows = np.frombuffer(rows).reshape(len(x), -1)
    outputs = (rows.shape[1] - 2) // (1 + x.shape[1])
    return np.split(rows, [2, 2 + outputs], axis=1)


def assert_agrees(model, x, tolerance=1e-10):
    codes, values, gradients = in_c(model, x)
    expected, slopes = model(x, outside="nan"), model.gradient(x, outside="nan")
    if np.iscomplexobj(expected):
        expected = np.stack([expected.real, expected.imag], axis=-1)
        slopes = np.stack([slopes.real, slopes.imag], axis=-2)
    expected, slopes = expected.reshape(len(x), -1), slopes.reshape(len(x), -1)
    inside = ~np.isnan(expected[:, 0])
    assert inside.any()
    assert ((codes == 0) == inside[:, None]).all()
    assert np.isnan(values[~inside]).all()
    for ours, theirs, slack in ((values, expected, 1), (gradients, slopes, 100)):
        scale = np.abs(theirs[inside]).max()
        np.testing.assert_allclose(ours[inside], theirs[inside], 0, slack * tolerance * scale)


def optimised(compiler, *flags):
    subprocess.check_call([compiler, *flags, "-O2", *STRICT, "-c", "wing.c"])


def wave(x):
    return 2 + np.cos(x @ np.linspace(1, 0.3, x.shape[1]))


def pair(x):
    return np.column_stack([wave(x), wave(x / 2) ** 2])


def with_strays(x):
    """The points, then some that are moved, some that are far off, and some that are no numbers."""
    nudged = x[:30] + 0.2 * (uniform(*x[:30].shape, 7) - 0.5)
    return np.vstack([x, nudged, x[:3] + 100, x[:1] * np.nan, x[:1] + np.inf])


@pytest.mark.parametrize("kind", DOMAINS)
def test_a_grid_on_every_domain(kind):
    domain, points = DOMAINS[kind][:2]
    model = kg.interpolate(pair, {"t": (0, 1), kind: domain}, level=5)
    x = np.column_stack([uniform(len(points), 1, 3), points])
    model.export("wing.c")
    only_the_box = "Only the box" in Path("wing.h").read_text()
    assert only_the_box == isinstance(domain, kg.Mesh | kg.Region)
    assert_agrees(model, x if only_the_box else with_strays(x))


@pytest.mark.slow
def test_a_regression_on_rounded_mixtures():
    domain, points = DOMAINS["simplex"][:2]
    x = np.column_stack([uniform(40, 1, 3), points[:40].round(3)])
    model = kg.from_samples([(0, 1), domain], x, x[:, 0] * x[:, 1] + x[:, 2] ** 2)
    assert_agrees(model, with_strays(np.vstack([x, [0.5, 0, 1.001, 0]])))


@pytest.mark.parametrize(("dim", "level"), [(1, 10), (2, 9), (6, 5), (30, 2)])
def test_local_parts_and_tails(dim, level):
    model = kg.SparseGrid([kg.Direction((0, 1), sites="dyadic")] * dim, level).fit(pair)
    assert_agrees(model, with_strays(np.vstack([uniform(60, dim), model.grid.points[:9]])))


@pytest.mark.slow
def test_more_neighbours_than_one_chunk_holds():
    sites = uniform(900, 2)
    wide = kg.Direction(kg.Cloud(sites), kernel=kg.Wendland(1), overlap=48)
    model = kg.from_table([wide, np.linspace(0, 1, 5)], np.outer(wave(sites), np.arange(5) ** 2))
    assert_agrees(model, with_strays(uniform(40, 3, 1)))


@pytest.mark.slow
def test_local_refinement_with_a_distribution_and_a_transform():
    def f(x):
        return np.exp(np.abs(x[:, 0] - 0.37) + 0.1 * x[:, 1] + np.sin(x[:, 2]))

    directions = [(0, 1), stats.norm(), kg.Periodic(0, 2 * np.pi)]
    model = kg.interpolate(f, directions, max_points=900, transform="log")
    assert_agrees(model, with_strays(uniform(80, 3) * [1, 2, 20]))
    optimised("c++", "-x", "c++")


def test_elements_on_graded_sites():
    radii, angles = np.meshgrid(np.geomspace(1e-3, 1, 25), np.linspace(0, 6, 17))
    sites = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    model = kg.from_table([sites], np.exp(-100 * radii.ravel()))
    assert "elements" in repr(model)
    assert_agrees(model, (uniform(90, 2) - 0.5) * np.geomspace(1e-2, 1, 90)[:, None])


@pytest.mark.parametrize("options", [{}, {"monotone": True}, {"tol": 1e-3}, {"transform": "log"}])
def test_a_table(options):
    axes = [np.geomspace(0.01, 2, 14), kg.Cloud(np.arange(8) / 2, period=(0, 4)), [0, 0.4, 0.7, 1]]
    a, b, c = np.meshgrid(axes[0], np.arange(8) / 2, axes[2], indexing="ij")
    values = np.sqrt(a) * (2 + np.sin(np.pi * b / 2)) + (a > 0.5) + c**2
    model = kg.from_table(axes, np.stack([values, 1 / values], axis=-1), **options)
    assert_agrees(model, with_strays(uniform(99, 3) * [2, 9, 1]))
    optimised("c++", "-x", "c++")


@pytest.mark.parametrize("shape", [(9,), (2, 2), (12, 9), (4, 1), (5, 3, 6, 4)], ids=str)
def test_tables_of_any_shape(shape):
    axes = [np.linspace(0, 0.5, n) for n in shape]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))
    model = kg.from_table(axes, wave(points).reshape(shape))
    assert_agrees(model, with_strays(uniform(40, len(shape)) * points.max(axis=0)))
    optimised("c++", "-x", "c++")


def test_complex_values_and_names_in_a_table():
    x = np.linspace(0, 1, 9)
    values = np.exp(1j * np.multiply.outer(np.outer([1, 2, 3], x), [1, 2]))
    model = kg.from_table({"gas": ["air", "neon", "argon"], "x": x}, values)
    assert_agrees(model, with_strays(np.column_stack([np.arange(9) % 3, x * 0.9])))
    assert "2 for 'argon'" in Path("wing.h").read_text()


@pytest.mark.filterwarnings("ignore:the runs leave gaps")
@pytest.mark.parametrize(
    "outputs", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 40))]
)
def test_a_regression(outputs):
    directions = [
        kg.Interval(0.1, 4, log=True),
        kg.Choice(["a", "b", "c"]),
        kg.Choice([1, 2, 5]),
        kg.Periodic(0, 1),
        kg.Ball([0, 0], 1),
    ]
    x = uniform(120, 6) * [1, 3, 3, 1, 0.7, 0.7] + [0.5, 0, 0, 0, 0, 0]
    x[:, 1], x[:, 2] = x[:, 1] // 1, np.take([1, 2, 5], x[:, 2].astype(int))
    peak = np.exp(-9 * ((x[:, 4:] - 0.3) ** 2).sum(axis=1)) + 0.1 * x[:, 1:3].sum(axis=1)
    y = np.exp(
        np.outer(peak + x[:, 0], np.linspace(1, 0.2, outputs)) + 0.01 * uniform(120, outputs)
    )
    model = kg.from_samples(directions, x, y, transform="log" if outputs == 3 else None)
    beyond = x * [2.5, 1, 1, 3, -1, 1]  # Far from the runs, the basis goes on in straight lines.
    assert_agrees(model, with_strays(np.vstack([x[:30], beyond[:30]])), 1e-9)
    optimised("c++", "-x", "c++")


def test_a_regression_with_a_warp_and_bounds_for_each_output():
    x = uniform(50, 2)
    g = 8 * x[:, 0] * x[:, 1] - 3 * x[:, 1]
    y = np.column_stack([np.exp(g), -np.exp(g), np.sinh(g), g.clip(-0.5, 2)])
    model = kg.from_samples([(0, 1)] * 2, x, y, bounds=([None] * 3 + [-0.5], [None] * 3 + [2]))
    assert "asinh" in str(model)
    assert_agrees(model, np.random.default_rng(3).random((40, 2)), 1e-8)


def test_learned_coordinates_beside_a_plain_output_with_warps_bounds_and_names():
    x = uniform(150, 4) * [1, 1, 1, 3]
    x[:, 3] = np.floor(x[:, 3])
    kink = np.abs(x[:, 0] - x[:, 1] + 0.3 * x[:, 2])
    y = np.column_stack([np.exp(kink + 0.1 * x[:, 3]), x[:, 0] * x[:, 1]])
    directions = [(0, 1)] * 3 + [kg.Choice(["a", "b", "c"])]
    model = kg.from_samples(directions, x, y, transform={0: "log"}, bounds=([1, 0], None))
    assert "learned coordinates for output 0" in str(model)
    assert "coordinates for output 1" not in str(model)
    assert_agrees(model, with_strays(np.column_stack([uniform(150, 3, 1), x[:, 3]])), 1e-8)
    optimised("c++", "-x", "c++")


def test_every_part_of_a_network():
    """Random terms have what a fit need not choose: curved units, none, and shared columns."""
    rng = np.random.default_rng(0)
    x = np.column_stack([uniform(20, 1), np.arange(20) % 3, 6 * uniform(20, 1, 1)])
    directions = [(0, 1), kg.Choice(["a", "b", "c"]), kg.Periodic(0, 6)]
    model = unwrap(kg.from_samples(directions, x, np.column_stack([x[:, 0], 2 * x[:, 0]])))
    axes = model.approximant.axes
    shapes = (6, 2), (6, 5), (6, 5), (5,), (5, 2)
    networks = [
        Network(*(rng.normal(0, 0.5, shape) for shape in shapes)),
        Network.of_linear(rng.normal(size=(6, 1))),
    ]
    process = replace(
        model.approximant.processes[0],
        kernel=Covariance(axes, [FeatureTerm(axes, network, 0.7) for network in networks]),
        coefficients=rng.normal(size=(20, 2)),
        amplitudes=np.ones(2),
    )
    regression = replace(model.approximant, processes=[process], mixing=rng.normal(size=(2, 2)))
    assert_agrees(wrap(kg.Surrogate, replace(model, approximant=regression)), with_strays(x))


@pytest.mark.slow
def test_a_learned_logarithm_of_an_input():
    x = uniform(80, 2)
    x[:, 0] = 10 ** (6 * x[:, 0] - 8)
    y = np.tanh(np.log10(x[:40, 0]) + 5) + x[:40, 1]
    model = kg.from_samples([(1e-8, 1e-2), (0, 1)], x[:40], y)
    assert "logarithm of x0" in str(model)
    assert_agrees(model, np.vstack([with_strays(x), [[0, 0.5], [1e-8, 0.5]]]), 1e-7)


def test_constant_models():
    assert_agrees(kg.from_samples([(0, 1)], uniform(9, 1), np.full(9, 2.5)), uniform(4, 1))
    assert_agrees(kg.SparseGrid([kg.Ball([0, 0], 2)], 0).fit([2.5]), uniform(4, 2))
    optimised("c++", "-x", "c++")


def test_a_kernel_without_a_derivative_gives_no_gradient():
    model = kg.interpolate(wave, [kg.Direction((0, 1), kernel=kg.Wendland(0))], level=4)
    codes, values, gradients = in_c(model, x := uniform(9, 1))
    assert (codes == [0, -1]).all()
    assert np.isnan(gradients).all()
    np.testing.assert_allclose(values[:, 0], model(x), rtol=1e-10)


def test_names_stay_text():
    names = ["*/ #error a /*", "b??/\n#error c\\", "\u202e°C \0", "d*\\\n/ @header"]
    model = kg.from_table(
        {name: [0, 1] for name in names[:3]} | {"e": names}, np.ones((2, 2, 2, 4))
    )
    model.export("wing.c")
    optimised("cc", "-std=c99")
    assert "°C" in Path("wing.h").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["exp.c", "int.c", "2d.c", 'a"b.c', "kg_fill.c", "wing.f90"])
def test_an_unusable_name_is_refused(name):
    with pytest.raises(ValueError, match="cannot be called|must end in .c"):
        kg.from_table([[0, 1]], [0, 1]).export(name)
    assert not list(Path().iterdir())


def test_the_command_keeps_a_users_own_header(cli):
    Path("t.csv").write_text("temp,rho\nK,kg/m3\n1,2\n2,3\n3,5\n")
    cli("fit t.csv --direction temp --output rho -o m.npz")
    assert cli("export m.npz -o dry-air.c")[0] == 0
    header = Path("dry-air.h").read_text()
    assert all(x in header for x in ("int dry_air(", "temp [K]: 1.0 to 3.0", "rho [kg/m3]"))
    Path("mine.h").write_text("int mine;")
    assert cli("export m.npz -o mine.c")[0] == 2
    assert Path("mine.h").read_text() == "int mine;"
