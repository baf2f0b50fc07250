"""Calling meshio so that it neither prints, exits nor waits at the end of a file."""

import contextlib
import io
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kernelgrid._base.extras import require

_UNLISTED = {"wedge15": 3, "pyramid13": 3, "tetra4": 3, "triangle7": 2}
"""The dimensions of the cells that meshio's readers produce but its `CellBlock` does not know."""

_LOCK = threading.Lock()
"""One file is read at a time, since the standard streams and meshio's tables are shared."""

_READS_AT_END = 100
"""A reader that has met the end of a file this often is waiting for lines that are not there."""


class Lines(io.StringIO):
    """Text for the readers that would otherwise never return from a file that is cut short."""

    _ends = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self._ends += not line
        if self._ends > _READS_AT_END:
            raise ValueError("it ends before all that its header announces")
        return line


@contextlib.contextmanager
def _knowing_all_cells(meshio: Any) -> Iterator[None]:
    """Complete meshio's table of dimensions for the duration of a read."""
    table = getattr(getattr(meshio, "_mesh", None), "topological_dimension", {})
    added = {name: dim for name, dim in _UNLISTED.items() if name not in table}
    table.update(added)
    try:
        yield
    finally:
        for name in added:
            del table[name]


def read(source: Path | Lines, file_format: str | None = None) -> Any:
    """meshio's mesh from a file, or from text in a named format."""
    meshio, output = require("meshio", "mesh"), io.StringIO()
    redirections = contextlib.redirect_stdout(output), contextlib.redirect_stderr(output)
    with _LOCK, _knowing_all_cells(meshio), redirections[0], redirections[1]:
        try:
            return meshio.read(source, file_format)
        except SystemExit:  # meshio prints what each reader reports, and exits if none succeeds.
            report = " ".join(output.getvalue().partition("Error:")[0].split())
            raise ValueError(report or "its content does not follow its format") from None


def read_copy(files: Mapping[str, str | bytes]) -> Any:
    """meshio's mesh from the first of some files, which are given by name and content."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return read(Path(folder, next(iter(files))))
