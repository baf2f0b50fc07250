"""The opening of the page: what was modelled, how far it can be trusted, and what to do next."""

import math
from typing import NamedTuple

import numpy as np

from kernelgrid._report.accuracy import Accuracy
from kernelgrid._report.wording import listed, percent
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import POOR, logarithm_advice

_NAMED = 6
"""The most inputs, and outputs, that the title names."""
_ACCURATE = 0.01
"""A relative error below this hardly shows in a plot of the output."""
_GOOD = 0.2
"""Below this, the model explains 96% of the variance."""
_ROUNDING = 1e-12
"""Relative errors below this are those of the arithmetic, and their digits mean nothing."""
_UNDERSTATED = 2.0
"""A measured error of so many times the estimate is pointed out."""
_MAIN_CAUSE = 0.5
"""Failed runs are named as the cause of an error if they make this share of it."""
_GRADES = (
    (_ACCURATE, "good", "The model is accurate, and can stand in for the function."),
    (_GOOD, "good", "The model is good for trends and sensitivities, but not for fine detail."),
    (POOR, "fair", "The model is rough: trust it for the main trends only."),
    (math.inf, "poor", "Do not rely on the model: it is hardly better than a constant."),
)
"""For relative errors below each limit: the colour on the page, and the judgement."""


class Verdict(NamedTuple):
    """How far a model can be trusted."""

    grade: str
    """The class that gives it a colour."""
    judgement: str
    evidence: str
    next_step: str


def subject(model: Model) -> str:
    """The outputs and the inputs, as a title."""
    outputs = model.columns.outputs
    inputs = list(model.space.names)
    left = listed(outputs) if len(outputs) <= _NAMED else f"{len(outputs):,} outputs"
    right = listed(inputs) if len(inputs) <= _NAMED else f"{len(inputs):,} inputs"
    return f"A model of {left} as {'functions' if len(outputs) > 1 else 'a function'} of {right}"


def origin(model: Model) -> str:
    """From what the model was built, in a sentence."""
    metadata = model.metadata
    if metadata.table:
        return f"It interpolates a table of {metadata.table.entries:,} entries."
    if metadata.fidelities:
        runs = sum(row.runs for row in metadata.fidelities.rows)
        method = "combines" if model.approximant.interpolates else "is a regression on"
        return f"It {method} {runs:,} runs of several fidelities."
    if (failures := metadata.failures) and failures.runs:
        method = "an interpolant" if model.approximant.interpolates else "a regression"
        return (
            f"It is {method} from {failures.runs:,} runs, of which {len(failures.points):,} failed."
        )
    failed = f" Failed runs: {len(failures.points):,}." if failures else ""
    used = model.approximant.size
    if (samples := metadata.samples) is None:
        return f"It interpolates {metadata.runs or used:,} runs.{failed}"
    if samples.count <= used:
        return f"It is a regression on {used:,} runs.{failed}"
    said = f"It is a regression on {used:,} of {samples.count:,} runs.{failed}"
    is_explained = failures or samples.copies or samples.outliers or samples.left_out
    return said if is_explained else f"{said} The rest nearly repeat others, or have not finished."


def verdict(accuracy: Accuracy) -> Verdict:
    """It goes by the worst output, and by the larger of its estimated and its measured error."""
    model = accuracy.model
    worst = int(np.argmax(accuracy.relative))  # NaN counts as the largest.
    error = accuracy.relative[worst]
    if np.isnan(error):
        reason = model.unknown_because and f"The error is unknown, as {model.unknown_because}."
        check = "Compare it with some runs that it has not seen."
        return Verdict(
            "poor", "How far the model can be trusted is not known.", reason or "", check
        )
    _, grade, judgement = next((row for row in _GRADES if error < row[0]), _GRADES[-1])
    return Verdict(grade, judgement, _evidence(accuracy, worst), _next_step(accuracy, worst))


def _evidence(accuracy: Accuracy, k: int) -> str:
    model = accuracy.model
    share = accuracy.relative[k]
    estimated = accuracy.estimated[k]
    measured = accuracy.measured[k]
    name = model.columns.outputs[k]
    if share < _ROUNDING:
        return "Its error seems to be no more than rounding."
    size = f"{accuracy.errors[k]:.2g} {model.units.get(name, '')}".strip()
    which = f"{name}, the worst output," if model.outputs.count > 1 else name
    said = f"The estimated RMS error of {which} is {size}"
    if measured == accuracy.errors[k]:
        said = f"On the held-out runs, the RMS error of {which} is {size}"
        said += " beyond their noise" if model.metadata.samples else ""
    whole = "standard deviation" if model.field_sites is None else "variation from run to run"
    said += f", or {percent(share)} of its {whole}." if share < math.inf else "."
    if measured > _UNDERSTATED * estimated:
        return f"{said} The model's own estimate is only {estimated:.2g}."
    if measured <= _UNDERSTATED * estimated and not accuracy.seen_before:
        return f"{said} The held-out runs bear out the model's own estimate."
    return said


def _next_step(accuracy: Accuracy, k: int) -> str:
    """What would lower the error most, or else what would confirm it."""
    model = accuracy.model
    metadata = model.metadata
    error = accuracy.relative[k]
    if metadata.failures and math.sqrt(metadata.failures.uncovered) > _MAIN_CAUSE * error:
        return "Mend the failed runs, or narrow the inputs to where they succeed."
    for name, _, own_error in metadata.fidelities.convergence if metadata.fidelities else []:
        if own_error > error:
            return (
                f"Add a finer value of {name}. The solver's own error is larger than the model's, "
                f"at about {percent(own_error)}, and more runs would not lower it."
            )
    if advice := logarithm_advice(model):
        return advice
    if error >= _GOOD:
        if metadata.table:
            return "Give the table more entries."
        if metadata.samples and metadata.samples.noise[k] > accuracy.errors[k]:
            return (
                "Lower the noise in the runs, or add many: half the error takes four times as many."
            )
        return "Add runs, or narrow the inputs' ranges."
    if np.isnan(accuracy.measured[k]) or accuracy.seen_before:
        return (
            "Compare it with some runs that it has not seen, since an estimate cannot know of a "
            "feature that no run has met."
        )
    if error >= _ACCURATE:
        return "Use it, and confirm with a run any single value that matters."
    return "Use it within the ranges below."
