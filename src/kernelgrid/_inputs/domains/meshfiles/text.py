"""The text of a mesh file in the one form that meshio reads rightly: ASCII, with line feeds.

Its readers mix `readline` with `np.fromfile`, which lose their common place in any other text.
"""

import re
from pathlib import Path

from kernelgrid._base.decoding import as_text

_HEADER_BYTES = 1000
"""How much of a file is searched for a sign that it is binary. Headers are shorter."""

_BINARY_HEADER = re.compile(rb"\Aply\s+(?:comment.*\s+)*format binary|\A# vtk.*\n.*\n(?i:binary)")
"""The headers of the formats whose binary files need not hold a zero byte."""

_LOOKALIKES = {"\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-", "\x1a": ""}
"""What editors put for a space and a minus, and the mark with which DOS ends a file."""

_FORTRAN_EXPONENTS = re.compile(r"[dD](?<=[\d.].)(?=[+-]\d)"), re.compile(r"(\.\d*)[dD](?=\d)")
"""The D of 1.5D+3 and of 1.5D3. Without a sign or a point, it could be a hexadecimal digit."""


def read_text(path: Path) -> str | None:
    """The text of a file in any encoding, with line feeds, or None if the file is binary."""
    with path.open("rb") as file:
        if _BINARY_HEADER.search(file.peek(_HEADER_BYTES)[:_HEADER_BYTES]):
            return None
        with as_text(file) as stream:
            text = stream.read(_HEADER_BYTES)
            # Binary data that was taken for UTF-16 is far from ASCII.
            is_wide = stream.encoding != "utf-8-sig"
            if "\0" in text or (is_wide and 2 * len(text.encode("ascii", "ignore")) < len(text)):
                return None
            text += stream.read()
    return None if "\0" in text else text


def plain(text: str) -> str:
    """The text in ASCII, with exponents that Python reads. All columns stay in their places."""
    for character, replacement in _LOOKALIKES.items():
        text = text.replace(character, replacement)
    signed, unsigned = _FORTRAN_EXPONENTS
    text = unsigned.sub(r"\1e", signed.sub("e", text))
    return text.encode("ascii", "replace").decode().strip("\n") + "\n"


def with_includes(path: Path, statement: re.Pattern[str], within: tuple[Path, ...] = ()) -> str:
    """The text of a file, with the files that it includes in the place of their statements.

    The group "file" of the `statement` is the name. If a group "kept" matches, it stays with the
    group "options". A name is looked for beside the main file, beside the including one, and in the
    working directory.
    """
    if path.resolve() in within:
        raise ValueError(f"{path.name} includes itself")
    if (text := read_text(path)) is None:
        raise ValueError(f"{path.name} is binary, but text was expected")
    within = (*within, path.resolve())

    def included(match: re.Match[str]) -> str:
        name = re.sub(r"\s*\n\s*", "", match["file"]).strip(" \t\"'").replace("\\", "/")
        for folder in (within[0].parent, path.parent, Path()):
            if (folder / name).is_file():
                kept = match["kept"] + match["options"] if match.groupdict().get("kept") else ""
                return f"{kept}\n{with_includes(folder / name, statement, within)}"
        raise ValueError(f"it includes {name}, which is not in {path.parent}")

    return statement.sub(included, text)
