"""Measurements of a direction's levels."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.text import format_table
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._inputs.search.farthest import distance_to
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.solvers import factorize
from kernelgrid._kernels.sums import KernelSum
from kernelgrid._sparse.levels.direction import GridDirection

_SAMPLED_SITES = 5000
"""Neighbours are counted around at most this many sites, which bounds the cost."""

_EXACT_CONDITION = 600
"""Up to this many sites the condition number comes from an SVD, whose cost is cubic."""

_EIGENVALUE_TOLERANCE = 1e-2
"""The accuracy of the Lanczos estimates for larger levels, where two digits are enough."""

_LEAST_PROBES, _PROBES_PER_SITE, _MOST_PROBES = 1 << 15, 16, 1 << 21
"""A fill distance is measured over many more points than sites, up to a limit on memory."""


class Level(NamedTuple):
    """The geometry and conditioning of one level. Lengths are in the units of the input.

    A level of splines or elements has no kernel, so its radius and its condition are NaN.
    """

    level: int
    """Negative for a warm-up level."""
    sites: int
    fill_distance: float
    separation: float
    """The paper's q: half the least distance between two sites."""
    support_radius: float
    neighbors: float
    """The mean number of sites within the support radius of a site, itself included."""
    condition: float
    """The kernel matrix's condition number in the 2-norm; 1 for a purely polynomial level."""


class LevelTable(tuple[Level, ...]):
    """A row for each level. It prints as a table."""

    def __repr__(self) -> str:
        rows = [[str(row.level), f"{row.sites:,}", *(f"{v:.3g}" for v in row[2:])] for row in self]
        return format_table([[name.replace("_", " ") for name in Level._fields], *rows], ">" * 7)


def measure_levels(direction: GridDirection, top: int) -> LevelTable:
    """Measure each level up to `top`, warm-up levels included."""
    from scipy.spatial import cKDTree

    hierarchy, unit = direction.hierarchy, direction.chart.unit_length
    probes = _probes(direction, top)
    rows = []
    for s, (spec, stage) in enumerate(
        zip(hierarchy.specs(top), hierarchy.stages(top), strict=True)
    ):
        sites = hierarchy.sites(top)[spec.positions]
        tree, basis = cKDTree(sites), stage.basis
        fill_distance = unit * float(distance_to(sites, probes(sites)).max())
        spacing = s - hierarchy.warmup, len(sites), fill_distance
        separation = unit * float(tree.query(sites, [2])[0].min()) / 2
        if not isinstance(basis, KernelBasis):
            rows.append(Level(*spacing, separation, np.nan, basis.terms, np.nan))
            continue
        radius = basis.radius
        near = tree.query_ball_point(
            sites[:: 1 + len(sites) // _SAMPLED_SITES], radius * (1 - 1e-12), return_length=True
        )
        condition = _condition(_on_all_sites(basis, sites))
        rows.append(Level(*spacing, separation, unit * radius, float(near.mean()), condition))
    return LevelTable(rows)


def _probes(direction: GridDirection, top: int) -> Callable[[Floats], Floats]:
    """For some sites, points in unit coordinates over which their fill distance is taken."""
    domain, chart, hierarchy = direction.domain, direction.chart, direction.hierarchy
    if isinstance(domain, Continuum):
        count = min(max(_LEAST_PROBES, _PROBES_PER_SITE * hierarchy.site_count(top)), _MOST_PROBES)
        points = chart.to_unit(domain.place(domain.candidates(count)))
    elif isinstance(domain, SiteSet):
        points = chart.to_unit(domain.points[domain.usable])
    else:
        points = hierarchy.sites(hierarchy.depth - 1)
    if chart.unit_dim > 1:
        return lambda _: points
    ends = np.array([[points.min()], [points.max()]])
    return lambda sites: np.concatenate(
        [ends, (np.sort(sites, 0)[1:] + np.sort(sites, 0)[:-1]) / 2]
    )


def _on_all_sites(basis: KernelBasis, sites: Floats) -> KernelBasis:
    """The basis with a centre at every site, also those that its stage left out as uncoupled."""
    return replace(basis, centres=sites[spatial_order(sites)]) if len(basis.centres) else basis


def _condition(basis: KernelBasis) -> float:
    """The condition number of the kernel matrix, as the product of its norm and that of its
    inverse.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    size = len(basis.centres)
    if size <= _EXACT_CONDITION:
        return float(np.linalg.cond(basis.translates(basis.centres))) if size else 1.0
    kernel_sum = KernelSum([basis.without_trend])
    solver = factorize(basis)
    start = np.random.default_rng(0).normal(size=size)

    def norm(apply: Callable[[Floats], Floats]) -> float:
        matrix = LinearOperator((size, size), lambda v: apply(v.reshape(-1, 1)), dtype=float)
        return float(
            eigsh(matrix, 1, v0=start, tol=_EIGENVALUE_TOLERANCE, return_eigenvectors=False)[0]
        )

    return norm(lambda v: kernel_sum(basis.centres, v)) * norm(solver.solve)
