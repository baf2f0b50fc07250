"""Mesh files and kinds of cell, against known coordinates and closed-form volumes."""

import base64
import itertools
import re
import struct
import sys
import zlib

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import kernelgrid as kg

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)
TETRA = CUBE[[0, 1, 3, 4]]
VOXEL = [0, 1, 3, 2, 4, 5, 7, 6]
TWO_CUBES = np.vstack([CUBE, CUBE + np.array([2, 0, 0])])


def volume(mesh):
    geometry = mesh._inner
    return geometry.quadrature(500)[1].sum() * geometry.chart.radius[0] ** geometry.intrinsic_dim


def inside(mesh, points):
    return mesh._inner.contains(np.array(points, float), 1e-15)


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return kg.Mesh.read(tmp_path / name)

    return write_and_read


def words(values, separator=" "):
    return separator.join(map(str, np.ravel(values)))


def numbered(points, first=1, form="{},{},{},{}\n"):
    return "".join(form.format(k, *point) for k, point in enumerate(points, first))


# Text as editors and other programs save it.

TEXTS = {
    "a.su2": "% Maß\nNDIME= 3\nNELEM= 1\n10 0 1 2 3 0\nNPOIN= 4\n{}NMARK= 1\nMARKER_TAG= wall\n"
    "MARKER_ELEMS= 1\n5 0 1 2\n",
    "a.mesh": "MeshVersionFormatted 2\n# Maß\nDimension 3\nVertices 4\n{}RequiredEdges\n1\n1\n"
    "EdgesP2\n1\n1 2 3 0\nTetrahedra\n1\n1 2 3 4 0\nEnd\n",
    "a.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n3 1 "Maß"\n'
    "$EndPhysicalNames\n$Nodes\n4\n{}$EndNodes\n$Elements\n2\n1 4 2 1 1 1 2 3 4\n"
    "2 4 2 2 1 1 2 3 4\n$EndElements\n",
    "a.vtk": "# vtk DataFile Version 3.0\nMaß\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n"
    "{}CELLS 1 5\n4 0 1 2 3\nCELL_TYPES 1\n10\n",
    "a.inp": "** Maß\n*NODE\n{}*ELEMENT,TYPE=C3D4\n1,1,2,3,4\n",
    "a.bdf": "$ Maß\nBEGIN BULK\n{}CTETRA,1,1,1,2,3,4\nENDDATA",
    "a.node": "# Maß\n4 3 0 0\n{}",
    "a.obj": "# Maß\n{}vn 0 0 1\nf 1 2 3\n",
    "a.off": "OFF\n# Maß\n4 1 0\n{}3 0 1 2\n",
}
ROWS = {
    "a.su2": "{1} {2} {3} {0}\n",
    "a.mesh": "{1} {2} {3} 0\n",
    "a.msh": "{} {} {} {}\n",
    "a.inp": "{},{},{},{}\n",
    "a.bdf": "GRID,{},,{},{},{}\n",
    "a.node": "{} {} {} {}\n",
    "a.obj": "v {1} {2} {3} 0.5 0.5 0.5\n",
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "newline", "exponent"),
    [
        ("utf-8", "\r\n", "e"),
        ("utf-8-sig", "\r", "D"),
        ("cp1252", "\n", "d"),
        ("utf-16", "\r\n", "E"),
    ],
)
def test_text_in_any_form(tmp_path, name, encoding, newline, exponent):
    numbers = [[f"{x:.3e}".replace("e", exponent) for x in row] for row in 20 * TETRA + 10]
    text = TEXTS[name].format(numbered(numbers, form=ROWS.get(name, "{1} {2} {3}\n")))
    (tmp_path / name).write_text(text, encoding, newline=newline)
    (tmp_path / "a.ele").write_text("1 4 0\n1 1 2 3 4 # Maß\n", encoding, newline=newline)
    mesh = kg.Mesh.read(tmp_path / name)
    np.testing.assert_array_equal(mesh.vertices, 20 * TETRA + 10)
    assert volume(mesh) == pytest.approx(200 if name in ("a.obj", "a.off") else 8000 / 6)


