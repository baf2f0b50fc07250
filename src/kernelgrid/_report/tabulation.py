"""A model as tables of numbers, from which `sliders.js` computes its sections."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats
from kernelgrid._combined.aligned import AlignedRegression
from kernelgrid._combined.joined import JoinedRegression
from kernelgrid._combined.stack import OutputStack
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.model import Model

_MOST_NUMBERS = 500_000
"""They take about 5 MB of the page, and a slider still moves at once."""
_SHAPE_SITES = 600
"""The shape of aligned curves is tabulated at so many places, and is linear between those."""

Tables = dict[str, Any]


def _encoded(array: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, dtype).tobytes()).decode()


def _products(model: Approximant, sets: list[Floats], columns: Any, most: int) -> Tables | None:
    products = model.products(sets, np.ravel(columns), most)
    return products and {
        "factors": [_encoded(table, "<f8") for table in products.factors],
        "choices": _encoded(products.choices, "<u4"),
        "coefficients": _encoded(products.coefficients, "<f8"),
    }


def _field(member: Approximant, j: int, sets: list[Floats], most: int) -> Tables | None:
    """One output as columns over the parameters times modes, with any motion along direction j."""
    parameters = sets[:j] + sets[j + 1 :]
    sites = sets[j]
    tables: Tables = {}
    if isinstance(member, AlignedRegression):
        grid, sites = member.shape_sites(_SHAPE_SITES)
        tables["motion"] = _products(member.motion, parameters, [0, 1], most)
        tables["grid"] = _encoded(grid, "<f8")
        tables["places"] = _encoded(sets[j], "<f8")
        member = member.shape
    assert isinstance(member, JoinedRegression)
    tables["columns"] = _products(member.columns, parameters, range(member.columns.outputs), most)
    tables["modes"] = _encoded(member.modes.values(sites), "<f8")
    return tables if all(tables.values()) else None


def tabulated(model: Model, sets: list[Floats], count: int) -> Tables | None:
    """The first outputs on a product of unit point sets; None if that takes too many numbers."""
    approximant = model.approximant
    j = model.metadata.output_on
    if j is None or approximant.interpolates:
        outputs = model.outputs
        columns = np.add.outer(np.arange(count), np.arange(0, outputs.width, outputs.count))
        return _products(approximant, sets, columns, _MOST_NUMBERS)
    members = approximant.members if isinstance(approximant, OutputStack) else [approximant]
    fields = [_field(member, j, sets, _MOST_NUMBERS // count) for member in members[:count]]
    return {"axis": j, "fields": fields} if all(fields) else None
