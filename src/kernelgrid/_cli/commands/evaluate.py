"""`kernelgrid eval` evaluates a model on the rows of a table."""

import argparse

import numpy as np

from kernelgrid._api.models import load
from kernelgrid._base.arrays import Floats
from kernelgrid._base.facade import unwrap
from kernelgrid._cli.output import csv_header, csv_rows, writing
from kernelgrid._cli.reading.reader import Reader
from kernelgrid._cli.values import model_layout
from kernelgrid._inputs.space import Outside
from kernelgrid._surrogate.model import Model

_NUMBERS = 1 << 18
"""How many results are computed at a time. It is a limit on memory."""


def _within_jitter(model: Model, x: Floats) -> Floats:
    """Values that `fit` merged into the end of an axis count as that end."""
    jitter = model.metadata.jitter
    if not jitter or not any(jitter):
        return x
    ends = x.clip(*model.space.bounds())
    return np.where(np.abs(ends - x) <= jitter, ends, x)


def evaluate(options: argparse.Namespace) -> None:
    """Write each row with its gradient, if that is asked for, and its values."""
    model = unwrap(load(options.model))
    layout, notations = model_layout(model), model.space.notations
    inputs, outputs = model.columns.inputs, layout.columns
    wanted = options.columns.split(",") if options.columns else inputs
    if len(wanted) != len(inputs):
        raise ValueError(f"--columns must name a column for each of {inputs}, got {wanted}")
    reader = Reader(options.table, wanted, options, (), dict(zip(wanted, notations, strict=True)))
    slopes = [f"d({y})/d({x})" for y in outputs for x in inputs] if options.gradient else []
    header, step = csv_header(inputs + slopes + outputs), 1 + _NUMBERS // len(slopes + outputs)
    # A point outside is first marked by NaN, so that the error can name its line.
    outside: Outside = "nan" if options.outside == "raise" else options.outside
    with writing(options.out) as write:
        for points, lines in reader:
            if options.outside != "nan":
                reader.require_finite(points, lines)
            for start in range(0, len(points), step):
                given = points[start : start + step]
                x = _within_jitter(model, given)
                values = layout.write(model.values(x, outside))
                if options.outside == "raise" and np.isnan(values).any():
                    row = int(np.argmax(np.isnan(values[:, 0])))
                    raise ValueError(
                        f"{reader.file}, line {lines[start + row]}: "
                        f"{model.space.fault(x[row])}. "
                        "To accept such points, give --outside nan, clip or extrapolate."
                    )
                gradients = [layout.write(model.gradient(x, options.outside))] if slopes else []
                write(header + csv_rows(np.hstack([given, *gradients, values]), notations))
                header = ""
        write(header)