def test_a_long_su2_file_with_windows_line_endings(read):
    points = np.random.default_rng(0).random((700, 2)) * 20
    rows = numbered(points, 0, "\t{1:.15e}\t{2:.15e}\t{0}\n")
    for padding in range(50):  # Some line ending falls on the edge of a buffer.
        text = f"%{'-' * 8120}{'-' * padding}\nNDIME= 2\nNPOIN= 700\n{rows}NELEM= 1\n5 0 1 2 0\n"
        np.testing.assert_allclose(read("a.su2", text.replace("\n", "\r\n")).vertices, points)


WRITTEN = (
    "a.vtk a.vtu gmsh.msh ansys.msh a.ply a.stl a.meshb a.mesh a.xml a.avs a.dat a.mdpa a.vol "
    "a.vol.gz a.post a.ugrid a.lb8.ugrid a.f3grid a.nas a.inp a.su2 a.node"
)


@pytest.mark.parametrize("name", WRITTEN.split())
@pytest.mark.filterwarnings("ignore")
def test_what_meshio_writes(tmp_path, name):
    is_surface = name in ("a.ply", "a.stl")
    # In single precision, this number holds the bytes of a Windows line ending.
    size = float(np.frombuffer(b"\r\n\x80?", "<f4")[0]) if is_surface else 2.0
    cells = {"triangle": [[0, 1, 2]]} if is_surface else {"tetra": [[0, 1, 2, 3]]}
    options = {
        "gmsh.msh": {"file_format": "gmsh"},
        "a.stl": {"binary": True},
    }
    points = (size * TETRA)[: 4 - is_surface]
    meshio.write(tmp_path / name, meshio.Mesh(points, cells), **options.get(name, {}))
    if name in ("a.ugrid", "a.xml"):  # meshio writes the names of NumPy's scalars into these.
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(re.sub(r"np\.\w+\((.*?)\)", r"\1", text))
    mesh = kg.Mesh.read(tmp_path / name)
    np.testing.assert_array_equal(mesh.vertices, points)
    assert volume(mesh) == pytest.approx(size**2 / 2 if is_surface else size**3 / 6)


def test_xdmf_with_its_data_in_another_file(read, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", object())  # meshio imports it, needed or not.
    TETRA.tofile(tmp_path / "points.bin")
    text = f"""<Xdmf Version="3.0"><Domain><Grid><Geometry GeometryType="XYZ">
<DataItem DataType="Float" Dimensions="4 3" Format="Binary" Precision="8"
>{tmp_path / "points.bin"}</DataItem></Geometry><Topology TopologyType="Tetrahedron">
<DataItem DataType="Int" Dimensions="1 4" Format="XML" Precision="8">0 1 2 3</DataItem>
</Topology></Grid></Domain></Xdmf>"""
    np.testing.assert_array_equal(read("a.xdmf", text.replace("\n", "\r\n")).vertices, TETRA)


# Cells that must not be lost.


def vtu(*pieces, appended=None):
    """A file of pieces, each of points and (type, nodes) pairs, as text or with raw data."""
    xml, data = "", b""

    def array(name, values, kind="Int64", width=1):
        nonlocal data
        tag = f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}" '
        if not appended:
            return f'{tag}format="ascii">{words(values)}</DataArray>'
        raw, offset = np.array(values, kind.lower()).tobytes(), len(data)
        if appended == "compressed":
            packed = zlib.compress(raw)
            data += struct.pack("4I", 1, len(raw), len(raw), len(packed)) + packed
        else:
            block = struct.pack("I", len(raw)) + raw
            data += block if appended == "raw" else base64.b64encode(block)
        return f'{tag}format="appended" offset="{offset}"/>'

    for points, cells in pieces:
        xml += f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}"><Points>'
        xml += array("p", points, "Float64", 3) + "</Points><Cells>"
        xml += array("connectivity", [node for _, nodes in cells for node in nodes])
        xml += array("offsets", np.cumsum([len(nodes) for _, nodes in cells]))
        xml += array("types", [number for number, _ in cells]) + "</Cells></Piece>"
    compressor = 'compressor="vtkZLibDataCompressor"' * (appended == "compressed")
    xml = (
        f'<VTKFile type="UnstructuredGrid" version="2.2" {compressor}>'
        f"<UnstructuredGrid>{xml}</UnstructuredGrid>"
    )
    start = f'<AppendedData encoding="{"base64" if appended == "base64" else "raw"}">_'
    tail = start.encode() + data + b"\n</AppendedData>" if appended else b""
    return xml.encode() + tail + b"</VTKFile>"


