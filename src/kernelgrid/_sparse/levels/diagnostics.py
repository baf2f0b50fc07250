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


class Level(NamedTuple):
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
    """Of the kernel matrix, in the 2-norm; 1 where a level is a polynomial and needs none."""


class LevelTable(tuple[Level, ...]):
    """A row for each level. It prints as a table."""

    def __repr__(self) -> str:
        rows = [[str(row.level), f"{row.sites:,}", *(f"{v:.3g}" for v in row[2:])] for row in self]
        return format_table([[name.replace("_", " ") for name in Level._fields], *rows], ">" * 7)


def measure_levels(direction: GridDirection, top: int) -> LevelTable:
    from scipy.spatial import cKDTree

    hierarchy, unit = direction.hierarchy, direction.chart.unit_length
    probes = _probes(direction, top)
    rows = []
    for s, (spec, stage) in enumerate(
        zip(hierarchy.specs(top), hierarchy.stages(top), strict=True)
    ):
        sites = hierarchy.sites(top)[spec.positions]
        tree, radius = cKDTree(sites), stage.basis.radius
        near = tree.query_ball_point(
            sites[:: 1 + len(sites) // 5000], radius * (1 - 1e-12), return_length=True
        )
        rows.append(
            Level(
                s - hierarchy.warmup,
                len(sites),
                unit * float(distance_to(sites, probes(sites)).max()),
                unit * float(tree.query(sites, [2])[0].min()) / 2,
                unit * radius,
                float(near.mean()),
                _condition(_whole(stage.basis, sites)),
            )
        )
    return LevelTable(rows)


def _probes(direction: GridDirection, top: int) -> Callable[[Floats], Floats]:
    """For some sites, points in unit coordinates over which their fill distance is taken."""
    domain, chart, hierarchy = direction.domain, direction.chart, direction.hierarchy
    if isinstance(domain, Continuum):
        count = min(max(1 << 15, 16 * hierarchy.site_count(top)), 1 << 21)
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


def _whole(basis: KernelBasis, sites: Floats) -> KernelBasis:
    """A stage leaves out the sites that are not coupled to its new ones."""
    return replace(basis, centres=sites[spatial_order(sites)]) if len(basis.centres) else basis


def _condition(basis: KernelBasis) -> float:
    from scipy.sparse.linalg import LinearOperator, eigsh

    size = len(basis.centres)
    if size <= 600:
        return float(np.linalg.cond(basis.translates(basis.centres))) if size else 1.0
    series = KernelSum([basis.without_trend])
    solver = factorize(basis)
    start = np.random.default_rng(0).normal(size=size)

    def norm(apply: Callable[[Floats], Floats]) -> float:
        matrix = LinearOperator((size, size), lambda v: apply(v.reshape(-1, 1)), dtype=float)
        return float(eigsh(matrix, 1, v0=start, tol=1e-2, return_eigenvectors=False)[0])

    return norm(lambda v: series(basis.centres, v)) * norm(solver.solve)
