"""Reading a mesh file: either all of its geometry, or an error that says why not."""

from collections.abc import Callable
from pathlib import Path

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.extras import require
from kernelgrid._base.files import PathLike
from kernelgrid._inputs.domains.cells import dimension, exact_type
from kernelgrid._inputs.domains.meshfiles import formats
from kernelgrid._inputs.domains.meshfiles.abaqus import read_abaqus
from kernelgrid._inputs.domains.meshfiles.nastran import read_nastran
from kernelgrid._inputs.domains.meshfiles.parts import MeshPart
from kernelgrid._inputs.domains.meshfiles.vtk import read_legacy, read_xml

_READERS: dict[str, Callable[[Path], MeshPart]] = {
    ".vtk": read_legacy,
    ".vtu": read_xml,
    ".inp": read_abaqus,
    ".msh": formats.read_msh,
    ".su2": formats.read_su2,
    ".obj": formats.read_obj,
    ".off": formats.read_off,
    ".mesh": formats.read_medit,
    ".meshb": formats.read_medit_binary,
    ".mdpa": formats.read_kratos,
    **dict.fromkeys([".bdf", ".nas", ".fem"], read_nastran),
    **dict.fromkeys([".node", ".ele"], formats.read_tetgen),
    **dict.fromkeys([".dat", ".tec"], formats.read_tecplot),
    **dict.fromkeys([".post", ".dato"], formats.read_permas),
    **dict.fromkeys([".xdmf", ".xmf", ".xml"], formats.read_in_place),
}
"""The readers of the formats that need more than plain text, by the ending of their files."""


def read_mesh(path: PathLike) -> tuple[Floats, list[tuple[str, Ints]]]:
    """The vertices in a file, and its cells of the highest dimension by type."""
    require("meshio", "mesh")
    file = Path(path)
    if not file.is_file():
        raise FileNotFoundError(f"there is no mesh file at {file}")
    ending = Path(file.name.lower().removesuffix(".gz")).suffix
    try:
        if not file.stat().st_size:
            raise ValueError("it is empty")
        part = _READERS.get(ending, formats.read_any)(file)
        return part.points, _highest_cells(part)
    except Exception as error:  # meshio's readers fail with errors of all classes.
        reason = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise ValueError(
            f"cannot read {file} as a mesh ({reason}). Check that its ending names its format, "
            "or export it again as .vtu or Gmsh's .msh."
        ) from error


def _highest_cells(part: MeshPart) -> list[tuple[str, Ints]]:
    """The cells that make the body, or an error if some of them could not be read."""
    top = max((dimension(name) for name, _ in part.cells), default=0)
    if lost := sorted({name for dim, name in part.unread if dim >= max(top, 1)}):
        raise ValueError(
            f"its cells of the type {', '.join(lost)} are not supported, and a part of the body "
            "would be missing without them"
        )
    if not top:
        raise ValueError("it has no cells; for points alone, use Cloud")
    kept = [(name, nodes) for name, nodes in part.cells if dimension(name) == top]
    return [(exact_type(name, nodes.shape[1]), nodes) for name, nodes in kept]