def legacy(points, cells):
    rows = [number for _, nodes in cells for number in (len(nodes), *nodes)]
    return (
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {len(points)} double\n{words(points)}\nCELLS {len(cells)} {len(rows)}\n"
        f"{words(rows)}\nCELL_TYPES {len(cells)}\n{words([number for number, _ in cells])}\n"
    )


@pytest.mark.parametrize("appended", [None, "raw", "compressed", "base64"])
def test_all_pieces_are_read(read, appended):
    pieces = (CUBE, [(12, range(8))]), ([], []), (TWO_CUBES[8:], [(11, VOXEL)])
    mesh = read("a.vtu", vtu(*pieces, appended=appended))
    np.testing.assert_array_equal(mesh.vertices, TWO_CUBES)
    assert volume(mesh) == pytest.approx(2)


@pytest.mark.parametrize(("name", "write"), [("a.vtk", legacy), ("a.vtu", lambda *p: vtu(p))])
def test_vtk_cells_that_meshio_drops(read, name, write):
    faces = [(7, range(4)), (6, [8, 9, 11, 10]), (8, [4, 5, 7, 6]), (4, range(3)), (2, range(5))]
    solids = [(12, range(8)), (11, np.add(VOXEL, 8))]
    mesh = read(name, write(TWO_CUBES, [*faces, (76, range(6)), *solids]))
    assert volume(mesh) == pytest.approx(2)
    assert inside(mesh, [[2.9, 0.9, 0.1], [1.5, 0.5, 0.5]]).tolist() == [True, False]
    assert mesh._inner.format_version == 1
    assert volume(read(name, write(TWO_CUBES, faces))) == pytest.approx(3)
    with pytest.raises(ValueError, match="VTK type 15"):
        read(name, write(TWO_CUBES, [*solids, (15, range(10))]))


BRICK = "*Element, type=C3D8R\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
ABAQUS = f"*Node\n{numbered(CUBE)}{BRICK}"


def test_abaqus_blocks_comments_and_includes(read, tmp_path):
    (tmp_path / "more1d-2.inp").write_text(numbered(TWO_CUBES[8:], 9), newline="\r\n")
    (tmp_path / "first.inp").write_text(ABAQUS)
    mesh = read(
        "a.inp",
        "*INCLUDE, INPUT=first.inp\n*NODE, INPUT=more1d-2.inp\n*ELEMENT, TYPE=DC3D8\n** second\n"
        f"2,{words(range(9, 17), ',')}\n*ELEMENT, TYPE=SPRINGA\n3,1,9\n*NODE PRINT\nU\n",
    )
    np.testing.assert_array_equal(mesh.vertices, TWO_CUBES)
    assert volume(mesh) == pytest.approx(2)


def test_abaqus_instances_are_in_their_places(read):
    mesh = read(
        "a.inp",
        f"*Part, name=P\n{ABAQUS}*End Part\n*Part, name=Unused\n{ABAQUS}*End Part\n*Assembly\n"
        "*Instance, name=A, part=P\n*End Instance\n"
        "*Instance, name=B, part=P\n2., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance\n"
        "*End Assembly\n",
    )
    turned = TWO_CUBES[8:, [1, 0, 2]] * [-1, 1, 1]
    np.testing.assert_allclose(mesh.vertices, np.vstack([CUBE, turned]), atol=1e-14)
    assert volume(mesh) == pytest.approx(2)


