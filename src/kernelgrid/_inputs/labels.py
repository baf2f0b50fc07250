"""Finding a model's coordinates among labelled columns: frames, dicts and structured arrays."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import brief
from kernelgrid._base.frames import frame_columns
from kernelgrid._inputs.names import (
    expected_unit,
    is_same_unit,
    name_and_unit,
    name_key,
    plain_unit,
    positions_of,
    respelled,
)

Column = tuple[object, Any]
"""A label and its values."""

_NO_UNIT = re.compile(r"Unnamed: \d+_level_\d+|No Unit|dimensionless")
"""What pandas and pint-pandas write in a level of units for a column that has none."""


def labelled_columns(x: Any) -> list[Column] | None:
    """The columns of anything that labels them; None for a plain array or list."""
    if isinstance(x, Mapping):
        return list(x.items())
    if isinstance(x, np.ndarray | np.void):
        return [(name, x[name]) for name in x.dtype.names] if x.dtype.names else None
    return frame_columns(x)


def labelled_entries(x: Any) -> list[Column] | None:
    """The entries along the last axis of an array that labels them: a row of a frame, say."""
    if isinstance(x, tuple) and hasattr(x, "_fields"):
        return list(zip(x._fields, x, strict=True))
    if hasattr(x, "iloc") and x.index.dtype.kind in "OT":
        return list(x.items())
    if getattr(x, "dims", None) and x.dims[-1] in x.coords:
        labels = x[x.dims[-1]].values
        if labels.dtype.kind in "OUT":
            return [(label, x.values[..., k]) for k, label in enumerate(labels.tolist())]
    return None


def _of_one(x: Any) -> list[Column] | None:
    return labelled_columns(x) or labelled_entries(x)


def row_labels(x: Any) -> list[Any]:
    """For a list of rows, the labels of the first that has any."""
    if not isinstance(x, list | tuple) or hasattr(x, "_fields"):
        return []
    kinds = set(map(type, x)) - {float, int, list, tuple}
    rows = (_of_one(row) for row in x if type(row) in kinds) if kinds else ()
    return [label for label, _ in next(filter(None, rows), ())]


def _labels_of(x: Any) -> list[object]:
    return [label for label, _ in _of_one(x) or ()] or row_labels(x)


def known_columns(x: Any, names: Sequence[str], others: Sequence[str] = ()) -> list[Column] | None:
    """The columns of a frame, a row or a list of rows, if a label is among `names` or `others`.

    Without such a label, those of a row may as well be the labels of many runs. A plain row among
    labelled ones is in the order of the `names`.
    """
    known = [*names, *others]
    given = _labels_of(x)
    if not given or set(respelled(given, known)).isdisjoint(known):
        return None
    if columns := _of_one(x):
        return columns
    rows = []
    for k, row in enumerate(x):
        entries = _of_one(row) or []
        if not entries and isinstance(row, list | tuple | np.ndarray) and len(row) == len(names):
            entries = list(zip(names, row, strict=True))
        rows.append(dict(entries))
        if len(entries) != len(given) or rows[k].keys() != set(given):
            raise ValueError(
                f"each row must have the labels {brief(given)}, once each; row {k} is {brief(row)}"
            )
    return [(label, [row[label] for row in rows]) for label in given]


def find(labels: Sequence[object], names: Sequence[str]) -> int | None:
    """The position of the label that is one of the names, if there is one."""
    texts = [label if isinstance(label, str) else None for label in labels]
    for name in names:
        if texts.count(name) > 1:
            raise ValueError(f"there are {texts.count(name)} columns named {name!r}; keep one")
        if name in texts:
            return texts.index(name)
    return None


def named_columns(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """The column for each of the names, none of which may go by position."""
    given = [label for label, _ in columns]
    spelled = respelled(given, names)
    chosen = []
    for name in names:
        if (position := find(spelled, [name])) is None:
            raise ValueError(f"there is no column {name!r} among {brief(given)}")
        chosen.append(columns[position])
    return chosen


def unit_of(frame: object, label: object, name: str) -> str:
    """The unit of the column that was found for a name: in the frame's `units`, or in its label."""
    units = getattr(frame, "units", None) if isinstance(frame, dict) else None
    if units and label in units:
        return str(units[label])
    if isinstance(label, tuple):
        return _unit_among_levels(frame, label, name)
    return name_and_unit(label)[1] if isinstance(label, str) and label != name else ""


