"""The three forms that a model has in the runtime, each as its sizes and its arrays."""

from typing import Any, NamedTuple

from kernelgrid._base.arrays import Floats
from kernelgrid._export.source import Array, Structs
from kernelgrid._kernels.flat import FlatBases, flatten
from kernelgrid._kernels.piecewise import elements
from kernelgrid._kernels.piecewise.tensor import TensorSpline
from kernelgrid._regression.approximant import Regression
from kernelgrid._regression.axes import POLYNOMIAL_UP_TO
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.evaluate.parts import Part
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.derivatives import has_gradient


class Form(NamedTuple):
    """What the runtime needs of an approximant."""

    name: str
    """The feature that selects its code."""
    sizes: dict[str, object]
    arrays: dict[str, Array]
    working_numbers: int
    """About how many a call keeps on the stack."""


def form_of(approximant: Approximant) -> Form:
    if isinstance(approximant, Regression):
        return _regression(approximant)
    assert isinstance(approximant, GridApproximant)
    function = approximant.function
    if isinstance(function, TensorSpline):
        return _spline(function)
    return _grid(function, with_slopes=has_gradient(approximant))


def _spline(spline: TensorSpline) -> Form:
    axes = [
        {name: record[name] for name in ("column", "dim", "terms", "stride", "pieces")}
        | {"starts": b.starts, "offsets": b.first * record["stride"], "polynomials": b.polynomials}
        for record, b in zip(spline.axes.records, spline.bases, strict=True)
    ]
    terms = max(basis.terms for basis in spline.bases)
    sizes: dict[str, object] = {"TERMS": terms, "COEFFICIENTS": spline.coefficients.shape[1]}
    arrays: dict[str, Array] = {
        "axes": Structs("kg_axis", axes),
        "coefficients": spline.coefficients,
    }
    return Form("spline", sizes, arrays, 2 * terms * len(axes))


def _bases(flat: FlatBases) -> dict[str, Any]:
    records = {"bases": Structs("kg_basis", flat.bases), "terms": Structs("kg_term", flat.terms)}
    return flat._asdict() | records | {"type": "kg_bases", "count": len(flat.bases)}


def _part(part: Part, coefficients: Floats, with_slopes: bool) -> dict[str, Any]:
    tree, is_local = part.tree, part.pack.bases["lagrange"] < 0
    return tree._asdict() | {
        "values": _bases(part.pack),
        "slopes": _bases(part.slopes if with_slopes else flatten([])),
        "dense_bases": int((~is_local).sum()),
        "dense_rows": part.dense_rows,
        "term_lists": int(part.pack.bases["target"][is_local].max(initial=-1)) + 1,
        "node_count": len(tree.nodes),
        "tail_count": len(tree.tails),
        "nodes": Structs("kg_node", tree.nodes),
        "tails": Structs("kg_node", tree.tails),
        "panels": Structs("kg_panel", tree.panels),
        "coefficients": coefficients,
    }


def _grid(function: GridFunction, *, with_slopes: bool) -> Form:
    records = [_part(part, numbers, with_slopes) for part, numbers in function.parts]
    parts = [part for part, _ in function.parts]
    rows, stack = max(p.dense_rows for p in parts), max(p.stack_rows for p in parts)
    monomials = max(int(part.pack.bases["monomials"].max(initial=1)) for part in parts)
    sizes: dict[str, object] = {
        "PARTS": len(parts),
        "ROWS": rows,
        "STACK": stack,
        "LISTS": max(record["term_lists"] for record in records),
        "MONOMIALS": monomials,
        "FIRST_REACH": elements.FIRST_REACH,
        "WIDENINGS": elements.WIDENINGS,
        "INSIDE": elements.INSIDE,
    }
    return Form(
        "grid", sizes, {"parts": Structs("kg_part", records)}, 3 * (rows + stack) + monomials
    )


def _regression(regression: Regression) -> Form:
    records, first = [], 0
    for process in regression.processes:
        kernels = process.values
        count, columns = kernels.coefficients.shape
        mixing = regression.mixing[first : first + columns] * regression.scales
        counts = {"count": count, "columns": columns, "functions": kernels.factors.shape[1]}
        records.append(kernels._asdict() | counts | {"mixing": mixing})
        first += columns
    functions, columns = (max([1, *(r[key] for r in records)]) for key in ("functions", "columns"))
    sizes: dict[str, object] = {
        "PROCESSES": len(records),
        "FUNCTIONS": functions,
        "COLUMNS": columns,
        "POLYNOMIAL_UP_TO": POLYNOMIAL_UP_TO,
    }
    arrays: dict[str, Array] = {
        "processes": Structs("kg_process", records),
        "centres": regression.axes.centres,
        "scales": regression.axes.scales,
        "means": regression.means,
    }
    return Form("regression", sizes, arrays, 4 * int(functions) + int(columns))
