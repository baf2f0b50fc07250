"""Converting pint's quantities to a model's units. Each is converted by its own registry."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import brief, unmasked
from kernelgrid._inputs.names import expected_unit

_BARE_POWER = re.compile(r"(?<=[^\W\d_])(-?\d)\b")
"""The exponent in "kg/m3" or "m s-1", which pint reads only after `**`."""


def is_quantity(value: object) -> bool:
    pint = sys.modules.get("pint")  # Whoever has a quantity has imported it.
    return pint is not None and isinstance(value, pint.Quantity)


def spelled_for_pint(unit: str) -> str:
    """A unit as people write it, in the form that pint reads."""
    return _BARE_POWER.sub(r"**\1", unit)


def are_of_one_kind(first: Any, second: Any) -> bool:
    """Whether two quantities convert with certainty.

    Unlike dimensions, root units count angles. To pint, 1 Hz is 1 rad/s, and so 9.5 rpm.
    """
    return bool(first.to_root_units().units == second.to_root_units().units)


def in_units(
    values: Any, names: Sequence[str], units: Mapping[str, str], *, is_difference: bool = False
) -> Any:
    """The values with each quantity as a number in the unit of its name, if that has one.

    Several `names` go along the last axis. A difference of 1 °C is 1 K, and not 274.15 K.
    """
    if "pint" not in sys.modules:
        return values
    wanted = {expected_unit(name, units) for name in names}
    if not any(wanted):
        return values

    def converted(part: Any, names: Sequence[str] = names) -> Any:
        return in_units(part, names, units, is_difference=is_difference)

    if hasattr(values, "dims") and is_quantity(values.data):
        return values.copy(data=converted(values.data))
    if hasattr(dtype := getattr(values, "dtype", None), "units"):  # A column of pint-pandas.
        return converted(values.values.quantity)
    if is_quantity(values):
        if len(wanted) == 1:
            return _magnitude(values, wanted.pop(), names[0], is_difference)
        if np.shape(values)[-1:] != (len(names),):
            raise ValueError(
                f"expected a quantity for each of {brief(list(names))}, which differ in their "
                f"units; got {brief(values)}. Give a dict of them."
            )
        parts = [unmasked(converted(values[..., k], [name])) for k, name in enumerate(names)]
        return np.stack(parts, axis=-1)
    if getattr(dtype, "char", None) == "O" and any(map(is_quantity, np.asarray(values).flat)):
        return converted(np.asarray(values).tolist())
    if not isinstance(values, list | tuple):
        return values
    if len(values) == len(names) and all(isinstance(x, str) or not np.iterable(x) for x in values):
        return [converted(value, [name]) for value, name in zip(values, names, strict=True)]
    return [x if isinstance(x, float | int) else converted(x) for x in values]


def _magnitude(quantity: Any, unit: str, name: str, is_difference: bool) -> Any:
    make = type(quantity)
    lead = f"{name} came in {quantity.units}, and the model has it in {unit}"
    advice = f"Convert it, and give the plain numbers in {unit}."
    try:
        target = make(1.0, spelled_for_pint(unit))
    except Exception:  # For text that is no unit, pint lets its parser's errors through.
        raise ValueError(f"{lead}, which pint does not know. {advice}") from None
    if not are_of_one_kind(make(1.0, quantity.units), target):
        raise ValueError(f"{lead}, which pint reads as {target.units}, another kind. {advice}")
    if is_difference:
        quantity = quantity - make(0.0, quantity.units)
        target = target - make(0.0, target.units)
    try:
        return quantity.m_as(target.units)
    except TypeError as error:
        raise ValueError(f"{lead}: {error}. {advice}") from None
