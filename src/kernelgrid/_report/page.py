"""What the page says of a model. `page.html` lays it out."""

import base64
import hashlib
import warnings
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.templates import render
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._questions.answer import Answer
from kernelgrid._report.answers import graph_of
from kernelgrid._report.charts import ACROSS, UP, Graph, Scale, histogram, parity
from kernelgrid._report.reduced import USABLE, is_one_box, reduced
from kernelgrid._report.sliders import Sliders
from kernelgrid._report.stops import Stops, line_scale, range_of, text_of
from kernelgrid._sparse.analysis.history import error_history
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import describe_uncovered, notes
from kernelgrid._surrogate.results import Sobol
from kernelgrid._surrogate.sections import drawn, output_label
from kernelgrid._surrogate.validation import Comparison, cross_validation

# These limits keep the page short.
_DRAWN = 6
"""The most outputs that are drawn."""
_LISTED = 50
"""The most outputs that are listed."""
_SECTIONS = 6
"""The most sections of one output."""
_BARS = 15
"""The most Sobol indices of one output."""
_PAIRS = 5
"""The most pairs of directions for one output."""
_LINES = 5
"""The most indices that are drawn along a curve. The page has a colour for each."""
_SITES = 65
"""The most sites at which they are sampled, if they are not exact."""
_FAILURES = 10
"""The most failed runs that are listed."""

_MOST_PAIRED = 30
"""Pairs are left out beyond so many directions. It limits the cost."""
_MATTERS = 0.01
"""A direction or a pair matters if it has this share of the variance."""
_SAMPLE = 8000
"""The points from which a distribution is drawn."""
_TOO_CLOSE = 1e-6
"""A model that holds a run's value to this share of its estimated error has probably seen it."""
_CHANCE = 0.25
"""Rounded or constant values may agree by chance, for up to this share of the held-out runs."""


class _View(NamedTuple):
    """The model whose directions the page shows, and what the reader must know of it."""

    model: Model
    caveat: str = ""


def _view(model: Model, outputs: int) -> _View:
    if not is_one_box(model):
        return _View(model)
    split = reduced(model, outputs)
    if not split.error <= USABLE:
        return _View(
            model,
            "All inputs form one direction, so their effects cannot be told apart. To see them, "
            "fit the rows with one direction for each input.",
        )
    return _View(
        split.model,
        "All inputs form one direction. To tell their effects apart, the Sobol indices, sections "
        "and sliders use a copy of the model with a direction for each, uniform over its range. "
        f"That differs from the model by {split.error:.1e} standard deviations (RMS).",
    )


def _script_data(model: Model, sliders: Sliders, outputs: int) -> tuple[dict[str, Any] | None, str]:
    """The data for the script, if there can be sliders, and what to say of them."""
    if data := sliders.script_data(model):
        return data, ""
    small = reduced(model, outputs)
    is_usable = small.error <= USABLE and len(small.model.space) == len(model.space)
    data = sliders.script_data(small.model) if is_usable else None
    if data is None:
        return None, (
            "There are no sliders: a page cannot hold the model itself, and no reduced one that is "
            "small enough comes close to it."
        )
    return data, (
        "A page cannot hold the model itself, so a moved slider uses a reduced one. That differs "
        f"from the model by {small.error:.1e} standard deviations (RMS)."
    )


def _origin(model: Model) -> str:
    """From what the model was built, in words."""
    metadata = model.metadata
    size = model.approximant.size
    if metadata.table:
        return f"interpolates a table of {metadata.table.entries:,} entries"
    failed = len(metadata.failures.points) if metadata.failures else 0
    interpolates = model.approximant.interpolates
    if metadata.fidelities:
        runs = sum(row.runs for row in metadata.fidelities.rows)
        method = "combines" if interpolates else "is a regression on"
        return f"{method} {runs:,} runs of several fidelities"
    runs = (metadata.runs or size) if interpolates else size + failed
    method = "interpolates" if interpolates else "is a regression on"
    return f"{method} {runs:,} runs, of which {f'{failed:,}' if failed else 'none'} failed"


def _notes(model: Model) -> list[str]:
    """The usual ones, but for the first failed run, since those have a table of their own."""
    failures = model.metadata.failures
    lines = notes(replace(model, metadata=replace(model.metadata, failures=None)))
    if failures and failures.uncovered:
        lines.append(f"Runs failed. {describe_uncovered(failures.uncovered)}")
    return lines


