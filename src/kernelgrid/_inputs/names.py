"""The one way in which a name finds a label: a column, a direction, an output or a key.

The nearest kind of match wins:

1. the very same text;
2. the same but for case and spaces, or the same but for a unit;
3. the same but for both, as `temp` and `Temp [K]` are.

Two matches of the winning kind are ambiguous, and are refused. Of labels that have several levels,
as those of a `MultiIndex` do, the level that has most of the names counts.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from kernelgrid._base.arrays import brief

_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\((.*)\)|,\s*(\S+)|\s/\s*(\S+))")
_LONGEST_NAME = 200
"""A longer label is not searched for a unit. It is a safety limit."""
_EXACT, _NEAR, _LOOSE = range(3)
"""The three kinds of match."""
_REMEMBERED = 4096
"""So many labels are kept parsed, since a model is called with the same ones again and again."""


@lru_cache(_REMEMBERED)
def name_key(name: str) -> str:
    """A name without its case, its extra spaces, and a spreadsheet's leading quote."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("'")


@lru_cache(_REMEMBERED)
def name_and_unit(title: str) -> tuple[str, str]:
    """The two parts of "temp [K]", "temp (K)", "temp, K" or "temp / K"."""
    match = _WITH_UNIT.fullmatch(title.strip()) if len(title) < _LONGEST_NAME else None
    return (match[1], plain_unit(match[match.lastindex or 0])) if match else (title, "")


def plain_unit(text: str) -> str:
    """A unit without its brackets; empty for the marks of a pure number."""
    text = text.strip()
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    return "" if text in ("-", "–", "1") else text


def is_same_unit(first: str, second: str) -> bool:
    """Case counts here, since mW is not MW."""
    spelled = (unicodedata.normalize("NFKC", unit).replace(" ", "") for unit in (first, second))
    return len(set(spelled)) == 1


def _parts_of_name(name: str) -> tuple[str, str]:
    """A direction of several columns is named as in "lat,lon", which has no unit."""
    return (name, "") if "," in name and ", " not in name else name_and_unit(name)


def expected_unit(name: str, units: Mapping[str, str]) -> str:
    """A model's unit for an input or an output, which is in its `units` or in the name."""
    return units.get(name) or _parts_of_name(name)[1]


def _kind_of_match(name: str, label: object) -> int | None:
    if not isinstance(label, str):
        return None
    if name == label:
        return _EXACT
    bare_label, label_unit = name_and_unit(label)
    bare_name, unit = _parts_of_name(name)
    if name_key(name) == name_key(label) or name == bare_label or bare_name == label:
        return _NEAR
    is_loose = (
        name_key(name) == name_key(bare_label)
        or name_key(bare_name) == name_key(label)
        or (name_key(bare_name) == name_key(bare_label) and is_same_unit(unit, label_unit))
    )
    return _LOOSE if is_loose else None


def _one_level(labels: Sequence[Any], names: Sequence[str]) -> Sequence[object]:
    """Labels that are tuples, reduced to one level, or joined as in "site_0". Others stay."""
    if not len(labels) or not all(isinstance(label, tuple) for label in labels):
        return labels
    levels = [labels, *zip(*labels, strict=False), ["_".join(map(str, x)) for x in labels]]

    def matches(level: Sequence[object]) -> tuple[int, int]:
        counts = [len(_best_matches(name, level)) for name in set(names)]
        return counts.count(1), sum(counts)

    return max(levels, key=matches)


def positions_of(name: str, labels: Sequence[object]) -> list[int]:
    """The labels that match a name best. More than one is an ambiguity."""
    return _best_matches(name, _one_level(labels, [name]))


def _best_matches(name: str, labels: Sequence[object]) -> list[int]:
    kinds = [_kind_of_match(name, label) for label in labels]
    best = min((kind for kind in kinds if kind is not None), default=None)
    return [] if best is None else [k for k, kind in enumerate(kinds) if kind == best]


def _ambiguity(name: object, candidates: Sequence[object]) -> ValueError:
    return ValueError(
        f"{name!r} may mean any of {brief(list(candidates))}. Spell it exactly, or keep only one."
    )


def position_of(key: object, names: Sequence[str], what: str) -> int:
    """Where the one of `names` is that a user gave by name or position. `what` is their plural."""
    if isinstance(key, int | np.integer) and 0 <= key < len(names):
        return int(key)
    places = positions_of(key, names) if isinstance(key, str) else []
    if len(places) > 1:
        raise _ambiguity(key, [names[k] for k in places])
    if not places:
        raise ValueError(
            f"expected one of the {what} {brief(tuple(names))} or its position, got {brief(key)}"
        )
    return places[0]


def respelled(labels: Sequence[object], names: Sequence[str]) -> list[object]:
    """The labels, with the name in place of each that matches one.

    A label that matches one name better is not offered to another, so `T` and `t` can be two.
    """
    spelled = list(_one_level(labels, names))
    texts = {k: label for k, label in enumerate(spelled) if isinstance(label, str)}
    present, known = set(texts.values()), set(names)
    absent = [name for name in dict.fromkeys(names) if name not in present]
    strange = {k: label for k, label in texts.items() if label not in known}
    for kind in (_NEAR, _LOOSE):
        pairs = [
            (name, k)
            for name in absent
            for k, label in strange.items()
            if _kind_of_match(name, label) == kind
        ]
        for name, k in pairs:
            if len(rivals := [labels[c] for other, c in pairs if other == name]) > 1:
                raise _ambiguity(name, rivals)
            if len(meanings := [other for other, c in pairs if c == k]) > 1:
                raise _ambiguity(labels[k], meanings)
            spelled[k] = name
            absent.remove(name)
            del strange[k]
    return spelled
