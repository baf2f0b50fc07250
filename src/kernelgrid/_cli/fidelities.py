"""`--fidelity`: the columns of a table that say how finely each run was made."""

import argparse

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._cli.messages import say
from kernelgrid._inputs.domains.fidelity import FidelityGeometry
from kernelgrid._inputs.notation import Names
from kernelgrid._readers.numerals import parse_number
from kernelgrid._tables.rows import ColumnGroup, NamedRows


def fidelity_columns(options: argparse.Namespace) -> dict[str, list[str]]:
    """The values that were given for each such column, which may be none."""
    pairs = (argument.partition("=")[::2] for argument in options.fidelity)
    return {name: [x.strip() for x in values.split(",") if x.strip()] for name, values in pairs}


def with_fidelities(
    rows: NamedRows,
    groups: list[ColumnGroup],
    directions: list[list[str]],
    options: argparse.Namespace,
) -> tuple[NamedRows, list[ColumnGroup]]:
    """The groups with their fidelities, and the rows with names numbered in the order given."""
    points = rows.points.copy()
    marked = list(groups)
    for name, words in fidelity_columns(options).items():
        j = directions.index([name])
        column = points[:, groups[j].columns.start]
        notation = groups[j].notation
        found = list(notation.names) if isinstance(notation, Names) else np.unique(column).tolist()
        if not words:
            values = _evident_order(name, column, found)
        elif isinstance(notation, Names):
            values = list(words)
        else:
            values = [_number(name, word) for word in words]
        if missing := [value for value in found if value not in values]:
            raise ValueError(
                f"{rows.source} has {name} = {missing[0]!r}, which is not among {values}. Give "
                "--fidelity all values of the column, the cheapest first."
            )
        if isinstance(notation, Names):
            column[:] = np.array([values.index(value) for value in found])[column.astype(np.int64)]
        marked[j] = groups[j]._replace(fidelity=FidelityGeometry(values))
    return rows._replace(points=points), marked


def _number(name: str, word: str) -> float:
    number = parse_number(word)
    if number is None:
        raise ValueError(f"the column {name!r} has numbers, but --fidelity gives it {word!r}")
    return _plain(number)


def _plain(number: float) -> float:
    """A whole number is printed without a point."""
    return int(number) if number.is_integer() else number


def _evident_order(name: str, column: Floats, found: list[object]) -> list[object]:
    """Numbers go from the cheap to the fine in the direction in which their runs get fewer."""
    numbers, counts = np.unique(column, return_counts=True)
    is_evident = len(counts) > 1 and len(set(np.sign(np.diff(counts))) - {0}) == 1
    if isinstance(found[0], str) or not is_evident:
        listed = ",".join(x if isinstance(x, str) else f"{x:g}" for x in found[:5])
        raise ValueError(
            f"the runs do not show which value of {name!r} is the finest. List the values with "
            f"the cheapest first, as in --fidelity {name}={listed}"
        )
    ordered = numbers if counts[-1] < counts[0] else numbers[::-1]
    say(f"Taking {name} = {ordered[-1]:g} as the finest, as it has the fewest runs.")
    return [_plain(number) for number in ordered.tolist()]