def test_an_abaqus_line_has_its_middle_node_second(read):
    mesh = read("a.inp", "*NODE\n1,0,0\n2,1,0\n3,2,0\n*ELEMENT,TYPE=B22\n1,1,2,3\n")
    assert volume(mesh) == pytest.approx(2)


GRIDS = "BEGIN BULK\n" + numbered(TWO_CUBES, form="GRID,{},,{},{},{}\n")
NASTRAN = GRIDS + "chexa\t1\t1\t1\t2\t3\t4\t5\t6\n\t7\t8\n"


def test_nastran_fields_and_includes(read, tmp_path):
    rows = [["CHEXA*", 2, 1, 9, 10], ["*", 11, 12, 13, 14], ["*", 15, 16]]
    lines = [f"{row[0]:8}" + "".join(f"{x:16}" for x in row[1:]) for row in rows]
    (tmp_path / "more.bdf").write_text("\n".join(lines))
    mesh = read("a.bdf", NASTRAN + "INCLUDE 'more.bdf'\nCQUADX,3,1,1,2,3,4\nENDDATA\n")
    assert volume(mesh) == pytest.approx(2)


TECPLOT = 'VARIABLES = "X", "Y", "Z"\n'
ZONE = "ZONE N=8, E=1, F=FEPOINT, ET=BRICK\n{}1 2 3 4 5 6 7 8\n"


def test_tecplot_zones(read):
    cubes = CUBE, TWO_CUBES[8:], CUBE
    zones = "".join(ZONE.format(numbered(cube, form="{1} {2} {3}\n")) for cube in cubes)
    assert volume(read("a.dat", TECPLOT + zones)) == pytest.approx(2)


def binary_medit(*sections):
    data = struct.pack("5i", 1, 2, 3, 20, 3)
    vertices = 4, 4, b"".join(struct.pack("3di", *point, 0) for point in TETRA)
    for code, count, body in (vertices, (8, 1, struct.pack("5i", 1, 2, 3, 4, 0)), *sections):
        data += struct.pack("3i", code, len(data) + 12 + len(body), count) + body
    return data + struct.pack("2i", 54, 0)


def test_binary_medit_may_lose_only_lower_cells(read):
    assert volume(read("a.meshb", binary_medit((24, 1, bytes(28))))) == pytest.approx(1 / 6)
    with pytest.raises(ValueError, match="TetrahedraP2"):
        read("a.meshb", binary_medit((30, 1, bytes(44))))


