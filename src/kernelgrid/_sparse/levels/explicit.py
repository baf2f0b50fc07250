"""Stages from the point sets and scales that a user gives."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import EPSILON, Floats, Ints, finite_array, point_set, show_point
from kernelgrid._inputs.chart import Chart
from kernelgrid._sparse.levels.placement.thinned import probes_among
from kernelgrid._sparse.levels.recipe import StageSpec, TrendOption, make_trend, next_exponents

_ROUNDING = 8 * EPSILON
"""The relative distance within which two sites differ by floating-point rounding alone."""


def checked_levels(levels: Iterable[ArrayLike], scales: ArrayLike) -> tuple[list[Floats], Floats]:
    """The point sets and their scales as arrays, or an error that says how they disagree."""
    sets = [point_set(level, f"the sites of level {s}") for s, level in enumerate(levels)]
    deltas = np.atleast_1d(finite_array(scales, "scales"))
    if not sets or deltas.shape != (len(sets),) or (deltas <= 0).any():
        raise ValueError(
            "from_levels needs at least one level and one positive scale for each, "
            f"got {len(sets)} levels and the scales {deltas.tolist()}"
        )
    if len({points.shape[1] for points in sets}) > 1:
        raise ValueError(
            "all levels must have the same number of coordinates, "
            f"got shapes {[points.shape for points in sets]}"
        )
    return sets, deltas


def explicit_specs(
    sets: list[Floats], scales: Floats, chart: Chart, trend: TrendOption, dim: int
) -> tuple[Floats, list[StageSpec]]:
    """The distinct sites, by first appearance, and the spec of each stage."""
    from scipy.spatial import cKDTree

    # Sites that differ by rounding alone, as those of two calls of linspace may, are one site.
    same = _ROUNDING * (1 + float(np.abs(chart.centre / chart.radius).max()))
    known = sets[0][:0]
    memberships: list[Ints] = []
    for s, given in enumerate(sets):
        points = given[np.lexsort(given.T)]
        unit = chart.to_unit(points)
        gaps, nearest = cKDTree(unit).query(unit, [1, 2])
        i = int(np.argmin(gaps[:, 1]))
        if gaps[i, 1] <= 4 * same:
            a, b = (show_point(points[k]) for k in nearest[i])
            raise ValueError(
                f"level {s} has the duplicate sites {a} and {b}. Remove one of them: "
                "a level lists each site once."
            )
        distance, members = cKDTree(chart.to_unit(known)).query(unit)
        fresh = distance > same
        members = np.where(fresh, len(known) + np.cumsum(fresh) - 1, members)
        known = np.concatenate([known, points[fresh]])
        memberships.append(np.sort(members))

    unit = chart.to_unit(known)
    polynomials = None if trend is None else make_trend(trend, dim, probes_among(unit))
    specs: list[StageSpec] = []
    for members, scale in zip(memberships, scales / chart.unit_length, strict=True):
        exponents = next_exponents(polynomials, unit[members], specs)
        is_prefix = members[-1] == len(members) - 1
        specs.append(StageSpec(range(len(members)) if is_prefix else members, scale, exponents))
    return known, specs
