"""Opening the table that a command's arguments name."""

import argparse
import dataclasses
from collections.abc import Mapping

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._cli.messages import say
from kernelgrid._inputs.labels import require_same_unit
from kernelgrid._readers.finding import Wanted
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._readers.reader import Reader


def reading_options(options: argparse.Namespace) -> ReadingOptions:
    """Those among a command's arguments."""
    names = [field.name for field in dataclasses.fields(ReadingOptions)]
    return ReadingOptions(**{name: getattr(options, name) for name in names if name in options})


def open_reader(
    options: argparse.Namespace, wanted: Wanted, units: Mapping[str, str] = {}
) -> Reader:
    """The reader of some columns, which must be in the `units` that are given for their names.

    It prints each guess, and each row that it leaves out.
    """
    reader = Reader(options.table, wanted, reading_options(options), on_guess=say, on_omission=say)
    for name, unit in zip([*wanted.required, *reader.present], reader.units, strict=True):
        if name in units:
            require_same_unit(name, unit, units, reader.file)
    return reader


def rows_by_run(keys: Floats) -> list[Ints]:
    """The rows of each run of a table of curves, in their order. Those of a run have equal keys."""
    if not len(keys):
        return []
    _, firsts, runs, counts = np.unique(
        keys, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    groups = np.split(np.argsort(runs.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    return [groups[k] for k in np.argsort(firsts)]
