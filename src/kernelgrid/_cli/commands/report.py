"""`kernelgrid report` writes one HTML page about a model."""

import argparse
from pathlib import Path

from kernelgrid._cli.commands.describe import open_model
from kernelgrid._cli.commands.evaluate import compare_with_table
from kernelgrid._cli.output import writing
from kernelgrid._report.page import page
from kernelgrid._report.writer import require_html


def report(options: argparse.Namespace) -> None:
    require_html(options.out or "")
    model = open_model(options.file)
    held_out = compare_with_table(model, options) if options.table else None
    text = page(model, Path(options.file).name, held_out)
    with writing(options.out) as write:
        write(text)
