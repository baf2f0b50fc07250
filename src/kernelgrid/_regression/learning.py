"""The search for the likeliest hyperparameters of a regression."""

from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.hyperparameters import starts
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
_MOST_PAIRS = 3e7
"""A limit on memory: the axes times the square of the rows."""
_CONVERGED = 1e-3
"""The search ends when a step gains less than this in the logarithm of the probability."""
_OFFSET = 1e7
"""SciPy's tolerance is relative to the value, so adding this constant makes it an absolute one."""


def ignore_steps(_: int) -> None:
    """The `Advance` of work that shows no progress."""


def _descend(
    objective: NegativeLogPosterior, start: Floats, steps: int, advance: Advance
) -> tuple[float, Floats]:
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


def learn(
    axes: Axes, data: TrainingColumns, advance: Advance, earlier: Floats | None = None
) -> Floats:
    """The likeliest vector of hyperparameters, from scratch or near an `earlier` one."""
    data = data.shuffled()
    most_rows = int(np.sqrt(_MOST_PAIRS / len(axes)))
    if earlier is None:
        objective = NegativeLogPosterior(axes, data.take(slice(min(_SEARCH_ROWS, most_rows))))
        vectors = starts(axes, data.known_noise or _START_NOISE)
        found = [_descend(objective, start, _SEARCH_STEPS, advance) for start in vectors]
        if len(data.points) <= min(_SEARCH_ROWS, most_rows):
            return min(found, key=lambda pair: pair[0])[1]
    objective = NegativeLogPosterior(axes, data.take(slice(min(REFINING_ROWS, most_rows))))
    if earlier is None:
        earlier = min(found, key=lambda pair: objective(pair[1])[0])[1]
    return _descend(objective, earlier, _REFINING_STEPS, advance)[1]
