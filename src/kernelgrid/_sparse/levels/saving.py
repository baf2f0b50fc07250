"""Directions as plain data. What is saved are the stages themselves, not only how to make them."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, State, finite_array, positive_number, whole_number
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.domains.domain import Continuum, restore_geometry
from kernelgrid._inputs.input import Input
from kernelgrid._kernels.families import radial, restore_kernel
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.piecewise import restore_pieces
from kernelgrid._sparse.levels.recipe import StageSpec
from kernelgrid._sparse.levels.space import GridSpace

_EXPONENT_LIMIT = 64
"""A safety limit on the exponents that a file may hold."""


def deepest_levels(space: GridSpace, tops: Sequence[int]) -> dict[Hierarchy, int]:
    """For each hierarchy, the highest top level of the directions that share it."""
    deepest: dict[Hierarchy, int] = {}
    for hierarchy, top in zip(space.hierarchies, tops, strict=True):
        deepest[hierarchy] = max(top, deepest.get(hierarchy, 0))
    return deepest


def format_version(space: GridSpace, tops: Sequence[int]) -> int:
    """The oldest version of the files that can hold the levels up to these."""
    pairs = deepest_levels(space, tops).items()
    return 2 if any(h.is_piecewise and h.specs(top)[-1].pieces for h, top in pairs) else 1


def space_state(space: GridSpace, tops: Sequence[int]) -> State:
    """Each direction up to its top level. Shared hierarchies are saved once."""
    deepest = deepest_levels(space, tops)
    hierarchies = {h: _hierarchy_state(h, top) for h, top in deepest.items()}
    numbers = {hierarchy: k for k, hierarchy in enumerate(deepest)}
    for direction in space.directions:
        hierarchy = direction.hierarchy
        if direction.has_free_sites:
            hierarchies[hierarchy]["unit_sites"] = hierarchy.sites(deepest[hierarchy])
        else:
            hierarchies[hierarchy]["given_sites"] = direction.sites(deepest[hierarchy])
    return {
        "names": list(space.given_names) if space.given_names else None,
        "hierarchies": list(hierarchies.values()),
        "directions": [
            {**direction_state(direction), "hierarchy": numbers[direction.hierarchy]}
            for direction in space.directions
        ],
    }


def direction_state(direction: GridDirection) -> State:
    """A direction's input and options as plain data, without its stages."""
    options = direction.options.state() if direction.options else None
    return {**direction.input.state(), "options": options}


def _hierarchy_state(hierarchy: Hierarchy, top: int) -> State:
    """The kernel and the stages up to a level, as plain data. The caller adds the sites."""
    stages = [
        {
            "members": len(spec.members) if isinstance(spec.members, range) else spec.members,
            "scale": spec.scale,
            "exponents": spec.exponents.tolist(),
            **({"pieces": spec.pieces.state()} if spec.pieces else {}),
        }
        for spec in hierarchy.specs(top)
    ]
    kernel = dict(radial(hierarchy.kernel).saved)
    return {"kernel": kernel, "warmup": hierarchy.warmup, "stages": stages}


def restore_space(state: State) -> GridSpace:
    """The directions whose `space_state` this is. They have the stored levels and no more."""
    hierarchies: dict[int, Hierarchy] = {}
    directions = []
    for entry in state["directions"]:
        number = whole_number(entry["hierarchy"], "a hierarchy's number")
        direction = _restore_direction(entry, state["hierarchies"][number], hierarchies.get(number))
        hierarchies[number] = direction.hierarchy
        directions.append(direction)
    names = state["names"] or None
    if names and len(set(names)) != len(directions):
        raise ValueError("the names do not match the directions")
    return GridSpace(directions, names)


def _restore_direction(entry: State, levels: State, shared: Hierarchy | None) -> GridDirection:
    """One direction from a file. `shared` is its hierarchy, if an earlier direction restored it."""
    chart = Chart.restore(entry["chart"])
    domain = restore_geometry(entry["domain"]) if entry["domain"] else None
    given = finite_array(levels["given_sites"], "sites") if "given_sites" in levels else None
    sites = finite_array(levels["unit_sites"], "sites") if given is None else chart.to_unit(given)
    if (
        sites.shape[1:] != (chart.unit_dim,)
        or (domain and domain.dim != len(chart.centre))
        or (given is None and not isinstance(domain, Continuum))
    ):
        raise ValueError("a direction's sites do not match its domain")
    saved = entry["options"]
    options = None if saved is None else Options.restore(saved, chart.unit_dim)
    extent = domain or CloudGeometry(levels["given_sites"])
    item = Input(domain, chart, extent, options.distribution if options else None)
    return GridDirection(
        item, shared or _restore_hierarchy(levels, np.array(sites)), options, given
    )


def _restore_hierarchy(state: State, sites: Floats) -> Hierarchy:
    specs = []
    for stage in state["stages"]:
        members = stage["members"]
        if not isinstance(members, np.ndarray):
            members = range(whole_number(members, "a level's size", 1, len(sites)))
        elif members[0] < 0 or members[-1] >= len(sites) or (np.diff(members) <= 0).any():
            raise ValueError("a level lists sites that do not exist")
        exponents = np.array(stage["exponents"], dtype=np.int64).reshape(-1, sites.shape[1])
        if (
            len(exponents) > len(members)
            or not ((exponents >= 0) & (exponents < _EXPONENT_LIMIT)).all()
        ):
            raise ValueError("a level has an impossible trend")
        pieces = restore_pieces(stage["pieces"], sites[members]) if "pieces" in stage else None
        scale = positive_number(stage["scale"], "a scale")
        specs.append(StageSpec(members, scale, exponents, pieces))
    warmup = whole_number(state["warmup"], "warmup")
    return Hierarchy(restore_kernel(state["kernel"]), warmup, sites, specs)
