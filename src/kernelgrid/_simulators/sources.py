"""Digests of the files that decide a simulator's results, by which an edit is noticed."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

_INCLUDE = re.compile(
    r"""(?im)^[ \t]*(?:[.#*]?inc(?:lude)?\b|\.lib\b|source\b|\.(?= ))"""
    r"""[ \t,]*(?:input[ \t]*=[ \t]*)?["'<]?([^\s"'>]+)"""
)
"""A line that includes a file, as SPICE, Abaqus, CalculiX, C, Fortran and shells write it."""
_LARGEST_SCRIPT, _LARGEST_DIGESTED = 1 << 24, 1 << 28
"""A larger file is not searched for includes. One above the second is known by its size and
time."""
_MOST_FILES = 10_000
"""A safety limit on the files that are followed."""


def digests(paths: Iterable[Path], study_folder: Path, run_folder: Path) -> dict[str, str]:
    """For some files, those in some folders, and all that they include: a digest by name."""
    found, waiting = dict[str, str](), list(paths)
    while waiting and len(found) < _MOST_FILES:
        path = Path(os.path.normpath(waiting.pop()))
        name = str(path.relative_to(study_folder) if study_folder in path.parents else path)
        if os.path.isdir(path):
            waiting += [
                item
                for item in sorted(path.rglob("*"))
                if "__pycache__" not in item.parts and item.is_file()
            ]
        elif name not in found and os.path.isfile(path) and os.access(path, os.R_OK):
            found[name] = _digest(path)
            for included in _includes(path):
                waiting += [
                    base / included
                    for base in (path.parent, run_folder)
                    if os.path.isfile(os.path.normpath(base / included))
                ]
    return found


def _digest(path: Path) -> str:
    facts = path.stat()
    if facts.st_size > _LARGEST_DIGESTED:
        return f"{facts.st_size} {facts.st_mtime_ns}"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _includes(path: Path) -> list[str]:
    if path.stat().st_size > _LARGEST_SCRIPT or b"\0" in (data := path.read_bytes()):
        return []
    return _INCLUDE.findall(data.decode(errors="replace"))
