"""Reading VTK files. meshio decodes their arrays, but would drop pieces and some types of cell."""

import base64
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.domains.meshfiles.guarded import read_copy
from kernelgrid._inputs.domains.meshfiles.parts import MeshPart, from_meshio, joined
from kernelgrid._inputs.domains.meshfiles.text import plain, read_text

_POLYGON = 7
"""VTK's number for a polygon, which may have any number of nodes."""

_TYPES = {
    3: "line",
    5: "triangle",
    _POLYGON: "polygon",
    8: "pixel",
    9: "quad",
    10: "tetra",
    11: "voxel",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
    21: "line3",
    22: "triangle6",
    23: "quad8",
    24: "tetra10",
    25: "hexahedron20",
    26: "wedge15",
    27: "pyramid13",
    28: "quad9",
    29: "hexahedron27",
    32: "wedge18",
    34: "triangle7",
    35: "line4",
    68: "VTK_LAGRANGE_CURVE",
    69: "VTK_LAGRANGE_TRIANGLE",
    70: "VTK_LAGRANGE_QUADRILATERAL",
    71: "VTK_LAGRANGE_TETRAHEDRON",
    72: "VTK_LAGRANGE_HEXAHEDRON",
    73: "VTK_LAGRANGE_WEDGE",
    74: "VTK_LAGRANGE_PYRAMID",
}
"""The types of cell that are read, by VTK's number."""

_CHAINS = {4: ("line", 2), 6: ("triangle", 3)}
"""Polylines and triangle strips, with the type and the number of nodes of their links."""

_UNREAD_DIMENSIONS = {0: 0, 1: 0, 2: 0, 30: 2, 36: 2, 75: 1, 76: 2, 77: 2}
"""The dimensions of the types that are not read. Any other is taken to be solid."""

_UNREAD_NAMES = {
    42: "polyhedron",
    15: "prism",
    16: "prism",
    **dict.fromkeys(range(75, 82), "Bezier"),
}
"""What users call the more common of the types that are not read."""

_LEGACY_READS = [1, 3, 5, 9, 10, 12, 13, 14, 21, 22, 23, 24, 25, 28, 29]
"""The types that meshio reads rightly, and faster than polygons, from a legacy file."""

_DUPLICATE_CELL = 1
"""The bit of the array vtkGhostType that marks a cell which another piece owns."""

_ARRAYS = {
    "points": "Points/DataArray",
    "connectivity": "Cells/DataArray[@Name='connectivity']",
    "offsets": "Cells/DataArray[@Name='offsets']",
    "types": "Cells/DataArray[@Name='types']",
    "ghosts": "CellData/DataArray[@Name='vtkGhostType']",
}
"""Where a piece holds the arrays that make its geometry."""

_ONE_VERTEX = """<Piece NumberOfPoints="1" NumberOfCells="1">
<Points><DataArray type="Float64" NumberOfComponents="3">0 0 0</DataArray></Points>
<Cells><DataArray type="Int64" Name="connectivity">0</DataArray>
<DataArray type="Int64" Name="offsets">1</DataArray>
<DataArray type="Int64" Name="types">1</DataArray></Cells></Piece>"""
"""The least piece that meshio accepts, for a file whose field data are all that matters."""


def read_legacy(path: Path) -> MeshPart:
    """Read a .vtk file."""
    text = read_text(path)
    data = path.read_bytes() if text is None else plain(text).encode()
    header = re.search(rb"(?i)\n[ \t]*CELL_TYPES +(\d+)[ \t\r]*\n", data)
    if header is None:  # Structured grids are alike in all versions, but meshio needs an old one.
        return from_meshio(read_copy({path.name: data.replace(b"Version 5.1", b"Version 4.2", 1)}))
    count, start = int(header[1]), header.end()
    if text is None:
        types = np.frombuffer(data, ">i4", count, start).astype(np.int64)
        polygons, rest = np.full(count, _POLYGON, ">i4").tobytes(), data[start + 4 * count :]
    else:
        words = data[start:].split(maxsplit=count)
        types = np.array(words[:count]).astype(np.int64)
        polygons, rest = b"%d " % _POLYGON * count, b"\n" + b"".join(words[count:])
    if np.isin(types, _LEGACY_READS).all():
        return from_meshio(read_copy({path.name: data}))
    # As polygons, cells of all types come back in their order with all their nodes.
    rest = re.split(rb"(?i)\n\s*(?:POINT|CELL)_DATA", rest, maxsplit=1)[0] + b"\n"
    points, blocks, _ = from_meshio(read_copy({path.name: data[:start] + polygons + rest}))
    sizes = np.concatenate([np.full(len(nodes), nodes.shape[1]) for _, nodes in blocks])
    connectivity = np.concatenate([nodes.ravel() for _, nodes in blocks])
    return _part(points, connectivity, sizes.cumsum(), types)


