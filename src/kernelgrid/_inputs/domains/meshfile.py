"""Reading a mesh file with meshio."""

import contextlib
import io
import os
import tempfile
from pathlib import Path
from typing import Any

from kernelgrid._base.decoding import as_text
from kernelgrid._base.extras import require
from kernelgrid._base.files import PathLike


def read_mesh(path: PathLike) -> Any:
    """meshio's mesh from a file, or an error that says why it cannot be read."""
    meshio, name = require("meshio", "mesh"), os.fspath(path)
    if not os.path.isfile(name):
        raise FileNotFoundError(f"there is no mesh file at {name}")
    # meshio prints what each reader reports, and exits if none succeeds.
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
        try:
            return meshio.read(name)
        except (Exception, SystemExit) as error:
            reason = " ".join(output.getvalue().split()) or f"{type(error).__name__}: {error}"
            with contextlib.suppress(Exception, SystemExit):
                return _read_as_ascii(meshio, name)
            raise ValueError(
                f"cannot read {name} as a mesh ({reason}). Its ending must name a format that "
                "meshio reads, such as .msh, .vtu or .mesh."
            ) from error


def _read_as_ascii(meshio: Any, name: str) -> Any:
    """Read an ASCII copy, as meshio takes no byte-order mark, other encoding or bare CR."""
    with tempfile.TemporaryDirectory() as folder, open(name, "rb") as file:
        copy = Path(folder, Path(name).name)
        with copy.open("wb") as out, as_text(file) as text:
            while piece := text.read(1 << 20):
                if "\0" in piece:
                    raise ValueError("the file is binary")
                out.write(piece.encode("ascii", "replace"))
        return meshio.read(os.fspath(copy))
