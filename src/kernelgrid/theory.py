"""The paper's theory as functions: rates, weights, and the pieces of its formula."""

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.direction import DirectionLike
from kernelgrid._api.models import SparseGrid
from kernelgrid._api.rates import Rates
from kernelgrid._base.arrays import Floats, Ints, finite_array, whole_number
from kernelgrid._base.facade import plain_signature, unwrap
from kernelgrid._base.memory import require_memory
from kernelgrid._inputs.points import read_points
from kernelgrid._sparse.levels.diagnostics import LevelTable, measure_levels
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.indexset import IndexSet

__all__ = ["Rates", "combination_coefficients", "level_table", "nodal_basis"]


@plain_signature
def combination_coefficients(indices: ArrayLike) -> Ints:
    """The coefficient of each index λ in the combination technique.

    It is the sum of (-1)^|β| over all β in {0, 1}^d for which λ + β is in the set.

    Parameters
    ----------
    indices : array_like, shape (blocks, d)
        A downward-closed set, such as `grid.indices`.

    Examples
    --------
    >>> combination_coefficients([(0, 0), (1, 0), (0, 1)]).tolist()
    [-1, 1, 1]
    """
    rows = np.atleast_1d(finite_array(indices, "indices"))
    index_set = IndexSet.from_dense(rows, rows.shape[-1])
    if len(index_set) < len(rows):
        raise ValueError("the index set lists an index twice; give each once")
    coefficients = np.ones(len(index_set), dtype=np.int64)
    for j in range(index_set.dim):  # The sum is a product of forward differences.
        for blocks in index_set.fibres(j, unrefined=False):
            coefficients[blocks[:, :-1]] -= coefficients[blocks[:, 1:]]
    return coefficients


def _single_direction_grid(direction: DirectionLike, level: int) -> GridSpec:
    """The grid of one direction, with its levels up to `level` made."""
    spec = unwrap(SparseGrid([direction], level))
    depth = spec.space.hierarchies[0].depth
    if level >= depth:
        raise ValueError(f"the direction has the levels 0 to {depth - 1}, got level {level}")
    spec.require_room(1)
    spec.grid.prepare()
    return spec


@plain_signature
def nodal_basis(direction: DirectionLike, level: int, x: ArrayLike) -> tuple[Floats, Floats]:
    """The paper's functions b_{L,i}, with A_L f = Σ_i f(site_i) b_{L,i}.

    Parameters
    ----------
    direction : Direction, domain or (low, high)
    level : int
        L, counted from the first level after the warm-up.
    x : array_like, shape (m, dim)

    Returns
    -------
    sites : ndarray, shape (n, dim)
        The sites that A_L reads.
    basis : ndarray, shape (m, n)

    Examples
    --------
    >>> from kernelgrid import Direction
    >>> nodal_basis(Direction((0, 1), sites="dyadic"), 1, [0.25])[1].sum().round(9).item()
    1.0
    """
    spec = _single_direction_grid(direction, level)
    space = spec.space
    require_memory(32 * spec.size**2, f"the basis of {spec.size:,} sites", "Use a lower level.")
    batch = read_points(space, x)
    unit = space.to_unit(batch.points, "raise", batch.rounding)[0]
    surpluses = spec.grid.hierarchize(np.eye(spec.size))
    return spec.points(), space.hierarchies[0].evaluate(unit, surpluses, level)


@plain_signature
def level_table(direction: DirectionLike, level: int) -> LevelTable:
    """Measure the levels of a direction up to `level`, the warm-up included.

    Returns
    -------
    tuple of rows, which prints as a table
        Each has `level`, `sites`, `fill_distance`, `separation`, `support_radius`, `neighbors`
        and `condition`. Lengths are in the user's units; in those of the longest side for a box,
        and of the natural logarithm for a log interval. In two or more dimensions the fill
        distance is taken over a dense sample of the domain, or over the given sites.

    Examples
    --------
    >>> from kernelgrid import Direction
    >>> table = level_table(Direction((0, 1), sites="grid"), 2)
    >>> len(str(table).splitlines())  # A header, and a row for each level.
    4
    """
    return measure_levels(
        _single_direction_grid(direction, level).space.directions[0], whole_number(level, "level")
    )
