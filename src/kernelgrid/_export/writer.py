"""Exporting a model in the format that the file's name asks for."""

from pathlib import Path

from kernelgrid._base.files import PathLike
from kernelgrid._export.c import writer as c_writer
from kernelgrid._export.describing import description_of
from kernelgrid._surrogate.model import Model


def export(model: Model, path: PathLike) -> None:
    target = Path(path)
    if target.suffix != ".c":
        raise ValueError(f"a model is exported as C, so the file must end in .c; got {str(path)!r}")
    # Describing a large model takes long, so whatever can be refused without it is refused first.
    c_writer.require_writable(target)
    if model.approximant.interpolates:
        c_writer.require_small(model.approximant.size * model.outputs.width)
    c_writer.write(description_of(model), target)
