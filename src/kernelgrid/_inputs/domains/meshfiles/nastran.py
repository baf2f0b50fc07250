"""Reading Nastran bulk data, of which meshio skips the cards that it does not recognise."""

import re
from collections.abc import Iterator
from pathlib import Path

from kernelgrid._inputs.domains.meshfiles.guarded import Lines, read
from kernelgrid._inputs.domains.meshfiles.parts import MeshPart, from_meshio
from kernelgrid._inputs.domains.meshfiles.text import plain, with_includes

_INCLUDE = re.compile(r"""(?im)^[ \t]*INCLUDE[ \t]+(?P<file>'[^']+'|"[^"]+"|\S+)""")
"""A statement that takes its lines from another file."""

_FIELD, _DATA_END = 8, 72
"""The width of a small field, and the column where the data of a line in fixed format end."""

_ELEMENTS = {
    **{key: {2: "CROD"} for key in ["CBAR", "CBEAM", "CROD", "CTUBE", "CBUSH", "CBUSH1D", "CGAP"]},
    **{key: {3: "CTRIA3"} for key in ["CTRIA3", "CTRIAR"]},
    **{key: {4: "CQUAD4"} for key in ["CQUAD4", "CQUADR", "CSHEAR"]},
    **{key: {4: "CQUAD4", 8: "CQUAD8", 9: "CQUAD9"} for key in ["CQUAD", "CQUAD9"]},
    **{key: {5: "CPYRA", 13: "CPYRA"} for key in ["CPYRA", "CPYRAM"]},
    "CTRIA6": {3: "CTRIA3", 6: "CTRIA6"},
    "CTRAX6": {6: "CTRAX6"},
    "CTRIAX6": {6: "CTRIAX6"},
    "CQUAD8": {4: "CQUAD4", 8: "CQUAD8"},
    "CTETRA": {4: "CTETRA", 10: "CTETRA"},
    "CPENTA": {6: "CPENTA", 15: "CPENTA"},
    "CHEXA": {8: "CHEXA", 20: "CHEXA"},
}
"""For each element card and each number of nodes that it may have, the card that meshio gets."""

_OTHER_ELEMENTS = {
    3: re.compile(r"CI?(?:HEX|PENT|TET|PYR|WEDGE)|CHAC|CGASK"),
    2: re.compile(r"C(?:QUAD|QD|QAX|TR[IAM]|TAX|PLST|[QT]PST)"),
    1: re.compile(r"C(?:ONROD|BEND|BEAM|BAR|ROD)"),
}
"""How the names of the other element cards begin, by their dimension."""


def read_nastran(path: Path) -> MeshPart:
    """Read a .bdf, .nas or .fem file."""
    deck, unread = ["BEGIN BULK", "PARAM"], set()
    systems, default_system = set(), ""
    for name, *fields in _cards(plain(with_includes(path, _INCLUDE)).upper()):
        fields += [""] * _FIELD
        if name == "GRID":
            systems.add(fields[1])
            deck.append(",".join([name, fields[0], "", *(x or "0" for x in fields[2:5])]))
        elif name == "GRDSET":
            default_system = fields[1]
        elif name in _ELEMENTS and (card := _element(name, fields)):
            deck.append(card)
        elif name.startswith(("=", "BEGIN", "EGRID", "SPCG")):
            raise ValueError(f"it has a card {name}, but all of one model must be written out")
        else:
            label = f"{name} (with some nodes left out)" if name in _ELEMENTS else name
            unread |= {(dim, label) for dim, start in _OTHER_ELEMENTS.items() if start.match(name)}
    if local := sorted({int(system or default_system or 0) for system in systems} - {0}):
        raise ValueError(
            f"it has GRID points in the coordinate system {local[0]}, but all must be in the basic "
            "system 0"
        )
    try:
        mesh = read(Lines("\n".join([*deck, "ENDDATA\n"])), "nastran")
    except KeyError as error:
        raise ValueError(f"an element uses the GRID {error.args[0]}, which is not listed") from None
    return from_meshio(mesh)._replace(unread=tuple(sorted(unread)))


def _element(name: str, fields: list[str]) -> str | None:
    """An element card with its nodes alone, or None if only some of the middle ones are there."""
    nodes = fields[2 : 2 + max(_ELEMENTS[name])]
    while nodes and nodes[-1] in ("", "0"):
        nodes.pop()
    if len(nodes) not in _ELEMENTS[name] or {"", "0"} & set(nodes):
        return None
    return ",".join([_ELEMENTS[name][len(nodes)], fields[0], "", *nodes])


def _cards(text: str) -> Iterator[list[str]]:
    """The name and the fields of each card of the bulk data, whatever its format."""
    bulk = re.split(r"(?m)^[ \t]*BEGIN +BULK.*", text, maxsplit=1)[-1]
    card: list[str] = []
    for whole in re.split(r"(?m)^[ \t]*ENDDATA", bulk, maxsplit=1)[0].splitlines():
        line = whole.partition("$")[0].expandtabs(_FIELD).rstrip()
        if not line or line.startswith(("#", "//")):
            continue
        name, fields = _fields(line)
        if not name or name[0] in "+*":
            card += fields
            continue
        if card:
            yield card
        card = [name.rstrip("* "), *fields]
    if card:
        yield card


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field of a line, and its data fields without the mark of a continuation."""
    name, *fields = (x.strip() for x in (line.split(",") if "," in line else [line[:_FIELD]]))
    width = 2 * _FIELD if "*" in name else _FIELD
    starts = range(_FIELD, _DATA_END, width)
    if not fields:
        if re.match(r"(?:GRID|C[A-Z]+\d?)\*? +\S", name):
            raise ValueError(f"the line {line!r} has neither commas nor fields of 8 columns")
        return name, [line[start : start + width].strip() for start in starts]
    if len(fields) == len(starts) + 1 and not fields[-1][:1].isdigit():
        fields.pop()
    return name, fields + [""] * (len(starts) - len(fields))
