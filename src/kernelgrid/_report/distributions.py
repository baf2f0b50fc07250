"""The distributions of a model's inputs, and those of its outputs that follow from them."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.display import TextTable
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.drawing import SobolSequence, UnitMap
from kernelgrid._inputs.input import Input
from kernelgrid._report.charts import Graph, Scale, histogram
from kernelgrid._report.stops import line_scale, range_of
from kernelgrid._report.wording import rounded
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.sections import drawn, output_label

SAMPLE = 1 << 13
"""The quasi-random points from which a distribution is drawn."""
_PIECE = 512
"""So many are evaluated at a time, which limits the memory for a model of many outputs."""
_QUANTILES = {"1%": 0.01, "5%": 0.05, "Median": 0.5, "95%": 0.95, "99%": 0.99}
_BLUR = 0.002
"""About the error in probability of a quantile from that sample. It sets the digits shown."""
_DRAWN_INPUTS = 8
"""The most inputs whose distribution is drawn."""


def output_sample(model: Model, count: int) -> Floats:
    """Values of the first outputs (column) under the inputs' distributions."""
    space = model.space
    outputs = model.outputs
    unit = UnitMap(space, volume=False)(SobolSequence(len(space), 0).take(SAMPLE))
    pieces = (model.approximant.values(x) for x in np.split(unit, SAMPLE // _PIECE))
    values = (outputs.joined(outputs.untransformed(piece)) for piece in pieces)
    return np.vstack([drawn(piece, slice(count)).copy() for piece in values])


def _quantile(values: Floats, level: float) -> str:
    levels = [level - _BLUR, level, level + _BLUR]
    low, value, high = np.quantile(values, levels, method="inverted_cdf")
    return rounded(value, (high - low) / 2, least=2)


def output_table(model: Model, sample: Floats) -> TextTable:
    """The moments and the quantiles of the outputs in an `output_sample`."""
    means = np.ravel(model.statistics.integral(volume=False))
    spreads = np.ravel(model.statistics.standard_deviation())
    rows = [["Output", "Mean", "Standard deviation", *_QUANTILES]]
    for k, values in enumerate(sample.T):
        label = output_label(model, k)
        mean = rounded(means[k].real, spreads[k] / 100, least=5)
        spread = spreads[k]
        if model.outputs.is_complex:  # The row is that of the modulus, which has no exact moments.
            spread = values.std()
            mean = rounded(values.mean(), spread / 100)
        quantiles = [_quantile(values, level) for level in _QUANTILES.values()]
        rows.append([label, mean, f"{spread:.4g}", *quantiles])
    return TextTable(rows)


def _has_weights(item: Input) -> bool:
    return isinstance(item.extent, ChoiceGeometry) and bool(np.ptp(item.extent.weights) > 0)


def _distribution(item: Input) -> str:
    if item.measure:
        return item.measure.name
    if _has_weights(item):
        return "given probabilities"
    if item.extent.is_discrete:
        return "all equally likely"
    return "uniform in the logarithm" if item.chart.map == "log" else "uniform"


def input_table(model: Model) -> TextTable:
    pairs = zip(model.space.names, model.space.inputs, strict=True)
    rows = [[model.columns.label(name), range_of(x), _distribution(x)] for name, x in pairs]
    return TextTable([["Input", "Range", "Distribution"], *rows])


def _input_chart(label: str, item: Input) -> Graph:
    extent = item.extent
    if isinstance(extent, ChoiceGeometry):
        x = extent.points[:, 0]
        shares = 100 * extent.weights / extent.weights.sum()
        up = Scale.from_zero("probability [%]", shares)
        chart = Graph(f"Distribution of {label}", line_scale(label, item, np.sort(x)), up)
        return chart.add("bars", x.repeat(2), np.outer(shares, [0, 1]).ravel())
    values = item.chart.from_unit(item.inverse_cdf()[0]((np.arange(SAMPLE) + 0.5) / SAMPLE))
    return histogram(label, values[:, 0], is_log=item.chart.map == "log")


def input_charts(model: Model) -> list[Graph]:
    """The distributions of the first inputs that have one coordinate and are not uniform."""
    pairs = zip(model.space.names, model.space.inputs, strict=True)
    uneven = [(name, x) for name, x in pairs if x.dim == 1 and (x.measure or _has_weights(x))]
    return [_input_chart(model.columns.label(name), x) for name, x in uneven[:_DRAWN_INPUTS]]
