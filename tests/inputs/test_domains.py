"""Every domain with everything else, and the traps of each."""

import numpy as np
import pytest
from cases import Recorder, relative_error, smooth, uniform
from geometry import DOMAINS, in_ring, l_shape, lattice, on_sphere, wavy
from scipy.spatial import Delaunay

import kernelgrid as kg


@pytest.mark.parametrize("kind", DOMAINS)
def test_adaptive_resumed_saved_and_outside(kind, tmp_path):
    domain, inside, outside = DOMAINS[kind]
    f, x = Recorder(wavy), np.hstack([inside, uniform(100, 1, 3)])
    for budget in (100, 700):
        model = kg.interpolate(f, [domain, (0, 1)], max_points=budget, checkpoint=tmp_path / "s")
    assert len(f.points) == model.grid.size + 700 // 20  # The others are check runs.
    assert relative_error(model, wavy, x) < 2e-3
    model.save(tmp_path / "m")
    loaded = kg.load(tmp_path / "m")
    np.testing.assert_array_equal(loaded(x), model(x))
    is_met = np.abs(loaded(f.points) - wavy(f.points)) < 1e-9
    assert is_met.sum() >= model.grid.size
    for own in (model, loaded) if outside else ():
        with pytest.raises(ValueError, match="outside"):
            own([*outside, 0.5])
        assert np.isnan(own([*outside, 0.5], outside="nan"))
        assert np.isfinite(
            [own([*outside, 0.5], outside=mode) for mode in ("clip", "extrapolate")]
        ).all()


@pytest.mark.parametrize(
    ("kind", "point", "nearest"),
    [
        ("region", [0.1, 0], [0.4, 0]),
        ("mesh", [0.7, 0.8], [0.5, 0.8]),
        ("sphere", [0, 0, 1.2], [0, 0, 1.5]),
    ],
)
def test_clip_finds_the_nearest_point(kind, point, nearest):
    model = kg.interpolate(lambda x: x, [DOMAINS[kind][0]], level=3)
    np.testing.assert_allclose(
        model(point, outside="clip"), nearest, atol=0.03 if kind == "region" else 1e-12
    )


def test_a_period_wraps_and_is_smooth_across_its_seam():
    model = kg.interpolate(
        lambda x: np.exp(np.sin(np.radians(x[:, 0]))), [kg.Periodic(0, 360)], level=5
    )
    assert (
        model(359)
        == model(-1)
        == model(719)
        == pytest.approx(np.exp(np.sin(np.radians(-1))), abs=1e-8)
    )
    assert model.gradient([-1e-9, 1e-9]).ravel() == pytest.approx([np.pi / 180] * 2)
    assert ((model.grid.points >= 0) & (model.grid.points < 360)).all()


def test_the_poles_and_the_date_line():
    globe = kg.Sphere([0, 0, 0], 6371)
    model = kg.interpolate(lambda x: smooth(x / 6371), [globe], level=9)
    x = globe.from_latlon([90, 90, -90, 10, 10], [0, 77, 0, 180, -180])
    np.testing.assert_allclose(model(x), smooth(x / 6371), atol=1e-6)
    np.testing.assert_allclose(model(x.astype(np.float32)), model(x), atol=1e-6)
    np.testing.assert_allclose(globe.to_latlon(globe.from_latlon(-33, 151)), (-33, 151))
    with pytest.raises(ValueError, match="got 151. It comes before"):
        globe.from_latlon(151, -33)


def test_explicit_levels_on_a_sphere():
    points = 2 * on_sphere(200)
    direction = kg.Direction.from_levels(
        [points[:20], points], [4, 2], kg.Wendland(1), domain=kg.Sphere([0, 0, 0], 2)
    )
    np.testing.assert_allclose(
        kg.interpolate(smooth, [direction], level=1)(points), smooth(points), atol=1e-10
    )


