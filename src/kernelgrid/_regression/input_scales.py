"""Finding the inputs that a regression should take by their logarithms.

Such an input keeps its domain and its measure, and only gets another chart. So the moments stay
those over the declared range, and stay exact.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.columns import OutputBasis
from kernelgrid._regression.learning import Advance, learn_roughly
from kernelgrid._regression.likelihood import TrainingColumns
from kernelgrid._regression.training import TrainingSet

_WIDE = 20.0
"""A logarithm is tried if the runs span this ratio. Below it, a polynomial follows one easily."""
_FEWEST_RUNS = 10
_EVIDENCE = 3.0
"""Logarithms are taken if they raise the log posterior by this much, with so many runs or more."""
_JUDGED_GROUPS = 3
"""Only the first groups of columns are asked, which limits the cost."""


def with_logarithms(
    space: InputSpace, runs: TrainingSet, advance: Advance
) -> tuple[InputSpace, Floats]:
    """The space with a logarithmic chart for the inputs that are smoother in one, and the runs'
    unit points in it.

    Two sets are tried: all wide ranges, and those whose runs are spread evenly in the logarithm.
    """
    wide = [j for j in range(len(space)) if _is_wide(space, runs, j)]
    if not wide or runs.is_used.sum() < _FEWEST_RUNS:
        return space, runs.unit
    even = [j for j in wide if _is_even_in_logarithm(_coordinates(space, runs, j))]
    best = space, runs.unit
    least = _misfit(space, runs, advance) - _EVIDENCE
    for chosen in [even, wide] if 0 < len(even) < len(wide) else [wide]:
        other, recharted = _recharted(space, runs, chosen)
        if (misfit := _misfit(other, recharted, advance)) < least:
            best = other, recharted.unit
            least = misfit
    return best


def scale_findings(space: InputSpace) -> Iterator[str]:
    """What to say of the inputs that `with_logarithms` has changed, if there are any."""
    pairs = zip(space.names, space.inputs, strict=True)
    if names := [name for name, item in pairs if item.chart.map != item.extent.chart.map]:
        yield f"It is smoother in the logarithm of {', '.join(names)}, and works in that."


def _coordinates(space: InputSpace, runs: TrainingSet, j: int) -> Floats:
    """The user's values of an interval. Rounding cannot take them beyond its ends."""
    item = space.inputs[j]
    points = item.chart.from_unit(runs.unit[:, space.unit_slice(j)])
    return points.clip(item.extent.lower, item.extent.upper)


def _is_wide(space: InputSpace, runs: TrainingSet, j: int) -> bool:
    item = space.inputs[j]
    domain = item.domain
    if not isinstance(domain, IntervalGeometry) or domain.log or domain.low <= 0 or item.measure:
        return False
    values = _coordinates(space, runs, j)
    return bool(values.max() > _WIDE * values.min())


def _is_even_in_logarithm(values: Floats) -> bool:
    """Whether the median is nearer to the middle of the logarithms than to that of the values."""
    of_logs, of_values = (
        abs((np.median(x) - x.min()) / np.ptp(x) - 0.5) for x in (np.log(values), values)
    )
    return bool(of_logs < of_values)


def _recharted(
    space: InputSpace, runs: TrainingSet, chosen: list[int]
) -> tuple[InputSpace, TrainingSet]:
    inputs = list(space.inputs)
    unit = runs.unit.copy()
    for j in chosen:
        chart = Chart.of_logarithm(inputs[j].extent.lower, inputs[j].extent.upper)
        inputs[j] = replace(inputs[j], chart=chart)
        unit[:, space.unit_slice(j)] = chart.to_unit(_coordinates(space, runs, j))
    return InputSpace(inputs, space.given_names), runs._replace(unit=unit)


def _misfit(space: InputSpace, runs: TrainingSet, advance: Advance) -> float:
    """Minus the log posterior of a rough fit. Any charts give it the same rows."""
    axes = Axes.of(space, runs.unit[runs.is_used])
    points = axes.map(runs.unit)
    groups = OutputBasis.of(runs.outputs, runs.are_components).groups[:_JUDGED_GROUPS]
    columns = (TrainingColumns(points[group.rows], group.values, None) for group in groups)
    return sum(learn_roughly(axes, data, advance)[0] for data in columns)
