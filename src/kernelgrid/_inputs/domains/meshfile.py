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
    meshio, name = require("meshio", "mesh"), os.fspath(path)
    if not os.path.isfile(name):
        raise FileNotFoundError(f"there is no mesh file at {name}")
    # meshio prints what each reader said, and exits if none succeeds.
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.redirect_stderr(said):
        try:
            return meshio.read(name)
        except (Exception, SystemExit) as error:
            reason = " ".join(said.getvalue().split()) or f"{type(error).__name__}: {error}"
            with contextlib.suppress(Exception, SystemExit):
                return _read_as_ascii(meshio, name)
            raise ValueError(
                f"cannot read {name} as a mesh ({reason}). Its ending must name a format that "
                "meshio reads, such as .msh, .vtu or .mesh."
            ) from error


def _read_as_ascii(meshio: Any, name: str) -> Any:
    """meshio takes no byte-order mark, other encoding or bare carriage return."""
    with tempfile.TemporaryDirectory() as folder, open(name, "rb") as file:
        copy = Path(folder, Path(name).name)
        with copy.open("wb") as out, as_text(file) as text:
            while piece := text.read(1 << 20):
                if "\0" in piece:
                    raise ValueError("the file is binary")
                out.write(piece.encode("ascii", "replace"))
        return meshio.read(os.fspath(copy))
