"""An estimate of an interpolant's error, from its own surpluses.

The mean square error is taken as the sum of two parts.

- How far the interpolant moved over the last third of its points, times a factor that is smaller
  the faster it has converged so far. The move is measured twice: by the blocks' energies, which see
  a narrow feature, and on a sample, which sees the cross terms of the blocks.
- The energy that is predicted for the blocks just outside the grid. This part is the larger one if
  the grid has spent its last points on inputs that do not matter, as a fixed one may.

That sum is drawn towards the energy of the outermost blocks, which tells sooner that the
interpolant has begun to converge quickly. It is no less than the `corner_energies`.

If there are check runs, the result is combined with the error that they measure.

The weights were fitted on the tuning problems of `benchmarks/estimate.py`.
"""

import math

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.drawing import latin_hypercube
from kernelgrid._sparse.adapt.corners import corner_energies
from kernelgrid._sparse.adapt.energies import (
    ROUNDING,
    block_energies,
    is_root,
    log_norms_of,
    output_energies,
    relative_energies,
)
from kernelgrid._sparse.adapt.measuring import LEAST_MOVE, CheckSample, importance
from kernelgrid._sparse.adapt.prediction import predict_log_norms
from kernelgrid._sparse.adapt.vanishing import VanishingBlocks
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import PointMaker
from kernelgrid._surrogate.approximant import ALL_RUNS_EQUAL
from kernelgrid._surrogate.outputs import ErrorNorm

_SAMPLES = 512
"""Points at which moves are measured. They give a mean square to within about a tenth."""
_MORE_SAMPLES, _FEW_THAT_COUNT = 8192, 8
"""Before a model is called `_WILD`, its variance is measured on so many points, if that of the
first sample rests on fewer than so many. Such a sample may have missed a narrow peak."""
_RECENT, _HALF, _SETTLED = 1 / 3, 1 / 2, 7 / 8
"""The last shares of the points that make the recent move, a longer one, and the move that both are
compared with."""
_SAMPLED_POWER = 1 / 3
"""The weight of the sample in the geometric mean of the two measures of the recent move."""
_DECAY_POWER, _HALF_DECAY_POWER = 0.3, 0.4
"""The recent move and the longer one are multiplied by these powers of their ratios to the last."""
_HALF_WEIGHT = 0.09
"""The longer move counts this much. It matters where progress comes in bursts."""
_MOVE_WEIGHT, _FRONTIER_WEIGHT = 1.1, 2.9
"""The factors on the two parts. They put the median estimate at about 1.5 times the error."""
_OUTERMOST_POWER = 0.25
"""The weight of the outermost blocks in their geometric mean with the sum of the two parts."""
_OUTERMOST_RANGE = 256.0
"""Their energy counts as within this factor of that sum, since it may vanish by accident."""
_MOST_IN_CORNERS = 200.0
"""Corners raise the mean square by at most this factor. That covers a logarithm in a corner, and
limits the harm where a smooth function happens to have a surplus that stands out."""
_WARPED_SAMPLES = 4096
"""The points at which a warp's slope is averaged. A few of them may carry most of the variance."""
_LEAST_VARIANCE = 1e-6
"""The sampled variance is at least this share of the blocks' energy, in case it misses a peak."""
_WILD = 0.1
"""From this mean square error over the variance on, the interpolant may swing far beyond its data,
so that its own variance says nothing of the function's."""
_DOUBTFUL = 1e-5
"""From this mean square error over the variance on, the interpolant is compared with its data."""
_STRETCHES, _STRETCH = 64, 64
"""The variance of the data is then taken on so many stretches of so many points."""
_FRONTIER_PAIRS = 1 << 18
"""The most pairs of a block and a direction to look beyond. It limits the cost."""
_PREDICTED_OUTPUTS = 8
"""More outputs than this share one prediction of the next blocks. It limits the cost."""


