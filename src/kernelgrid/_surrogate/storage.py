"""The model file: an archive whose header names its format and version."""

import os
import zipfile
import zlib
from collections.abc import Callable
from typing import TypeVar

from kernelgrid._base.archive import read_archive, read_header, write_archive
from kernelgrid._base.arrays import State
from kernelgrid._base.files import PathLike, replacing
from kernelgrid._surrogate.model import Model

T = TypeVar("T")

FORMAT = "kernelgrid-model"
VERSION = 4
"""The newest version. A model is written in the oldest one that can hold it."""

DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
"""What reading raises when the bytes are not what was written."""


def write_model(path: PathLike, model: Model) -> None:
    with replacing(path) as file:
        write_archive(file, {"format": FORMAT, "version": model.format_version, **model.state()})


def read_model(path: PathLike, restore: Callable[[State], T]) -> T:
    name = os.fspath(path)
    with open(path, "rb") as file:
        start = file.read(16)
        if start.startswith(b"SQLite"):
            raise ValueError(f"{name} is not a model, but may be a study: open it with Study.")
        foreign = ValueError(
            f"{name} is not a kernelgrid model; expected a file from Surrogate.save"
        )
        if not start.startswith(b"PK"):
            raise foreign
        try:
            archive = zipfile.ZipFile(file)
            header = read_header(archive) if "header.npy" in archive.namelist() else {}
            ours = header.get("format") == FORMAT
            if ours and header["version"] <= VERSION:
                return restore(read_archive(archive))
        except DAMAGE as error:
            raise ValueError(
                f"{name} is truncated or damaged ({type(error).__name__}: {error}). "
                "Copy it again, or save the model anew."
            ) from error
    if not ours:
        raise foreign
    raise ValueError(
        f"{name} has format version {header['version']}, which is newer than the version "
        f"{VERSION} that this kernelgrid reads. Upgrade kernelgrid."
    )
