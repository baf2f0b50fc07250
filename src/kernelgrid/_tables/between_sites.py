"""The error of an interpolant between the sites of a line.

Where the values are smooth, a best guess of high order is nearer to the truth than the splines, so
their distance from it is their error. At a singularity both are wrong alike, and their distance
says little. So two kinds are looked for apart: a kink or a jump inside a gap, and a root or a
logarithm at an end. The weights of the parts were set on the tuning tables of benchmarks/tables.py.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._sparse.levels.tailored.line import Line
from kernelgrid._sparse.levels.tailored.stencils import FEWEST_FOR_NOISE, guess_middles

_DISTANCE = 1.3
"""The weight of the squared distance from the guess. A smooth error has half the mean square of
its middle, but the guess shares a part of the splines' error."""
_DOUBT = 0.04
"""The weight of the guess's own squared error. That comes from its last Newton terms, which are
far larger than what they leave. It keeps the estimate up where the two agree by chance."""
_DOUBT_ON_FEW = 0.35
"""That weight on a line too short to measure its noise, which then shows only in those terms."""
_CORNER = 0.1
"""The weight of the squared miss at a corner. In a gap's middle, a kink or a jump leaves an error
of up to half the miss, and the mean square is about half that of the middle."""
_REMAINDER = 1.25
"""The weight of the squared remainder at an end."""
_SURPRISE = 20.0
_TESTED_ORDER = 3
"""A gap has a corner if divided differences of this order grow by that factor on reaching into it,
from either side. Those of a smooth function that the sites resolve change slowly."""
_HIGHEST_ORDER = 6
"""The most sites from which a value is extrapolated across a gap."""
_END_SITES = 8
"""The sites from which Newton's series at an end is formed."""
_STEADY_TERMS = 4
"""That series counts as converging slowly if so many last terms fall, and have one sign."""
_SLOWEST_RATIO = 0.85
"""The ratio of its terms counts as no more than this, which keeps the remainder finite."""
_UNCORRELATED = 0.7
_UNRESOLVED = 0.2
"""A line is all noise if half the mean square of its steps is the first share of its variance, and
the parts above already give the second. Then its whole variance is error, not only its corners."""


def line_squares(line: Line, values: Floats, middles: Floats) -> Floats:
    """For each column, the mean square error of an interpolant with these middles in the gaps.

    `values` are in standard deviations, with a row for each given site.
    """
    if len(line.x) < 3:
        return np.full(values.shape[1], np.nan)
    squares = line.weights[line.gaps] @ gap_squares(line, values, middles)
    if len(line.x) < FEWEST_FOR_NOISE:
        return np.asarray(squares)
    y = values[line.sites]
    variances = y.var(axis=0)
    is_white = (np.diff(y, axis=0) ** 2).mean(axis=0) / 2 > _UNCORRELATED * variances
    is_noise = is_white & (squares > _UNRESOLVED * variances)
    return np.asarray(np.where(is_noise, np.maximum(squares, variances), squares))


def gap_squares(line: Line, values: Floats, middles: Floats) -> Floats:
    """The same for each of the gaps, on a line of three sites or more."""
    x = line.x
    y = values[line.sites]
    guess = guess_middles(x, y)
    squares = (_DOUBT if len(x) >= FEWEST_FOR_NOISE else _DOUBT_ON_FEW) * guess.squares
    squares[line.gaps] += _DISTANCE * (middles - guess.values[line.gaps]) ** 2
    squares[1:-1] += _CORNER * _corner_misses(x, y)[1:-1] ** 2
    squares[0] += _REMAINDER * _remainder_at_start(x, y) ** 2
    squares[-1] += _REMAINDER * _remainder_at_start(-x[::-1], y[::-1]) ** 2
    return np.asarray(squares[line.gaps] + guess.evident_noise)


def _corner_misses(x: Floats, y: Floats) -> Floats:
    """For each gap with a kink or a jump: by how much extrapolation misses its other end.

    The lesser of the two sides counts, so a kink on a site is none. A side with too few sites to
    judge leaves it to the other.
    """
    sides = []
    for sign in (1, -1):
        misses, is_surprise, is_judged = _extrapolation(sign * x[::sign], y[::sign])
        sides.append(np.where(is_judged[:, None], np.where(is_surprise, misses, 0), np.nan)[::sign])
    return np.asarray(np.nan_to_num(np.fmin(*sides)))


def _extrapolation(x: Floats, y: Floats) -> tuple[Floats, Bools, Bools]:
    """For each gap, what polynomials through the sites before it make of the site after it.

    Returns their least miss, whether that is a surprise, and whether there are sites enough to say.
    The polynomial through k sites misses the next by f[x₀, …, xₖ] · (xₖ − x₀) ⋯ (xₖ − xₖ₋₁).
    """
    misses = np.full_like(y[1:], np.inf)
    is_surprise = np.zeros(misses.shape, dtype=np.bool_)
    differences = y
    products = np.ones(len(x))
    for order in range(1, min(_HIGHEST_ORDER + 1, len(x))):
        spans = x[order:] - x[:-order]
        differences = np.diff(differences, axis=0) / spans[:, None]
        products = products[1:] * spans
        sizes = np.abs(differences)
        if order > 1:
            misses[order - 1 :] = np.minimum(misses[order - 1 :], sizes * products[:, None])
        if order == _TESTED_ORDER:
            is_surprise[order:] = sizes[1:] > _SURPRISE * sizes[:-1]
    return misses, is_surprise, np.arange(len(misses)) >= _TESTED_ORDER


def _remainder_at_start(x: Floats, y: Floats) -> Floats:
    """In the middle of the first gap: what Newton's series lacks, if it converges slowly.

    Terms that fall by the ratio r leave r / (1 − r) times the last. Near a singularity the ratio
    itself creeps towards 1, so that factor is squared.
    """
    x = x[:_END_SITES]
    differences = y[:_END_SITES]
    products = np.cumprod((x[0] + x[1]) / 2 - x)
    terms = []
    for order in range(1, len(x)):
        differences = np.diff(differences, axis=0) / (x[order:] - x[:-order])[:, None]
        terms.append(products[order - 1] * differences[0])
    last = np.array(terms[-_STEADY_TERMS:])
    ratios = np.divide(last[1:], last[:-1], out=np.zeros_like(last[1:]), where=last[:-1] != 0)
    is_steady = ((ratios > 0) & (ratios < 1)).all(axis=0)
    ratio = np.where(is_steady, np.minimum(ratios[-1], _SLOWEST_RATIO), 0)
    return np.asarray(last[-1] * (ratio / (1 - ratio)) ** 2)