def read_xml(path: Path) -> MeshPart:
    """Read a .vtu file with all its pieces."""
    root = _parsed(path)
    pieces = root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise ValueError("it has no Piece of an UnstructuredGrid")
    # meshio hands field data back as they are, so the arrays are passed off as such.
    copy = Element(root.tag, {key: value for key, value in root.items() if key != "version"})
    grid = ElementTree.SubElement(copy, "UnstructuredGrid")
    grid.append(ElementTree.fromstring(_ONE_VERTEX))
    fields = ElementTree.SubElement(grid, "FieldData")
    for (k, piece), (name, place) in itertools.product(enumerate(pieces), _ARRAYS.items()):
        size = piece.get("NumberOfPoints" if name == "points" else "NumberOfCells", "")
        if (array := piece.find(place)) is not None and int(size):
            array.set("Name", f"{name} {k}")
            if array.get("format", "ascii") == "ascii":
                array.text = plain(array.text or "")
            fields.append(array)
    arrays = read_copy({path.name: ElementTree.tostring(copy)}).field_data
    parts = []
    for k, piece in enumerate(pieces):
        if not (count := int(piece.attrib["NumberOfPoints"])):
            continue
        connectivity, ends, types, ghosts = (
            np.ravel(arrays.get(f"{name} {k}", [])).astype(np.int64) for name in list(_ARRAYS)[1:]
        )
        if not len(ends) == len(types) == int(piece.attrib["NumberOfCells"]):
            raise ValueError(
                f"a piece announces {piece.get('NumberOfCells')} cells, not {len(ends)}"
            )
        if len(pieces) > 1 and len(ghosts):
            types[ghosts & _DUPLICATE_CELL > 0] = 0
        points = arrays[f"points {k}"]
        parts.append(_part(points.reshape(count, points.shape[1]), connectivity, ends, types))
    return joined(parts)


def _parsed(path: Path) -> Element:
    """The XML of a file, with appended data moved into the arrays that they belong to."""
    data = path.read_bytes()
    appendix = re.search(rb"<AppendedData([^>]*)>\s*_", data)
    if appendix is None:
        return ElementTree.fromstring((read_text(path) or "").lstrip())
    root = ElementTree.fromstring(
        data[: appendix.start()].decode("utf-8-sig", "replace") + "</VTKFile>"
    )
    data = data[appendix.end() : data.rindex(b"</AppendedData")]
    arrays = root.findall(".//*[@format='appended']")
    starts = sorted({int(array.attrib["offset"]) for array in arrays})
    stops = dict(itertools.pairwise([*starts, len(data)]))
    for array in arrays:
        start = int(array.attrib["offset"])
        block = data[start : stops[start]]
        array.text = (_encoded(block, root) if b"raw" in appendix[1] else block).decode()
        array.set("format", "binary")
    return root


def _encoded(block: bytes, root: Element) -> bytes:
    """A raw array in base64. The header of a compressed one is encoded on its own."""
    if not root.get("compressor"):
        return base64.b64encode(block)
    width = 8 if root.get("header_type") == "UInt64" else 4
    is_big = root.get("byte_order") == "BigEndian"
    # The header holds the number of chunks, two sizes, and a size for each chunk.
    split = width * (3 + int.from_bytes(block[:width], "big" if is_big else "little"))
    return base64.b64encode(block[:split]) + base64.b64encode(block[split:])


def _part(points: Floats, connectivity: Ints, ends: Ints, types: Ints) -> MeshPart:
    """The cells by type, from the nodes of all in turn and the position where each one ends."""
    cells, unread = [], []
    for number, nodes in _blocks(connectivity, ends, types):
        if number in _TYPES:
            cells.append((_TYPES[number], nodes))
        elif number in _CHAINS:
            name, size = _CHAINS[number]
            links = np.arange(nodes.shape[1] - size + 1)[:, None] + np.arange(size)
            cells.append((name, nodes[:, links].reshape(-1, size)))
        else:
            label = f"{_UNREAD_NAMES.get(number, '')} (VTK type {number})".strip()
            unread.append((_UNREAD_DIMENSIONS.get(number, 3), label))
    return MeshPart(points, cells, tuple(unread))


def _blocks(connectivity: Ints, ends: Ints, types: Ints) -> Iterator[tuple[int, Ints]]:
    """The nodes of the cells of each type and size, with the types in the order of the file."""
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any() or sizes.sum() != len(connectivity):
        raise ValueError(f"its offsets do not rise to {len(connectivity)}, the number of nodes")
    for number in types[np.sort(np.unique(types, return_index=True)[1])]:
        for size in np.unique(sizes[types == number]):
            chosen = ends[(types == number) & (sizes == size)]
            yield int(number), connectivity[chosen[:, None] + np.arange(-size, 0)]
