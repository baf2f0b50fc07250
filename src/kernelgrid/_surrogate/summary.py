"""The table that a notebook shows for a model."""

import numpy as np

from kernelgrid._base.templates import render
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import notes

_QUICK = 2_000_000
"""The error estimate of a grid with more numbers takes too long to be shown unasked."""
_SHOWN = 20
"""The most rows of inputs, and of outputs."""


def summary_html(model: Model) -> str:
    columns, space = model.columns, model.space
    is_quick = model.approximant.size * model.outputs.width <= _QUICK
    errors = ["see error_estimates"] * _SHOWN
    if is_quick or model.metadata.error_estimates is not None:
        errors = ["unknown" if np.isnan(e) else f"{e:.1e}" for e in model.error_estimates[:_SHOWN]]
    fidelities = model.metadata.fidelities
    pairs = zip(space.names, space.inputs, strict=True)
    return render(
        __package__,
        "summary.html",
        title=repr(model).splitlines()[0],
        inputs=[(columns.label(name), item.extent) for name, item in pairs][:_SHOWN],
        outputs=list(zip(map(columns.label, columns.outputs), errors, strict=False)),
        more_inputs=len(space) - _SHOWN,
        more_outputs=model.outputs.count - _SHOWN,
        notes=[*(fidelities.sentences() if fidelities else []), *notes(model)],
    )