def test_a_region_with_a_thin_part_is_sampled_there_and_never_outside():
    def lollipop(x):
        return (np.hypot(x[:, 0] + 0.6, x[:, 1]) < 0.3) | (
            (x[:, 0] > -0.6) & (np.abs(x[:, 1] - 0.01) < 0.002)
        )

    f = Recorder()
    model = kg.interpolate(f, [kg.Region(lollipop, [-1, -1], [1, 1])], max_points=300)
    assert lollipop(f.points).all()
    stick = np.column_stack([np.linspace(-0.5, 0.99, 50), np.full(50, 0.01)])
    assert np.abs(model(stick) - smooth(stick)).max() < 2e-3


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_the_edge_of_a_region_is_inside():
    angles = np.linspace(0, 7, 300)
    edge = 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert not in_ring(edge).all()
    assert np.isfinite(kg.interpolate(smooth, [DOMAINS["region"][0]], level=1)(edge)).all()


def meshes():
    line, graded = np.linspace(0, 1, 9), np.linspace(0, 1, 25) ** 4
    cube, hexahedra = lattice(line, line, line)
    warped = cube + 0.03 * (uniform(len(cube), 3) - 0.5) * ((cube > 0) & (cube < 1))
    scattered = np.vstack([uniform(500, 3), lattice([0, 1], [0, 1], [0, 1])[0]])
    return {
        "hexahedra": (warped, hexahedra),
        "wedges": (
            cube,
            np.vstack([hexahedra[:, [0, 1, 2, 4, 5, 6]], hexahedra[:, [0, 2, 3, 4, 6, 7]]]),
        ),
        "tetrahedra": (scattered, Delaunay(scattered).simplices),
        "graded": lattice(graded, graded),
    }


@pytest.mark.parametrize("kind", meshes())
def test_cells_of_every_kind_fill_the_cube(kind):
    mesh = kg.Mesh(*meshes()[kind])
    model, x = kg.interpolate(smooth, [mesh], level=99), uniform(2000, mesh.dim, 7)
    np.testing.assert_allclose(model(mesh.vertices), smooth(mesh.vertices), atol=1e-9)
    assert relative_error(model, smooth, x) < 2e-3
    assert np.isnan(model(x + np.eye(mesh.dim)[0], outside="nan")).all()
    assert kg.interpolate(lambda p: p[:, 0], [mesh], level=2).integral() == pytest.approx(0.5)


@pytest.mark.parametrize("make", [kg.Mesh, lambda vertices, _: kg.Cloud(vertices)])
@pytest.mark.parametrize("tilt", [0, 0.7])
def test_a_plane_in_space(make, tilt):
    def lift(x):
        return np.column_stack([x, 2 + tilt * x[:, 0]])

    vertices, quads = lattice(*[np.linspace(0, 1, 15)] * 2)
    model = kg.interpolate(smooth, [make(lift(vertices), quads)], level=99)
    x = lift(uniform(300, 2))
    assert relative_error(model, smooth, x) < 1e-4
    assert np.isnan(model(x + np.array([0, 0, 0.01]), outside="nan")).all()


def test_a_line_in_space():
    points = np.outer(uniform(60, 1), [1, -2, 0.5])
    model = kg.interpolate(smooth, [kg.Cloud(points)], level=99)
    x = np.outer([0.3, 0.6], [1, -2, 0.5])
    np.testing.assert_allclose(model(x), smooth(x), atol=1e-7)


def test_a_clustered_cloud():
    points = np.vstack([uniform(400, 2), *(0.3 + 10.0**-k * uniform(400, 2, k) for k in (2, 5))])
    model = kg.interpolate(smooth, [kg.Cloud(points)], level=99)
    np.testing.assert_allclose(model(points), smooth(points), atol=1e-10)
    assert relative_error(model, smooth, 0.05 + 0.9 * uniform(300, 2, 9)) < 1e-4


