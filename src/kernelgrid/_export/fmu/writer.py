"""Writing an FMU: a zip archive of its description, its sources and a library."""

import hashlib
import re
import tempfile
import uuid
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

from kernelgrid._base.caller import option
from kernelgrid._base.files import replacing
from kernelgrid._base.text import printable
from kernelgrid._export.c import writer as c_writer
from kernelgrid._export.description import Description
from kernelgrid._export.fmu.binary import NoBinaryError, compile_library, library_path
from kernelgrid._export.fmu.documents import MockUp, build_description, model_description
from kernelgrid._export.fmu.source import function_of, interface_source
from kernelgrid._export.fmu.variables import variables_of


def _identifier(stem: str) -> str:
    """A name of C for a file of any name. The runtime and FMI keep theirs to themselves."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    return name if re.match(r"(?i)(?!kg|fmi)[a-z]", name) else f"model_{name}"


def _require_clippable(description: Description) -> None:
    for item in description.inputs:
        if item.membership is None or len(item.membership.planes):
            names = ", ".join(variable.name for variable in item.variables)
            raise ValueError(
                "an FMU cannot find the nearest point of a mesh, a region or a flat cloud, as it "
                f"would have to for the inputs {names}. Leave out {option('outside', 'clip')}."
            )


def _with_token(unit: MockUp, model_source: Path) -> MockUp:
    """The token is a digest of all else, so the same export gets the same one."""
    with model_source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(model_description(unit))
    return replace(unit, token=f"{{{uuid.UUID(bytes=digest.digest()[:16])}}}")


def write(description: Description, target: Path, *, fmi: int, clips: bool) -> None:
    if clips:
        _require_clippable(description)
    unit = MockUp(
        fmi=fmi,
        name=printable(target.stem),
        identifier=_identifier(target.stem),
        token="",
        variables=variables_of(description, clips=clips),
        has_gradient=description.has_gradient,
        clips=clips,
    )
    lack = None
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        sources = root / "sources"
        sources.mkdir()
        model_source = sources / f"{function_of(unit.identifier)}.c"
        c_writer.write(description, model_source)
        unit = _with_token(unit, model_source)
        (root / "modelDescription.xml").write_bytes(model_description(unit))
        (sources / unit.source_file).write_bytes(interface_source(unit).encode())
        if fmi == 3:
            (sources / "buildDescription.xml").write_bytes(build_description(unit))
        try:
            compile_library(sources / unit.source_file, root / library_path(fmi, unit.identifier))
        except NoBinaryError as error:
            lack = error
        with replacing(target) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(filter(Path.is_file, root.rglob("*"))):
                archive.write(path, path.relative_to(root).as_posix())
    if lack:
        warnings.warn(
            f"{target} has sources but no binary, as {lack}. Export it where there is a compiler, "
            "or have the importing program compile it.",
            RuntimeWarning,
            stacklevel=4,
        )