class _Sampler:
    """The sums of some blocks, on one sample of points."""

    def __init__(self, spec: GridSpec, surpluses: Floats, dtype: np.dtype, norm: ErrorNorm) -> None:
        self._spec, self._surpluses, self._dtype, self._norm = spec, surpluses, dtype, norm

    @lazy
    def _points(self) -> Floats:
        return self.random_points(_SAMPLES)

    def random_points(self, count: int) -> Floats:
        return latin_hypercube([d.averaging.sample for d in self._spec.space.directions], count)

    def values(self, blocks: Bools, points: Floats | None = None) -> Floats:
        """The sum of the marked blocks, on the sample or at other unit points."""
        return self.values_of_each([blocks], points)[0]

    def values_of_each(self, choices: list[Bools], points: Floats | None = None) -> list[Floats]:
        """The `values` for several choices of blocks, which share the work on the bases."""
        points = self._points if points is None else points
        grid, sizes = self._spec.grid, np.diff(self._spec.grid.slots.offsets)
        is_kept = np.column_stack(choices).repeat(sizes, axis=0)
        kept = (is_kept[:, :, None] * self._surpluses[:, None]).reshape(len(is_kept), -1)
        values = np.zeros((len(points), kept.shape[1]))
        GridFunction(grid, self._spec.parts, kept).add_values(points, values)
        return np.hsplit(values, len(choices))

    def mean_square(self, values: Floats, *, centred: bool = False) -> Floats:
        moves = values.astype(self._dtype)
        if centred:
            moves -= values.mean(axis=0)
        return self._norm.pooled(np.mean(moves**2, axis=0))


def unrefined_direction(grid: Grid) -> str | None:
    """If the grid has not varied some direction at all: why that leaves the error unknown."""
    pairs = enumerate(zip(grid.tops, grid.space.directions, strict=True))
    for j, (top, direction) in pairs:
        if top == 0 and direction.possible_levels > 1:
            return f"{grid.space.label(j)} has not been refined, so nothing shows its effect"
    return None


def constant_values(grid: Grid, surpluses: Floats) -> str | None:
    """If no output has varied at all: why that leaves the error unknown."""
    if _has_every_value(grid) or not all(h.starts_constant for h in grid.space.hierarchies):
        return None
    first = grid.slots.offsets[np.argmax(is_root(grid.indices))]
    rounding = ROUNDING * np.abs(surpluses[first])
    for others in (surpluses[:first], surpluses[first + 1 :]):
        for start in range(0, len(others), _STRETCHES * _STRETCH):  # The first piece mostly tells.
            if (np.abs(others[start : start + _STRETCHES * _STRETCH]) > rounding).any():
                return None
    return ALL_RUNS_EQUAL


