"""A description in the terms of `runtime.c`: its features, its macros and its arrays of structs."""

from typing import Any, NamedTuple, assert_never, get_args

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._export.c.source import Array, Structs
from kernelgrid._export.description import (
    Description,
    Form,
    GridForm,
    GridPart,
    InputDescription,
    RegressionForm,
    SplineForm,
)
from kernelgrid._inputs.chart import Map
from kernelgrid._inputs.domains.domain import Membership
from kernelgrid._kernels.flat import FlatBases
from kernelgrid._kernels.piecewise import elements

_LANES = 16
"""The centres of a regression that are summed side by side. They fill half of the vector registers
that every x86-64 processor has, which is enough for the additions to overlap."""


class RuntimeLayout(NamedTuple):
    """What is filled into the runtime."""

    features: set[str]
    """They select its code."""
    sizes: dict[str, object]
    arrays: dict[str, Array]
    working_numbers: int
    """About how many a call keeps on the stack."""


def layout_of(description: Description, name: str) -> RuntimeLayout:
    """The layout for a function of this name."""
    outputs = description.outputs
    form = _form(description.form)
    sizes = {
        "FUNCTION": name,
        "GRADIENT": f"{name}_gradient",
        "DIRECTIONS": len(description.inputs),
        "INPUTS": description.dim,
        "UNITS": description.unit_dim,
        "OUTPUTS": outputs.width,
        "COMPONENTS": outputs.components,
        "WARPS": len(outputs.warps),
        "IS_WARPED": int(outputs.is_warped),
        "HAS_GRADIENT": int(description.has_gradient),
    }
    inputs = Structs("kg_input", [_input(item) for item in description.inputs])
    warps = [warp._asdict() | {"kind": warp.number} for warp in outputs.warps]
    limits: dict[str, Array] = {} if outputs.limits is None else {"limits": outputs.limits}
    return RuntimeLayout(
        features={*form.features, *limits},
        sizes=sizes | form.sizes,
        arrays={"inputs": inputs, "warps": Structs("kg_warp", warps), **limits, **form.arrays},
        working_numbers=form.working_numbers + outputs.width + 8 * description.unit_dim,
    )


def _input(item: InputDescription) -> dict[str, Any]:
    tests = item.membership or Membership()
    return {
        **vars(item),
        **tests._asdict(),
        "dim": len(item.variables),
        "chart": get_args(Map).index(item.map),
        "choices": len(tests.values),
        "normals": len(tests.planes),
    }


def _form(form: Form) -> RuntimeLayout:
    match form:
        case SplineForm():
            return _spline(form)
        case GridForm():
            return _grid(form)
        case RegressionForm():
            return _regression(form)
        case _:
            assert_never(form)


def _spline(spline: SplineForm) -> RuntimeLayout:
    axes = [
        {**vars(axis), "pieces": len(axis.starts), "offsets": axis.first * axis.stride}
        for axis in spline.axes
    ]
    terms = max(axis.terms for axis in spline.axes)
    return RuntimeLayout(
        features={"spline"},
        sizes={"TERMS": terms, "COEFFICIENTS": spline.coefficients.shape[1]},
        arrays={"axes": Structs("kg_axis", axes), "coefficients": spline.coefficients},
        working_numbers=2 * terms * len(axes),
    )


def _bases(flat: FlatBases) -> dict[str, Any]:
    records = {"bases": Structs("kg_basis", flat.bases), "terms": Structs("kg_term", flat.terms)}
    return flat._asdict() | records | {"type": "kg_bases", "count": len(flat.bases)}


def _part(part: GridPart) -> dict[str, Any]:
    tree = part.tree
    is_local = part.values.bases["lagrange"] < 0
    return tree._asdict() | {
        "values": _bases(part.values),
        "slopes": _bases(part.slopes),
        "dense_bases": int((~is_local).sum()),
        "dense_rows": part.dense_rows,
        "term_lists": int(part.values.bases["target"][is_local].max(initial=-1)) + 1,
        "node_count": len(tree.nodes),
        "tail_count": len(tree.tails),
        "nodes": Structs("kg_node", tree.nodes),
        "tails": Structs("kg_node", tree.tails),
        "panels": Structs("kg_panel", tree.panels),
        "coefficients": part.coefficients,
    }


