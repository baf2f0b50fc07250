"""`kernelgrid export` writes a model as C."""

import argparse
from pathlib import Path

from kernelgrid._api.models import load
from kernelgrid._cli.messages import say


def export(options: argparse.Namespace) -> None:
    load(options.model).export(options.out)
    say(f"Wrote {options.out} and {Path(options.out).with_suffix('.h')}.")
