"""Local refinement: a direction's next sites go where its surpluses are large.

A sparse grid needs only nested sites in each direction, so this keeps its blocks whole. Each gap of
an interval or a period is scored by the surpluses at its newer end, over all fibres. The direction
goes on with its usual levels while it converges quickly, or the scores are spread out. Otherwise it
bisects the best gaps only, and interpolates with splines, which suit any grading.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import EPSILON, Bools, Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.chart import line_coordinate
from kernelgrid._sparse.adapt.energies import mean_squares
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.local import LocalLevel
from kernelgrid._sparse.levels.placement.bisecting import gap_edges, middles
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.products import BlockProducts

_FEWEST_SITES = 9
"""Up to this many sites the levels are polynomials, whose surpluses say nothing of a place."""
_GATHERED = 0.9
"""Scores have gathered if the best quarter of the gaps has this share of their squares."""
_SLOW = 0.1
"""Convergence is slow if twice the sites leave more than this share of the largest surplus."""
_FEW_SITES = 17
"""With fewer sites some gaps have not been bisected, so the scores cannot have gathered yet."""
_DEGREE = 5
"""That of the splines. Cubics are as good at a jump, but worse in a smooth layer."""
_BEST, _BEST_SHARE = 4, 0.25
"""A level bisects so many of the best gaps, or this share of all if that is more."""
_FAR_BELOW = 6.0
"""It leaves out those whose score is this many times below the best."""
_GRADING = 3.5
"""It then bisects until no gap is this many times as wide as its neighbour, since splines ring on
steeper grading."""
_UNLIKELY = 1e-4
"""A gap with less density than this is refined no further than even sites would be. A pole far out
in a tail would otherwise draw sites ever closer, and their huge values would spoil the rest."""
_NARROWEST = 1e3 * EPSILON
"""A gap is not bisected below this width, relative to the size of the coordinates."""
_LAST_LEVEL = 110
"""From this level on the sites double, so that a direction stays within the limit on levels."""
_NOISE = 1e-13
"""Surpluses below this share of the standard deviation may be rounding errors."""
_ROUGH = 1e-8
"""A slow direction whose surpluses are above this share of the standard deviation has a feature to
resolve. Below, even a smooth function slows down, at the ends of the kernels' levels."""
_UNRESOLVED = 0.02
"""A function also has such a feature while its outermost blocks have a surplus above this share of
the standard deviation. In a singular corner, that shows before any direction is slow."""
_AMPLE = 5
"""A budget is ample while it is so many times the grid's size."""
_LEAST_WEIGHT = 1e-100
"""A basis function's mean square counts as no less, so that it can be divided by."""
_DIGITS = 5
"""The logarithms of scores are rounded, so that ties fall the same way on every machine."""
_PIECE = 1 << 20
"""Numbers to take at a time."""


