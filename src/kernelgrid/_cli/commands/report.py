"""`kernelgrid report` writes one HTML page about a model."""

import argparse
from pathlib import Path

import numpy as np

from kernelgrid._cli.commands.describe import open_model
from kernelgrid._cli.commands.evaluate import open_table
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import writing
from kernelgrid._report.held_out import HeldOut, usable_runs
from kernelgrid._report.page import page
from kernelgrid._report.writer import require_html
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.value_layout import model_layout


def _held_out(model: Model, options: argparse.Namespace) -> HeldOut:
    """The predictions and the values for those rows of a table that are complete and inside."""
    layout, dim = model_layout(model), model.space.dim
    reader = open_table(model, options.table, [*model.columns.inputs, *layout.columns], options)
    rows = np.vstack([np.empty((0, len(reader.names))), *(x.values for x in reader.pieces())])
    held_out, note = usable_runs(model, rows[:, :dim], layout.read(rows[:, dim:]), reader.file)
    if note:
        say(note)
    return held_out


def report(options: argparse.Namespace) -> None:
    require_html(options.out or "")
    model = open_model(options.file)
    text = page(model, Path(options.file).name, options.table and _held_out(model, options))
    with writing(options.out) as write:
        write(text)
