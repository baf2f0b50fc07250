"""Matching the directions in a study file with those that a user gives."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import State
from kernelgrid._inputs.domains.fidelity import FidelityGeometry
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.space import InputSpace

_ARRAY_TOLERANCE = 1e-13
"""The floating-point rounding by which arrays may differ, relative to their largest entry."""

_NUMBER_TOLERANCE = 1e-14
"""The relative floating-point rounding by which single numbers may differ."""

Identity = tuple[State, str]
"""What must be unchanged in a direction for a study to resume, and its name in messages."""


def resumed_inputs(state: State, given: InputSpace | None, file: str) -> InputSpace:
    """The inputs of a study without levels. The `given` ones have a region's membership test."""
    stored = InputSpace.restore(state)
    if given is None:
        return stored
    require_same_directions(stored, given, lambda space: list(map(_identity, space.inputs)), file)
    return given


def _identity(item: Input) -> Identity:
    state = {"domain": item.extent.state(), "distribution": item.measure and item.measure.name}
    distribution = f", distribution={item.measure!r}" if item.measure else ""
    return state, f"Direction({item.domain}{distribution})"


def require_same_directions(
    stored: InputSpace,
    given: InputSpace,
    identities: Callable[[Any], Sequence[Identity]],
    file: str,
) -> None:
    """Refuse to go on with other directions. `identities` gives those of either space."""
    if len(stored) != len(given):
        difference = f"it has {len(stored)} of them, and {len(given)} were given"
    elif stored.names != given.names:
        difference = f"they are named {stored.names}, and those given {given.names}"
    else:
        difference = _first_difference(
            given, identities(stored), identities(given), renewed_fidelities(stored, given)
        )
    if difference:
        raise ValueError(
            f"{file} was made for other directions: {difference}. Use another file. To carry over "
            f"the runs that lie inside, call approximate(..., known={file!r}), or run: "
            "kernelgrid carry STUDY.toml"
        )


def renewed_fidelities(stored: InputSpace, given: InputSpace) -> list[int]:
    """The positions of the fidelities that have gained finer values, or have other costs."""
    pairs = enumerate(zip(stored.inputs, given.inputs, strict=True))
    return [j for j, (old, new) in pairs if _is_renewed(old.domain, new.domain)]


def _is_renewed(old: object, new: object) -> bool:
    if not (isinstance(old, FidelityGeometry) and isinstance(new, FidelityGeometry)):
        return False
    return new.values[: len(old.values)] == old.values and not _equal(old.state(), new.state())


def renewed_inputs(state: State, space: InputSpace) -> State | None:
    """What is to replace a file's inputs, if the `space` has renewed a fidelity."""
    return space.state() if renewed_fidelities(InputSpace.restore(state), space) else None


def _first_difference(
    space: InputSpace, stored: Sequence[Identity], given: Sequence[Identity], continued: list[int]
) -> str:
    """In words; empty if there is none. The `continued` fidelities may differ."""
    for j, ((old_state, old), (new_state, new)) in enumerate(zip(stored, given, strict=True)):
        if j not in continued and not _equal(old_state, new_state):
            if old == new:
                return f"{space.label(j)} is {old} in both, but with other points or scales"
            return f"{space.label(j)} is {old} there, and {new} was given"
    return ""


def _equal(left: Any, right: Any) -> bool:
    """Whether two pieces of plain data agree up to rounding."""
    if isinstance(left, np.ndarray) != isinstance(right, np.ndarray):  # As numbers against names.
        return False
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(_equal(left[key], right[key]) for key in left)
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(_equal, left, right))
    if isinstance(left, np.ndarray) and left.dtype.kind == "f":  # Rounding varies by machine.
        return left.shape == np.shape(right) and np.allclose(
            left, right, rtol=0, atol=_ARRAY_TOLERANCE * np.abs(left).max()
        )
    if isinstance(left, float) and isinstance(right, float):
        return math.isclose(left, right, rel_tol=_NUMBER_TOLERANCE)
    return bool(np.array_equal(left, right))
