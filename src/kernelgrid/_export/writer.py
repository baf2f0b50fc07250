"""Writing a model's C file and its header."""

from pathlib import Path
from typing import Any, get_args

from kernelgrid._base.files import PathLike, checked_target, replacing
from kernelgrid._export.forms import form_of
from kernelgrid._export.header import function_name, header
from kernelgrid._export.source import Array, Source, Structs
from kernelgrid._inputs.chart import Map
from kernelgrid._inputs.domains.domain import Membership
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._surrogate.derivatives import has_gradient
from kernelgrid._surrogate.model import Model

_MOST_NUMBERS = 50_000_000
"""A compiler needs gigabytes for more. It is a safety limit."""
_MOST_STACK, _BASE_STACK = 4 << 20, 4 << 10
"""A call may need half of a usual stack. Besides its arrays it takes about this much."""
_SIGNATURE = b"/* A surrogate made by kernelgrid."


def _input(space: InputSpace, j: int) -> dict[str, Any]:
    item, charts = space.inputs[j], space.column_charts(ROUNDING)[space.column_slice(j)]
    tests = (
        item.domain and item.domain.membership(ROUNDING + item.domain.precision)
    ) or Membership()
    return (
        {name: charts[name] for name in ("least", "most", "lower", "upper", "centre", "radius")}
        | tests._asdict()
        | {"column": space.columns[j], "unit_column": space.unit_columns[j], "dim": item.dim}
        | {"chart": get_args(Map).index(item.chart.map)}
        | {"choices": len(tests.values), "normals": len(tests.planes)}
    )


def _require_ours(path: Path) -> None:
    """The user did not name the header, so one that they wrote themselves must survive."""
    if checked_target(path).is_file():
        with path.open("rb") as file:
            if file.read(len(_SIGNATURE)) not in (_SIGNATURE, b""):
                raise FileExistsError(
                    f"cannot write {path}: it exists, and is no exported model's header. Move it, "
                    "or give the C file another name."
                )


def _require_small(numbers: int, stack_bytes: int = 0) -> None:
    if numbers > _MOST_NUMBERS or stack_bytes > _MOST_STACK:
        raise ValueError(
            f"this model is too large for C: it has {numbers:,} numbers or more, and the limits "
            f"are {_MOST_NUMBERS:,} numbers and {_MOST_STACK >> 20} MiB of stack. Build it with a "
            "larger tol, or with fewer outputs."
        )


def export(model: Model, path: PathLike) -> None:
    target = Path(path)
    if target.suffix != ".c":
        raise ValueError(f"a model is exported as C, so the file must end in .c; got {str(path)!r}")
    name, header_path = function_name(target.stem), target.with_suffix(".h")
    _require_ours(header_path)
    space, outputs = model.space, model.outputs
    if model.approximant.interpolates:
        _require_small(model.approximant.size * outputs.width)
    form = form_of(model.approximant)
    sizes = {
        "FUNCTION": name,
        "GRADIENT": f"{name}_gradient",
        "DIRECTIONS": len(space),
        "INPUTS": space.dim,
        "UNITS": space.unit_dim,
        "OUTPUTS": outputs.width,
        "COMPONENTS": outputs.norm.parts,
        "IS_LOGARITHM": int(outputs.warp.is_logarithmic),
        "HAS_GRADIENT": int(has_gradient(model.approximant)),
    }
    inputs = Structs("kg_input", [_input(space, j) for j in range(len(space))])
    limits: dict[str, Array] = {} if outputs.limits is None else {"limits": outputs.limits}
    source = Source(
        {form.name, *limits}, sizes | form.sizes, {"inputs": inputs, **limits, **form.arrays}
    )
    stack_bytes = _BASE_STACK + 8 * (form.working_numbers + outputs.width + 8 * space.unit_dim)
    _require_small(source.numbers, stack_bytes)
    with replacing(header_path) as declarations, replacing(target) as definitions:
        declarations.write(header(model, name, stack_bytes).encode())
        for piece in source.pieces(header_path.name):
            definitions.write(piece.encode())
