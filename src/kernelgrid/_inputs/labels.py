"""Finding a model's coordinates among labelled columns: frames, dicts and structured arrays."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import brief

Column = tuple[object, Any]
"""A label and its values."""


def labelled_columns(x: Any) -> list[Column] | None:
    """The columns of anything that labels them; None for a plain array or list.

    No library is imported for this: its objects are known by their attributes.
    """
    if isinstance(x, Mapping):
        return list(x.items())
    if isinstance(x, np.ndarray | np.void):
        return [(name, x[name]) for name in x.dtype.names] if x.dtype.names else None
    if hasattr(x, "iloc") and x.ndim == 2:
        return [(label, x.iloc[:, k]) for k, label in enumerate(x.columns)]
    names = getattr(x, "column_names", None) or getattr(x, "columns", None)
    if isinstance(names, list):
        return [(name, x[name]) for name in names]
    return None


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


def find(labels: Sequence[object], names: Sequence[str]) -> int | None:
    """The position of the label that is one of the names, if there is one."""
    texts = [label if isinstance(label, str) else None for label in labels]
    for name in names:
        if texts.count(name) > 1:
            raise ValueError(
                f"the points have {texts.count(name)} columns named {name!r}; keep one"
            )
        if name in texts:
            return texts.index(name)
    return None


def respelled(labels: Sequence[object], names: Sequence[str]) -> list[object]:
    """The labels, with a name for each that differs from just that name in case or spaces."""

    def key(text: object) -> str | None:
        return text.strip().casefold() if isinstance(text, str) else None

    absent = [name for name in dict.fromkeys(names) if name not in labels]
    strange = [key(label) for label in labels if label not in names]
    keys = [key(name) for name in absent]
    spelling = {
        k: name
        for k, name in zip(keys, absent, strict=True)
        if keys.count(k) == 1 and strange.count(k) == 1
    }
    return [label if label in names else spelling.get(key(label), label) for label in labels]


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
