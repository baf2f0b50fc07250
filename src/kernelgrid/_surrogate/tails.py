"""Noticing a moment that rests on the far tail of a distribution, where that is cut off.

Whether a tail matters depends on the function: 1/x has a variance under any tail, and x has none
under a Cauchy distribution. So the model is followed along the input, out to the cut.
"""

from collections.abc import Callable, Iterator

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.space import InputSpace

_FAR = 1e-9
"""The far tail has this probability: the last three decades before the cut."""
_MATTERS = 1e-3
"""If it makes this share of a moment, what lies beyond the cut is likely to make a similar one."""
_NEAR, _GROWS = 1e-6, 30.0
"""Runs are scarce in the far tail, so the model may fall short there. If at this probability it is
already so many typical deviations out, it is taken to go on like the input itself."""
_LINES = 4
"""The lines along the input on which the model is followed, in case it vanishes on one."""


def tail_warnings(
    space: InputSpace, values_at: Callable[[Floats], Floats], power: int
) -> Iterator[str]:
    """For each tail that matters to the mean (`power` 1) or the variance (2), what to say."""
    followed = [
        j for j, item in enumerate(space.inputs) if item.measure and item.chart.unit_dim == 1
    ]
    if not followed:
        return
    anchors = unit_sample(space, 1 << 9)[:_LINES]
    for j in followed:
        item = space.inputs[j]
        assert item.measure is not None
        lines = np.repeat(anchors[None], len(item.measure.nodes), axis=0)
        lines[:, :, space.unit_slice(j)] = item.measure.nodes[:, None]
        values = values_at(lines.reshape(-1, space.unit_dim)).reshape(len(lines), _LINES, -1)
        for side, cut in _heavy_sides(item, values, power):
            yield (
                f"the {'mean' if power == 1 else 'variance'} rests on the far {side} tail of "
                f"{item.measure} in {space.label(j)}, which is cut off at {cut:.3g} and has few "
                "runs. The true one may be far larger, or infinite. Choose a cut that means "
                "something, with Direction((low, high), distribution=...)."
            )


def _heavy_sides(item: Input, values: Floats, power: int) -> Iterator[tuple[str, float]]:
    """`values` has the axes node, line and output."""
    assert item.measure is not None
    weights, x = item.measure.weights, item.chart.from_unit(item.measure.nodes)
    below, above = np.cumsum(weights), np.cumsum(weights[::-1])[::-1]
    median, central = np.searchsorted(below, 0.5), np.minimum(below, above) > 0.05
    with np.errstate(all="ignore"):
        deviations = np.abs(values - values[median]).max(axis=1)
        # What varies by rounding alone has no tail.
        typical = np.maximum(deviations[central].max(axis=0), 1e-9 * np.abs(values[median]).max(0))
        deviations /= np.where(typical > 0, typical, np.inf)

    def matters(sizes: Floats, far: Bools, least: float) -> bool:
        with np.errstate(all="ignore"):
            terms = weights[:, None] * sizes**power
        return bool((terms[far].sum(axis=0) >= _MATTERS * (terms.sum(axis=0) + least)).any())

    for side, beyond, cut in (("lower", below, x[0, 0]), ("upper", above, x[-1, 0])):
        grows = (deviations[(beyond > _NEAR) & (beyond < 0.05)] > _GROWS).any()
        far = beyond < _FAR
        if matters(deviations, far, 0.1) or (grows and matters(np.abs(x - x[median]), far, 0.0)):
            yield side, float(cut)
