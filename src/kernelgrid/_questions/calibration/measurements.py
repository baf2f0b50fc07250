"""The measurements as a study file keeps them, and as a likelihood takes them."""

import math
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, real_array
from kernelgrid._questions.question import require_output
from kernelgrid._surrogate.outputs import Shape

_FEWEST_FOR_OWN_NOISE = 4
"""Each output gets a noise level of its own if all have so many measurements. Fewer would say next
to nothing of it."""


class FlatObservations(NamedTuple):
    """Measured numbers in a flat list without gaps, by output and then by their conditions."""

    values: Floats
    outputs: Ints
    """For each, its place among the flat outputs."""
    conditions: Floats
    """For each, a row with the coordinates of the inputs that were known. It may have none."""
    scales: Floats
    """For each, the standard deviation of its noise; or if that is unknown, its group's size."""
    groups: list[Ints]
    """Those that share an unknown noise level; or all in one group, if the noise is known."""
    is_noise_known: bool


class Measurements(NamedTuple):
    """What a user has measured. NaN is a gap."""

    values: Floats
    """With `outputs`, it has a column for each. Otherwise its last axes are those of one value."""
    sigma: Floats | None
    """It has the shape of the `values`."""
    outputs: list[int] | None
    known_inputs: list[int]
    """The directions that are no parameters, as each measurement has its own place on them."""
    conditions: Floats
    """Those places: a row for each value in turn, which replicates go through again."""

    def observations(self, shape: Shape) -> FlatObservations:
        """The flat list, for a function whose value at one point has this shape."""
        if self.outputs is None:
            self._require_values_of(shape)
        else:
            require_output(max(self.outputs), shape)
        positions = np.arange(math.prod(shape)) if self.outputs is None else np.array(self.outputs)
        rows, columns = np.nonzero(~np.isnan(self.values.reshape(-1, len(positions))))
        conditions = self.conditions[rows % len(self.conditions)]
        order = np.lexsort([*conditions.T[::-1], columns])
        entries = (rows * len(positions) + columns)[order]
        values = self.values.ravel()[entries]
        outputs = positions[columns[order]]
        if self.sigma is None:
            groups = _noise_groups(outputs, shape)
            scales = np.empty(len(values))
            for group in groups:
                scales[group] = np.abs(values[group]).max() or 1.0
        else:
            groups = [np.arange(len(values))]
            scales = self.sigma.ravel()[entries]
        return FlatObservations(
            values, outputs, conditions[order], scales, groups, self.sigma is not None
        )

    def _require_values_of(self, shape: Shape) -> None:
        whole = (len(self.conditions), *shape) if self.known_inputs else shape
        given = self.values.shape
        if whole not in (given, given[1:]) and not self.values.size == math.prod(whole) == 1:
            raise ValueError(
                f"observed has the shape {given}, and expected that of one value, {whole}, or "
                "replicates in front of that. Put NaN for what was not measured."
            )

    def state(self) -> State:
        return {
            "values": _with_none(self.values),
            "sigma": None if self.sigma is None else _with_none(self.sigma),
            "outputs": self.outputs,
            "known_inputs": self.known_inputs,
            "conditions": self.conditions.tolist(),
        }

    @staticmethod
    def restore(state: State) -> "Measurements":
        return Measurements(
            np.array(state["values"], dtype=float),
            None if state["sigma"] is None else np.array(state["sigma"], dtype=float),
            state["outputs"],
            state["known_inputs"],
            real_array(state["conditions"], "the conditions of the measurements"),
        )


def _with_none(array: Floats) -> Any:
    """Nested lists for JSON, which has no NaN."""
    return np.where(np.isnan(array), np.array(None), array).tolist()


def _noise_groups(outputs: Ints, shape: Shape) -> list[Ints]:
    """One group for each quantity that was measured often enough, or else one for all.

    A value with two axes is taken as some curves, which lie along the longer one.
    """
    candidates = [outputs]
    if len(shape) == 2:
        candidates.append(np.unravel_index(outputs, shape)[int(np.argmin(shape))])
    for quantities in candidates:
        groups = [np.flatnonzero(quantities == k) for k in np.unique(quantities)]
        if min(map(len, groups)) >= _FEWEST_FOR_OWN_NOISE:
            return groups
    return [np.arange(len(outputs))]
