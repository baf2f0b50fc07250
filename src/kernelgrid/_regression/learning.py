"""The search for the likeliest hyperparameters of a regression."""

from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.hyperparameters import starts, stationary_start
from kernelgrid._regression.likelihood import NegativeLogPosterior, TrainingColumns

Advance = Callable[[int], object]
"""Is told of the steps of long work, for a progress bar."""

_START_NOISE = 1e-3
"""The noise ratio from which a search starts. From here it reaches both exact and noisy fits."""
_SEARCH_ROWS = 300
_SEARCH_STEPS = 60
"""The search from each start uses at most so many rows and steps, as a step's cost is cubic."""
REFINING_ROWS = 1200
_REFINING_STEPS = 30
"""With more rows, the best vector is refined on up to so many, in so many steps."""
_ROUGH_ROWS = 150
_ROUGH_STEPS = 25
"""A search that only has to tell two ways of fitting apart takes so many."""
_FEWEST_TO_SHARE = 4
"""A joint search costs as much as one output's, and saves two thirds of each one's."""
_WIDER = 3.5
"""In a stationary kernel only its rate can make an axis idle, so that prior is so much wider."""
_MOST_PAIRS = 3e7
"""A limit on memory: the axes times the square of the rows."""
_CONVERGED = 1e-3
"""The search ends when a step gains less than this in the logarithm of the probability."""
_OFFSET = 1e7
"""SciPy's tolerance is relative to the value, so adding this constant makes it an absolute one."""


def ignore_steps(_: int) -> None:
    """The `Advance` of work that shows no progress."""


def descend(
    objective: Callable[[Floats], tuple[float, Floats]], start: Floats, steps: int, advance: Advance
) -> tuple[float, Floats]:
    """The least value of an objective with a gradient that some steps reach, and its place."""
    from scipy.optimize import minimize

    def shifted(vector: Floats) -> tuple[float, Floats]:
        advance(1)
        value, gradient = objective(vector)
        return value + _OFFSET, gradient

    options = {
        "maxiter": steps,
        "maxfun": 3 * steps // 2,
        "ftol": _CONVERGED / _OFFSET,
        "maxcor": 30,
    }
    found = minimize(shifted, start, jac=True, method="L-BFGS-B", options=options)
    return float(found.fun), found.x


def learn_all(
    axes: Axes, groups: list[TrainingColumns], advance: Advance, *, shares: bool
) -> list[Floats]:
    """The likeliest vector for each of some groups of columns.

    Outputs of one simulator are alike in which inputs matter and how smoothly. So if they may
    share the work, one search fits them all together, and each goes on from there.
    """
    are_alike = all(x.noise is None and np.array_equal(x.points, groups[0].points) for x in groups)
    if not (shares and are_alike and len(groups) >= _FEWEST_TO_SHARE):
        return [learn(axes, data, advance) for data in groups]
    joint = groups[0]._replace(values=np.hstack([data.values for data in groups]))
    shared = learn(axes, joint.shuffled().take(slice(_SEARCH_ROWS)), advance)
    return [learn(axes, data, advance, shared) for data in groups]


def learn_stationary(axes: Axes, data: TrainingColumns, advance: Advance) -> Floats:
    """The likeliest vector of a stationary kernel, which has only a length for each axis."""
    full = NegativeLogPosterior(axes, data)
    vector, common, own = stationary_start(axes)
    free = np.concatenate([common, own])

    def objective(entries: Floats) -> tuple[float, Floats]:
        vector[free] = entries
        value, gradient = full(vector)
        relief = (1 - _WIDER**-2) * vector[own]
        gradient[own] -= relief
        return value - float(relief @ vector[own]) / 2, gradient[free]

    vector[free] = descend(objective, vector[free], _ROUGH_STEPS, advance)[1]
    return vector


def learn_roughly(
    axes: Axes, data: TrainingColumns, advance: Advance, rows: int = _ROUGH_ROWS
) -> tuple[float, Floats]:
    """A fair vector from a few runs and steps, and minus the logarithm of its probability."""
    objective = NegativeLogPosterior(axes, data.shuffled().take(slice(rows)))
    start = starts(axes, data.known_noise or _START_NOISE)[0]
    return descend(objective, start, _ROUGH_STEPS, advance)


def learn(
    axes: Axes, data: TrainingColumns, advance: Advance, earlier: Floats | None = None
) -> Floats:
    """The likeliest vector of hyperparameters, from scratch or near an `earlier` one."""
    data = data.shuffled()
    most_rows = int(np.sqrt(_MOST_PAIRS / len(axes)))
    if earlier is None:
        objective = NegativeLogPosterior(axes, data.take(slice(min(_SEARCH_ROWS, most_rows))))
        vectors = starts(axes, data.known_noise or _START_NOISE)
        found = [descend(objective, start, _SEARCH_STEPS, advance) for start in vectors]
        if len(data.points) <= min(_SEARCH_ROWS, most_rows):
            return min(found, key=lambda pair: pair[0])[1]
    objective = NegativeLogPosterior(axes, data.take(slice(min(REFINING_ROWS, most_rows))))
    if earlier is None:
        earlier = min(found, key=lambda pair: objective(pair[1])[0])[1]
    return descend(objective, earlier, _REFINING_STEPS, advance)[1]
