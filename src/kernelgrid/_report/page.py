"""Gathering the parts of the page. `page.html` lays them out."""

import base64
import hashlib
import warnings
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.templates import render
from kernelgrid._questions.answer import Answer
from kernelgrid._report.accuracy import Accuracy
from kernelgrid._report.answers import graph_of
from kernelgrid._report.charts import Graph, Scale, histogram, parity
from kernelgrid._report.distributions import (
    SAMPLE,
    input_charts,
    input_table,
    output_sample,
    output_table,
)
from kernelgrid._report.failures import failed_runs
from kernelgrid._report.indices import Shares
from kernelgrid._report.reduced import USABLE, is_one_box, reduced
from kernelgrid._report.sliders import Sliders, readout
from kernelgrid._report.verdict import origin, subject, verdict
from kernelgrid._report.wording import percent
from kernelgrid._sparse.analysis.history import error_history
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import notes
from kernelgrid._surrogate.sections import drawn, output_label
from kernelgrid._surrogate.validation import Comparison

# These limits keep the page short.
_DRAWN = 6
"""The most outputs that are drawn."""
_LISTED = 50
"""The most outputs that are listed."""
_SECTIONS = 6
"""The most sections of one output."""
_SITES = 65
"""The most sites at which Sobol indices are sampled, if they are not exact."""

_MOST_PAIRED = 30
"""Pairs are left out beyond so many directions. It limits the cost."""


class _View(NamedTuple):
    """The model whose directions the page shows, and what the reader must know of it."""

    model: Model
    caveat: str = ""
    error: float = 0.0
    """How far it is from the user's model, in standard deviations."""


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
        split.error,
    )


class _Script(NamedTuple):
    """The data for the script, if there can be sliders, and what to say of them."""

    data: dict[str, Any] | None
    caveat: str = ""
    error: float = 0.0
    """How far they are from the model, in standard deviations."""


def _script(model: Model, sliders: Sliders, outputs: int) -> _Script:
    if data := sliders.script_data(model):
        return _Script(data)
    small = reduced(model, outputs)
    is_usable = small.error <= USABLE and len(small.model.space) == len(model.space)
    data = sliders.script_data(small.model) if is_usable else None
    if data is None:
        return _Script(
            None,
            "There are no sliders: a page cannot hold the model itself, and no reduced one that is "
            "small enough comes close to it.",
        )
    return _Script(
        data,
        "A page cannot hold the model itself, so the sliders use a reduced one. That differs "
        f"from the model by {small.error:.1e} standard deviations (RMS).",
        small.error,
    )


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


def _output(
    k: int, accuracy: Accuracy, sliders: Sliders, shares: Shares, sample: Floats
) -> dict[str, Any]:
    """The part of the page on output k, of which there is a `sample`."""
    model = accuracy.model
    axis = model.metadata.output_on
    label = output_label(model, k)
    is_log = model.outputs.warp.of_output(k).is_logarithmic
    checks = {"Held-out runs": accuracy.held_out, "Cross-validated runs": accuracy.cross_validated}
    charts = [
        parity(title, label, *(drawn(x, 0) for x in check.pairs(k)), is_log=is_log)
        for title, check in checks.items()
        if check and check.is_used[:, k].any()
    ]
    order = shares.directions(k) if axis is None else [axis, *shares.directions(k)]
    scales, sections = sliders.charts(k, label, order[:_SECTIONS], sample)
    pairs = shares.pairs(k)
    maps = (sliders.map_over(k, label, pair.directions) for pair in pairs)
    return {
        "label": label,
        "charts": [*charts, histogram(label, sample, is_log=is_log)],
        "indices": shares.rows(k),
        "pairs": pairs,
        "map": next(filter(None, maps), None),
        "along": None if axis is None else shares.along(k, sliders.stops[axis]),
        "scales": scales,
        "sections": sections,
    }


def _content(model: Model, held_out: Comparison | None) -> dict[str, Any]:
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
    shares = Shares(indices, directions, sliders.stops)
    accuracy = Accuracy(model, variations, held_out)
    sample = output_sample(model, _LISTED)
    outputs = [_output(k, accuracy, sliders, shares, sample[:, k]) for k in range(count)]
    data, about_sliders, reduction_error = _script(view.model, sliders, count)
    if data:
        spreads = np.ravel(model.statistics.standard_deviation())
        errors = np.hypot(accuracy.errors, (view.error + reduction_error) * spreads)
        data["readouts"] = [
            readout(errors[k], spreads[k], output["scales"]) for k, output in enumerate(outputs)
        ]
    # Failed runs have a part of their own.
    usual_notes = notes(replace(model, metadata=replace(model.metadata, failures=None)))
    return {
        "subject": subject(model),
        "origin": origin(model),
        "verdict": verdict(accuracy),
        "errors": accuracy.table(_LISTED),
        "is_measured": bool(held_out or accuracy.cross_validated),
        "is_table": model.table is not None,
        "moments": output_table(model, sample),
        "causes": [shares.causes(k) for k in range(sample.shape[1])],
        "inputs": input_table(model),
        "input_charts": input_charts(model),
        "output_count": model.outputs.count,
        "axis": None if axis is None else sliders.stops[axis].label,
        "unknown_because": model.unknown_because,
        "notes": [*usual_notes, *filter(None, [accuracy.seen_before, view.caveat])],
        "failures": failed_runs(model),
        "convergence": _convergence(model),
        "outputs": outputs,
        "stops": sliders.stops,
        "has_bands": view.model.approximant.has_uncertainties,
        "data": data,
        "about_sliders": about_sliders,
    }


def page(model: Model, name: str, held_out: Comparison | None, answer: Answer | None = None) -> str:
    """The text of an HTML file, with a `name` above its title.

    What would be a warning is said on the page.
    """
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", RuntimeWarning)
        content = _content(model, held_out)
    script = files(__package__).joinpath("sliders.js").read_text(encoding="utf-8")
    text = render(
        __package__,
        "page.html",
        name=name,
        fidelities=model.metadata.fidelities,
        answer=answer,
        answer_charts=[graph_of(panel) for panel in answer.panels()] if answer else [],
        cautions=list(dict.fromkeys(str(caution.message) for caution in cautions)),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        sample_size=SAMPLE,
        percent=percent,
        **content,
    )
    return text + "\n"
