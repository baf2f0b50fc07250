"""The suffixes that a simulator prints after its numbers, and the factors between them.

Prefixes of the usual units are known here. All else needs pint, or the user's word.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

from kernelgrid._inputs.names import is_same_unit
from kernelgrid._inputs.quantities import are_of_one_kind, spelled_for_pint

_PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2}
_PREFIXES |= {"d": -1, "": 0, "h": 2, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_PREFIXES |= dict.fromkeys(("meg", "Meg", "MEG"), 6)
_PREFIXED = re.compile(r"[smgAKVWJNFHCTSΩlLB]|Pa|Hz|[Oo]hms?|bar|eV|mol|Nm|Wh|VA|rad|sec")
_OTHERS = re.compile(
    r"%|°[CF]?|deg|min|hr?|ft|lbf?|[pk]si|rpm|dBm?|atm|hp|ppm|inch|seconds|minutes|hours|[FPNU][SVAFH]"
)
_SPICE_MILLI = re.compile(r"M[SVAFH]?")
"""In SPICE, which ignores case, M is milli. It is surely mega only beside a small k or a G."""
_FOR_PINT = re.compile(r"(?:[^\W\d_]|[%°·*/ ]|\^?-?\d(?![\d^*])){1,30}")
"""pint evaluates expressions, so it gets only short ones with small powers."""
ATTACHED = "_"
"""Stands before a suffix that touches its number. Only then is a prefix alone one, as in 4.7k."""


def _readings(suffix: str) -> dict[str, int]:
    """For each unit of which this may be a multiple, the power of ten."""
    unit = suffix.removeprefix(ATTACHED)
    head = re.split("[/·* ]", unit)[0]
    if unit[len(head) :].lstrip().startswith(("**", "^")):  # The power raises the prefix too.
        return {unit: 0} if _readings(head) else {}
    readings = {unit: 0} if not unit or "/" in unit or _OTHERS.fullmatch(unit) else {}
    for prefix, power in _PREFIXES.items():
        is_alone = suffix == ATTACHED + prefix and prefix not in "acdh"
        if head.startswith(prefix) and (is_alone or _PREFIXED.fullmatch(head[len(prefix) :])):
            readings[unit[len(prefix) :]] = power
    return readings


def is_unit(suffix: str) -> bool:
    """Whether a word after a number is one of the usual units, or a power of one."""
    return bool(suffix and _readings(re.sub(r"(?<=\w)\^?[23²³]$", "", suffix)))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.lru_cache
def _in_root_units(unit: str) -> Any:
    """One of a unit, by pint. None without pint, and for a scale with an offset, such as °C."""
    if not _FOR_PINT.fullmatch(unit) or unit in ("PS", "PV", "PA", "PF", "PH"):  # Pico, in SPICE.
        return None
    try:
        spelled = spelled_for_pint(unit)
        zero, one = (_registry().Quantity(x, spelled).to_root_units() for x in (0.0, 1.0))
    except Exception:  # For text that is no unit, pint lets its parser's errors through.
        return None
    return None if zero.magnitude else one


def may_touch_a_number(suffix: str) -> bool:
    """Whether text such as 1.5KiB is a number with a unit, and not a word."""
    return is_unit(ATTACHED + suffix) or _in_root_units(suffix) is not None


def conversion(suffix: str, target: str, sizes: Mapping[str, float] = {}) -> float | None:
    """The factor that takes a number from one suffix to another; None unless it is certain.

    `sizes` has what the user says that some suffixes multiply a number by.
    """
    ours, theirs = (x.removeprefix(ATTACHED) for x in (suffix, target))
    sizes = {"": 1.0, **sizes}
    if is_same_unit(ours, theirs):
        return 1.0
    if ours in sizes and theirs in sizes:
        return sizes[ours] / sizes[theirs]
    for one, other in ((ours, theirs), (theirs, ours)):
        if _SPICE_MILLI.fullmatch(one) and not other.startswith(("k", "G")):
            return None
    powers, others = _readings(suffix), _readings(target)
    if shared := sorted(powers.keys() & others.keys(), key=len):
        return 10.0 ** (powers[shared[-1]] - others[shared[-1]])
    if any(_readings(x).keys() == {""} for x in (suffix, target)):
        return None  # To pint, a G alone is gauss.
    first, second = _in_root_units(ours), _in_root_units(theirs)
    if first is None or second is None or not are_of_one_kind(first, second):
        return None
    return float(first.magnitude / second.magnitude)
