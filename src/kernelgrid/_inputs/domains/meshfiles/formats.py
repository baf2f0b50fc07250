"""The formats that meshio reads rightly once their files are tidied or checked."""

import re
from pathlib import Path

import numpy as np

from kernelgrid._base.extras import require
from kernelgrid._inputs.domains.cells import dimension
from kernelgrid._inputs.domains.meshfiles.guarded import Lines, read, read_copy
from kernelgrid._inputs.domains.meshfiles.parts import MeshPart, from_meshio, joined
from kernelgrid._inputs.domains.meshfiles.text import plain, read_text

_MEDIT_WIDTHS = {
    "Vertices": (3, 4),
    "Edges": (3,),
    "Triangles": (4,),
    "Quadrilaterals": (5,),
    "Tetrahedra": (5,),
    "Pyramids": (6,),
    "Prisms": (7,),
    "Hexahedra": (9,),
    "Hexaedra": (9,),
}
"""The sections of a Medit file that meshio reads, and how many numbers an entry may have."""

_MEDIT_CELLS = {
    3: re.compile(r"(?i)(?:Tetrahedra|Prisms|Pentahedra|Pyramids|Hexah?edra|Polyhedra)([PQ]\d)?"),
    2: re.compile(r"(?i)(?:Triangles|Quadrilaterals|Quadrangles|Polygons)([PQ]\d)?"),
    1: re.compile(r"(?i)Edges(P\d)?"),
}
"""The sections of a Medit file that hold cells, by their dimension."""


def _text(path: Path, comment: str = "") -> str:
    """The plain text of a file that must be text, without blank lines and the given comments."""
    if (text := read_text(path)) is None:
        raise ValueError(f"{path.name} is binary, but text was expected")
    text = re.sub(f"{comment}.*", "", plain(text)) if comment else plain(text)
    if not (text := "\n".join(filter(None, map(str.strip, text.split("\n"))))):
        raise ValueError(f"{path.name} is empty")
    return text + "\n"


def read_any(path: Path) -> MeshPart:
    """Read a file that may be text or binary."""
    text = read_text(path)
    return from_meshio(read(path) if text is None else read_copy({path.name: plain(text)}))


def read_in_place(path: Path) -> MeshPart:
    """Read an XML file where it is, as it may name others; failing that, read its plain text."""
    try:
        return from_meshio(read(path))
    except SyntaxError:
        return read_any(path)


def read_su2(path: Path) -> MeshPart:
    """Read an SU2 file, which must hold one zone and as many lines as it announces."""
    text = re.sub(r"[ \t]+=", "=", _text(path, "%"))
    if (zones := text.count("NPOIN=")) > 1:
        raise ValueError(f"it has {zones} zones, but one was expected")
    for section in re.finditer(r"(NELEM|NPOIN)=\s*(\d+).*\n([^A-Z]*(?:E[-+\d][^A-Z]*)*)", text):
        if (found := section[3].count("\n")) != int(section[2]):
            raise ValueError(f"it announces {section[1]}= {section[2]}, but {found} lines follow")
    return from_meshio(read_copy({path.name: text}))


def read_tetgen(path: Path) -> MeshPart:
    """Read a pair of .node and .ele files."""
    files = [path.with_suffix(suffix) for suffix in (".node", ".ele")]
    return from_meshio(read_copy({f.name: _text(f, "#").replace("\t", " ") for f in files}))


def read_off(path: Path) -> MeshPart:
    """Read an OFF file, whose faces must be triangles."""
    lines = [line.split() for line in _text(path, "#").splitlines()]
    if len(lines) < 2:
        raise ValueError("it ends before the numbers of its vertices and faces")
    return from_meshio(read_copy({path.name: "\n".join(map(" ".join, lines)) + "\n"}))


def read_obj(path: Path) -> MeshPart:
    """Read an OBJ file, without the weights or colours that meshio takes for coordinates."""
    lines = [line.split() for line in _text(path, "#").replace("\\\n", " ").splitlines()]
    kept = [words[:4] if words[0] == "v" else words for words in lines if words[0] in ("v", "f")]
    part = from_meshio(read(Lines("\n".join(map(" ".join, kept))), "obj"))
    has_surfaces = any(words[0] == "surf" for words in lines)
    return part._replace(unread=((2, "free-form surface"),) if has_surfaces else ())


def read_tecplot(path: Path) -> MeshPart:
    """Read all zones of a Tecplot file. A zone that repeats a mesh, as for a time step, is one."""
    header, *zones = re.split(r"(?im)^(?=ZONE\b)", _text(path, "(?m)^[ \t]*#"))
    parts = {}
    for zone in zones:
        part = from_meshio(read(Lines(header + zone), "tecplot"))
        parts[part.points.tobytes(), part.cells[0][1].tobytes()] = part
    return joined(list(parts.values()))


