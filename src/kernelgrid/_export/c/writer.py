"""Writing a model's C file and its header."""

from pathlib import Path

from kernelgrid._base.files import checked_target, replacing
from kernelgrid._export.c.header import header
from kernelgrid._export.c.layout import layout_of
from kernelgrid._export.c.names import function_name, warn_of_clash
from kernelgrid._export.c.source import Source
from kernelgrid._export.description import Description

_MOST_NUMBERS = 50_000_000
"""A compiler needs gigabytes for more. It is a safety limit."""
_MOST_STACK = 4 << 20
"""The bytes that a call may need: half of a usual stack."""
_BASE_STACK = 4 << 10
"""About the bytes that a call takes besides its arrays."""
_SIGNATURE = b"/* A surrogate made by kernelgrid."


def require_writable(target: Path) -> None:
    """Refuse a C file whose name no function can have, or whose header would replace another.

    The user did not name the header, so one that they wrote themselves must survive.
    """
    function_name(target.stem)
    path = target.with_suffix(".h")
    if checked_target(path).is_file():
        with path.open("rb") as file:
            if file.read(len(_SIGNATURE)) not in (_SIGNATURE, b""):
                raise FileExistsError(
                    f"cannot write {path}: it exists, and is no exported model's header. Move it, "
                    "or give the C file another name."
                )


def require_small(numbers: int, stack_bytes: int = 0) -> None:
    if numbers > _MOST_NUMBERS or stack_bytes > _MOST_STACK:
        raise ValueError(
            f"this model is too large for C: it has {numbers:,} numbers or more, and the limits "
            f"are {_MOST_NUMBERS:,} numbers and {_MOST_STACK >> 20} MiB of stack. Build it with a "
            "larger tol, or with fewer outputs."
        )


def write(description: Description, target: Path) -> None:
    """Write a C file that has passed `require_writable`, and its header beside it."""
    name = function_name(target.stem)
    warn_of_clash(name)
    header_path = target.with_suffix(".h")
    layout = layout_of(description, name)
    source = Source(layout.features, layout.sizes, layout.arrays)
    stack_bytes = _BASE_STACK + 8 * layout.working_numbers
    require_small(source.numbers, stack_bytes)
    with replacing(header_path) as declarations, replacing(target) as definitions:
        declarations.write(header(description, name, stack_bytes).encode())
        for piece in source.pieces(header_path.name):
            definitions.write(piece.encode())
