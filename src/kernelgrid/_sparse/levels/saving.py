"""Directions as plain data. What is saved are the stages themselves, not only how to make them."""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, State, finite_array, positive_number, whole_number
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.domain import Continuum, Domain
from kernelgrid._inputs.measure import Measure
from kernelgrid._inputs.space import Space
from kernelgrid._kernels.families import Kernel
from kernelgrid._sparse.levels.direction import Direction, Options
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.recipe import StageSpec


def space_state(space: Space, tops: Sequence[int]) -> State:
    """Each direction up to its top level. Shared hierarchies are saved once."""
    directions = space.directions
    deepest: dict[Hierarchy, int] = {}
    for direction, top in zip(directions, tops, strict=True):
        deepest[direction._hierarchy] = max(top, deepest.get(direction._hierarchy, 0))
    hierarchies = {h: _hierarchy_state(h, top) for h, top in deepest.items()}
    numbers = {hierarchy: k for k, hierarchy in enumerate(deepest)}
    for direction in directions:
        hierarchy = direction._hierarchy
        if direction._given is None and isinstance(direction._domain, Continuum):
            hierarchies[hierarchy]["unit_sites"] = hierarchy.sites(deepest[hierarchy])
        else:
            hierarchies[hierarchy]["given_sites"] = direction._sites(deepest[hierarchy])
    return {
        "names": list(space.names) if space.named else None,
        "hierarchies": list(hierarchies.values()),
        "directions": [
            {**describe(direction), "hierarchy": numbers[direction._hierarchy]}
            for direction in directions
        ],
    }


def describe(direction: Direction) -> State:
    """What the user chose."""
    options = direction._options.chosen() if direction._options else None
    if options and "distribution" in options:
        options["distribution"] = options["distribution"].state()
    if options and "kernel" in options:
        options["kernel"] = options["kernel"]._state()
    return {
        "domain": direction._domain._state() if direction._domain else None,
        "chart": direction._chart.state(),
        "options": options,
    }


def _hierarchy_state(hierarchy: Hierarchy, top: int) -> State:
    stages = [
        {
            "members": len(plan.members) if isinstance(plan.members, range) else plan.members,
            "scale": plan.scale,
            "exponents": plan.exponents.tolist(),
        }
        for plan in hierarchy.plans(top)
    ]
    return {"kernel": hierarchy.kernel._state(), "warmup": hierarchy.warmup, "stages": stages}


def restore_space(state: State) -> Space:
    hierarchies: dict[int, Hierarchy] = {}
    directions = []
    for entry in state["directions"]:
        saved = state["hierarchies"][whole_number(entry["hierarchy"], "a hierarchy's number")]
        chart = Chart.restore(entry["chart"])
        domain = Domain._restore(entry["domain"]) if entry["domain"] else None
        given = finite_array(saved["given_sites"], "sites") if "given_sites" in saved else None
        sites = (
            finite_array(saved["unit_sites"], "sites") if given is None else chart.to_unit(given)
        )
        if (
            sites.shape[1:] != (chart.unit_dim,)
            or (domain and domain.dim != len(chart.centre))
            or (given is None and not isinstance(domain, Continuum))
        ):
            raise ValueError("a direction's sites do not match its domain")
        if entry["hierarchy"] not in hierarchies:
            hierarchies[entry["hierarchy"]] = _restore_hierarchy(saved, np.array(sites))
        options = entry["options"]
        if options is not None:
            kernel = Kernel._restore(options["kernel"]) if "kernel" in options else None
            saved_measure = options.get("distribution")
            measure = Measure.restore(saved_measure, chart.unit_dim) if saved_measure else None
            options = Options(**{**options, "kernel": kernel, "distribution": measure})
        hierarchy = hierarchies[entry["hierarchy"]]
        directions.append(Direction._assemble(domain, chart, hierarchy, options, given))
    names = state["names"]
    return Space(dict(zip(names, directions, strict=True)) if names else directions)


def _restore_hierarchy(state: State, sites: Floats) -> Hierarchy:
    plans = []
    for stage in state["stages"]:
        members = stage["members"]
        if not isinstance(members, np.ndarray):
            members = range(whole_number(members, "a level's size", 1, len(sites)))
        elif members[0] < 0 or members[-1] >= len(sites) or (np.diff(members) <= 0).any():
            raise ValueError("a level lists sites that do not exist")
        exponents = np.array(stage["exponents"], dtype=np.int64).reshape(-1, sites.shape[1])
        if len(exponents) > len(members) or not ((exponents >= 0) & (exponents < 64)).all():
            raise ValueError("a level has an impossible trend")
        plans.append(StageSpec(members, positive_number(stage["scale"], "a scale"), exponents))
    warmup = whole_number(state["warmup"], "warmup")
    return Hierarchy(Kernel._restore(state["kernel"]), warmup, sites, plans)