def _unit_among_levels(frame: Any, label: tuple[object, ...], name: str) -> str:
    """That in the level which is called "unit", or else in brackets, or else beside the name."""
    titles = frame.axes[-1].names if hasattr(frame, "iloc") else ()
    for title, part in zip(titles, label, strict=False):
        if name_key(str(title)) in ("unit", "units"):
            return _entry_as_unit(part)
    texts = [part.strip() for part in label if isinstance(part, str)]
    in_brackets = [plain_unit(text) for text in texts if text[:1] + text[-1:] in ("[]", "()")]
    beside = [unit_of(None, texts[k], name) for k in positions_of(name, texts)]
    return next(filter(None, [*in_brackets, *beside]), "")


def _entry_as_unit(part: object) -> str:
    return plain_unit(part) if isinstance(part, str) and not _NO_UNIT.fullmatch(part) else ""


def _warn_of_possible_unit(label: object, name: str, units: Mapping[str, str]) -> None:
    """The level under a name may hold its unit, or anything else, such as "mean"."""
    if not isinstance(label, tuple) or not positions_of(name, label[-2:-1]):
        return
    entry = _entry_as_unit(label[-1])
    expected = expected_unit(name, units)
    if entry and expected and not is_same_unit(entry, expected):
        warnings.warn(
            f"the frame has {entry!r} under {name}, whose numbers are taken to be in {expected}. "
            f"If {entry!r} is a unit, convert the column. If not, drop that level of the columns.",
            RuntimeWarning,
            stacklevel=2,
        )


def require_same_unit(name: str, unit: str, units: Mapping[str, str], source: str) -> None:
    """Refuse a column whose `unit` is not the model's, which is in `units` or in the `name`."""
    expected = expected_unit(name, units)
    if unit and expected and not is_same_unit(unit, expected):
        raise ValueError(
            f"{source} has {name} in {unit}, and the model has it in {expected}. "
            "Convert the column, or spell its unit as the model does."
        )


def checked_units(frame: object, names: Sequence[str], units: Mapping[str, str]) -> dict[str, str]:
    """The unit that a frame has for each of the names. None may differ from those in `units`."""
    labels = _labels_of(frame)
    if not isinstance(getattr(frame, "units", None), dict) and all(n in labels for n in names):
        return {}
    found = {}
    # "temp [C]" does not match "temp [K]", but must not be taken for it by position either.
    absent = set(names)
    strange = []
    for label, name in zip(labels, respelled(labels, names), strict=True):
        if not isinstance(name, str):
            continue
        if name not in absent:
            strange.append(name)
            continue
        absent.remove(name)
        if unit := unit_of(frame, label, name):
            require_same_unit(name, unit, units, "the frame")
            found[name] = unit
        else:
            _warn_of_possible_unit(label, name, units)
    for name in absent:
        for k in positions_of(name_and_unit(name)[0], strange):
            require_same_unit(name, unit_of(frame, strange[k], name), units, "the frame")
    return found


def arrange(
    labels: Sequence[object], found: Sequence[int | None], names: Sequence[str], *, is_named: bool
) -> list[int]:
    """The position of the label for each of the names, given those that were `found`.

    Labels go by name if all are there. Otherwise they go by position, unless a known one says no.
    If the names were made up by us, that only brings a warning.
    """
    if None not in found:
        return [position for position in found if position is not None]
    missing = [name for name, position in zip(names, found, strict=True) if position is None]
    moved = [name for k, name in enumerate(names) if found[k] not in (k, None)]
    lack = f"expected the labels {brief(list(names))}, got {brief(list(labels))}"
    if len(labels) != len(names) or (moved and is_named):
        raise ValueError(f"{lack}: {missing[0]!r} is missing. Rename them, or pass a plain array.")
    if moved:
        message = f"{lack}. They are taken by position, though {moved[0]!r} is in another place."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return list(range(len(names)))
