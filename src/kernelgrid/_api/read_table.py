"""The public `read_table`."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from kernelgrid._base.arrays import brief
from kernelgrid._base.facade import plain_signature
from kernelgrid._base.files import PathLike
from kernelgrid._base.keys import suggestion
from kernelgrid._readers.frame import Frame, read_frame
from kernelgrid._readers.options import ReadingOptions


@plain_signature
def read_table(
    path: PathLike, *, columns: Sequence[str | int] | None = None, **options: Any
) -> Frame:
    """Read a text file or an .xlsx sheet as people write them, with titles, units and footers.

    Where a guess could give a wrong number, it stops and names the option that settles it. Rows
    that it leaves out bring a warning. Printing the result shows what was guessed.

    Parameters
    ----------
    path : str or path
    columns : list of names, or of numbers from 1, optional
        Read only these. For a two-way table: the names of its side, its top and its values.
    **options
        Those of the command line: `delimiter`, `decimal` ("." or ","), `encoding`, `sheet`, `dates`
        ("dmy" or "mdy"), `missing` (one mark or several), `all_rows`, `matrix` and `where`.
        `where={"Status": "ok", "rig": [1, 2]}` reads only the rows that have such cells.

    Returns
    -------
    dict
        From each column's name to its array of numbers, names or times; a missing number is NaN.
        Its attribute `units` has the unit of each column that has one. It serves as a frame for
        `from_samples`, `from_table`, `known=` and the calls of a model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "air.csv")
    ...     _ = path.write_text("Temp [K];rho\\n300;1,16\\n400;0,87\\n")
    ...     table = read_table(path)
    >>> table["temp"].tolist(), table["rho"].tolist(), table.units
    ([300.0, 400.0], [1.16, 0.87], {'Temp': 'K'})
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, got {brief(path)}")
    valid = [field.name for field in dataclasses.fields(ReadingOptions)]
    for key in options:
        if key not in valid:
            raise TypeError(
                f"read_table has no option {key!r}. {suggestion(key, [*valid, 'columns'])}"
            )
    marks = options.pop("missing", None)
    missing = [] if marks is None else _texts(marks, "missing")
    asked = None if columns is None else _texts(columns, "columns")
    if asked == []:
        raise ValueError("columns is empty. Leave it out to read all.")
    where = options.pop("where", None) or []
    if isinstance(where, Mapping):
        if empty := [name for name in where if not _texts(where[name], "where")]:
            raise ValueError(f"where has no value for {empty[0]!r}")
        where = [f"{name}={x}" for name in where for x in _texts(where[name], "where")]
    reading = ReadingOptions(**options, missing=missing, where=_texts(where, "where"))
    return read_frame(os.fspath(path), asked, reading)


def _texts(given: object, what: str) -> list[str]:
    """One or several texts or numbers, as they would be typed on the command line."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | numbers.Real) for item in items):
        raise TypeError(f"{what} must be a list of texts or numbers, got {brief(given)}")
    return [str(item) for item in items]