def _failures(model: Model) -> dict[str, Any] | None:
    """The first failed runs, and a chart over the two inputs in which they lie closest together."""
    if (failures := model.metadata.failures) is None:
        return None
    space = model.space
    columns = model.columns
    points = failures.points
    items = [item for item in space.inputs for _ in range(item.dim)]
    more = len(points) > _FAILURES
    if points.shape[1] != space.dim:  # A run gave a whole field, and took the other inputs.
        return {
            "header": [],
            "rows": points[:_FAILURES].round(6).tolist(),
            "chart": None,
            "more": more,
        }
    labels = list(map(columns.label, columns.inputs))
    lower, upper = space.bounds()
    rows = [list(map(text_of, items, point[:, None])) for point in points[:_FAILURES]]
    chart = None
    if space.dim > 1:
        chosen = np.sort(np.argsort(points.std(axis=0) / (upper - lower).clip(1e-300))[:2])
        x, y = (
            line_scale(labels[c], items[c], np.unique([lower[c], upper[c]]))
            for c in chosen.tolist()
        )
        chart = Graph("Where runs failed", x, y).add("dots", *points[:, chosen].T)
    return {"header": labels, "rows": rows, "chart": chart, "more": more}


def _convergence(model: Model) -> Graph | None:
    """For a grid that sampled a function: its error estimate as it grew."""
    grid = model.approximant
    if model.table or model.metadata.fidelities or not isinstance(grid, GridApproximant):
        return None
    runs, errors = error_history(model, grid.grid, grid.surpluses)
    runs, errors = runs[np.isfinite(errors)], errors[np.isfinite(errors)].clip(1e-16)
    x, y = (
        Scale.around("runs", runs, is_log=True),
        Scale.around("relative error", errors, is_log=True),
    )
    return (
        Graph("The estimated error as runs were added", x, y).add("line", runs, errors)
        if len(runs) > 1
        else None
    )


class _Shares:
    """A model's Sobol indices, one output at a time, from the largest down."""

    def __init__(self, indices: Sobol, labels: list[str]) -> None:
        self._labels = labels
        self._by_site = indices.by_site
        count = len(labels)
        self.first, self.total = (x.reshape(count, -1) for x in (indices.first, indices.total))
        second = indices.second
        self._second = None if second is None else second.reshape(count, count, -1)

    def order(self, k: int) -> list[int]:
        return list(np.argsort(-self.total[:, k], kind="stable").tolist())

    def rows(self, k: int) -> list[tuple[str, float, float]]:
        if k >= self.total.shape[1]:
            return []
        first, total = self.first[:, k].clip(0, 1), self.total[:, k].clip(0, 1)
        return [(self._labels[j], first[j], total[j]) for j in self.order(k)[:_BARS]]

    def along(self, k: int, axis: Stops) -> Graph | None:
        """The total indices of the first directions along the axis of a curve."""
        by_site = self._by_site
        if by_site is None or by_site.sites is None or len(axis.scales) > 1:
            return None
        order = np.argsort(by_site.sites)
        order = order[:: 1 + len(order) // (2 * len(axis.points))]
        totals = by_site.total.reshape(len(self._labels), len(by_site.sites), -1)[:, order, k]
        scale = Scale.around("share, with others", np.array([0.0, 1.0]))
        chart = Graph(f"Sobol indices along {axis.label}", axis.scales[0], scale)
        for j in self.order(k)[:_LINES]:
            chart.add_series(self._labels[j], by_site.sites[order], totals[j].clip(0, 1))
        return chart

    def pairs(self, k: int) -> list[tuple[str, str, float]]:
        if self._second is None:
            return []
        left, right = np.triu_indices(len(self._labels), 1)
        shares = self._second[left, right, k]
        largest = [p for p in np.argsort(-shares)[:_PAIRS] if shares[p] >= _MATTERS / 10]
        return [(self._labels[left[p]], self._labels[right[p]], shares[p]) for p in largest]


def _seen_before(model: Model, held_out: Comparison | None) -> str:
    """A note if some held-out runs seem to be among those that the model was built from."""
    if held_out is None or held_out.sites:  # Whole stretches of two curves may well agree.
        return ""
    worst = int(np.argmax(model.error_estimates))
    pairs = held_out.pairs(worst)
    if not len(pairs[0]):
        return ""
    nearest, actual = (drawn(x, 0) for x in pairs)
    if not model.approximant.interpolates:  # It does not pass through its runs, but lists them.
        known = np.sort(drawn(cross_validation(model).actual, worst))  # Gaps come last.
        nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, actual)]
    error = model.error_estimates[worst] * np.ravel(model.statistics.standard_deviation())[worst]
    is_seen = np.abs(nearest - actual) < _TOO_CLOSE * error
    if not is_seen.mean() > _CHANCE:
        return ""
    return (
        f"Of the {len(actual):,} held-out runs, {is_seen.sum():,} have values that the model "
        "already holds. If it was built from them, they understate its error."
    )


def _digits(size: float, spread: float) -> int:
    """The digits that show a mean to a hundredth of the standard deviation."""
    return 5 + int(np.clip(np.log10(size / spread) - 2, 0, 10)) if 0 < spread < size < np.inf else 5


