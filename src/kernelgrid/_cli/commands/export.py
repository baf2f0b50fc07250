"""`kernelgrid export` writes a model as C or as an FMU."""

import argparse
from pathlib import Path

from kernelgrid._cli.commands.describe import open_model
from kernelgrid._cli.messages import say
from kernelgrid._export import writer


def export(options: argparse.Namespace) -> None:
    writer.export(open_model(options.model), options.out, fmi=options.fmi, outside=options.outside)
    target = Path(options.out)
    header = f" and {target.with_suffix('.h')}" if target.suffix == ".c" else ""
    say(f"Wrote {options.out}{header}.")
