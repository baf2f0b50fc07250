"""Opening the table that a command's arguments name."""

import argparse
import dataclasses

from kernelgrid._cli.messages import say
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._readers.reader import Reader, Wanted


def open_reader(options: argparse.Namespace, wanted: Wanted, path: str | None = None) -> Reader:
    """The reader of some columns. It prints each guess, and each row that it leaves out."""
    names = [field.name for field in dataclasses.fields(ReadingOptions)]
    given = {name: getattr(options, name) for name in names if name in options}
    return Reader(
        path or options.table, wanted, ReadingOptions(**given), on_guess=say, on_omission=say
    )
