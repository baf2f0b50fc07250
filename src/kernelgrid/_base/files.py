"""Writing a file atomically: after a failure, the earlier file is still there and unchanged."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


def is_database(path: PathLike) -> bool:
    """Whether the file is an SQLite database, as a study file is."""
    with open(path, "rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def checked_target(path: PathLike) -> Path:
    """Return the file that writing to `path` would replace, with links resolved.

    A database is refused, since overwriting a study would lose its runs.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give a file name")
    if target.is_file() and is_database(target):
        raise FileExistsError(
            f"cannot write {path}: it is a study or a database; give another name"
        )
    return target


def _sync_folder(folder: Path) -> None:
    """Make a rename in a folder survive a power cut, where the system has a way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` if the block ends without an error."""
    target = checked_target(path)
    if target.exists() and not target.is_file():  # A device or a pipe cannot be replaced.
        with target.open("wb") as file:
            yield file
        return
    # The name is shortened so that the additions fit the file system's limit on its length.
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
        _sync_folder(target.parent)
    finally:
        draft.unlink(missing_ok=True)
