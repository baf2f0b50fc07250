"""Curves whose features move, and Sobol indices along a curve, against closed forms."""

import numpy as np
import pytest
from cases import uniform

import kernelgrid as kg
from kernelgrid import plot

T = np.linspace(0, 1, 120)
CUBE = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}


def peak(a, b, c, t):
    """Its offset keeps the logarithm from making it a polynomial."""
    return (1 + c) * np.exp(-(((t - 0.2 - 0.6 * a) / (0.03 + 0.03 * b)) ** 2)) - 0.1


def curves(x):
    return peak(*x.T[:, :, None], T)


@pytest.fixture(scope="module")
def moving():
    """Any warning is an error, and so no run is taken for an outlier."""
    x = uniform(40, 3)
    directions = {**CUBE, "t": kg.Cloud(T)}
    return kg.from_samples(directions, x, curves(x), output_on="t", transform="none")


def test_a_moving_peak_is_aligned_and_its_estimate_holds(moving):
    x = np.random.default_rng(5).random((100, 3))
    check = moving.validate(x, curves(x))
    assert "aligns the curves" in repr(moving)
    assert check.relative < 0.03
    assert check.relative < 4 * moving.error_estimate < 0.2
    assert check.coverage > 0.85
    assert moving.validate().relative < 0.03


def test_its_derivatives_agree_with_differences(moving):
    x = np.array([[0.5, 0.4, 0.3, 0.52], [0.2, 0.7, 0.6, 0.3]])
    steps = 1e-5 * np.eye(4)
    slopes = np.transpose([(moving(x + h) - moving(x - h)) / 2e-5 for h in steps])
    np.testing.assert_allclose(moving.gradient(x), slopes, rtol=1e-3, atol=1e-3)
    bends = (moving.gradient(x + steps[1]) - moving.gradient(x - steps[1])) / 2e-5
    np.testing.assert_allclose(moving.derivative(x, [1, 1, 0, 0]), bends[:, 0], rtol=1e-2)


def test_it_is_saved(moving, tmp_path):
    moving.save(tmp_path / "m.npz")
    loaded = kg.load(tmp_path / "m.npz")
    x = uniform(50, 4)
    np.testing.assert_allclose(loaded(x), moving(x), atol=1e-8)
    np.testing.assert_allclose(loaded.uncertainty(x), moving.uncertainty(x), rtol=1e-3)


def test_the_pictures_of_a_curve(moving):
    figure = pytest.importorskip("matplotlib.figure")
    ax = plot.section(moving, "t", ax=figure.Figure().subplots())
    assert len(ax.lines) == 41
    np.testing.assert_allclose(ax.lines[1].get_ydata(), curves(uniform(40, 3))[0])
    model = kg.interpolate(at_sites, PLAIN, level=2, output_on="t")
    ax = plot.section(model, "t", ax=figure.Figure().subplots())
    assert len(ax.lines) == 7
    assert ax.get_xscale() == "log"
    ax = plot.sobol(model, along="t", ax=figure.Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), (1 + S**2) / (1 + 4 * S**2), atol=1e-9)


S = np.linspace(0, 1, 21)
PLAIN = {"a": (-1, 1), "t": kg.Cloud(10**S, log=True), "b": (-1, 1)}


def g(x):
    """At s = log t, a alone has the variance 1/3, b alone s², and the pair s²/3."""
    a, s, b = x[..., 0], np.log10(x[..., 1]), x[..., 2]
    first = 20 + 9 * s + a + np.sqrt(3) * s * (b + a * b)
    return np.stack([first, b + 30], axis=-1)


def at_sites(x):
    return g(np.stack(np.broadcast_arrays(x[:, :1], 10**S, x[:, 1:]), axis=-1))


def scattered(**options):
    x = uniform(50, 3) * [2, 1, 2] - [1, 0, 1]
    x[:, 1] = 10 ** x[:, 1]
    return kg.from_samples(PLAIN, x, g(x), **options)


@pytest.mark.parametrize(
    ("build", "is_exact"),
    [
        (lambda: kg.interpolate(g, PLAIN, level=6), True),
        (lambda: kg.interpolate(at_sites, PLAIN, level=6, output_on="t", transform="log"), False),
        (lambda: scattered(transform="none"), True),
        (lambda: kg.approximate(at_sites, PLAIN, max_points=11, output_on="t", noise=0), True),
    ],
    ids=["grid", "sampled", "regression", "field"],
)
def test_indices_along_a_curve(build, is_exact):
    model = build()
    indices = model.sobol(along="t", pairs=True)
    assert indices.names == ("a", "b")
    assert (indices.standard_error == 0) == is_exact
    np.testing.assert_allclose(indices.sites, 10**S)
    variances = 1 + 4 * S**2
    first = np.array([1 + 0 * S, 3 * S**2]) / variances
    np.testing.assert_allclose(indices.by_site.first[..., 0], first, atol=0.02)
    np.testing.assert_allclose(indices.by_site.total[..., 0], first + S**2 / variances, atol=0.02)
    np.testing.assert_allclose(indices.first, [[3 / 7, 0], [3 / 7, 1]], atol=0.02)
    np.testing.assert_allclose(indices.second[0, 1], [1 / 7, 0], atol=0.02)
    one = model.sobol(along=1, output=1)
    np.testing.assert_allclose(one.by_site.total, [0 * S, 1 + 0 * S], atol=0.02)
    assert "21 sites" in repr(one)


def test_along_needs_another_direction():
    with pytest.raises(ValueError, match="leaves no direction"):
        kg.from_table([[0, 1, 2]], [0, 1, 4]).sobol(along=0)