class SiteEnergies:
    """For each site of a direction: the mean square of its surpluses over the other directions."""

    def __init__(self, grid: Grid, surpluses: Floats, scales: Floats, absorbed: Bools) -> None:
        """Each output's surpluses count divided by its scale. Only `absorbed` blocks have any."""
        self._grid, self._surpluses, self._scales = grid, surpluses, scales
        self._absorbed = absorbed

    @lazy
    def _squares(self) -> Floats:
        """For each slot, the sum of the squares of its surpluses."""
        squares = np.empty(self._grid.slots.size)
        step = max(1, _PIECE // len(self._scales))
        for start in range(0, len(squares), step):
            scaled = self._surpluses[start : start + step] / self._scales
            squares[start : start + step] = np.einsum("sk,sk->s", scaled, scaled)
        squares[self._grid.slots.rows(np.flatnonzero(~self._absorbed))] = 0.0
        return squares

    @lazy
    def _by_direction(self) -> list[Floats]:
        # All directions are done at once: each is weighted with the others, and then divided out.
        grid, products = self._grid, BlockProducts(self._grid)
        weights = [np.maximum(squares, _LEAST_WEIGHT) for squares in mean_squares(grid)]
        sums = products.marginals(self._squares * products.multiply(weights))
        energies = list(map(np.divide, sums, weights))
        if not self._absorbed.all():
            tops = grid.indices.take(self._absorbed).tops.tolist()
            for along, hierarchy, top in zip(energies, grid.space.hierarchies, tops, strict=True):
                along[hierarchy.slot_count(top) :] = np.nan
        return energies

    def along(self, j: int) -> Floats:
        """Those of direction j; NaN for a site without a finished run.

        The first site's surplus is the function itself, and counts as zero.
        """
        return self._by_direction[j]

    def largest_outermost(self) -> float:
        """The largest square at any slot of the blocks that have none above them."""
        grid = self._grid
        is_outermost = grid.indices.is_outermost.repeat(np.diff(grid.slots.offsets))
        return float(np.where(is_outermost, self._squares, 0.0).max())


class NextLevels(NamedTuple):
    """What the directions that are refined locally would add above their top levels."""

    levels: list[LocalLevel]
    waiting: list[int]
    """The directions that cannot tell until the runs on their top level have ended."""
    is_rough: bool
    """Whether there is a feature still to resolve, so that the choice of the next sites matters."""


def next_levels(grid: Grid, energies: SiteEnergies, room: int, final_size: int) -> NextLevels:
    """No level has more than `room` sites. The grid is sure to reach `final_size` points."""
    is_ample = final_size > _AMPLE * grid.samples.size
    directions = grid.space.directions
    free = [
        j
        for j, (direction, top) in enumerate(zip(directions, grid.tops, strict=True))
        if direction.hierarchy.site_count(top) >= _FEWEST_SITES and direction.can_bisect
    ]
    levels: list[LocalLevel] = []
    waiting: list[int] = []
    is_rough = bool(free) and energies.largest_outermost() > _UNRESOLVED**2
    for j in free:
        direction, hierarchy, top = directions[j], directions[j].hierarchy, grid.tops[j]
        by_site, is_local = energies.along(j), hierarchy.specs(top)[-1].pieces is not None
        if top >= _LAST_LEVEL or not (is_local or _converges_slowly(by_site)):
            continue
        if np.isnan(by_site).any():
            waiting.append(j)
            continue
        at_gaps = _at_newer_ends(hierarchy.sites(top), by_site)
        is_rough |= bool(at_gaps.max() > _ROUGH**2)
        if (sites := _next_sites(direction, top, at_gaps, is_local, is_ample)) is not None:
            levels.append(LocalLevel(j, top + 1, sites[:room], _DEGREE))
    return NextLevels(levels, waiting, is_rough)


def _next_sites(
    direction: GridDirection, top: int, energies: Floats, is_local: bool, is_ample: bool
) -> Floats | None:
    """The unit sites of a local level, from the gaps' energies; None for the usual level.

    If the budget `is_ample` and nothing rough is left, it takes all gaps that show any error.
    """
    sites, chart = direction.hierarchy.sites(top), direction.chart
    edges = gap_edges(sites)
    widths = np.diff(edges)
    squares = np.maximum(energies, _NOISE**2)
    probabilities = direction.input.probabilities(edges)
    squares *= probabilities
    if direction.input.measure:
        is_unlikely = probabilities < _UNLIKELY * widths
        squares[is_unlikely & (widths < np.ptp(edges) / len(widths))] = 0.0
    squares[widths < _NARROWEST * (1 + abs(chart.centre[0] / chart.radius[0]))] = 0.0
    may_bisect = squares > 0
    squares = np.exp(np.log(squares.clip(1e-300)).round(_DIGITS))
    best = np.argsort(-squares, kind="stable")[: max(_BEST, int(_BEST_SHARE * len(squares)))]
    if energies[best[0]] <= _NOISE**2:  # Rounding errors say nothing of a place.
        return None
    is_spread = squares[best].sum() < _GATHERED * squares.sum()
    if is_spread and not is_local and len(sites) >= _FEW_SITES:
        return None
    is_chosen = np.zeros(len(widths), dtype=np.bool_)
    is_chosen[best] = squares[best] * _FAR_BELOW**2 > squares.max()
    if is_ample and energies.max() <= _ROUGH**2:
        is_chosen |= (energies > _NOISE**2) & may_bisect
    return middles(edges, sites.shape[1])[_graded(widths, is_chosen, sites.shape[1] == 2)]


def _converges_slowly(energies: Floats) -> bool:
    """Whether the largest surplus of the latest sites is not far below that at half as many."""
    known = energies[~np.isnan(energies)]
    if len(known) < _FEWEST_SITES:
        return False
    earlier, latest = known[len(known) // 4 + 1 : len(known) // 2 + 1], known[-(len(known) // 2) :]
    latest = latest[-max(2, len(latest) // 2) :] if len(known) < _FEW_SITES else latest
    return bool(latest.max() > max(_SLOW**2 * earlier.max(), _NOISE**2))


def _at_newer_ends(sites: Floats, energies: Floats) -> Floats:
    """For each gap, the energy at its newer end. The sites come in the order of their age."""
    x, edges = line_coordinate(sites), gap_edges(sites)
    order = np.argsort(x)
    ends = order[x[order].searchsorted(edges).clip(max=len(x) - 1)]
    if edges[-1] > 1:
        ends[-1] = ends[0]
    return np.asarray(energies[np.maximum(ends[:-1], ends[1:])])


def _graded(widths: Floats, is_chosen: Bools, wraps: bool) -> Bools:
    """The chosen gaps, and those that would be far wider than a neighbour if they were left."""
    while True:
        after = np.pad(widths / (1 + is_chosen), 1, "wrap" if wraps else "edge")
        too_wide = ~is_chosen & (widths > _GRADING * np.minimum(after[:-2], after[2:]))
        if not too_wide.any():
            return is_chosen
        is_chosen = is_chosen | too_wide
