"""Domains, kernels and the options of a direction."""

import numpy as np
import pytest
from cases import Recorder, in_ball, smooth, uniform
from scipy.spatial import cKDTree

import kernelgrid as kg
from kernelgrid._base.facade import unwrap


def fitted(direction, sites):
    """The model of `smooth` on the first level that has so many sites."""
    grids = (kg.SparseGrid([direction], level) for level in range(30))
    return next(grid for grid in grids if grid.size >= sites).fit(smooth)


def counts(direction, levels):
    return [kg.SparseGrid([direction], level).size for level in range(levels)]


@pytest.mark.parametrize(
    ("domain", "options", "expected"),
    [
        ((0, 1), {"sites": "dyadic"}, [1, 3, 5, 9, 17]),
        ((0, 1), {"sites": "grid"}, [2, 3, 5, 9, 17]),
        ((0, 1), {"sites": "grid", "refinement": 1 / 3}, [2, 4, 10, 28]),
        ((0, 1), {"sites": "grid", "warmup": 3}, [9, 17, 33]),
        (kg.Box([0, 0], [1, 1]), {"sites": "dyadic"}, [1, 9, 25, 81]),
        (kg.Ball([0, 0], 1), {"sites": "halton", "refinement": 0.5}, [1, 5, 17, 65]),
    ],
)
def test_sites_per_level(domain, options, expected):
    direction = kg.Direction(domain, **options)
    assert counts(direction, len(expected)) == expected
    assert (
        len(np.unique(kg.SparseGrid([direction], len(expected) - 1).points, axis=0)) == expected[-1]
    )


def test_log_sites_are_evenly_spaced_in_the_logarithm_and_end_on_the_bounds():
    direction = kg.Direction(kg.Interval(1e-4, 1, log=True), sites="dyadic")
    points = np.sort(kg.SparseGrid([direction], 2).points[:, 0])
    np.testing.assert_allclose(points, [1e-4, 1e-3, 1e-2, 1e-1, 1], rtol=1e-14)
    assert (points[0], points[-1]) == (1e-4, 1)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_a_ball_has_no_site_outside(dim):
    points = kg.SparseGrid([kg.Ball([1e3] * dim, 0.1)], 6).points
    assert (0.1**2 - ((points - 1e3) ** 2).sum(axis=1) >= 0).all()


def test_farthest_sites_are_as_separated_as_they_fill():
    sites = kg.SparseGrid([kg.Direction(kg.Ball([0, 0], 1), sites="farthest")], 8).points
    tree = cKDTree(sites)
    assert tree.query(in_ball(20000, 2))[0].max() < 1.35 * tree.query(sites, [2])[0].min()


@pytest.mark.parametrize("sites", ["auto", "dyadic", "grid", "halton", "farthest"])
@pytest.mark.parametrize(("dim", "count", "error"), [(1, 129, 1e-8), (2, 1000, 1e-4)])
def test_every_kind_of_sites_converges(sites, dim, count, error):
    direction = kg.Direction(kg.Box([0] * dim, [1] * dim), sites=sites)
    error *= 1000 if sites == "halton" else 1  # They keep away from the boundary.
    x = uniform(500, dim)
    assert np.abs(fitted(direction, count)(x) - smooth(x)).max() < error


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_the_trend_is_the_degree_reproduced(degree):
    direction, x = kg.Direction(kg.Ball([0, 0], 1), trend=degree), in_ball(100, 2)

    def error(power):
        def f(p):
            return (p @ [1, 0.5] + 0.2) ** power

        return np.abs(kg.interpolate(f, [direction], level=6)(x) - f(x)).max()

    assert error(degree) < 1e-10 < 1e-7 < error(degree + 1)


@pytest.mark.parametrize("domain", [kg.Box([0, 0], [1, 1]), kg.Cloud(uniform(3000, 2))])
def test_neighbors_of_scattered_sites(domain):
    direction = kg.Direction(domain, neighbors=30)
    assert 22 < kg.theory.level_table(direction, 10)[-1].neighbors < 33


def test_alike_directions_share_their_set_up_and_make_levels_when_needed():
    grid = kg.SparseGrid(
        [kg.Direction(d, overlap=7.25) for d in [(0, 1), kg.Interval(1, 5, log=True)]], 30
    )
    first, second = unwrap(grid).space.hierarchies
    assert grid.size > 10**7
    assert first is second
    assert not first._specs


@pytest.mark.parametrize(
    ("domain", "lower", "width", "noise"),
    [
        ([(0, 1e-9), (0, 1e9)], [0, 0], [1e-9, 1e9], 1e-12),
        ([(1e6, 1e6 + 1), (0, 1)], [1e6, 0], [1, 1], 1e-8),
        ([kg.Box([0, 0], [1000, 1])], [0, 0], [1000, 1], 1e-9),
        ([kg.Box([-1e9, 0], [1e9, 1e-9])], [-1e9, 0], [2e9, 1e-9], 1e-9),
    ],
)
def test_scale_and_offset_cost_no_accuracy(domain, lower, width, noise):
    unit = [(0, 1)] * 2 if len(domain) == 2 else [kg.Box([0, 0], [1, 1])]
    model = kg.interpolate(lambda x: smooth((x - lower) / width), domain, level=6)
    x = uniform(200, 2)
    np.testing.assert_allclose(
        model(lower + x * width), kg.interpolate(smooth, unit, level=6)(x), atol=noise
    )