def _unread_medit(names: list[str]) -> tuple[tuple[int, str], ...]:
    """Those of the sections of a Medit file that hold cells which meshio does not read."""
    others = [name for name in names if name not in _MEDIT_WIDTHS]
    return tuple(
        (dim, n) for n in others for dim, kind in _MEDIT_CELLS.items() if kind.fullmatch(n)
    )


def _check_medit_section(name: str, count: int, numbers: int) -> None:
    """Refuse a section that does not hold the entries that it announces."""
    expected = [count * width for width in _MEDIT_WIDTHS[name]]
    if numbers not in expected:
        raise ValueError(
            f"its {count} {name} have {numbers} numbers, but {' or '.join(map(str, expected))} "
            "were expected"
        )


def read_medit(path: Path) -> MeshPart:
    """Read a .mesh file, without the sections that meshio does not know."""
    _, *pieces = re.split(r"\n([A-Za-z]\w*)", "\n" + _text(path, "#"))
    kept, filled = [], []
    for name, body in zip(pieces[::2], pieces[1::2], strict=True):
        count, data = [*body.split(maxsplit=1), "", ""][:2]
        if name in ("MeshVersionFormatted", "Dimension"):
            kept.append(f"{name} {count}\n")
        elif count != "0":
            filled.append(name)
            if name in _MEDIT_WIDTHS:
                _check_medit_section(name, int(count), len(data.split()))
                kept.append(f"{name}\n{count}\n{data}\n")
    part = from_meshio(read_copy({path.name: "".join(kept)}))
    return part._replace(unread=_unread_medit(filled))


def read_medit_binary(path: Path) -> MeshPart:
    """Read a .meshb file, and note the cells that meshio skips."""
    part, data = from_meshio(read(path)), path.read_bytes()
    codes = require("meshio.medit._medit_internal", "mesh").medit_codes

    def number(start: int, size: int = 4) -> int:
        return int.from_bytes(data[start : start + size], "little" if data[0] else "big")

    # After the byte order and the version, each section has its code and the place of the next.
    names, start, size = [], 8, 8 if number(4) >= 3 else 4
    while start < len(data):
        if number(start) in codes and number(start + 4 + size, 8 if number(4) >= 4 else 4):
            names.append(codes[number(start)][0].removeprefix("Gmf"))
        start = following if (following := number(start + 4, size)) > start else len(data)
    return part._replace(unread=_unread_medit(names))


def read_msh(path: Path) -> MeshPart:
    """Read a file of Gmsh or of Fluent, which share their ending."""
    text = read_text(path)
    data = path.read_bytes() if text is None else plain(text).encode()
    for section in ("Nodes", "Elements"):
        if (count := data.count(f"\n$End{section}".encode())) > 1:
            raise ValueError(f"it has {count} sections ${section}, but one was expected")
    if data.lstrip().startswith(b"("):
        # A zone of cells lists no nodes if its header closes at once, or if its type is 0 (mixed).
        zone = rb"\(\s*(?:20|30)?12\s*\(\s*[1-9a-fA-F]\w*\s[\w\s]*(?:\)\s*\)|\s0\s*\))"
        if re.search(zone, data):
            raise ValueError("it gives cells by their faces, as Fluent does, not by their nodes")
    part = from_meshio(read_copy({path.name: data}))
    # Gmsh's format 2 repeats a cell for each physical group that it belongs to.
    cells = []
    for name in dict.fromkeys(name for name, _ in part.cells):
        nodes = np.concatenate([block for other, block in part.cells if other == name])
        if re.search(rb"\$MeshFormat\s+2", data):
            nodes = nodes[np.sort(np.unique(nodes, axis=0, return_index=True)[1])]
        cells.append((name, nodes))
    return part._replace(cells=cells)


def read_kratos(path: Path) -> MeshPart:
    """Read an .mdpa file, whose nodes meshio takes to be numbered in order."""
    text = _text(path, "//")
    blocks = re.findall(r"(?ms)^Begin Nodes\n(.*?)^End Nodes", text)
    if len(blocks) != 1:
        raise ValueError(f"it has {len(blocks)} complete blocks of nodes, but one was expected")
    for expected, line in enumerate(blocks[0].splitlines(), 1):
        if int(found := line.split()[0]) != expected:
            raise ValueError(f"it has the node {found} where the number {expected} was expected")
    if "Begin Elements" in text:  # meshio may take a face with four nodes for a tetrahedron.
        text = re.sub(r"(?ms)^Begin Conditions.*?^End Conditions\n", "", text)
    return from_meshio(read_copy({path.name: text}))


def read_permas(path: Path) -> MeshPart:
    """Read a PERMAS file of linear cells, as meshio mistakes the corners of the others."""
    if (count := len(re.findall(r"(?im)^\$COOR", read_text(path) or ""))) > 1:
        raise ValueError(f"it has {count} blocks $COOR, but one was expected")
    part = read_any(path)
    unread = tuple((dimension(name), name) for name, _ in part.cells if name[-1].isdigit())
    return part._replace(unread=unread)