def _grid(grid: GridForm) -> RuntimeLayout:
    records = [_part(part) for part in grid.parts]
    rows = max(part.dense_rows for part in grid.parts)
    stack = max(part.tree.stack_rows for part in grid.parts)
    monomials = max(int(part.values.bases["monomials"].max(initial=1)) for part in grid.parts)
    return RuntimeLayout(
        features={"grid"},
        sizes={
            "PARTS": len(records),
            "ROWS": rows,
            "STACK": stack,
            "LISTS": max(record["term_lists"] for record in records),
            "MONOMIALS": monomials,
            "FIRST_REACH": elements.FIRST_REACH,
            "WIDENINGS": elements.WIDENINGS,
            "INSIDE": elements.INSIDE,
        },
        arrays={"parts": Structs("kg_part", records)},
        working_numbers=3 * (rows + stack) + monomials,
    )


def _in_blocks(**by_centre: Floats) -> dict[str, Any]:
    """Arrays with a row for each centre, as (block, column, lane), and the number of blocks.

    The last block is filled up with zeros, and so with centres whose coefficients are zero.
    """
    record: dict[str, Any] = {}
    for name, rows in by_centre.items():
        filled = np.pad(rows, ((0, -len(rows) % _LANES), (0, 0)))
        record["blocks"] = len(filled) // _LANES
        record[name] = filled.reshape(record["blocks"], _LANES, -1).transpose(0, 2, 1)
    return record


def _regression(regression: RegressionForm) -> RuntimeLayout:
    records = [
        {
            **vars(process),
            **_in_blocks(
                factors=process.factors, centres=process.centres, coefficients=process.coefficients
            ),
            "columns": process.coefficients.shape[1],
            "functions": process.factors.shape[1],
        }
        for process in regression.processes
    ]
    functions = max([1, *(record["functions"] for record in records)])
    columns = max([1, *(record["columns"] for record in records)])
    lane_rows = 2 * len(regression.centres) + 8
    learned = _learned_coordinates(regression)
    return RuntimeLayout(
        features={"regression", *learned.features},
        sizes={
            "LANES": _LANES,
            "PROCESSES": len(records),
            "FUNCTIONS": functions,
            "COLUMNS": columns,
            "POLYNOMIAL_UP_TO": regression.polynomial_up_to,
            **learned.sizes,
        },
        arrays={
            "processes": Structs("kg_process", records),
            "centres": regression.centres,
            "scales": regression.scales,
            "means": regression.means,
            **learned.arrays,
        },
        working_numbers=4 * functions + columns + lane_rows * _LANES + learned.working_numbers,
    )


def _learned_coordinates(regression: RegressionForm) -> RuntimeLayout:
    """What a regression needs besides, if it has any."""
    if not regression.features:
        return RuntimeLayout(set(), {}, {}, 0)
    records = [
        {
            **vars(term),
            **_in_blocks(centres=term.centres, coefficients=term.coefficients),
            "columns": term.coefficients.shape[1],
            "hidden": len(term.offsets),
            "dim": term.linear.shape[1],
        }
        for term in regression.features
    ]
    sizes = {
        "NETWORK_INPUTS": len(regression.features[0].linear),
        "HIDDEN": max([1, *(record["hidden"] for record in records)]),
        "FEATURES": max(record["dim"] for record in records),
        "NETWORK_COLUMNS": max(record["columns"] for record in records),
    }
    return RuntimeLayout(
        features={"networks"},
        sizes={"NETWORKS": len(records), **sizes},
        arrays={"networks": Structs("kg_network", records), "names": regression.names},
        working_numbers=2 * sum(sizes.values()),
    )