SU2 = "NDIME= 2\nNPOIN= 4\n0 0\n1 0\n0 1\n1 1\nNELEM= {}\n5 0 1 2\n5 1 2 3\n"
MEDIT = TEXTS["a.mesh"].format(numbered(TETRA, form=ROWS["a.mesh"]))
REFUSED = [
    ("a.inp", ABAQUS + "*ELEMENT,TYPE=U7\n2,1,2,3\n", "type U7"),
    ("a.inp", ABAQUS + "*ELGEN\n1,2,8,1\n", "ELGEN"),
    ("a.inp", "*SYSTEM\n1,0,0\n" + ABAQUS, "SYSTEM"),
    ("a.inp", "*INCLUDE,INPUT=a.inp\n", "includes itself"),
    ("a.inp", ABAQUS + "*INCLUDE,INPUT=gone.inp\n", "includes gone.inp"),
    ("a.inp", ABAQUS.replace("7, 8", "7, 9"), "node 9"),
    ("a.bdf", NASTRAN + "CHEXA1,2,1,9,10,11,12,13,14\n,15,16\n", "CHEXA1"),
    ("a.bdf", NASTRAN + "CTETRA,2,1,9,10,11,13,,12\n", "nodes left out"),
    ("a.bdf", NASTRAN + "GRID,17,5,1.,0.,0.\n", "coordinate system 5"),
    ("a.mesh", MEDIT.replace("End", "HexahedraQ2\n1\n1 2 3"), "HexahedraQ2"),
    ("a.mesh", MEDIT.replace("Tetrahedra\n1", "Tetrahedra\n2"), "2 Tetrahedra have 5 numbers"),
    ("a.su2", SU2.format(1), "NELEM= 1, but 2 lines"),
    ("a.su2", SU2.format(3), "NELEM= 3, but 2 lines"),
    ("a.su2", 2 * SU2.format(2), "2 zones"),
    ("a.dat", TECPLOT + ZONE.format(""), "ends before"),
    ("a.mdpa", "Begin Nodes\n2 0 0 0\n1 1 0 0\nEnd Nodes\n", "node 2 where"),
    ("a.msh", "(2 2)\n(12 (2 1 1 1 1))\n", "by their faces"),
    ("a.off", "OFF\n", "ends before"),
    ("a.vtu", vtu((CUBE, [(70, range(6))])), "6 nodes"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSED, ids=[row[2] for row in REFUSED])
def test_a_refusal_names_its_cause(read, name, content, cause):
    with pytest.raises(ValueError, match=f"cannot read .*{name} as a mesh .*{cause}"):
        read(name, content)


# Polygons.


@pytest.mark.parametrize("turn", [1, -1])
def test_concave_polygons_of_mixed_sizes(turn):
    u = [(0, 0), (1.5, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)]
    tilt = np.array([[0.6, 0, 0.8], [0, 1, 0]])
    for start in range(9):
        rows = [np.roll(range(9), start)[::turn].tolist(), [2, 9, 3]]
        mesh = kg.Mesh(np.array([*u, (4, 0)]) @ tilt, {"polygon": rows})
        assert volume(mesh) == pytest.approx(6)
        assert inside(mesh, [[1.5, 1.5], [2.5, 1.9]] @ tilt).tolist() == [False, True]


def test_a_polygon_must_not_cross_itself():
    with pytest.raises(ValueError, match="sides cross"):
        kg.Mesh([[0, 0], [2, 2], [2, 0], [0, 1]], {"polygon": [range(4)]})


# Curved cells. Each digit is a corner, and a node lies at the mean of its digits.

HEX_EDGES, WEDGE_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37", "01 12 20 34 45 53 03 14 25"
WEDGE, PYRAMID = CUBE[[0, 1, 3, 4, 5, 7]], CUBE[:5]
CURVED = {
    "triangle6": (TETRA[:3, :2], "01 12 20"),
    "quad8": (CUBE[:4, :2], "01 12 23 30"),
    "quad9": (CUBE[:4, :2], "01 12 23 30 02"),
    "tetra10": (TETRA, "01 12 20 03 13 23"),
    "pyramid13": (PYRAMID, "01 12 23 30 04 14 24 34"),
    "wedge15": (WEDGE, WEDGE_EDGES),
    "wedge18": (WEDGE, WEDGE_EDGES + " 04 15 23"),
    "hexahedron20": (CUBE, HEX_EDGES),
    "hexahedron27": (CUBE, HEX_EDGES + " 07 16 05 36 02 46 06"),
    "VTK_LAGRANGE_TRIANGLE": (TETRA[:3, :2], "001 011 112 122 220 200 012"),
    "VTK_LAGRANGE_TETRAHEDRON": (TETRA, "01 12 20 03 13 23"),
    "VTK_LAGRANGE_HEXAHEDRON": (CUBE, HEX_EDGES + " 07 16 05 36 02 46 06"),
}


def straight_nodes(name):
    corners, middles = CURVED[name]
    return np.vstack([corners, *(corners[list(map(int, m))].mean(0) for m in middles.split())])


def bend(points, thickness=1.0):
    """A quadratic shear, which keeps volumes and has its crest between the nodes."""
    bent = np.array(points, float)
    bent[:, 1] = thickness * bent[:, 1] + 0.8 * (bent[:, 0] - 0.25) ** 2
    return bent


@pytest.mark.parametrize("name", CURVED)
@pytest.mark.parametrize("thickness", [1, 1e-3])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_curved_cell_has_its_own_shape(name, thickness, shuffled):
    corners, nodes, rng = CURVED[name][0], straight_nodes(name), np.random.default_rng(0)
    row = np.arange(len(nodes))
    if shuffled and thickness == 1:
        row[len(corners) :] = np.roll(row[len(corners) :], 1)
    mesh, hull = kg.Mesh(bend(nodes, thickness), {name: [row]}), ConvexHull(corners)
    assert volume(mesh) == pytest.approx(thickness * hull.volume, rel=1e-9)
    x = rng.uniform(-0.1, 1.1, (500, corners.shape[1]))
    expected = (x @ hull.equations[:, :-1].T + hull.equations[:, -1] <= 0).all(axis=1)
    np.testing.assert_array_equal(inside(mesh, bend(x, thickness)), expected)
    assert inside(mesh, mesh.vertices).all()


def test_a_model_on_straight_and_curved_cells(tmp_path):
    # A square with a parabolic bulge of area 4/3, which reaches beyond all vertices, and another.
    points = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 3), (0, 1)]
    points = np.array([*points, (0, -2), (2, -2), (1, -2), (2, -1), (0, -1)], float)
    points[[2, 5, 6], 1] += [1, 0.5, 0.5]
    mesh = kg.Mesh(points, {"quad8": [range(8), [8, 9, 1, 0, 10, 11, 4, 12]]})
    assert [len(cells) for cells in mesh._inner._body.curved] == [1]
    model = kg.interpolate(lambda x: 1 + x[:, 0], [mesh], level=99)
    assert kg.interpolate(lambda x: np.ones(len(x)), [mesh], level=1).integral() == pytest.approx(
        4 + 5 + 4 / 3
    )
    model.save(tmp_path / "a.npz")
    for m in (model, kg.load(tmp_path / "a.npz")):
        assert m([1.25, 3.56]) == pytest.approx(2.25, abs=0.05)
        assert np.isnan(m([1.25, 3.57], outside="nan"))
    np.testing.assert_allclose(
        mesh._inner.clip(np.array([[1.25, 4], [1, 1], [3, -1]])),
        [[1.25, 3.5625], [1, 1], [2, -1]],
        atol=1e-4,
    )
    assert inside(mesh, mesh._inner.chart.from_unit(mesh._inner.corners.reshape(-1, 2))).all()


