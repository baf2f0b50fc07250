"""Elements for a graded mesh or cloud, where kernels would ring.

A coarse kernel level sees a sharp feature in the fine zone, and oscillates around it. In the coarse
zone no finer site corrects that. Elements look no farther than two cells. Kernels are far more
accurate on a field that they resolve, so they stay unless they are seen to ring.
"""

import itertools
from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.mesh import MeshGeometry
from kernelgrid._inputs.domains.simplices import is_solid, volumes
from kernelgrid._kernels.piecewise.elements import edges_of
from kernelgrid._kernels.piecewise.recovery import bulges
from kernelgrid._sparse.levels.hierarchy import Hierarchy
from kernelgrid._sparse.levels.piecewise import Elements

_GRADED = 3.5
"""Sites are graded if their spacing is this many times above or below its median in some place.
That of random sites varies less."""
_FEWEST_SITES = 20
"""Fewer sites have no zones."""
_GHOST_DISTANCE = 4.0
"""The unit coordinates of the ghosts. So far out, they displace only the slivers on the hull."""
_RINGS = 0.8
"""Kernels ring in a zone if they differ from the elements by this share of the error of linear
interpolation there."""
_ZONES_PER_OCTAVE, _FEWEST_EDGES = 1, 12
"""A zone is the edges of about one length. One with fewer edges is not judged."""
_JUDGED_EDGES = 20_000
"""The most edges at which the kernels are evaluated. It limits the cost."""
_ROUNDING = 1e-9
"""A difference, in standard deviations, that a kernel solve may leave on an exact polynomial."""


def is_graded(sites: Floats, dim: int) -> bool:
    """Whether the spacing of unit sites, on a set of that dimension, varies much."""
    from scipy.spatial import cKDTree

    if len(sites) < _FEWEST_SITES:
        return False
    spacings = cKDTree(sites).query(sites, [4 * dim])[0][:, 0]
    fine, median, coarse = np.quantile(spacings, [0.02, 0.5, 1])
    return bool(
        coarse > _GRADED * median or median > _GRADED * fine or coarse > 1.5 * _GRADED * fine
    )


def elements_if_ringing(
    domain: SiteSet, sites: Floats, values: Floats, kernels_at: Callable[[Floats], Floats]
) -> Elements | None:
    """Elements for the `values` at graded unit `sites`, unless their kernel interpolant does well.

    The values are in standard deviations.
    """
    if (found := _triangulate(domain, sites)) is None:
        return None
    cells, ghosts = found
    edges = edges_of(cells)[0]
    edges = edges[edges[:, 1] < len(sites)]
    first, second = (matrix @ values for matrix in bulges(sites, edges, cells.shape[1] - 1))
    # Van Albada's weights favour the smaller bulge, which is the one farther from a feature.
    sizes = [(bulge**2).mean(axis=1) + 1e-300 for bulge in (first, second)]
    shares = sizes[1] / (sizes[0] + sizes[1])
    bulge = second + shares[:, None] * (first - second)

    lengths = np.linalg.norm(sites[edges[:, 0]] - sites[edges[:, 1]], axis=1)
    zones = np.floor(_ZONES_PER_OCTAVE * np.log2(lengths.max() / lengths)).astype(np.int64)
    counts = np.bincount(zones)
    chances = np.random.default_rng(0).random(len(edges)) * counts[zones]
    judged = np.flatnonzero(chances < _JUDGED_EDGES / len(counts))
    misses = kernels_at(sites[edges[judged]].mean(axis=1)) - values[edges[judged]].mean(axis=1)
    misses -= bulge[judged]
    ringing, linear = (
        np.bincount(zones[judged], (x**2).mean(axis=1), len(counts))
        for x in (misses, np.abs(bulge[judged]) + _ROUNDING)
    )
    if not ((ringing > _RINGS**2 * linear) & (counts >= _FEWEST_EDGES)).any():
        return None
    nearest = [np.argmin(np.linalg.norm(sites - ghost, axis=1)) for ghost in ghosts]
    return Elements(cells, ghosts, np.array(nearest, dtype=np.int64), shares)


def element_squares(hierarchy: Hierarchy, values: Floats) -> Floats:
    """The mean square error of a direction's elements, for values with a row for each site.

    It goes by how far the two predictions of each bulge disagree, over the edges' own volumes.
    """
    sites, elements = hierarchy.sites(1), hierarchy.specs(1)[1].pieces
    assert isinstance(elements, Elements)
    cells = elements.cells[(elements.cells < len(sites)).all(axis=1)]
    edges, numbers = edges_of(cells)
    weights = np.bincount(numbers.ravel(), np.repeat(volumes(sites[cells]), numbers.shape[1]))
    first, second = bulges(sites, edges, cells.shape[1] - 1)
    squares = ((first - second) @ values.reshape(len(sites), -1) / 2) ** 2
    return np.asarray(weights @ squares / weights.sum()).reshape(values.shape[1:])


def _triangulate(domain: SiteSet, sites: Floats) -> tuple[Ints, Floats] | None:
    """Simplices on the sites, and any ghosts that they need; None if there is no way to them.

    A mesh of simplices keeps its own. Otherwise they are Delaunay's, as far as they are inside.
    """
    from scipy.spatial import Delaunay, QhullError, cKDTree

    dim, ghosts = domain.intrinsic_dim, sites[:0]
    if isinstance(domain, MeshGeometry):
        distances, cells = cKDTree(sites).query(domain.corners)
        if distances.max() < _ROUNDING and len(np.unique(cells)) == len(sites):
            return cells, ghosts
    centre = sites.mean(axis=0)
    axes = np.linalg.svd(sites - centre, full_matrices=False)[2][:dim]
    flat = (sites - centre) @ axes.T
    if isinstance(domain, MeshGeometry):
        if not np.allclose(centre + flat @ axes, sites, rtol=0, atol=1e-5):
            return None
    else:
        corners = _GHOST_DISTANCE * np.array(list(itertools.product([-1.0, 1.0], repeat=dim)))
        flat, ghosts = np.vstack([flat, corners]), centre + corners @ axes
    try:
        cells = Delaunay(flat).simplices.astype(np.int64)
    except (QhullError, ValueError):
        return None
    cells = cells[is_solid(flat[cells])]
    if isinstance(domain, MeshGeometry):
        cells = cells[domain.contains(domain.chart.from_unit(sites[cells].mean(axis=1)), 0.0)]
    return (cells, ghosts) if np.isin(np.arange(len(sites)), cells).all() else None
