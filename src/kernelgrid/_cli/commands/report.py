"""`kernelgrid report` writes one HTML page about a model."""

import argparse
from pathlib import Path

import numpy as np

from kernelgrid._cli.commands.describe import open_model
from kernelgrid._cli.commands.evaluate import open_table
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import writing
from kernelgrid._cli.report.page import HeldOut, page
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.value_layout import model_layout


def _held_out(model: Model, options: argparse.Namespace) -> HeldOut:
    """The predictions and the values for those rows of a table that are complete and inside."""
    layout, dim = model_layout(model), model.space.dim
    reader = open_table(model, options.table, [*model.columns.inputs, *layout.columns], options)
    rows = np.vstack([np.empty((0, len(reader.names))), *(x.values for x in reader.pieces())])
    predicted = model.values(rows[:, :dim], "nan")
    actual = layout.read(rows[:, dim:]).reshape(predicted.shape)
    is_used = np.isfinite(predicted - actual).all(axis=tuple(range(1, predicted.ndim)))
    if not is_used.any():
        raise ValueError(f"{reader.file} has no row with all values that lies inside the model")
    if not is_used.all():
        count = int((~is_used).sum())
        rows_left = "1 row that is" if count == 1 else f"{count:,} rows that are"
        say(f"{reader.file}: left out {rows_left} incomplete or outside.")
    return predicted[is_used], actual[is_used]


def report(options: argparse.Namespace) -> None:
    if str(options.out).lower().endswith(".pdf"):
        raise ValueError(f"a report is HTML, not {options.out}. A browser prints it to a PDF.")
    model = open_model(options.file)
    text = page(model, Path(options.file).name, options.table and _held_out(model, options))
    with writing(options.out) as write:
        write(text + "\n")