def test_a_cloud_of_mixed_units_is_as_accurate_as_a_square_one():
    points, x, scale = uniform(400, 2), 0.1 + 0.8 * uniform(200, 2, 1), np.array([1e-9, 1e9])
    model = kg.interpolate(lambda p: smooth(p / scale), [kg.Cloud(points * scale)], level=30)
    assert np.abs(model(x * scale) - smooth(x)).max() < 1e-4


def test_duplicate_points_of_a_cloud_are_sampled_once():
    points, f = uniform(50, 2), Recorder()
    cloud = kg.Cloud(np.vstack([points, points[:5], points[5:9] + 1e-15]))
    model = kg.interpolate(f, [cloud], level=50)
    assert len(f.points) == 50
    np.testing.assert_allclose(model(points), smooth(points), atol=1e-12)


def test_nearly_duplicate_points_of_a_cloud_do_no_harm():
    points, x = uniform(300, 2), 0.1 + 0.8 * uniform(200, 2, 1)
    points = np.vstack([points, points[:20] + 1e-9])
    model = kg.interpolate(smooth, [kg.Cloud(points)], level=50)
    np.testing.assert_allclose(model(points), smooth(points), atol=1e-12)
    assert np.abs(model(x) - smooth(x)).max() < 1e-4


def test_levels_that_agree_to_rounding_are_nested():
    levels = [np.linspace(0, 1, 11), np.arange(31) * (1 / 30)]
    assert (
        kg.SparseGrid([kg.Direction.from_levels(levels, [0.5, 0.2], kg.Wendland(1))], 1).size == 31
    )


def explicit(*levels, scales=None, **options):
    return kg.Direction.from_levels(levels, scales or [1] * len(levels), kg.Wendland(2), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kg.Interval(1, 0), "got 1.0 and 0.0. Swap them"),
        (lambda: kg.Interval(2, 2), "below the upper, got 2.0 and 2.0"),
        (lambda: kg.Interval(0, np.inf), "upper bound of an interval must be finite, got inf"),
        (lambda: kg.Interval(np.nan, 1), "must be finite, got nan"),
        (lambda: kg.Interval("0", 1), "real numbers, got '0'"),
        (lambda: kg.Interval(1e16, 1e16 + 2), "must differ by at least"),
        (lambda: kg.Interval(0, 1, log=True), "log interval must be positive"),
        (lambda: kg.Box([0, 1], [1, 0]), "in coordinate 1"),
        (lambda: kg.Box([0, 0], [1]), "equal length"),
        (lambda: kg.Ball([0, 0], 0), "radius of a ball must be positive"),
        (lambda: kg.Cloud([]), "at least one point"),
        (lambda: kg.Cloud([0, np.nan]), r"got nan at index \[1\]"),
        (lambda: kg.Matern(1), "0.5, 1.5, .* got 1"),
        (lambda: kg.Wendland(4), "from 0 to 3, got 4"),
        (lambda: kg.Direction((0, 1), sites="leja"), "got 'leja'"),
        (lambda: kg.Direction(kg.Ball([0, 0], 1), sites="grid"), "for a Ball"),
        (lambda: kg.Direction((0, 1), sites="grid", refinement=0.75), "nested only if"),
        (lambda: kg.Direction((0, 1), refinement=2), "between 0 and 1"),
        (lambda: kg.Direction((0, 1), overlap=4, neighbors=9), "not both"),
        (lambda: kg.Direction((0, 1), overlap=0.5), "gaps between the sites"),
        (lambda: kg.Direction((0, 1), trend=-1), "trend must be a whole number"),
        (lambda: kg.Direction(kg.Cloud([0, 1, 2]), warmup=5), "below the number of levels"),
        (lambda: kg.SparseGrid({"a": (0, 1), "b": (3, 2)}, 1), "direction 'b': the lower bound"),
        (lambda: explicit([0, 1], [0, 0.5, 0.5, 1]), r"level 1 has the duplicate sites \[0.5\]"),
        (lambda: explicit([0, 1], scales=[1, 2]), "one positive scale for each"),
        (lambda: explicit([0, 1], [[0, 0]]), "same number of coordinates"),
        (lambda: explicit([0, 2], domain=(0, 1)), r"site \[2.0\] outside"),
    ],
)
def test_bad_directions(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "directions", [kg.Interval(0, 1), (0, 1), [[0, 1, 2]], ["ab"], {1: (0, 1)}]
)
def test_what_is_no_list_of_directions(directions):
    with pytest.raises(TypeError, match="direction"):
        kg.SparseGrid(directions, 1)


@pytest.mark.parametrize(
    ("bad", "level"),
    [
        (lambda: explicit([0, 1], [0, 0.5, 0.5 + 1e-9, 1]), 1),
        (lambda: kg.Direction((0, 1), sites="grid", overlap=2000, trend=None), 8),
        (lambda: explicit(np.linspace(0, 1, 500)), 0),
        (lambda: explicit(np.vstack([uniform(2600, 2), uniform(1, 2) + 1e-10]), scales=[0.05]), 0),
    ],
)
def test_an_ill_conditioned_level_is_named_before_any_run(bad, level):
    f = Recorder()
    with pytest.raises(ValueError, match=r"direction 'b': level \d .*ill-conditioned.*`overlap`"):
        kg.interpolate(f, {"a": (0, 1), "b": bad()}, level=level)
    assert not f.batches


@pytest.mark.parametrize(("nu", "error"), [(0.5, 3e-2), (1.5, 5e-3), (2.5, 2e-3)])
def test_matern_with_its_default_scale(nu, error):
    direction, x = kg.Direction(kg.Ball([0, 0], 1), kernel=kg.Matern(nu)), in_ball(300, 2)
    assert np.abs(fitted(direction, 500)(x) - smooth(x)).max() < error
