"""Reading Abaqus input files, of which meshio takes only one block of nodes and no assembly."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kernelgrid._inputs.domains.meshfiles.guarded import Lines, read
from kernelgrid._inputs.domains.meshfiles.parts import MeshPart, from_meshio, joined
from kernelgrid._inputs.domains.meshfiles.text import plain, with_includes

_INCLUDE = re.compile(
    r"(?im)^[ \t]*(?:\*INCLUDE[ \t]*|(?P<kept>\*(?:NODE|ELEMENT)[ \t]*(?:,.*)?))"
    r",[ \t]*INPUT[ \t]*=(?P<file>[^,\n]+)(?P<options>.*)"
)
"""A statement that takes its lines from another file."""

_UNREAD_KEYWORDS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
"""The keywords that generate or move nodes and elements."""

_SOLID = r"(?:DC|AC|C|COH|EC|Q)3D|C?SC|CSS"
"""How the names of solid elements begin. The number of nodes follows."""

_SURFACE = r"CP[ES]G?|[CD]?C?G?AX|(?:DC|AC|COH)2D|(?:SF)?M3D|R3D|D?S|STRI"
"""How the names of plane and shell elements begin. The number of nodes follows."""

_STAND_INS = {
    rf"(?:{_SOLID})4": "C3D4",
    rf"(?:{_SOLID})6": "C3D6",
    rf"(?:{_SOLID})8": "C3D8",
    rf"(?:{_SOLID})10": "C3D10",
    rf"(?:{_SOLID})15": "C3D15",
    rf"(?:{_SOLID})20": "C3D20",
    rf"(?:{_SURFACE})3": "S3",
    rf"(?:{_SURFACE})4": "S4",
    rf"(?:{_SURFACE})65?": "STRI65",
    rf"(?:{_SURFACE})8": "S8R",
    rf"(?:{_SURFACE})9": "S9R5",
    r"(?:T|R|RB)[23]D2|(?:B|PIPE)[23][13]": "T3D2",
    r"T[23]D3|(?:B|PIPE)[23]2": "T3D3",
}
"""For each pattern of element names, an element with the same nodes that meshio knows."""

_WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|JOINT|GAP|DCOUP|HEATCAP")
"""How the names of elements begin that are points or links, and no part of a body."""


@dataclass
class _Scope:
    """The lines of a part, an instance or the model itself, each of which numbers its nodes."""

    nodes: list[str] = field(default_factory=list)
    elements: list[tuple[str, list[str]]] = field(default_factory=list)
    placement: list[str] = field(default_factory=list)


def read_abaqus(path: Path) -> MeshPart:
    """Read an .inp file. Its vertices are those of each instance in turn, and then the rest."""
    model = scope = _Scope()
    parts: dict[str, _Scope] = {}
    instances: list[_Scope] = []
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n", "", plain(with_includes(path, _INCLUDE)).upper())
    for block in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        keyword, options, lines = _statement(block)
        moves = (keyword == "SYSTEM" and lines) or (
            keyword == "NODE" and options.get("SYSTEM", "R") != "R"
        )
        if keyword in _UNREAD_KEYWORDS or moves:
            raise ValueError(
                f"it generates or moves nodes or elements with *{block.splitlines()[0]}, but all "
                "must be listed in global Cartesian coordinates"
            )
        if keyword == "PART":
            scope = parts[options["NAME"]] = _Scope()
        elif keyword == "INSTANCE":
            if (part := parts.get(options.get("PART", ""))) is None:
                raise ValueError(f"it does not define the part of *{block.splitlines()[0]}")
            instances.append(scope := _Scope([*part.nodes], [*part.elements], lines))
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            scope = model
        elif keyword == "NODE":
            scope.nodes += lines
        elif keyword == "ELEMENT" and lines:
            scope.elements.append((options["TYPE"], lines))
    return joined([_part(scope) for scope in [*(instances or parts.values()), model]])


def _statement(block: str) -> tuple[str, dict[str, str], list[str]]:
    """The keyword, the options and the data lines of one statement."""
    head, *lines = (line for line in map(str.strip, f"*{block}".splitlines()) if line)
    while head.endswith(",") and lines and "=" in lines[0]:
        head += lines.pop(0)
    keyword, *options = re.sub(r'[\s"*]', "", head).split(",")
    return keyword, {key: value for key, _, value in (o.partition("=") for o in options)}, lines


def _part(scope: _Scope) -> MeshPart:
    """The nodes and elements of one scope, in their place in the assembly."""
    # Coordinates that are left out are zero, and a normal may follow the third.
    rows = [line.rstrip(", ").split(",")[:4] for line in scope.nodes]
    width = max(map(len, rows), default=0)
    deck = ["*NODE"]
    deck += [",".join([x.strip() or "0" for x in row] + ["0"] * (width - len(row))) for row in rows]
    unread = []
    for name, lines in scope.elements:
        known = [new for old, new in _STAND_INS.items() if re.match(rf"(?:{old})(?![\dV])", name)]
        if known:
            deck += [f"*ELEMENT,TYPE={known[0]}", *lines]
        elif not _WITHOUT_EXTENT.match(name):
            unread.append((3, name))
    try:
        points, cells, _ = from_meshio(read(Lines("\n".join(deck)), "abaqus"))
    except KeyError as error:
        raise ValueError(f"an element uses the node {error.args[0]}, which is not listed") from None
    # Abaqus lists the middle node of a line between its ends.
    cells = [(name, nodes[:, [0, 2, 1]] if name == "line3" else nodes) for name, nodes in cells]
    return _placed(MeshPart(points, cells, tuple(unread)), scope.placement)


def _placed(part: MeshPart, lines: list[str]) -> MeshPart:
    """Shift an instance by its first line, and turn it about the axis in its second."""
    from scipy.spatial.transform import Rotation

    if not lines or not len(part.points):
        return part
    shift, *turns = (
        np.array([float(x.strip() or 0) for x in line.rstrip(", ").split(",")]) for line in lines
    )
    dim = part.points.shape[1]
    points = np.pad(part.points, ((0, 0), (0, 3 - dim))) + np.pad(shift, (0, 3 - len(shift)))
    for turn in turns:
        start, axis, degrees = turn[:3], turn[3:6] - turn[:3], turn[6]
        rotation = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
        points = start + rotation.apply(points - start)
    return part._replace(points=points if points[:, dim:].any() else points[:, :dim])
