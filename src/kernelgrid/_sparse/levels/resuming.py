"""The directions of a study: stored as they were made, and matched with those that a user gives."""

import math
from typing import Any

import numpy as np

from kernelgrid._base.arrays import State
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.space import Space
from kernelgrid._sparse.levels.direction import Direction, make_recipe
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.placement.lattice import Grid
from kernelgrid._sparse.levels.saving import describe, restore_space, space_state


def _is_endless(direction: Direction) -> bool:
    return direction._given is None and isinstance(direction._domain, Continuum)


def stored_space(space: Space, tops: list[int]) -> State:
    """Given sites are stored with all their levels, since their order cannot be continued."""
    pairs = zip(space.directions, tops, strict=True)
    return space_state(space, [t if _is_endless(d) else d._hierarchy.depth - 1 for d, t in pairs])


def resumed_space(state: State, given: Space | None, file: str) -> Space:
    """The stored levels, followed by those that the `given` directions would make."""
    stored = restore_space(state)
    if given is not None and (difference := _difference(stored, given)):
        raise ValueError(f"{file} was made for other directions: {difference}. Use another file.")
    for direction, own in zip(stored.directions, (given or stored).directions, strict=True):
        direction._domain = own._domain  # A region's membership test is not stored.
        if _is_endless(direction) and direction._domain and direction._options:
            direction._hierarchy.recipe = make_recipe(direction._domain, direction._options)
    return Space(stored.as_given())


def _difference(stored: Space, given: Space) -> str | None:
    if len(stored) != len(given):
        return f"it has {len(stored)} of them, and {len(given)} were given"
    if stored.names != given.names:
        return f"they are named {stored.names}, and those given {given.names}"
    for j, (old, new) in enumerate(zip(stored.directions, given.directions, strict=True)):
        if not _equal(_identity(old), _identity(new)):
            if repr(old) == repr(new):
                return f"{given.label(j)} is {old} in both, but with other points or scales"
            return f"{given.label(j)} is {old} there, and {new} was given"
    return None


def _identity(direction: Direction) -> State:
    identity = {key: describe(direction)[key] for key in ("domain", "options")}
    if direction._options and direction._options.distribution:
        identity["options"]["distribution"] = direction._options.distribution.name
    if direction._options is None:
        identity["levels"] = stored_space(Space([direction]), [0])["hierarchies"]
        for stage in identity["levels"][0]["stages"]:
            stage["exponents"] = bool(stage["exponents"])  # Which monomials is our choice.
    return identity


def _equal(left: Any, right: Any) -> bool:
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(_equal(left[key], right[key]) for key in left)
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(_equal, left, right))
    if isinstance(left, np.ndarray) and left.dtype.kind == "f":  # Rounding varies by machine.
        return left.shape == np.shape(right) and np.allclose(
            left, right, rtol=0, atol=1e-13 * np.abs(left).max()
        )
    if isinstance(left, float) and isinstance(right, float):
        return math.isclose(left, right, rel_tol=1e-14)
    return bool(np.array_equal(left, right))


def ending_at(space: Space, budget: int, stored: bool) -> Space:
    """A lone direction has no small blocks to use up a budget, so one level ends just there."""
    direction = space.directions[0]
    if len(space) > 1 or not (_is_endless(direction) and direction._domain and direction._options):
        return space
    recipe, old = make_recipe(direction._domain, direction._options), direction._hierarchy
    if isinstance(recipe.placement, Grid) or old.warmup:
        return space
    plans = list(old._plans) if stored else []
    recipe.placement.pass_through([len(plan.members) for plan in plans], budget)
    hierarchy = Hierarchy(old.kernel, 0, old._sites, plans, recipe)
    own = Direction._assemble(
        direction._domain, direction._chart, hierarchy, direction._options, None
    )
    return space.replaced([own])
