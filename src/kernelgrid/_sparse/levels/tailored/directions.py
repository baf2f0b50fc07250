"""A direction on given sites, with the splines or the elements that suit the values on them."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import line_coordinate
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.tailored.line import Line
from kernelgrid._sparse.levels.tailored.mesh import elements_if_ringing, is_graded

_UNEVEN = 4.0
"""A line is graded if its gaps differ by more than this factor. Splines are chosen by the values,
so they do no harm on one that is only irregular."""


def may_ring(direction: GridDirection) -> bool:
    """Whether the sites are graded, and the user has left the levels to us."""
    domain = direction.domain
    assert isinstance(domain, SiteSet)
    if not direction.has_default_levels or domain.is_discrete or domain.chart.unit_dim > 3:
        return False
    sites = domain.chart.to_unit(domain.points[direction.rows])
    if direction.is_line:
        gaps = np.diff(np.sort(line_coordinate(sites)))
        return len(gaps) > 1 and bool(gaps.max() > _UNEVEN * gaps.min())
    return is_graded(sites, domain.intrinsic_dim)


def without_ringing(direction: GridDirection, values: Floats) -> GridDirection:
    """For a direction that `may_ring`: one that does not, or else itself.

    `values` are in standard deviations, with a row for each of its sites.
    """
    domain, hierarchy, top = direction.domain, direction.hierarchy, direction.hierarchy.depth - 1
    assert isinstance(domain, SiteSet)
    if direction.is_line:
        fit = Line.of(domain, direction.rows).fit(values)
        return direction.with_splines(fit.degree, fit.breaks)

    def kernels_at(points: Floats) -> Floats:
        try:
            return hierarchy.evaluate(points, hierarchy.hierarchize(values.copy(), top), top)
        except IllConditionedError:
            return np.full((len(points), values.shape[1]), np.inf)

    elements = elements_if_ringing(domain, hierarchy.sites(top), values, kernels_at)
    return direction.with_pieces(direction.rows, [len(values)], elements) if elements else direction
