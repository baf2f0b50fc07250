"""A table that was read whole, as arrays by name."""

import datetime
import logging
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, brief
from kernelgrid._base.text import format_table
from kernelgrid._inputs.names import name_and_unit, positions_of
from kernelgrid._inputs.notation import Names, Notation, Times
from kernelgrid._readers.finding import Wanted
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._readers.reader import Reader

_SHOWN_COLUMNS, _SHOWN_ROWS = 20, 3
"""How much of a frame is printed."""


class Frame(dict[str, NDArray[Any]]):
    """A dict from each column's name to its array. Names are matched as everywhere else."""

    def __init__(
        self, columns: Mapping[str, NDArray[Any]], units: Mapping[str, str], notes: Sequence[str]
    ) -> None:
        super().__init__(columns)
        self.units = dict(units)
        """By name, for the columns that have one."""
        self._notes = list(notes)

    def _title(self, name: str) -> str:
        unit = self.units.get(name)
        return f"{name} [{unit}]" if unit and name_and_unit(name)[1] != unit else name

    def _matches(self, name: object) -> list[str]:
        if super().__contains__(name):
            return [str(name)]
        names = list(self)
        places = positions_of(name, list(map(self._title, names))) if isinstance(name, str) else []
        return [names[k] for k in places]

    def __missing__(self, name: str) -> NDArray[Any]:
        matches = self._matches(name)
        if len(matches) > 1:
            raise KeyError(f"{name!r} may mean any of {matches}. Spell it exactly.")
        if not matches:
            raise KeyError(f"there is no column {name!r} among {brief(list(self))}")
        return self[matches[0]]

    def __contains__(self, name: object) -> bool:
        return len(self._matches(name)) == 1

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if self._matches(name) else default

    def copy(self) -> "Frame":
        return Frame(self, self.units, self._notes)

    def __repr__(self) -> str:
        rows = []
        for name in list(self)[:_SHOWN_COLUMNS]:
            column = np.ravel(self[name])
            shown = [f"{x:g}" if isinstance(x, float) else str(x) for x in column[:_SHOWN_ROWS]]
            shown += ["..."] if len(column) > _SHOWN_ROWS else []
            rows.append([self._title(name), ", ".join(shown)])
        length = max(map(np.size, self.values()), default=0)
        lines = [f"Rows: {length:,}. Columns: {len(self):,}.", format_table(rows, "<<")]
        if len(self) > _SHOWN_COLUMNS:
            lines.append("...")
        return "\n".join([*lines, *self._notes]) if self else "no columns"


def read_frame(path: str, columns: list[str] | None, options: ReadingOptions) -> Frame:
    """Some columns by name or by number, or all. Rows that are left out bring a warning."""
    guesses: list[str] = []
    omissions: list[str] = []
    asked = columns or []
    may_be_matrix = len(asked) == 3 and not any(map(str.isdecimal, asked))
    wanted = Wanted(asked, (), dict.fromkeys(asked), may_be_matrix, knows_roles=False)
    reader = Reader(path, wanted, options, on_guess=guesses.append, on_omission=omissions.append)
    try:
        rows, _ = reader.whole()
    except ValueError as error:
        if columns is None and ", column " in str(error):
            error.add_note("If you do not need that column, list the others in columns=.")
        raise
    for guess in guesses:
        logging.getLogger("kernelgrid").info(guess)
    for omission in omissions:
        warnings.warn(omission, RuntimeWarning, stacklevel=3)
    arrays = {}
    units: dict[str, str] = {}
    for j, (name, unit) in enumerate(_names_and_units(reader)):
        if columns is None and not reader.header[j] and np.isnan(rows[:, j]).all():
            continue  # This is a margin, and no column.
        arrays[name] = _as_array(rows[:, j], reader.columns[j].notation)
        units |= {name: unit} if unit else {}
    return Frame(arrays, units, guesses)


def _names_and_units(reader: Reader) -> list[tuple[str, str]]:
    """Columns that differ only in their units keep those in their names, as v(in) and v(out) do."""
    titles = [reader.header[c] or f"column{c + 1}" for c in reader.positions]
    parts = [name_and_unit(title) for title in titles]
    bare = [name for name, _ in parts]
    found = [
        (name, known or unit) if bare.count(name) == 1 else (title, known)
        for title, (name, unit), known in zip(titles, parts, reader.units, strict=True)
    ]
    names = [name for name, _ in found]
    for name in names:
        if names.count(name) > 1:
            places = [c + 1 for c, n in zip(reader.positions, names, strict=True) if n == name]
            raise ValueError(
                f"{reader.file}: the columns {places} are all named {name!r}. List those you mean "
                "in columns=, by their numbers."
            )
    return found


def _as_array(numbers: Floats, notation: Notation) -> NDArray[Any]:
    """Numbers, names or times. A missing name is NaN, as in pandas."""
    if isinstance(notation, Names):
        return np.array(notation.write(numbers), dtype=object if np.isnan(numbers).any() else str)
    if not isinstance(notation, Times):
        return numbers.copy()
    times = notation.as_array(numbers)
    if notation.kind != "utc":
        return times
    # NumPy's dates have no zone, so those with one are Python's.
    aware = [np.nan if t is None else t.replace(tzinfo=datetime.UTC) for t in times.tolist()]
    return np.array(aware, dtype=object)
