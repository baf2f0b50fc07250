"""Exporting a model in the format that the file's name asks for."""

from pathlib import Path

from kernelgrid._base.caller import option
from kernelgrid._base.files import PathLike, checked_target
from kernelgrid._export.c import writer as c_writer
from kernelgrid._export.describing import description_of
from kernelgrid._export.fmu import writer as fmu_writer
from kernelgrid._surrogate.model import Model


def export(model: Model, path: PathLike, *, fmi: int, outside: str) -> None:
    target = Path(path)
    # Describing a large model takes long, so whatever can be refused without it is refused first.
    if target.suffix == ".c":
        _require_no_options(fmi, outside)
        c_writer.require_writable(target)
    elif target.suffix == ".fmu":
        _require_fmu_options(fmi, outside)
        checked_target(target)
    else:
        raise ValueError(
            "a model is exported as C or as an FMU, so the file must end in .c or .fmu; got "
            f"{str(path)!r}"
        )
    if model.approximant.interpolates:
        c_writer.require_small(model.approximant.size * model.outputs.width)
    description = description_of(model)
    if target.suffix == ".c":
        c_writer.write(description, target)
    else:
        fmu_writer.write(description, target, fmi=int(fmi), clips=outside == "clip")


def _require_no_options(fmi: int, outside: str) -> None:
    if (fmi, outside) != (2, "raise"):
        raise ValueError(
            f"{option('fmi')} and {option('outside')} are for a file that ends in .fmu. Plain C "
            "returns a code for a point outside; leave them out."
        )


def _require_fmu_options(fmi: int, outside: str) -> None:
    if fmi not in (2, 3):
        raise ValueError(f"fmi is the version of the standard, and must be 2 or 3; got {fmi!r}")
    if outside not in ("raise", "clip"):
        raise ValueError(f'outside must be "raise" or "clip" for an FMU; got {outside!r}')