def test_a_curved_surface_in_space():
    x, y = straight_nodes("quad9").T
    mesh = kg.Mesh(np.column_stack([x, y, x**2]), {"quad9": [range(9)]})
    assert volume(mesh) == pytest.approx(np.sqrt(5) / 2 + np.arcsinh(2) / 4)
    assert inside(mesh, [[0.3, 0.6, 0.09], [0.3, 0.6, 0.3]]).tolist() == [True, False]


def test_no_gap_between_many_curved_cells():
    grid = np.indices((13, 13, 13)).reshape(3, -1).T
    offsets = (2 * straight_nodes("hexahedron27")).astype(int)
    starts = np.array(list(itertools.product(range(0, 12, 2), repeat=3)))
    mesh = kg.Mesh(bend(grid / 12), {"hexahedron27": (starts[:, None] + offsets) @ [169, 13, 1]})
    x = np.random.default_rng(0).integers(0, 37, (2000, 3)) / 36
    assert inside(mesh, bend(x)).all()
    assert volume(mesh) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "version"), [("triangle6", 1), ("polygon", 2), ("VTK_LAGRANGE_TRIANGLE", 2)]
)
def test_new_kinds_of_cell_need_the_second_format(tmp_path, name, version):
    row = [0, 3, 1, 4, 2, 5] if name == "polygon" else range(6)
    mesh = kg.Mesh(straight_nodes("triangle6"), {name: [row]})
    assert mesh._inner.format_version == version
    kg.interpolate(lambda x: np.ones(len(x)), [mesh], level=1).save(tmp_path / "a.npz")
    assert kg.load(tmp_path / "a.npz").integral() == pytest.approx(0.5)
