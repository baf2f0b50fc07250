"""What is amiss with a set of runs: inputs that tell nothing apart, and outliers."""

from collections.abc import Iterator

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.solving import ValidatedProcess

_DEPENDENT = 1e-4
"""Inputs are collinear if a combination of them varies this much less than they do."""
_IN_COMBINATION = 0.05
"""An input is named as a part of that combination if it has this weight in it."""
_FEWEST_RUNS, _MOST_SUSPECTS = 10, 3
"""Fewer runs cannot single one out, and more outliers than this are heavy-tailed noise."""
_SUSPICIOUS, _SUSPICIOUS_SHARE = 8.0, 0.2
"""A run is a suspect if its residual is so many standard deviations, or has this share of the sum
of squares. Among few runs, an outlier swells the standard deviation too much for the first."""
_OUTLYING, _BEYOND_OTHERS = 12.0, 8.0
"""A suspect is an outlier if a fit without it misses it by so many standard deviations, and by so
many times the largest miss of any other run."""
_LEAST_OUTLYING = 0.25
"""A value that is off by less than this many standard deviations of the output is no outlier."""


def input_warnings(space: InputSpace, axes: Axes, points: Floats) -> Iterator[str]:
    """What to say of inputs that are constant or collinear at some points of the axes."""
    lines = []
    for j, item in enumerate(space.inputs):
        if not axes.scales[space.unit_slice(j)].any():
            if (item.extent.upper > item.extent.lower).any():
                yield (
                    f"{space.label(j)} has the same value in all runs, so the model does not vary "
                    "with it, and its uncertainty holds for that value only"
                )
        elif item.is_unordered:
            seen = np.unique(points[:, space.unit_columns[j]])
            if len(unseen := np.setdiff1d(np.arange(item.extent.upper[0] + 1), seen)):
                name = item.notation.write(unseen[:1])[0]
                yield f"no run has {name!r} in {space.label(j)}, so the model only guesses there"
        elif item.chart.unit_dim == 1:
            lines.append(j)
    if 1 < len(lines) < len(points) - 2:
        columns = points[:, space.unit_columns[lines]]
        variances, combinations = np.linalg.eigh(np.corrcoef(columns.T))
        if variances[0] < _DEPENDENT**2:
            named = np.array(space.names)[lines][np.abs(combinations[:, 0]) > _IN_COMBINATION]
            yield (
                f"the inputs {named.tolist()} are collinear in the runs, so their effects cannot "
                "be told apart. Trust the model only where they vary together, or drop one of them."
            )


def suspects(fit: ValidatedProcess) -> Ints:
    """The rows whose values may be outliers."""
    if len(fit.rows) < _FEWEST_RUNS:
        return fit.rows[:0]
    squares = fit.residuals**2 / fit.variances[:, None]
    shares = (squares / squares.sum(axis=0).clip(1e-300)).max(axis=1)
    worst = np.argsort(-shares)[:_MOST_SUSPECTS]
    least = min(_SUSPICIOUS**2 / len(shares), max(_SUSPICIOUS_SHARE, 12 / len(shares)), 0.5)
    return np.asarray(fit.rows[worst[shares[worst] > least]])


def are_outliers(fit: ValidatedProcess, points: Floats, values: Floats) -> Ints:
    """Which of some runs, that the fit has not seen, it misses beyond all reason."""
    process = fit.process
    misses = np.abs(values - process.values(points))
    spreads = np.sqrt(np.outer(process.variances(points), process.amplitudes) + fit.noise_variances)
    is_far = is_far_beyond(misses, np.abs(fit.residuals).max(axis=0))
    return np.flatnonzero((is_far & (misses > _OUTLYING * spreads)).any(axis=1))


def is_far_beyond(misses: Floats, largest_other: Floats | float) -> Bools:
    """Which misses, in standard deviations of their outputs, dwarf those of all other runs."""
    return np.asarray(misses > np.maximum(_BEYOND_OTHERS * largest_other, _LEAST_OUTLYING))
