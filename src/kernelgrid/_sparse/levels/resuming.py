"""The directions of a study: stored as they were made, and matched with those that a user gives."""

import dataclasses
from collections.abc import Sequence

from kernelgrid._base.arrays import State
from kernelgrid._inputs.domains.domain import Geometry
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.piecewise import Splines
from kernelgrid._sparse.levels.placement.lattice import UniformGrids
from kernelgrid._sparse.levels.saving import direction_state, restore_space, space_state
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._study.resuming import Identity, renewed_fidelities, require_same_directions


def stored_space(space: GridSpace, tops: Sequence[int]) -> State:
    """The directions as a study file holds them.

    Given sites are stored with all their levels, since their order cannot be continued.
    """
    pairs = zip(space.directions, tops, strict=True)
    return space_state(space, [t if d.has_free_sites else d.hierarchy.depth - 1 for d, t in pairs])


def resumed_space(state: State, given: GridSpace | None, file: str) -> GridSpace:
    """The stored levels, followed by those that the `given` directions would make."""
    stored = restore_space(state)
    if given is not None:
        require_same_directions(stored, given, _identities, file)
        stored = _with_fidelities_of(stored, given)
    pairs = zip(stored.directions, (given or stored).directions, strict=True)
    return stored.replaced([continued(direction, live.domain) for direction, live in pairs])


def _with_fidelities_of(stored: GridSpace, given: InputSpace) -> GridSpace:
    directions = list(stored.directions)
    for j in renewed_fidelities(stored, given):
        directions[j] = GridDirection.on(given.inputs[j].extent, Options())
    return stored.replaced(directions)


def renewed_space(state: State, space: InputSpace) -> State | None:
    """What is to replace a file's directions, if the `space` has renewed a fidelity."""
    stored = restore_space(state)
    if not renewed_fidelities(stored, space):
        return None
    tops = [hierarchy.depth - 1 for hierarchy in stored.hierarchies]
    return stored_space(_with_fidelities_of(stored, space), tops)


def continued(stored: GridDirection, domain: Geometry | None) -> GridDirection:
    """A direction from a file, made able to go on to further levels.

    `domain` takes the place of the stored one, which lacks a region's membership test.
    """
    item = dataclasses.replace(stored.input, domain=domain, extent=domain or stored.input.extent)
    direction = GridDirection(item, stored.hierarchy, stored.options, stored.given)
    if direction.has_free_sites and direction.options:
        sites, specs = direction.hierarchy.made
        if isinstance(splines := specs[-1].pieces, Splines):
            return direction.bisected(len(specs) - 1, sites[len(specs[-2].members) :], splines)
        direction.hierarchy.recipe = direction.new_recipe()
    return direction


def _identities(space: GridSpace) -> list[Identity]:
    return [(_identity(direction), repr(direction)) for direction in space.directions]


def _identity(direction: GridDirection) -> State:
    """The part of a direction that must be unchanged for a study to resume."""
    identity = {key: direction_state(direction)[key] for key in ("domain", "options")}
    if direction.options and direction.options.distribution:
        identity["options"]["distribution"] = direction.options.distribution.name
    if direction.options is None:
        identity["levels"] = stored_space(GridSpace([direction]), [0])["hierarchies"]
        for stage in identity["levels"][0]["stages"]:
            stage["exponents"] = bool(stage["exponents"])  # The user does not choose them.
    return identity


def ending_at(space: GridSpace, budget: int, *, stored: bool) -> GridSpace:
    """The space with a level of exactly `budget` sites, if it has one direction with free sites.

    A single direction has no small blocks with which to use up a budget. The levels that were
    `stored` in a study file stay as they are.
    """
    direction = space.directions[0]
    if len(space) > 1 or not (direction.has_free_sites and direction.options):
        return space
    recipe, old = direction.new_recipe(), direction.hierarchy
    if isinstance(recipe.placement, UniformGrids) or old.warmup or old.is_piecewise:
        return space
    sites, made = old.made
    specs = made if stored else []
    recipe.placement.pass_through([len(spec.members) for spec in specs], budget)
    hierarchy = Hierarchy(old.kernel, 0, sites, specs, recipe)
    return space.replaced([GridDirection(direction.input, hierarchy, direction.options)])
