"""What is amiss with a set of runs: inputs that tell nothing apart, and gaps between them."""

from collections.abc import Iterator

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, brief
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.axes import Axes
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import describe_error

_DEPENDENT = 1e-4
"""Inputs are collinear if a combination of them varies this much less than they do."""
_IN_COMBINATION = 0.05
"""An input is named as a part of that combination if it has this weight in it."""
_AT_THE_CENTRE = 1e-3
"""A run keeps an input at its usual value if it is this near to it, on an axis of length 2."""
_HIDDEN = 4.0
_MATTERS = 3e-3
"""The runs hide the error if its estimate is the first of these times that of left-out runs. A
space-filling design hardly reaches a half of that. Below the second number it does not matter."""


def input_warnings(space: InputSpace, axes: Axes, points: Floats) -> Iterator[str]:
    """What to say of inputs that are constant, collinear or never varied together."""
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
    if unseen_pairs := _unseen_interactions(space, points):
        yield unseen_pairs


def _unseen_interactions(space: InputSpace, points: Floats) -> str | None:
    """What to say if some inputs never leave their usual values in the same run."""
    moves = np.column_stack(
        [_leaves_its_usual_value(points[:, space.unit_slice(j)]) for j in range(len(space))]
    )
    is_varied = moves.any(axis=0)
    is_unseen = (moves.T.astype(float) @ moves == 0) & np.outer(is_varied, is_varied)
    pairs = [(space.names[j], space.names[k]) for j, k in np.argwhere(np.triu(is_unseen, 1))]
    if not pairs:
        return None
    return (
        f"the runs vary one input at a time, so interactions cannot be seen for {brief(pairs)}. "
        "The model only guesses where both change. Add runs that vary them together."
    )


def _leaves_its_usual_value(coordinates: Floats) -> Bools:
    rounded = np.rint(coordinates / _AT_THE_CENTRE)
    values, counts = np.unique(rounded, axis=0, return_counts=True)
    return np.asarray((np.abs(rounded - values[counts.argmax()]) > 1).any(axis=1))


def hidden_error(model: Model) -> str | None:
    """What to say if the error between the runs is far above what cross-validation can show."""
    left_out = model.samples("cross-validation").left_out_errors
    worst = int(np.argmax(model.error_estimates))
    if not model.approximant.exact_moments[worst :: model.outputs.count].all():
        return None  # Learned coordinates flatter the left-out error, on any design.
    if left_out is None or not model.error_estimate >= max(_HIDDEN * left_out[worst], _MATTERS):
        return None
    return (
        f"the runs leave gaps in the directions, as a factorial or sweeps do. Runs like these are "
        f"predicted to {left_out[worst]:.1e} of the standard deviation, but the error between them "
        f"is estimated at {describe_error(model)}, and no run checks that. Add runs in the gaps, "
        "as approximate does with known=, or narrow the directions."
    )