def test_the_leak_across_a_gap_is_as_the_manual_says():
    """Two plates with the values 0 and 1, one cell apart."""
    line = np.linspace(0, 1, 42)
    vertices, quads = lattice(line, line)
    mesh = kg.Mesh(vertices, quads[np.abs(vertices[quads, 0].mean(axis=1) - 0.5) > 0.01])
    model = kg.interpolate(lambda x: x[:, 0] > 0.5, [mesh], level=99)
    x = uniform(20_000, 2) * [20 / 41, 1]
    cells, leak = 20 - 41 * x[:, 0], np.abs(model(x))
    assert leak.max() < 0.2
    assert leak[cells > 6].max() < 0.02


def test_reading_a_mesh(tmp_path):
    import meshio

    vertices, (quads, *triangles) = l_shape()
    blocks = [("quad", quads), ("line", quads[:3, :2]), ("triangle", np.vstack(triangles))]
    meshio.write(tmp_path / "l.vtu", meshio.Mesh(np.pad(vertices, ((0, 0), (0, 1))), blocks))
    model = kg.interpolate(lambda x: np.ones(len(x)), [kg.Mesh.read(tmp_path / "l.vtu")], level=99)
    assert (model.grid.size, model.integral()) == (13**2 - 6**2, pytest.approx(0.75))
    (tmp_path / "bad.vtu").write_text("no mesh")
    with pytest.raises(ValueError, match="cannot read .*bad.vtu as a mesh"):
        kg.Mesh.read(tmp_path / "bad.vtu")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")]
)
def test_a_mesh_file_as_an_editor_saved_it(tmp_path, encoding, newline):
    text = """MeshVersionFormatted 2
    # Maße in mm
    Dimension 2
    Vertices
    3
    0 0 0
    1.5 0 0
    0 2 0
    Triangles
    1
    1 2 3 0
    End"""
    (tmp_path / "a.mesh").write_text(text, encoding, newline=newline)
    assert kg.Mesh.read(tmp_path / "a.mesh").vertices.tolist() == [[0, 0], [1.5, 0], [0, 2]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kg.Region(lambda x: x[:, 0] > 2, [0, 0], [1, 1]), "region is empty"),
        (lambda: kg.Region(lambda x: x[0] > 0.5, [0, 0], [1, 1]), "a truth value for each"),
        (lambda: kg.Region(lambda x: x[:, 0] - 0.5, [0, 0], [1, 1]), "a truth value for each"),
        (lambda: kg.Periodic(1, 1), "below the upper"),
        (lambda: kg.Sphere([0], 1), "two or more"),
        (lambda: kg.Mesh(uniform(3, 2), [[1, 2, 3]]), "Subtract 1"),
        (lambda: kg.Mesh(uniform(3, 2), []), "use Cloud"),
        (lambda: kg.Mesh(uniform(3, 2), [[0, 1, 1]]), "degenerate"),
        (lambda: kg.Mesh(uniform(9, 2), [range(7)]), "cannot tell the type"),
        (lambda: kg.Mesh(uniform(9, 2), {"blob": [range(7)]}), "not supported"),
    ],
)
def test_bad_domains(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("rate", [2, 20])
def test_graded_time_steps_do_not_ring_where_they_are_few(rate):
    steps, t = np.geomspace(0.01, 10, 40), np.linspace(0.01, 10, 999)
    model = kg.interpolate(lambda x: np.exp(-rate * x[:, 0]), [kg.Cloud(steps)], level=99)
    np.testing.assert_allclose(model(t), np.exp(-rate * t), atol=rate / 500)


def test_a_graded_mesh_does_not_ring_where_it_is_coarse():
    side = np.append(0, np.geomspace(1e-3, 1, 30))
    vertices, x = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2), uniform(2000, 2)
    mesh = kg.Mesh(vertices, Delaunay(vertices).simplices)
    model = kg.interpolate(lambda x: np.exp(-20 * x.sum(axis=1)), [mesh], level=99)
    np.testing.assert_allclose(model(x), np.exp(-20 * x.sum(axis=1)), atol=0.04)