def estimate_errors(
    spec: GridSpec,
    surpluses: Floats,
    energies: Floats,
    norm: ErrorNorm,
    filled: Floats | None = None,
    checks: CheckSample | None = None,
) -> Floats:
    """For each output, the RMS error over the standard deviation. A field's sites count as one.

    It is infinite for the coarsest grid, and NaN if there is an `unrefined_direction`. If runs have
    failed, `surpluses` are those of `doubt_failed_runs`, and `filled` those of the model. The
    difference between the two interpolants then counts as error too.
    """
    grid, by_column = spec.grid, energies
    energies = output_energies(grid, surpluses, by_column, norm)
    if _has_every_value(grid):
        return np.zeros(energies.shape[1])
    if len(grid.indices) == 1 or unrefined_direction(grid):
        return np.full(energies.shape[1], np.inf if len(grid.indices) == 1 else np.nan)
    sampler, root = _Sampler(spec, surpluses, energies.dtype, norm), is_root(grid.indices)
    relative = relative_energies(grid.indices, energies)
    squares = _MOVE_WEIGHT * _remaining_move(grid, energies, sampler)
    squares += _FRONTIER_WEIGHT * _next_shares(grid, relative) * energies[~root].sum(axis=0)
    outermost = energies[grid.indices.is_outermost].sum(axis=0) / np.where(squares > 0, squares, 1)
    squares *= outermost.clip(1 / _OUTERMOST_RANGE, _OUTERMOST_RANGE) ** _OUTERMOST_POWER
    in_corners = norm.pooled(corner_energies(grid, surpluses, by_column))
    squares = in_corners.clip(squares, _MOST_IN_CORNERS * squares)
    if filled is not None:
        between = _Sampler(spec, surpluses - filled, energies.dtype, norm)
        squares += between.mean_square(between.values(np.ones_like(root)))

    # A constant level 0 is left out of the spread, which a large mean would blur.
    constant = all(hierarchy.starts_constant for hierarchy in grid.space.hierarchies)
    varying = ~root if constant else np.ones_like(root)
    sample = sampler.values(varying)
    variance = sampler.mean_square(sample, centred=True)
    largest_term = sampler.mean_square(np.ptp(sample, axis=0)[None]) / _SAMPLES
    if ((squares > _WILD * variance) & (variance <= _FEW_THAT_COUNT * largest_term)).any():
        sample = sampler.values(varying, sampler.random_points(_MORE_SAMPLES))
        variance = sampler.mean_square(sample, centred=True)
    variance = np.maximum(variance, _LEAST_VARIANCE * energies[~root].sum(axis=0))
    if (squares > _DOUBTFUL * variance).any():
        data = sampler.values(varying, _some_points(grid))
        of_data = sampler.mean_square(data, centred=True)
        # The data vary few directions at a time. A sum of one term for each direction, each within
        # the range of the data, has at most this variance; any more is a swing between the data.
        most = sampler.mean_square(np.ptp(data, axis=0)[None]) * max(1, grid.indices.dim / 4)
        swing = (variance - most).clip(0)
        squares += np.where(of_data > 0, swing, 0)
        is_wild = squares > _WILD * variance
        variance = np.where(is_wild & (of_data > 0), np.minimum(variance, of_data), variance)
    ratios = squares / np.where(relative.any(axis=0), variance, np.inf)
    errors = np.asarray(np.sqrt(ratios), dtype=np.float64)
    if not norm.warp.is_linear:
        # The errors are taken to lie where the outermost blocks have moved the interpolant.
        points = sampler.random_points(_WARPED_SAMPLES)
        sample = sampler.values(np.ones_like(root), points)
        errors = norm.in_user_units(
            errors, sample, sampler.values(grid.indices.is_outermost, points)
        )
    if checks is None:
        return errors

    model = sampler if filled is None else _Sampler(spec, filled, energies.dtype, norm)
    predicted = model.values(np.ones_like(root), checks.unit)
    if norm.warp.is_linear:
        measured = checks.errors(predicted, variance, norm)
    else:
        measured = checks.warped_errors(predicted, sample, norm)
    is_rounding_noise = norm.pooled(by_column).any(axis=0) & ~energies.any(axis=0)
    measured = np.where(is_rounding_noise, 0, measured)
    if filled is not None:  # A failed run may mark a pole, whose error random runs hardly meet.
        checks = checks._replace(may_lower=False)
    return checks.combined(errors, measured, _outermost_extent(grid, surpluses, norm), norm)


def _outermost_extent(grid: Grid, surpluses: Floats, norm: ErrorNorm) -> Floats:
    """For each output, the probability of the region that holds the outermost blocks' energy.

    For their sum g it is E[g²]² / E[g⁴], with each basis function taken for a box of height 1.
    """
    blocks = np.flatnonzero(grid.indices.is_outermost)
    outermost = surpluses[grid.slots.rows(blocks)]
    sizes = np.abs(outermost).reshape(len(outermost) * norm.parts, -1).max(axis=0)
    outermost /= np.tile(np.where(sizes > 0, sizes, 1), norm.parts)
    second, fourth = (
        norm.pooled(block_energies(grid, x, blocks).sum(axis=0)) for x in (outermost, outermost**2)
    )
    return np.asarray(np.where(fourth > 0, second**2 / fourth.clip(1e-300), 1), dtype=np.float64)


def check_chances(spec: GridSpec, surpluses: Floats, norm: ErrorNorm, unit: Floats) -> Floats:
    """The `importance` of some points, by the outermost blocks and by the most recent ones."""
    grid, sampler = spec.grid, _Sampler(spec, surpluses, surpluses.dtype, norm)
    is_recent = grid.slots.offsets[1:] > (1 - _RECENT) * grid.slots.size
    sizes = np.abs(surpluses).reshape(len(surpluses) * norm.parts, -1).max(axis=0)
    moving = surpluses[grid.slots.rows(np.flatnonzero(grid.indices.is_outermost | is_recent))]
    if (np.abs(moving) <= LEAST_MOVE * np.tile(sizes, norm.parts)).all():
        return np.ones(len(unit))
    moves = sampler.values_of_each([grid.indices.is_outermost, is_recent], unit)
    if not norm.warp.is_linear:
        values = moves[1] + sampler.values(~is_recent, unit)
        by_output = values.reshape(len(values) * norm.parts, -1)
        slopes = norm.warp.slope(norm.warp.invert_in_range(by_output))
        slopes = np.broadcast_to(slopes, by_output.shape).reshape(values.shape)
        moves = [slopes * move for move in moves]
    return importance(moves, sizes, norm)


