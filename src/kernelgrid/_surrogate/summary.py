"""The table that a notebook shows for a model."""

import numpy as np

from kernelgrid._base.display import Display, TextTable, as_html
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import notes

_QUICK = 2_000_000
"""The error estimate of a grid with more numbers takes too long to be shown unasked."""
_SHOWN = 20
"""The most rows of inputs, and of outputs."""


def _table(header: list[str], rows: list[list[str]], count: int) -> TextTable:
    """The first rows of `count`."""
    more = [[f"and {count - _SHOWN:,} more", ""]] if count > _SHOWN else []
    return TextTable([header, *rows[:_SHOWN], *more])


def summary_html(model: Model) -> str:
    columns = model.columns
    space = model.space
    is_quick = model.approximant.size * model.outputs.width <= _QUICK
    errors = ["see error_estimates"] * _SHOWN
    if is_quick or model.metadata.error_estimates is not None:
        errors = ["unknown" if np.isnan(e) else f"{e:.1e}" for e in model.error_estimates[:_SHOWN]]
    pairs = zip(space.names, space.inputs, strict=True)
    inputs = [[columns.label(name), str(item.extent)] for name, item in pairs]
    named = zip(columns.outputs, errors, strict=False)
    outputs = [[columns.label(name), error] for name, error in named]
    blocks: Display = [
        repr(model).splitlines()[0],
        _table(["direction", "domain"], inputs, len(space)),
        _table(["output", "estimated relative error"], outputs, model.outputs.count),
    ]
    if fidelities := model.metadata.fidelities:
        blocks += [TextTable(fidelities.table()), *fidelities.sentences()]
    return as_html([*blocks, *notes(model)])
