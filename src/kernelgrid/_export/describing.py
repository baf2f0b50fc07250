"""From a model to its `Description`. This is the only part of the export that knows the methods."""

from functools import singledispatch

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._export.description import (
    Description,
    FeatureDescription,
    Form,
    GridForm,
    GridPart,
    InputDescription,
    OutputDescription,
    ProcessDescription,
    RegressionForm,
    SplineAxis,
    SplineForm,
    Variable,
)
from kernelgrid._inputs.domains.domain import Membership
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.notation import Names, Times
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._kernels.flat import flatten
from kernelgrid._kernels.piecewise.tensor import TensorSpline
from kernelgrid._regression.approximant import Regression
from kernelgrid._regression.covariances.features import FeatureTerm
from kernelgrid._regression.covariances.term import Term
from kernelgrid._regression.process import Process
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.derivatives import has_gradient
from kernelgrid._surrogate.model import Model


def description_of(model: Model) -> Description:
    """The description shares the model's arrays, so nothing may write to them."""
    space = model.space
    return Description(
        inputs=[_input(model, j) for j in range(len(space))],
        dim=space.dim,
        unit_dim=space.unit_dim,
        form=_form(model.approximant),
        outputs=_outputs(model),
        has_gradient=has_gradient(model.approximant),
    )


def _variables(model: Model, names: list[str]) -> list[Variable]:
    units = model.columns.units
    return [Variable(name, units.get(name)) for name in names]


def _range(item: Input, c: int) -> str:
    """What coordinate c of an input may be."""
    notation = item.notation
    bounds = f"{float(item.extent.lower[c])!r} to {float(item.extent.upper[c])!r}"
    if isinstance(notation, Names):
        return ", ".join(f"{k} for {name!r}" for k, name in enumerate(notation.names))
    if item.domain is None:
        return f"any number; the sites run from {bounds}"
    if item.chart.map == "circle":
        return f"any number; a period is {bounds}"
    if isinstance(notation, Times):
        return f"{bounds}, in seconds{'' if notation.kind == 'duration' else ' since 1970'}"
    return bounds if item.domain.is_box else f"{bounds}, within {item.domain}"


def _example(item: Input) -> Floats:
    """The point nearest to the middle of the box. A sphere has none, so a corner serves there."""
    extent = item.extent
    point = extent.upper if item.chart.map == "sphere" else extent.lower / 2 + extent.upper / 2
    if extent.contains(point[None], ROUNDING)[0]:
        return point
    return np.asarray(extent.clip(point[None])[0])


def _input(model: Model, j: int) -> InputDescription:
    space = model.space
    item = space.inputs[j]
    domain = item.domain
    charts = space.column_charts(ROUNDING)[space.column_slice(j)]
    return InputDescription(
        variables=_variables(model, model.columns.inputs[space.column_slice(j)]),
        ranges=[_range(item, c) for c in range(item.dim)],
        names=item.notation.names if isinstance(item.notation, Names) else (),
        is_bounded=domain is not None and item.chart.map != "circle",
        example=_example(item),
        column=int(space.columns[j]),
        unit_column=int(space.unit_columns[j]),
        least=charts["least"],
        most=charts["most"],
        lower=charts["lower"],
        upper=charts["upper"],
        membership=domain.membership(ROUNDING + domain.precision) if domain else Membership(),
        map=item.chart.map,
        centre=charts["centre"],
        radius=charts["radius"],
    )


def _outputs(model: Model) -> OutputDescription:
    outputs = model.outputs
    return OutputDescription(
        variables=_variables(model, model.columns.outputs),
        shape=outputs.shape,
        components=outputs.norm.parts,
        width=outputs.width,
        warps=outputs.warp.formulas,
        is_warped=not outputs.warp.is_linear,
        limits=outputs.limits,
        error_estimates=model.error_estimates,
    )


@singledispatch
def _form(approximant: Approximant) -> Form:
    raise ValueError(
        "only a model on a sparse grid or a plain regression can be exported, and this one is made "
        "of several, as a regression with output_on is. Interpolate it, and export the result."
    )


@_form.register
def _grid(approximant: GridApproximant) -> Form:
    function = approximant.function
    if isinstance(function, TensorSpline):
        return _spline(function)
    with_slopes = has_gradient(approximant)
    parts = [
        GridPart(
            tree=part.tree,
            values=part.pack,
            slopes=part.slopes if with_slopes else flatten([]),
            dense_rows=part.dense_rows,
            coefficients=coefficients,
        )
        for part, coefficients in function.parts
    ]
    return GridForm(parts)


def _spline(spline: TensorSpline) -> SplineForm:
    axes = [
        SplineAxis(
            column=int(record["column"]),
            dim=basis.dim,
            terms=basis.terms,
            stride=int(record["stride"]),
            starts=basis.starts,
            first=basis.first,
            polynomials=basis.polynomials,
        )
        for record, basis in zip(spline.axes.records, spline.bases, strict=True)
    ]
    return SplineForm(axes, spline.coefficients)


@_form.register
def _regression(regression: Regression) -> Form:
    processes = []
    features = []
    first = 0
    for process in regression.processes:
        last = first + process.coefficients.shape[1]
        mixing = regression.mixing[first:last] * regression.scales
        if process.kernel.is_plain:
            processes.append(_plain_process(process, mixing))
        else:
            features += [_features(process, term, mixing) for term in process.kernel.active_terms]
        first = last
    axes = regression.axes
    return RegressionForm(
        processes=processes,
        features=features,
        centres=axes.centres,
        scales=axes.scales,
        names=axes.names.astype(np.int64),
        means=regression.means,
        polynomial_up_to=axes.polynomial_up_to,
    )


def _plain_process(process: Process, mixing: Floats) -> ProcessDescription:
    arrays = process.kernel.export(process.centres)
    del arrays["polynomial_up_to"]  # All processes share it, so the regression's form has it.
    return ProcessDescription(**arrays, coefficients=process.coefficients, mixing=mixing)


def _features(process: Process, term: Term, mixing: Floats) -> FeatureDescription:
    assert isinstance(term, FeatureTerm)
    network = term.network
    return FeatureDescription(
        linear=network.linear,
        slopes=network.slopes,
        curvatures=network.curvatures,
        offsets=network.offsets,
        readout=network.mixing,
        centres=term.features(process.centres),
        coefficients=term.weight * process.coefficients,
        mixing=mixing,
    )
