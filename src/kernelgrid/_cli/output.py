"""Writing results, and the names that columns go by."""

import csv
import io
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from kernelgrid._base.files import replacing
from kernelgrid._inputs.space import Space
from kernelgrid._surrogate.model import Surrogate


@contextmanager
def writing(path: str | None) -> Iterator[Callable[[str], object]]:
    """Yield a function that writes to standard output, or to a file that appears when whole."""
    if path in (None, "-"):
        yield lambda text: sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
        return
    with replacing(str(path)) as file:
        yield lambda text: file.write(text.encode())


def csv_header(names: Sequence[str]) -> str:
    """A name that a spreadsheet would take for a formula gets a quote in front."""
    line = io.StringIO()
    safe = [
        "'" * name.lstrip().startswith(tuple("=+-@")) + " ".join(name.split()) for name in names
    ]
    plain = not any(";" in name for name in safe)
    quoting: Any = csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
    csv.writer(line, lineterminator="\n", quoting=quoting).writerow(safe)
    return line.getvalue()


def csv_rows(rows: Sequence[Sequence[float]]) -> str:
    """With the shortest digits that read back exactly."""
    return "".join([",".join(map(repr, row)) + "\n" for row in rows])


def coordinate_names(space: Space) -> list[str]:
    pairs = zip(space.names, space.directions, strict=True)
    return [name if d.dim == 1 else f"{name}_{c}" for name, d in pairs for c in range(d.dim)]


def column_names(model: Surrogate) -> tuple[list[str], list[str]]:
    """Those of the inputs and those of the outputs."""
    outputs = [f"value_{k}" for k in range(math.prod(model._shape))] if model._shape else ["value"]
    inputs = model._facts.get("inputs") or coordinate_names(model.grid._space)
    return inputs, model._facts.get("outputs", outputs)