def _overview(
    model: Model, shares: _Shares, variations: Floats, held_out: Comparison | None
) -> list[dict[str, Any]]:
    """For each output that is listed: its moments, its errors and the directions that matter.

    The `variations` are what the error estimates are shares of.
    """
    columns = model.columns
    samples = model.metadata.samples
    means = np.ravel(model.statistics.integral(volume=False))
    spreads = np.ravel(model.statistics.standard_deviation())
    measured = None if held_out is None else held_out.rms()
    return [
        {
            "label": columns.label(name),
            "mean": f"{means[k]:.{_digits(abs(means[k]), spreads[k])}g}",
            "spread": spreads[k],
            "variation": variations[k],
            "share": model.error_estimates[k] if np.isfinite(model.error_estimates[k]) else None,
            "measured": None if measured is None else measured[k],
            "noise": samples and samples.noise[k],
            "causes": [row for row in shares.rows(k)[:3] if row[2] >= _MATTERS],
        }
        for k, name in enumerate(columns.outputs[:_LISTED])
    ]


def _content(model: Model, held_out: Comparison | None) -> dict[str, Any]:
    space = model.space
    count = min(model.outputs.count, _DRAWN)
    view = _view(model, count)
    sliders = Sliders(view.model, count)
    axis = model.metadata.output_on
    directions = [j for j in range(len(view.model.space)) if j != axis]
    pairs = 1 < len(directions) <= _MOST_PAIRED
    if axis is None:
        indices = view.model.statistics.sobol(pairs=pairs)
        variations = np.ravel(model.statistics.standard_deviation())
    else:
        indices, variations = model.statistics.sobol_along(axis, pairs=pairs, most_sampled=_SITES)
    shares = _Shares(indices, [sliders.stops[j].label for j in directions])
    unit = unit_sample(space, _SAMPLE)
    pieces = (model.approximant.values(x) for x in np.array_split(unit, _SAMPLE // 500))
    values = (model.outputs.joined(model.outputs.untransformed(piece)) for piece in pieces)
    sample = np.vstack([drawn(piece, slice(count)).copy() for piece in values])
    checks = {"Held-out runs": held_out} if held_out else {}
    if not model.approximant.interpolates:
        checks["Cross-validated runs"] = cross_validation(model)
    outputs = []
    for k in range(count):
        label = output_label(model, k)
        is_log = model.outputs.warp.of_output(k).is_logarithmic
        charts = [
            parity(title, label, *(drawn(x, 0) for x in check.pairs(k)), is_log=is_log)
            for title, check in checks.items()
            if check.is_used[:, k].any()
        ]
        order = [directions[j] for j in shares.order(k)]
        order = order if axis is None else [axis, *order]
        scale, cuts = sliders.charts(k, label, order[:_SECTIONS], sample[:, k])
        outputs.append(
            {
                "label": label,
                "charts": [*charts, histogram(label, sample[:, k], is_log=is_log)],
                "indices": shares.rows(k),
                "pairs": shares.pairs(k),
                "along": None if axis is None else shares.along(k, sliders.stops[axis]),
                "scale": scale,
                "sections": cuts,
                "value": sliders.at_start[k],
            }
        )
    data, about_sliders = _script_data(view.model, sliders, count)
    names = map(model.columns.label, space.names)
    return {
        "origin": _origin(model),
        "directions": [
            (name, range_of(item)) for name, item in zip(names, space.inputs, strict=True)
        ],
        "held_out_count": held_out and held_out.runs_used,
        "output_count": model.outputs.count,
        "overview": _overview(model, shares, variations, held_out),
        "axis": None if axis is None else sliders.stops[axis].label,
        "unknown_because": model.unknown_because,
        "notes": [*_notes(model), *filter(None, [_seen_before(model, held_out), view.caveat])],
        "failures": _failures(model),
        "convergence": _convergence(model),
        "outputs": outputs,
        "stops": sliders.stops,
        "has_bands": view.model.approximant.has_uncertainties,
        "data": data,
        "about_sliders": about_sliders,
    }


def page(
    model: Model, title: str, held_out: Comparison | None, answer: Answer | None = None
) -> str:
    """The text of the HTML file. What would be a warning is said on the page."""
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", RuntimeWarning)
        content = _content(model, held_out)
    script = files(__package__).joinpath("sliders.js").read_text(encoding="utf-8")
    text = render(
        __package__,
        "page.html",
        title=title,
        fidelities=model.metadata.fidelities,
        answer=answer,
        answer_charts=[graph_of(panel) for panel in answer.panels()] if answer else [],
        cautions=list(dict.fromkeys(str(caution.message) for caution in cautions)),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        across=ACROSS,
        up=UP,
        **content,
    )
    return text + "\n"