def _has_every_value(grid: Grid) -> bool:
    """Whether all inputs are choices, and the grid holds all their combinations."""
    if not all(item.extent.is_discrete for item in grid.space.inputs):
        return False
    return len(grid.indices) == math.prod(d.possible_levels for d in grid.space.directions)


def _remaining_move(grid: Grid, energies: Floats, sampler: _Sampler) -> Floats:
    """The mean square of the moves still to come, going by the recent ones.

    An adaptive grid grew in the order of its blocks, and a fixed one by total level. Each output
    takes the order in which its recent blocks are smaller.
    """
    shares = np.diff(grid.slots.offsets) / grid.slots.size
    totals = grid.indices.totals
    recent_energies, moves = [], []
    orders = [np.arange(len(shares))]
    if (np.diff(totals) < 0).any():
        orders.append(np.argsort(totals, kind="stable"))
    for order in orders:
        later = 1 - np.cumsum(shares[order])[np.argsort(order)]
        # A block that straddles the start of a share counts in part.
        in_recent, in_half, in_settled = (
            np.clip((share - later) / np.maximum(shares, 1e-300), 0, 1) * (totals > 0)
            for share in (_RECENT, _HALF, _SETTLED)
        )
        recent, half, settled = in_recent @ energies, in_half @ energies, in_settled @ energies
        settled = np.where(settled > 0, settled, 1)
        sampled = sampler.mean_square(sampler.values(in_recent > 0))
        move = recent ** (1 - _SAMPLED_POWER) * sampled**_SAMPLED_POWER
        recent_energies.append(recent)
        moves.append(
            move * (recent / settled) ** _DECAY_POWER
            + _HALF_WEIGHT * half * (half / settled) ** _HALF_DECAY_POWER
        )
    return np.asarray(np.where(recent_energies[0] <= recent_energies[-1], moves[0], moves[-1]))


def _next_shares(grid: Grid, relative: Floats) -> Floats:
    """For each output, the predicted energy of the blocks just outside, over that of the grid."""
    indices, depths = grid.indices, np.array([d.possible_levels for d in grid.space.directions])
    blocks, weights = _weighted_sample(relative.sum(axis=1), _FRONTIER_PAIRS // indices.dim)
    outside = indices.above(blocks, depths)
    parents = outside.parents_in(indices)
    weights = weights[np.searchsorted(blocks, parents.max(axis=1))]

    def share(columns: Floats) -> float:
        log_norms = log_norms_of(columns)
        predicted = np.exp(2 * predict_log_norms(outside, parents, grid, log_norms))
        # Beyond a block that rests on vanishing ones, there may be as much again.
        return float(weights @ predicted + columns[VanishingBlocks(grid, log_norms).tips].sum())

    if relative.shape[1] <= _PREDICTED_OUTPUTS:
        return np.array([share(column[:, None]) for column in relative.T])
    on_edge = relative[grid.indices.is_outermost].sum(axis=0)
    mean = relative.sum(axis=1, keepdims=True) / max(relative.any(axis=0).sum(), 1)
    return np.asarray(share(mean) * on_edge / max(on_edge.mean(), 1e-300))


def _weighted_sample(sizes: Floats, count: int) -> tuple[Ints, Floats]:
    """All positions, or about `count` that favour the large sizes; and the weight of each."""
    if len(sizes) <= count:
        return np.arange(len(sizes)), np.ones(len(sizes))
    chances = np.minimum(count / 2 * (sizes / max(sizes.sum(), 1e-300) + 1 / len(sizes)), 1)
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(sizes)) < chances)
    return chosen, 1 / chances[chosen]


def _some_points(grid: Grid) -> Floats:
    """The grid's points in unit coordinates; of a large grid, stretches from all over it."""
    pairs, size = zip(grid.space.hierarchies, grid.tops, strict=True), grid.samples.size
    points = PointMaker(grid.samples, [hierarchy.sites(top) for hierarchy, top in pairs])
    if size <= _STRETCHES * _STRETCH:
        return points(0, size)
    starts = np.linspace(0, size - _STRETCH, _STRETCHES).astype(int)
    return np.concatenate([points(start, start + _STRETCH) for start in starts])
