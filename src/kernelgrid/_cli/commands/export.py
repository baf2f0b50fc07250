"""`kernelgrid export` writes a model as C."""

import argparse
from pathlib import Path

from kernelgrid._cli.commands.describe import open_model
from kernelgrid._cli.messages import say
from kernelgrid._export import writer


def export(options: argparse.Namespace) -> None:
    writer.export(open_model(options.model), options.out)
    say(f"Wrote {options.out} and {Path(options.out).with_suffix('.h')}.")
