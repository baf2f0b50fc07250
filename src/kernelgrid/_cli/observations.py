"""Reading the measurements that a calibration is to fit."""

from typing import Any

from kernelgrid._base.arrays import brief
from kernelgrid._cli.messages import say
from kernelgrid._inputs.labels import require_same_unit
from kernelgrid._inputs.names import respelled
from kernelgrid._readers.frame import read_frame
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._surrogate.metadata import ColumnNames


def observed_in(path: str, columns: ColumnNames, options: ReadingOptions) -> Any:
    """The columns of a table that name inputs or outputs. Any others are left out, and named."""
    table = read_frame(path, None, options)
    labels = list(table)
    spelled = respelled(labels, [*columns.inputs, *columns.outputs])
    if not set(spelled) & set(columns.outputs):
        raise ValueError(
            f"{path} has the columns {brief(labels)}; expected one of the outputs "
            f"{brief(columns.outputs)} among them"
        )
    for label, name in zip(labels, spelled, strict=True):
        require_same_unit(str(name), table.units.get(label, ""), columns.units, path)
    pairs = zip(labels, spelled, strict=True)
    others = [label for label, name in pairs if name not in (*columns.inputs, *columns.outputs)]
    if others:
        say(f"{path}: the columns {brief(others)} are no inputs or outputs, and are left out.")
    for label in others:
        del table[label]
    return table
